"""The prior on a site's baseline, as rows of variances for cpp/surface/trend_filter.hpp."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr, ndtri

from regimes._baseline import Design
from regimes._data.checks import Floats, Ints

# For each part: the chance that it is there, and the mean and sd of its logarithm. Variances are
# relative to the white noise's. Any part may be absent, since a series with no trend would else
# pay for one in every interval. The sds are wide, to span all from barely visible to dominant.
_PARTS = {
    "walk": (0.3, -1.5, 3.0),  # a step
    "rise": (0.5, 3.0, 3.0),  # of a straight trend over the whole series
    "bend": (0.2, 3.0, 4.0),  # what a walking slope adds to that
    "ar": (0.3, 0.0, 2.0),
    "ar_time": (1.0, 1.0, 1.0),  # in steps
}
_SEASON_PARTS = {
    "size": (0.8, 1.0, 3.0),
    "walk": (0.5, -4.5, 1.5),  # a cycle, as a share of the size
    "roll_off": (1.0, 0.25, 0.7),  # harmonic k's variance falls as k to this power
}
_MOST_HARMONICS = 10  # of a season; a row costs the square of their total
# Over the variance of all else in a row: a flat prior, to four digits.
_DIFFUSE = 1e4

NOISE, FIRST_LEVEL, LEVEL_WALK, FIRST_SLOPE, SLOPE_WALK, AR_VARIANCE, AR_TIME, FIRSTS = range(8)


@dataclass(frozen=True)
class Seasons:
    """``periods`` are in steps."""

    periods: tuple[float, ...]

    @cached_property
    def _harmonics(self) -> Ints:
        harmonics = Design.of(self.periods).harmonics
        return harmonics[harmonics[:, 1] <= _MOST_HARMONICS]

    @property
    def frequencies(self) -> Floats:
        season, order = self._harmonics.T
        return order / np.array(self.periods)[season]

    def waves(self, times: Floats) -> Floats:
        """A cosine and a sine for each harmonic, of times in steps."""
        frequencies = self.frequencies
        angles = 2 * np.pi * (times[:, None] * frequencies % 1)
        # At two steps a cycle, rows never show the sine.
        sines = np.sin(angles) * (frequencies < 0.5)
        return np.stack([np.cos(angles), sines], axis=2).reshape(len(times), 2 * len(frequencies))

    @property
    def dimensions(self) -> int:
        return len(_PARTS) + len(_SEASON_PARTS) * len(self.periods)

    def variances(self, deviates: Floats, span: float, trend: bool | None, inputs: int) -> Floats:
        """A row for each row of standard normal ``deviates``, for the waves and further inputs."""
        prior = [*_PARTS.values(), *list(_SEASON_PARTS.values()) * len(self.periods)]
        chance, mean, sd = np.array(prior).T
        if trend is not None:
            chance[1:3] = (1, chance[2]) if trend else (1e-300, 1e-300)
        within = 1 - ndtr(-deviates) / chance
        parts = np.exp(mean + sd * ndtri(np.clip(within, 1e-16, 1 - 1e-16))) * (within > 0)
        walk, rise, bend, ar, ar_time = parts[:, : len(_PARTS)].T
        unit = 1 + walk + ar
        of_seasons = parts[:, len(_PARTS) :].reshape(len(parts), -1, len(_SEASON_PARTS))
        season, order = self._harmonics.T
        size, drift, roll_off = np.moveaxis(of_seasons[:, season], 2, 0)
        shares = np.exp(-roll_off * np.log(order))
        firsts = unit[:, None] * size * shares / (shares @ (season[:, None] == season))
        walks = firsts * drift / np.array(self.periods)[season]
        flat = _DIFFUSE * (unit + firsts.sum(axis=1))
        # A trend has to stand out from the walk over the whole span.
        slope = (unit + walk * span / 10) / span**2
        moving = [
            np.ones_like(unit),
            flat,
            walk,
            rise * slope,
            3 * bend * slope / span,
            ar,
            ar_time,
        ]
        return np.column_stack(
            [
                *moving,
                np.repeat(firsts, 2, axis=1),
                np.tile(100 * unit[:, None], inputs),
                np.repeat(walks, 2, axis=1),
                np.zeros((len(unit), inputs)),
            ]
        )


def step_variance(variances: Floats) -> Floats:
    """Of what one step adds by chance, against which a shift is measured."""
    return variances[..., [NOISE, LEVEL_WALK, AR_VARIANCE]].sum(axis=-1)


def progress(times: Floats, midpoints: Floats, widths: Floats) -> Floats:
    """How far each change has gone at each time, shape (times, changes)."""
    return expit((times[:, None] - midpoints) / widths)
