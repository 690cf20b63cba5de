"""Turns a model's values into JSON and plain arrays, and back. docs/files.md has the format."""

import dataclasses
import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.records import RECORDS
from regimes._runtime.errors import InputTypeError

_PLAIN_KINDS = "biufmM"
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


class Encoder:
    """Every JSON object that it returns has a ``type``. Arrays collect in ``arrays``."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._records = {cls: name for name, cls in RECORDS.items()}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | range):
            return [self(item) for item in value]
        kind, parts = self._parts(value)
        return {"type": kind, **parts}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if type(value) in self._records:
            names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
            fields = {name: self(getattr(value, name)) for name in names}
            return "record", {"name": self._records[type(value)], "fields": fields}
        if isinstance(value, tuple):
            return "tuple", {"items": self(list(value))}
        if isinstance(value, dict):
            return "dict", {"keys": self(list(value)), "values": self(list(value.values()))}
        if isinstance(value, np.ndarray) and value.dtype.kind in _PLAIN_KINDS:
            self.arrays.append(value)
            return "array", {"number": len(self.arrays) - 1}
        if isinstance(value, np.ndarray):
            return "objects", {"shape": value.shape, "items": self(value.ravel().tolist())}
        if isinstance(value, pd.Index):
            kind, parts = self._index(value)
            return kind, {**parts, "name": self(value.name)}
        if isinstance(value, pd.Series):
            return "series", {"values": self(pd.Index(value)), "index": self(value.index)}
        if isinstance(value, pd.DataFrame):
            values = self([pd.Index(column) for _, column in value.items()])
            return "table", {
                "values": values,
                "index": self(value.index),
                "columns": self(value.columns),
            }
        return self._scalar(value)

    def _scalar(self, value: Any) -> tuple[str, dict[str, Any]]:
        if value is pd.NaT or value is pd.NA:
            return "float", {"value": "nan"}
        if isinstance(value, datetime.datetime | datetime.timedelta | np.datetime64 | pd.Period):
            return "label", {"index": self(pd.Index([value]))}
        if isinstance(value, datetime.date):
            return "date", {"value": value.isoformat()}
        if isinstance(value, np.random.Generator):
            return "generator", {"state": self(value.bit_generator.state)}
        if isinstance(value, np.random.RandomState):
            return "random_state", {"state": self(value.get_state())}
        if callable(value):
            return "function", {}
        raise InputTypeError(
            f"A model that holds a {type(value).__name__} cannot be saved: {value!r}."
        )

    def _index(self, index: pd.Index) -> tuple[str, dict[str, Any]]:
        if isinstance(index, pd.RangeIndex):
            return "range_index", {"bounds": [index.start, index.stop, index.step]}
        if isinstance(index, pd.PeriodIndex):
            return "period_index", {"values": self(index.asi8), "freq": index.freqstr}
        if isinstance(index, pd.CategoricalIndex):
            parts = {"codes": self(index.codes), "categories": self(index.categories)}
            return "category_index", {**parts, "ordered": bool(index.ordered)}
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            zone = str(index.tz)
            try:
                index[:0].tz_convert(zone)
            except (KeyError, ValueError):  # a zone without a name keeps its offset
                zone = index[0].strftime("%z")
            return "zoned_index", {"values": self(np.asarray(index.tz_convert(None))), "zone": zone}
        values = index.to_numpy()
        return "index", {
            "values": self(values if values.dtype.kind in _PLAIN_KINDS else list(values))
        }


class Decoder:
    """Builds only the types named here, so a file cannot make it run code."""

    def __init__(self, array: Callable[[int], np.ndarray], function: Any) -> None:
        """``function`` stands in for any function that the model held."""
        self._builders: dict[str, Callable[..., Any]] = {
            "array": array,
            "category_index": lambda codes, categories, ordered, name: pd.CategoricalIndex(
                pd.Categorical.from_codes(codes, categories, ordered), name=name
            ),
            "date": lambda value: datetime.date.fromisoformat(value),
            "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
            "float": lambda value: float(value),
            "function": lambda: function,
            "generator": _generator,
            "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
            "label": lambda index: index[0],
            "objects": lambda shape, items: np.array(items, dtype=object).reshape(shape),
            "period_index": lambda values, freq, name: pd.PeriodIndex.from_ordinals(
                values, freq=freq, name=name
            ),
            "random_state": _random_state,
            "range_index": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
            "series": lambda values, index: pd.Series(values.array, index, name=values.name),
            "table": _table,
            "tuple": lambda items: tuple(items),
            "zoned_index": lambda values, zone, name: pd.DatetimeIndex(
                values, name=name, tz="UTC"
            ).tz_convert(zone),
        }

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        if node["type"] == "record":
            return RECORDS[node["name"]](**{k: self(v) for k, v in node["fields"].items()})
        return self._builders[node["type"]](**{k: self(v) for k, v in node.items() if k != "type"})


def _table(values: list[pd.Index], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame({k: column.array for k, column in enumerate(values)}, index=index)
    return table.set_axis(columns, axis=1)


def _generator(state: dict[str, Any]) -> np.random.Generator:
    bits = getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])])()
    bits.state = state
    return np.random.Generator(bits)


def _random_state(state: Any) -> np.random.RandomState:
    restored = np.random.RandomState()
    restored.set_state(state)
    return restored
