"""One array or table from the user, as evenly stepped rows; and the way back to its form."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints
from regimes._data.foreign import is_arrow, is_foreign, like_foreign, to_pandas
from regimes._data.tables import Table, find_column, has_names, numeric_values, require_finite
from regimes._data.time import Grid, Step, TimeAxis, aligned
from regimes._runtime import limits
from regimes._runtime.errors import InputError
from regimes.dynamics._keys import find_keys


@dataclass(frozen=True)
class Schema:
    """How to read a table. Before a fit, only ``id`` and ``time`` are known."""

    id: Any = None
    time: Any = None
    channels: tuple[Any, ...] = ()
    inputs: tuple[Any, ...] = ()
    inputs_in_table: bool = False
    step: Step | None = None

    def state(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "time": self.time,
            "channels": list(self.channels),
            "inputs": list(self.inputs),
            "inputs_in_table": self.inputs_in_table,
            "step": None if self.step is None else self.step.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Schema":
        return cls(
            id=state["id"],
            time=state["time"],
            channels=tuple(state["channels"]),
            inputs=tuple(state["inputs"]),
            inputs_in_table=state["inputs_in_table"],
            step=None if state["step"] is None else Step.from_state(state["step"]),
        )

    def axis(self, times: pd.Index) -> TimeAxis:
        """Numbers that the fit took as plain ones are not read as dates."""
        return TimeAxis.of("time", times, compact=self.step is None or self.step.unit != "number")


@dataclass(frozen=True)
class Source:
    """One array or table from the user, holding one sequence or, if it has ids, several.

    Attributes:
        values, inputs: the sequences end to end, with rows added for skipped times.
        slots: for each of the user's rows, its row in ``values``.
        last_rows: the user's row that ends each sequence.
        channels: the table's own labels for the channels, in the fit's order.
        schema: the one given, filled in from this table.
        cycles: the rows in a day, week and year, where the times tell.
    """

    table: Table
    values: Floats
    inputs: Floats
    lengths: Ints
    slots: Ints
    last_rows: Ints
    ids: pd.Index | None
    grid: Grid | None
    channels: pd.Index
    schema: Schema
    cycles: dict[str, float]

    @property
    def sequence_ids(self) -> pd.Index | None:
        return None if self.ids is None else self.ids[self.last_rows]

    def like_original(self, values: Floats) -> Any:
        """Rows that match ``self.values``, in the user's order and type."""
        rows, frame = values[self.slots], self.table.frame.copy(deep=False)
        if self.table.labelled:
            for name, column in zip(self.channels, rows.T, strict=True):
                frame[name] = column
        return self._typed(frame, rows, same_rows=True)

    def continuation(self, values: Floats, steps: int) -> Any:
        """``steps`` further rows of each sequence, in the user's type, with their times."""
        own, frame = self.table.frame, pd.DataFrame(values, columns=self.channels)
        keys = [self.future_times(steps)]
        if self.ids is not None:
            keys.insert(0, self.ids[np.repeat(self.last_rows, steps)])
        in_columns = [
            key for key in keys if key.name in self.table.columns and key.name not in frame
        ]
        if is_foreign(self.table.original) or len(in_columns) == len(keys):
            for key in reversed(in_columns):
                frame.insert(0, key.name, key)
        elif len(keys) == 1:
            frame.index = keys[0]
        else:
            time_first = own.index.nlevels == 2 and own.index.get_level_values(1).equals(self.ids)
            frame.index = pd.MultiIndex.from_arrays(keys[::-1] if time_first else keys)
        return self._typed(frame, values, same_rows=False)

    def future_times(self, steps: int) -> pd.Index:
        """The times of the next rows of each sequence; without a grid, their row numbers."""
        ahead = np.tile(np.arange(1, steps + 1), len(self.lengths))
        if self.grid is not None:
            return self.grid.labels(np.repeat(self.last_rows, steps), ahead)
        index = self.table.frame.index
        if self.ids is None and isinstance(index, pd.RangeIndex) and len(index):
            return pd.Index(index[-1] + index.step * ahead, name=index.name)
        return pd.Index(np.repeat(self.lengths, steps) - 1 + ahead, name="step")

    def _typed(self, frame: pd.DataFrame, values: Floats, *, same_rows: bool) -> Any:
        original = self.table.original
        # Arrow numbers without ids or times are an array like any other.
        keyed = self.ids is not None or self.schema.step is not None
        if is_foreign(original) and (keyed or not is_arrow(original)):
            return like_foreign(original, frame, list(self.channels), same_rows=same_rows)
        if isinstance(original, pd.DataFrame):
            return frame
        if isinstance(original, pd.Series):
            return frame.iloc[:, 0].rename(original.name)
        return values[:, 0] if np.ndim(original) == 1 else values


def names_columns(inputs: Any) -> bool:
    return isinstance(inputs, str) or (isinstance(inputs, list | tuple) and has_names(inputs))


def input_values(table: Table, columns: Sequence[Any]) -> Floats:
    values = numeric_values(table.name, table.select(columns, "the model"))
    require_finite(
        table.name, values, columns=columns, advice="Inputs cannot be missing; fill them."
    )
    return values


