"""pandas' offsets for calendars with uneven steps: which might fit some dates, and saving one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import weekday
from pandas import offsets

_DAY_NAMES = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
_WORKING_WEEK = [0, 1, 2, 3, 4]
# A weekday or hour counts as a closed one only once it has been passed over this many times.
_LEAST_CYCLES = 3
_HOUR = pd.Timedelta(hours=1)


def likely_offsets(dates: pd.DatetimeIndex) -> Iterator[Any]:
    """Those that the ascending, distinct ``dates`` give some sign of."""
    clocks = (dates - dates.normalize()).unique().sort_values()
    weekdays = sorted(dates.day_of_week.unique())
    days = (dates[-1] - dates[0]).days
    if len(clocks) > 1:
        # Only in a working week do the nights not count: elsewhere they are gaps.
        office = set(weekdays) <= set(_WORKING_WEEK) and len(clocks) < 24
        stride = (clocks[1:] - clocks[:-1]).min()
        if office and days >= _LEAST_CYCLES and stride % _HOUR == pd.Timedelta(0):
            start, end = (pd.Timestamp(0) + clock for clock in (clocks[0], clocks[-1] + stride))
            if end - start < 24 * _HOUR:
                yield offsets.BusinessHour(start=f"{start:%H:%M}", end=f"{end:%H:%M}")
        return
    if len(weekdays) in (5, 6) and weekdays != _WORKING_WEEK and days >= 7 * _LEAST_CYCLES:
        yield offsets.CustomBusinessDay(weekmask=" ".join(_DAY_NAMES[weekdays]))
    if len(dates) > days / 14 + 2:
        return
    yield offsets.BusinessMonthBegin()
    yield offsets.BusinessMonthEnd()
    if len(weekdays) == 1:
        yield offsets.LastWeekOfMonth(weekday=weekdays[0])
        yield offsets.WeekOfMonth(week=min((dates[0].day - 1) // 7, 3), weekday=weekdays[0])
        month = (dates[0] - pd.Timedelta(days=7)).month
        for variation in ("nearest", "last"):
            yield offsets.FY5253(weekday=weekdays[0], startingMonth=month, variation=variation)
    for day in dates.day[(dates.day > 1) & (dates.day < 28)][:1]:
        yield offsets.SemiMonthBegin(day_of_month=day)
        yield offsets.SemiMonthEnd(day_of_month=day)


def is_pandas_offset(offset: Any) -> bool:
    """A user's subclass could not be saved."""
    return type(offset) is getattr(offsets, type(offset).__name__, None)


def steps_in(offset: Any) -> dict[str, float]:
    """How many of its steps make a working day, a week or a year."""
    if not isinstance(offset, offsets.BusinessDay | offsets.BusinessHour):
        # Weekdays fall on the same dates again after 28 years.
        return {"year": len(pd.date_range("2001", "2029", freq=offset, inclusive="left")) / 28}
    days = 5 if offset.calendar is None else int(offset.calendar.weekmask.sum())
    hours = 1.0
    if isinstance(offset, offsets.BusinessHour):
        spans = zip(offset.start, offset.end, strict=True)
        hours = sum((b.hour - a.hour + (b.minute - a.minute) / 60) % 24 for a, b in spans)
    return {"day": hours, "week": days * hours, "year": days * hours * 365.25 / 7}


def offset_state(offset: Any) -> dict[str, Any]:
    """The name of its class in ``pandas.offsets``, and the arguments that build it."""
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (days := arguments.pop("calendar", None)) is not None:
        arguments |= {"weekmask": " ".join(_DAY_NAMES[days.weekmask]), "holidays": days.holidays}
    if isinstance(day := arguments.get("weekday"), weekday):
        arguments["weekday"] = [day.weekday, day.n]
    return {"name": type(offset).__name__, "arguments": arguments}


def offset_from(state: dict[str, Any]) -> Any:
    cls, arguments = getattr(offsets, state["name"]), dict(state["arguments"])
    if not issubclass(cls, offsets.BaseOffset):
        raise ValueError(f"{state['name']} is not an offset")
    if "holidays" in arguments:
        arguments["holidays"] = list(arguments["holidays"])
    if isinstance(arguments.get("weekday"), list):
        arguments["weekday"] = weekday(*arguments["weekday"])
    return cls(**arguments)
