"""What the model believes about a latent function, and about an effect."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._runtime import limits
from regimes.surface._backends.posterior import Targets
from regimes.surface._prior.response import Response
from regimes.surface._results.inference import DRAWS, Inference

_MOST_EXACT_POINTS = 3000
_EFFECT_DRAWS, _DRAWS_AT_ONCE = 4000, 100


@dataclass(frozen=True)
class Effect:
    """``sum(weights * (y - counterfactual))``, with an interval of probability ``level``."""

    total: float
    lower: float
    upper: float
    level: float


class Distribution:
    """A function's posterior at some points, in y's units and without noise.

    It includes the uncertainty in the surface, kernels and means, to first order. Each quantity is
    computed when first asked for.
    """

    def __init__(
        self, inference: Inference, targets: Targets, response: Response, threads: int
    ) -> None:
        self._inference, self._targets, self._response, self._threads = (
            inference,
            targets,
            response,
            threads,
        )
        self._posterior = inference.posterior(threads)
        self._size = len(targets.points)

    def __repr__(self) -> str:
        return f"Distribution(points={self._size})"

    @cached_property
    def _centre(self) -> Floats:
        return self._posterior.mean(self._targets) if self._size else np.empty(0)

    @cached_property
    def _from_parameters(self) -> Floats:
        return self._inference.parameter_effects(self._targets, self._threads)

    @cached_property
    def _variance(self) -> Floats:
        if self._size == 0:
            return np.empty(0)
        return self._posterior.variance(self._targets) + np.sum(self._from_parameters**2, axis=1)

    @cached_property
    def _root(self) -> Floats:
        """Of the joint covariance: exact where the algebra is dense, else from pathwise draws."""
        if self._size == 0:
            return np.empty((0, 0))
        few = self._size <= _MOST_EXACT_POINTS
        if few and (covariance := self._posterior.covariance(self._targets)) is not None:
            variances, directions = np.linalg.eigh(covariance)
            errors = directions * np.sqrt(np.maximum(variances, 0))
        else:
            errors = self._inference.errors(self._targets, self._threads) / np.sqrt(DRAWS)
        return np.hstack([errors, self._from_parameters])

    @cached_property
    def mean(self) -> Floats:
        if self._response.transform is None:
            return self._response.undo(self._centre)
        return self._response.moments(self._centre, self._variance)[0]

    @cached_property
    def std(self) -> Floats:
        return self._response.moments(self._centre, self._variance)[1]

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper bound at each point."""
        half_width = check.normal_quantile(level) * np.sqrt(self._variance)
        return self._response.undo(self._centre - half_width), self._response.undo(
            self._centre + half_width
        )

    def sample(self, n: int = 1, *, random_state: Any = 0) -> Floats:
        """``n`` joint draws, shape (n, points)."""
        n = check.integer("n", n, least=0)
        limits.require_memory(16 * n * (self._size + DRAWS), f"{n:,} draws", "Ask for fewer.")
        normals = check.generator(random_state).standard_normal((n, self._root.shape[1]))
        return self._response.undo(self._centre + normals @ self._root.T)

    def covariance(self) -> Floats:
        """Between the points. After a ``target_transform`` it is estimated from draws."""
        limits.require_memory(
            16 * self._size**2, f"The covariance of {self._size:,} points", "Use sample."
        )
        if self._response.transform is None:
            return self._root @ self._root.T * self._response.scaling.scale**2
        return np.atleast_2d(np.cov(self.sample(_EFFECT_DRAWS), rowvar=False))


def effect_of(counterfactual: Distribution, y: Floats, weights: Floats, level: float) -> Effect:
    z = check.normal_quantile(level)
    total = float(weights @ (y - counterfactual.mean))
    response = counterfactual._response
    if response.transform is None:
        half_width = z * float(
            np.linalg.norm(weights @ counterfactual._root) * response.scaling.scale
        )
        return Effect(total, total - half_width, total + half_width, level)
    rng = np.random.default_rng(0)
    batches = range(_EFFECT_DRAWS // _DRAWS_AT_ONCE)
    totals = [
        (y - counterfactual.sample(_DRAWS_AT_ONCE, random_state=rng)) @ weights for _ in batches
    ]
    lower, upper = np.quantile(totals, [0.5 - level / 2, 0.5 + level / 2])
    return Effect(total, float(lower), float(upper), level)