def read_source(name: str, original: Any, inputs: Any, schema: Schema) -> Source:
    table = Table.of(name, original, vector=True)
    if isinstance(original, pd.Series) and len(schema.channels) == 1 and name != "Y":
        # In a list, a Series' name is its sequence's and not its channel's.
        table = replace(
            table,
            frame=table.frame.set_axis(pd.Index(schema.channels, tupleize_cols=False), axis=1),
        )
    # A fit to a long table can be applied to one bare sequence.
    bare = bool(schema.channels) and not any(isinstance(column, str) for column in table.columns)
    id, time = (
        None if bare and not (key in table.columns or table.has_level(key)) else key
        for key in (schema.id, schema.time)
    )
    only_channels = not table.labelled and len(table.columns) <= len(schema.channels)
    ids, times = (None, None) if only_channels else find_keys(table, id, time)
    if inputs is None and schema.inputs_in_table:
        inputs = list(schema.inputs)
    in_table = names_columns(inputs)
    used = [key.name for key in (ids, times) if key is not None]
    if in_table:
        names = [inputs] if isinstance(inputs, str) else inputs
        inputs = table.frame[[find_column("inputs", each, table.columns) for each in names]]
        used += list(inputs.columns)

    rest = table.without(*used)
    rest.require_columns()
    channels = schema.channels or rest.columns
    values = numeric_values(name, rest.select(channels, "the model"))
    require_finite(name, values, columns=channels, missing=True)
    driving, input_names = _read_inputs(
        table, aligned("inputs", inputs, table.frame.index, times), schema
    )

    sequence = np.zeros(len(table), dtype=np.int64) if ids is None else pd.factorize(ids)[0]
    if (sequence < 0).any():
        raise InputError(f"id is missing at row {np.argmax(sequence < 0)}.")
    axis, grid, step = None, None, None
    cycles: dict[str, float] = {}
    if times is not None and len(table):
        axis = schema.axis(times)
        grid = axis.grid(sequence, schema.step)
        step = grid.step if grid else Step("row")
        cycles = axis.cycles(step)
    order = np.argsort(sequence, kind="stable") if axis is None else axis.order(sequence)
    slots, lengths, last_rows = _slots(sequence, order, grid)
    if schema.step is not None and lengths.sum() > len(table) > 3 + len(lengths):
        _warn_if_coarser(name, slots[order], lengths, schema.step)
    if lengths.sum() != len(table) or (np.diff(slots) < 0).any():
        values, driving = _with_gaps(values, driving, slots, int(lengths.sum()))
    grid = grid and replace(
        grid, ticks=grid.ticks[:0].copy()
    )  # as large as the table, and done with
    own = rest.frame.columns[rest.positions(channels, "the model")]
    found = replace(
        schema, channels=channels, inputs=input_names, inputs_in_table=in_table, step=step
    )
    return Source(table, values, driving, lengths, slots, last_rows, ids, grid, own, found, cycles)


def _read_inputs(rows: Table, inputs: Any, schema: Schema) -> tuple[Floats, tuple[Any, ...]]:
    """Their values, and their names."""
    if inputs is None or (np.size(to_pandas(inputs)) == 0 and not schema.inputs):
        if schema.inputs:
            raise InputError(
                f"The model was fitted with {len(schema.inputs)} inputs, so inputs is required."
            )
        return np.empty((len(rows), 0)), ()
    if schema.channels and not schema.inputs:
        raise InputError("inputs was given, but the model was fitted without any.")
    table = Table.of("inputs", inputs, vector=True)
    names = schema.inputs or table.columns
    values = input_values(table, names)
    if len(values) != len(rows):
        raise InputError(f"inputs has {len(values)} rows, but {rows.name} has {len(rows)}.")
    return values, names


def _slots(sequence: Ints, order: Ints, grid: Grid | None) -> tuple[Ints, Ints, Ints]:
    if len(sequence) == 0:
        return sequence, np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    begins = np.diff(sequence[order], prepend=-1) != 0
    slots = np.ones_like(order) if grid is None else np.diff(grid.ticks[order], prepend=0)
    slots[begins] = 1
    slots[order] = np.cumsum(slots)
    slots -= 1
    last_rows = order[np.roll(begins, -1)]
    return slots, np.diff(slots[last_rows], prepend=-1), last_rows


def _warn_if_coarser(name: str, slots: Ints, lengths: Ints, step: Step) -> None:
    gaps = np.diff(slots)[~np.isin(slots[1:], np.cumsum(lengths))]
    if (multiple := np.gcd.reduce(gaps)) > 1:
        warnings.warn(
            f"{name}'s times are {multiple} of the fit's steps ({step}) apart. The rows between "
            "are taken as missing, and forecasts go by the fit's step.",
            stacklevel=2,
        )


def _with_gaps(values: Floats, inputs: Floats, slots: Ints, rows: int) -> tuple[Floats, Floats]:
    """Skipped times have no observations, and keep the inputs of the row before."""
    limits.require_memory(
        100 * rows * (values.shape[1] + inputs.shape[1]),
        f"The {rows:,} steps from the first time to the last",
        "Check the times for a stray one.",
    )
    placed = np.full((rows, values.shape[1]), np.nan)
    placed[slots] = values
    order = np.argsort(slots)
    return placed, inputs[order[np.searchsorted(slots[order], np.arange(rows), side="right") - 1]]
