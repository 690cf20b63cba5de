"""Where a Gaussian process's surface passes from one regime to another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from regimes._data.checks import Floats
from regimes.surface._prior.parameters import State
from regimes.surface._results.fit import QUARTILE

_TIMES = np.linspace(-1, 1, 401)
_BISECTIONS = 36
_STEP = 1e-5

Logits = Callable[[State, Floats, Floats], Floats]  # each regime's w, at sites and times


def _crossing(odds: Callable[[Floats], Floats], level: float, low: Floats, high: Floats) -> Floats:
    """Where the log odds, below ``level`` at ``low`` and above at ``high``, pass it."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = odds(middle) > level
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def crossings(
    logits_at: Logits, fitted: State, covariance_root: Floats, sites: Floats, z: float
) -> dict[str, Any]:
    """The transitions of some sites, in scaled time."""
    logits = logits_at(fitted, np.repeat(sites, len(_TIMES), axis=0), np.tile(_TIMES, len(sites)))
    logits = logits.reshape(len(sites), len(_TIMES), -1)
    leader = np.argmax(logits, axis=2)
    site, step = np.nonzero(leader[:, 1:] != leader[:, :-1])
    source, target, each = leader[site, step], leader[site, step + 1], np.arange(len(site))

    def odds(times: Floats, state: State = fitted) -> Floats:
        values = logits_at(state, sites[site], times)
        return values[each, target] - values[each, source]

    midpoint = _crossing(odds, 0, _TIMES[step], _TIMES[step + 1])
    # A start or end counts only if the odds reach it before they turn back past even.
    course, ticks = logits[site, :, target] - logits[site, :, source], np.arange(len(_TIMES))
    before = np.where(
        (ticks <= step[:, None]) & ((course <= -QUARTILE) | (course > 0)), ticks, 0
    ).max(axis=1)
    after = np.where(
        (ticks > step[:, None]) & ((course >= QUARTILE) | (course < 0)), ticks, ticks[-1]
    ).min(axis=1)
    start = _crossing(odds, -QUARTILE, _TIMES[before], midpoint)
    end = _crossing(odds, QUARTILE, midpoint, _TIMES[after])

    # The delta method: a change in the odds moves the midpoint by that over their slope in time.
    at_midpoint, vector = odds(midpoint), fitted.vector()
    changes = [
        odds(midpoint, fitted.with_vector(vector + _STEP * d)) - at_midpoint
        for d in covariance_root.T
    ]
    slope = np.maximum(odds(midpoint + _STEP) - at_midpoint, 1e-12)
    error = np.linalg.norm(changes, axis=0) / slope
    return {
        "site": site,
        "from_regime": source,
        "to_regime": target,
        "midpoint": midpoint,
        "start": np.where(course[each, before] <= -QUARTILE, start, np.nan),
        "end": np.where(course[each, after] >= QUARTILE, end, np.nan),
        "lower": midpoint - z * error,
        "upper": midpoint + z * error,
    }
