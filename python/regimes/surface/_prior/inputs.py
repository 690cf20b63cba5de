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
    """``used`` lists the columns that are inputs of the kernels: time, and all that vary.

    ``named`` is the column that names the sites, if one does, and the names that it counts.
    """

    columns: tuple[Any, ...]
    scales: tuple[TimeScale | None, ...]
    time_column: int
    used: tuple[int, ...]
    centre: Floats
    half_range: Floats
    named: tuple[int, pd.Index] | None = None

    @classmethod
    def of(cls, table: Table, time: Any, site: Any = None) -> "InputSpace":
        frame, columns, named = table.frame, table.columns, None
        if site is not None:
            k = _position("site", site, columns)
            if len(columns) == 1 or (time is not None and k == _position("time", time, columns)):
                raise InputError(f"site is {site!r}, so X needs another column for the time.")
            names = pd.Index(frame.iloc[:, k].dropna().unique().tolist(), tupleize_cols=False)
            named = k, names[np.argsort(names.map(str) if names.dtype == object else names)]
            frame = _numbered(frame, *named)
        scales = [_scale_of(frame[name]) for name in columns]
        for name, scale in zip(columns, scales, strict=True):
            if scale is None and holds_names(frame[name]):
                raise InputError(
                    f"X's column {name!r} holds text, such as {frame[name].dropna().iloc[0]!r}. "
                    f"If it names the sites, pass site={name!r}."
                )
        values = _numbers(frame, scales)
        position = _time_position(table, time, scales, values, named and named[0])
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
            named,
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
        if self.named is not None:
            table = table.with_level(self.columns[self.named[0]])
        return table.select(self.columns, "ChangeSurface")

    def match(self, name: str, value: Any, frame: pd.DataFrame) -> Any:
        """``value`` in the order of the rows of ``frame``, if both have the same times."""
        return aligned(name, value, frame.index, pd.Index(frame.iloc[:, self.time_column]))

    def points(self, frame: pd.DataFrame, columns: list[int] | None = None) -> Floats:
        """From all the columns or those listed; coordinates not given are 0."""
        columns = list(range(len(self.columns))) if columns is None else columns
        values = np.tile(self.centre, (len(frame), 1))
        if self.named is not None and self.named[0] in columns:
            frame = _numbered(frame, columns.index(self.named[0]), self.named[1])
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
        labels = self.axis(coordinates, column).labels
        if self.named is not None and column == self.named[0]:
            return self.named[1][np.rint(labels.to_numpy()).astype(np.int64)]
        return labels


def holds_names(column: pd.Series) -> bool:
    """Whether it is text of which none is a number or a time."""
    values = column.dropna().astype(object)
    text = pd.api.types.infer_dtype(values) == "string" and not holds_times(column, text=True)
    return text and bool(pd.to_numeric(values, errors="coerce").isna().all())


def _numbered(frame: pd.DataFrame, column: int, names: pd.Index) -> pd.DataFrame:
    """With each site's number in place of its name."""
    given = frame.iloc[:, column]
    numbers = names.get_indexer(pd.Index(given.tolist(), tupleize_cols=False))
    if (numbers < 0).any():
        row = int(np.argmin(numbers))
        problem = (
            "is missing"
            if pd.isna(given.iloc[row])
            else f"is {given.tolist()[row]!r}, which the fit did not have,"
        )
        raise InputError(f"The site {problem} at row {row}.")
    frame = frame.copy(deep=False)
    frame.isetitem(column, numbers)
    return frame


def _position(role: str, wanted: Any, columns: tuple[Any, ...]) -> int:
    if isinstance(wanted, str):
        return columns.index(find_column(role, wanted, columns))
    position = check.integer(role, wanted, least=-len(columns))
    if position >= len(columns):
        raise InputError(f"{role} is column {position}, but X has only {len(columns)} columns.")
    return position % len(columns)


def _scale_of(column: pd.Series) -> TimeScale | None:
    if not holds_times(column, text=True):
        return None
    return TimeScale.of(TimeAxis.of(f"X's column {column.name!r}", column))


def _time_position(
    table: Table, time: Any, scales: list[TimeScale | None], values: Floats, site: int | None
) -> int:
    if time is not None:
        return _position("time", time, table.columns)
    if any(scales):
        return next(k for k, scale in enumerate(scales) if scale)
    others = [k for k in range(len(scales)) if k != site]
    position = max((k for k in others if np.ptp(values[:, k])), default=others[-1])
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
