"""The even grid on which times lie: its step, its gaps, its seasons, and the times that follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas import offsets

from regimes._data.checks import Ints
from regimes._data.time.labels import Times
from regimes._data.time.offsets import (
    is_pandas_offset,
    likely_offsets,
    offset_from,
    offset_state,
    steps_in,
)
from regimes._data.time.zones import instants_of, local_clock
from regimes._runtime.errors import InputError

_HOUR = 3600 * 10**9
_DAY = 24 * _HOUR
_DAYS_IN = {"day": 1, "week": 7, "year": 365.25}
_MONTHS_IN = {"Month": 1, "Quarter": 3, "HalfYear": 6, "Year": 12}
_TIME_UNITS = ("local time", "elapsed time")
# A grid is not believed if the typical gap between rows spans more steps than this.
_MOST_STEPS_PER_GAP = 5
# Of a step: lets in fractions of a year that were rounded to three decimals.
_TOLERANCE = 0.02
# There are many unusual calendars to try, so one is believed only if the rows nearly fill it.
_LEAST_FILLED = 0.9


@dataclass(frozen=True)
class Step:
    """The time from one row to the next: ``size`` of a unit.

    The unit is "month", "weekday", "number", a pandas "offset", or a nanosecond of "local time" or
    "elapsed time", which differ where the clocks change. "row" is for times on no grid.
    """

    unit: str
    size: Any = 1
    offset: Any = None

    @classmethod
    def of_frequency(cls, freq: Any) -> "Step | None":
        if freq is None or not is_pandas_offset(freq) or freq.n == 0:
            return None
        n, name = abs(freq.n), type(freq).__name__
        if name in ("Day", "Week"):
            return cls("local time", n * _DAY * (7 if name == "Week" else 1))
        if isinstance(freq, offsets.Tick):
            return cls("elapsed time", abs(freq.nanos))
        if months := _MONTHS_IN.get(name.removesuffix("Begin").removesuffix("End")):
            return cls("month", n * months)
        if name == "BusinessDay":
            return cls("weekday", n)
        return cls("offset", n, freq.base)

    def __str__(self) -> str:
        if self.unit in _TIME_UNITS:
            return str(pd.Timedelta(self.size)).removesuffix(" 00:00:00")
        return f"{self.size:g} x {self.unit if self.offset is None else self.offset.freqstr}"

    def cycles(self) -> dict[str, float]:
        """The rows in a "day", "week" and "year", as far as the step tells."""
        units: dict[str, float] = {}
        if self.unit in _TIME_UNITS:
            units = {name: days * _DAY for name, days in _DAYS_IN.items()}
        elif self.unit == "month":
            units = {"year": 12}
        elif self.unit in ("weekday", "offset"):
            units = steps_in(self.offset or offsets.BusinessDay())
        return {name: count / self.size for name, count in units.items()}

    def state(self) -> dict[str, Any]:
        offset = None if self.offset is None else offset_state(self.offset)
        return {"unit": self.unit, "size": self.size, "offset": offset}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Step":
        offset = None if state["offset"] is None else offset_from(state["offset"])
        return cls(state["unit"], state["size"], offset)


@dataclass(frozen=True)
class _Measure:
    """Times as ``counts``, each worth ``worth`` of the unit; ``keys`` is the way back."""

    unit: str
    counts: NDArray[Any]
    keys: Callable[[NDArray[Any]], NDArray[Any]]
    worth: int = 1
    offset: Any = None


@dataclass(frozen=True)
class Grid:
    """``ticks`` counts each row's steps from an origin; differences hold within a sequence."""

    step: Step
    ticks: Ints
    _measure: _Measure
    _write: Callable[[NDArray[Any]], pd.Index]

    def labels(self, rows: Ints, steps: Ints) -> pd.Index:
        """The times so many ``steps`` after those ``rows``."""
        measure, size = self._measure, self.step.size
        stride = size if measure.worth == 1 else size // measure.worth
        try:
            return self._write(measure.keys(measure.counts[rows] + steps * stride))
        except (pd.errors.OutOfBoundsDatetime, OverflowError):
            raise InputError("Those steps run past the last date that pandas can hold.") from None


