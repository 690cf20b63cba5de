"""Finds which sequence each row of a table belongs to, and its time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Ints
from regimes._data.tables import Table
from regimes._data.time import holds_times, index_times, is_named_like_time, time_level


def find_keys(table: Table, id: Any, time: Any) -> tuple[pd.Index | None, pd.Index | None]:
    """Each row's sequence and time: from the columns or levels named, else as the table shows."""
    frame, index = table.frame, table.frame.index
    ids = None if id is None else table.key("id", id)
    if time is not None:
        return ids, table.key("time", time)
    if ids is None and index.nlevels == 2:
        level = _time_of_two_levels(index)
        return index.get_level_values(1 - level), index.get_level_values(level)
    dated = [name for name, column in frame.items() if name != id and holds_times(column)]
    return ids, table.key("time", dated[0]) if len(dated) == 1 else index_times(frame)


def _time_of_two_levels(index: pd.MultiIndex) -> int:
    """By its type, else by its name, else the second unless that is text and the first is not."""
    if (level := time_level(index)) is not None:
        return level
    named = [is_named_like_time(name) for name in index.names]
    if sum(named) == 1:
        return named.index(True)
    return 0 if index.levels[0].dtype.kind in "iuf" and _is_words(index.levels[1]) else 1


def _is_words(labels: pd.Index) -> bool:
    return (
        pd.api.types.infer_dtype(labels) == "string"
        and pd.to_numeric(labels, errors="coerce").hasnans
    )


def natural_order(ids: pd.Index) -> Ints:
    """The order that sorts distinct ids, with "p2" before "p10"."""
    if ids.dtype.kind in "biufmM":
        return np.asarray(ids.argsort(kind="stable"))

    def parts(label: Any) -> tuple[list[Any], str]:
        pieces = re.split(r"(\d+)", str(label))
        return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], str(label)

    keys = list(map(parts, ids))
    return np.array(sorted(range(len(ids)), key=keys.__getitem__), dtype=np.int64)
