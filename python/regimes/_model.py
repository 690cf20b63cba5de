"""What the models have in common."""

from typing import Any, Generic, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from regimes._parallel import Workers
from regimes._tables import has_names

Fit = TypeVar("Fit")


class Model(BaseEstimator, Generic[Fit]):
    """Keeps all that a fit learned in one immutable object, from which the attributes follow."""

    _fit: Fit
    n_jobs: int | None
    progress: bool

    def _workers(self) -> Workers:
        return Workers.from_options(self.n_jobs, self.progress)

    def _attributes(self, fit: Fit) -> dict[str, Any]:
        """The public attributes of a fitted model."""
        return {}

    def _store(self, fit: Fit) -> None:
        # One assignment, so that an interrupted or failed fit leaves the earlier one whole.
        kept = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        self.__dict__ = {**kept, **self._attributes(fit), "_fit": fit}

    @property
    def _fitted(self) -> Fit:
        if not hasattr(self, "_fit"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fit


def input_attributes(columns: tuple[Any, ...]) -> dict[str, Any]:
    """scikit-learn's record of the columns that a model was fitted to."""
    attributes: dict[str, Any] = {"n_features_in_": len(columns)}
    if columns and has_names(columns):
        attributes["feature_names_in_"] = np.array(columns, dtype=object)
    return attributes
