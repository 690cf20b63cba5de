"""The user's rows as a table of units by times, with when each unit's treatment began."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints
from regimes._data.foreign import as_labels, to_pandas
from regimes._data.tables import as_column, numeric_values, require_finite
from regimes._data.time import TimeAxis, label_text
from regimes._data.words import listed
from regimes._runtime import limits
from regimes._runtime.errors import BadInput, InputError
from regimes.changepoint._rows import Rows
from regimes.dynamics._keys import natural_order


@dataclass(frozen=True)
class Study:
    """``y`` and ``exposure`` are by unit and time, and NaN where a row is missing.

    Attributes:
        starts: each unit's first treated time, or the number of times if it has none.
        units: their names; None for one series.
        controls: by time, for one series.
        cycles: the rows in a day, week and year, where the times tell.
    """

    target: Any
    y: Floats
    exposure: Floats | None
    starts: Ints
    axis: TimeAxis
    units: pd.Index | None
    controls: Floats
    control_names: tuple[Any, ...]
    cycles: dict[str, float]

    @property
    def length(self) -> int:
        return len(self.axis)

    @property
    def treated(self) -> Ints:
        return np.flatnonzero(self.starts < self.length)

    @property
    def sizes(self) -> Floats:
        """The exposure over its mean, by which y is divided for the models."""
        if self.exposure is None:
            return np.ones_like(self.y)
        return np.nan_to_num(self.exposure / np.nanmean(self.exposure), nan=1.0)

    def of_units(self, kept: Any) -> "Study":
        return replace(
            self,
            y=self.y[kept],
            exposure=None if self.exposure is None else self.exposure[kept],
            starts=self.starts[kept],
            units=None if self.units is None else self.units[kept],
        )

    def until(self, end: int, starts: Ints, first: int = 0) -> "Study":
        """The times from ``first`` to before ``end``, with other dates of treatment."""
        return replace(
            self,
            y=self.y[:, first:end],
            exposure=None if self.exposure is None else self.exposure[:, first:end],
            starts=np.minimum(starts, end) - first,
            axis=self.axis.take(slice(first, end)),
            controls=self.controls[first:end],
        )

    def when(self, number: Any) -> str:
        return label_text(self.axis.labels[number])

    def name(self, unit: Any) -> str:
        return "The series" if self.units is None else f"Unit {label_text(self.units[unit])}"


def key_of(axis: TimeAxis, name: str, label: Any, *, last: bool = False) -> Any:
    """Where one label sorts among the axis's keys. It may be written as text, or lack the zone.

    Text such as "2019-02" stands for that period's first moment, or its ``last``.
    """
    readings = [label]
    with suppress(ValueError, TypeError):
        readings.append(int(label) if float(label).is_integer() else float(label))
    if axis.kind == "date":
        with suppress(ValueError, TypeError):
            written = isinstance(label, str | int | pd.Period) and len(str(label)) <= len(
                "2019-02-28"
            )
            period = pd.Period(str(label)) if written else None
            moment = pd.Timestamp(label) if period is None else period.start_time
            if period is not None and last:
                moment = period.end_time.floor("us")
            moment = moment if moment.tz else moment.tz_localize(axis.times.zone)
            iso = written and str(label)[:4].isdigit()  # which can be read in one way only
            if iso and moment.tz is None:  # the usual case, which needs no reading
                return moment.to_datetime64()
            readings.insert(0 if iso else len(readings), moment)
    for reading in readings:
        with suppress(BadInput):
            return axis.alike(name, [reading]).keys[0]
    raise InputError(
        f"{name} is {label!r}, which is not a time like the data's {label_text(axis.labels[0])}."
    )


def read_study(X: Any, y: Any, at: Any, time: Any, **roles: Any) -> Study:
    """``roles`` has unit, treated and exposure: None, a value for each row, or a column of X."""
    rows = _with_numbered_times(Rows.of(X, y, time), at)
    table, given = rows.table, {}
    for role, value in roles.items():
        if isinstance(value, str):
            if table is None:
                raise InputError(f"{role} names {value!r}, but there is no X.")
            value = table.key(role, value).to_series(index=table.frame.index)
            table = table.without(value.name)
        given[role] = None if value is None else rows.match(role, value)
    values = as_column("y", rows.match("y", y), None if table is None else len(table))
    require_finite("y", values, missing=True)
    if np.isnan(values).all():
        raise InputError("y has no values.")
    if given["unit"] is not None and rows.times is None:
        raise InputError("A panel needs time, to tell which of the units' rows go together.")
    if rows.times is None:
        own = TimeAxis.of_rows(np.arange(len(values)))
    else:
        own = TimeAxis.of("time", rows.times, len(values))
    axis, places, cycles = _grid(own)
    units, owners = _units(given["unit"], len(values))
    shape = (1 if units is None else len(units), len(axis))
    limits.require_memory(
        80 * shape[0] * shape[1], f"{shape[0]:,} units by {shape[1]:,} times", "Check the times."
    )
    _require_distinct(owners * len(axis) + places, own, units, owners)

    def placed(column: Floats) -> Floats:
        result = np.full(shape, np.nan)
        result[owners, places] = column
        return result

    exposure = None
    if given["exposure"] is not None:
        exposure = as_column("exposure", given["exposure"], len(values))
        if not (exposure[~np.isnan(values)] > 0).all() or np.isinf(exposure).any():
            raise InputError("exposure must be a positive number wherever y has a value.")
        exposure = placed(np.where(exposure > 0, exposure, np.nan))
    flags = None if given["treated"] is None else placed(_flags(given["treated"], len(values)))
    names = () if table is None else table.columns
    if names and units is not None:
        raise InputError(
            f"In a panel the untreated units are the controls, so X cannot have others: it has "
            f"{listed([repr(name) for name in names])}."
        )
    controls = np.full((len(axis), len(names)), np.nan)
    if table is not None and names:
        controls[places] = numeric_values("X", table.frame)
        require_finite("X", controls[places], columns=names, missing=True)
    starts = np.zeros(shape[0], dtype=np.int64)
    target = getattr(to_pandas(y), "name", None)
    study = Study(target, placed(values), exposure, starts, axis, units, controls, names, cycles)
    return replace(study, starts=_starts(study, flags, at))


def _with_numbered_times(rows: Rows, at: Any) -> Rows:
    """Numbers in an index are the time if they are years or have a name. Else they may be rows."""
    index = rows.index
    if rows.times is not None or index is None or index.equals(pd.RangeIndex(len(index))):
        return rows
    if index.nlevels > 1:
        raise InputError(
            "The index has several levels. Pass the rows' time, and their unit if any."
        )
    if index.dtype.kind in "iuf" and (
        index.name is not None or TimeAxis.of("time", index).is_calendar
    ):
        return replace(rows, times=index)
    if at is not None:
        warnings.warn(
            "at is taken as a row's number from 0. If the index is the time, pass it as time.",
            stacklevel=4,
        )
    return rows


def _grid(own: TimeAxis) -> tuple[TimeAxis, Ints, dict[str, float]]:
    """Every time from the first to the last, each row's place there, and the calendar's cycles."""
    own.require_complete()
    _, firsts, places = np.unique(own.keys, return_index=True, return_inverse=True)
    axis = own if np.array_equal(firsts, np.arange(len(own))) else own.take(firsts)
    grid = axis.grid()
    if grid is None:
        return axis, places, {}
    cycles, ticks = axis.cycles(grid.step), grid.ticks - grid.ticks[0]
    if ticks[-1] >= len(axis):
        steps = np.arange(ticks[-1] + 1)
        axis = axis.alike("time", grid.labels(np.zeros_like(steps), steps))
    return axis, ticks[places], cycles


def _units(unit: Any, rows: int) -> tuple[pd.Index | None, Ints]:
    if unit is None:
        return None, np.zeros(rows, dtype=np.int64)
    labels = as_labels("unit", unit, rows)
    codes, names = pd.factorize(labels)
    if (codes < 0).any():
        raise InputError(f"unit is missing at row {np.argmax(codes < 0)}.")
    order = natural_order(names)
    return names[order].rename(labels.name), np.argsort(order)[codes]


def _require_distinct(cells: Ints, own: TimeAxis, units: pd.Index | None, owners: Ints) -> None:
    if np.bincount(cells).max() == 1:
        return
    row = int(np.argmax(pd.Index(cells).duplicated()))
    when = label_text(own.labels[row])
    if units is None:
        raise InputError(
            f"time holds {when} twice. If there are several units, name them with unit."
        )
    raise InputError(f"Unit {label_text(units[owners[row]])} has duplicate rows for time {when}.")


def _flags(treated: Any, rows: int) -> Floats:
    flags = as_column("treated", treated, rows)
    if not (known := np.isin(flags, (0, 1))).all():
        row = int(np.argmin(known))
        raise InputError(f"treated must be 0 or 1, but is {flags[row]:g} at row {row}.")
    return flags


def _starts(study: Study, flags: Floats | None, at: Any) -> Ints:
    axis, first = study.axis, 0
    if at is None and flags is None:
        raise InputError("Say when the intervention began, with at or treated.")
    if at is not None:
        key = key_of(axis, "at", at)
        if not axis.keys[0] <= key <= axis.keys[-1]:
            raise InputError(
                f"at is {label_text(at)}, outside the data, which runs from {study.when(0)} to "
                f"{study.when(-1)}."
            )
        first = int(np.searchsorted(axis.keys, key))
    if flags is None:
        if study.units is not None:
            raise InputError("A panel needs treated, to tell which units the intervention touched.")
        return np.array([first])
    if ((flags[:, :first] == 1).any(axis=1) & (flags == 0).any(axis=1)).any():
        raise InputError(f"treated turns 1 before at, {study.when(first)}. Leave at out.")
    on = (flags == 1) & (np.arange(len(axis)) >= first)
    if not on.any():
        raise InputError("No row is treated.")
    starts = np.where(on.any(axis=1), on.argmax(axis=1), len(axis))
    off = (flags == 0) & (np.arange(len(axis)) > starts[:, None])
    if off.any():
        unit, time = np.argwhere(off)[0]
        raise InputError(
            f"{study.name(unit)}'s treatment switches off at {study.when(time)}. What it did may "
            "outlast it, so keep treated at 1 and choose the window in effect(), or drop those "
            "rows."
        )
    return starts


def interpolated(rows: Floats) -> Floats:
    """Each row's gaps, by straight lines, and level beyond its ends."""
    rows, times = rows.copy(), np.arange(rows.shape[1])
    for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
        seen = ~np.isnan(rows[row])
        rows[row] = np.interp(times, times[seen], rows[row, seen])
    return rows
