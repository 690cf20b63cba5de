"""Opening and replacing files safely."""

import os
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from regimes._runtime import limits
from regimes._runtime.errors import InputTypeError

PathLike = str | os.PathLike[str]


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's name; got {type(path).__name__}.")
    return Path(path).expanduser()


def require_small(name: Any, size: int) -> None:
    advice = "Split it, or keep fewer rows or columns."
    limits.require_within("MAX_FILE_GB", size / 1e9, f"{name} is {size / 1e9:.3g} GB", advice)


def require_small_unpacked(name: Any, size: float) -> None:
    problem = f"{name} would unpack to {size / 1e9:.3g} GB"
    limits.require_within("MAX_UNPACKED_GB", size / 1e9, problem, "Save less in one file.")


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """zipfile reads no more of a member than it declares, so this is a true bound."""
    return sum(member.file_size for member in archive.infolist())


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes ``path``'s place when the block ends, and only if it ends well."""
    target = checked_path(path)
    if target.exists() and not target.is_file():
        with target.open("wb") as file:  # a pipe or a device cannot be replaced
            yield file
        return
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}.")
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):
                draft.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
