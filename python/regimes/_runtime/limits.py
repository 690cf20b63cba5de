"""Sizes past which a call is refused at once, and not left to exhaust the machine.

Each can be moved with the environment variable of its name, prefixed ``REGIMES_``.
"""

import os

from regimes._runtime.errors import InputError

_DEFAULTS = {
    "MAX_MEMORY_GB": 8.0,
    "MAX_FORECAST_STEPS": 1e6,
    "MAX_FILE_GB": 2.0,
    "MAX_UNPACKED_GB": 4.0,
}


def limit(name: str) -> float:
    text = os.environ.get(f"REGIMES_{name}")
    try:
        return float(text) if text else _DEFAULTS[name]
    except ValueError:
        raise InputError(f"REGIMES_{name} must be a number; got {text!r}.") from None


def require_within(name: str, amount: float, problem: str, advice: str) -> None:
    if amount > limit(name):
        raise InputError(
            f"{problem}, over the limit of {limit(name):,.10g}. {advice} "
            f"Setting REGIMES_{name} moves the limit."
        )


def require_memory(size: float, what: str, advice: str) -> None:
    require_within("MAX_MEMORY_GB", size / 1e9, f"{what} would take {size / 1e9:,.1f} GB", advice)
