"""Sequences end to end, as plain arrays."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core

_RUNS = 12  # enough to see all over a long sequence, and each still long


@dataclass(frozen=True)
class Rows:
    values: Floats
    inputs: Floats
    lengths: Ints

    @cached_property
    def panel(self) -> "core.Panel":
        return core.Panel(self.values, self.inputs, self.lengths)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "panel"}

    @cached_property
    def counts(self) -> Ints:
        """The values in each sequence."""
        seen = np.cumsum(np.append(0, np.count_nonzero(~np.isnan(self.values), axis=1)))
        return np.diff(seen[np.cumsum(self.lengths)], prepend=0)

    @property
    def observed(self) -> int:
        return int(self.counts.sum())

    @property
    def transitions(self) -> int:
        return int(np.maximum(self.lengths - 1, 0).sum())

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def steps(self) -> Ints:
        """Each row's place in its sequence."""
        return np.arange(len(self.values)) - np.repeat(self.starts, self.lengths)

    def equals(self, other: "Rows") -> bool:
        return all(
            np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True)
            for name in ("lengths", "values", "inputs")
        )

    def runs(self, starts: Ints, lengths: Ints) -> "Rows":
        """So many rows from each start, as sequences of their own."""
        rows = np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
        return Rows(self.values[rows], self.inputs[rows], lengths)

    def take(self, sequences: Ints) -> "Rows":
        return self.runs(self.starts[sequences], self.lengths[sequences])

    def heads(self, lengths: Ints) -> "Rows":
        """The first so many rows of each sequence."""
        return self.runs(self.starts, lengths)

    def spread(self, most: int) -> "Rows":
        """About ``most`` rows, in runs from all over the data. The last row is among them."""
        if len(self.values) <= most:
            return self
        pieces = -(-self.lengths // max(most // _RUNS, 2))
        owner = np.repeat(np.arange(len(pieces)), pieces)
        place = np.arange(len(owner)) - np.searchsorted(owner, owner)
        firsts, ends = (self.lengths[owner] * (place + k) // pieces[owner] for k in (0, 1))
        count = math.ceil(len(owner) * most / len(self.values))
        kept = np.linspace(len(owner) - 1, 0, count).round().astype(int)[::-1]
        return self.runs((self.starts[owner] + firsts)[kept], (ends - firsts)[kept])

    def last(self, steps: int) -> Ints:
        """The numbers of each sequence's last rows."""
        return (np.cumsum(self.lengths)[:, None] - np.arange(steps, 0, -1)).ravel()

    def extended(self, steps: int, inputs: Floats) -> "Rows":
        """With so many empty rows after each sequence, which have those ``inputs``."""
        count = len(self.values) + steps * len(self.lengths)
        longer = Rows(
            np.full((count, self.values.shape[1]), np.nan),
            np.empty((count, self.inputs.shape[1])),
            self.lengths + steps,
        )
        past = np.ones(count, dtype=bool)
        past[longer.last(steps)] = False
        longer.values[past], longer.inputs[past] = self.values, self.inputs
        longer.inputs[~past] = inputs
        return longer

    def neighbours(self, direction: int) -> Floats:
        """Each cell's nearest earlier (-1) or later (1) value in its sequence, or NaN."""
        order = slice(None, None, -direction)
        values, sequence = self.values[order], np.repeat(self.starts, self.lengths)[order]
        rows = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows), axis=0)
        latest = np.vstack([latest[:1], latest[:-1]])
        found = (latest < rows) & (sequence[latest] == sequence[:, None])
        return np.where(found, np.take_along_axis(values, latest, 0), np.nan)[order]
