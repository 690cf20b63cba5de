"""Values too far out to be measurements, which would drag every channel with them."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats
from regimes.dynamics._rows import Rows

# A channel's range leaves out this share of its values at each end, and at least one.
_TAIL = 0.01
# In ranges: seven standard deviations of a normal channel.
_FARTHEST = 1.5
_FARTHER_AT_END = 3
_LEAST_VALUES = 20


@dataclass(frozen=True)
class Fences:
    """A value is wild if it lies a channel's ``width`` beyond its neighbours and its ``centre``.

    So a trend or a shift in level is not, however far it goes. Nor is one that comes with or just
    after an input outside ``usual_inputs``, which has a row of least and one of greatest values.
    """

    centre: Floats
    width: Floats
    usual_inputs: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Fences":
        low, centre, high = _range(rows.values)
        judged = (np.count_nonzero(~np.isnan(rows.values), axis=0) >= _LEAST_VALUES) & (high > low)
        width = np.where(judged, _FARTHEST * (high - low), np.inf)
        return cls(centre, width, _range(rows.inputs)[::2])

    @classmethod
    def none(cls, channels: int, inputs: int) -> "Fences":
        return cls(np.zeros(channels), np.full(channels, np.inf), np.zeros((2, inputs)))

    def cleaned(self, rows: Rows, *, forecasting: bool = False) -> Rows:
        """With wild values missing.

        A forecast rests on the latest value, which no later one can bear out. So with
        ``forecasting`` only earlier rows judge a value, and it must be further out.
        """
        width = self.width * (_FARTHER_AT_END if forecasting else 1)
        wild = np.abs(rows.values - self.centre) > width
        if not wild.any():
            return rows
        for direction in (-1,) if forecasting else (-1, 1):
            wild &= ~(np.abs(rows.values - rows.neighbours(direction)) <= width)
        low, high = self.usual_inputs
        unusual = ((rows.inputs < low) | (rows.inputs > high)).any(axis=1)
        wild[unusual | np.append(False, unusual[:-1])] = False
        return replace(rows, values=np.where(wild, np.nan, rows.values))


def _range(values: Floats) -> Floats:
    """Each column's low end, median and high end."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    tail = np.minimum(np.ceil(_TAIL * counts).astype(int), counts // 2)
    places = np.stack([tail, counts // 2, counts - 1 - tail])
    return np.take_along_axis(np.sort(values, axis=0), places, 0)