@dataclass(frozen=True)
class GridSearch:
    """``order`` sorts the rows by sequence and time; ``within`` marks its pairs in one sequence."""

    times: Times
    order: Ints
    within: NDArray[np.bool_]
    write: Callable[[NDArray[Any]], pd.Index]

    def given(self, step: Step) -> Grid | None:
        """On that step, if the times allow. Local and elapsed time may stand in for each other."""
        units = [step.unit, *(unit for unit in _TIME_UNITS if step.unit in _TIME_UNITS)]
        for unit in dict.fromkeys(units):
            for measure in _measures(self.times, unit, step.offset):
                if step.size >= measure.worth * (measure.worth > 1) and (
                    grid := self._grid(measure, step.size)
                ):
                    return replace(grid, step=step)
        return None

    def coarsest(self) -> Grid | None:
        """The one with the fewest gaps, and of equals the plainest."""
        best, fewest = None, np.inf
        for grid in self._candidates():
            steps = np.diff(grid.ticks[self.order])[self.within]
            if len(steps) and np.median(steps) > _MOST_STEPS_PER_GAP:
                continue
            if grid.step.unit == "offset" and len(steps) < _LEAST_FILLED * steps.sum():
                continue
            if steps.sum() < fewest:
                best, fewest = grid, steps.sum()
            if fewest == len(steps):
                break
        return best

    def _candidates(self) -> Iterator[Grid]:
        times = self.times
        yield from self._grids("number")
        yield from self._grids("month")
        if times.kind == "date" and _shows_working_week(times.local):
            yield from self._grids("weekday")
        # Steps of an hour or less could not pass a change of the clocks evenly.
        local = [grid for grid in self._grids("local time") if grid.step.size > _HOUR]
        yield from (grid for grid in local if _is_daily_routine(times, grid.step.size))
        yield from self._grids("elapsed time")
        yield from local
        if times.kind == "date":
            for offset in likely_offsets(pd.DatetimeIndex(np.unique(times.local))):
                yield from self._grids("offset", offset)

    def _grids(self, unit: str, offset: Any = None) -> Iterator[Grid]:
        for measure in _measures(self.times, unit, offset):
            gaps = np.diff(measure.counts[self.order])[self.within]
            size = _common_step(gaps) * measure.worth
            if gaps.size == 0 and unit == "local time":
                size = _DAY
            del gaps
            if grid := self._grid(measure, size):
                yield grid

    def _grid(self, measure: _Measure, size: Any) -> Grid | None:
        steps = np.diff(measure.counts[self.order])[self.within] / (size / measure.worth)
        ticks = np.zeros(len(self.order), dtype=np.int64)
        ticks[1:][self.within] = np.round(steps)
        steps -= ticks[1:][self.within]
        if max(steps.max(initial=0), -steps.min(initial=0)) > _TOLERANCE:
            return None
        if np.count_nonzero(ticks > 0) < len(steps):
            return None
        del steps
        ticks[self.order] = np.cumsum(ticks)
        return Grid(Step(measure.unit, size, measure.offset), ticks, measure, self.write)


def _common_step(gaps: NDArray[Any]) -> Any:
    if gaps.size == 0:
        return 1
    if gaps.dtype.kind == "i":
        return max(int(np.gcd.reduce(gaps)), 1)
    return float(gaps.sum() / np.round(gaps / gaps.min()).sum())


def _is_daily_routine(times: Times, nanoseconds: int) -> bool:
    """Whether times that no change of the clocks has tested yet are likely to follow them.

    Whole days do, and so do parts of a day, unless they are counted from midnight in UTC.
    """
    if nanoseconds % _DAY == 0:
        return True
    since_midnight = times.keys[0] - times.keys[0].astype("M8[D]")
    return _DAY % nanoseconds == 0 and bool(since_midnight % np.timedelta64(nanoseconds, "ns"))


