"""`read_table`."""

import gzip
import io
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from regimes._data import checks as check
from regimes._runtime import limits
from regimes._runtime.errors import InputError
from regimes.io._files import PathLike, checked_path, require_small, require_small_unpacked
from regimes.io._settings import Notes, Settings
from regimes.io._text import read_text
from regimes.io._values import typed_text, with_dates
from regimes.io._workbook import read_workbook


class ReadWarning(UserWarning):
    """`read_table` had to make a choice that could be wrong, or left a row out."""


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    dates: Sequence[str] | str = (),
) -> pd.DataFrame:
    """Reads a delimited text file, a workbook or a Parquet file as people save them.

    The options are for files that are truly ambiguous; the error for such a file names the one to
    give. ``attrs["notes"]`` of the result lists all that was skipped or reinterpreted.

    Args:
        path: the file. Its kind is told from its content, and it may be gzipped.
        sheet: a workbook's sheet, by name or by position from 0.
        encoding: of a text file.
        delimiter: one character; ``" "`` means any run of spaces.
        header: the line with the columns' names, counting from 1; 0 if there is none.
        decimal: ``"."`` or ``","``.
        dayfirst: whether 01/02/2024 is in February.
        date_format: for every column of dates, as for ``strptime``.
        dates: columns of numbers to read as dates: years, 20240131, or Excel's serial numbers.
    """
    settings = Settings(
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        header=check.optional_integer("header", header, least=0),
        decimal=check.choice("decimal", decimal, [None, ".", ","]),
        dayfirst=check.choice("dayfirst", dayfirst, [None, True, False]),
        date_format=date_format,
        dates=[dates] if isinstance(dates, str) else list(dates),
    )
    file, notes = checked_path(path), Notes()
    content, verbatim = _content(file)
    try:
        table = with_dates(
            _table(content, file if verbatim else None, settings, notes), settings, notes
        )
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    for doubt in notes.doubts:
        warnings.warn(f"{file.name}: {doubt}", ReadWarning, stacklevel=2)
    table.attrs["notes"] = notes.remarks + notes.doubts
    return table


def _content(file: Path) -> tuple[bytes, bool]:
    """Also whether reading the file again would give the same bytes."""
    require_small(file.name, file.stat().st_size)
    with file.open("rb") as stream:
        # A pipe has no size to check beforehand.
        content = stream.read() if file.is_file() else _read_up_to(stream, "MAX_FILE_GB")
    require_small(file.name, len(content))
    if content.startswith(b"\x1f\x8b"):
        try:
            content = _read_up_to(gzip.GzipFile(fileobj=io.BytesIO(content)), "MAX_UNPACKED_GB")
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{file.name} is a damaged gzip file ({error}).") from None
        require_small_unpacked(file.name, len(content))
        return content, False
    return content, file.is_file()


def _read_up_to(stream: Any, limit: str) -> bytes:
    """Stops just past the limit."""
    chunks, size = [], 0
    while size <= 1e9 * limits.limit(limit) and (chunk := stream.read(1 << 24)):
        chunks.append(chunk)
        size += len(chunk)
    return b"".join(chunks)


def _table(content: bytes, path: Path | None, settings: Settings, notes: Notes) -> pd.DataFrame:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, settings, notes)
    if content.startswith(b"PAR1") and b"\0" in content:
        return _read_parquet(content, settings)
    return read_text(content, path, settings, notes)


def _read_parquet(content: bytes, settings: Settings) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow. Install the 'parquet' extra.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        metadata = file.metadata
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        size = max(
            sum(g.total_byte_size for g in groups), 8 * metadata.num_rows * metadata.num_columns
        )
        require_small_unpacked("The table", size)
        table = file.read().to_pandas(date_as_object=False)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, LookupError, TypeError, ValueError) as error:
        # pandas' own notes in the file can be damaged too.
        raise InputError(f"This Parquet file is damaged ({error}).") from None
    named = any(table.index.names) or isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    return typed_text(table.reset_index(drop=not named), settings)
