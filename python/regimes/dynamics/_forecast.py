"""Forecasts of the rows after a sequence."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats, Ints
from regimes._data.foreign import to_pandas
from regimes._data.tables import Table
from regimes._data.time import time_level
from regimes._runtime import limits
from regimes._runtime.errors import BadInput, InputError
from regimes._runtime.native import core
from regimes.dynamics._kalman import panel_of
from regimes.dynamics._parameters import Parameters
from regimes.dynamics._sequences import Sequences, unpack_like
from regimes.dynamics._source import Source, input_values


@dataclass(frozen=True, repr=False)
class Forecast:
    """The distribution of the next rows, noise included, at the fitted parameters.

    ``mean``, ``std`` and the bounds have the type of the Y that they continue.
    """

    _sequences: Sequences
    _steps: int
    _mean: Floats
    _std: Floats

    def __repr__(self) -> str:
        return f"Forecast(steps={self._steps}, sequences={len(self._sequences.lengths)})"

    @cached_property
    def mean(self) -> Any:
        return self._sequences.continuation(self._mean.copy(), self._steps)

    @cached_property
    def std(self) -> Any:
        return self._sequences.continuation(self._std.copy(), self._steps)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper bounds for each value."""
        lower, upper = self._bounds(level)
        return self._sequences.continuation(lower, self._steps), self._sequences.continuation(
            upper, self._steps
        )

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each sequence, step and channel, with ``mean``, ``std``, ``lower``, ``upper``.

        ``id`` names the sequence if there are several, and ``time`` is there if Y had times.
        """
        sequences, steps = self._sequences, self._steps
        sources, channels = sequences.sources, list(sequences.schema.channels)
        keys: dict[str, Any] = {}
        if sources[0].ids is not None:
            ids = [s.sequence_ids for s in sources if s.sequence_ids is not None]
            keys["id"] = ids[0].append(ids[1:]).repeat(steps)
        elif sequences.container != "one":
            keys["id"] = np.repeat(np.arange(len(sequences.lengths)), steps)
        keys["step"] = np.tile(np.arange(1, steps + 1), len(sequences.lengths))
        if all(source.grid is not None for source in sources):
            times = [source.future_times(steps) for source in sources]
            keys["time"] = times[0].append(times[1:])
        columns = {name: key.repeat(len(channels)) for name, key in keys.items()}
        columns["channel"] = channels * len(self._mean)
        figures = zip(
            ["mean", "std", "lower", "upper"],
            [self._mean, self._std, *self._bounds(level)],
            strict=True,
        )
        return pd.DataFrame(columns | {name: values.ravel() for name, values in figures})

    def _bounds(self, level: float) -> tuple[Floats, Floats]:
        half_width = check.normal_quantile(level) * self._std
        return self._mean - half_width, self._mean + half_width


def checked_steps(steps: Any, width: int) -> int:
    """``width`` counts the values in one step of all sequences."""
    count = check.integer("steps", steps, least=0)
    limits.require_within("MAX_FORECAST_STEPS", count, f"steps is {count:,}", "Ask for fewer.")
    limits.require_memory(100 * count * width, f"{count:,} steps", "Ask for fewer.")
    return count


def forecast(
    parameters: Parameters, sequences: Sequences, steps: Any, future_inputs: Any, threads: int
) -> Forecast:
    count = len(sequences.lengths)
    steps = checked_steps(steps, count * (parameters.n_states + parameters.n_channels))
    lengths = sequences.lengths + steps
    future = (np.cumsum(lengths)[:, None] - np.arange(steps, 0, -1)).ravel()
    past = np.ones(lengths.sum(), dtype=bool)
    past[future] = False
    values = np.full((len(past), parameters.n_channels), np.nan)
    inputs = np.empty((len(past), parameters.n_inputs))
    values[past], inputs[past] = sequences.values, sequences.inputs
    inputs[future] = _future_inputs(sequences, steps, future_inputs)
    means, variances = core.predict_observations(
        *panel_of(parameters, values, inputs, lengths), threads
    )
    if not np.isfinite(variances).all():
        raise InputError(
            f"The system is unstable, and overflows within {steps} steps. Fit it with stable=True."
        )
    return Forecast(sequences, steps, means[future], np.sqrt(variances[future]))


def _future_inputs(sequences: Sequences, steps: int, given: Any) -> Floats:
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
