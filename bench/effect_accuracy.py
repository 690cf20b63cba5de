"""`InterventionEffect` on the textbook cases, and on placebos, whose true effect is known."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from _competitions import competition
from _shared import SEED, read, run, show
from regimes import InterventionEffect

_LAST = 18  # months of an M3 series that are taken as treated


def textbook() -> None:
    sicily, belts = read("sicily.csv"), read("seatbelts.csv")
    deaths, packs = read("massachusetts_deaths.csv"), read("prop99.csv")
    counties = read("county_minimum_wage.csv")
    rows = []

    def add(case: str, published: float, name: str, e: Any) -> None:
        bounds = ("lower", "upper") if name == "total" else (f"{name}_lower", f"{name}_upper")
        figures = {
            "ours": getattr(e, name),
            "lower": getattr(e, bounds[0]),
            "upper": getattr(e, bounds[1]),
        }
        rows.append({"case": case, "published": published, **figures})

    for shape in ("free", "step"):
        model = InterventionEffect(at="2005-01", shape=shape).fit(
            None,
            sicily["aces"],
            pd.date_range("2002", periods=59, freq="MS"),
            exposure=sicily["stdpop"],
        )
        add(f"Sicily, rate ratio, {shape}", 0.885, "ratio", model.effect())
        model = InterventionEffect(at="1983-02", shape=shape).fit(
            None, belts["drivers"], belts["month"]
        )
        add(f"Seat belts, ratio, {shape}", 0.77, "ratio", model.effect())
    model = InterventionEffect(at="2020-03-14").fit(
        None, deaths["deaths"], deaths["date"], exposure=deaths["population"]
    )
    add("Massachusetts, excess deaths", 8070.0, "total", model.effect("2020-03-28", "2020-06-13"))
    for method, published in (
        ("auto", -15.6),
        ("sdid", -15.6),
        ("synthetic", -19.6),
        ("did", -27.35),
    ):
        model = InterventionEffect(method=method).fit(
            None, packs["packs"], packs["year"], packs["state"], packs["treated"]
        )
        add(f"Proposition 99, packs, {method}", published, "average", model.effect())
    wide = packs.pivot(index="year", columns="state", values="packs")
    model = InterventionEffect(at=1989).fit(
        wide.drop(columns="California"), wide["California"], wide.index
    )
    add("The same, as one series with 38 controls", -15.6, "average", model.effect())
    treated = (counties["first.treat"] > 0) & (counties["year"] >= counties["first.treat"])
    model = InterventionEffect().fit(
        None, counties["lemp"], counties["year"], counties["countyreal"], treated
    )
    add("Minimum wage, log employment", -0.031, "average", model.effect())
    show("Published estimates, and ours with 95% intervals", rows, 4)


def _ours(y: pd.Series, shape: str) -> tuple[float, float, float]:
    e = InterventionEffect(at=y.index[-_LAST], shape=shape, n_jobs=1).fit(None, y).effect()
    return e.ratio, e.ratio_lower, e.ratio_upper


def _segmented(y: pd.Series) -> tuple[float, float, float]:
    """Log y on a line, month dummies and a step, with Newey-West errors."""
    import statsmodels.api as sm

    t = np.arange(len(y))
    x = np.column_stack([t >= len(y) - _LAST, t, np.eye(12)[t % 12]])
    fit = sm.OLS(np.log(y.to_numpy()), x).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    return tuple(np.exp([fit.params[0], *fit.conf_int()[0]]))


def local_level(y: pd.Series) -> tuple[float, float, float]:
    """CausalImpact's model, by maximum likelihood: a level that walks, and a fixed season."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    model = UnobservedComponents(
        y.to_numpy()[:-_LAST], "llevel", seasonal=12, stochastic_seasonal=False
    )
    fit = model.fit(disp=False)
    total, expected = y.iloc[-_LAST:].sum(), fit.forecast(_LAST).sum()
    sums = fit.simulate(_LAST, anchor="end", repetitions=300, rng=np.random.default_rng(SEED)).sum(
        axis=0
    )
    low, high = np.maximum(np.quantile(sums, [0.025, 0.975]), 0.01 * total)
    return total / max(expected, 0.01 * total), total / high, total / low


def monthly_series() -> list[pd.Series]:
    past, future = competition("M3", "monthly")
    wholes = [np.append(*pair) for pair in zip(past, future, strict=True)]
    return [pd.Series(y, pd.date_range("1980", periods=len(y), freq="MS")) for y in wholes]


def _placebo_row(name: str, method: Any, series: list[pd.Series]) -> dict[str, Any]:
    def found(ratio: float) -> np.ndarray:
        planted = [y * np.where(np.arange(len(y)) < len(y) - _LAST, 1, ratio) for y in series]
        return np.log(np.clip(np.nan_to_num([method(y) for y in planted], nan=1), 0.01, 100)).T

    estimate, lower, upper = found(1)
    _, low, high = found(0.8)
    score = upper - lower + 40 * (np.maximum(lower, 0) + np.maximum(-upper, 0))
    return {
        "method": name,
        "series": len(series),
        "holds 0": np.mean((lower <= 0) & (upper >= 0)),
        "mean error": np.abs(estimate).mean(),
        "interval score": score.mean(),
        "holds a 20% fall": np.mean((low <= np.log(0.8)) & (np.log(0.8) <= high)),
        "finds it": np.mean(high < 0),
    }


