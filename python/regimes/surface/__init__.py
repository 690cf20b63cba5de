"""Where and how fast did a change spread, and what if it had not happened?"""

from regimes.surface._backends.algebra import (
    KronSolution,
    fiedler_logdet,
    kron_matvec,
    kron_solve,
    weyl_logdet,
)
from regimes.surface._model import ChangeSurface
from regimes.surface._prior.kernels import RBF, Matern, Periodic, SpectralMixture
from regimes.surface._results.distribution import Distribution, Effect
from regimes.surface._simulate import Simulation, simulate

__all__ = [
    "RBF",
    "ChangeSurface",
    "Distribution",
    "Effect",
    "KronSolution",
    "Matern",
    "Periodic",
    "Simulation",
    "SpectralMixture",
    "fiedler_logdet",
    "kron_matvec",
    "kron_solve",
    "simulate",
    "weyl_logdet",
]
