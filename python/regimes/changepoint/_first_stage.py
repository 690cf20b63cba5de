"""The paper's first stage: boundaries where the group fused lasso jumps."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core
from regimes.changepoint._data import RegressionData
from regimes.changepoint._fused_lasso import MAX_ITERATIONS, weights_at

FUSIONS = np.geomspace(1, 0.01, 16)  # below 0.01 the jumps follow the noise
_ENOUGH_TIMES = 100_000  # to place the search's starts; more cost time and change nothing


@dataclass(frozen=True)
class Jumps:
    time_indices: Ints
    values: Floats  # a row for each segment
    converged: bool = True

    @property
    def sizes(self) -> Floats:
        return np.linalg.norm(np.diff(self.values, axis=0), axis=1)


@dataclass(frozen=True)
class FirstStage:
    """The fused lasso on rows scaled by their weights, with counts linearized at the mean rate."""

    design: Floats
    response: Floats
    starts: Ints
    position_weights: bool
    adaptive: bool
    threads: int

    @classmethod
    def of(
        cls, data: RegressionData, *, position_weights: bool, adaptive: bool, threads: int
    ) -> "FirstStage":
        response, weights = data.response, data.weights
        if data.family != "gaussian":
            exposure = data.trials if data.family == "binomial" else np.exp(data.offsets)
            mean = exposure * max(response.sum(), 0.5) / exposure.sum()
            response, weights = response / mean - 1, weights * mean
        root = np.sqrt(weights)
        design = data.design if (root == 1).all() else data.design * root[:, None]
        return cls(design, response * root, data.starts, position_weights, adaptive, threads)

    def jumps(self, fusion: float, tolerance: float = 1e-8) -> Jumps:
        """At ``fusion`` times the smallest penalty that gives none."""
        inner = self.starts[1:-1]
        penalty_weights = (
            weights_at(inner, len(self.response)) if self.position_weights else np.ones(len(inner))
        )
        first = self._solve(self.starts, penalty_weights, fusion, tolerance)
        if not self.adaptive or first.time_indices.size == 0:
            return first
        # Weights of one over each jump's size are infinite elsewhere, so only the jumps remain.
        edges = np.concatenate([[0], first.time_indices, [len(self.starts) - 1]])
        second = self._solve(self.starts[edges], 1 / first.sizes, fusion, tolerance)
        return Jumps(
            edges[second.time_indices], second.values, first.converged and second.converged
        )

    def rough_jumps(self, fusion: float, tolerance: float) -> Jumps:
        """Of a very long series, from evenly spaced times. The search moves them anyway."""
        times = len(self.starts) - 1
        stride = times // _ENOUGH_TIMES
        if stride < 2:
            return self.jumps(fusion, tolerance)
        sizes = np.diff(self.starts)
        kept = np.repeat(np.arange(times) % stride == 0, sizes)
        starts = np.append(0, np.cumsum(sizes[::stride]))
        jumps = replace(
            self, design=self.design[kept], response=self.response[kept], starts=starts
        ).jumps(fusion, tolerance)
        return replace(jumps, time_indices=stride * jumps.time_indices)

    def _solve(
        self, starts: Ints, penalty_weights: Floats, fusion: float, tolerance: float
    ) -> Jumps:
        largest = core.largest_useful_penalty(self.design, self.response, starts, penalty_weights)
        penalties = (fusion * largest if largest > 0 else 1) * penalty_weights
        time_indices, values, _, gap, _ = core.group_fused_lasso(
            self.design,
            self.response,
            starts,
            penalties,
            "newton",
            tolerance,
            MAX_ITERATIONS["newton"],
            self.threads,
        )
        return Jumps(time_indices, values, gap <= tolerance)

    def held_out_error(self, fusion: float, folds: int) -> float:
        """Squared error on every ``folds``-th time, which the fit did not see, over all folds."""
        time_index = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        error = 0.0
        for fold in range(folds):
            held = time_index % folds == fold
            if held.all():
                continue
            seen = ~held
            training = replace(
                self, design=self.design * seen[:, None], response=self.response * seen
            )
            jumps = training.jumps(fusion, 1e-4)
            coefficients = jumps.values[
                np.searchsorted(jumps.time_indices, time_index[held], side="right")
            ]
            fitted = np.einsum("ij,ij->i", self.design[held], coefficients)
            error += float(np.sum((self.response[held] - fitted) ** 2))
        return error


def largest_jumps(jumps: Jumps, starts: Ints, min_rows: int, most: int | None = None) -> Ints:
    """The jumps, largest first, that leave every segment ``min_rows`` long."""
    if min_rows <= 1 and most is None:
        return jumps.time_indices
    kept = [0, len(starts) - 1]
    for time_index in jumps.time_indices[np.argsort(-jumps.sizes)]:
        if len(kept) - 2 != most and np.abs(starts[kept] - starts[time_index]).min() >= min_rows:
            kept.append(time_index)
    return np.sort(np.array(kept[2:], dtype=np.int64))
