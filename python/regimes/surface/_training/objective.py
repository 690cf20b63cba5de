"""The log posterior that training maximizes, under any engine's likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core
from regimes.surface._backends.neighbors import given_earlier_rows
from regimes.surface._prior.forms import weight_sds
from regimes.surface._prior.kernels import Part
from regimes.surface._prior.parameters import LEAST_NOISE, State
from regimes.surface._prior.process import Data, Process

# Weak normal priors as (mean, sd), for standardized y and inputs in [-1, 1].
MEAN = (0.0, 2.0)
LOG_SD = (-1.0, 2.0)
_LOG_NOISE = (-3.0, 5.0)
_KERNEL = {"length": (-0.7, 1.5), "logit": (0.0, 2.0), "frequency": (0.0, 100.0)}
_FREQUENCY_SD = 0.03  # cycles, around the drawn frequency or phase
_INFORMATION_ROWS = 8000
MAX_WEIGHT_STEP = 6.0  # in one step


@dataclass(frozen=True)
class Prior:
    """What the user, or the draw of the Fourier features, adds to the priors."""

    fourier_features: Floats
    sharpness: float = 0.0  # for all rows together
    weights: Floats | None = None
    steepness: float = 1.0  # scales the prior on the surface's weights


@dataclass(frozen=True)
class VecchiaApproximation:
    """The neighbour likelihood of some rows; ``data`` has only those and their neighbours."""

    data: Data
    likelihood: "core.VecchiaBackend"

    @classmethod
    def of(
        cls, state: State, data: Data, rows: Ints, size: int, threads: int
    ) -> "VecchiaApproximation":
        """Neighbours are chosen under ``state``. The ``rows`` stand for all of ``data``."""
        found = given_earlier_rows(Process(state, data), rows, data.time, size, threads)
        sets = np.column_stack([found.neighbors, rows])
        kept = np.arange(len(data.y)) if len(rows) == len(data.y) else np.unique(sets[sets >= 0])
        renumbered = np.full(len(data.y) + 1, -1, dtype=np.int32)
        renumbered[kept] = np.arange(len(kept))
        part = Data(data.points[kept], data.features[kept], data.y[kept], data.time)
        return cls(
            part,
            core.VecchiaBackend(part.points, renumbered[sets], len(data.y) / len(rows), threads),
        )


@dataclass(frozen=True)
class Optimum:
    state: State
    value: float  # the negative log posterior
    converged: bool
    iterations: int


class Objective:
    """For states shaped like ``template``. The Fourier features are fixed unless learned.

    A ``likelihood`` other than the Vecchia approximation's needs one that covers all rows.
    """

    def __init__(
        self,
        template: State,
        vecchia: VecchiaApproximation,
        prior: Prior,
        *,
        likelihood: "core.Likelihood | None" = None,
        learn_fourier_features: bool = False,
        threads: int = 1,
    ) -> None:
        self.vecchia, self.threads, self.steepness = vecchia, threads, prior.steepness
        self.likelihood = likelihood or vecchia.likelihood
        self.size = len(template.vector()) - (
            0 if learn_fourier_features else template.fourier_features.size
        )
        data = vecchia.data
        prior_mean, prior_sd = _prior(template, prior, data.features.shape[1])
        self.prior_mean, self.prior_sd = prior_mean[: self.size], prior_sd[: self.size]
        self.compiled = core.Objective(
            template.loadings,
            template.fourier_features.shape[1] if learn_fourier_features else 0,
            len(template.log_noises),
            LEAST_NOISE,
            template.kernels,
            self.prior_mean,
            self.prior_sd,
            prior.sharpness,
            data.points,
            data.features if learn_fourier_features else template.basis(data.points, data.features),
            data.y,
        )

    def vector(self, state: State) -> Floats:
        return state.vector()[: self.size]

    def value(self, state: State) -> float:
        return self.compiled.evaluate(self.likelihood, self.vector(state), self.threads)[0]

    def optimize(self, state: State, iterations: int, tolerance: float) -> Optimum:
        found = self.compiled.optimize(
            self.likelihood,
            self.vecchia.likelihood,
            self.vector(state),
            _max_step(state, self.steepness)[: self.size],
            iterations,
            tolerance,
            self.threads,
        )
        return Optimum(
            state.with_vector(found.point), found.value, found.converged, found.iterations
        )

    def _information(self, state: State) -> tuple[Floats, Floats]:
        """The posterior's expected and observed precision, in units of the prior's sds."""
        parts = self.compiled.information(
            self.vecchia.likelihood, self.vector(state), _INFORMATION_ROWS, self.threads
        )
        expected, observed = (
            part * self.prior_sd * self.prior_sd[:, None] + np.eye(self.size) for part in parts
        )
        return expected, observed

    def evidence(self, optimum: Optimum) -> float:
        """Laplace's approximation to the log probability of y, over all parameters."""
        if not np.isfinite(optimum.value):
            return -np.inf
        precisions = np.linalg.eigvalsh(self._information(optimum.state)[0])
        return float(-optimum.value - np.log(np.maximum(precisions, 1)).sum() / 2)

    def covariance_root(self, state: State) -> Floats:
        """A root of the parameters' posterior covariance.

        Laplace's, widened to the sandwich estimate wherever heavy tails make that the larger.
        """
        expected, observed = self._information(state)
        precisions, directions = np.linalg.eigh(expected)
        root = directions / np.sqrt(np.maximum(precisions, 1))
        excess, rotation = np.linalg.eigh(root.T @ observed @ root)
        return self.prior_sd[:, None] * (root @ rotation) * np.sqrt(np.maximum(excess, 1))


def _filled(
    state: State,
    weights: Floats,
    scalars: list[float],
    kernel: dict[str, float],
    fourier_features: Floats,
) -> Floats:
    """A vector like ``state``'s, with one value for the means, the log sds and the log noises."""
    return replace(
        state,
        weights=np.broadcast_to(weights, state.weights.shape),
        means=np.full_like(state.means, scalars[0]),
        log_sds=np.full_like(state.log_sds, scalars[1]),
        log_noises=np.full_like(state.log_noises, scalars[2]),
        kernels=tuple(
            tuple(Part(p.shape, np.array([kernel[role] for role in p.roles])) for p in k)
            for k in state.kernels
        ),
        fourier_features=np.broadcast_to(fourier_features, state.fourier_features.shape),
    ).vector()


def _prior(state: State, prior: Prior, features: int) -> tuple[Floats, Floats]:
    changing = state.n_regimes > 1
    centre = prior.weights if changing and prior.weights is not None else np.zeros(1)
    weights = (centre, prior.steepness * weight_sds(features, state.fourier_features.shape[1]))
    fourier_features = (
        prior.fourier_features if changing else state.fourier_features,
        np.full(1, _FREQUENCY_SD),
    )
    mean, sd = (
        _filled(
            state,
            weights[k],
            [MEAN[k], LOG_SD[k], _LOG_NOISE[k]],
            {role: pair[k] for role, pair in _KERNEL.items()},
            fourier_features[k],
        )
        for k in (0, 1)
    )
    return mean, sd


def _max_step(state: State, steepness: float) -> Floats:
    """How far one step may move each parameter."""
    return _filled(
        state,
        np.full(1, MAX_WEIGHT_STEP * steepness),
        [1.0, 1.0, 1.5],
        {"length": 0.8, "logit": 1.5, "frequency": 0.5},
        np.full(1, 0.05),
    )
