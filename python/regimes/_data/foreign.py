"""Polars and Arrow tables as pandas ones, through Narwhals; and results in their types again."""

from typing import Any

import numpy as np
import pandas as pd

from regimes._runtime.errors import InputError, InputTypeError


def is_foreign(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("polars", "pyarrow")


def is_arrow(value: Any) -> bool:
    return type(value).__module__.startswith("pyarrow")


def _wrapped(value: Any) -> Any:
    import narwhals

    if is_arrow(value):
        import pyarrow

        if isinstance(value, pyarrow.RecordBatch):
            value = pyarrow.Table.from_batches([value])
        elif isinstance(value, pyarrow.Array):
            value = pyarrow.chunked_array([value])
    try:
        wrapped = narwhals.from_native(value, allow_series=True)
    except TypeError:
        raise InputTypeError(f"A {type(value).__name__} is not a table or a column.") from None
    except narwhals.exceptions.DuplicateError as error:
        raise InputError(f"The table has more than one column of a name. {error}") from None
    return wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped


def _column(column: Any) -> pd.Series:
    """Through NumPy, so that Polars does not need pyarrow."""
    native = column.to_native()
    if is_arrow(native):
        values = native.to_pandas(date_as_object=False)
        return values.rename(column.name or None)
    values = pd.Series(column.to_numpy(), name=column.name)
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def to_pandas(value: Any) -> Any:
    """Others pass through."""
    if not is_foreign(value):
        return value
    wrapped = _wrapped(value)
    if hasattr(wrapped, "columns"):
        return pd.DataFrame({column.name: _column(column) for column in wrapped.iter_columns()})
    return _column(wrapped)


def column_names(value: Any) -> list[Any]:
    return list(getattr(_wrapped(value), "columns", []))


def as_labels(name: str, value: Any, rows: int | None = None, *, column: Any = None) -> pd.Index:
    """One label a row, from ``value`` or from that ``column`` of a foreign table."""
    if is_foreign(value):
        wrapped = _wrapped(value) if column is None else _wrapped(value)[column]
        value = to_pandas(wrapped.to_native())
        # An enumeration's order matters in labels. As a feature it is text like any other.
        if type(getattr(wrapped, "dtype", None)).__name__ == "Enum":
            value = value.astype(pd.CategoricalDtype(wrapped.dtype.categories, ordered=True))
    flat = isinstance(value, pd.Series | pd.Index) or np.ndim(value) == 1
    if not flat or (rows is not None and len(value) != rows):
        wanted = "one label a row" if rows is None else f"one label for each of the {rows} rows"
        raise InputError(f"{name} must have {wanted}; got shape {np.shape(value)}.")
    return value if isinstance(value, pd.Index) else pd.Index(value)


def like_foreign(original: Any, table: pd.DataFrame, changed: list[Any], *, same_rows: bool) -> Any:
    """``table`` in the type of ``original``. Columns not ``changed`` keep their types there.

    With ``same_rows`` they are the original's own.
    """
    import narwhals

    wrapped = _wrapped(original)
    backend = wrapped.implementation

    def numbers(name: Any, values: pd.Series) -> Any:
        return narwhals.new_series(name, values.to_numpy(), backend=backend)

    if not hasattr(wrapped, "columns"):
        return numbers(wrapped.name, table.iloc[:, 0]).to_native()
    if same_rows:
        return wrapped.with_columns(*(numbers(name, table[name]) for name in changed)).to_native()
    columns = {
        name: numbers(name, values) if name in changed else _typed_like(wrapped[name], values)
        for name, values in table.items()
    }
    natives = {name: column.to_native() for name, column in columns.items()}
    return narwhals.from_dict(natives, backend=backend).to_native()


def _typed_like(column: Any, values: pd.Series) -> Any:
    """Ids or times, in the type of the ``column`` that they continue."""
    import narwhals

    items, zoned = values.tolist(), getattr(values.dtype, "tz", None) is not None
    if values.dtype.kind in "mM":
        plain = values.dt.tz_convert(None) if zoned else values
        # Polars has no times in seconds.
        items = (plain.dt.as_unit("ms") if plain.dt.unit == "s" else plain).to_numpy()
    made = narwhals.new_series(column.name, items, backend=column.implementation)
    made = made.dt.replace_time_zone("UTC") if zoned else made
    # Text that stood for times comes back as those times.
    if (made.dtype.is_temporal() or made.dtype.is_numeric()) and not (
        column.dtype.is_temporal() or column.dtype.is_numeric()
    ):
        return made
    native = column.to_native()
    dtype = native.type if is_arrow(native) else native.dtype
    return narwhals.from_native(made.to_native().cast(dtype), series_only=True)
