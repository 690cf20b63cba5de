"""Rows to fit and rows to score, drawn from all of the data."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes.dynamics._parameters import System
from regimes.dynamics._rows import Rows

_FOLDS = 4
# Each fold then holds out two sequences. With fewer, it holds out later rows.
_LEAST_SEQUENCES = 8
_FIRST_ORIGIN = 0.6
# The choice is made on as many rows as this many multiply-adds an iteration allow, and within that
# with fewer folds as the values grow.
_MOST_WORK = 3e7
_MOST_ROWS, _LEAST_ROWS = 4000, 600
_VALUES_FOR_ALL_FOLDS = 8000
# Past so many sds, the density falls as this power of the error: a t with four degrees of freedom.
_FAR, _TAIL = 4, 5


@dataclass(frozen=True)
class Fold:
    """Forward in time, ``testing`` begins with the training rows, which are not scored."""

    training: Rows
    testing: Rows
    forward: bool

    @property
    def scored(self) -> int:
        return self.testing.observed - self.forward * self.training.observed

    @property
    def baseline(self) -> float:
        """The score of independent standard normals."""
        squares = np.nansum(self.testing.values**2) - self.forward * np.nansum(
            self.training.values**2
        )
        return float(-squares - self.scored * math.log(2 * math.pi)) / 2

    def score(self, system: System) -> float:
        """The mean of two log-likelihoods: of whole rows, and of each value given earlier rows.

        In a wide table the first alone is all about what channels share within a row, and blind to
        forecasts. Far values get a t's tail, since under a normal's one would outweigh all others.
        """
        try:
            return _score(system, self.testing) - (self.forward and _score(system, self.training))
        except InputError:  # the filter overflowed
            return -math.inf


def _score(system: System, rows: Rows) -> float:
    means, variances = core.predict_observations(system, rows.panel, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = (rows.values - means) ** 2 / variances
    far = squares > _FAR**2
    near = replace(rows, values=np.where(far, np.nan, rows.values)) if far.any() else rows
    squares[far] = _FAR**2 + _TAIL * np.log(squares[far] / _FAR**2)
    each = -(np.log(2 * np.pi * variances) + squares) / 2
    joint = core.log_likelihood(system, near.panel, 1) + each[far].sum()
    return float(joint + np.nansum(each)) / 2


def make_folds(data: Rows, states: int, rng: np.random.Generator) -> list[Fold]:
    size = states + data.values.shape[1]
    data = data.spread(int(np.clip(_MOST_WORK / (states * size), _LEAST_ROWS, _MOST_ROWS)))
    count = _FOLDS if data.observed <= _VALUES_FOR_ALL_FOLDS else 2
    order = rng.permutation(np.flatnonzero(data.lengths))
    if len(order) >= _LEAST_SEQUENCES:
        groups = np.arange(len(order)) % _FOLDS
        folds = [
            Fold(data.take(order[groups != k]), data.take(order[groups == k]), False)
            for k in range(count)
        ]
    else:
        cuts = [
            np.ceil(data.lengths * share).astype(np.int64)
            for share in np.linspace(_FIRST_ORIGIN, 1, count + 1)
        ]
        folds = [Fold(data.heads(cut), data.heads(end), True) for cut, end in pairwise(cuts)]
    return [
        fold
        for fold in folds
        if fold.scored > 0 and fold.training.transitions > 1 and fold.training.observed
    ]
