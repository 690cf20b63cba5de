"""What the user told `read_table`, and what it tells the user."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    header: int | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    dates: list[str]


@dataclass
class Notes:
    """``doubts`` could change a result, and so become warnings."""

    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
