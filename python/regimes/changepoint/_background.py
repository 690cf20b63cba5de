"""The trend, the seasons and the shared features, fitted once the changes are known."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.native import core
from regimes.changepoint._boundaries import Found, on_log_scale
from regimes.changepoint._data import RegressionData
from regimes.changepoint._options import Options
from regimes.changepoint._shared import Harmonics, SharedColumns, shared_features

# Of rows times columns squared, for a joint fit with each segment's features: a second's work.
_MOST_WORK = 4e9
_MOST_CELLS = 3e7


@dataclass(frozen=True)
class Background:
    """On the scale of the linear predictor; if ``exponential``, that of its logarithm.

    Attributes:
        levels, slopes: each segment's line, at tick 0 and for each step.
        amplitudes: of the harmonics' cosines and sines, in turn.
        shared: a coefficient for each column of the design; NaN where it may change.
    """

    trend: bool
    exponential: bool
    levels: Floats
    slopes: Floats
    harmonics: Harmonics
    amplitudes: Floats
    shared: Floats
    converged: bool = True

    def season(self, ticks: Floats) -> Floats:
        return self.harmonics.waves(ticks) @ self.amplitudes

    def curve(self, ticks: Floats, segments: Ints, *, seasonal: bool = True) -> Floats:
        """The segments' lines at those ticks, as a part of the linear predictor."""
        values = self.levels[segments] + self.slopes[segments] * ticks
        if seasonal:
            values = values + self.season(ticks)
        elif self.exponential:  # whose season lifts the average
            cycle = np.arange(np.round(self.harmonics.periods.max(initial=1)))
            values = values + np.log(np.mean(np.exp(self.season(cycle))))
        return np.exp(np.minimum(values, 700)) if self.exponential else values

    def by_row(self, data: RegressionData, edges: Ints, *, seasonal: bool = True) -> Floats:
        segments = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        return data.by_row(self.curve(data.ticks, segments, seasonal=seasonal))

    def means(self, data: RegressionData, edges: Ints) -> Floats:
        """Each segment's average of its line."""
        totals = np.add.reduceat(self.by_row(data, edges, seasonal=False), data.starts[edges[:-1]])
        return totals / np.diff(data.starts[edges])


def fit_background(data: RegressionData, found: Found, options: Options) -> Background | None:
    """By least squares, which stays with the data where errors last, as GLS may not."""
    boundaries, shared = found.boundaries, shared_features(data, options.shared)
    if not (found.trend or len(found.harmonics) or len(shared)):
        return None
    scaled = on_log_scale(data) if boundaries.log_scale else data
    background = _fitted(scaled.tamed(), found, shared, options)
    if not boundaries.log_scale:
        return background

    scale = scaled.y_scaling.scale
    background = replace(
        background,
        exponential=True,
        levels=scaled.y_scaling.undo(background.levels) - np.log(data.y_scaling.scale),
        slopes=background.slopes * scale,
        amplitudes=background.amplitudes * scale,
    )
    # The exponential of a mean logarithm falls short of the mean.
    firsts = data.starts[boundaries.step_edges[:-1]]
    observed, expected = (
        np.add.reduceat(data.weights * each, firsts)
        for each in (
            data.y_scaling.undo(data.response) / data.y_scaling.scale,
            background.by_row(data, boundaries.edges),
        )
    )
    shortfall = np.log((observed + 1e-300) / (expected + 1e-300))
    background = replace(background, levels=background.levels + shortfall[boundaries.runs])
    if len(shared) == 0:
        return background
    rest = replace(data.tamed(), offsets=background.by_row(data, boundaries.edges))
    steps = boundaries.only_steps()
    plain = replace(found, boundaries=steps, trend=False, harmonics=found.harmonics.take(slice(0)))
    return replace(background, shared=_fitted(rest, plain, shared, options).shared)


def _fitted(data: RegressionData, found: Found, shared: Ints, options: Options) -> Background:
    """Together with the other features that are in use, whose coefficients are then dropped."""
    boundaries, first = found.boundaries, int(data.intercept)
    support = np.pad(found.slopes != 0, [(0, 0), (first, 0)])
    if options.sparsity == 0:
        support = np.ones((len(boundaries.step_edges) - 1, data.design.shape[1]), dtype=bool)
        support[:, shared] = support[:, :first] = False
    edges = boundaries.step_edges if len(support) > 1 else boundaries.edges[[0, -1]]
    cells = data.n_rows * np.count_nonzero(support)
    if cells > _MOST_CELLS or cells**2 > _MOST_WORK * data.n_rows:
        # In so many rows, the search's own coefficients are as good.
        slopes = found.slopes * data.x_scaling.scale / data.y_scaling.scale
        runs = np.pad(
            np.broadcast_to(slopes, (len(support), data.n_features)), [(0, 0), (first, 0)]
        )
        data, support = replace(data, offsets=data.predictor(edges, runs)), support[:, :0]
    features = _own_features(data, edges, support)
    columns = SharedColumns.of(data, found.harmonics, np.hstack([data.design[:, shared], features]))
    times = boundaries.edges[1:-1]
    fit = core.fit_level(data, columns, times, boundaries.kinds, found.trend)
    waves = 2 * len(found.harmonics)
    coefficients = np.full(data.design.shape[1], np.nan)
    coefficients[shared] = fit["shared"][waves : waves + len(shared)]
    return Background(
        trend=found.trend,
        exponential=False,
        levels=fit["levels"] - fit["slopes"] * data.ticks[boundaries.edges[:-1]],
        slopes=fit["slopes"],
        harmonics=found.harmonics,
        amplitudes=fit["shared"][:waves],
        shared=coefficients,
        converged=fit["converged"],
    )


def _own_features(data: RegressionData, edges: Ints, support: Floats) -> Floats:
    """A column for each feature in each run, zero elsewhere."""
    runs, features = np.nonzero(support)
    table = np.zeros((data.n_rows, len(runs)))
    for column, (run, j) in enumerate(zip(runs, features, strict=True)):
        rows = slice(*data.starts[edges[run : run + 2]])
        table[rows, column] = data.design[rows, j]
    return table
