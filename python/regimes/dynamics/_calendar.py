"""Places time labels on an evenly stepped grid, which also continues them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from regimes._data.checks import Ints
from regimes._data.records import record
from regimes._data.time import as_dates, time_keys
from regimes._runtime.errors import InputError

# A grid is not believed if the typical gap between rows spans more steps than this.
_MOST_STEPS_PER_GAP = 5


@record("dynamics.step")
@dataclass(frozen=True)
class Step:
    """The time from one row to the next: so many of a unit."""

    unit: str
    size: float


@dataclass(frozen=True)
class Calendar:
    """``ticks`` counts steps from an arbitrary origin; ``labels`` turns such counts into times."""

    step: Step
    ticks: Ints
    labels: Callable[[Ints, Ints], pd.Index]  # (row to count from, steps after it)


def calendar_of(
    name: str, labels: pd.Index, sequence: Ints, fitted: Step | None
) -> Calendar | None:
    """The grid on which each sequence's times lie: the ``fitted`` one if given, else the coarsest.

    None, with a warning, for times that are on no grid.
    """
    keys = time_keys(name, labels)
    if pd.isna(keys).any():
        raise InputError(f"{name} is missing at row {np.argmax(pd.isna(keys))}.")
    order = np.lexsort((keys, sequence))
    within = np.diff(sequence[order]) == 0
    repeated = within & (keys[order][1:] == keys[order][:-1])
    if repeated.any():
        raise InputError(
            f"{name} holds {labels[order[np.argmax(repeated)]]} twice in one sequence. If the "
            "table "
            "holds several sequences, name the column that tells them apart with id."
        )
    for unit, counts, label in _measures(name, labels, keys, fitted.unit if fitted else None):
        if fitted is not None and fitted.unit != unit:
            continue
        gaps = np.diff(counts[order])[within]
        size = fitted.size if fitted else _common_step(gaps)
        steps = gaps / size
        if np.abs(steps - np.round(steps)).max(initial=0) > 0.02 or (steps < 0.5).any():
            continue
        if fitted is None and len(steps) and np.median(steps) > _MOST_STEPS_PER_GAP:
            continue
        ticks = np.zeros(len(keys), dtype=np.int64)
        ticks[order[1:][within]] = np.round(steps)
        ticks[order] = np.cumsum(ticks[order])
        return Calendar(Step(unit, size), ticks, _labeller(counts, size, label, labels.name))
    if fitted is not None and fitted.unit != "row":
        raise InputError(
            f"{name} does not step as the fit's times did ({fitted.size:g} x {fitted.unit})."
        )
    if fitted is None:
        warnings.warn(
            f"{name} is not evenly spaced, so each row is taken as one step.", stacklevel=2
        )
    return None


def _labeller(
    counts: np.ndarray, size: float, label: Callable[[np.ndarray], pd.Index], name: object
) -> Callable[[Ints, Ints], pd.Index]:
    return lambda rows, steps: label(counts[rows] + steps * size).rename(name)


def _common_step(gaps: np.ndarray) -> float:
    if gaps.size == 0:
        return 1
    if gaps.dtype.kind == "i":
        return max(int(np.gcd.reduce(gaps)), 1)
    return float(gaps.sum() / np.round(gaps / gaps.min()).sum())


Measure = tuple[str, np.ndarray, Callable[[np.ndarray], pd.Index]]


def _measures(
    name: str, labels: pd.Index, keys: np.ndarray, fitted_unit: str | None
) -> list[Measure]:
    """The units in which the times are whole, coarsest first, each with its way back."""
    if isinstance(labels, pd.PeriodIndex):
        freq = labels.freq
        return [
            (
                f"period {labels.freqstr}",
                labels.asi8,
                lambda n: pd.PeriodIndex.from_ordinals(n, freq=freq),
            )
        ]
    if keys.dtype.kind == "m":
        spans = keys.astype("m8[us]").astype(np.int64)
        return [("microsecond", spans, lambda n: pd.Index(n.astype("m8[us]")))]
    dates = as_dates(name, labels)
    if dates is None:
        return [("unit", keys, pd.Index)]

    zone, unit = dates.tz, dates.unit
    local = dates.tz_localize(None)
    days = np.asarray(local).astype("M8[D]")
    clock = np.unique(np.asarray(local) - days)

    def from_days(values: np.ndarray) -> pd.Index:
        naive = pd.DatetimeIndex(values.astype("M8[D]") + clock[0]).as_unit(unit)
        return naive.tz_localize(
            zone, ambiguous=np.zeros(len(naive), bool), nonexistent="shift_forward"
        )

    def from_instants(values: np.ndarray) -> pd.Index:
        instants = pd.DatetimeIndex(values.astype("M8[us]")).as_unit(unit)
        return instants if zone is None else instants.tz_localize("UTC").tz_convert(zone)

    measures: list[Measure] = []
    if len(clock) == 1:
        months = days.astype("M8[M]").astype(np.int64)
        day = int(local.day[0]) - 1
        if local.is_month_end.all():
            measures.append(
                ("month", months, lambda n: from_days((n + 1).astype("M8[M]").astype("M8[D]") - 1))
            )
        elif (local.day == day + 1).all():
            measures.append(
                ("month", months, lambda n: from_days(n.astype("M8[M]").astype("M8[D]") + day))
            )
        workweek = local.day_of_week.nunique() == 5 and np.ptp(days) > np.timedelta64(6, "D")
        if np.is_busday(days).all() and (workweek or fitted_unit == "weekday"):
            monday = np.datetime64("1970-01-05")
            counts = np.busday_count(monday, days).astype(np.int64)
            measures.append(("weekday", counts, lambda n: from_days(np.busday_offset(monday, n))))
        measures.append(("day", days.astype(np.int64), from_days))
    return [*measures, ("microsecond", keys.astype("M8[us]").astype(np.int64), from_instants)]
