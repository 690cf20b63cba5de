"""Names under which dataclasses appear in saved models.

A name and its class's fields are part of the file format. Changing either needs a new format
version and a migration.
"""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

RECORDS: dict[str, type] = {}


def record(name: str) -> Callable[[Class], Class]:
    def register(cls: Class) -> Class:
        RECORDS[name] = cls
        return cls

    return register
