"""Many series as parts of one table, which is how the core takes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regimes._baseline.design import Design
from regimes._data.checks import Floats, Ints

_CHANNEL, _START, _KNOWN, _FIRST, _END = range(5)


@dataclass(frozen=True)
class Batch:
    """Each row of ``spans`` is a series: [channel, start, known, first, end].

    It is that column of ``values`` from row ``start``. Its first ``known`` rows may be looked at,
    and results are for its rows from ``first`` up to ``end``. The last inputs may be ``effects``,
    whose coefficients have a flat prior.
    """

    design: Design
    values: Floats
    inputs: Floats
    spans: Ints
    effects: int = 0

    @classmethod
    def of(cls, design: Design, values: Floats, inputs: Floats, lengths: Ints) -> "Batch":
        """Every channel of the sequences that lie end to end, by sequence and then by channel."""
        channels = values.shape[1]
        spans = np.zeros((len(lengths) * channels, 5), dtype=np.int64)
        spans[:, _CHANNEL] = np.tile(np.arange(channels), len(lengths))
        spans[:, _START] = np.repeat(np.cumsum(lengths) - lengths, channels)
        spans[:, _KNOWN] = spans[:, _END] = np.repeat(lengths, channels)
        return cls(design, np.ascontiguousarray(values), np.ascontiguousarray(inputs), spans)

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def channels(self) -> Ints:
        return self.spans[:, _CHANNEL]

    @property
    def starts(self) -> Ints:
        return self.spans[:, _START]

    @property
    def known(self) -> Ints:
        return self.spans[:, _KNOWN]

    @property
    def firsts(self) -> Ints:
        return self.spans[:, _FIRST]

    def take(self, series: Any) -> "Batch":
        return replace(self, spans=self.spans[series])

    def over(self, known: Any, first: Any, end: Any) -> "Batch":
        spans = self.spans.copy()
        spans[:, _KNOWN], spans[:, _FIRST], spans[:, _END] = known, first, end
        return replace(self, spans=spans)

    def series(self, number: int) -> Floats:
        channel, start, known = self.spans[number, :_FIRST]
        return self.values[start : start + known, channel]

    def cells(self) -> tuple[Ints, Ints]:
        """The row and column in ``values`` of each result."""
        sizes = self.spans[:, _END] - self.spans[:, _FIRST]
        shifts = self.starts + self.spans[:, _FIRST] - (np.cumsum(sizes) - sizes)
        return np.arange(sizes.sum()) + np.repeat(shifts, sizes), np.repeat(self.channels, sizes)

    def heads(self) -> "Batch":
        """With a table of its own, whose rows may then be changed for one series alone."""
        own = self.over(self.known, 0, self.spans[:, _END])
        rows, columns = own.cells()
        spans = self.spans.copy()
        spans[:, _CHANNEL], spans[:, _START] = 0, np.cumsum(spans[:, _END]) - spans[:, _END]
        return Batch(
            self.design, self.values[rows, columns][:, None], self.inputs[rows], spans, self.effects
        )
