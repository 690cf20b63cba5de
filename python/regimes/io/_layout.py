"""Finds the table among a file's lines: under any title, and above any footnotes."""

import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from regimes._data.time.text import looks_like_date
from regimes._data.words import counted
from regimes._runtime.errors import InputError
from regimes.io._numbers import MISSING, readings
from regimes.io._settings import Notes

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)
_JUDGED_ROWS = 60
_LONGEST_FOOTER = 10


@dataclass(frozen=True)
class Row:
    line: int  # on which it ends, counting from 1
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Layout:
    """The data begin after ``skipped`` lines. ``names`` is empty without a header."""

    skipped: int
    names: list[str]


def is_value(cell: str) -> bool:
    return bool(readings(cell)) or looks_like_date(cell)


def find_layout(rows: list[Row], header: int | None, notes: Notes) -> Layout:
    """From a file's first rows."""
    rows = [row for row in rows if row.filled]
    if not rows:
        raise InputError("It is empty.")
    if header is not None:
        named = [row.cells for row in rows if row.line == header]
        if header and not named:
            raise InputError(f"header is {header}, but that line is empty or too far down.")
        return Layout(header, named[0] if named else [])

    valued = _columns_of_values(rows[len(rows) // 2 :][:_JUDGED_ROWS])
    first = _first_of_table(rows, valued)
    row = rows[first]
    has_header = not valued or _names_values(row, valued) or _counts_up(row, rows[first + 1 :])
    if first:
        (notes.remarks if has_header else notes.doubts).append(
            f"Skipped {counted(first, 'line')} above the table, from {rows[0].cells[0][:60]!r}."
        )
    if has_header:
        below = rows[min(first + 1, len(rows) - 1)]
        ruled = all(re.fullmatch(r"[-=_:]*", cell) for cell in below.cells)
        if ruled:
            notes.doubts.append(
                f"Skipped line {below.line}, which has only dashes under the names."
            )
        return Layout(
            below.line if ruled else row.line,
            [row.cells[0].lstrip("# ") or row.cells[0], *row.cells[1:]],
        )
    (notes.remarks if len(valued) >= row.filled else notes.doubts).append(
        f"Line {row.line} looks like data, so the columns are named x0, x1 and so on. If it holds "
        f"their names, give header={row.line}."
    )
    return Layout(rows[first - 1].line if first else 0, [])


def _columns_of_values(rows: list[Row]) -> set[int]:
    votes: Counter[int] = Counter()
    for row in rows:
        for k, cell in enumerate(row.cells):
            votes[k] += 0 if cell.lower() in MISSING else 1 if is_value(cell) else -1
    return {k for k, vote in votes.items() if vote > 0}


def _names_values(row: Row, valued: set[int]) -> bool:
    """Whether it has words above the columns of values, and in at least half of them."""
    cells = [cell for k, cell in enumerate(row.cells) if k in valued and cell]
    words = [cell for cell in cells if not is_value(cell)]
    return any(word.lower() not in MISSING for word in words) and (
        2 * len(words) >= len(cells) or not is_value(row.cells[0])
    )


def _counts_up(row: Row, later: list[Row]) -> bool:
    """Whether it numbers the columns, as in 0, 1, 2 or 2019, 2020, 2021, unlike the rows below."""

    def counts(cells: list[str]) -> bool:
        numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,4}", cell)]
        return len(numbers) >= max(len(cells) - 1, 2) and numbers == list(
            range(numbers[0], numbers[0] + len(numbers))
        )

    return counts(row.cells) and any("." in cell for other in later[:5] for cell in other.cells)


def _first_of_table(rows: list[Row], valued: set[int]) -> int:
    def is_data(row: Row) -> bool:
        present = [c for k, c in enumerate(row.cells) if k in valued and c.lower() not in MISSING]
        return (
            bool(present) and all(map(is_value, present)) and 2 * len(row.cells) > max(valued) + 1
        )

    widest = max(row.filled for row in rows[len(rows) // 2 :])
    length = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    full = [
        k
        for k, row in enumerate(rows[:_JUDGED_ROWS])
        if (2 * row.filled > widest or (row.filled and not row.cells[0] and widest == 2))
        and len(row.cells) >= min(length, widest) - 1
    ]
    if not full or not valued:
        return next((k for k in full if not rows[k].cells[0].startswith("#")), 0)
    headers = [
        k for k in full if _names_values(rows[k], valued) and not any(map(is_value, rows[k].cells))
    ]
    if not headers or any(
        is_data(rows[k]) and not _is_caption(rows[k]) for k in full if k < headers[0]
    ):
        return 0 if is_data(rows[0]) else full[0]
    # Of the lines of words before any data, the header is the last, unless that one gives units.
    block = [k for k in headers if not any(is_data(row) for row in rows[headers[0] : k])]
    last = rows[block[-1]]
    rivals = [
        rows[k]
        for k in block[:-1]
        if rows[k].line == last.line - 1
        and rows[k].filled >= last.filled
        and widest > 1
        and not _is_caption(rows[k])
    ]
    if rivals:
        raise InputError(
            f"Lines {rivals[0].line} and {last.line} could each hold the columns' names. Delete "
            "one, or say which with header=."
        )
    return block[-1]


def _is_caption(row: Row) -> bool:
    first = row.cells[0]
    return (
        first.startswith("#")
        or ":" in first.strip("0123456789:-T ") + first[-1:]
        or len(first.split()) > 3
    )


def named(table: pd.DataFrame, names: list[str], notes: Notes) -> pd.DataFrame:
    """``table``, whose columns are numbered, under its header. Nameless empty columns go."""
    titles = {}
    for k in table.columns:
        title = " ".join(names[k].split()) if k < len(names) else ""
        if title or table[k].notna().any():
            titles[k] = title or (f"Unnamed: {k}" if names else f"x{k}")
    counts = Counter(titles.values())
    for title in (title for title, count in counts.items() if count > 1):
        notes.doubts.append(f"Several columns are named {title!r}, so each got its position too.")
    unique = [t if counts[t] == 1 else f"{t} (column {k + 1})" for k, t in titles.items()]
    kept = table if len(titles) == table.shape[1] else table[list(titles)]
    return kept.set_axis(unique, axis=1)


def note_empty_rows(count: int, notes: Notes) -> None:
    if count:
        notes.doubts.append(
            f"Skipped {counted(count, 'empty row')}. To keep such a row as a gap, write NA in it."
        )


def footer_length(rows: list[list[str]], notes: Notes) -> int:
    """How many of a file's last rows are footnotes or totals."""
    body = [
        row
        for row in rows[
            : -_LONGEST_FOOTER if len(rows) > 2 * _LONGEST_FOOTER else len(rows) // 2 + 1
        ]
        if any(row)
    ]
    if not body or max(map(len, body)) < 2:
        return 0
    keyed = all(is_value(row[0]) for row in body[-5:])
    length = 0
    for count, cells in enumerate(reversed(rows[-_LONGEST_FOOTER:]), 1):
        if not any(cells):
            continue
        words = cells[0].lower() not in MISSING and not is_value(cells[0])
        prose = " " in cells[0] or ":" in cells[0] or cells[0].startswith(("#", "*"))
        note = words and (keyed or prose) and not any(cells[1:])
        note |= words and keyed and prose and (":" in cells[0] or not any(map(is_value, cells)))
        if not (note or _TOTAL.fullmatch(cells[0])):
            break
        length = count
        notes.doubts.append(f"Left out the row at the end that begins {cells[0][:60]!r}.")
    return length
