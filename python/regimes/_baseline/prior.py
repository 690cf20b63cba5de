"""The prior on the baseline's variances, and how it is sampled.

The figures were set on the M3 competition's series, and on nothing else.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from regimes._data.checks import Floats, Ints

TRANSFORMS = (None, "sqrt", "log")  # in the core's order
# A trend in the logarithm is seldom kept up for as long as it is extrapolated.
_TRANSFORM_ODDS = (1.0, 4.0, 0.4)
_NEVER = -np.inf

# For each parameter's logarithm (a coefficient's logit): the mean, what a unit of pace adds to it,
# the sd, and the normal deviate below which the part is left out.
PARAMETERS = {
    "noise_variance": (0.0, 0.0, 2.0, _NEVER),
    "level_variance": (-2.2, -0.5, 2.0, _NEVER),
    "slope_variance": (-0.6, -2.1, 2.6, _NEVER),
    "damping": (1.4, -0.1, 0.9, _NEVER),
    "fading_share": (-3.0, 1.3, 2.5, _NEVER),
    "drift_variance": (-0.8, -1.4, 2.0, _NEVER),
    "ar_variance": (-1.0, 0.0, 2.0, 0.0),
    "ar_coefficient": (0.9, 0.3, 1.2, _NEVER),
    "input_variance": (1.0, 0.0, 3.0, _NEVER),
}
SEASON_PARAMETERS = {
    "season_variance": (-0.3, 0.0, 2.4, -0.84),
    "season_walk": (-3.4, 0.0, 1.5, _NEVER),
    "roll_off": (0.25, 0.0, 0.7, _NEVER),
}
# Small rounds climb to the narrow peak of a long series. More draws gain little on M3.
_ROUNDS = (48, *[24] * 7)
# Where the calendar does not say, a series is taken to span so many "years".
_USUAL_SPANS = 10
_LEAST_SPANS = 4
_SLOWEST = 24  # M3 stops at months, so the prior is not carried far past them
# Errors 100 rows back count about a third toward the scale, so that intervals follow a series whose
# noise changes. Steady noise loses 0.5% in width by it.
FORGETTING = 0.01


@dataclass(frozen=True)
class Sampling:
    """What cpp/baseline/posterior.hpp describes."""

    prior: Floats
    points: Floats
    rounds: Ints
    transform_odds: Floats
    # Below 1, since no draw is the truth: the weights would settle sooner than forecasts improve.
    power: float = 0.35
    elite: int = 6
    inertia: float = 0.7
    components: int = 32
    # A normal series has such a value once in 25 million rows.
    wild: float = 5.5
    # Real jumps of 10 sd are common in trade and finance; a slipped decimal is larger still.
    wild_at_end: float = 20.0

    @classmethod
    def of(cls, seasons: int, transforms: tuple[str | None, ...]) -> "Sampling":
        prior = np.array([*PARAMETERS.values(), *list(SEASON_PARAMETERS.values()) * seasons])
        odds = np.where([name in transforms for name in TRANSFORMS], _TRANSFORM_ODDS, 0.0)
        return cls(prior, _points(_ROUNDS, len(prior)), np.array(_ROUNDS), odds)


@cache
def _points(rounds: tuple[int, ...], dimensions: int) -> Floats:
    """Sobol points, each round's moved to the middles of equally likely strata of a normal."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    sobol = Sobol(dimensions, scramble=False).random_base2(sum(rounds).bit_length() + 1)
    parts = np.split(sobol[-sum(rounds) :], np.cumsum(rounds)[:-1])
    return np.vstack([ndtri((part.argsort(0).argsort(0) + 0.5) / len(part)) for part in parts])


def paces(lengths: Ints, rows_a_year: float | None) -> Floats:
    """The logarithm of the rows over which a trend unfolds: a year's, in a series of many years."""
    rows = lengths / _USUAL_SPANS
    if rows_a_year is not None:
        rows = np.minimum(rows_a_year, lengths / _LEAST_SPANS)
    return np.log(np.clip(rows, 1, _SLOWEST))
