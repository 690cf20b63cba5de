"""The user's X as numeric features: categorical columns become indicators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints
from regimes._data.tables import has_names, numeric_values
from regimes._data.time import holds_times
from regimes._runtime.errors import InputError, InputTypeError

# Text with no more values than there are months is categories, even if they are digits. With more,
# a category needs a few rows, or the column is likelier to be names or notes.
_FEW_LEVELS = 12
_LEAST_ROWS_PER_LEVEL = 3


@dataclass(frozen=True)
class Encoding:
    """The columns of X, with the levels of the categorical ones (else None).

    The first level is the reference. Without an intercept, the first such column keeps it.
    """

    columns: tuple[Any, ...] = ()
    levels: tuple[tuple[str, ...] | None, ...] = ()
    intercept: bool = True

    @classmethod
    def of(cls, frame: pd.DataFrame, intercept: bool) -> "Encoding":
        levels = tuple(
            None if dtype.kind in "biufc" else _levels(name, frame[name])
            for name, dtype in frame.dtypes.items()
        )
        return cls(tuple(frame.columns), levels, intercept)

    def _indicated(self) -> list[tuple[str, ...] | None]:
        indicated: list[tuple[str, ...] | None] = []
        absorbed = self.intercept
        for levels in self.levels:
            indicated.append(None if levels is None else levels[absorbed:])
            absorbed |= levels is not None
        return indicated

    @property
    def names(self) -> list[str]:
        names: list[str] = []
        for column, levels in zip(self.columns, self._indicated(), strict=True):
            name = column if has_names([column]) else f"x{column}"
            names += [name] if levels is None else [f"{name}={level}" for level in levels]
        return names

    @property
    def owners(self) -> list[Any]:
        """The column from which each feature comes."""
        sizes = (1 if levels is None else len(levels) for levels in self._indicated())
        return [name for name, size in zip(self.columns, sizes, strict=True) for _ in range(size)]

    def apply(self, frame: pd.DataFrame) -> Floats:
        """The features, NaN where a value is missing."""
        if all(levels is None for levels in self.levels):
            return numeric_values("X", frame)
        parts = []
        for name, levels, kept in zip(self.columns, self.levels, self._indicated(), strict=True):
            column = frame[name]
            if levels is None or kept is None:
                parts.append(numeric_values(f"X's column {name!r}", column)[:, None])
                continue
            codes = _codes(column, levels)
            missing = column.isna().to_numpy()
            unseen = (codes < 0) & ~missing
            if unseen.any():
                raise InputError(
                    f"X's column {name!r} holds {column.iloc[np.argmax(unseen)]!r} at row "
                    f"{np.argmax(unseen)}, a category that the fit did not see."
                )
            indicators = codes[:, None] == np.arange(len(levels) - len(kept), len(levels))
            parts.append(np.where(missing[:, None], np.nan, indicators))
        return np.hstack(parts)


def _codes(column: pd.Series, levels: tuple[str, ...]) -> Ints:
    """Each row's level, or -1. A gap turns whole numbers into floats, so 2.0 is the level "2"."""
    rows, distinct = pd.factorize(column)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.categories[distinct.codes]
    found = pd.Index(levels).get_indexer(distinct.astype(str))
    if distinct.dtype.kind in "iuf":
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        by_number = dict(zip(numbers, range(len(levels)), strict=True))
        found = np.where(found < 0, [by_number.get(value, -1) for value in distinct], found)
    return np.append(found, -1).astype(np.int64)[rows]


def _levels(name: Any, column: pd.Series) -> tuple[str, ...] | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(column.cat.remove_unused_categories().cat.categories.astype(str))
    if holds_times(column):
        raise InputTypeError(f"X's column {name!r} holds dates. Pass time={name!r}, or drop it.")
    if pd.api.types.infer_dtype(column, skipna=True) != "string":
        return None
    levels = sorted(column.dropna().unique())
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna()
    if len(levels) > _FEW_LEVELS and numbers.mean() > 0.5:
        return None  # numbers as text; converting them names any that is not one
    if len(levels) > max(_FEW_LEVELS, len(column) / _LEAST_ROWS_PER_LEVEL):
        raise InputError(
            f"X's column {name!r} is text with {len(levels)} different values in {len(column)} "
            "rows, too many to be categories. Drop it, or pass it as time if it holds dates."
        )
    return tuple(levels)
