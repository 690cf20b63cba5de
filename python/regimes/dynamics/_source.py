"""One array or table from the user, as evenly stepped rows; and the way back to its form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats, Ints
from regimes._data.records import record
from regimes._data.tables import (
    as_frame,
    find_column,
    fitted_columns,
    from_pandas,
    has_names,
    is_polars,
    numeric_values,
    require_finite,
    to_pandas,
)
from regimes._data.time import date_index, time_keys
from regimes._runtime import limits
from regimes._runtime.errors import InputError
from regimes.dynamics._calendar import Calendar, Step, calendar_of


@record("dynamics.schema")
@dataclass(frozen=True)
class Schema:
    """How to read a table. Before a fit, only ``id`` and ``time`` are known."""

    id: Any = None
    time: Any = None
    channels: tuple[Any, ...] = ()
    inputs: tuple[Any, ...] = ()
    inputs_in_table: bool = False
    step: Step | None = None


@dataclass(frozen=True)
class Source:
    """One array or table from the user, holding one sequence or, if it has ids, several.

    Attributes:
        values, inputs: the sequences end to end, with rows added for skipped times.
        slots: for each of the user's rows, its row in ``values``.
        last_rows: the user's row that ends each sequence.
        schema: the one given, filled in from this table.
    """

    original: Any
    frame: pd.DataFrame
    values: Floats
    inputs: Floats
    lengths: Ints
    slots: Ints
    last_rows: Ints
    ids: pd.Index | None
    times: pd.Index | None
    calendar: Calendar | None
    schema: Schema

    def like_original(self, values: Floats) -> Any:
        """Rows that match ``self.values``, in the user's order and type."""
        table = self.frame.copy(deep=False)
        if isinstance(self.original, pd.DataFrame | pd.Series) or is_polars(self.original):
            for name, column in zip(self.schema.channels, values[self.slots].T, strict=True):
                table[name] = column
        return self._typed(table, values[self.slots])

    def continuation(self, values: Floats, steps: int) -> Any:
        """``steps`` further rows of each sequence, in the user's type, with their times."""
        rows = np.repeat(self.last_rows, steps)
        times = self.future_times(steps)
        table = pd.DataFrame(values, columns=list(self.schema.channels))
        keys = {}
        if self.ids is not None:
            keys[self.ids.name] = self.ids[rows]
        keys[times.name] = times
        in_columns = [name for name in keys if name in self.frame.columns and name not in table]
        if is_polars(self.original) or len(in_columns) == len(keys):
            for name in reversed(in_columns):
                table.insert(0, name, keys[name])
        elif len(keys) == 1:
            table.index = times
        else:
            table.index = pd.MultiIndex.from_arrays(list(keys.values()))
        return self._typed(table, values)

    def future_times(self, steps: int) -> pd.Index:
        """The times of the next rows of each sequence; without a calendar, their row numbers."""
        ahead = np.tile(np.arange(1, steps + 1), len(self.lengths))
        if self.calendar is not None:
            return self.calendar.labels(np.repeat(self.last_rows, steps), ahead)
        index = self.frame.index
        if self.ids is None and isinstance(index, pd.RangeIndex) and len(index):
            return pd.Index(index[-1] + index.step * ahead, name=index.name)
        return pd.Index(np.repeat(self.lengths, steps) - 1 + ahead, name="step")

    def _typed(self, table: pd.DataFrame, values: Floats) -> Any:
        if is_polars(self.original):
            return from_pandas(table if hasattr(self.original, "columns") else table.iloc[:, 0])
        if isinstance(self.original, pd.DataFrame):
            return table
        if isinstance(self.original, pd.Series):
            return table.iloc[:, 0].rename(self.original.name)
        return values[:, 0] if np.ndim(self.original) == 1 else values


def names_columns(inputs: Any) -> bool:
    return isinstance(inputs, str) or (isinstance(inputs, list | tuple) and has_names(inputs))


def table_of(name: str, value: Any) -> pd.DataFrame:
    value = to_pandas(value)
    if not isinstance(value, pd.DataFrame | pd.Series):
        value = check.floats(name, value)
        value = value[:, None] if value.ndim == 1 else value
    return as_frame(name, value)


def input_values(name: str, table: pd.DataFrame, columns: Sequence[Any]) -> Floats:
    values = numeric_values(name, fitted_columns(name, table, columns, "the model"))
    require_finite(name, values, columns=columns, advice="Inputs cannot be missing; fill them.")
    return values


def _key(name: str, wanted: Any, frame: pd.DataFrame) -> pd.Index:
    if wanted in frame.index.names and wanted not in frame.columns:
        return frame.index.get_level_values(wanted)
    return pd.Index(frame[find_column(name, wanted, list(frame.columns))])


