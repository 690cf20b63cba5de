"""What the model believes about a latent function, and about an effect."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._runtime import limits
from regimes.surface._prior.response import Response

_ROOT_COLUMNS = 300  # about
_EFFECT_DRAWS, _DRAWS_AT_ONCE = 4000, 100


@dataclass(frozen=True)
class Effect:
    """``sum(weights * (y - counterfactual))``, with an interval of probability ``level``."""

    total: float
    lower: float
    upper: float
    level: float


class Latent(Protocol):
    """A normal posterior at some points, on the model's scale. Each part is computed when read.

    ``root`` is of the joint covariance, and ``noise`` the variance that an observation would add.
    """

    @property
    def centre(self) -> Floats: ...
    @property
    def variance(self) -> Floats: ...
    @property
    def root(self) -> Floats: ...
    @property
    def noise(self) -> Floats: ...
    def noise_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Standard, with the shape (count, points)."""

    def total_variance(self, weights: Floats) -> float:
        """Of the points' weighted sum, noise included."""


class Distribution:
    """A function's posterior at some points: the expected y, in its units, without noise.

    It includes the uncertainty in the surface and the other parameters. Each quantity is computed
    when first asked for.
    """

    def __init__(self, latent: Latent, size: int, response: Response) -> None:
        self._latent, self._size, self._response = latent, size, response

    def __repr__(self) -> str:
        return f"Distribution(points={self._size})"

    def _in_units(self, values: Floats) -> Floats:
        return self._response.undo(values, self._latent.noise)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        latent = self._latent
        return self._response.moments(latent.centre, latent.variance, latent.noise)

    @cached_property
    def mean(self) -> Floats:
        if self._response.transform is None:
            return self._response.undo(self._latent.centre)
        return self._moments[0]

    @cached_property
    def std(self) -> Floats:
        return self._moments[1]

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper bound at each point."""
        centre = self._latent.centre
        half_width = check.normal_quantile(level) * np.sqrt(self._latent.variance)
        return self._in_units(centre - half_width), self._in_units(centre + half_width)

    def _draws(self, n: int, rng: np.random.Generator) -> Floats:
        root = self._latent.root
        return self._latent.centre + rng.standard_normal((n, root.shape[1])) @ root.T

    def sample(self, n: int = 1, *, random_state: Any = 0) -> Floats:
        """``n`` joint draws, shape (n, points)."""
        n = check.integer("n", n, least=0)
        limits.require_memory(
            16 * n * (self._size + _ROOT_COLUMNS), f"{n:,} draws", "Ask for fewer."
        )
        return self._in_units(self._draws(n, check.generator(random_state)))

    def covariance(self) -> Floats:
        """Between the points. After a transform it is estimated from draws."""
        limits.require_memory(
            16 * self._size**2, f"The covariance of {self._size:,} points", "Use sample."
        )
        if self._response.transform is None:
            return self._latent.root @ self._latent.root.T * self._response.scaling.scale**2
        return np.atleast_2d(np.cov(self.sample(_EFFECT_DRAWS), rowvar=False))


def effect_of(counterfactual: Distribution, y: Floats, weights: Floats, level: float) -> Effect:
    """y is compared with what would have been observed, which has noise of its own."""
    z, latent, response = (
        check.normal_quantile(level),
        counterfactual._latent,
        counterfactual._response,
    )
    total = float(weights @ (y - counterfactual.mean))
    if response.transform is None:
        half_width = z * float(np.sqrt(latent.total_variance(weights)) * response.scaling.scale)
        return Effect(total, total - half_width, total + half_width, level)
    rng, totals = np.random.default_rng(0), []
    for _ in range(_EFFECT_DRAWS // _DRAWS_AT_ONCE):
        draws = counterfactual._draws(_DRAWS_AT_ONCE, rng)
        draws += np.sqrt(latent.noise) * latent.noise_draws(_DRAWS_AT_ONCE, rng)
        totals.append((y - response.undo(draws)) @ weights)
    lower, upper = np.quantile(totals, [0.5 - level / 2, 0.5 + level / 2])
    return Effect(total, float(lower), float(upper), level)
