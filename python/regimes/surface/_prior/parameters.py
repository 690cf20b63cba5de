"""The model's parameters, on scaled inputs and standardized y."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.surface._prior.kernels import Kernel, Part


def basis_of(points: Floats, features: Floats, fourier_features: Floats) -> Floats:
    """What the surface's weights multiply."""
    return np.hstack([features, core.fourier_cosines(fourier_features, points)])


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
        """In an order that only the core knows; `positions` tells."""
        return core.pack(self)

    def with_vector(self, vector: Floats) -> "State":
        parts = core.unpack(self, vector)
        parts["kernels"] = tuple(
            tuple(Part(part.shape, values) for part, values in zip(*kernel, strict=True))
            for kernel in zip(self.kernels, parts["kernels"], strict=True)
        )
        return replace(self, **parts)

    def positions(self) -> "State":
        """In place of each parameter, where it stands in `vector`."""
        return self.with_vector(np.arange(len(self.vector()), dtype=float))

    def filled(
        self,
        *,
        weights: Floats | float,
        mean: float,
        log_sd: float,
        log_noise: float,
        kernel: dict[str, float],
        fourier_features: Floats | float,
    ) -> "State":
        """With these shapes, and one value for each kind of parameter; in a kernel, each role."""
        return replace(
            self,
            weights=np.full(self.weights.shape, weights),
            means=np.full_like(self.means, mean),
            log_sds=np.full_like(self.log_sds, log_sd),
            log_noises=np.full_like(self.log_noises, log_noise),
            kernels=tuple(
                tuple(Part(p.shape, np.array([kernel[role] for role in p.roles])) for p in parts)
                for parts in self.kernels
            ),
            fourier_features=np.full(self.fourier_features.shape, fourier_features),
        )

    def basis(self, points: Floats, features: Floats) -> Floats:
        return basis_of(points, features, self.fourier_features)

    def logits(self, points: Floats, features: Floats) -> Floats:
        """Each regime's w."""
        return core.regime_logits(self, points, features)

    def shares(self, points: Floats, features: Floats) -> Floats:
        return core.mix(self, points, features, np.zeros(len(points)))[1]

    @property
    def noise_variances(self) -> Floats:
        """Of each regime."""
        return core.least_noise + np.broadcast_to(np.exp(self.log_noises), self.n_regimes)
