"""Delimited text. Its first lines settle the layout, and pandas's C parser reads the rest."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

import pandas as pd

from regimes._findings import counted
from regimes.io._decoding import as_utf8
from regimes.io._layout import Layout, Row, find_layout, footer_length, is_value, named
from regimes.io._numbers import MISSING, marks_shown
from regimes.io._settings import Notes, Settings
from regimes.io._values import kind_of, typed_text

_DELIMITERS = "\t;|, "  # the less common a character is inside a value, the earlier
_HEAD_BYTES, _HEAD_ROWS, _TAIL_ROWS = 1 << 20, 200, 30
_EXACT_BYTES = 8e6  # up to here, the slower parser that rounds every number correctly
_ALWAYS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_MISSING = sorted(
    {form(word) for word in MISSING for form in (str, str.upper, str.title)} | {"NaN"}
)


def read_text(content: bytes, settings: Settings, notes: Notes) -> pd.DataFrame:
    content = as_utf8(content, settings.encoding, notes)
    delimiter = settings.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', content):  # Excel's convention
        delimiter, content = delimiter or declared[1].decode(), content[declared.end() - 1 :]
    if re.match(rb"\s*(<[?!a-zA-Z]|[\[{]\s*[\[{\"]|%PDF)", content[:100]):
        raise ValueError("It looks like HTML, XML, JSON or PDF. Save the table as CSV or xlsx.")
    end = content.find(b"\n", _HEAD_BYTES)
    head = content[: len(content) if end < 0 else end].decode()
    delimiter = _detected_delimiter(head) if delimiter is None else delimiter
    if not isinstance(delimiter, str) or len(delimiter.encode()) != 1 or delimiter in '\n\r"':
        raise ValueError(f"delimiter must be one character; got {delimiter!r}.")
    rows = list(islice(_rows(head, delimiter), _HEAD_ROWS + (settings.header or 0)))
    layout = find_layout(rows, settings.header, notes)
    sample = [row.cells for row in rows if row.line > layout.skipped and row.filled]
    if not sample:
        raise ValueError("It has no rows of data.")
    body = _without_footer(content.split(b"\n", layout.skipped)[-1], delimiter, notes)
    layout = _with_row_names(layout, sample, delimiter)
    return _table(body, delimiter, layout, sample, settings, notes)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    spaced = (re.sub(r"[ \t]+", " ", line.strip()) for line in lines)
    reader = csv.reader(
        spaced if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            yield Row(reader.line_num, [cell.strip() for cell in cells])
    except csv.Error:
        raise ValueError(
            f"A quotation mark before line {reader.line_num} is never closed."
        ) from None


def _detected_delimiter(head: str) -> str:
    """The first that splits most lines alike. A single column gets one that is not in it."""
    for delimiter in _DELIMITERS:
        if delimiter not in head:
            continue
        rows = [row.cells for row in islice(_rows(head, delimiter), _HEAD_ROWS) if row.filled]
        later = rows[len(rows) // 3 :]
        if 2 * sum(len(cells) > 1 for cells in later) <= len(later):
            continue
        # One column of values such as 1,5 or 3 May 2020, under a name without that character.
        words = [cells for cells in rows[:5] if not any(map(is_value, cells))]
        whole = all(is_value(delimiter.join(cells)) for cells in later[:-10] or later)
        if delimiter in ", " and whole and words and len(words[-1]) == 1:
            continue
        if delimiter == " " and not any(is_value(cell) for cells in later for cell in cells):
            continue
        return delimiter
    return "\x1f"


def _with_row_names(layout: Layout, sample: list[list[str]], delimiter: str) -> Layout:
    """R's write.table gives the first column no name, not even an empty one."""
    usual = Counter(map(len, sample)).most_common(1)[0][0]
    numbered = all(cells[0] == str(k) for k, cells in enumerate(sample[:20], 1))
    if len(layout.names) == usual - 1 > 0 and numbered and any(cells[-1] for cells in sample):
        return Layout(layout.skipped, ["", *layout.names])
    if delimiter == " " and layout.names and len(layout.names) != usual:
        raise ValueError(
            f"Split at spaces, line {layout.skipped} has {len(layout.names)} names but the rows "
            "have "
            f"{usual} values. Put quotes around whatever holds a space, or give delimiter=."
        )
    return layout


def _without_footer(body: bytes, delimiter: str, notes: Notes) -> bytes:
    end = len(body)
    while end and body[end - 1] in b"\n ":
        end -= 1
    starts = [end]
    while starts[-1] >= 0 and len(starts) <= _TAIL_ROWS:
        starts.append(body.rfind(b"\n", 0, starts[-1]))
    lines = body[starts[-1] + 1 : end].decode().split("\n")
    if any(line.count('"') % 2 for line in lines):  # a value runs over several lines
        return body
    rows = [next(_rows(line + "\n", delimiter)).cells for line in lines]
    length = footer_length(rows, notes)
    return body[: max(starts[length], 0)] if length else body


