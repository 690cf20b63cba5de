"""Numbers and lists as they are written in sentences."""

import numpy as np

_ROW_NAMES: dict[str, dict[float, str]] = {
    "day": {1: "day", 24: "hour", 1440: "minute"},
    "week": {1: "week", 5: "weekday"},
    "year": {1: "year", 4: "quarter", 12: "month"},
}


def figure(value: float) -> str:
    """A number to three significant digits, or all its whole ones."""
    if not np.isfinite(value):
        return "unknown"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value + 0.0:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def row_name(cycles: dict[str, float]) -> str:
    """What one row is called, given the rows in a day, week and year."""
    names = (names.get(cycles.get(cycle, 0)) for cycle, names in _ROW_NAMES.items())
    return next(filter(None, names), "step")


def listed(items: list[str], most: int = 6) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
