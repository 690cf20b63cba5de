"""How sure a fit is: intervals on its dates, errors on its changes, and the bootstrap."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regimes._data.checks import Floats, Ints
from regimes._runtime.threads import Workers
from regimes.changepoint._boundaries import Boundaries, find_boundaries
from regimes.changepoint._data import RegressionData
from regimes.changepoint._options import Options
from regimes.changepoint._piecewise import Pieces
from regimes.changepoint._second_stage import Penalties, fit_at


def interval_time_indices(boundaries: Boundaries, level: float) -> tuple[Ints, Ints]:
    """The earliest and latest times that a likelihood-ratio test does not reject.

    The ratio at the true date has the distribution function ``(1 - exp(-x / 2))^2`` (Siegmund,
    1988; Hansen, 2000), not a chi-squared one.
    """
    if boundaries.method == "given":
        return boundaries.edges[1:-1], boundaries.edges[1:-1]
    cutoff = -2 * math.log(1 - math.sqrt(level))
    ends = np.empty((len(boundaries.profiles), 2), dtype=np.int64)
    for k, (time_indices, excess) in enumerate(boundaries.profiles):
        inside = np.flatnonzero(excess <= excess.min() + cutoff)
        # Where the profile skips times, reach to just short of the first one rejected.
        ends[k] = time_indices[inside[0] - 1] + 1, time_indices[inside[-1] + 1] - 1
    at = boundaries.edges[1:-1]
    return np.minimum(ends[:, 0], at), np.maximum(ends[:, 1], at)


def interval_table(data: RegressionData, boundaries: Boundaries, level: float) -> pd.DataFrame:
    at = boundaries.edges[1:-1]
    lower, upper = interval_time_indices(boundaries, level)
    positions, labels = data.positions, data.axis.labels
    columns = {
        "position": positions[at],
        "lower": positions[lower],
        "upper": positions[upper],
        "time": labels[at],
        "lower_time": labels[lower],
        "upper_time": labels[upper],
    }
    return pd.DataFrame(columns).rename_axis("change")


def change_table(pieces: Pieces, boundaries: Boundaries) -> pd.DataFrame:
    """Each coefficient on both sides of each break, refitted without penalties where possible."""
    data = pieces.data
    names = np.array(["intercept"] * data.intercept + data.encoding.names, dtype=object)
    # The user's coefficients, less y's centre, are this matrix times the design's.
    to_user = np.diag(np.concatenate([[1.0] * data.intercept, 1 / data.x_scaling.scale]))
    if data.intercept:
        to_user[0, 1:] = -data.x_scaling.centre / data.x_scaling.scale
    to_user *= data.y_scaling.scale
    shift = np.where(np.arange(len(names)) < data.intercept, data.y_scaling.centre, 0)

    rows = []
    for k, time in enumerate(pieces.change_times):
        used = np.count_nonzero(pieces.coefficients[k : k + 2], axis=0) > 0
        used[0] |= data.intercept
        mapping = to_user[np.ix_(used, used)]
        sides = [_refit(pieces, boundaries, segment, used) for segment in (k, k + 1)]
        before, after = (mapping @ estimate + shift[used] for estimate, _ in sides)
        covariance = sides[0][1] + sides[1][1]
        unknown = np.isnan(np.diag(covariance))
        variance = np.diag(mapping @ np.nan_to_num(covariance) @ mapping.T)
        error = np.where(unknown, np.nan, np.sqrt(np.maximum(variance, 0)))
        for name, old, new, sd in zip(names[used], before, after, error, strict=True):
            rows.append((k, time, name, old, new, new - old, sd))
    columns = ["change", "time", "feature", "before", "after", "difference", "std_error"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[3:], float))


def _refit(
    pieces: Pieces, boundaries: Boundaries, segment: int, used: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """One segment's unpenalized coefficients on the ``used`` columns, and their covariance.

    The covariance is NaN for what the segment cannot determine. A segment too short to refit
    keeps its penalized coefficients.
    """
    data = pieces.data
    starts = data.starts[pieces.edges[segment] : pieces.edges[segment + 1] + 1]
    rows = slice(starts[0], starts[-1])
    x = np.ascontiguousarray(data.design[rows][:, used])
    n, q = x.shape
    if n < q + 2 or len(starts) < 3 or q == 0:
        return pieces.coefficients[segment, used], np.full((q, q), np.nan)
    part = replace(
        data,
        design=x,
        response=data.response[rows],
        weights=data.weights[rows],
        offsets=data.offsets[rows],
        starts=starts - starts[0],
    )
    whole = replace(
        boundaries, edges=np.array([0, part.n_times]), predictor=boundaries.predictor[rows]
    )
    estimate = fit_at(part, whole, [], Penalties(0.0, 0.0, 1.0, 2), 1).coefficients[0]
    mean = data.mean(x @ estimate + part.offsets)
    curvature = part.weights * (mean if data.family == "poisson" else 1)
    information = x.T @ (x * curvature[:, None])
    bread = np.linalg.pinv(information, rcond=1e-12, hermitian=True)
    scores = np.add.reduceat(x * (part.weights * (part.response - mean))[:, None], part.starts[:-1])
    covariance = bread @ _long_run_covariance(scores) @ bread * n / (n - q)
    undetermined = np.flatnonzero(np.diag(bread @ information) < 1 - 1e-6)
    covariance[undetermined, undetermined] = np.nan
    return estimate, covariance


def _long_run_covariance(scores: Floats) -> Floats:
    """The covariance of the scores' sum: Newey-West, after taking AR(1) out of each column."""
    n = len(scores)
    lagged = np.sum(scores[1:] * scores[:-1], axis=0) / (np.sum(scores**2, axis=0) + 1e-300)
    rho = np.clip(lagged + (1 + 3 * lagged) / n, 0, 0.97)
    shocks = np.vstack([np.sqrt(1 - rho**2) * scores[0], scores[1:] - rho * scores[:-1]])
    total = shocks.T @ shocks
    lags = int(0.5 * n ** (1 / 3))
    for lag in range(1, lags + 1):
        cross = shocks[lag:].T @ shocks[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total / np.outer(1 - rho, 1 - rho)


def bootstrap_shares(
    data: RegressionData,
    boundaries: Boundaries,
    options: Options,
    generators: list[np.random.Generator],
    workers: Workers,
) -> Floats:
    """For each time, the share of resamples with a boundary there.

    A resample flips the signs of whole blocks of residuals, which keeps their local variance and
    most of their serial correlation.
    """
    mean = data.mean(boundaries.predictor)
    block = max(1, round(4 * boundaries.correlation / (1 - boundaries.correlation)))
    time_index = np.repeat(np.arange(data.n_times), np.diff(data.starts))

    def resampled_boundaries(rng: np.random.Generator) -> Ints:
        signs = rng.choice([-1, 1], data.n_times // block + 2)[
            (time_index + rng.integers(block)) // block
        ]
        response = mean + signs * (data.response - mean)
        if data.family == "poisson":
            response = np.maximum(response, 0)
        return find_boundaries(replace(data, response=response), options, 1).edges[1:-1]

    found = workers.map(resampled_boundaries, generators, "resamples")
    return np.bincount(np.concatenate(found), minlength=data.n_times) / len(generators)
