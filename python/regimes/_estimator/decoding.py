"""Builds values from the JSON of a saved model, of any format version."""

import datetime
import decimal
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.time import zone_named

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
# Version 1's names for public classes. Its other records become dicts, for the migrations to read.
_PUBLIC_RECORDS = {
    "surface.rbf": "RBF",
    "surface.matern": "Matern",
    "surface.periodic": "Periodic",
    "surface.spectral": "SpectralMixture",
    "dynamics.parameters": "Parameters",
}


class Decoder:
    """Builds only the types named here and ``classes``, so a file cannot make it run code."""

    def __init__(self, array: Callable[[str], np.ndarray], classes: Sequence[type]) -> None:
        public = {cls.__name__: cls for cls in classes}
        self._builders: dict[str, Callable[..., Any]] = {
            **_BUILDERS,
            "array": lambda member=None, number=None: array(member or f"{number}.npy"),
            "object": lambda name, arguments: public[name](**arguments),
            "record": lambda name, fields: (
                public[_PUBLIC_RECORDS[name]](**fields) if name in _PUBLIC_RECORDS else fields
            ),
        }

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        parts = {key: self(value) for key, value in node.items() if key != "type"}
        return self._builders[node["type"]](**parts) if "type" in node else parts


def _index(values: Any, name: Any, dtype: str | None = None) -> pd.Index:
    index = pd.Index(
        values, dtype=object if dtype == "object" else None, name=name, tupleize_cols=False
    )
    # The values are right in any type, and this pandas or pyarrow may not know the one named.
    with suppress(TypeError, ValueError, ImportError, NotImplementedError):
        return index if dtype is None else index.astype(dtype)
    return index


def _table(values: list[pd.Index], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    parts = {k: pd.Series(column.array, dtype=column.dtype) for k, column in enumerate(values)}
    return pd.DataFrame(parts, pd.RangeIndex(len(index))).set_axis(index).set_axis(columns, axis=1)


def _datetime(value: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(value) if zone is None else pd.Timestamp(value).tz_convert(zone_named(zone))


def _generator(
    state: dict[str, Any], seed_sequence: dict[str, Any] | None = None
) -> np.random.Generator:
    cls = getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])])
    if seed_sequence is None:  # the same on every load, at least
        source = cls()
        source.state = state
        seed_sequence = {"entropy": source.random_raw(4).tolist()}
    if seed_sequence.get("pool_size", 0) > 1024:
        raise ValueError("a seed sequence is too large")
    bits = cls(np.random.SeedSequence(**seed_sequence))
    bits.state = state
    return np.random.Generator(bits)


def _random_state(state: Any) -> np.random.RandomState:
    restored = np.random.RandomState()
    restored.set_state(state)
    return restored


_BUILDERS: dict[str, Callable[..., Any]] = {
    "category_index": lambda codes, categories, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "date": lambda value: datetime.date.fromisoformat(value),
    "datetime": _datetime,
    "decimal": lambda value: decimal.Decimal(value),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "duration": lambda value: pd.Timedelta(value),
    "float": lambda value: float(value),
    "function": lambda: None,
    "generator": _generator,
    "index": _index,
    "interval": lambda left, right, closed: pd.Interval(left, right, closed),
    "interval_index": lambda left, right, closed, name: pd.IntervalIndex.from_arrays(
        left, right, closed, name
    ),
    "label": lambda index: index[0],  # version 1's single times
    "missing": lambda: None,
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "objects": lambda shape, items: np.array(items, dtype=object).reshape(shape),
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "period_index": lambda values, freq, name: pd.PeriodIndex.from_ordinals(
        values, freq=freq, name=name
    ),
    "random_state": _random_state,
    "range_index": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "series": lambda values, index: pd.Series(values.array, index, name=values.name),
    "table": _table,
    "time": lambda value: datetime.time.fromisoformat(value),
    "tuple": lambda items: tuple(items),
    "zoned_index": lambda values, zone, name: pd.DatetimeIndex(
        values, name=name, tz="UTC"
    ).tz_convert(zone_named(zone)),
}
