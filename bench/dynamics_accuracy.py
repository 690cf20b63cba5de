"""The experiments of Liu and Hauskrecht (2015), and forecasts of other real data."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning

from _shared import SEED, picture, read, run, show, timed
from regimes import LinearDynamicalSystem
from regimes.dynamics import average_mape, low_rank_system, sample

METHODS: dict[str, dict[str, Any]] = {
    "EM": {"penalty": None},
    "subspace": {"method": "subspace"},
    "stable": {"method": "subspace", "stable": True},
    "group": {"penalty": "group"},
    "nuclear": {},
}


def simulated(seed: int, steps: int) -> np.ndarray:
    rng = np.random.default_rng(SEED + seed)
    return sample(low_rank_system(random_state=rng), steps, random_state=rng)[1]


def rank() -> None:
    rows = []
    for states in (20, 30):
        series = [simulated(seed, 1200) for seed in range(40)]
        fits = [LinearDynamicalSystem(n_states=states).fit(y[:200]) for y in series]
        plain = [
            LinearDynamicalSystem(n_states=states, penalty=None).fit(y[:200]) for y in series[:3]
        ]
        row = {
            "states": states,
            "ranks within 2 of 10, of 40": sum(abs(m.rank_ - 10) <= 2 for m in fits),
        }
        for name, models in (("plain EM", plain), ("with the prior", fits[:3])):
            row[name] = np.mean(
                [m.log_likelihood(y[200:]) / 1000 for m, y in zip(models, series, strict=False)]
            )
        rows.append(row)
    show("Rank recovery, and held-out log-likelihood a step on the first three data sets", rows)


def overfitting() -> None:
    y, rows = simulated(0, 1200), []
    for states in (5, 10, 15, 20, 25, 30):
        fits = {
            m: LinearDynamicalSystem(n_states=states, **METHODS[m]).fit(y[:200])
            for m in ("EM", "nuclear")
        }
        parts = {"training": y[:200], "held out": y[200:]}
        rows.append(
            {"states": states}
            | {
                f"{m}, {name}": fit.log_likelihood(part) / len(part)
                for m, fit in fits.items()
                for name, part in parts.items()
            }
        )
    show("Log-likelihood a step as states are added", rows)

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for ax, penalty, size in zip(
        figure.subplots(1, 2), ("nuclear", "group"), ("singular_value", "row_norm"), strict=True
    ):
        path = LinearDynamicalSystem(n_states=20, penalty=penalty).fit(y[:200]).strength_path()
        ax.semilogx(path.pivot(index="strength", columns="index", values=size))
        ax.set(
            xlabel="strength",
            ylabel=size.replace("_", " "),
            title=f"{penalty} prior (true rank 10)",
        )
    picture(figure, "strength_paths")


def coverage() -> None:
    covered = []
    for seed in range(10):
        y = simulated(seed, 700)
        model = LinearDynamicalSystem().fit(y[:200])
        origins = range(200, 690, 10)
        lower, upper = map(np.array, model.forecast([y[:t] for t in origins], 10).interval(0.95))
        actual = np.array([y[t : t + 10] for t in origins])
        covered.append(((lower <= actual) & (actual <= upper)).mean(axis=(0, 2)))
    shares = np.mean(covered, axis=0)
    show(
        "Coverage of 95% forecast intervals",
        [{"1 step": shares[0], "10 steps": shares[-1], "all": shares.mean()}],
    )


def patients() -> np.ndarray:
    """Log laboratory values, shape (patients, 6, 10). The one zero counts as missing."""
    table = read("physionet2012_labs_8h.csv").set_index(["patient", "bin8h"])
    table = table.reindex(pd.MultiIndex.from_product(table.index.levels))
    return np.log(table.where(table > 0)).to_numpy().reshape(-1, 6, table.shape[1])


def clinical_errors(
    train: np.ndarray, test: np.ndarray, methods: list[str], states: int
) -> dict[str, Any]:
    last = np.stack([pd.DataFrame(y).shift().ffill() for y in test])
    scored = np.where(np.isnan(last), np.nan, test)
    guesses = {
        "last value": last,
        "mean": np.broadcast_to(np.nanmean(train, axis=(0, 1)), test.shape),
    }
    for name in methods:
        model = LinearDynamicalSystem(n_states=states, **METHODS[name]).fit(train)
        guesses[name] = model.predict(test)
    sd = np.nanstd(train, axis=(0, 1))
    return {
        name: {
            "RMSE": np.sqrt(np.nanmean(((guess - scored) / sd) ** 2)),
            "MAPE": average_mape(np.exp(scored), np.exp(np.minimum(guess, 20))),
        }
        for name, guess in guesses.items()
    }


def clinical_table(size: int, splits: int, sizes: list[int], methods: list[str]) -> None:
    everyone, rows = patients(), []
    for states in sizes:
        runs = []
        for split in range(splits):
            shuffled = np.random.default_rng(SEED + split).permutation(everyone)
            runs.append(
                pd.DataFrame(
                    clinical_errors(shuffled[500 : 500 + size], shuffled[:500], methods, states)
                )
            )
        mean = sum(runs[1:], runs[0]) / splits
        rows.append(
            {"states": states}
            | {m: f"{mean[m]['RMSE']:.3f} ({mean[m]['MAPE']:.1f}%)" for m in mean}
        )
    show(
        f"{size} training patients, {splits} splits: standardized RMSE (MAPE), one step ahead", rows
    )


def clinical() -> None:
    clinical_table(50, 5, [10, 20, 30], list(METHODS))


def clinical_400() -> None:
    clinical_table(400, 1, [10, 20, 30], list(METHODS))


def imputation() -> None:
    """Trains on 500 stays, and hides a tenth of the other 200's values."""
    table = read("physionet2012_hourly.csv.gz", index_col=[0, 1])
    table = table.reindex(pd.MultiIndex.from_product(table.index.levels))
    stays, rows = table.to_numpy().reshape(-1, 48, table.shape[1]), []
    for split in range(5):
        rng = np.random.default_rng(SEED + split)
        train, test = np.split(rng.permutation(stays), [500])
        hidden = (rng.random(test.shape) < 0.1) & ~np.isnan(test)
        gappy, means = np.where(hidden, np.nan, test), pd.Series(np.nanmean(train, axis=(0, 1)))
        seconds, model = timed(partial(LinearDynamicalSystem().fit, train))
        lines = [pd.DataFrame(y).interpolate(limit_direction="both").fillna(means) for y in gappy]
        ours, theirs = (
            np.mean((np.abs(guess - test) / np.nanstd(train, axis=(0, 1)))[hidden])
            for guess in (model.impute(gappy), np.stack(lines))
        )
        rows.append(
            {"split": split, "states": model.n_states_, "seconds": seconds, "ratio": ours / theirs}
        )
    show("Standardized MAE of imputation, over linear interpolation's", rows)


