"""Change points under trends and seasons: simulations, published cases and the Turing benchmark."""

import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from _shared import SEED, read, run, show
from regimes import ChangePointRegression

RUNS, MONTHS = 400, 144
_T = np.arange(MONTHS)
_DATES = pd.date_range("2000-01", periods=MONTHS, freq="MS")
Draw = Callable[[np.random.Generator], np.ndarray]


def _season(rng: np.random.Generator) -> np.ndarray:
    return 3 * (np.sin(np.pi * _T / 6 + rng.uniform(0, 2 * np.pi)) + 0.5 * np.cos(np.pi * _T / 3))


def _noise(rng: np.random.Generator, phi: float = 0, theta: float = 0) -> np.ndarray:
    return lfilter([1, theta], [1, -phi], rng.standard_normal(MONTHS + 100))[100:]


def _both(rng: np.random.Generator) -> np.ndarray:
    return 0.05 * _T + _season(rng)


STEADY: dict[str, Draw] = {
    "a trend": lambda rng: 0.05 * _T + _noise(rng),
    "a season": lambda rng: _season(rng) + _noise(rng),
    "both": lambda rng: _both(rng) + _noise(rng),
    "both, AR(1) at 0.6": lambda rng: _both(rng) + _noise(rng, 0.6),
    "both, ARMA(0.9, -0.6)": lambda rng: _both(rng) + _noise(rng, 0.9, -0.6),
    "both, ARMA(0.6, 0.4)": lambda rng: _both(rng) + _noise(rng, 0.6, 0.4),
    "steady growth": lambda rng: np.exp(4 + 0.01 * _T + _season(rng) / 15 + 0.04 * _noise(rng)),
    "a random walk": lambda rng: _noise(rng).cumsum(),
}


def _fit(y: np.ndarray, family: str = "gaussian", seed: int = 0) -> ChangePointRegression:
    model = ChangePointRegression(family=family, random_state=seed, n_jobs=1)
    return model.fit(None, pd.Series(y, _DATES[: len(y)]))


def steady() -> None:
    rng = np.random.default_rng(SEED)
    rows = [
        {"series": name, "a change": np.mean([_fit(draw(rng)).n_changes_ > 0 for _ in range(RUNS)])}
        for name, draw in STEADY.items()
    ]
    show(
        f"Share of {RUNS} series of {MONTHS} months without a change in which one is reported", rows
    )


def p_values() -> None:
    rng = np.random.default_rng(SEED)
    for name, draw in STEADY.items():
        found = np.array([_fit(draw(rng), seed=k).change_test(99).p_value for k in range(RUNS)])
        row = {"series": name} | {f"under {p}": np.mean(found < p) for p in (0.05, 0.2, 0.5)}
        show(f"Share of {RUNS} p-values", [row])


def changes() -> None:
    rng, rows = np.random.default_rng(SEED), []
    kinds = {
        "step": (3, lambda at: -2.5 * (at <= _T)),
        "slope": (8, lambda at: -0.15 * np.maximum(_T - at, 0)),
    }
    for kind, (margin, change) in kinds.items():
        results = []
        for at in rng.integers(60, 85, RUNS):
            model = _fit(_both(rng) + change(at) + _noise(rng))
            table = model.change_intervals()
            alone = model.n_changes_ == 1
            results.append(
                {
                    "found alone": alone and abs(model.change_points_[0] - at) <= margin,
                    "of its kind": model.change_kinds_ == [kind],
                    "covered": ((table["lower"] <= at) & (at <= table["upper"])).any(),
                    "width": (table["upper"] - table["lower"] + 1).mean(),
                    "slope covered": model.trends()
                    .eval("slope_lower < 0.05 < slope_upper")
                    .iloc[0],
                }
            )
        rows.append({"change": kind} | pd.DataFrame(results).mean().to_dict())
    show(f"One change under a trend and a season, {RUNS} runs", rows)


def short() -> None:
    """The same kinds of series in fewer months, and overdispersed counts."""
    rng, rows = np.random.default_rng(SEED), []
    for months in (24, 36, 60):
        row = {"months": months}
        for name in ("both", "both, AR(1) at 0.6", "a random walk"):
            fits = (_fit(STEADY[name](rng)[:months]) for _ in range(RUNS))
            row[name] = np.mean([fit.n_changes_ > 0 for fit in fits])
        for name, phi in (("counts", 0), ("counts, AR(1) at 0.6", 0.6)):
            rates = (800 * np.exp(_both(rng) / 30 + 0.05 * _noise(rng, phi)) for _ in range(RUNS))
            fits = (_fit(rng.poisson(each[:months]), "poisson") for each in rates)
            row[name] = np.mean([fit.n_changes_ > 0 for fit in fits])
        rows.append(row)
    show(f"Share of {RUNS} short series without a change in which one is reported", rows)


