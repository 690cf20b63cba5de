"""The midpoints and widths that a change may have, as cells that split where it matters."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes.surface._rules import LEAST_ROWS_IN_REGIME

# A width is the scale of a logistic curve, in steps. This one is a jump from one row to the next.
ABRUPT = 0.02
_NARROWEST = 0.125  # leaves 2% of the change in the rows on either side
_ABRUPT_SHARE = 0.25  # of the prior; the rest is even in the logarithm of the width
# A change must lie within the data to so many widths on either side, when it is 95% done. One that
# runs off an end cannot be told from a trend.
_MARGIN = 3.0
_MOST_MIDPOINTS = 256  # of one width, before any cell is split


@dataclass(frozen=True)
class Cells:
    """Each has a ``length`` in time, a ``height`` in log width, and a log prior ``mass``."""

    midpoint: Floats
    width: Floats
    length: Floats
    height: Floats
    mass: Floats

    @classmethod
    def over(cls, times: Floats, others: Floats, near: tuple[float, float] | None) -> "Cells":
        """For these ascending times, clear of ``others``: a row of midpoint and width for each.

        ``near`` is a time and the farthest from it that a midpoint may be.
        """
        distinct = np.unique(times)
        first, last = distinct[0], distinct[-1]
        inner = distinct[LEAST_ROWS_IN_REGIME - 1 : len(distinct) - LEAST_ROWS_IN_REGIME + 1]
        if len(inner) < 2:
            return cls(*np.empty((5, 0)))
        edges = np.append(inner[: -1 : -(-len(inner) // _MOST_MIDPOINTS)], inner[-1])
        parts = [_row(edges, ABRUPT, 0.0)]
        widths = _NARROWEST * 2 ** np.arange(0.5, np.log2((last - first) / _NARROWEST / 8))
        for width in widths:
            low = max(inner[0], first + _MARGIN * width)
            high = min(inner[-1], last - _MARGIN * width)
            count = min(np.ceil((high - low) / max(width, 1)), _MOST_MIDPOINTS)
            if count > 0:
                parts.append(_row(np.linspace(low, high, int(count) + 1), width, np.log(2)))
        midpoint, width, length, height = np.hstack(parts)
        mass = length * np.where(
            height > 0, (1 - _ABRUPT_SHARE) / max(len(widths), 1), _ABRUPT_SHARE
        )
        apart = np.abs(midpoint[:, None] - others[:, 0]) - _MARGIN * (width[:, None] + others[:, 1])
        mass *= (apart > LEAST_ROWS_IN_REGIME - 1).all(axis=1)
        if near is not None:
            distance = np.maximum(np.abs(midpoint - near[0]) - length / 2, 0) / near[1]
            mass *= np.exp(-((3 * distance) ** 2) / 2) * (np.abs(midpoint - near[0]) <= near[1])
        kept = mass > 0
        kept_mass = np.log(mass[kept] / mass.sum())
        return cls(midpoint[kept], width[kept], length[kept], height[kept], kept_mass)

    def __len__(self) -> int:
        return len(self.mass)

    def _table(self) -> Floats:
        return np.array([getattr(self, field.name) for field in fields(self)])

    def take(self, which: Any) -> "Cells":
        return Cells(*self._table()[:, which])

    def joined(self, other: "Cells") -> "Cells":
        return Cells(*np.hstack([self._table(), other._table()]))

    def _rows_inside(self, times: Floats) -> tuple[Ints, Ints]:
        half = self.length / 2 - 1e-6
        return np.searchsorted(times, self.midpoint - half), np.searchsorted(
            times, self.midpoint + half
        )

    def divisible(self, times: Floats) -> Any:
        """Between two rows, all jumps are the same."""
        first, end = self._rows_inside(times)
        return (self.height > 0) | (end > first)

    def split(self, times: Floats) -> "Cells":
        """Each gradual one in four, and each jump in two at a row."""
        gradual, jumps = self.take(self.height > 0), self.take(self.height == 0)
        parts = [
            [
                gradual.midpoint + along * gradual.length,
                gradual.width * np.exp(up * gradual.height),
                gradual.length / 2,
                gradual.height / 2,
                gradual.mass - np.log(4),
            ]
            for along in (-0.25, 0.25)
            for up in (-0.25, 0.25)
        ]
        first, end = jumps._rows_inside(times)
        cut = times[(first + end - 1) // 2]
        for side in (-0.5, 0.5):
            edge = jumps.midpoint + side * jumps.length
            length = np.abs(edge - cut)
            mass = jumps.mass + np.log(length / jumps.length)
            parts.append([(edge + cut) / 2, jumps.width, length, jumps.height, mass])
        return Cells(*np.hstack(parts))


def _row(edges: Floats, width: float, height: float) -> Floats:
    lengths = np.diff(edges)
    return np.array([edges[:-1] + lengths / 2, width + 0 * lengths, lengths, height + 0 * lengths])
