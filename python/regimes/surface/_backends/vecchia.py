"""Vecchia's approximation: finds the few rows that tell the most about each point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data, Process

Rows = NDArray[np.int32]

_TARGETS_AT_ONCE = 20_000
_CANDIDATES_PER_NEIGHBOR = 3
_ANISOTROPY = 25.0
# On a grid many rows are equally near. Left to rounding, the choice among them would make a fit
# depend on the processor and on the inputs' units. This is above rounding and below any spacing.
_JITTER = 1e-10


class Conditionals(NamedTuple):
    """Each target as a weighted sum of its ``neighbors`` (-1: none), and the variance left."""

    neighbors: Rows
    weights: Floats
    variances: Floats


@dataclass(frozen=True)
class VecchiaApproximation:
    """The back end for some rows' terms; ``data`` has only those rows and their neighbours."""

    data: Data
    backend: "core.VecchiaBackend"

    @classmethod
    def of(
        cls, state: State, data: Data, rows: Ints, size: int, threads: int
    ) -> "VecchiaApproximation":
        """Neighbours are chosen under ``state``. The ascending ``rows`` stand for all rows."""
        sets = np.column_stack(
            [_earlier_neighbors(Process(state, data), rows, size, threads), rows]
        )
        kept = np.arange(len(data.y)) if len(rows) == len(data.y) else np.unique(sets[sets >= 0])
        renumbered = np.full(len(data.y) + 1, -1, dtype=np.int32)
        renumbered[kept] = np.arange(len(kept))
        part = data.take(kept)
        return cls(
            part, core.VecchiaBackend(part.points, renumbered[sets], len(data.y) / len(rows))
        )

    def innovations(self, state: State, threads: int) -> Floats:
        """The standardized error of each of those rows, predicted from its neighbours."""
        return self.backend.innovations(Process(state, self.data).mixture, threads)


def _metrics(process: Process, size: int) -> list[tuple[Floats, int]]:
    """Lengths by which to scale the inputs, each with how many candidates it should supply.

    Nearness in correlation lengths misses the same site long ago, which a season makes telling.
    """
    log_lengths = np.log(
        [[part.correlation_length() for part in kernel] for kernel in process.state.kernels]
    )
    importance = np.mean(process.scales**2 / process.variances[:, None], axis=0) + 1e-12
    lengths = np.exp(importance @ log_lengths / importance.sum())
    count = _CANDIDATES_PER_NEIGHBOR * size
    if len(lengths) == 1:
        return [(lengths, count + size)]
    stretch = np.where(np.arange(len(lengths)) == process.data.time, _ANISOTROPY, 1)
    return [
        (lengths, count - size),
        (lengths * stretch, 3 * size // 2),
        (lengths / stretch, size // 2 + 1),
    ]


def _nearest(tree: KDTree, targets: Floats, count: int, threads: int) -> Ints:
    count = min(count, tree.n)
    found = tree.query(targets, count, workers=threads if len(targets) > 500 else 1)[1]
    return np.asarray(found).reshape(len(targets), count)


def _given_candidates(
    process: Process, points: Floats, scales: Floats, candidates: Ints, size: int, threads: int
) -> Conditionals:
    return Conditionals(
        *core.condition(
            process.mixture,
            process.points,
            points,
            scales,
            candidates.astype(np.int32),
            size,
            threads,
        )
    )


def _earlier_neighbors(process: Process, rows: Ints, size: int, threads: int) -> Rows:
    """For each of the ascending ``rows``, the ``size`` before it that tell the most."""
    metrics = _metrics(process, size)
    points = process.points + np.random.default_rng(0).uniform(0, _JITTER, process.points.shape)
    parts = []
    for first in range(0, len(rows), _TARGETS_AT_ONCE):
        batch = rows[first : first + _TARGETS_AT_ONCE]
        candidates = np.hstack(
            [_earlier(points / lengths, batch, count, threads) for lengths, count in metrics]
        )
        parts.append(
            _given_candidates(
                process, points[batch], process.scales[batch], candidates, size, threads
            )
        )
    return np.concatenate([part.neighbors for part in parts])


def _earlier(points: Floats, rows: Ints, count: int, threads: int) -> Ints:
    """About ``count`` near earlier rows: a tree on a prefix serves the rows in its last third."""
    wanted = count * 5 // 4
    found = np.full((len(rows), wanted), -1)
    end = len(rows)
    while end > 0:
        prefix = rows[end - 1] + 1
        first = 0 if prefix <= wanted else int(np.searchsorted(rows, 2 * prefix // 3))
        nearest = _nearest(
            KDTree(points[:prefix], balanced_tree=False, compact_nodes=False),
            points[rows[first:end]],
            wanted,
            threads,
        )
        found[first:end, : nearest.shape[1]] = np.where(
            nearest < rows[first:end, None], nearest, -1
        )
        end = first
    return found


def given_all_rows(
    process: Process, points: Floats, scales: Floats, size: int, threads: int
) -> Conditionals:
    """``sum_j scales[:, j] f_j`` at new points, given ``size`` rows each."""
    metrics = _metrics(process, size)
    everyone = np.arange(len(process.points))
    searches = [(everyone, *metric) for metric in metrics]
    # A regime is seen only where it has weight, which may be far from the point.
    for own in process.loads.T:
        if 0 < np.count_nonzero(own > 0.3) < len(own):
            searches.append((everyone[own > 0.3], metrics[0][0], size))
    trees = [
        (rows, KDTree(process.points[rows] / lengths), lengths, count)
        for rows, lengths, count in searches
    ]
    parts = []
    for first in range(0, len(points), _TARGETS_AT_ONCE):
        batch = slice(first, first + _TARGETS_AT_ONCE)
        candidates = np.hstack(
            [
                rows[_nearest(tree, points[batch] / lengths, count, threads)]
                for rows, tree, lengths, count in trees
            ]
        )
        parts.append(
            _given_candidates(process, points[batch], scales[batch], candidates, size, threads)
        )
    return Conditionals(*map(np.concatenate, zip(*parts, strict=True)))
