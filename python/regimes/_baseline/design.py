"""The harmonics that stand for each season."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats, Ints

# A row costs the square of their total. 26 give any shape to a year of weeks or a day of half
# hours. A third season is a year of hours, which is smooth beside the day and the week.
_MOST_HARMONICS = (26, 26, 6)


@dataclass(frozen=True)
class Design:
    """``periods`` are in rows, shortest first. ``harmonics`` has a row of [season, order] each."""

    periods: Floats
    harmonics: Ints

    @classmethod
    def of(cls, periods: Sequence[float]) -> "Design":
        ordered = sorted(periods)
        harmonics: list[tuple[int, int]] = []
        taken: set[float] = set()
        for season, period in enumerate(ordered):
            most = _MOST_HARMONICS[min(season, len(_MOST_HARMONICS) - 1)]
            orders = range(1, int(min(period / 2, most + len(taken))) + 1)
            # A week's seventh harmonic is the day's first.
            own = [k for k in orders if round(k / period, 12) not in taken][:most]
            taken |= {round(k / period, 12) for k in own}
            harmonics += [(season, k) for k in own]
        return cls(np.array(ordered, dtype=float), np.array(harmonics, np.int64).reshape(-1, 2))

    @property
    def frequencies(self) -> Floats:
        return self.harmonics[:, 1] / self.periods[self.harmonics[:, 0]]

    @property
    def states(self) -> int:
        return 4 + 2 * len(self.harmonics)
