"""A regression as the core takes it: in time order, complete and standardized."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from regimes._data.checks import Floats, Ints
from regimes._data.scaling import Scaling
from regimes._data.tables import as_column, require_finite
from regimes._data.time import TimeAxis
from regimes._runtime.errors import InputError, InputTypeError
from regimes.changepoint._clock import Clock
from regimes.changepoint._features import Encoding
from regimes.changepoint._rows import Rows

_ADVICE = 'Fill them, or pass missing="drop".'


@dataclass(frozen=True)
class RegressionData:
    """The rows in time order. A time index counts the distinct times.

    Attributes:
        response: for counts, as given.
        weights: 0 for a row that is set aside as wild.
        trials: each row's, for the binomial family; else empty.
        transform: "log" if the response is the logarithm of y.
        clock: the distinct times; their positions, if the user gave no times.
        timed: whether the user gave times.
        time_column: the column of X, or level of the index, that held them, if one was named.
        positions: each time's first row in time order, dropped rows counted.
        rows: the user's row number of each row used.
        n_given: how many rows the user gave.
    """

    design: Floats  # a column of ones comes first if `intercept`
    response: Floats
    weights: Floats
    offsets: Floats
    trials: Floats
    starts: Ints  # the first row of each time, then the number of rows
    intercept: bool
    family: str
    transform: str | None
    x_scaling: Scaling
    y_scaling: Scaling
    encoding: Encoding
    clock: Clock
    timed: bool
    time_column: Any
    positions: Ints
    rows: Ints
    n_given: int
    target: str

    @property
    def axis(self) -> TimeAxis:
        return self.clock.axis

    @property
    def ticks(self) -> Floats:
        return self.clock.ticks

    @property
    def n_rows(self) -> int:
        return len(self.response)

    @property
    def n_times(self) -> int:
        return len(self.starts) - 1

    @property
    def n_features(self) -> int:
        return self.design.shape[1] - self.intercept

    def in_user_units(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Slopes and intercepts, from rows of coefficients on the design."""
        slopes = (
            coefficients[:, int(self.intercept) :] * self.y_scaling.scale / self.x_scaling.scale
        )
        if not self.intercept:
            return slopes, np.zeros(len(coefficients))
        return slopes, self.y_scaling.undo(coefficients[:, 0]) - slopes @ self.x_scaling.centre

    def by_row(self, values: NDArray[Any], edges: Ints | None = None) -> NDArray[Any]:
        """From one value for each time, or for each segment between ``edges``."""
        return np.repeat(values, np.diff(self.starts if edges is None else self.starts[edges]), 0)

    def rate(self, predictor: Floats) -> Floats:
        """The link's inverse."""
        if self.family == "gaussian":
            return predictor
        return expit(predictor) if self.family == "binomial" else np.exp(np.minimum(predictor, 700))

    def mean(self, predictor: Floats) -> Floats:
        """The expected response of each row, for a linear predictor."""
        return self.rate(predictor) * (self.trials if self.family == "binomial" else 1)

    def variance(self, mean: Floats, dispersion: float = 0) -> Floats:
        """Of each row's response, in units of a normal response's own."""
        if self.family == "binomial":
            more = np.maximum(self.trials - 1, 0) * dispersion / (1 + dispersion)
            return mean * (1 - mean / self.trials) * (1 + more)
        return mean * (1 + dispersion * mean) if self.family == "poisson" else np.ones_like(mean)

    def as_given(self, values: Floats) -> Floats:
        """Responses or their means in y's own units."""
        values = self.y_scaling.undo(values)
        return np.exp(np.minimum(values, 700)) if self.transform == "log" else values

    def with_response(self, values: Floats, transform: str | None) -> "RegressionData":
        """Standardized anew."""
        scaling = Scaling.of(values, self.weights, centred=self.intercept)
        return replace(self, response=scaling.apply(values), y_scaling=scaling, transform=transform)

    def setting_aside(self, rows: Ints) -> "RegressionData":
        """With no weight on those rows, and standardized without them."""
        if len(rows) == 0:
            return self
        weights = self.weights.copy()
        weights[rows] = 0
        weights /= weights[weights > 0].mean()
        features = self.x_scaling.undo(self.design[:, int(self.intercept) :])
        design, x_scaling = _standardized(features, weights, self.intercept)
        data = replace(self, design=design, x_scaling=x_scaling, weights=weights)
        if self.family != "gaussian":
            return data
        return data.with_response(self.y_scaling.undo(self.response), self.transform)

    def between(self, first: int, end: int, columns: Any) -> tuple["RegressionData", slice]:
        """What the core needs of those times and columns; and their rows."""
        starts = self.starts[first : end + 1]
        rows = slice(starts[0], starts[-1])
        by_row = {k: getattr(self, k)[rows] for k in ("response", "weights", "offsets", "trials")}
        design = np.ascontiguousarray(self.design[rows][:, columns])
        clock = replace(self.clock, ticks=self.ticks[first:end])
        return replace(self, design=design, starts=starts - starts[0], clock=clock, **by_row), rows

    def tamed(self) -> "RegressionData":
        """For the core, which needs positive weights, and whose sums a wild value could swamp."""
        aside = self.weights == 0
        if not aside.any():
            return self
        design = self.design.copy()
        design[aside, int(self.intercept) :] = 0
        response, weights = np.where(aside, 0, self.response), np.where(aside, 1e-30, self.weights)
        return replace(self, design=design, response=response, weights=weights)

    def predictor(self, edges: Ints, coefficients: Floats) -> Floats:
        parts = np.split(self.design, self.starts[edges[1:-1]])
        fits = [np.einsum("ij,j->i", x, b) for x, b in zip(parts, coefficients, strict=True)]
        return self.offsets + np.concatenate(fits)

    def time_indices_at(self, change_points: Any) -> Ints:
        """The times that begin at the user's ``change_points``."""
        points = np.asarray(change_points)
        whole = points.dtype.kind in "iu" or (points.dtype.kind == "f" and (points % 1 == 0).all())
        if points.ndim != 1 or not whole:
            raise InputTypeError(
                f"change_points must be a list of row numbers; got {change_points!r}."
            )
        points = np.sort(points.astype(np.int64))
        positions = self.positions
        time_indices = np.searchsorted(positions, points)
        for point, time_index, previous in zip(
            points, time_indices, [0, *time_indices], strict=False
        ):
            if not 0 < time_index < self.n_times or time_index == previous:
                raise InputError(
                    f"change_points holds {point}, which leaves a segment without rows. They must "
                    f"differ, and lie from {positions[0] + 1} to {positions[-1]}."
                )
            if (
                point
                < positions[time_index - 1] + self.starts[time_index] - self.starts[time_index - 1]
            ):
                raise InputError(
                    f"change_points holds {point}, which would split the rows at time "
                    f"{self.axis.labels[time_index - 1]}. Use {positions[time_index - 1]} or "
                    f"{positions[time_index]}."
                )
        return time_indices


