"""The user's inputs, dates included, as points in [-1, 1]; and the way back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.tables import (
    Table,
    find_column,
    has_names,
    numeric_values,
    require_finite,
)
from regimes._data.time import TimeAxis, TimeScale, aligned, holds_times, index_times, time_level
from regimes._runtime.errors import InputError

_FARTHEST = 1e9


@dataclass(frozen=True)
class InputSpace:
    """``used`` lists the columns that are inputs of the kernels: time, and all that vary."""

    columns: tuple[Any, ...]
    scales: tuple[TimeScale | None, ...]
    time_column: int
    used: tuple[int, ...]
    centre: Floats
    half_range: Floats

    @classmethod
    def of(cls, table: Table, time: Any) -> "InputSpace":
        frame, columns = table.frame, table.columns
        scales = [_scale_of(frame[name]) for name in columns]
        values = _numbers(frame, scales)
        position = _time_position(table, time, scales, values)
        # Only the time may be dates written as numbers, such as 202401.
        axis = TimeAxis.of("time", values[:, position])
        if scales[position] is None and axis.kind == "date":
            scales[position] = TimeScale.of(axis)
            values = _numbers(frame, scales)
        low, high = values.min(axis=0), values.max(axis=0)
        used = tuple(k for k in range(len(columns)) if k == position or high[k] > low[k])
        return cls(
            columns,
            tuple(scales),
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
        table = Table.of("X", X).with_level(self.columns[self.time_column])
        return table.select(self.columns, "ChangeSurface")

    def match(self, name: str, value: Any, frame: pd.DataFrame) -> Any:
        """``value`` in the order of the rows of ``frame``, if both have the same times."""
        return aligned(name, value, frame.index, pd.Index(frame.iloc[:, self.time_column]))

    def points(self, frame: pd.DataFrame, columns: list[int] | None = None) -> Floats:
        """From all the columns or those listed; coordinates not given are 0."""
        columns = list(range(len(self.columns))) if columns is None else columns
        values = np.tile(self.centre, (len(frame), 1))
        if columns:
            values[:, columns] = _numbers(frame, [self.scales[k] for k in columns])
        scaled = ((values - self.centre) / self.half_range)[:, self.used]
        return np.ascontiguousarray(np.clip(scaled, -_FARTHEST, _FARTHEST))

    def numbers(self, points: Floats) -> Floats:
        """All the columns in the user's units, with dates as calendar years."""
        values = np.tile(self.centre, (len(points), 1))
        values[:, self.used] += points * self.half_range[list(self.used)]
        return values + [0 if scale is None else scale.first_year for scale in self.scales]

    def axis(self, coordinates: Floats, column: int) -> TimeAxis:
        """One column's scaled values as the user's numbers or dates."""
        values, scale = (
            self.centre[column] + coordinates * self.half_range[column],
            self.scales[column],
        )
        return TimeAxis.of("X", values, compact=False) if scale is None else scale.axis(values)

    def labels(self, coordinates: Floats, column: int) -> pd.Index:
        return self.axis(coordinates, column).labels


def _scale_of(column: pd.Series) -> TimeScale | None:
    if not holds_times(column, text=True):
        return None
    return TimeScale.of(TimeAxis.of(f"X's column {column.name!r}", column))


def _time_position(table: Table, time: Any, scales: list[TimeScale | None], values: Floats) -> int:
    count = len(scales)
    if isinstance(time, str):
        return table.columns.index(find_column("time", time, table.columns))
    if time is not None:
        position = check.integer("time", time, least=-count)
        if position >= count:
            raise InputError(f"time is column {position}, but X has only {count} columns.")
        return position % count
    if any(scales):
        return next(k for k, scale in enumerate(scales) if scale)
    position = int(max(np.flatnonzero(np.ptp(values, axis=0)), default=count - 1))
    if (
        time_level(table.frame.index) is not None
        and (times := index_times(table.frame)) is not None
    ):
        in_order = values[TimeAxis.of("X's index", times).order(), position]
        if (np.diff(in_order) < 0).any():
            warnings.warn(
                f"X's index holds times, but its column {table.columns[position]!r} is taken as "
                "the time. To use the index, name it with time=, or pass X.reset_index().",
                stacklevel=2,
            )
    return position


def _numbers(frame: pd.DataFrame, scales: Sequence[TimeScale | None]) -> Floats:
    values = np.empty(frame.shape)
    for k, scale in enumerate(scales if len(frame) else ()):
        name, column = f"X's column {frame.columns[k]!r}", frame.iloc[:, k]
        values[:, k] = numeric_values(name, column) if scale is None else scale.years(name, column)
    require_finite("X", values, columns=list(frame.columns))
    return values
