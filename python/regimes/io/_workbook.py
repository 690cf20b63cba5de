"""Workbooks: xlsx, and the other kinds that calamine reads."""

import datetime
import io
import re
import zipfile
import zlib
from typing import Any

import pandas as pd

from regimes._data.words import listed
from regimes._runtime.errors import InputError
from regimes.io._files import require_small_unpacked, unpacked_size
from regimes.io._layout import Row, find_layout, footer_length, named, note_empty_rows
from regimes.io._numbers import is_ambiguous, readings
from regimes.io._settings import Notes, Settings
from regimes.io._values import typed_text

_HEAD_ROWS, _TAIL_ROWS = 200, 30
_BYTES_A_CELL = 40


def read_workbook(content: bytes, settings: Settings, notes: Notes) -> pd.DataFrame:
    cells = _sheet(content, settings.sheet, notes)
    rows = [Row(line, [_written(cell) for cell in row]) for line, row in enumerate(cells, 1)]
    used = [k for k in range(len(cells[0])) if any(row.cells[k] for row in rows)]
    rows = [Row(row.line, [row.cells[k] for k in used]) for row in rows]
    layout = find_layout(rows[: _HEAD_ROWS + (settings.header or 0)], settings.header, notes)
    body = [row.cells for row in rows[layout.skipped :]]
    body = body[: len(body) - footer_length(body[-_TAIL_ROWS:], notes)]
    while body and not any(body[-1]):
        body.pop()
    filled = [row for row in body if any(row)]
    note_empty_rows(len(body) - len(filled), notes)
    table = pd.DataFrame(filled, columns=range(len(used)), dtype=object)
    return typed_text(
        named(table.where(table != ""), layout.names, notes),
        settings,
        usual=".",
    )


def _written(cell: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 2**53:
            return str(int(cell))
        return f"{cell!r}0" if is_ambiguous(readings(repr(cell))) else repr(cell)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()


def _sheet(content: bytes, wanted: str | int | None, notes: Notes) -> list[list[Any]]:
    import python_calamine as calamine

    try:
        if content.startswith(b"PK"):
            _require_small(zipfile.ZipFile(io.BytesIO(content)))
        workbook = calamine.load_workbook(io.BytesIO(content))
        names = workbook.sheet_names
        if wanted is not None:
            known = dict(enumerate(names)) | {name: name for name in names}
            if wanted not in known:
                raise InputError(
                    f"sheet is {wanted!r}, but the sheets are {listed(list(map(repr, names)), 20)}."
                )
            names = [known[wanted]]
        sheets = {name: workbook.get_sheet_by_name(name) for name in names}
        filled = [name for name, sheet in sheets.items() if sheet.height]
        tables = [
            name for name in filled if min(sheets[name].height, sheets[name].width) > 1
        ] or filled
        if len(tables) != 1:
            raise InputError(
                f"It has several sheets: {listed(list(map(repr, tables)), 20)}. Say which with "
                "sheet=."
                if tables
                else "It is empty."
            )
        if len(filled) > 1:
            notes.doubts.append(f"Read the sheet {tables[0]!r}, the only one with a table.")
        return list(sheets[tables[0]].to_python(skip_empty_area=False))
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"It is not a workbook that can be read: damaged, or protected ({error})."
        ) from None


def _require_small(archive: zipfile.ZipFile) -> None:
    require_small_unpacked("The workbook", unpacked_size(archive))
    for member in archive.namelist():
        if "worksheets/" in member and member.endswith(".xml"):
            # A sheet is held as a full rectangle, however few of its cells are used.
            cells = re.findall(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(member))
            letters = max({column for column, _ in cells}, key=lambda c: (len(c), c), default=b"")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
            height = max((int(row) for _, row in cells), default=0)
            require_small_unpacked(
                f"A sheet of {height:,} by {width:,} cells", _BYTES_A_CELL * width * height
            )
