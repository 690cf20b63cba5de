"""Turns the user's arrays and tables into numbers, and says where a bad value is."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regimes._data.checks import Floats, floats
from regimes._runtime.errors import InputError

_LARGEST_MAGNITUDE = 1e150  # whose square still fits in a float


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def to_pandas(value: Any) -> Any:
    """Polars tables and columns as pandas ones, without needing pyarrow. Others pass through."""
    if not is_polars(value):
        return value
    if hasattr(value, "get_columns"):
        return pd.DataFrame({column.name: to_pandas(column) for column in value.get_columns()})
    column = pd.Series(value.to_numpy(), name=value.name)
    zone = getattr(value.dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def from_pandas(value: pd.DataFrame | pd.Series) -> Any:
    """The way back to Polars."""
    import polars

    if isinstance(value, pd.DataFrame):
        return polars.DataFrame([from_pandas(value[name]) for name in value.columns])
    plain = isinstance(value.dtype, np.dtype) and value.dtype.kind != "O"
    return polars.Series(str(value.name), value.to_numpy() if plain else value.tolist())


def as_frame(name: str, value: Any) -> pd.DataFrame:
    """A table with at least one column. An array's columns are numbered from 0."""
    value = to_pandas(value)
    if isinstance(value, pd.Series | pd.Index):
        value = pd.DataFrame(value)
    if not isinstance(value, pd.DataFrame):
        dated = getattr(getattr(value, "dtype", None), "kind", "") == "M"
        array = value if dated else floats(name, value)
        if array.ndim != 2:
            raise InputError(
                f"{name} must be 2-dimensional, a row for each observation; got shape "
                f"{array.shape}. Reshape your data: {name}.reshape(-1, 1) makes a single column."
            )
        value = pd.DataFrame(array, copy=False)
    if value.shape[1] == 0:
        raise InputError(
            f"{name} has 0 feature(s) (shape={value.shape}) while a minimum of 1 is required."
        )
    if value.columns.has_duplicates:
        repeated = value.columns[value.columns.duplicated()][0]
        raise InputError(f"{name} has more than one column named {repeated!r}.")
    return value


def has_names(columns: Sequence[Any]) -> bool:
    return all(isinstance(column, str) for column in columns)


def find_column(name: str, wanted: Any, columns: Sequence[Any]) -> Any:
    """The column that ``wanted`` names, ignoring case and stray spaces if that settles it."""
    if wanted in columns:
        return wanted

    def plain(text: Any) -> str:
        return " ".join(str(text).split()).casefold()

    alike = [column for column in columns if plain(column) == plain(wanted)]
    if len(alike) == 1:
        return alike[0]
    by_plain = {plain(column): column for column in columns}
    nearest = difflib.get_close_matches(plain(wanted), by_plain, n=1)
    hint = f" Did you mean {by_plain[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(map(repr, columns[:20])) + (", ..." if len(columns) > 20 else "")
    raise InputError(f"{name}: there is no column {wanted!r}.{hint} The columns are {listed}.")


def fitted_columns(
    name: str, frame: pd.DataFrame, columns: Sequence[Any], model: str
) -> pd.DataFrame:
    """The columns that a model was fitted to: by name if both have names, else by position."""
    if has_names(columns) and has_names(frame.columns):
        found = [find_column(name, column, list(frame.columns)) for column in columns]
        return frame[found].set_axis(list(columns), axis=1)
    if frame.shape[1] != len(columns):
        raise InputError(
            f"{name} has {frame.shape[1]} features, but {model} is expecting {len(columns)} "
            "features as input."
        )
    return frame.set_axis(list(columns), axis=1)


def numeric_values(name: str, table: pd.DataFrame | pd.Series) -> Floats:
    """The values as floats, NaN where missing. The result may share the table's memory."""
    if isinstance(table, pd.DataFrame):
        if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in table.dtypes):
            return table.to_numpy(dtype=np.float64)
        parts = [numeric_values(f"{name}'s column {c!r}", table[c]) for c in table.columns]
        return np.column_stack(parts)
    if table.dtype.kind in "cmM":
        return floats(name, table.to_numpy())
    try:
        return table.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        bad = pd.to_numeric(table.astype(str), errors="coerce").isna() & table.notna()
        row = int(np.argmax(bad))
        raise InputError(
            f"{name} holds {table.iloc[row]!r} at row {row}, which is not a number."
        ) from None


def as_column(name: str, value: Any, rows: int | None = None) -> Floats:
    """One number a row, NaN where missing."""
    if value is None:
        raise InputError(f"This requires {name} to be passed, but the target {name} is None.")
    value = to_pandas(value)
    tabular = isinstance(value, pd.Series | pd.DataFrame)
    array = numeric_values(name, value) if tabular else floats(name, value)
    if array.ndim == 2 and array.shape[1] == 1:
        if not tabular:
            from sklearn.exceptions import DataConversionWarning

            message = f"A column-vector {name} was passed when a 1d array was expected."
            warnings.warn(message, DataConversionWarning, stacklevel=2)
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{name} must be 1-dimensional; got shape {array.shape}.")
    if rows is not None and len(array) != rows:
        raise InputError(f"{name} has {len(array)} values, but there are {rows} rows.")
    return array


def require_finite(
    name: str,
    values: Floats,
    *,
    columns: Sequence[Any] | None = None,
    labels: pd.Index | None = None,
    advice: str = "Fill them, or drop those rows.",
    missing: bool = False,
) -> None:
    """Raises for NaN (unless ``missing`` allows it), infinity, and numbers too large to square."""
    if values.size == 0 or max(values.max(), -values.min()) <= _LARGEST_MAGNITUDE:
        return

    def describe(bad: NDArray[np.bool_], what: str) -> str:
        row, column = np.unravel_index(np.argmax(bad), (len(bad), bad.size // len(bad)))
        count = bad.reshape(len(bad), -1)[:, column].sum()
        inside = "" if columns is None else f" in column {columns[int(column)]!r}"
        label = "" if labels is None else f", {labels[row]}"
        return (
            f"{name} has {count} {what.format(s='s' * int(count > 1))}{inside} (first at row "
            f"{row}{label})."
        )

    if np.isinf(values).any():
        raise InputError(describe(np.isinf(values), "infinite value{s} (infinity)"))
    huge = np.abs(values) > _LARGEST_MAGNITUDE
    if huge.any():
        raise InputError(f"{describe(huge, 'value{s} beyond 1e150')} Use larger units.")
    if not missing:
        raise InputError(f"{describe(np.isnan(values), 'missing value{s} (NaN)')} {advice}")
