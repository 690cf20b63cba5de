"""Guards against data far from normal, such as epidemics: rare spikes over a floor near zero.

A normal likelihood of such data gains more from following the size of the spikes than from finding
the change, and a flexible surface turns into a model of that size.
"""

import numpy as np

from regimes._checks import Floats, Ints
from regimes.surface._neighbors import given_earlier_rows
from regimes.surface._process import Data, Process
from regimes.surface._state import State

# With heavy tails, differences under a tenth of y's standard deviation count as noise.
HEAVY_TAILED_NOISE = 0.1**2

_HEAVY = 6.0  # a kurtosis: twice the normal's
_FORGIVEN = 3  # so many outliers are not a tail
_NEIGHBORS = 16


def innovations(state: State, data: Data, rows: Ints, threads: int) -> Floats:
    """The standardized error of each of ``rows``, predicted from rows before it."""
    process = Process(state, data)
    found = given_earlier_rows(process, rows, data.time, _NEIGHBORS, threads)
    return (process.residuals[rows] - found.apply(process.residuals)) / np.sqrt(found.variances)


def _kurtosis(values: Floats, forgiven: int = 0) -> float:
    squares = np.sort(values**2)[: max(len(values) - forgiven, 1)]
    return float(np.mean(squares**2) / (np.mean(squares) ** 2 + 1e-300))


def is_heavy_tailed(values: Floats) -> bool:
    return _kurtosis(values, _FORGIVEN) > _HEAVY


def credibility(errors: Floats) -> float:
    """The share of a gain in likelihood to believe. Chance gains grow with kurtosis - 1."""
    return (_HEAVY - 1) / (max(_kurtosis(errors), _HEAVY) - 1)
