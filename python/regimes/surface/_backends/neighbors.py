"""Finds the few rows that tell the most about a point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core
from regimes.surface._prior.process import Process

Rows = NDArray[np.int32]

_TARGETS_AT_ONCE = 20_000
_CANDIDATES_PER_NEIGHBOR = 3
_ANISOTROPY = 25.0


@dataclass(frozen=True)
class Conditionals:
    """Each target as a weighted sum of its ``neighbors`` (-1: none), and the variance left."""

    neighbors: Rows
    weights: Floats
    variances: Floats

    def apply(self, values: Floats) -> Floats:
        """The weighted sums of ``values``, a row for each observed row."""
        rows, size = self.neighbors.shape
        pattern = (
            self.weights.ravel(),
            np.maximum(self.neighbors, 0).ravel(),
            size * np.arange(rows + 1),
        )
        return csr_array(pattern, shape=(rows, len(values))) @ values


def _metrics(process: Process, time: int, size: int) -> list[tuple[Floats, int]]:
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
    stretch = np.where(np.arange(len(lengths)) == time, _ANISOTROPY, 1)
    return [
        (lengths, count - size),
        (lengths * stretch, 3 * size // 2),
        (lengths / stretch, size // 2 + 1),
    ]


def _nearest(tree: KDTree, targets: Floats, count: int, threads: int) -> Ints:
    count = min(count, tree.n)
    found = tree.query(targets, count, workers=threads if len(targets) > 500 else 1)[1]
    return np.asarray(found).reshape(len(targets), count)


def given_candidates(
    process: Process,
    points: Floats,
    scales: Floats,
    candidates: Ints | Rows,
    size: int,
    threads: int,
) -> Conditionals:
    return Conditionals(
        *core.condition(
            process.state.kernels,
            process.points,
            process.scales,
            process.noise,
            points,
            scales,
            candidates.astype(np.int32),
            size,
            threads,
        )
    )


def _joined(parts: list[Conditionals]) -> Conditionals:
    return Conditionals(
        *map(
            np.concatenate,
            zip(*((p.neighbors, p.weights, p.variances) for p in parts), strict=True),
        )
    )


def given_earlier_rows(
    process: Process, rows: Ints, time: int, size: int, threads: int
) -> Conditionals:
    """Each of the ascending ``rows``, noise included, given ``size`` rows before it."""
    metrics, points = _metrics(process, time, size), process.points
    parts = []
    for first in range(0, len(rows), _TARGETS_AT_ONCE):
        batch = rows[first : first + _TARGETS_AT_ONCE]
        candidates = np.hstack(
            [_earlier(points / lengths, batch, count, threads) for lengths, count in metrics]
        )
        parts.append(
            given_candidates(
                process, points[batch], process.scales[batch], candidates, size, threads
            )
        )
    found = _joined(parts)
    return Conditionals(found.neighbors, found.weights, found.variances + process.noise[rows])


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
    process: Process, points: Floats, scales: Floats, time: int, size: int, threads: int
) -> Conditionals:
    """``sum_j scales[:, j] f_j`` at new points, given ``size`` rows each."""
    metrics = _metrics(process, time, size)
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
            given_candidates(process, points[batch], scales[batch], candidates, size, threads)
        )
    return _joined(parts)
