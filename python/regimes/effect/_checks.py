"""The checks that a referee asks for."""

from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import normal_quantile
from regimes._runtime.threads import Workers
from regimes.effect._estimate import Cells
from regimes.effect._fit import LEAST_BEFORE, EffectFit
from regimes.effect._panel import BACKWARD, working_values

_MOST_DATES = 5
_POWER = 0.8
_COLUMNS = ["kind", "time", "unit", "average", "lower", "upper", "holds_zero"]


def placebos(fit: EffectFit, level: float, workers: Workers) -> pd.DataFrame:
    rows = [*_earlier_dates(fit, level, workers), *_untreated_units(fit, level, workers)]
    return pd.DataFrame([(*row, row[-2] <= 0 <= row[-1]) for row in rows], columns=_COLUMNS)


def _earlier_dates(fit: EffectFit, level: float, workers: Workers) -> list[tuple[Any, ...]]:
    """Stretches before the first real date, each as long as the real one if there is room."""
    study = fit.study
    first = int(study.starts.min())
    least = max(LEAST_BEFORE if study.units is None else 1, first // 3)
    span = min(study.length - first, (first - least + 1) // 2)
    rows = []
    for end in range(first, least + span - 1, -span)[:_MOST_DATES] if span > 0 else ():
        start, seen = end - span, ~np.isnan(study.y[:, :end])
        if seen[:, :start].sum(axis=1).min() < min(least, LEAST_BEFORE):
            continue
        if seen[study.treated, start:].any(axis=0).sum() < 1 + (fit.analysis.shape == "ramp"):
            continue
        pretended = study.until(end, np.where(study.starts < study.length, start, end))
        cells = fit.analysis.estimate(pretended, workers).cells
        e = cells.effect(cells.lags >= 0, level)
        rows.append(
            (
                "earlier date",
                study.axis.labels[start],
                None,
                e.average,
                e.average_lower,
                e.average_upper,
            )
        )
    return rows[::-1]


def _untreated_units(fit: EffectFit, level: float, workers: Workers) -> list[tuple[Any, ...]]:
    """Each as if treated at the first date. The rest give its interval."""
    from scipy.special import stdtrit

    study = fit.study
    if study.units is None:
        return []
    first, untreated = int(study.starts.min()), study.starts == study.length
    controls = working_values(study, fit.estimate.transform)[untreated]
    chosen, errors = fit.analysis.comparison(workers).placebo_errors(controls, first)
    back, own = BACKWARD[fit.estimate.transform], controls[chosen]
    errors = (back(own) - back(own - errors)) * study.sizes[untreated][chosen]
    averages, others = errors[:, first:].mean(axis=1), len(chosen) - 1
    halves = stdtrit(others, (1 + level) / 2) * np.sqrt(
        (np.sum(averages**2) - averages**2) / others
    )
    return [
        ("untreated unit", study.axis.labels[first], unit, average, average - half, average + half)
        for unit, average, half in zip(
            study.units[untreated][chosen], averages, halves, strict=True
        )
    ]


def detectable(cells: Cells, level: float) -> float:
    """For each treated row."""
    e, z = cells.effect(cells.lags >= 0, level), normal_quantile(level)
    return (e.average_upper - e.average_lower) / (2 * z) * (z + normal_quantile(2 * _POWER - 1))
