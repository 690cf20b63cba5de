"""One fit at given settings: the start, EM, and the state's final basis."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag, schur

from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.dynamics._parameters import System
from regimes.dynamics._rows import Rows
from regimes.dynamics._subspace import identify

# EM is slow to leave a noise variance near zero or a state that explodes.
_LEAST_STARTING_NOISE = 0.1
_LARGEST_STARTING_RADIUS = 0.999
_STARTING_PERSISTENCE = 0.97  # of a channel's own part: it fades by half in some 20 steps
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Prior:
    norm: str = "nuclear"
    strength: float = 0.0
    ridge: float = 0.0
    persistence: float = 0.0


@dataclass(frozen=True)
class Estimate:
    system: System
    objectives: Floats
    converged: bool


@dataclass(frozen=True)
class Settings:
    """How a system is estimated, apart from its size and the prior on A.

    The prior on the first state counts as ``initial_weight`` sequences begun from
    ``N(0, initial_variance I)``. ``held`` has the parts that the user fixed, standardized. With
    ``lasting``, the last states are an AR(1) for each channel, and the prior is on the others.
    """

    method: str
    free_state_noise: bool
    full_noise: bool
    stable: bool
    max_iter: int
    tol: float
    accelerate: bool
    initial_weight: float
    initial_variance: float
    seed: int
    held: System = field(default_factory=dict)
    lasting: bool = False

    @property
    def fixed(self) -> list[str]:
        return [*self.held, *([] if self.free_state_noise else ["state_noise"])]

    def start(self, data: Rows, states: int) -> System:
        if self.lasting:
            shared = states - data.values.shape[1]
            return _with_lasting_parts(replace(self, lasting=False).start(data, shared))
        system = identify(
            data, states, stable=self.stable, full_noise=self.full_noise, seed=self.seed
        )
        if self.method == "subspace":
            return system
        radius = spectral_radius(system["transition"])
        system["transition"] *= _LARGEST_STARTING_RADIUS / max(radius, _LARGEST_STARTING_RADIUS)
        noise = system["observation_noise"]
        np.fill_diagonal(noise, np.maximum(np.diag(noise), _LEAST_STARTING_NOISE))
        if "emission" in self.held:
            system = _with_emission_near(self.held["emission"], system)
        return {**system, **self.held}

    def estimate(self, data: Rows, prior: Prior, start: System, threads: int) -> Estimate:
        if self.method == "subspace":
            return Estimate(
                start, np.array([core.log_likelihood(start, data.panel, threads)]), True
            )
        # Over rotations of the state, which change nothing else, the least sum of row norms is the
        # nuclear norm. So that fit, rotated, is the group prior's optimum, and quicker to reach.
        rotate = prior.norm == "group" and not self.held
        working = replace(prior, norm="nuclear") if rotate else prior
        system, objectives, converged = core.fit_by_em(start, data.panel, working, self, threads)
        if rotate:
            system = _rows_aligned(system, len(self.shared_transition(system)))
        return Estimate(system, objectives, converged)

    def shared_transition(self, system: System) -> Floats:
        shared = len(system["transition"]) - self.lasting * len(system["emission"])
        return system["transition"][:shared, :shared]


def spectral_radius(transition: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(transition)).max())


def stabilized(transition: Floats) -> Floats:
    """With each eigenvalue outside the unit circle moved just inside it, and the others kept."""
    triangle, basis = schur(transition)
    ends = [*np.flatnonzero(np.diag(triangle, -1) == 0) + 1, len(triangle)]
    for first, end in pairwise([0, *ends]):
        block = triangle[first:end, first:end]
        block *= _LARGEST_STARTING_RADIUS / max(spectral_radius(block), _LARGEST_STARTING_RADIUS)
    moved = basis @ triangle @ basis.T
    # Rounding can move close eigenvalues far.
    return moved * min(_LARGEST_STARTING_RADIUS / spectral_radius(moved), 1)


def rank_of(transition: Floats) -> int:
    return int(np.count_nonzero(np.linalg.svd(transition, compute_uv=False) > _RANK_TOLERANCE))


def _with_emission_near(emission: Floats, system: System) -> System:
    """The same dynamics in the state's basis that ``emission`` implies, if it implies one."""
    own = system["emission"]
    basis = np.eye(own.shape[1]) + np.linalg.lstsq(own, emission - own, rcond=1e-3)[0]
    if np.linalg.cond(basis) > 1e3:
        return system
    moved: dict[str, Any] = {
        name: np.linalg.solve(basis, system[name]) for name in ("transition", "state_inputs")
    }
    return {**system, **moved, "transition": moved["transition"] @ basis}


def _with_lasting_parts(system: System) -> System:
    """Half of each channel's variance goes to a slow AR(1) of its own."""
    channels, own = len(system["emission"]), np.eye(len(system["emission"]))
    variance = 1 / (1 - _STARTING_PERSISTENCE**2)
    return system | {
        "transition": block_diag(system["transition"], _STARTING_PERSISTENCE * own),
        "state_inputs": np.pad(system["state_inputs"], [(0, channels), (0, 0)]),
        "state_noise": block_diag(system["state_noise"], own),
        "emission": np.hstack([system["emission"], own / np.sqrt(variance)]) / np.sqrt(2),
        "observation_noise": system["observation_noise"] / 2,
        "initial_mean": np.pad(system["initial_mean"], [(0, channels), (0, 0)]),
        "initial_cov": block_diag(system["initial_cov"], variance * own),
    }


def _rows_aligned(system: System, shared: int) -> System:
    """The same system in the basis where A's rows are orthogonal, the longest first."""
    basis = np.eye(len(system["transition"]))
    basis[:shared, :shared] = np.linalg.svd(system["transition"][:shared, :shared])[0]
    rotated = {**system, "emission": system["emission"] @ basis}
    for name in ("state_inputs", "initial_mean"):
        rotated[name] = basis.T @ system[name]
    for name in ("transition", "state_noise", "initial_cov"):
        if name == "transition" or not np.array_equal(system[name], np.eye(len(basis))):
            rotated[name] = basis.T @ system[name] @ basis
    rotated["transition"][np.linalg.norm(rotated["transition"], axis=1) < 1e-10] = 0
    return rotated