def _keys(frame: pd.DataFrame, schema: Schema) -> tuple[pd.Index | None, pd.Index | None]:
    """Each row's sequence and time, where the table says."""
    if not has_names(frame.columns) and schema.channels:
        return None, date_index(frame)  # a bare array for a model fitted to a table
    ids = None if schema.id is None else _key("id", schema.id, frame)
    if schema.time is not None:
        return ids, _key("time", schema.time, frame)
    if ids is None and frame.index.nlevels == 2:
        return frame.index.get_level_values(0), frame.index.get_level_values(1)
    dated = [
        name
        for name, dtype in frame.dtypes.items()
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)
    ]
    return ids, pd.Index(frame[dated[0]]) if len(dated) == 1 else date_index(frame)


def read_source(name: str, original: Any, inputs: Any, schema: Schema) -> Source:
    frame = table_of(name, original)
    ids, times = _keys(frame, schema)
    if inputs is None and schema.inputs_in_table:
        inputs = list(schema.inputs)
    in_table = names_columns(inputs)
    used = [key.name for key in (ids, times) if key is not None]
    if in_table:
        names = [inputs] if isinstance(inputs, str) else inputs
        inputs = frame[[find_column("inputs", each, list(frame.columns)) for each in names]]
        used += list(inputs.columns)
    rest = frame.drop(columns=[c for c in used if c in frame.columns]) if used else frame
    channels = schema.channels or tuple(as_frame(name, rest).columns)
    values = numeric_values(name, fitted_columns(name, rest, channels, "the model"))
    require_finite(name, values, columns=channels, missing=True)
    if has_names(channels) and has_names(rest.columns):
        own_channels = tuple(find_column(name, channel, list(rest.columns)) for channel in channels)
    else:
        own_channels = tuple(rest.columns)

    driving, input_names = np.empty((len(frame), 0)), schema.inputs
    if inputs is not None and np.size(inputs) + len(schema.inputs) > 0:
        if schema.channels and not schema.inputs:
            raise InputError("inputs was given, but the model was fitted without any.")
        table = table_of("inputs", inputs)
        input_names = schema.inputs or tuple(table.columns)
        driving = input_values("inputs", table, input_names)
        if len(driving) != len(frame):
            raise InputError(f"inputs has {len(driving)} rows, but {name} has {len(frame)}.")
    elif schema.inputs:
        raise InputError(
            f"The model was fitted with {len(schema.inputs)} inputs, so inputs is required."
        )

    sequence = np.zeros(len(frame), dtype=np.int64) if ids is None else pd.factorize(ids)[0]
    if (sequence < 0).any():
        raise InputError(f"id is missing at row {np.argmax(sequence < 0)}.")
    calendar = None
    if times is not None and len(frame):
        calendar = calendar_of("time", times, sequence, schema.step)
    slots, lengths, last_rows = _slots(sequence, times, calendar)
    if lengths.sum() != len(frame) or (np.diff(slots) < 0).any():
        values, driving = _spread(values, driving, slots, int(lengths.sum()))
    step = calendar.step if calendar else None if times is None else Step("row", 1)
    found = replace(
        schema, channels=own_channels, inputs=input_names, inputs_in_table=in_table, step=step
    )
    return Source(
        original, frame, values, driving, lengths, slots, last_rows, ids, times, calendar, found
    )


def _slots(
    sequence: Ints, times: pd.Index | None, calendar: Calendar | None
) -> tuple[Ints, Ints, Ints]:
    if len(sequence) == 0:
        return sequence, np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    order = (
        np.argsort(sequence, kind="stable")
        if times is None
        else np.lexsort((time_keys("time", times), sequence))
    )
    begins = np.diff(sequence[order], prepend=-1) != 0
    steps = np.ones(len(order), dtype=np.int64)
    if calendar is not None:
        steps = np.where(begins, 1, np.diff(calendar.ticks[order], prepend=0))
    slots = np.empty_like(order)
    slots[order] = np.cumsum(steps) - 1
    last_rows = order[np.roll(begins, -1)]
    return slots, np.diff(slots[last_rows], prepend=-1), last_rows


def _spread(values: Floats, inputs: Floats, slots: Ints, rows: int) -> tuple[Floats, Floats]:
    """Skipped times have no observations, and keep the inputs of the row before."""
    limits.require_memory(
        100 * rows * (values.shape[1] + inputs.shape[1]),
        f"The {rows:,} steps from the first time to the last",
        "Check the times for a stray one.",
    )
    spread = np.full((rows, values.shape[1]), np.nan)
    spread[slots] = values
    order = np.argsort(slots)
    return spread, inputs[order[np.searchsorted(slots[order], np.arange(rows), side="right") - 1]]
