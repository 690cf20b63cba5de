"""The user's Y, in any of its forms, as sequences end to end; and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints
from regimes._runtime.errors import InputError
from regimes.dynamics._keys import natural_order
from regimes.dynamics._rows import Rows
from regimes.dynamics._source import Schema, Source, names_columns, read_source


@dataclass(frozen=True)
class Example:
    """One sequence to plot, in the user's units, with the time of every step if it has times."""

    values: Floats
    inputs: Floats
    times: pd.Index | None


@dataclass(frozen=True)
class Sequences:
    """All of the user's sequences end to end. ``container`` is "one", "list" or "stack"."""

    values: Floats
    inputs: Floats
    lengths: Ints
    sources: list[Source]
    container: str
    schema: Schema
    merged: bool = False  # whether one source holds the user's many arrays or `series`
    series: list[pd.Series] | None = None

    @classmethod
    def of(cls, Y: Any, inputs: Any, schema: Schema) -> "Sequences":
        container, parts = unpack("Y", Y)
        if not parts:
            raise InputError("Y has no sequences.")
        input_parts = [inputs] * len(parts)
        if inputs is not None and not names_columns(inputs):
            input_parts = unpack_like("inputs", inputs, container, len(parts))
        if container != "one" and (source := _merged(parts, input_parts, schema)):
            fitted = schema if schema.channels else source.schema
            return cls(
                source.values, source.inputs, source.lengths, [source], container, fitted, True
            )
        if container == "list" and inputs is None and (found := _merged_series(parts, schema)):
            source, fitted = found
            return cls(
                source.values,
                source.inputs,
                source.lengths,
                [source],
                container,
                fitted,
                True,
                parts,
            )
        sources = []
        for k, (part, part_inputs) in enumerate(zip(parts, input_parts, strict=True)):
            name = "Y" if container == "one" else f"Y[{k}]"
            sources.append(read_source(name, part, part_inputs, schema))
            if not schema.channels:
                schema = sources[0].schema
        return cls(
            np.concatenate([source.values for source in sources]),
            np.concatenate([source.inputs for source in sources]),
            np.concatenate([source.lengths for source in sources]),
            sources,
            container,
            schema,
        )

    @property
    def rows(self) -> Rows:
        return Rows(self.values, self.inputs, self.lengths)

    @property
    def is_vector(self) -> bool:
        """Whether each sequence came as one series, with no axis for its channels."""
        original = self.sources[0].table.original
        return not hasattr(original, "columns") and np.ndim(original) == 1

    def keys(self, rows: Ints) -> dict[str, Any]:
        """Where ascending rows are: ``id`` if there are several, and ``time`` or ``row``."""
        ends = np.cumsum(self.lengths)
        numbers = np.searchsorted(ends, rows, side="right")
        keys: dict[str, Any] = {} if self.ids is None else {"id": self.ids[numbers]}
        if any(source.grid is None for source in self.sources) or len(rows) == 0:
            return keys | {"row": rows - (ends - self.lengths)[numbers]}
        times, first = [], 0
        for source in self.sources:
            own = np.flatnonzero((first <= numbers) & (numbers < first + len(source.lengths)))
            if len(own) and source.grid is not None:
                last = source.last_rows[numbers[own] - first]
                times.append(source.grid.labels(last, rows[own] + 1 - ends[numbers[own]]))
            first += len(source.lengths)
        return keys | {"time": times[0].append(times[1:])}

    @cached_property
    def ids(self) -> pd.Index | None:
        """Of each sequence: the table's own, else its number if it came in a list."""
        own = [s.sequence_ids for s in self.sources if s.sequence_ids is not None]
        if len(own) == len(self.sources):
            return own[0].append(own[1:])
        return None if self.container == "one" else pd.RangeIndex(len(self.lengths))

    def each(self, rows: Floats) -> list[Floats]:
        """``rows`` split by sequence."""
        return [rows[first:end] for first, end in pairwise([0, *np.cumsum(self.lengths).tolist()])]

    def as_given(self, rows: Floats) -> list[tuple[Floats, pd.Index | None]]:
        """For each array or table of the user's, its ``rows`` in its order, and its index."""
        if self.series:
            ends = np.cumsum([len(each) for each in self.series])
            parts = np.split(rows[self.sources[0].slots], ends[:-1])
            return [(part, each.index) for part, each in zip(parts, self.series, strict=True)]
        if self.merged:
            return [(part, None) for part in self.each(rows)]
        parts = np.split(rows, np.cumsum([len(source.values) for source in self.sources])[:-1])
        return [
            (part[s.slots], s.table.frame.index)
            for s, part in zip(self.sources, parts, strict=True)
        ]

    def like_original(self, rows: Floats) -> Any:
        if self.series:
            pairs = zip(self.as_given(rows), self.series, strict=True)
            return [pd.Series(part[:, 0], index, name=each.name) for (part, index), each in pairs]
        if self.merged:
            return self._packed(self.each(self.sources[0].like_original(rows)))
        parts = np.split(rows, np.cumsum([len(source.values) for source in self.sources])[:-1])
        return self._packed(
            [s.like_original(part) for s, part in zip(self.sources, parts, strict=True)]
        )

    def shaped(self, mean: Floats, std: Floats, return_std: bool) -> Any:
        result = self.like_original(mean)
        return (result, self.like_original(std)) if return_std else result

    def continuation(self, rows: Floats, steps: int) -> Any:
        if self.series:
            times = self.sources[0].future_times(steps)
            spans = [slice(k * steps, (k + 1) * steps) for k in range(len(self.series))]
            return [
                pd.Series(rows[span, 0], times[span], name=each.name)
                for span, each in zip(spans, self.series, strict=True)
            ]
        if self.merged:
            return self._packed(
                np.split(self.sources[0].continuation(rows, steps), len(self.lengths))
            )
        parts = np.split(
            rows, steps * np.cumsum([len(source.lengths) for source in self.sources])[:-1]
        )
        return self._packed(
            [s.continuation(part, steps) for s, part in zip(self.sources, parts, strict=True)]
        )

    def by_sequence(self, results: list[Any]) -> Any:
        """One result for a single sequence, a dict by id for a long table, else a list."""
        ids = self.sources[0].sequence_ids
        if self.container != "one":
            return results
        return results[0] if ids is None else dict(zip(ids, results, strict=True))

    def training_order(self) -> Ints:
        """The sequences, each table's by id, so that the order of its rows cannot affect a fit."""
        orders, first = [], 0
        for source in self.sources:
            ids = source.sequence_ids if len(source.values) else None
            orders.append(
                first + (np.arange(len(source.lengths)) if ids is None else natural_order(ids))
            )
            first += len(source.lengths)
        return np.concatenate(orders)

    def fullest(self) -> Example:
        """The sequence with the most values."""
        order = self.training_order()
        number = int(order[np.argmax(self.rows.counts[order])])
        rows = self.rows.take(np.array([number]))
        for source in self.sources:
            if number < len(source.lengths):
                break
            number -= len(source.lengths)
        times = None
        if source.grid is not None:
            last = np.full(len(rows.values), source.last_rows[number])
            times = source.grid.labels(last, np.arange(1 - len(last), 1))
        return Example(rows.values, rows.inputs, times)

    def _packed(self, parts: list[Any]) -> Any:
        if self.container == "one":
            return parts[0]
        return parts if self.container == "list" else np.stack(parts)