def published() -> None:
    belts, harvest, sicily = (read(f"{name}.csv") for name in ("seatbelts", "harvest", "sicily"))
    cases = {
        "seat belts: 1973-11, 1983-02": (belts["drivers"], belts["month"]),
        "harvest: about row 105": (harvest["ndvi"], harvest["time"]),
        "Sicily: row 36": (
            sicily["aces"] / sicily["stdpop"],
            sicily["year"] + (sicily["month"] - 1) / 12,
        ),
    }
    rows = []
    for name, (y, time) in cases.items():
        model = ChangePointRegression().fit(None, y, time)
        found = zip(model.change_times_, model.change_points_, model.change_kinds_, strict=True)
        rows.append(
            {"data": name, "ours": "; ".join(f"{t} (row {k}, {kind})" for t, k, kind in found)}
        )
    for sex, table in read("joinpoint_sample.csv").groupby("sex"):
        model = ChangePointRegression(
            change_kind="slope", target_transform="log", n_changes=3, min_size=3, errors="white"
        ).fit(None, table["rate"], table["year"], sample_weight=(table["rate"] / table["se"]) ** 2)
        percents = model.trends()["percent_per_year"].round(2).tolist()
        rows.append(
            {"data": f"Joinpoint, {sex}", "ours": f"{model.change_times_.tolist()} {percents}"}
        )
    show("Published changes", rows)


def _matched(true: Sequence[int], found: Sequence[int], margin: int = 5) -> int:
    left, hits = set(found), 0
    for point in sorted(true):
        nearest = min(left, key=lambda other: abs(other - point), default=np.inf)
        if abs(nearest - point) <= margin:
            left.remove(nearest)
            hits += 1
    return hits


def turing_scores(found: Sequence[int], marked: list[list[int]], n: int) -> tuple[float, float]:
    """F1 and cover, as Van den Burg and Williams (2020) define them."""
    found, marked = sorted({0, *found}), [sorted({0, *each}) for each in marked]
    precision = _matched(list(set().union(*marked)), found) / len(found)
    recall = np.mean([_matched(each, found) / len(each) for each in marked])

    def best_overlap(a: int, b: int) -> float:
        return max(
            (min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in pairwise([*found, n])
        )

    covers = [sum((b - a) * best_overlap(a, b) for a, b in pairwise([*each, n])) for each in marked]
    return float(2 * precision * recall / (precision + recall)), float(np.mean(covers) / n)


def turing_series() -> dict[str, tuple[np.ndarray, list[list[int]]]]:
    marks = read("turing_changes.csv", dtype=str).fillna("").groupby("series")["changes"]
    return {
        name: (
            table["y"].to_numpy(),
            [list(map(int, each.split())) for each in marks.get_group(name)],
        )
        for name, table in read("turing_series.csv").groupby("series")
    }


def _peers() -> dict[str, Callable[[np.ndarray], Any]]:
    import Rbeast
    import ruptures
    from skchange import detectors

    def beast(y: np.ndarray) -> np.ndarray:
        trend = Rbeast.beast(
            y, season="none", quiet=True, print_param=False, print_progress=False
        ).trend
        return np.atleast_1d(trend.cp)[: int(trend.ncp_median.item())].astype(int)

    return {
        "nothing": lambda _: [],
        "ruptures `Pelt`, BIC": lambda y: ruptures.Pelt().fit(y).predict(2 * np.log(len(y)))[:-1],
        "ruptures `Binseg`, BIC": lambda y: (
            ruptures.Binseg().fit(y).predict(pen=2 * np.log(len(y)))[:-1]
        ),
        "skchange `PELT`": lambda y: detectors.PELT().fit_predict(y[:, None]),
        "Rbeast": beast,
    }


def turing() -> None:
    series, rows = turing_series(), []
    warnings.simplefilter("ignore")
    ours = {"regimes": lambda y: ChangePointRegression().fit(None, y).change_points_}
    for name, method in (ours | _peers()).items():
        scores = [
            turing_scores(
                list(method(y if name in ours else (y - y.mean()) / y.std())), marked, len(y)
            )
            for y, marked in series.values()
        ]
        rows.append(
            {"method": name} | dict(zip(("F1", "cover"), np.mean(scores, axis=0), strict=True))
        )
    show(f"The Turing benchmark, {len(series)} series. The peers get them standardized", rows)


if __name__ == "__main__":
    run(steady, short, changes, published, turing, p_values)
