"""Finds the times of the rows passed to a regression, and matches its other arguments to them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from regimes._data.foreign import as_labels
from regimes._data.tables import Table
from regimes._data.time import aligned, index_times
from regimes._runtime.errors import InputError


@dataclass(frozen=True)
class Rows:
    """In X's order, or y's if there is no X.

    Attributes:
        table: X, less a column of times.
        index: that of the rows, if they have one.
        time_column: the name of the column or level from which ``times`` came.
    """

    table: Table | None
    index: pd.Index | None
    times: pd.Index | None
    time_column: Any = None

    @classmethod
    def of(cls, X: Any, y: Any, time: Any, *, from_index: bool = True) -> "Rows":
        """``time`` is labels, a name, or None for whatever times the index of X or of y has."""
        table = None if X is None else Table.of("X", X)
        indexed = [each for each in (X, y) if isinstance(each, pd.Series | pd.DataFrame)]
        leader = y if X is None else X
        index = leader.index if isinstance(leader, pd.Series | pd.DataFrame) else None
        if time is None:
            return cls(table, index, index_times(*indexed) if from_index else None)
        if not isinstance(time, str):
            return cls(table, index, as_labels("time", aligned("time", time, index)))
        if table is not None:
            times = table.key("time", time)
            return cls(table.without(times.name), index, times, times.name)
        if index is None or time not in index.names:
            raise InputError(
                f"time names {time!r}, but there is no X, nor such a level in y's index."
            )
        return cls(None, index, index.get_level_values(time), time)

    def match(self, name: str, value: Any) -> Any:
        return aligned(name, value, self.index, self.times)
