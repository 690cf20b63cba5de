"""All that the fitted regressions know."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes.changepoint._boundaries import Boundaries
from regimes.changepoint._data import RegressionData
from regimes.changepoint._options import Options
from regimes.changepoint._piecewise import Pieces
from regimes.changepoint._second_stage import SegmentFits, fit_at, sparsity_grid


@dataclass(frozen=True)
class ChangePointFit:
    data: RegressionData
    options: Options
    boundaries: Boundaries
    segments: SegmentFits

    @property
    def pieces(self) -> Pieces:
        return Pieces(self.data, self.boundaries.edges, self.segments.coefficients)

    @property
    def converged(self) -> bool:
        return self.boundaries.converged and self.segments.converged

    def graphs(self) -> Floats:
        """Each segment's signed weights, zero where there is no edge."""
        size = self.data.n_features
        weights = (
            np.array(self.segments.graphs) if self.segments.graphs else np.zeros((1, size, size))
        )
        kept = np.where(np.abs(weights) >= self.segments.penalties.threshold, weights, 0.0)
        return np.broadcast_to(kept, (len(self.segments.coefficients), size, size))

    def path(self, threads: int) -> tuple[Floats, Floats]:
        """Sparsities, and the design's coefficients at each, with the other penalties as fitted."""
        sparsities = sparsity_grid(self.data, self.boundaries, threads)
        graphs = list(self.segments.graphs)
        fits = [
            fit_at(
                self.data,
                self.boundaries,
                graphs,
                replace(self.segments.penalties, sparsity=s),
                threads,
            )
            for s in sparsities
        ]
        return sparsities, np.array([fit.coefficients for fit in fits])


@dataclass(frozen=True)
class TeslaFit:
    data: RegressionData
    edges: Ints
    coefficients: Floats
    sparsity: float
    fusion: float
    converged: bool

    @property
    def pieces(self) -> Pieces:
        return Pieces(self.data, self.edges, self.coefficients)