def _table(
    body: bytes,
    delimiter: str,
    layout: Layout,
    sample: list[list[str]],
    settings: Settings,
    notes: Notes,
) -> pd.DataFrame:
    width = len(layout.names) or Counter(map(len, sample)).most_common(1)[0][0]
    # A delimiter at the end of a line adds a field, but no value.
    fields = max(width, *map(len, sample))
    columns = [list(cells) for cells in zip_longest(*sample, fillvalue="")]
    numeric = [
        k for k, cells in enumerate(columns) if kind_of(cells, settings.date_format) == "number"
    ]
    shown = [marks_shown(columns[k]) for k in numeric]
    marks = frozenset([settings.decimal] if settings.decimal else set().union(*shown))
    usual = "" if delimiter == ";" else "."
    mark = next(iter(marks)) if len(marks) == 1 else usual if not marks else ""
    if not mark and b"." not in body and b"," not in body:
        mark = "."
    # Where the decimal mark is in doubt, all cells are weighed before any becomes a number.
    direct = numeric if mark and mark != delimiter else []

    def parse(text: bytes) -> pd.DataFrame:
        return _parse(text, delimiter, fields, direct, mark if direct else ".", layout)

    table = parse(body)
    if fields == 1 or table[0].hasnans or b"\n " in body[:_HEAD_BYTES]:
        body, removed = _without_empty_rows(body, delimiter, fields, notes)
        table = parse(body) if removed else table
    _check_lengths(table, body, delimiter, width, layout, notes)
    return typed_text(named(table, layout.names, notes), settings, marks, usual)


def _parse(
    body: bytes, delimiter: str, fields: int, numeric: list[int], mark: str, layout: Layout
) -> pd.DataFrame:
    options: dict[str, Any] = {
        "sep": r"\s+" if delimiter == " " else delimiter,
        "names": range(fields),
        "index_col": False,
        "skipinitialspace": True,
        "decimal": mark,
        "keep_default_na": False,
        "na_values": {k: _MISSING if k in numeric else [""] for k in range(fields)},
    }
    if len(body) < _EXACT_BYTES and not _ALWAYS_EXACT:
        options["float_precision"] = "round_trip"
    text = {k: str for k in range(fields) if k not in numeric}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            table = pd.read_csv(io.BytesIO(body), dtype=text, **options)
        mixed = [k for k in numeric if table[k].dtype == object]
        if mixed:
            table[mixed] = pd.read_csv(io.BytesIO(body), dtype=str, usecols=mixed, **options)[mixed]
    except pd.errors.ParserError as error:
        if long := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise _too_long(layout.skipped + int(long[1]), int(long[2]), fields) from None
        raise ValueError(
            f"A quotation mark is never closed ({str(error).split(': ')[-1].strip()})."
        ) from None
    return table


def _too_long(line: int, found: int, width: int) -> ValueError:
    return ValueError(
        f"Line {line} has {found} values, but the table has {counted(width, 'column')}. Put quotes "
        "around a value that holds the delimiter, or give delimiter= or header=."
    )


def _without_empty_rows(
    body: bytes, delimiter: str, fields: int, notes: Notes
) -> tuple[bytes, int]:
    blank = rb"(?:[ \t" + re.escape(delimiter.encode()) + rb']|"")'
    empty = re.compile(rb"\n" + blank + (b"*" if fields == 1 else b"+") + rb"(?=\n)")
    trimmed = b"\n" + body.rstrip(b" \t\n" + delimiter.encode()) + b"\n"
    inside = len(empty.findall(trimmed))
    if inside:
        notes.doubts.append(
            f"Skipped {counted(inside, 'empty row')}. To keep such a row as a gap, write NA in it."
        )
    return empty.subn(b"", b"\n" + body.rstrip(b"\n") + b"\n")


def _check_lengths(
    table: pd.DataFrame, body: bytes, delimiter: str, width: int, layout: Layout, notes: Notes
) -> None:
    """The parser pads short rows, and lets a stray quotation mark swallow lines."""
    extra = table.iloc[:, width:].notna().any(axis=None)
    plain = b'"' not in body
    whole = not table[width - 1].hasnans or (
        plain
        and delimiter != " "
        and body.count(delimiter.encode()) == len(table) * (table.shape[1] - 1)
    )
    if not extra and whole and (plain or body.count(b"\n") <= len(table)):
        return
    short = []
    for row in _rows(body.decode(), delimiter):
        line = layout.skipped + row.line
        if any(row.cells[width:]):
            raise _too_long(line, len(row.cells), width)
        if width > 1 and any(
            "\n" in c and c.count(delimiter) >= width - 1 and delimiter in c.split("\n")[1]
            for c in row.cells
        ):
            raise ValueError(
                f"A quoted value that ends on line {line} holds whole rows. Look for a stray "
                "quotation mark above."
            )
        if row.filled and len(row.cells) < width:
            short.append(line)
    if short and delimiter == " ":
        raise ValueError(
            f"Line {short[0]} has too few values, and spaces do not show which are missing. Write "
            "NA for those."
        )
    if short:
        notes.doubts.append(
            f"{counted(len(short), 'line')} had too few values, from line {short[0]}. The last "
            "columns count as missing there."
        )