def placebos() -> None:
    series = monthly_series()
    rows = [
        _placebo_row(shape, lambda y, s=shape: _ours(y, s), series) for shape in ("free", "step")
    ]
    show("Placebos in M3's last 18 months; errors and scores are of the log ratio", rows)


def rivals() -> None:
    series = monthly_series()[::7]
    methods = {
        "free": lambda y: _ours(y, "free"),
        "step": lambda y: _ours(y, "step"),
        "segmented regression": _segmented,
        "local level": local_level,
    }
    warnings.simplefilter("ignore")
    show(
        "The same on every seventh series",
        [_placebo_row(*pair, series) for pair in methods.items()],
    )


def untreated_units() -> None:
    wages, packs = read("state_wages.csv"), read("prop99.csv").query("state != 'California'")
    cases = [(wages, name, 2009) for name in ("log_wage", "hours", "urate")] + [
        (packs, "packs", 1989)
    ]
    rows = []
    for table, name, year in cases:
        found = {"auto": [], "sdid": []}
        for state in table["state"].unique():
            treated = (table["state"] == state) & (table["year"] >= year)
            for method, effects in found.items():
                model = InterventionEffect(method=method)
                effects.append(
                    model.fit(None, table[name], table["year"], table["state"], treated).effect()
                )
        ours, theirs = (np.sqrt(np.mean([e.average**2 for e in each])) for each in found.values())
        covered = np.mean([e.lower <= 0 <= e.upper for e in found["auto"]])
        rows.append(
            {"outcome": name, "RMSE over synthetic DiD's": ours / theirs, "holds 0": covered}
        )
    show("Each unit in turn as a placebo", rows)


def staggered_panel(
    rng: np.random.Generator, units: int, times: int
) -> tuple[dict[str, Any], float]:
    """Two fifths are never treated. The others' effects grow by 0.2 a period."""
    t, dates = np.arange(times), [times // 2, 5 * times // 8, 3 * times // 4, times, times]
    starts = np.resize(dates, units)[:, None]
    noise = rng.standard_normal((units, times)) + 0.3 * rng.standard_normal((units, times)).cumsum(
        axis=1
    )
    y = 3 * rng.standard_normal((units, 1)) + rng.standard_normal(times).cumsum() + noise
    y += 0.5 * rng.standard_normal((units, 1)) * np.sin(t / 3)
    effects = np.where(t >= starts, 1 + 0.2 * (t - starts), 0)
    columns = {"time": np.tile(t, units), "unit": np.repeat(np.arange(units), times)}
    return columns | {"y": (y + effects).ravel(), "treated": (t >= starts).ravel()}, effects[
        t >= starts
    ].mean()


def staggered() -> None:
    rng, rows = np.random.default_rng(SEED), []
    for units in (20, 60, 200):
        errors, covered = [], []
        for _ in range(600):
            columns, truth = staggered_panel(rng, units, 24)
            e = InterventionEffect().fit(None, **columns).effect()
            errors.append(e.average - truth)
            covered.append(e.average_lower <= truth <= e.average_upper)
        error = np.std(errors) / np.sqrt(len(errors))
        rows.append(
            {
                "units": units,
                "bias": np.mean(errors),
                "its error": error,
                "covered": np.mean(covered),
            }
        )
    show("Staggered adoption with growing effects, of about 2", rows)


def odd_units() -> None:
    """One treated unit among 30, with no effect."""
    rng, rows = np.random.default_rng(SEED), []
    for name, noisier, late in (("as they are", 1, 0), ("3 x as noisy", 3, 0), ("late", 1, 12)):
        held = []
        for _ in range(150):
            noise = rng.standard_normal((30, 30)) + 0.3 * rng.standard_normal((30, 30)).cumsum(1)
            noise[0] *= noisier
            y = 3 * rng.standard_normal((30, 1)) + rng.standard_normal(30).cumsum() + noise
            y[0, :late] = np.nan
            unit, time = np.divmod(np.arange(900), 30)
            treated = (unit == 0) & (time >= 22)
            e = InterventionEffect().fit(None, y.ravel(), time, unit, treated).effect()
            held.append(e.lower <= 0 <= e.upper)
        rows.append({"the treated unit": name, "holds 0": np.mean(held)})
    show("A treated unit that is unlike its controls", rows)


def counts() -> None:
    rng, rows, t = np.random.default_rng(SEED), [], np.arange(96)
    mean = 2 * (1 + 0.4 * np.sin(t * np.pi / 6))
    for shape in ("free", "step"):
        for ratio in (1, 0.6):
            covered, least = [], np.inf
            for _ in range(300):
                y = rng.poisson(mean * np.where(t < 72, 1, ratio))
                model = InterventionEffect(at=72, shape=shape, season=12).fit(None, y)
                covered.append(model.effect().ratio_lower <= ratio <= model.effect().ratio_upper)
                least = min(least, model.counterfactual()["lower"].min())
            rows.append(
                {"shape": shape, "ratio": ratio, "covered": np.mean(covered), "least bound": least}
            )
    show("Poisson counts of mean 2 with a season", rows)


if __name__ == "__main__":
    run(textbook, placebos, rivals, untreated_units, staggered, odd_units, counts)