def production() -> None:
    y = read("prod_bill.csv")
    train, test = y[:60], y[60:]
    rows = []
    for states in (2, 5, 10, 20, 30, None):
        row = {"states": states or "chosen"}
        for name, options in METHODS.items():
            model = LinearDynamicalSystem(n_states=states, **options).fit(train)
            one_step, free = model.predict(y)[60:], model.forecast(train, 40).mean
            row[name] = f"{average_mape(test, one_step):.3g} / {average_mape(test, free):.3g}"
        rows.append(row)
    show("Production and billing, 60 training rows: MAPE one step ahead / free-running", rows)
    last, held, mean = (
        average_mape(test, guess)
        for guess in (y.shift()[60:], 0 * test + train.iloc[-1], 0 * test + train.mean())
    )
    print(f"\nLast value: {last:.3g} / {held:.3g}. Training mean: {mean:.3g}.")


def transformed_fred() -> pd.DataFrame:
    table = read("fred_md.csv", index_col="period", parse_dates=True)
    for name, transform in read("fred_md_transforms.csv").itertuples(index=False):
        column = np.log(table[name]) if "log" in transform else table[name]
        column = column.pct_change(fill_method=None) if "pct" in transform else column
        for _ in range(2 if "2nd" in transform else "diff" in transform):
            column = column.diff()
        table[name] = column
    table = table[2:]
    # McCracken and Ng's rule for outliers.
    spread = table.quantile(0.75) - table.quantile(0.25)
    return table.where((table - table.median()).abs() <= 10 * spread)


def other_data() -> None:
    evaporator = read("evaporator.dat", sep=r"\s+", header=None)
    cases = {
        "FRED-MD": (transformed_fred(), None),
        "evaporator": (evaporator[[3, 4, 5]], evaporator[[0, 1, 2]]),
    }
    rows = []
    for name, (y, inputs) in cases.items():
        cut = 4 * len(y) // 5
        model = LinearDynamicalSystem()
        seconds, _ = timed(
            partial(model.fit, y[:cut], inputs=None if inputs is None else inputs[:cut])
        )
        guesses = {
            "regimes": model.predict(y, inputs),
            "last value": y.shift().ffill(),
            "mean": y[:cut].mean(),
        }
        errors = {
            m: np.sqrt(np.nanmean(((y - guess) / y[:cut].std())[cut:] ** 2))
            for m, guess in guesses.items()
        }
        rows.append(
            {
                "data": name,
                "states": model.n_states_,
                "converged": model.converged_,
                "seconds": seconds,
                **errors,
            }
        )
    show("Standardized RMSE one step ahead on the last fifth, with defaults", rows)


if __name__ == "__main__":
    # Plain EM with too many states creeps on for ever; it is scored where it stops.
    warnings.simplefilter("ignore", ConvergenceWarning)
    run(rank, overfitting, coverage, clinical, clinical_400, imputation, production, other_data)
