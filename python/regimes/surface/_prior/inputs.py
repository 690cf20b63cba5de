"""The user's inputs, dates included, as points in [-1, 1]; and the way back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.records import record
from regimes._data.tables import (
    as_frame,
    find_column,
    fitted_columns,
    has_names,
    numeric_values,
    require_finite,
)
from regimes._data.time import as_dates
from regimes._runtime.errors import InputError, InputTypeError

_MICROSECONDS_A_YEAR = 365.2425 * 86400e6
_FARTHEST = 1e9


@record("surface.clock")
@dataclass(frozen=True)
class Clock:
    """Dates as years. For monthly data every month is a twelfth, so the times are evenly spaced."""

    monthly: bool
    shift_days: int
    zone: str | None

    @classmethod
    def of(cls, dates: pd.DatetimeIndex) -> "Clock":
        known = dates.dropna().tz_localize(None)
        zone = None if dates.tz is None else str(dates.tz)
        if (known == known.normalize()).all():
            if known.is_month_end.all():
                return cls(True, -1, zone)
            if known.day.nunique() == 1:
                return cls(True, int(known.day[0]) - 1, zone)
        return cls(False, 0, zone)

    def years(self, dates: pd.DatetimeIndex) -> Floats:
        """Since 1970."""
        if self.zone is not None:
            dates = dates.tz_localize(self.zone) if dates.tz is None else dates
            dates = dates.tz_convert(self.zone if self.monthly else "UTC")
        instants: Any = np.asarray(dates.tz_localize(None)).astype("M8[us]") - np.timedelta64(
            self.shift_days, "D"
        )
        if not self.monthly:
            return (
                (instants - np.datetime64(0, "us")) / np.timedelta64(1, "us") / _MICROSECONDS_A_YEAR
            )
        months = instants.astype("M8[M]")
        begun = (instants - months) / ((months + 1).astype("M8[us]") - months)
        return (months.astype(np.int64) + begun) / 12

    def dates(self, years: Floats) -> pd.DatetimeIndex:
        known = np.nan_to_num(years)
        instants = (known * _MICROSECONDS_A_YEAR).astype("M8[us]")
        if self.monthly:
            months = np.floor(12 * known).astype("M8[M]")
            instants = months + ((months + 1).astype("M8[us]") - months) * (12 * known % 1)
        instants = instants + np.timedelta64(self.shift_days, "D")
        dates = pd.DatetimeIndex(instants).where(~np.isnan(years)).round("ms")
        if self.zone is None:
            return dates
        if self.monthly:
            return dates.tz_localize(
                self.zone, ambiguous=np.zeros(len(dates), bool), nonexistent="shift_forward"
            )
        return dates.tz_localize("UTC").tz_convert(self.zone)


@record("surface.inputs")
@dataclass(frozen=True)
class InputSpace:
    """``used`` lists the columns that are inputs of the kernels: time, and all that vary."""

    columns: tuple[Any, ...]
    clocks: tuple[Clock | None, ...]
    time_column: int
    used: tuple[int, ...]
    centre: Floats
    half_range: Floats

    @classmethod
    def of(cls, frame: pd.DataFrame, time: Any) -> "InputSpace":
        columns = tuple(frame.columns)
        dates = [_dates_in(frame[name]) for name in columns]
        clocks = tuple(None if each is None else Clock.of(each) for each in dates)
        values = _numbers(frame, clocks)
        low, high = values.min(axis=0), values.max(axis=0)
        last = int(max(np.flatnonzero(high > low), default=len(columns) - 1))
        position = next((k for k, clock in enumerate(clocks) if clock), last)
        if isinstance(time, str):
            position = columns.index(find_column("time", time, columns))
        elif time is not None:
            position = check.integer("time", time, least=-len(columns))
            if position >= len(columns):
                raise InputError(
                    f"time is column {position}, but X has only {len(columns)} columns."
                )
        position %= len(columns)
        used = tuple(k for k in range(len(columns)) if k == position or high[k] > low[k])
        return cls(
            columns,
            clocks,
            position,
            used,
            low + (high - low) / 2,
            np.where(high > low, (high - low) / 2, 1),
        )

    @property
    def names(self) -> list[str]:
        return (
            list(self.columns) if has_names(self.columns) else [f"x{name}" for name in self.columns]
        )

    @property
    def time(self) -> int:
        """Time's place among a point's coordinates."""
        return self.used.index(self.time_column)

    @property
    def site_columns(self) -> list[int]:
        return [k for k in range(len(self.columns)) if k != self.time_column]

    def frame(self, X: Any) -> pd.DataFrame:
        return fitted_columns("X", as_frame("X", X), self.columns, "ChangeSurface")

    def points(self, frame: pd.DataFrame, columns: list[int] | None = None) -> Floats:
        """From all the columns or those listed; coordinates not given are 0."""
        columns = list(range(len(self.columns))) if columns is None else columns
        values = np.tile(self.centre, (len(frame), 1))
        if columns:
            values[:, columns] = _numbers(frame, tuple(self.clocks[k] for k in columns))
        scaled = ((values - self.centre) / self.half_range)[:, self.used]
        return np.ascontiguousarray(np.clip(scaled, -_FARTHEST, _FARTHEST))

    def numbers(self, points: Floats) -> Floats:
        """All the columns in the user's units, with dates as calendar years."""
        values = np.tile(self.centre, (len(points), 1))
        values[:, self.used] += points * self.half_range[list(self.used)]
        return values + [1970 * (clock is not None) for clock in self.clocks]

    def labels(self, coordinates: Floats, column: int) -> pd.Index:
        """One column's scaled values as the user's numbers or dates."""
        values, clock = (
            self.centre[column] + coordinates * self.half_range[column],
            self.clocks[column],
        )
        return pd.Index(values) if clock is None else clock.dates(values)


def _dates_in(column: pd.Series) -> pd.DatetimeIndex | None:
    return (
        None
        if column.dtype.kind in "biufc"
        else as_dates(f"X's column {column.name!r}", pd.Index(column))
    )


def _numbers(frame: pd.DataFrame, clocks: tuple[Clock | None, ...]) -> Floats:
    values = np.empty(frame.shape)
    for k, (name, clock) in enumerate(zip(frame.columns, clocks, strict=True)):
        if clock is None or len(frame) == 0:
            values[:, k] = numeric_values(f"X's column {name!r}", frame[name]) if len(frame) else 0
        elif (dates := _dates_in(frame[name])) is None:
            raise InputTypeError(f"X's column {name!r} must hold dates, as it did in the fit.")
        else:
            values[:, k] = clock.years(dates)
    require_finite("X", values, columns=list(frame.columns))
    return values
