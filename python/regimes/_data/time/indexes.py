"""The times in a pandas index, and matching two sets of rows by them."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.time.labels import holds_times, read_labels
from regimes._runtime.errors import BadInput, InputError

_TIME_NAME = re.compile(
    r"(.*[ _])?(year|yr|yyyymm(dd)?|quarter|month|week|day|date|time|period)", re.IGNORECASE
)


def is_named_like_time(name: Any) -> bool:
    return isinstance(name, str) and bool(_TIME_NAME.fullmatch(name.strip()))


def time_level(index: pd.Index) -> int | None:
    """The one level that holds dates, periods or durations, or dates as text."""
    levels = index.levels if isinstance(index, pd.MultiIndex) else [index]
    for text in (False, True):
        found = [k for k, level in enumerate(levels) if holds_times(level, text=text)]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def index_times(*tables: Any) -> pd.Index | None:
    """The times in the first of ``tables`` whose index has some.

    Numbers do not count, since they may be row numbers. Where an index that may be the time is
    passed over, and that matters, there is a warning.
    """
    indexes = [table.index for table in tables if isinstance(table, pd.Series | pd.DataFrame)]
    for index in indexes:
        if (level := time_level(index)) is None:
            continue
        labels = index.get_level_values(level) if index.nlevels > 1 else index
        try:
            if not holds_times(labels):
                read_labels("The index", labels)
        except BadInput as error:
            warnings.warn(f"{error} The rows are taken in the order given.", stacklevel=2)
            continue
        return labels
    for index in indexes:
        named = is_named_like_time(index.name) and index.dtype.kind in "iuf"
        if named and not index.is_monotonic_increasing:
            warnings.warn(
                f"The rows are taken in the order given, which is not that of the index "
                f"{index.name!r}. If that is the time, pass time={index.name!r}.",
                stacklevel=2,
            )
            break
    return None


def aligned(name: str, value: Any, index: pd.Index | None, times: pd.Index | None = None) -> Any:
    """``value`` in the order of other rows, if its index has just their times. Else as it is.

    Args:
        index: those rows' own index, if they have one.
        times: their times, if those are known and may be elsewhere than in that index.
    """
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    if index is not None and _equal(value.index, index):
        return value
    for reference in (index, times):
        if reference is None or len(reference) != len(value):
            continue
        # Numbers are times only if their name or their use says so.
        own_name = value.index.name
        is_time = times is not None and (
            (own_name is not None and own_name == times.name)
            or (
                index is not None
                and _equal(index, times)
                and not index.equals(pd.RangeIndex(len(index)))
            )
        )
        pair = _identities(reference, value.index, is_time or is_named_like_time(own_name))
        if pair is None:
            continue
        wanted, own = np.split(pd.factorize(pair[0].append(pair[1]), use_na_sentinel=False)[0], 2)
        if np.array_equal(wanted, own):
            return value
        if not np.array_equal(np.sort(wanted), np.sort(own)):
            continue
        if wanted.max() + 1 < len(wanted):
            raise InputError(
                f"{name} has the same times as the other rows, in another order, and some repeat, "
                "so its rows cannot be matched. Put them in one order; or pass "
                f"{name}.to_numpy(), which is matched by position."
            )
        return value.iloc[np.argsort(own)]
    return value


def _equal(a: pd.Index, b: pd.Index) -> bool:
    """pandas warns when it compares date objects with timestamps."""
    return a.dtype.kind == b.dtype.kind and a.equals(b)


def _identities(a: pd.Index, b: pd.Index, numbers: bool) -> tuple[pd.Index, pd.Index] | None:
    """What tells each index's rows apart, in one form: the time, and any other levels of both."""
    levels = [_level_of_times(index, numbers) for index in (a, b)]
    if levels[0] is None or levels[1] is None:
        return None
    try:
        times = [
            read_labels("time", i.get_level_values(k)) for i, k in zip((a, b), levels, strict=True)
        ]
    except BadInput:
        return None
    if times[0].kind != times[1].kind:
        return None
    zoned = all(each.zone is not None for each in times)
    keys = [pd.Index(each.keys if zoned else each.local) for each in times]
    if a.nlevels == b.nlevels > 1:
        keys = [
            pd.MultiIndex.from_arrays(
                [own, *(i.get_level_values(j) for j in range(i.nlevels) if j != k)]
            )
            for own, i, k in zip(keys, (a, b), levels, strict=True)
        ]
    return keys[0], keys[1]


def _level_of_times(index: pd.Index, numbers: bool) -> int | None:
    level = time_level(index)
    if level is not None:
        return level
    if index.nlevels == 1:
        return 0 if numbers else None
    return next((k for k, name in enumerate(index.names) if is_named_like_time(name)), None)
