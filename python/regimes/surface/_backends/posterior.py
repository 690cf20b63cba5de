"""The latent functions given the data, at fixed parameters, in three ways."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, eigh_tridiagonal, solve_triangular

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.surface._backends.grid import Axis, Grid, distinct_rows
from regimes.surface._backends.neighbors import (
    Conditionals,
    given_all_rows,
    given_candidates,
    given_earlier_rows,
)
from regimes.surface._prior.kernels import Kernel
from regimes.surface._prior.process import Process

_CELLS_AT_ONCE = 8_000_000
_FACTOR_NEIGHBORS = 36
_LOCAL_NEIGHBORS = 40
_TOLERANCE, _DRAW_TOLERANCE, _PROBE_TOLERANCE = 1e-7, 1e-2, 1e-3
_MAX_ITERATIONS = 3000
_PROBES = 8


@dataclass(frozen=True)
class Targets:
    """``sum_j loads[:, j] (mean_j + sd_j f_j)`` at each of the points."""

    points: Floats
    loads: Floats

    def batches(self, width: int) -> list["Targets"]:
        size = max(_CELLS_AT_ONCE // width, 1)
        return [
            Targets(self.points[k : k + size], self.loads[k : k + size])
            for k in range(0, len(self.points), size)
        ]


class Posterior(ABC):
    """A linear smoother: predictions are weighted sums of the residuals."""

    method: str

    def __init__(self, process: Process, threads: int) -> None:
        self.process, self.threads = process, threads

    @abstractmethod
    def solve(self, values: Floats) -> Floats:
        """The part of smoothing these columns that does not depend on the targets."""

    @abstractmethod
    def project(self, targets: Targets, solved: Floats) -> Floats:
        """The rest of it."""

    @abstractmethod
    def shifts(self, targets: Targets, others: list[Process]) -> Floats:
        """How the smoothed residuals change under each of some nearby parameters."""

    @abstractmethod
    def log_likelihood(self) -> tuple[float, float]:
        """With its Monte Carlo standard error."""

    @cached_property
    def solved(self) -> Floats:
        return self.solve(self.process.residuals[:, None])

    def mean(self, targets: Targets) -> Floats:
        return targets.loads @ self.process.state.means + self.project(targets, self.solved)[:, 0]

    def variance(self, targets: Targets) -> Floats:
        """Given only the most telling rows, and so never too small."""
        return self._local(targets).variances

    def _local(self, targets: Targets) -> Conditionals:
        process = self.process
        latest = getattr(self, "_latest", None)
        if latest is None or latest[0] is not targets:
            scales = process.scales_of(targets.loads)
            found = given_all_rows(
                process, targets.points, scales, process.data.time, _LOCAL_NEIGHBORS, self.threads
            )
            self._latest = latest = (targets, found)
        return latest[1]

    @cached_property
    def _factor(self) -> Conditionals:
        rows = np.arange(len(self.process.points))
        return given_earlier_rows(
            self.process, rows, self.process.data.time, _FACTOR_NEIGHBORS, self.threads
        )

    def _gaussian(self, quadratic: float | Floats, logdet: float) -> float:
        return float(-(quadratic + logdet + len(self.process.points) * math.log(2 * math.pi)) / 2)


class GlobalPosterior(Posterior):
    """Solves with the covariance of all rows."""

    @abstractmethod
    def _multiply(self, process: Process, values: Floats) -> Floats:
        """The rows' covariance, noise included, times ``values``."""

    @abstractmethod
    def _cross(self, process: Process, targets: Targets, values: Floats) -> Floats:
        """The covariance between the targets and the rows, times ``values``."""

    def project(self, targets: Targets, solved: Floats) -> Floats:
        return self._cross(self.process, targets, solved)

    def shifts(self, targets: Targets, others: list[Process]) -> Floats:
        if getattr(self, "_others", None) is not others:
            misfits = np.hstack(
                [
                    p.residuals[:, None] - self._multiply(p, self.solved)
                    for p in [self.process, *others]
                ]
            )
            self._solved_shifts = self.solve(misfits[:, 1:] - misfits[:, :1])
            self._others = others
        direct = np.hstack([self._cross(p, targets, self.solved) for p in [self.process, *others]])
        return direct[:, 1:] - direct[:, :1] + self.project(targets, self._solved_shifts)


