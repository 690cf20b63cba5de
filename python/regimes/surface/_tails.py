"""Recognizes data far from normal, such as epidemics: rare spikes over a floor near zero."""

import numpy as np

from regimes._checks import Floats, Ints
from regimes.surface._neighbors import given_earlier_rows
from regimes.surface._process import Data, Process
from regimes.surface._state import State

_HEAVY, _MILD = 6.0, 4.0  # kurtoses; the normal's is 3
_FORGIVEN = 3  # so many outliers are not a tail
_LEAST_SHARE = 0.1
_NEIGHBORS = 16


def _innovations(state: State, data: Data, rows: Ints, threads: int) -> Floats:
    """The standardized error of each of ``rows``, predicted from rows before it."""
    process = Process(state, data)
    found = given_earlier_rows(process, rows, data.time, _NEIGHBORS, threads)
    return (process.residuals[rows] - found.apply(process.residuals)) / np.sqrt(found.variances)


def _kurtosis(values: Floats, forgiven: int = 0) -> float:
    squares = np.sort(values**2)[: max(len(values) - forgiven, 1)]
    return float(np.mean(squares**2) / (np.mean(squares) ** 2 + 1e-300))


def has_heavy_tails(state: State, data: Data, rows: Ints, threads: int) -> bool:
    """Whether heavy tails outlast the change that ``state`` fits.

    Milder ones count if they have already misled it: one regime leads everywhere, or a mean lies
    far beyond all the data, so that a small weight is doing the fitting.
    """
    low, high = data.y.min(), data.y.max()
    leaders = state.shares(data.points[rows], data.features[rows]).argmax(axis=1)
    misled = (
        np.abs(state.loadings @ state.means - (low + high) / 2).max() > high - low
        or np.ptp(leaders) == 0
    )
    limit = _MILD if misled else _HEAVY
    return (
        _kurtosis(data.y, _FORGIVEN) > limit
        and _kurtosis(_innovations(state, data, rows, threads), _FORGIVEN) > limit
    )


def credibility(null: State, alternative: State, data: Data, rows: Ints, threads: int) -> float:
    """The share of the alternative's gain in likelihood to believe.

    Chance gains grow with the errors' kurtosis less one. A real step gives the null heavy tails
    too, so its errors are the measure only if the new regime may be no more than its outliers.
    """
    leaders = alternative.shares(data.points[rows], data.features[rows]).argmax(axis=1)
    outside = np.count_nonzero(leaders != np.bincount(leaders).argmax())
    judged = alternative if outside >= max(_LEAST_SHARE * len(rows), 2 * _FORGIVEN) else null
    return (_HEAVY - 1) / (max(_kurtosis(_innovations(judged, data, rows, threads)), _HEAVY) - 1)
