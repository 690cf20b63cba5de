"""Forecasts from earlier origins, scored on what came next."""

from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints, normal_quantile
from regimes._runtime.errors import InputError
from regimes._runtime.threads import Workers
from regimes.dynamics._rows import Rows
from regimes.forecast._fit import ForecastFit

METHODS = ("regimes", "naive", "seasonal naive")
_LEAST_PAST = 3
_ROWS_AT_ONCE = 2_000_000


def naive_period(periods: tuple[float, ...]) -> int | None:
    """The longest season of whole rows, else the shortest one, rounded."""
    whole = [period for period in periods if period == round(period)]
    return round(max(whole) if whole else min(periods)) if periods else None


def origins_of(lengths: Ints, steps: int, count: int) -> tuple[Ints, Ints]:
    """Sequences and the rows known in them: up to ``count`` each, spread over the last third."""
    last = lengths - steps
    first = np.minimum(last, np.ceil(2 * lengths / 3))
    known = np.rint(np.linspace(last, first, count)).astype(np.int64).T
    kept = (known >= _LEAST_PAST) & (np.diff(known, prepend=-1) != 0)
    return np.nonzero(kept)[0], known[kept]


def backtest(
    fit: ForecastFit, rows: Rows, steps: int, count: int, level: float, workers: Workers
) -> pd.DataFrame:
    numbers, known = origins_of(rows.lengths, steps, count)
    if len(numbers) == 0:
        raise InputError(
            f"A backtest of {steps} steps needs {steps + _LEAST_PAST} rows, but Y has "
            f"{rows.lengths.max()}."
        )
    pieces = np.array_split(
        np.arange(len(known)), min(known.sum() // _ROWS_AT_ONCE + 1, len(known))
    )
    found = [
        _trial(fit, rows.runs(rows.starts[numbers[k]], known[k] + steps), steps, level, workers)
        for k in pieces
    ]
    truth, lower, upper, *guesses = (np.concatenate(part) for part in zip(*found, strict=True))
    scored = np.isfinite(truth) & np.isfinite(guesses).all(axis=0)
    counts = scored.sum(axis=0)

    def mean(values: Any) -> Floats:
        return np.sum(values, axis=0, where=scored) / np.where(counts > 0, counts, np.nan)

    tables = []
    for method, guess in zip(METHODS, guesses, strict=False):
        columns: dict[str, Any] = {"channel": list(fit.schema.channels), "method": method}
        columns["mae"] = mean(np.abs(guess - truth))
        columns["rmse"] = np.sqrt(mean((guess - truth) ** 2))
        covered = mean((lower <= truth) & (truth <= upper))
        columns["coverage"] = covered if method == METHODS[0] else np.nan
        tables.append(pd.DataFrame(columns | {"values": counts}))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _trial(
    fit: ForecastFit, rows: Rows, steps: int, level: float, workers: Workers
) -> list[Floats]:
    """Of the last ``steps``: the truth, our bounds and median, and the naive forecasts."""
    future = rows.last(steps)
    truth = rows.values[future]
    rows.values[future] = np.nan
    fitted = fit.alone.fit(rows.heads(rows.lengths - steps), workers)
    z = normal_quantile(level)
    ours = fit.ahead(rows, fitted, steps, workers.threads).quantiles(-z, z, 0)
    naive = rows.neighbours(-1)[future]
    period = naive_period(tuple(p for p in fit.seasons.periods if p < fit.data.lengths.max()))
    if period is None:
        return [truth, *ours, naive]
    back = period * (np.tile(np.arange(steps), len(rows.lengths)) // period + 1)
    within = (back <= rows.steps[future])[:, None]
    seasonal = rows.values[np.maximum(future - back, 0)]
    return [truth, *ours, naive, np.where(within & ~np.isnan(seasonal), seasonal, naive)]