class DensePosterior(GlobalPosterior):
    """On a grid, products still go through its factors, which is exact and much quicker."""

    method = "exact, by dense Cholesky"

    def __init__(self, process: Process, threads: int, grid: Grid | None = None) -> None:
        super().__init__(process, threads)
        self.grid = grid
        covariance = self._with_rows(process, Targets(process.points, process.loads))
        covariance[np.diag_indices_from(covariance)] += process.noise
        self.root = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)

    def _with_rows(self, process: Process, targets: Targets) -> Floats:
        return process.covariance(
            process.points,
            process.scales,
            targets.points,
            process.scales_of(targets.loads),
            self.threads,
        )

    def solve(self, values: Floats) -> Floats:
        return np.ascontiguousarray(cho_solve((self.root, True), values, check_finite=False))

    def _multiply(self, process: Process, values: Floats) -> Floats:
        if self.grid is not None:
            return _on_grid(process, self.grid, self.threads).multiply(values, self.threads)
        return (
            self._cross(process, Targets(process.points, process.loads), values)
            + process.noise[:, None] * values
        )

    def _cross(self, process: Process, targets: Targets, values: Floats) -> Floats:
        if self.grid is not None:
            return _cross_on_grid(process, self.grid, targets, values, self.threads)
        return np.vstack(
            [self._with_rows(process, batch).T @ values for batch in targets.batches(len(values))]
        )

    def _whitened(self, targets: Targets) -> Floats:
        return solve_triangular(
            self.root,
            self._with_rows(self.process, targets),
            lower=True,
            overwrite_b=True,
            check_finite=False,
        )

    def variance(self, targets: Targets) -> Floats:
        explained = np.concatenate(
            [
                np.sum(self._whitened(batch) ** 2, axis=0)
                for batch in targets.batches(len(self.root))
            ]
        )
        return np.maximum(np.sum(self.process.scales_of(targets.loads) ** 2, axis=1) - explained, 0)

    def covariance(self, targets: Targets) -> Floats:
        scales, whitened = self.process.scales_of(targets.loads), self._whitened(targets)
        return (
            self.process.covariance(targets.points, scales, targets.points, scales, self.threads)
            - whitened.T @ whitened
        )

    def log_likelihood(self) -> tuple[float, float]:
        return self._gaussian(
            self.process.residuals @ self.solved[:, 0], 2 * np.log(np.diag(self.root)).sum()
        ), 0.0


class GridPosterior(GlobalPosterior):
    """Conjugate gradients on Kronecker products, preconditioned by the neighbour factor."""

    def __init__(self, process: Process, threads: int, grid: Grid) -> None:
        super().__init__(process, threads)
        self.grid, self.system = grid, _on_grid(process, grid, threads)
        self.preconditioner = core.VecchiaFactor(
            self._factor.neighbors, self._factor.weights, self._factor.variances
        )
        kind = (
            "exact means"
            if grid.cells.shape[1] == 1
            else f"means interpolated (kernel error {self._interpolation_error():.0e})"
        )
        self.method = (
            f"{kind}, by conjugate gradients on a {' x '.join(map(str, grid.shape))} grid; "
            "standard "
            f"deviations from {_LOCAL_NEIGHBORS} neighbours, which err on the large side"
        )

    def _interpolation_error(self) -> float:
        process, probes = self.process, 4
        exact = process.covariance(
            process.points, process.scales, process.points[:probes], process.scales[:probes], 1
        )
        unit = np.eye(len(exact), exact.shape[1])
        errors = self.system.multiply(unit, self.threads) - exact - process.noise[:, None] * unit
        return float(np.abs(errors).max() / process.variances.max())

    def _solve(self, values: Floats, tolerance: float) -> dict:
        solved = self.system.solve(
            values, self.preconditioner, tolerance, _MAX_ITERATIONS, self.threads
        )
        if not solved["converged"]:
            check.warn_unconverged(
                f"Conjugate gradients stopped at a relative residual of {solved['residual']:.1g}, "
                "so predictions are approximate."
            )
        return solved

    def solve(self, values: Floats) -> Floats:
        return self._solve(values, _TOLERANCE if values.shape[1] == 1 else _DRAW_TOLERANCE)["x"]

    def _multiply(self, process: Process, values: Floats) -> Floats:
        return _on_grid(process, self.grid, self.threads).multiply(values, self.threads)

    def _cross(self, process: Process, targets: Targets, values: Floats) -> Floats:
        return _cross_on_grid(process, self.grid, targets, values, self.threads)

    def log_likelihood(self) -> tuple[float, float]:
        """The neighbour factor's log-determinant, corrected by stochastic Lanczos quadrature."""
        n = len(self.process.points)
        probes = self.preconditioner.colour(
            np.random.default_rng(0).choice([-1.0, 1.0], (n, _PROBES))
        )
        solved = self._solve(probes, _PROBE_TOLERANCE)
        corrections = []
        for steps, updates in zip(
            map(np.array, solved["steps"]), map(np.array, solved["updates"]), strict=True
        ):
            diagonal = 1 / steps + np.append(0, updates[:-1] / steps[:-1])
            values, vectors = eigh_tridiagonal(diagonal, np.sqrt(updates[:-1]) / steps[:-1])
            corrections.append(n * vectors[0] ** 2 @ np.log(values))
        logdet = np.log(self._factor.variances).sum() + np.mean(corrections)
        error = np.std(corrections, ddof=1) / math.sqrt(_PROBES) / 2
        return self._gaussian(self.process.residuals @ self.solved[:, 0], logdet), float(error)


