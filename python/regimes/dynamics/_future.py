"""The rows after a sequence: how many, and their inputs."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from regimes._data import checks as check
from regimes._data.checks import Floats, Ints
from regimes._data.foreign import to_pandas
from regimes._data.tables import Table
from regimes._data.time import time_level
from regimes._runtime import limits
from regimes._runtime.errors import BadInput, InputError
from regimes.dynamics._sequences import Sequences, unpack_like
from regimes.dynamics._source import Source, input_values


def checked_steps(steps: Any, width: int) -> int:
    """``width`` counts the values in one step of all sequences."""
    count = check.integer("steps", steps, least=0)
    limits.require_within("MAX_FORECAST_STEPS", count, f"steps is {count:,}", "Ask for fewer.")
    limits.require_memory(100 * count * width, f"{count:,} steps", "Ask for fewer.")
    return count


def future_inputs_of(sequences: Sequences, steps: int, given: Any) -> Floats:
    names, rows = sequences.schema.inputs, steps * len(sequences.lengths)
    if given is None and names:
        raise InputError(
            f"The model has inputs, so future_inputs is required: {steps} rows a sequence."
        )
    if not names:
        if given is not None and np.size(to_pandas(given)):
            raise InputError("future_inputs was given, but the model was fitted without inputs.")
        return np.empty((rows, 0))
    sources = sequences.sources
    if sequences.merged:
        sources = [replace(sources[0], lengths=sequences.lengths[:1])] * len(sequences.lengths)
    parts = unpack_like("future_inputs", given, sequences.container, len(sources))
    blocks = []
    for source, part in zip(sources, parts, strict=True):
        table = Table.of("future_inputs", part, vector=True)
        if len(table) != steps * len(source.lengths):
            raise InputError(
                f"future_inputs has {len(table)} rows, but needs {steps} for each of "
                f"{len(source.lengths)} sequences."
            )
        blocks.append(input_values(table, names)[_future_order(source, table, steps)])
    return np.concatenate(blocks)


def _future_order(source: Source, table: Table, steps: int) -> Ints:
    """Its rows by sequence if it has Y's ids, and by time if it has just the times ahead."""
    ids, owner = source.sequence_ids, np.arange(len(table)) // max(steps, 1)
    if ids is not None and (ids.name in table.columns or table.has_level(ids.name)):
        owner = ids.get_indexer(table.key("id", ids.name))
        if (owner < 0).any() or (np.bincount(owner) != steps).any():
            raise InputError(f"future_inputs needs {steps} rows for each id in Y.")
    ahead, level = source.future_times(steps), time_level(table.frame.index)
    times = None if level is None else table.frame.index.get_level_values(level)
    if ahead.name in table.columns or table.has_level(ahead.name):
        times = table.key("time", ahead.name)
    if times is not None and source.grid is not None:
        with suppress(BadInput):  # labels of another kind, which leave the rows as they are
            wanted = source.schema.axis(ahead)
            given = wanted.alike("future_inputs", times)
            if np.array_equal(given.keys[order := given.order(owner)], wanted.keys):
                return order
    return np.argsort(owner, kind="stable")
