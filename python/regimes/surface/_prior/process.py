"""The Gaussian process that given parameters put on the training rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core
from regimes.surface._prior.parameters import State

_FEATURES_PER_DRAW = 256


@dataclass(frozen=True)
class Data:
    """Scaled inputs, the surface's features there, and standardized y, in a random order."""

    points: Floats
    features: Floats
    y: Floats
    time: int

    def even_sample(self, most: int) -> Ints:
        """Row numbers from first to last, so with few and with many rows before them."""
        n = len(self.y)
        return np.linspace(0, n - 1, min(n, most)).round().astype(np.int64)

    def take(self, rows: Ints | slice) -> "Data":
        return Data(self.points[rows], self.features[rows], self.y[rows], self.time)


class Process:
    """The regimes, mixed on some rows.

    Attributes:
        shares: each regime's weight in each row; ``impurity`` says how mixed they are.
        loads: each function's weight in each row; ``scales`` is that times its sd.
    """

    def __init__(self, state: State, data: Data) -> None:
        self.state, self.data, self.points = state, data, data.points
        self.mixture, self.shares, self.impurity = core.mix(
            state, data.points, data.features, data.y
        )
        self.loads, self.scales = self.mixture.loads, self.mixture.scales
        self.noise, self.residuals = self.mixture.noise, self.mixture.residuals

    def scales_of(self, loads: Floats) -> Floats:
        return self.mixture.scales_of(loads)

    @cached_property
    def variances(self) -> Floats:
        return np.sum(self.scales**2, axis=1) + self.noise

    def draw_fourier_features(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """Random features for each latent function.

        Every draw has its own, which makes the draws' covariance exactly the kernel.
        """
        size = count * _FEATURES_PER_DRAW
        return [
            np.array([*(part.draw_frequencies(size, rng) for part in kernel), rng.random(size)])
            for kernel in self.state.kernels
        ]


def prior_draws(
    fourier_features: list[Floats], points: Floats, scales: Floats, threads: int
) -> Floats:
    """``sum_j scales[:, j] f_j`` at the points, a column for each draw."""
    total = np.zeros((len(points), fourier_features[0].shape[1] // _FEATURES_PER_DRAW))
    for own, scale in zip(fourier_features, scales.T, strict=True):
        if scale.any():
            total += scale[:, None] * core.sum_fourier_features(
                points, own, _FEATURES_PER_DRAW, threads
            )
    return total * np.sqrt(2 / _FEATURES_PER_DRAW)
