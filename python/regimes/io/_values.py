"""Gives columns of text their types: numbers, dates, truth values, or text."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regimes._data.tables import find_column
from regimes._data.time.text import looks_like_date, parse_dates, parse_formatted
from regimes._runtime.errors import InputError
from regimes.io._numbers import MISSING, is_ambiguous, marks_shown, readings
from regimes.io._settings import Notes, Settings

# Among words, "none" or "-" may be an answer.
_MISSING_WORDS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")
_TRUTHS = {"true": 1.0, "false": 0.0}
_DATE_NAME = re.compile(
    r"(.*[ _])?(date|datum|fecha)([ _].*)?|(dte)?day|month|period|week([ _](end|begin|start)\w*)?",
    re.IGNORECASE,
)
_JUDGED_CELLS = 200
_THREADS, _ROWS_WORTH_THREADS = 2, 100_000


def kind_of(cells: Sequence[str], date_format: str | None = None) -> str:
    """What most of a column's first cells are: "number", "date", "truth" or "text"."""
    present = [cell for cell in cells if cell.lower() not in MISSING][:_JUDGED_CELLS]
    if date_format and present and pd.notna(parse_formatted(present[0], date_format)):
        return "date"
    tests = {"number": readings, "date": looks_like_date}
    for kind, test in tests.items():
        if 2 * sum(bool(test(cell)) for cell in present) > len(present):
            return kind
    if all(cell.lower() in _TRUTHS for cell in present):
        return "truth" if present else "number"
    return "text"


def _is_text(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype) and (
        isinstance(column.dtype, pd.StringDtype) or pd.api.types.infer_dtype(column) == "string"
    )


def typed_text(
    table: pd.DataFrame, settings: Settings, marks: frozenset[str] = frozenset(), usual: str = ""
) -> pd.DataFrame:
    """Converts the columns that hold text.

    Args:
        marks: the decimal marks that the file's other columns have shown.
        usual: the one to assume for 1.234 or 1,234 if none has been shown and it is that mark.
    """
    table = table.copy(deep=False)
    names = [name for name in table.columns if _is_text(table[name])]
    with ThreadPoolExecutor(_THREADS) as pool:
        each: Any = pool.map if len(table) > _ROWS_WORTH_THREADS else map
        columns = list(each(partial(_typed, settings=settings), [table[name] for name in names]))
    everywhere = marks.union(*(c.marks for c in columns if isinstance(c, _Numerals)))
    for name, column in zip(names, columns, strict=True):
        if isinstance(column, _Numerals):
            shown = {settings.decimal} if settings.decimal else column.marks or set(everywhere)
            column = _numbers(name, column.codes, column.cells, shown, usual)
        table[name] = column
    return table


class _Numerals(NamedTuple):
    """A column of numbers, still as its distinct ``cells``, and the decimal marks they show."""

    codes: np.ndarray
    cells: list[str]
    marks: set[str]


def _typed(column: pd.Series, settings: Settings) -> "pd.Series | np.ndarray | _Numerals":
    """Numbers wait, since their decimal mark may show only in another column."""
    head = column.head(_JUDGED_CELLS).dropna()
    head = head if len(head) > _JUDGED_CELLS / 2 else column.dropna().head(_JUDGED_CELLS)
    kind = kind_of([cell.strip() for cell in head], settings.date_format)
    if kind == "date":
        return _dates(column, settings)
    if kind == "text" and _is_clean(column):
        return column
    codes, distinct = pd.factorize(column)
    cells = [cell.strip() for cell in distinct.tolist()]
    if kind == "number":
        return _Numerals(codes, cells, marks_shown(cells))
    if kind == "truth" and all(c.lower() in _TRUTHS or c.lower() in MISSING for c in cells):
        values = np.array([*(_TRUTHS.get(cell.lower(), np.nan) for cell in cells), np.nan])[codes]
        return values if np.isnan(values).any() else values.astype(bool)
    words = np.array([*_words(cells), np.nan], dtype=object)
    return pd.Series(words[codes], column.index).infer_objects()


def _is_clean(column: pd.Series) -> bool:
    """Whether text has its own type, no stray spaces, and no word for a missing value."""
    if column.dtype == object:
        return False
    distinct = column.unique().dropna().tolist()
    return bool(_words([cell.strip() for cell in distinct]) == distinct)