class LocalPosterior(Posterior):
    method = f"approximate, from the {_LOCAL_NEIGHBORS} most telling rows for each point"

    def solve(self, values: Floats) -> Floats:
        return values

    def project(self, targets: Targets, solved: Floats) -> Floats:
        return self._local(targets).apply(solved)

    def shifts(self, targets: Targets, others: list[Process]) -> Floats:
        rows = self._local(targets).neighbors
        means = [
            given_candidates(
                p, targets.points, p.scales_of(targets.loads), rows, rows.shape[1], self.threads
            ).apply(p.residuals)
            for p in [self.process, *others]
        ]
        return np.column_stack(means[1:]) - means[0][:, None]

    def log_likelihood(self) -> tuple[float, float]:
        residuals, factor = self.process.residuals, self._factor
        innovations = residuals - factor.apply(residuals)
        return self._gaussian(
            np.sum(innovations**2 / factor.variances), np.log(factor.variances).sum()
        ), 0.0


def _cross_on_grid(
    process: Process, grid: Grid, targets: Targets, values: Floats, threads: int
) -> Floats:
    """Sums over the first axis once for each of the targets' values there, then over the rest."""
    length, cells, width = grid.shape[0], math.prod(grid.shape), values.shape[1]
    rest, first_axis = cells // length, grid.axes[0]
    result = np.zeros((len(targets.points), width))
    firsts, level = distinct_rows(targets.points[:, first_axis.inputs])
    order = np.argsort(level, kind="stable")
    size = max(_CELLS_AT_ONCE // (rest * width), 1)
    size = (
        min(size, max(_CELLS_AT_ONCE // length, 1))
        if len(firsts) * length > _CELLS_AT_ONCE
        else size
    )
    for kernel, scales, target_scales in zip(
        process.state.kernels, process.scales.T, process.scales_of(targets.loads).T, strict=True
    ):
        if not target_scales.any():
            continue
        on_grid = grid.scatter(scales[:, None] * values).reshape(length, rest * width)
        for rows in np.split(order, np.arange(size, len(order), size)):
            levels, own = np.unique(level[rows], return_inverse=True)
            places = np.ascontiguousarray(targets.points[firsts[levels]][:, first_axis.inputs])
            partial = (along(kernel, first_axis, places, threads).T @ on_grid).reshape(
                -1, rest, width
            )
            weights = target_scales[rows, None]
            for axis in grid.axes[1:]:
                factor = along(
                    kernel,
                    axis,
                    np.ascontiguousarray(targets.points[rows][:, axis.inputs]),
                    threads,
                ).T
                weights = (weights[:, :, None] * factor[:, None, :]).reshape(len(rows), -1)
            result[rows] += (weights[:, None, :] @ partial[own])[:, 0]
    return result


def _on_grid(process: Process, grid: Grid, threads: int) -> "core.GridSystem":
    terms = [
        [_factor(kernel, axis, threads) for axis in grid.axes] for kernel in process.state.kernels
    ]
    return core.GridSystem(terms, grid, process.scales, process.noise)


def along(kernel: Kernel, axis: Axis, points: Floats, threads: int) -> Floats:
    """The kernel's part on this axis, between its points and ``points`` (its inputs only)."""
    return core.kernel_matrix([kernel[d] for d in axis.inputs], axis.points, points, threads)


def _factor(kernel: Kernel, axis: Axis, threads: int) -> Floats:
    if axis.even:
        return along(kernel, axis, axis.points[:1], threads)[:, 0]
    return along(kernel, axis, axis.points, threads).T
