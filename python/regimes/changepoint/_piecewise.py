"""What a regression with piecewise constant coefficients can do once it is fitted."""

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from regimes._data.checks import Floats, Ints
from regimes._data.tables import Table, as_column, names_in, require_finite
from regimes._estimator.model import Model, input_attributes
from regimes._runtime.errors import InputError
from regimes.changepoint._data import RegressionData
from regimes.changepoint._rows import Rows


@dataclass(frozen=True)
class Pieces:
    data: RegressionData
    edges: Ints
    coefficients: Floats

    @property
    def change_points(self) -> Ints:
        return self.data.positions[self.edges[1:-1]]

    @property
    def change_times(self) -> pd.Index:
        return self.data.axis.labels[self.edges[1:-1]]

    def fitted(self) -> Floats:
        """In time order and the user's units."""
        data = self.data
        return data.y_scaling.undo(data.mean(data.predictor(self.edges, self.coefficients)))

    def table(self) -> pd.DataFrame:
        data = self.data
        slopes, intercepts = data.in_user_units(self.coefficients)
        spans = {
            "first": data.axis.labels[self.edges[:-1]],
            "last": data.axis.labels[self.edges[1:] - 1],
            "rows": np.diff(data.starts[self.edges]),
            "intercept": intercepts,
        }
        parts = [pd.DataFrame(spans), pd.DataFrame(slopes, columns=data.encoding.names)]
        return pd.concat(parts, axis=1).rename_axis("segment")


class HasPieces(Protocol):
    @property
    def pieces(self) -> Pieces: ...


Fit = TypeVar("Fit", bound=HasPieces)


class PiecewiseRegression(RegressorMixin, Model[Fit], Generic[Fit]):
    # Under scikit-learn's routing, a fold is scored with whatever times and exposures it has.
    __metadata_request__score: ClassVar = {"time": True, "exposure": True}

    change_points_: Ints
    change_times_: pd.Index
    coef_: Floats
    intercept_: Floats
    feature_names_: list[str]
    fitted_values_: Floats
    converged_: bool

    def _attributes(self, fit: Fit) -> dict[str, Any]:
        pieces = fit.pieces
        data = pieces.data
        slopes, intercepts = data.in_user_units(pieces.coefficients)
        fitted = np.full(data.n_given, np.nan)
        fitted[data.rows] = pieces.fitted()
        return {
            **input_attributes(data.encoding.columns),
            "change_points_": pieces.change_points,
            "change_times_": pieces.change_times,
            "coef_": slopes,
            "intercept_": intercepts,
            "feature_names_": data.encoding.names,
            "fitted_values_": fitted,
        }

    def segments(self) -> pd.DataFrame:
        """A row for each segment: its first and last time, its rows, and its coefficients."""
        return self._fitted.pieces.table()

    def predict(self, X: Any, time: Any = None, *, exposure: Any = None) -> Floats:
        """The expected y of each row, by the segment in which its time falls.

        Args:
            X: the fit's columns, or None if it had none.
            time: a time for each row; row numbers, if the fit had no times. By default X's date
                index or time column. With neither, every row gets the last segment.
            exposure: for counts; 1 by default, which gives rates.
        """
        return self._predicted(self._rows(X, None, time), exposure)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, time: Any = None, exposure: Any = None
    ) -> float:
        """The R squared of `predict`, which takes ``time`` and ``exposure``."""
        rows = self._rows(X, y, time)
        observed = as_column("y", rows.match("y", y))
        predicted = self._predicted(rows, exposure, len(observed))
        return float(
            r2_score(observed, predicted, sample_weight=rows.match("sample_weight", sample_weight))
        )

    def _rows(self, X: Any, y: Any, time: Any) -> Rows:
        data = self._fitted.pieces.data
        if time is None and data.time_column is not None:
            time = data.time_column if data.time_column in names_in(y if X is None else X) else None
        return Rows.of(X, y, time, from_index=data.axis.kind != "number")

    def _predicted(self, rows: Rows, exposure: Any, count: int = 1) -> Floats:
        """``count`` is the number of rows if neither features nor times tell."""
        pieces = self._fitted.pieces
        data = pieces.data
        features = self._features(rows.table, count if rows.times is None else len(rows.times))
        segment = np.full(len(features), len(pieces.coefficients) - 1)
        if rows.times is not None:
            keys = data.axis.alike("time", rows.times, len(features)).keys
            segment = np.searchsorted(data.axis.keys[pieces.edges[1:-1]], keys, side="right")
        coefficients = pieces.coefficients[segment]
        slopes = coefficients[:, int(data.intercept) :]
        predictor = np.einsum("ij,ij->i", data.x_scaling.apply(features), slopes)
        expected = data.y_scaling.undo(data.mean(predictor + data.intercept * coefficients[:, 0]))
        if exposure is None:
            return expected
        amounts = as_column("exposure", rows.match("exposure", exposure), len(expected))
        require_finite("exposure", amounts)
        if data.family != "poisson" or (amounts < 0).any():
            raise InputError('exposure needs family="poisson", and must not be negative.')
        return expected * amounts

    def _features(self, table: Table | None, count: int) -> Floats:
        encoding = self._fitted.pieces.data.encoding
        if table is None:
            if encoding.columns:
                raise InputError(f"X is None, but the fit had {len(encoding.columns)} columns.")
            return np.empty((count, 0))
        features = encoding.apply(table.select(encoding.columns, type(self).__name__))
        require_finite("X", features, columns=encoding.names)
        return features
