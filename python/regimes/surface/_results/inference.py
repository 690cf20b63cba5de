"""Chooses how to compute the posterior, and adds the uncertainty in the parameters."""

from functools import cached_property

import numpy as np

from regimes._data.checks import Floats
from regimes.surface._backends.grid import existing_grid, grid_for
from regimes.surface._backends.posterior import (
    DensePosterior,
    GridPosterior,
    LocalPosterior,
    Posterior,
    Targets,
)
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data, Process, prior_draws

# Up to here a Cholesky factor is both exact and quickest, whatever the model was trained with.
MOST_DENSE_ROWS = 3000
DRAWS = 96
_DIRECTIONS, _FEW_DIRECTIONS = 32, 12
_CHEAP = 2e7  # kernel entries, up to which every direction is used
_STEP = 1e-4  # of a posterior standard deviation, for the derivative along a direction


class Inference:
    """Built on first use, and never saved: it follows from the fit."""

    def __init__(
        self, state: State, data: Data, covariance_root: Floats, engine: str, seed: int
    ) -> None:
        self.process = Process(state, data)
        self.covariance_root, self.engine, self.seed = covariance_root, engine, seed
        self._posterior: Posterior | None = None
        self._draws: tuple[list[Floats], Floats] | None = None

    def posterior(self, threads: int) -> Posterior:
        if self._posterior is None:
            process, data = self.process, self.process.data
            if len(data.y) <= MOST_DENSE_ROWS or self.engine == "dense":
                grid = existing_grid("auto", data) if data.points.shape[1] > 1 else None
                self._posterior = DensePosterior(process, threads, grid)
            else:
                grid = grid_for(self.engine, process.state, data)
                self._posterior = (
                    GridPosterior(process, threads, grid)
                    if grid
                    else LocalPosterior(process, threads)
                )
        self._posterior.threads = threads
        return self._posterior

    @cached_property
    def _nearby(self) -> list[Process]:
        """The process a small step away along random directions of the parameters' posterior."""
        size, rng = self.covariance_root.shape[1], np.random.default_rng([self.seed, 0])
        count = min(
            size, _FEW_DIRECTIONS if isinstance(self._posterior, LocalPosterior) else _DIRECTIONS
        )
        if size * len(self.process.points) ** 2 <= _CHEAP:
            count = size
        # The symmetric root is unique, so rounding cannot turn the directions.
        axes, lengths, _ = np.linalg.svd(self.covariance_root, full_matrices=False)
        drawn = np.linalg.qr(rng.standard_normal((len(axes), count)))[0]
        directions = axes * lengths @ axes.T @ drawn * np.sqrt(len(axes) / count)
        state = self.process.state
        return [
            Process(state.with_vector(state.vector() + _STEP * d), self.process.data)
            for d in directions.T
        ]

    def parameter_effects(self, targets: Targets, threads: int) -> Floats:
        """A root of the covariance that the uncertain parameters add to the targets' mean."""
        shifts = self.posterior(threads).shifts(targets, self._nearby)
        means = np.column_stack(
            [other.state.means - self.process.state.means for other in self._nearby]
        )
        return (shifts + targets.loads @ means) / _STEP

    def errors(self, targets: Targets, threads: int) -> Floats:
        """`DRAWS` joint draws of the targets less their mean, by pathwise conditioning.

        Each is a draw from the prior, less the smoother's estimate of it from simulated data.
        """
        posterior, process = self.posterior(threads), self.process
        if self._draws is None:
            rng = np.random.default_rng([self.seed, 1])
            fourier_features = process.draw_fourier_features(DRAWS, rng)
            simulated = prior_draws(fourier_features, process.points, process.scales, threads)
            simulated += np.sqrt(process.noise)[:, None] * rng.standard_normal(simulated.shape)
            self._draws = fourier_features, posterior.solve(simulated)
        fourier_features, solved = self._draws
        return prior_draws(
            fourier_features, targets.points, process.scales_of(targets.loads), threads
        ) - posterior.project(targets, solved)
