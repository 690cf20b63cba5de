"""Time labels of any kind: their order, and how they are written."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regimes._data.dates import AmbiguousDatesError, parse_dates
from regimes._data.tables import to_pandas
from regimes._runtime.errors import InputError, InputTypeError


def date_index(*tables: Any) -> pd.Index | None:
    """The first index of dates or periods among ``tables``."""
    indexes = (getattr(table, "index", None) for table in tables)
    return next((i for i in indexes if isinstance(i, pd.DatetimeIndex | pd.PeriodIndex)), None)


def as_labels(name: str, value: Any, rows: int | None = None) -> pd.Index:
    value = to_pandas(value)
    if np.ndim(value) != 1 or (rows is not None and len(value) != rows):
        wanted = "one label a row" if rows is None else f"one label for each of the {rows} rows"
        raise InputError(f"{name} must have {wanted}; got shape {np.shape(value)}.")
    return pd.Index(value)


def as_dates(name: str, labels: pd.Index) -> pd.DatetimeIndex | None:
    """``labels`` as dates, if they are dates, periods (their starts) or dates written as text."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    kind = pd.api.types.infer_dtype(labels, skipna=True)
    if isinstance(labels, pd.DatetimeIndex) or kind in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(labels)
    if kind == "period":
        return pd.PeriodIndex(labels).to_timestamp()
    if kind != "string" or labels.isna().all():
        return None
    if pd.to_numeric(labels.dropna(), errors="coerce").notna().all():
        return None
    try:
        return pd.DatetimeIndex(parse_dates(labels.to_series(), name))
    except AmbiguousDatesError as error:
        raise InputError(f"{error} Those are options of regimes.read_table.") from None


def time_keys(name: str, labels: pd.Index) -> NDArray[Any]:
    """Numbers, or dates in UTC, that sort as the labels do. Missing labels sort last."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        return np.where(labels.isna(), np.nan, labels.codes)
    dates = as_dates(name, labels)
    if dates is not None:
        return np.asarray(dates if dates.tz is None else dates.tz_convert(None))
    if isinstance(labels, pd.TimedeltaIndex):
        return np.asarray(labels)
    if pd.api.types.is_integer_dtype(labels) and not labels.hasnans:
        return np.asarray(labels, dtype=np.int64)
    try:
        keys = np.asarray(pd.to_numeric(np.asarray(labels)), dtype=float)
    except (TypeError, ValueError):
        raise InputTypeError(f"{name} must hold numbers or dates; got {labels[0]!r}.") from None
    if np.isinf(keys).any():
        raise InputError(f"{name} holds infinity at row {np.argmax(np.isinf(keys))}.")
    return keys


def label_text(label: Any) -> str:
    """A time as people write it: no midnight, no trailing zeros."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label.round("s"))
    if isinstance(label, float | np.floating):
        return f"{label:.10g}"
    return str(label)
