"""Dates written as the numbers yyyymm or yyyymmdd."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Outside these years, a number of the right shape is likelier to be a count or a code.
_FIRST_YEAR, _LAST_YEAR = 1700, 2200
_YEAR_PLACE = {"yyyymm": 100, "yyyymmdd": 10_000}
FORMS = tuple(_YEAR_PLACE)


def compact_form(numbers: NDArray[Any]) -> str | None:
    """The form in which all these numbers are dates, if there is one."""
    known = numbers[~np.isnan(numbers)] if numbers.dtype.kind == "f" else numbers
    for form, place in _YEAR_PLACE.items():
        in_range = (
            len(known) and _FIRST_YEAR * place < known.min() <= known.max() < _LAST_YEAR * place
        )
        if in_range and not (known % 1).any():
            distinct = np.unique(known)
            if np.array_equal(to_compact(from_compact(distinct, form), form), distinct):
                return form
    return None


def from_compact(numbers: NDArray[Any], form: str) -> NDArray[Any]:
    """A fraction is a part of the month or day. A month or day that is none goes to the nearest."""
    known = np.nan_to_num(numbers.astype(float))
    year, rest = np.divmod(known, _YEAR_PLACE[form])
    month, day = np.divmod(rest, _YEAR_PLACE[form] // 100)
    first = (12 * (np.clip(year, 0, 9999) - 1970) + np.clip(month - 1, 0, 11)).astype("M8[M]")
    days = ((first + 1).astype("M8[D]") - first).astype(float)
    elapsed = day * days if form == "yyyymm" else np.clip(day - 1, 0, days)
    elapsed = np.select([month < 1, month > 12], [0, days], elapsed)
    dates = first.astype("M8[us]") + np.round(elapsed * 86400e6).astype("m8[us]")
    return np.where(np.isnan(numbers), np.datetime64("NaT"), dates)


def to_compact(dates: NDArray[Any], form: str) -> NDArray[Any]:
    """Whole numbers where every date begins its month or day."""
    first = dates.astype("M8[M]")
    year, month = np.divmod(first.astype(np.int64), 12)
    months = 100 * (year + 1970.0) + month + 1
    if form == "yyyymm":
        numbers = months + (dates - first) / ((first + 1).astype(dates.dtype) - first)
    else:
        numbers = 100 * months + 1 + (dates - first) / np.timedelta64(1, "D")
    return numbers if (numbers % 1).any() else numbers.astype(np.int64)


def counts_within_years(numbers: NDArray[Any]) -> bool:
    """Whether numbers look like a year and then a week or quarter, as 202153 and 20214 do."""
    for place, most in ((100, 53), (10, 4)):
        year, count = np.divmod(numbers, place)
        spans_years = _FIRST_YEAR <= year.min() < year.max() < _LAST_YEAR
        if spans_years and count.min() == 1 and 1 < count.max() <= most:
            return True
    return False