def regression_data(
    X: Any,
    y: Any,
    time: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    intercept: bool = True,
    family: str = "gaussian",
    transform: str | None = None,
    drop_missing: bool = False,
) -> RegressionData:
    """Checks, orders and standardizes what the user passed to ``fit``."""
    given = Rows.of(X, y, time)
    frame = None if given.table is None else given.table.frame
    response = as_column("y", given.match("y", y), None if frame is None else len(frame))
    n_rows, time_column = len(response), given.time_column
    if n_rows == 0:
        raise InputError("y has no rows to fit.")
    axis = None if given.times is None else TimeAxis.of("time", given.times, n_rows)
    labels = None if axis is None else axis.labels

    encoding = Encoding() if frame is None else Encoding.of(frame, intercept)
    features = np.empty((n_rows, 0)) if frame is None else encoding.apply(frame)
    if features.shape[1] == 0 and not intercept:
        raise InputError("With no X and fit_intercept=False there is nothing to fit.")
    weights = _amounts("sample_weight", given.match("sample_weight", sample_weight), n_rows)
    exposures = _amounts("exposure", given.match("exposure", exposure), n_rows)

    usable = np.ones(n_rows, dtype=bool)
    named = [
        ("X", features, encoding.names),
        ("y", response, None),
        ("time", np.zeros(n_rows) if axis is None else np.where(axis.missing, np.nan, 0.0), None),
        ("sample_weight", weights, None),
        ("exposure", exposures, None),
    ]
    for name, values, columns in named:
        require_finite(
            name, values, columns=columns, labels=labels, advice=_ADVICE, missing=drop_missing
        )
        if drop_missing:
            usable &= ~np.isnan(values).reshape(n_rows, -1).any(axis=1)
    _check_counts(family, response, exposure, exposures)
    if transform == "log" and (response <= 0).any():
        row = int(np.argmax(response <= 0))
        raise InputError(
            f'y is {response[row]:g} at row {row}, but target_transform="log" needs positive '
            'values. For counts, use family="poisson".'
        )
    response = np.log(response) if transform == "log" else response
    usable &= (weights > 0) & (exposures > 0)
    if not usable.any():
        raise InputError("No rows are left to fit: each has a missing value or a weight of zero.")

    order = np.arange(n_rows) if axis is None else axis.order()
    rows, starts, positions = _group_by_time(
        order if axis is None else axis.keys[order], order, usable
    )
    firsts = order[positions]
    if len(rows) < n_rows or (np.diff(rows) < 0).any():
        features = features[rows]
    weights = weights[rows] / weights[rows].mean()
    design, x_scaling = _standardized(features, weights, intercept)
    y_scaling = Scaling(np.zeros(()), np.ones(()))
    if family == "gaussian":
        y_scaling = Scaling.of(response[rows], weights, centred=intercept)
    target = getattr(y, "name", None)
    return RegressionData(
        design=design,
        response=y_scaling.apply(response[rows]),
        weights=weights,
        offsets=np.log(exposures[rows]) if family == "poisson" else np.zeros(len(rows)),
        trials=exposures[rows] if family == "binomial" else np.empty(0),
        starts=starts,
        intercept=intercept,
        family=family,
        transform=transform,
        x_scaling=x_scaling,
        y_scaling=y_scaling,
        encoding=encoding,
        clock=Clock.of_rows(positions) if axis is None else Clock.of(axis.take(firsts)),
        timed=axis is not None,
        time_column=time_column,
        positions=positions,
        rows=rows,
        n_given=n_rows,
        target=target if target and isinstance(target, str) else "y",
    )


