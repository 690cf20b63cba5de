"""The log posterior that training maximizes, under any engine's likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.surface._backends.vecchia import VecchiaApproximation
from regimes.surface._prior.parameters import State
from regimes.surface._prior.priors import Prior
from regimes.surface._rules import SURFACE_WIDENING

_INFORMATION_ROWS = 8000
MAX_WEIGHT_STEP = 6.0  # in one step


@dataclass(frozen=True)
class Optimum:
    state: State
    value: float  # the negative log posterior
    converged: bool
    iterations: int


class Objective:
    """For states shaped like ``template``. The Fourier features are fixed unless learned.

    A ``backend`` other than the Vecchia approximation's needs one that covers all rows.
    """

    def __init__(
        self,
        template: State,
        vecchia: VecchiaApproximation,
        prior: Prior,
        *,
        backend: "core.Backend | None" = None,
        learn_fourier_features: bool = False,
        threads: int = 1,
    ) -> None:
        self.vecchia, self.backend = vecchia, backend or vecchia.backend
        self.threads, self.steepness = threads, prior.steepness
        self._learns = learn_fourier_features
        self.prior_mean, self.prior_sd = map(self.vector, prior.moments(template))
        data = vecchia.data
        features = data.features if self._learns else template.basis(data.points, data.features)
        self.compiled = core.Objective(
            self._free(template),
            self.prior_mean,
            self.prior_sd,
            prior.sharpness,
            data.points,
            features,
            data.y,
        )

    def _free(self, state: State) -> State:
        """Fixed Fourier features reach the core as features like any other."""
        return (
            state
            if self._learns
            else replace(state, fourier_features=state.fourier_features[:, :0])
        )

    def vector(self, state: State) -> Floats:
        return self._free(state).vector()

    def value(self, state: State) -> float:
        return self.compiled.evaluate(self.backend, self.vector(state), self.threads)[0]

    def optimize(self, state: State, iterations: int, tolerance: float) -> Optimum:
        found = self.compiled.optimize(
            self.backend,
            self.vecchia.backend,
            self.vector(state),
            self.vector(_max_steps(state, self.steepness)),
            iterations,
            tolerance,
            self.threads,
        )
        best = self._free(state).with_vector(found.point)
        if not self._learns:
            best = replace(best, fourier_features=state.fourier_features)
        return Optimum(best, found.value, found.converged, found.iterations)

    def _information(self, state: State) -> tuple[Floats, Floats]:
        """The posterior's expected and observed precision, in units of the prior's sds."""
        parts = self.compiled.information(
            self.vecchia.backend, self.vector(state), _INFORMATION_ROWS, self.threads
        )
        expected, observed = (
            part * self.prior_sd * self.prior_sd[:, None] + np.eye(len(part)) for part in parts
        )
        return expected, observed

    def evidence(self, optimum: Optimum) -> float:
        """Laplace's approximation to the log probability of y, over all parameters."""
        if not np.isfinite(optimum.value):
            return -np.inf
        return -optimum.value - self._log_narrowing(optimum.state)

    def _log_narrowing(self, state: State) -> float:
        """Of the prior's volume over the posterior's."""
        precisions = np.linalg.eigvalsh(self._information(state)[0])
        return float(np.log(np.maximum(precisions, 1)).sum() / 2)

    def complexity(self, state: State) -> float:
        """What that takes off the log likelihood. A taste for sharp weights is no part of it."""
        deviates = (self.vector(state) - self.prior_mean) / self.prior_sd
        return float(deviates @ deviates / 2) + self._log_narrowing(state)

    def covariance_root(self, state: State) -> Floats:
        """A root of the parameters' posterior covariance.

        Laplace's, widened to the sandwich estimate wherever heavy tails make that the larger,
        and where it moves a surface that can bend between places.
        """
        expected, observed = self._information(state)
        precisions, directions = np.linalg.eigh(expected)
        root = directions / np.sqrt(np.maximum(precisions, 1))
        excess, rotation = np.linalg.eigh(root.T @ observed @ root)
        root = self.prior_sd[:, None] * (root @ rotation) * np.sqrt(np.maximum(excess, 1))
        if self.vecchia.data.points.shape[1] == 1:
            return root
        of_surface = root[self._free(state).positions().weights.astype(np.int64).ravel()]
        moving = np.linalg.qr(of_surface.T)[0]
        return root + (SURFACE_WIDENING - 1) * (root @ moving) @ moving.T


def _max_steps(state: State, steepness: float) -> State:
    """How far one step may move each parameter."""
    return state.filled(
        weights=MAX_WEIGHT_STEP * steepness,
        mean=1.0,
        log_sd=1.0,
        log_noise=1.5,
        kernel={"length": 0.8, "logit": 1.5, "frequency": 0.5},
        fourier_features=0.05,
    )
