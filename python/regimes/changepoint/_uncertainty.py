"""How sure a fit is of its dates, and of what changed at each."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtri

from regimes._data.checks import Floats, Ints
from regimes.changepoint._boundaries import Boundaries
from regimes.changepoint._data import RegressionData
from regimes.changepoint._fit import ChangePointFit
from regimes.changepoint._plan import BEND, STEP
from regimes.changepoint._second_stage import Penalties, fit_at
from regimes.changepoint._trends import slopes_of


def interval_time_indices(boundaries: Boundaries, level: float) -> tuple[Ints, Ints]:
    """The earliest and latest times that a likelihood-ratio test does not reject.

    At a step's true date the ratio has the distribution function ``(1 - exp(-x / 2))^2`` (Siegmund,
    1988; Hansen, 2000). At a bend's it tends to chi-squared, but the errors and the kind of change
    are estimated too: at that cutoff 95% intervals covered 93%, so its tail is halved.
    """
    if boundaries.method == "given":
        return boundaries.edges[1:-1], boundaries.edges[1:-1]
    at_step = -2 * math.log(1 - math.sqrt(level))
    cutoffs = np.where(boundaries.kinds == BEND, chdtri(1, (1 - level) / 2), at_step)
    ends = np.empty((len(boundaries.profiles), 2), dtype=np.int64)
    for k, (time_indices, excess) in enumerate(boundaries.profiles):
        inside = np.flatnonzero(excess <= excess.min() + cutoffs[k])
        # Where the profile skips times, reach to just short of the first one rejected.
        ends[k] = time_indices[inside[0] - 1] + 1, time_indices[inside[-1] + 1] - 1
    at = boundaries.edges[1:-1]
    return np.minimum(ends[:, 0], at), np.maximum(ends[:, 1], at)


def interval_table(data: RegressionData, boundaries: Boundaries, level: float) -> pd.DataFrame:
    at = boundaries.edges[1:-1]
    lower, upper = interval_time_indices(boundaries, level)
    positions, labels = data.positions, data.axis.labels
    # A change can have come at any time since the last row before it.
    earliest, first_time = positions[lower], labels[lower]
    if boundaries.method != "given":
        earliest = positions[lower - 1] + np.diff(data.starts)[lower - 1]
        first_time = data.clock.just_after(lower - 1) if data.timed else earliest
    columns = {
        "position": positions[at],
        "lower": earliest,
        "upper": positions[upper],
        "time": labels[at],
        "lower_time": first_time,
        "upper_time": labels[upper],
    }
    return pd.DataFrame(columns).rename_axis("change")


def change_table(fit: ChangePointFit) -> pd.DataFrame:
    """What moved at each change: at a step each coefficient, refitted without penalties."""
    pieces, rows = fit.pieces, []
    slopes, slope_errors, _ = slopes_of(fit)
    names = np.array(["intercept"] * fit.data.intercept + fit.data.encoding.names, dtype=object)
    refits = _Refits(fit)
    for k, (time, kind) in enumerate(zip(pieces.change_times, fit.boundaries.kinds, strict=True)):
        if kind != BEND:
            used, before, after, errors = refits.across(k)
            for name, old, new, sd in zip(names[used], before, after, errors, strict=True):
                rows.append((k, time, name, old, new, new - old, sd))
        if kind != STEP:
            old, new = slopes[k : k + 2]
            rows.append((k, time, "slope", old, new, new - old, np.hypot(*slope_errors[k : k + 2])))
    columns = ["change", "time", "feature", "before", "after", "difference", "std_error"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[3:], float))


class _Refits:
    """Of what the trend, the seasons and the shared features leave."""

    def __init__(self, fit: ChangePointFit) -> None:
        self.pieces, self.boundaries, data = fit.pieces, fit.boundaries, fit.data.tamed()
        self.varies = np.ones(data.design.shape[1], dtype=bool)
        self.trend = fit.background is not None and fit.background.trend
        if fit.background is not None:
            self.varies = np.isnan(fit.background.shared)
            moved = self.pieces.movement_by_row() + data.design @ np.nan_to_num(
                fit.background.shared
            )
            data = replace(data, offsets=data.offsets + moved)
        self.data = data

    def across(self, k: int) -> tuple[NDArray[np.bool_], Floats, Floats, Floats]:
        """The columns in use; their coefficients on each side; and the difference's errors."""
        data, pieces = self.data, self.pieces
        used = np.count_nonzero(pieces.coefficients[k : k + 2], axis=0) > 0
        used[0] |= data.intercept
        used &= self.varies
        when = data.ticks[pieces.edges[k + 1]]
        (before, first), (after, second) = (self._refit(j, used, when) for j in (k, k + 1))
        sides = pieces.coefficients[k : k + 2].copy()
        sides[:, used] = before, after
        # With a trend, the levels that matter are those at the time of the change.
        sides[:, 0] += pieces.movement(np.full(2, when), np.array([k, k + 1]), seasonal=False)
        slopes, intercepts = data.in_user_units(sides)
        before, after = np.column_stack([intercepts] * data.intercept + [slopes])[:, used]

        # The user's coefficients, less y's centre, are this matrix times the design's.
        to_user = np.diag(np.concatenate([[1.0] * data.intercept, 1 / data.x_scaling.scale]))
        if data.intercept:
            to_user[0, 1:] = -data.x_scaling.centre / data.x_scaling.scale
        mapping = data.y_scaling.scale * to_user[np.ix_(used, used)]
        variance = np.diag(mapping @ np.nan_to_num(first + second) @ mapping.T)
        unknown = np.isnan(np.diag(first + second))
        return used, before, after, np.where(unknown, np.nan, np.sqrt(np.maximum(variance, 0)))

    def _refit(self, segment: int, used: NDArray[np.bool_], when: float) -> tuple[Floats, Floats]:
        """One segment's unpenalized coefficients on the ``used`` columns, and their covariance.

        The covariance is NaN for what the segment cannot determine. A segment too short to refit
        keeps its penalized coefficients.
        """
        first, end = self.pieces.edges[segment : segment + 2]
        part, rows = self.data.between(first, end, used)
        x, (n, q) = part.design, part.design.shape
        # Two rows to spare are the least that say anything of the errors.
        if n < q + self.trend + 2 or part.n_times < 2 or q == 0:
            return self.pieces.coefficients[segment, used], np.full((q, q), np.nan)
        edges, predictor = np.array([0, part.n_times]), self.boundaries.predictor[rows]
        whole = replace(self.boundaries, edges=edges, predictor=predictor)
        estimate = fit_at(part, whole, [], Penalties(0.0, 0.0, 1.0, 2), 1).coefficients[0]
        mean = part.mean(x @ estimate + part.offsets)
        if self.trend:  # its slope is uncertain too
            x = np.column_stack([x, part.by_row(part.ticks - when) / np.ptp(part.ticks)])
        information = x.T @ (x * (part.weights * part.variance(mean))[:, None])
        bread = np.linalg.pinv(information, rcond=1e-12, hermitian=True)
        errors = part.weights * (part.response - mean)
        scores = np.add.reduceat(x * errors[:, None], part.starts[:-1])
        covariance = bread @ _long_run_covariance(scores) @ bread * n / (n - x.shape[1])
        undetermined = np.flatnonzero(np.diag(bread @ information) < 1 - 1e-6)
        covariance[undetermined, undetermined] = np.nan
        return estimate, covariance[:q, :q]


def _long_run_covariance(scores: Floats) -> Floats:
    """The covariance of the scores' sum: Newey-West, after taking AR(1) out of each column."""
    n = len(scores)
    lagged = np.sum(scores[1:] * scores[:-1], axis=0) / (np.sum(scores**2, axis=0) + 1e-300)
    # Kendall's correction for bias, and Andrews and Monahan's (1992) bound.
    rho = np.clip(lagged + (1 + 3 * lagged) / n, 0, 0.97)
    shocks = np.vstack([np.sqrt(1 - rho**2) * scores[0], scores[1:] - rho * scores[:-1]])
    total = shocks.T @ shocks
    # Few lags, since the AR(1) has taken most of the correlation.
    lags = int(0.5 * n ** (1 / 3))
    for lag in range(1, lags + 1):
        cross = shocks[lag:].T @ shocks[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total / np.outer(1 - rho, 1 - rho)
