"""Reads dates written as text, with one format for a whole column."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from regimes._runtime.errors import InputError

_CLOCK = r"(?:[ T]+(?P<clock>\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?))?"
_ISO = re.compile(r"\d{4}-\d{1,2}(?:-\d{1,2}(?:[ T]\d{2}[\d:.,]*(?: ?Z| ?[+-][\d:]+| UTC)?)?)?")
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[/.-](?P<month>\d{1,2})[/.-](?P<day>\d{1,2})" + _CLOCK)
_YEAR_LAST = re.compile(
    r"(?P<first>\d{1,2})(?P<mark>[/.-]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<year>\d{4}|\d{2})"
    + _CLOCK
)
_NAME = r"(?P<name>[A-Za-z]{3,9})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d{2})"
_PATTERNS = [
    _YEAR_FIRST,
    _YEAR_LAST,
    *(
        re.compile(pattern, re.IGNORECASE)
        for pattern in (
            r"(?P<year>\d{4})[ :/-]?Q(?P<quarter>[1-4])",
            r"Q(?P<quarter>[1-4])[ /-]?(?P<year>\d{4})",
            r"(?P<year>\d{4})[/M](?P<month>\d{1,2})",
            r"(?P<month>\d{1,2})[/-](?P<year>\d{4})",
            r"(?P<year>\d{4})-?W(?P<week>\d{2})",
            rf"{_WEEKDAY}{_DAY}[ /-]?{_NAME},?[ /-]?{_YEAR}{_CLOCK}",
            rf"{_WEEKDAY}{_NAME} {_DAY},? {_YEAR}{_CLOCK}",
            rf"{_NAME},?[ /-]{_YEAR}",
            rf"(?P<year>\d{{4}})[ /-]{_NAME}(?:[ /-]{_DAY})?",
        )
    ),
]
_MONTHS = {
    spelling: number
    for number, month in enumerate(pd.date_range("2000", periods=12, freq="MS").month_name(), 1)
    for spelling in (month.lower(), month.lower()[:3])
} | {"sept": 9}


class AmbiguousDatesError(InputError):
    """The text holds dates, but could mean more than one set of them."""


def parse_formatted(values: Any, date_format: str) -> Any:
    """Missing where a value does not have that format."""
    try:
        return pd.to_datetime(values, format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"date_format={date_format!r} cannot be used: {error}.") from None


def looks_like_date(text: str) -> bool:
    if _ISO.fullmatch(text):
        return True
    matches = (pattern.fullmatch(text) for pattern in _PATTERNS)
    return any(m and m.groupdict().get("name", "may").lower() in _MONTHS for m in matches)


def parse_dates(
    text: pd.Series, name: str, *, dayfirst: bool | None = None, date_format: str | None = None
) -> pd.Series:
    """Dates for a column of text. A quarter, month or week becomes its first day.

    Missing values stay missing. Anything else that is not a date in the column's format raises.
    """
    if date_format is None and re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?", str(text.iloc[0])):
        with suppress(ValueError):  # the common case, quickly
            if getattr(text.dtype, "storage", "") == "pyarrow":
                return text.astype("timestamp[us][pyarrow]").astype("M8[us]")
            return pd.to_datetime(text, format="ISO8601")
    codes, distinct = pd.factorize(text)
    values = pd.Series(distinct, dtype=object).str.strip()
    if date_format is not None:
        dates = parse_formatted(values, date_format)
    elif _ISO.fullmatch(values[0]):
        dates = _iso_dates(values)
    else:
        dates = _patterned_dates(values, name, dayfirst)
    if dates.isna().any():
        bad = int(np.argmax(dates.isna()))
        raise InputError(
            f"{name} holds {values[bad]!r} (row {int(np.argmax(codes == bad))}, counting from 0), "
            "which is not a date in the same format as the others. Correct it, or give date_format."
        )
    return pd.Series(dates.array.take(codes, allow_fill=True), index=text.index, name=text.name)


def without_offset(text: pd.Series) -> pd.Series:
    """ISO times as the local clock showed them."""
    return (
        text.str.strip()
        .str.replace(r"(?<=\d) ?(Z|UTC|[+-]\d\d(:?\d\d)?)$", "", regex=True)
        .where(text.str.contains(":", na=False), text)
    )


def _iso_dates(values: pd.Series) -> pd.Series:
    values = values.str.removesuffix(" UTC")
    # Offsets vary with daylight saving, so zoned times all go to UTC.
    zoned = bool(re.search(r":.*(Z|[+-][\d:]+)$", values[0]))
    try:
        return pd.to_datetime(values, format="ISO8601", errors="coerce", utc=zoned)
    except ValueError:
        return pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True)


def _patterned_dates(values: pd.Series, name: str, dayfirst: bool | None) -> pd.Series:
    pattern = next((p for p in _PATTERNS if p.fullmatch(values[0])), None)
    if pattern is None:
        raise InputError(f"{name} holds {values[0]!r}, which is neither a number nor a date.")
    parts = values.str.extract(f"^(?:{pattern.pattern})$", flags=pattern.flags)
    if (parts["year"].str.len() == 2).any():
        raise AmbiguousDatesError(
            f"{name} has two-digit years such as {values[0]!r}, so the century is unknown. Write "
            "them in full, or give date_format (its %y means 1969 to 2068)."
        )
    fields = pd.DataFrame({"year": pd.to_numeric(parts["year"]), "month": 1, "day": 1})
    for field in {"month", "day"} & set(parts):
        fields[field] = pd.to_numeric(parts[field]).fillna(1)
    if "name" in parts:
        fields["month"] = parts["name"].str.lower().map(_MONTHS)
    if "quarter" in parts:
        fields["month"] = 3 * pd.to_numeric(parts["quarter"]) - 2
    if "week" in parts:
        weeks = parts["year"] + "-" + parts["week"] + "-1"
        return pd.to_datetime(weeks, format="%G-%V-%u", errors="coerce")
    if "first" in parts:
        first, second = pd.to_numeric(parts["first"]), pd.to_numeric(parts["second"])
        if dayfirst is None:
            dayfirst = _is_day_first(first, second, values, name)
        fields["day"], fields["month"] = (first, second) if dayfirst else (second, first)
    valid = fields["month"].between(1, 12) & fields["day"].between(1, 31)
    dates = pd.to_datetime(fields.where(valid), errors="coerce")
    if "clock" in parts and parts["clock"].notna().any():
        clock = parts["clock"].fillna("0:00").str.replace(",", ".")
        times = pd.to_datetime("2000-01-01 " + clock, format="mixed", errors="coerce")
        dates += times - pd.Timestamp("2000-01-01")
    return dates


def _is_day_first(first: pd.Series, second: pd.Series, values: pd.Series, name: str) -> bool:
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).sum() >= (second > 12).sum())
    if (first != second).any():
        raise AmbiguousDatesError(
            f"{name} has dates such as {values[np.argmax(first != second)]!r}, which could be day "
            "first or month first. Say which with dayfirst=True or dayfirst=False."
        )
    return True
