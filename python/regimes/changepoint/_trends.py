"""Each segment's slope and percent change a year, with intervals."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.changepoint._fit import ChangePointFit
from regimes.changepoint._plan import BOTH, STEP


def slopes_of(fit: ChangePointFit) -> tuple[Floats, Floats, Floats]:
    """Each segment's slope for one step, its standard error, and the share that a unit of it is.

    Slopes are in y's units, or on the scale of the link or transform if there is one.
    """
    data, background, edges = fit.data, fit.background, fit.boundaries.edges
    if background is None or not background.trend:
        return np.zeros(len(edges) - 1), np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1)
    own = data.predictor(edges, fit.pieces.coefficients) - data.offsets
    means = np.add.reduceat(own * data.weights, data.starts[edges[:-1]])
    means = data.y_scaling.undo(
        means / np.add.reduceat(data.weights + 1e-300, data.starts[edges[:-1]])
    )
    slopes, errors = background.slopes * data.y_scaling.scale, _standard_errors(fit)
    if background.exponential:
        sizes = background.means(data, edges)
        slopes, errors = slopes * sizes, errors * sizes * data.y_scaling.scale
        return slopes, errors, 1 / (sizes * data.y_scaling.scale)
    if data.family == "binomial":
        return slopes, errors, 1 - data.rate(means)
    if data.family == "poisson" or data.transform:
        return slopes, errors, np.ones_like(slopes)
    # A percentage of a level that is near zero, or crosses it, means nothing.
    reach = np.abs(slopes) * (data.ticks[edges[1:] - 1] - data.ticks[edges[:-1]]) / 2
    return slopes, errors, 1 / np.where(means > reach / 2, means, np.nan)


def _standard_errors(fit: ChangePointFit) -> Floats:
    """On the scale searched, under the errors that the search fitted.

    Each segment is given a level of its own, which allows for the bends' dates being estimated.
    """
    data, boundaries, errors = fit.data, fit.boundaries, fit.boundaries.errors
    tamed = data.tamed()
    edges, weights = boundaries.edges, tamed.weights
    if data.family == "gaussian":
        sds = data.by_row(errors.sds, errors.variance_edges) / np.sqrt(weights)
    else:
        mean = data.mean(replace(fit.pieces, data=tamed).predictor())
        variance = np.maximum(data.variance(mean), 1e-100)
        sds = np.sqrt(data.variance(mean, errors.dispersion) / weights) / variance
        weights = weights * variance
    firsts, ticks = data.starts[edges[:-1]], data.by_row(data.ticks)
    centres = np.add.reduceat(weights * ticks, firsts) / np.add.reduceat(weights, firsts)
    ticks -= data.by_row(centres, edges)
    loadings = np.where(data.weights > 0, weights * ticks * sds, 0)
    by_time = np.add.reduceat(loadings, data.starts[:-1])

    result = np.empty(len(edges) - 1)
    bends = [0, *(1 + np.flatnonzero(boundaries.kinds != STEP)), len(edges) - 1]
    for first, end in pairwise(bends):
        times = slice(edges[first], edges[end])
        rows, own = slice(*data.starts[edges[[first, end]]]), by_time[times]
        lasting = own @ (2 * core.decayed_sums(data.ticks[times], own, errors.phi) - own)
        variance = errors.share * lasting + (1 - errors.share) * np.sum(loadings[rows] ** 2)
        squares = weights[rows] @ ticks[rows] ** 2
        result[first:end] = np.sqrt(variance) / squares if squares > 1e-100 else np.nan
    return result


def trend_table(fit: ChangePointFit, level: float, steps: float | None = None) -> pd.DataFrame:
    """The percentages are for a year, or for so many ``steps``."""
    data, kinds = fit.data, fit.boundaries.kinds
    slopes, errors, shares = slopes_of(fit)
    freedom = max(data.n_rows - 2 - 2 * len(kinds) - np.count_nonzero(kinds == BOTH), 1)
    half = stdtrit(freedom, (1 + level) / 2) * errors
    bounds = {"": slopes, "_lower": slopes - half, "_upper": slopes + half}
    steps = steps or data.clock.cycles.get("year", np.nan)
    table = fit.pieces.table().iloc[:, :2]
    for suffix, values in bounds.items():
        table[f"slope{suffix}"] = values
    for suffix, values in bounds.items():
        growth = values * shares * steps
        table[f"percent_per_year{suffix}"] = 100 * (
            np.expm1(np.minimum(growth, 700)) if compounds(fit) else growth
        )
    return table


def compounds(fit: ChangePointFit) -> bool:
    """Whether the trend is a constant percentage, and not a constant amount."""
    return fit.boundaries.log_scale or bool(fit.data.transform) or fit.data.family != "gaussian"