def _standardized(features: Floats, weights: Floats, intercept: bool) -> tuple[Floats, Scaling]:
    scaling = Scaling.of(features, weights, centred=intercept)
    design = np.empty((len(features), features.shape[1] + intercept))
    design[:, : int(intercept)] = 1
    np.subtract(features, scaling.centre, out=design[:, int(intercept) :])
    design[:, int(intercept) :] /= scaling.scale
    return design, scaling


def _amounts(name: str, value: Any, n_rows: int) -> Floats:
    amounts = np.ones(n_rows) if value is None else as_column(name, value, n_rows)
    if (amounts < 0).any():
        raise InputError(f"{name} is negative at row {np.argmax(amounts < 0)}.")
    return amounts


def _check_counts(family: str, response: Floats, exposure: Any, exposures: Floats) -> None:
    if family == "gaussian":
        if exposure is not None:
            raise InputError('exposure applies to counts. Pass family="poisson" or "binomial" too.')
    elif (response < 0).any():
        raise InputError(
            f'y is negative at row {np.argmax(response < 0)}, but family="{family}" is for counts.'
        )
    elif (impossible := (exposures == 0) & (response > 0)).any():
        raise InputError(f"exposure is 0 at row {np.argmax(impossible)}, where y counts events.")
    elif family == "binomial" and (too_many := response > exposures).any():
        row = int(np.argmax(too_many))
        raise InputError(
            f"y is {response[row]:g} at row {row}, which is more than its {exposures[row]:g} "
            "trials. Pass the number of trials as exposure."
        )


def _group_by_time(
    ordered: NDArray[Any], order: Ints, usable: NDArray[np.bool_]
) -> tuple[Ints, Ints, Ints]:
    """From the times in ``order``: the data's ``rows``, ``starts`` and ``positions``."""
    begins = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    first_of_time = np.maximum.accumulate(np.where(begins, np.arange(len(order)), 0))
    kept = usable[order]
    firsts = first_of_time[kept]
    starts = np.flatnonzero(np.diff(firsts, prepend=-1, append=-1))
    return order[kept], starts, firsts[starts[:-1]]
