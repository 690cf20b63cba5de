"""Turns values into JSON and plain arrays. docs/saved-models.md has the format."""

import dataclasses
import datetime
import decimal
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.time import zone_name
from regimes._runtime.errors import InputTypeError

_PLAIN_KINDS = "biufmM"

Parts = tuple[str, dict[str, Any]]


class Encoder:
    """Arrays collect in ``arrays``, each under the path of keys that leads to it."""

    def __init__(self, classes: Sequence[type]) -> None:
        """``classes`` are the public dataclasses that may appear."""
        self.arrays: dict[str, np.ndarray] = {}
        self._classes = classes

    def __call__(self, value: Any, path: str) -> Any:
        if (
            isinstance(value, np.integer | np.floating | np.bool_ | np.str_)
            and value.dtype.kind != "m"
        ):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list | range):
            return [self(item, f"{path}/{k}") for k, item in enumerate(value)]
        if isinstance(value, dict) and all(map(_is_plain_key, value)):
            return {key: self(item, f"{path}/{key}") for key, item in value.items()}
        if isinstance(value, np.ndarray) and value.dtype.kind in _PLAIN_KINDS:
            self.arrays[f"{path}.npy"] = value
            return {"type": "array", "member": f"{path}.npy"}
        kind, parts = self._parts(value)
        return {"type": kind, **self(parts, path)}

    def _parts(self, value: Any) -> Parts:
        for cls in self._classes:
            if isinstance(value, cls):
                arguments = {f.name: getattr(value, f.name) for f in dataclasses.fields(cls)}
                return "object", {"name": cls.__name__, "arguments": arguments}
        if isinstance(value, tuple):
            return "tuple", {"items": list(value)}
        if isinstance(value, dict):
            return "dict", {"keys": list(value), "values": list(value.values())}
        if isinstance(value, np.ndarray):
            return "objects", {"shape": list(value.shape), "items": value.ravel().tolist()}
        if isinstance(value, pd.MultiIndex):
            return "multi_index", {
                "levels": list(map(value.get_level_values, range(value.nlevels)))
            }
        if isinstance(value, pd.Index):
            kind, parts = _index(value)
            return kind, {**parts, "name": value.name}
        if isinstance(value, pd.Series):
            return "series", {"values": _column(value), "index": value.index}
        if isinstance(value, pd.DataFrame):
            columns = [_column(column) for _, column in value.items()]
            return "table", {"values": columns, "index": value.index, "columns": value.columns}
        return _scalar(value)


def _is_plain_key(key: Any) -> bool:
    return isinstance(key, str) and key.isidentifier() and key != "type"


def _column(values: pd.Series) -> pd.Index:
    return pd.Index(values.array, dtype=values.dtype, name=values.name, tupleize_cols=False)


def _index(index: pd.Index) -> Parts:
    if isinstance(index, pd.RangeIndex):
        return "range_index", {"bounds": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return "period_index", {"values": index.asi8, "freq": index.freqstr}
    if isinstance(index, pd.CategoricalIndex):
        parts = {"codes": index.codes, "categories": index.categories}
        return "category_index", {**parts, "ordered": bool(index.ordered)}
    if isinstance(index, pd.IntervalIndex):
        return "interval_index", {"left": index.left, "right": index.right, "closed": index.closed}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        values = np.asarray(index.tz_convert(None))
        return "zoned_index", {"values": values, "zone": zone_name(index.tz)}
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in _PLAIN_KINDS
    return "index", {
        "values": index.to_numpy() if plain else list(index),
        "dtype": str(index.dtype),
    }


def _scalar(value: Any) -> Parts:
    if isinstance(value, float):
        return "float", {"value": repr(value)}
    if value is pd.NaT or value is pd.NA:
        return "missing", {}
    if isinstance(value, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(value)
        zone = None if moment.tz is None else zone_name(moment.tz)
        return "datetime", {"value": moment.isoformat(), "zone": zone}
    if isinstance(value, datetime.date | datetime.time):
        kind = "date" if isinstance(value, datetime.date) else "time"
        return kind, {"value": value.isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "duration", {"value": str(pd.Timedelta(value))}
    if isinstance(value, pd.Period):
        return "period", {"ordinal": value.ordinal, "freq": value.freqstr}
    if isinstance(value, pd.Interval):
        return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
    if isinstance(value, decimal.Decimal):
        return "decimal", {"value": str(value)}
    if isinstance(value, np.random.Generator):
        # Generator.spawn draws on the seed sequence, which is not part of the state.
        seeds = getattr(value.bit_generator.seed_seq, "state", None)
        return "generator", {"state": value.bit_generator.state, "seed_sequence": seeds}
    if isinstance(value, np.random.RandomState):
        return "random_state", {"state": value.get_state()}
    if callable(value):
        return "function", {}
    raise InputTypeError(f"A model that holds a {type(value).__name__} cannot be saved: {value!r}.")