def _shows_working_week(local: NDArray[Any]) -> bool:
    days = np.unique(local.astype("M8[D]")).astype(np.int64)
    return len(np.unique(days % 7)) == 5 and bool(np.ptp(days) > 6)


def _measures(times: Times, unit: str, offset: Any) -> Iterator[_Measure]:
    """The ways in which the times are whole numbers of that unit."""
    keys = times.keys
    if times.kind == "number":
        if unit == "number":
            yield _Measure(unit, keys, lambda counts: counts)
    elif unit == "elapsed time":
        yield _in_time(unit, keys)
    elif times.kind == "date":
        for local in _local_readings(times):
            if measure := _on_calendar(local, unit, offset):
                yield _in_zone(measure, times)


def _local_readings(times: Times) -> Iterator[NDArray[Any]]:
    """The clocks as they are; then as they would be, had they not just jumped past a label."""
    yield times.local
    if times.zone is not None and times.own_clocks is None:
        second = np.timedelta64(1, "s")
        before = local_clock(times.keys - second, times.zone) + second
        if (before < times.local).any():
            yield np.minimum(before, times.local)


def _in_zone(measure: _Measure, times: Times) -> _Measure:
    return replace(measure, keys=lambda counts: instants_of(measure.keys(counts), times.zone))


def _in_time(unit: str, values: NDArray[Any]) -> _Measure:
    worth = 1 if np.datetime_data(values.dtype)[0] == "ns" else 1000
    return _Measure(unit, values.view(np.int64), lambda counts: counts.view(values.dtype), worth)


def _on_calendar(local: NDArray[Any], unit: str, offset: Any) -> _Measure | None:
    if unit == "local time":
        return _in_time(unit, local)
    if unit == "offset":
        return _by_offset(local, offset)
    if (local[1:] > local[:-1]).all():
        return _by_days(local, unit)
    # A panel repeats its times many times over.
    codes, distinct = pd.factorize(local)
    measure = _by_days(distinct, unit)
    return measure and replace(measure, counts=measure.counts[codes])


def _by_days(local: NDArray[Any], unit: str) -> _Measure | None:
    days = local.astype("M8[D]")
    clock = local[0] - days[0]
    if (local - days != clock).any():
        return None
    if unit == "month":
        return _by_month(days, clock)
    if unit == "weekday" and np.is_busday(days).all():
        monday = np.datetime64("1970-01-05")
        counts = np.busday_count(monday, days).astype(np.int64)
        return _Measure(unit, counts, lambda counts: np.busday_offset(monday, counts) + clock)
    return None


def _by_month(days: NDArray[Any], clock: Any) -> _Measure | None:
    """On one day of each month, or on its last if it is shorter."""

    def dates(counts: NDArray[Any], day: Any) -> NDArray[Any]:
        last = (counts + 1).astype("M8[M]").astype("M8[D]") - 1
        return np.minimum(counts.astype("M8[M]").astype("M8[D]") + day, last)

    months = days.astype("M8[M]")
    counts = months.astype(np.int64)
    for day in (30, (days - months).max()):
        if np.array_equal(dates(counts, day), days):
            return _Measure("month", counts, lambda counts: dates(counts, day) + clock)  # noqa: B023
    return None


def _by_offset(local: NDArray[Any], offset: Any) -> _Measure | None:
    first = pd.Timestamp(local.min())
    try:
        known = pd.date_range(first, local.max(), freq=offset, unit=first.unit)
    except ValueError:  # an offset that stands still or runs backward
        return None
    counts = known.get_indexer(local).astype(np.int64)

    def keys(wanted: NDArray[Any]) -> NDArray[Any]:
        dates = known
        # pandas may give fewer than were asked for, where an offset's multiples do not add up.
        while (more := wanted.max(initial=0) + 1 - len(dates)) > 0:
            later = pd.date_range(dates[-1], periods=more + 1, freq=offset, unit=first.unit)
            dates = dates.append(later[1:])
        return np.asarray(dates)[wanted]

    return None if (counts < 0).any() else _Measure("offset", counts, keys, offset=offset)
