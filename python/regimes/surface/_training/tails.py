"""Recognizes data far from normal, such as epidemics: rare spikes over a floor near zero."""

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes.surface._backends.vecchia import VecchiaApproximation
from regimes.surface._prior.parameters import State
from regimes.surface._training.search import Search

_HEAVY, _MILD = 6.0, 4.0  # kurtoses; the normal's is 3
_FORGIVEN = 3  # so many outliers are not a tail
_LEAST_SHARE = 0.1
_NEIGHBORS = 16


def _innovations(state: State, search: Search) -> Floats:
    """The standardized error of each of the search's rows, predicted from rows before it."""
    threads = search.workers.threads
    vecchia = VecchiaApproximation.of(state, search.data, search.rows, _NEIGHBORS, threads)
    return vecchia.innovations(state, threads)


def _kurtosis(values: Floats, forgiven: int = 0) -> float:
    squares = np.sort(values**2)[: max(len(values) - forgiven, 1)]
    return float(np.mean(squares**2) / (np.mean(squares) ** 2 + 1e-300))


def _leaders(state: State, search: Search) -> Ints:
    data, rows = search.data, search.rows
    return state.shares(data.points[rows], data.features[rows]).argmax(axis=1)


def has_heavy_tails(state: State, search: Search) -> bool:
    """Whether y has them, and they outlast the change that ``state`` fits."""
    return (
        _kurtosis(search.data.y, _FORGIVEN) > _HEAVY
        and _kurtosis(_innovations(state, search), _FORGIVEN) > _HEAVY
    )


def is_misled(state: State, search: Search) -> bool:
    """Whether milder tails have left a small weight doing the fitting.

    The signs are that one regime leads everywhere, or that a mean lies far beyond all the data.
    """
    low, high = search.data.y.min(), search.data.y.max()
    astray = np.abs(state.loadings @ state.means - (low + high) / 2).max() > high - low
    suspect = bool(astray or np.ptp(_leaders(state, search)) == 0)
    return suspect and _kurtosis(_innovations(state, search), _FORGIVEN) > _MILD


def credibility(null: State, alternative: State, search: Search) -> float:
    """The share of the alternative's gain in likelihood to believe.

    Chance gains grow with the errors' kurtosis less one. A real step gives the null heavy tails
    too, so its errors are the measure only if the new regime may be no more than its outliers.
    """
    leaders = _leaders(alternative, search)
    outside = np.count_nonzero(leaders != np.bincount(leaders).argmax())
    judged = alternative if outside >= max(_LEAST_SHARE * len(leaders), 2 * _FORGIVEN) else null
    return (_HEAVY - 1) / (max(_kurtosis(_innovations(judged, search)), _HEAVY) - 1)
