"""Fits a `ChangePointRegression`, and holds all that the fitted regressions know."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes.changepoint._background import Background, fit_background
from regimes.changepoint._boundaries import Boundaries, find_boundaries
from regimes.changepoint._data import RegressionData
from regimes.changepoint._options import Options
from regimes.changepoint._piecewise import Pieces
from regimes.changepoint._second_stage import SegmentFits, fit_at, fit_coefficients, sparsity_grid
from regimes.changepoint._shared import candidate_harmonics
from regimes.changepoint._wild import wild_features, wild_responses


@dataclass(frozen=True)
class ChangePointFit:
    """``segments`` is the second stage's fit to what the background leaves, between steps.

    Attributes:
        wild: a row of [row, feature] for each value that was set aside; the feature is -1 for y.
    """

    data: RegressionData
    options: Options
    boundaries: Boundaries
    background: Background | None
    segments: SegmentFits
    wild: Ints

    @property
    def pieces(self) -> Pieces:
        coefficients = self._whole(self.segments.coefficients)
        return Pieces(self.data, self.boundaries.edges, coefficients, self.background)

    @property
    def converged(self) -> bool:
        parts = (self.boundaries, self.background, self.segments)
        return all(part.converged for part in parts if part is not None)

    def graphs(self) -> Floats:
        """Each segment's signed weights, zero where there is no edge."""
        size, runs = self.data.n_features, self.boundaries.runs
        weights = (
            np.array(self.segments.graphs) if self.segments.graphs else np.zeros((1, size, size))
        )
        kept = np.where(np.abs(weights) >= self.segments.penalties.threshold, weights, 0.0)
        return kept[runs] if len(kept) > 1 else np.broadcast_to(kept, (len(runs), size, size))

    def path(self, threads: int) -> tuple[Floats, Floats]:
        """Sparsities, and the design's coefficients at each, with the other penalties as fitted."""
        data, boundaries = _second_stage(self.data, self.boundaries, self.background)
        sparsities = sparsity_grid(data, boundaries, threads)
        graphs, penalties = list(self.segments.graphs), self.segments.penalties
        fits = [
            fit_at(data, boundaries, graphs, replace(penalties, sparsity=s), threads)
            for s in sparsities
        ]
        return sparsities, np.array([self._whole(fit.coefficients) for fit in fits])

    def _whole(self, coefficients: Floats) -> Floats:
        """Each segment's, with the shared features' and its average level."""
        background, data = self.background, self.data
        if background is None:
            return coefficients
        whole = coefficients[self.boundaries.runs]
        whole = np.where(np.isnan(background.shared), whole, background.shared)
        whole[:, 0] += data.intercept * background.means(data, self.boundaries.edges)
        return whole


def fit_change_points(data: RegressionData, options: Options, threads: int) -> ChangePointFit:
    wild = np.empty((0, 2), dtype=np.int64) if options.keeps_wild else wild_features(data)
    searched = data.setting_aside(wild[:, 0])
    harmonics = candidate_harmonics(searched, options.season_wanted, threads)
    found = find_boundaries(searched, harmonics, options, threads)

    rows = wild[:, 0] if options.keeps_wild else wild_responses(found.outliers)
    wild = np.vstack([wild, np.column_stack([rows, np.full_like(rows, -1)])])
    data = searched.setting_aside(rows)
    predictor = data.y_scaling.apply(searched.y_scaling.undo(found.boundaries.predictor))
    boundaries = replace(found.boundaries, predictor=predictor)
    background = fit_background(data, found, options)
    segments = fit_coefficients(*_second_stage(data, boundaries, background), options, threads)
    return ChangePointFit(data, options, boundaries, background, segments, wild)


def _second_stage(
    data: RegressionData, boundaries: Boundaries, background: Background | None
) -> tuple[RegressionData, Boundaries]:
    """With the background as offsets, and the shared features as columns of zeros."""
    data = data.tamed()
    if background is None:
        return data, boundaries
    offsets = data.offsets + background.by_row(data, boundaries.edges)
    varies = np.isnan(background.shared)
    if not varies.all():
        offsets += data.design @ np.nan_to_num(background.shared)
        data = replace(data, design=data.design * varies)
    return replace(data, offsets=offsets), boundaries.only_steps()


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
