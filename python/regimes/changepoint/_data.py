"""A regression as the core takes it: in time order, complete and standardized."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regimes._data.checks import Floats, Ints
from regimes._data.scaling import Scaling
from regimes._data.tables import as_column, require_finite
from regimes._data.time import TimeAxis
from regimes._runtime.errors import InputError, InputTypeError
from regimes.changepoint._features import Encoding
from regimes.changepoint._rows import Rows

_ADVICE = 'Fill them, or pass missing="drop".'


@dataclass(frozen=True)
class RegressionData:
    """The rows in time order. A time index counts the distinct times.

    Attributes:
        axis: the distinct times; their positions, if the user gave no times.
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
    starts: Ints  # the first row of each time, then the number of rows
    intercept: bool
    family: str
    x_scaling: Scaling
    y_scaling: Scaling
    encoding: Encoding
    axis: TimeAxis
    timed: bool
    time_column: Any
    positions: Ints
    rows: Ints
    n_given: int
    target: str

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

    def mean(self, predictor: Floats) -> Floats:
        """The expected response for a linear predictor."""
        return np.exp(np.minimum(predictor, 700)) if self.family == "poisson" else predictor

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
    x_scaling = Scaling.of(features, weights, centred=intercept)
    y_scaling = Scaling(np.zeros(()), np.ones(()))
    if family == "gaussian":
        y_scaling = Scaling.of(response[rows], weights, centred=intercept)
    design = np.empty((len(rows), features.shape[1] + intercept))
    design[:, : int(intercept)] = 1
    np.subtract(features, x_scaling.centre, out=design[:, int(intercept) :])
    design[:, int(intercept) :] /= x_scaling.scale
    target = getattr(y, "name", None)
    return RegressionData(
        design=design,
        response=y_scaling.apply(response[rows]),
        weights=weights,
        offsets=np.log(exposures[rows]),
        starts=starts,
        intercept=intercept,
        family=family,
        x_scaling=x_scaling,
        y_scaling=y_scaling,
        encoding=encoding,
        axis=TimeAxis.of_rows(positions) if axis is None else axis.take(firsts),
        timed=axis is not None,
        time_column=time_column,
        positions=positions,
        rows=rows,
        n_given=n_rows,
        target=target if target and isinstance(target, str) else "y",
    )


def _amounts(name: str, value: Any, n_rows: int) -> Floats:
    amounts = np.ones(n_rows) if value is None else as_column(name, value, n_rows)
    if (amounts < 0).any():
        raise InputError(f"{name} is negative at row {np.argmax(amounts < 0)}.")
    return amounts


def _check_counts(family: str, response: Floats, exposure: Any, exposures: Floats) -> None:
    if family != "poisson":
        if exposure is not None:
            raise InputError('exposure applies to counts. Pass family="poisson" too.')
    elif (response < 0).any():
        raise InputError(
            f'y is negative at row {np.argmax(response < 0)}, but family="poisson" is for counts.'
        )
    elif (impossible := (exposures == 0) & (response > 0)).any():
        raise InputError(f"exposure is 0 at row {np.argmax(impossible)}, where y counts events.")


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
