"""What a regression with piecewise constant coefficients can do once it is fitted."""

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from regimes._data.checks import Floats, Ints
from regimes._data.tables import as_column, as_frame, fitted_columns, require_finite
from regimes._data.time import as_labels, date_index, time_keys
from regimes._estimator.model import Model, input_attributes
from regimes._runtime.errors import InputError, InputTypeError
from regimes.changepoint._data import RegressionData


@dataclass(frozen=True)
class Pieces:
    data: RegressionData
    edges: Ints
    coefficients: Floats

    @property
    def change_points(self) -> Ints:
        return self.data.timeline.positions[self.edges[1:-1]]

    @property
    def change_times(self) -> pd.Index:
        return self.data.timeline.labels[self.edges[1:-1]]

    def fitted(self) -> Floats:
        """In time order and the user's units."""
        data = self.data
        return data.y_scaling.undo(data.mean(data.predictor(self.edges, self.coefficients)))

    def table(self) -> pd.DataFrame:
        data = self.data
        slopes, intercepts = data.in_user_units(self.coefficients)
        spans = {
            "first": data.timeline.labels[self.edges[:-1]],
            "last": data.timeline.labels[self.edges[1:] - 1],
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
        fitted = np.full(data.timeline.n_rows, np.nan)
        fitted[data.timeline.rows] = pieces.fitted()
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
        pieces = self._fitted.pieces
        data, timeline = pieces.data, pieces.data.timeline
        frame = None if X is None else as_frame("X", X)
        if frame is not None and (time is None or isinstance(time, str)):
            column = timeline.column if time is None else time
            if column in frame.columns:
                time, frame = frame[column], frame.drop(columns=column)
            elif time is None and timeline.keys.dtype.kind == "M":
                time = date_index(frame)
        features = self._features(frame, time)
        segment = np.full(len(features), len(pieces.coefficients) - 1)
        if time is not None:
            keys = self._keys(as_labels("time", time, len(features)))
            segment = np.searchsorted(timeline.keys[pieces.edges[1:-1]], keys, side="right")

        coefficients = pieces.coefficients[segment]
        slopes = coefficients[:, int(data.intercept) :]
        predictor = np.einsum("ij,ij->i", data.x_scaling.apply(features), slopes)
        expected = data.y_scaling.undo(data.mean(predictor + data.intercept * coefficients[:, 0]))
        if exposure is None:
            return expected
        amounts = as_column("exposure", exposure, len(expected))
        require_finite("exposure", amounts)
        if data.family != "poisson" or (amounts < 0).any():
            raise InputError('exposure needs family="poisson", and must not be negative.')
        return expected * amounts

    def _features(self, frame: pd.DataFrame | None, time: Any) -> Floats:
        encoding = self._fitted.pieces.data.encoding
        if frame is None:
            if encoding.columns:
                raise InputError(f"X is None, but the fit had {len(encoding.columns)} columns.")
            return np.empty((1 if time is None else len(as_labels("time", time)), 0))
        features = encoding.apply(fitted_columns("X", frame, encoding.columns, type(self).__name__))
        require_finite("X", features, columns=encoding.names)
        return features

    def _keys(self, labels: pd.Index) -> Any:
        timeline = self._fitted.pieces.data.timeline
        fitted = timeline.labels
        if isinstance(fitted, pd.CategoricalIndex) and fitted.ordered:
            labels = pd.CategoricalIndex(labels, dtype=fitted.dtype)
        keys = time_keys("time", labels)
        if len(keys) == 0:
            return timeline.keys[:0]
        if pd.isna(keys).any():
            raise InputError(f"time is missing at row {np.argmax(pd.isna(keys))}.")
        kinds = {k.dtype.kind if k.dtype.kind in "mM" else "number" for k in (keys, timeline.keys)}
        zoned = {getattr(index, "tz", None) is not None for index in (labels, fitted)}
        if len(kinds) > 1 or len(zoned) > 1:
            raise InputTypeError(
                f"time holds {labels[0]!r}, but the fit's times were like {fitted[0]!r}."
            )
        return keys
