"""Delimited text: its first and last lines settle how the rest is to be read."""

import re
from collections import Counter
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from regimes._runtime.errors import InputError
from regimes.io._body import Body, split_rows
from regimes.io._decoding import as_utf8
from regimes.io._layout import Layout, find_layout, footer_length, is_value, named
from regimes.io._numbers import marks_shown
from regimes.io._settings import Notes, Settings
from regimes.io._values import kind_of, typed_text

_DELIMITERS = "\t;|, "  # the less common a character is inside a value, the earlier
_HEAD_ROWS, _TAIL_ROWS = 120, 30


def read_text(raw: bytes, path: Path | None, settings: Settings, notes: Notes) -> pd.DataFrame:
    """``path`` is given if ``raw`` is that file as it stands."""
    content, delimiter = as_utf8(raw, settings.encoding, notes), settings.delimiter
    if declared := re.match(
        rb'(?:\xef\xbb\xbf)?"?sep=([ -~\t])"?[,;\t\r]*\n', content
    ):  # as Excel takes it
        delimiter, content = delimiter or declared[1].decode(), content[declared.end() - 1 :]
    if re.match(rb"\s*(<[?!a-zA-Z]|[\[{]\s*[\[{\"]|%PDF)", content[:100]):
        raise InputError("It looks like HTML, XML, JSON or PDF. Save the table as CSV or xlsx.")
    head = content[: _after_lines(content, _HEAD_ROWS + (settings.header or 0))].decode("utf-8-sig")
    delimiter = _detected_delimiter(head) if delimiter is None else delimiter
    if not isinstance(delimiter, str) or len(delimiter.encode()) != 1 or delimiter in '\n\r"':
        raise InputError(f"delimiter must be one character; got {delimiter!r}.")
    rows = list(split_rows(head, delimiter))
    layout = find_layout(rows, settings.header, notes)
    sample = [row.cells for row in rows if row.line > layout.skipped and row.filled]
    if not sample:
        raise InputError("It has no rows of data.")
    layout, start = (
        _with_row_names(layout, sample, delimiter),
        _after_lines(content, layout.skipped),
    )
    content = _without_footer(content, start, delimiter, notes)
    verbatim = content is raw and not any(
        line.count(b'"') % 2 for line in content[:start].split(b"\n")
    )

    width = len(layout.names) or Counter(map(len, sample)).most_common(1)[0][0]
    columns = list(zip_longest(*sample, [""] * width, fillvalue=""))
    kinds = [kind_of(cells, settings.date_format) for cells in columns]
    shown = [
        marks_shown(cells) for cells, kind in zip(columns, kinds, strict=True) if kind == "number"
    ]
    marks = frozenset([settings.decimal] if settings.decimal else set().union(*shown))
    usual = "" if delimiter == ";" and (b"." in content or b"," in content) else "."
    mark = "".join(marks) or usual
    if len(mark) != 1 or mark == delimiter:
        # With the decimal mark in doubt, all cells are weighed before any becomes a number.
        mark, kinds = ".", ["doubtful"] * len(kinds)
    body = Body(
        content, start, layout.skipped, path if verbatim else None, delimiter, mark, kinds, width
    )
    return typed_text(named(body.table(notes), layout.names, notes), settings, marks, usual)


def _after_lines(content: bytes, count: int) -> int:
    position = 0
    while count and position < len(content):
        position, count = content.find(b"\n", position) + 1 or len(content), count - 1
    return position


def _detected_delimiter(head: str) -> str:
    """The first that splits most lines alike. A single column gets one that is not in it."""
    for delimiter in _DELIMITERS:
        if delimiter not in head:
            continue
        rows = [row.cells for row in split_rows(head, delimiter) if row.filled]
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
        raise InputError(
            f"Split at spaces, line {layout.skipped} has {len(layout.names)} names but the rows "
            "have "
            f"{usual} values. Put quotes around whatever holds a space, or give delimiter=."
        )
    return layout


def _without_footer(content: bytes, start: int, delimiter: str, notes: Notes) -> bytes:
    end = len(content)
    while end > start and content[end - 1] in b"\n\r ":
        end -= 1
    breaks = [end]
    while breaks[-1] >= start and len(breaks) <= _TAIL_ROWS:
        breaks.append(content.rfind(b"\n", 0, breaks[-1]))
    lines = content[breaks[-1] + 1 : end].decode("utf-8-sig").split("\n")
    if any(line.count('"') % 2 for line in lines):  # a value runs over several lines
        return content
    length = footer_length(
        [next(split_rows(f"{line}\n", delimiter)).cells for line in lines], notes
    )
    return content[: max(breaks[length], start)] if length else content