def unpack(name: str, value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, list | tuple):
        rows_of_numbers = all(
            np.isscalar(item) or (isinstance(item, list | tuple) and np.ndim(item) < 2)
            for item in value
        )
        return ("one", [value]) if rows_of_numbers and len(value) else ("list", list(value))
    if value is None:
        raise InputError(f"{name} is None.")
    if getattr(value, "ndim", 2) > 3:
        raise InputError(f"{name} must have at most 3 dimensions; got shape {value.shape}.")
    return ("stack", list(value)) if getattr(value, "ndim", 2) == 3 else ("one", [value])


def unpack_like(name: str, value: Any, container: str, count: int) -> list[Any]:
    parts = [value] if container == "one" else unpack(name, value)[1]
    if len(parts) != count:
        raise InputError(f"{name} has {len(parts)} sequences, but Y has {count}.")
    return parts


def _merged(parts: list[Any], inputs: list[Any], schema: Schema) -> Source | None:
    """Plain arrays that are alike, read at once. Any fault is left for `read_source` to place."""
    given = [] if inputs[0] is None else inputs
    if not all(type(part) is np.ndarray and part.ndim and len(part) for part in [*parts, *given]):
        return None
    lengths = np.array([len(part) for part in parts])
    if given and (lengths != [len(part) for part in given]).any():
        return None
    try:
        source = read_source(
            "Y", np.concatenate(parts), np.concatenate(given) if given else None, schema
        )
    except (TypeError, ValueError):
        return None
    return replace(source, lengths=lengths, last_rows=np.cumsum(lengths) - 1)


def _merged_series(parts: list[Any], schema: Schema) -> tuple[Source, Schema] | None:
    """The same for pandas Series with times of one type, whatever their names."""
    if len(parts) < 2 or not all(type(part) is pd.Series and len(part) for part in parts):
        return None
    kinds = {
        (
            part.index.dtype,
            part.index.name,
            getattr(part.index, "freq", None),
            part.dtype.kind in "iuf",
        )
        for part in parts
    }
    index = parts[0].index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if len(kinds) > 1 or not dated or parts[0].dtype.kind not in "iuf" or schema.id is not None:
        return None
    try:
        numbers = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        keys = pd.MultiIndex.from_arrays(
            [numbers, index.append([part.index for part in parts[1:]])]
        )
        values = np.concatenate([part.to_numpy(float, na_value=np.nan) for part in parts])
        if not schema.channels:
            schema = read_source("Y", parts[0], None, schema).schema
        whole = pd.Series(values, keys, name=schema.channels[0])
        source = read_source("Y", whole, None, replace(schema, time=None))
    except (TypeError, ValueError):
        return None
    return (source, schema) if source.grid is not None else None