def _words(cells: list[str]) -> list[Any]:
    codes = all(re.fullmatch("[A-Z]{2}|", cell) for cell in cells)  # where NA is Namibia
    cells = [cell.replace("\xa0", " ") for cell in cells]  # or one name would become two
    return [np.nan if cell in _MISSING_WORDS and not (codes and cell) else cell for cell in cells]


def _dates(column: pd.Series, settings: Settings) -> pd.Series:
    options: dict[str, Any] = {"dayfirst": settings.dayfirst, "date_format": settings.date_format}
    name = f"Column {column.name!r}"
    try:
        return parse_dates(column, name, **options)
    except ValueError:
        column = column.mask(column.str.strip().str.lower().isin(MISSING))
        return parse_dates(column, name, **options)


def _numbers(
    name: Any, codes: np.ndarray, cells: list[str], marks: set[str], usual: str
) -> np.ndarray:
    """A cell that is no number stays as it is, so that whoever uses the column can name it."""
    values: list[Any] = []
    for cell in cells:
        found = readings(cell)
        if is_ambiguous(found):
            mark = (
                next(iter(marks))
                if len(marks) == 1
                else usual
                if usual and usual in cell and not marks
                else None
            )
            if mark is None:
                raise InputError(
                    f"Column {name!r} holds {cell!r}, which could be {found['.']:g} or "
                    f'{found[","]:g}. Say which is the decimal mark: decimal="." or decimal=",".'
                )
            found = {mark: found[mark]}
        values.append(next(iter(found.values()), np.nan if cell.lower() in MISSING else cell))
    if any(isinstance(value, str) for value in values):
        return np.array([*values, np.nan], dtype=object)[codes]
    numbers = np.array([*values, np.nan])[codes]
    if all(re.fullmatch(r"-?[0-9]{1,18}", cell) for cell in cells) and (codes >= 0).all():
        return np.array([int(cell) for cell in cells], dtype=np.int64)[
            codes
        ]  # beyond a float's digits
    whole = (
        np.isfinite(numbers).all()
        and (numbers % 1 == 0).all()
        and np.abs(numbers).max(initial=0) < 2**53
    )
    return numbers.astype(np.int64) if whole else numbers


def with_dates(table: pd.DataFrame, settings: Settings, notes: Notes) -> pd.DataFrame:
    """Reads numbers as dates where the user or the column's name says that they are."""
    if len(table) == 0:
        raise InputError("It has no rows of data.")
    asked = [find_column("dates", name, list(table.columns)) for name in settings.dates]
    for name in table.columns:
        column = table[name]
        if column.dtype.kind in "iuf" and (name in asked or _DATE_NAME.fullmatch(str(name))):
            dates, form = _numbers_as_dates(column, years=name in asked)
            if dates is not None:
                table[name] = dates
                (notes.remarks if name in asked else notes.doubts).append(
                    f"Read column {name!r} as {form}."
                )
        if table[name].dtype.kind == "M":
            table[name] = table[name].dt.as_unit(
                "ns" if table[name].dt.unit == "ns" and table[name].dt.nanosecond.any() else "us"
            )
        elif name in asked:
            raise InputError(f"dates names {name!r}, which does not hold dates. Give date_format=.")
    return table


def _numbers_as_dates(column: pd.Series, years: bool) -> tuple[pd.Series | None, str]:
    low, high = column.min(), column.max()
    forms = {
        "%Y%m%d": (1000_01_01, 2999_12_31),
        "%Y%m": (1000_01, 2999_12),
        "%Y": (1000, 2999 * years),
    }
    for form, (least, most) in forms.items():
        if least <= low and high <= most and not (column % 1).any():
            dates = pd.to_datetime(column.astype("Int64").astype(str), format=form, errors="coerce")
            return (dates if dates.count() == column.count() else None), f"dates of the form {form}"
    if (61 if years else 10_000) <= low and high <= 80_000:
        days = pd.to_timedelta((column * 86400).round(), unit="s")
        return pd.Timestamp("1899-12-30") + days, "Excel's serial numbers for dates"
    return None, ""
