"""The model's parameters, on scaled inputs and standardized y."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from regimes._data.checks import Floats
from regimes.surface._prior.kernels import Kernel, Part

# Keeps the covariance invertible when the data have no noise.
LEAST_NOISE = 1e-7


def basis_of(points: Floats, features: Floats, fourier_features: Floats) -> Floats:
    """What the surface's weights multiply."""
    return np.hstack(
        [features, np.cos(2 * np.pi * (points @ fourier_features[:-1] + fourier_features[-1]))]
    )


@dataclass(frozen=True)
class State:
    """``y = sum_j (shares . loadings[:, j]) (means[j] + sd_j f_j) + noise``.

    Attributes:
        loadings: which latent functions each regime has, shape (regimes, terms).
        weights: for each regime but the last, w's weights on the fixed and then Fourier features.
        fourier_features: frequencies in cycles, a row for each input, then a row of phases.
    """

    loadings: Floats
    weights: Floats
    means: Floats
    log_sds: Floats
    log_noises: Floats
    kernels: tuple[Kernel, ...]
    fourier_features: Floats

    @property
    def n_regimes(self) -> int:
        return len(self.loadings)

    def vector(self) -> Floats:
        """In the core's order."""
        parts = [part.parameters for kernel in self.kernels for part in kernel]
        return np.concatenate(
            [
                self.weights.ravel(),
                self.means,
                self.log_sds,
                self.log_noises,
                *parts,
                self.fourier_features.ravel(),
            ]
        )

    def with_vector(self, vector: Floats) -> "State":
        """``vector`` may stop short of the Fourier features, which then stay."""
        position = 0

        def take(like: Floats) -> Floats:
            nonlocal position
            position += like.size
            return vector[position - like.size : position].reshape(like.shape)

        return replace(
            self,
            weights=take(self.weights),
            means=take(self.means),
            log_sds=take(self.log_sds),
            log_noises=take(self.log_noises),
            kernels=tuple(
                tuple(Part(p.shape, take(p.parameters)) for p in kernel) for kernel in self.kernels
            ),
            fourier_features=take(self.fourier_features)
            if position < len(vector)
            else self.fourier_features,
        )

    def positions(self) -> "State":
        """In place of each parameter, where it stands in `vector`."""
        return self.with_vector(np.arange(len(self.vector()), dtype=float))

    def basis(self, points: Floats, features: Floats) -> Floats:
        return basis_of(points, features, self.fourier_features)

    def logits(self, points: Floats, features: Floats) -> Floats:
        """Each regime's w."""
        return np.pad(self.basis(points, features) @ self.weights.T, [(0, 0), (0, 1)])

    def shares(self, points: Floats, features: Floats) -> Floats:
        if self.n_regimes == 1 or len(points) == 0:
            return np.ones((len(points), self.n_regimes))
        return softmax(self.logits(points, features), axis=1)

    def noise(self, shares: Floats) -> Floats:
        return LEAST_NOISE + shares @ np.broadcast_to(np.exp(self.log_noises), self.n_regimes)
