"""The latent functions given the data, at fixed parameters, on whichever back end suits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.surface._backends.grid import Grid, existing_grid, grid_for
from regimes.surface._backends.vecchia import Conditionals, VecchiaApproximation, given_all_rows
from regimes.surface._prior.process import Process

# Up to here a Cholesky factor is both exact and quickest, whatever the model was trained with.
_MOST_DENSE_ROWS = 3000
_ROW_NEIGHBORS, _TARGET_NEIGHBORS = 36, 40
_PROBES = 8


@dataclass(frozen=True)
class Targets:
    """``sum_j loads[:, j] (mean_j + sd_j f_j)`` at each of the points."""

    points: Floats
    loads: Floats


class Posterior:
    """The core's, which this supplies with each target's neighbours where it needs them."""

    def __init__(
        self, backend: "core.Backend", process: Process, threads: int, grid: Grid | None = None
    ) -> None:
        """``grid`` is that of the back end, for `method` to describe."""
        self.process, self.threads, self._grid = process, threads, grid
        self._compiled = backend.posterior(process.mixture, threads)
        self.locality = self._compiled.locality()
        self._latest: tuple[Targets, Conditionals] | None = None

    @classmethod
    def of(cls, engine: str, process: Process, threads: int, *, scored: bool = True) -> "Posterior":
        """For a model trained on ``engine``. Unless ``scored`` it may lack `log_likelihood`."""
        data, n = process.data, len(process.points)
        if n <= _MOST_DENSE_ROWS or engine == "dense":
            grid = existing_grid("auto", data) if data.points.shape[1] > 1 else None
            return cls(core.dense_backend(data.points, grid), process, threads)
        grid = grid_for(engine, process.state, data)
        if grid is None and not scored:
            no_sets = np.empty((0, 1), dtype=np.int32)
            return cls(core.VecchiaBackend(data.points, no_sets, 1), process, threads)
        vecchia = VecchiaApproximation.of(
            process.state, data, np.arange(n), _ROW_NEIGHBORS, threads
        ).backend
        return cls(
            vecchia if grid is None else core.ski_backend(grid, vecchia), process, threads, grid
        )

    def method(self) -> str:
        """How it computes, in words."""
        if self.locality == "none":
            return "exact, by dense Cholesky"
        if self._grid is None:
            return f"approximate, from the {_TARGET_NEIGHBORS} most telling rows for each point"
        kind = "exact means"
        if self._grid.cells.shape[1] > 1:
            kind = f"means interpolated (kernel error {self._run('interpolation_error'):.0e})"
        return (
            f"{kind}, by conjugate gradients on a {' x '.join(map(str, self._grid.shape))} grid; "
            f"standard deviations from {_TARGET_NEIGHBORS} neighbours, which err on the large side"
        )

    def mean(self, targets: Targets) -> Floats:
        return self._run("mean", targets, self._neighbors(targets))

    def variance(self, targets: Targets) -> Floats:
        return self._run("variance", targets, self._neighbors(targets, for_variance=True))

    def covariance(self, targets: Targets) -> Floats | None:
        """None unless the back end has it exactly."""
        return self._run("covariance", targets, None)

    def solve(self, values: Floats) -> Floats:
        """The part of smoothing these columns that does not depend on the targets."""
        return self._run("solve", values)

    def project(self, targets: Targets, solved: Floats) -> Floats:
        """The rest of it."""
        return self._run("project", targets, self._neighbors(targets), solved)

    def perturb(self, nearby: list[Process]) -> "core.Perturbations":
        return self._run("perturb", [process.mixture for process in nearby])

    def mean_shifts(self, targets: Targets, perturbations: "core.Perturbations") -> Floats:
        """How the mean changes under each of those nearby processes."""
        return self._run("mean_shifts", targets, self._neighbors(targets), perturbations)

    def total(self, loads: Floats, nearby: list[Process]) -> tuple[float, Floats]:
        """Of a sum over the rows: its variance, and how its mean changes under each of those."""
        return self._run("total", loads, [process.mixture for process in nearby])

    def log_likelihood(self) -> tuple[float, float]:
        """With its Monte Carlo standard error."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.process.points), _PROBES))
        return self._run("log_likelihood", signs)

    def _neighbors(self, targets: Targets, *, for_variance: bool = False) -> Conditionals | None:
        if self.locality == "none" or (self.locality == "variances" and not for_variance):
            return None
        latest = self._latest
        if latest is None or latest[0] is not targets:
            scales = self.process.scales_of(targets.loads)
            found = given_all_rows(
                self.process, targets.points, scales, _TARGET_NEIGHBORS, self.threads
            )
            self._latest = latest = (targets, found)
        return latest[1]

    def _run(self, method: str, *arguments: Any) -> Any:
        result = getattr(self._compiled, method)(*arguments, self.threads)
        if residual := self._compiled.take_unconverged_residual():
            check.warn_unconverged(
                f"Conjugate gradients stopped at a relative residual of {residual:.1g}, so "
                "predictions are approximate."
            )
        return result
