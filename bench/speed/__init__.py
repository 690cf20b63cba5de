"""Timings as ratios within one run. Each study yields rows of the table that compare.py prints."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

Row = dict[str, str]


class Unavailable(Exception):
    """A study's rival is not installed."""


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def row(
    case: str,
    against: str,
    theirs: float,
    ours: float,
    agreement: str = "",
    *,
    least: float | None = None,
    most: float | None = None,
    unit: Callable[[float], str] = _duration,
) -> Row:
    """The ratio is ``theirs / ours``; ``least`` or ``most`` is its target."""
    ratio = theirs / ours
    target = f"at least {least:g}" if least else f"at most {most:g}" if most else ""
    missed = ratio < (least or 0) or ratio > (most or ratio)
    return {
        "Case": case,
        "regimes": unit(ours),
        "Against": against,
        "Theirs": unit(theirs),
        "Ratio": _figure(ratio),
        "Target": target + " (missed)" * missed,
        "Agreement": agreement,
    }


def agreeing(error: float, tolerance: float) -> str:
    if not error <= tolerance:
        raise AssertionError(f"The answers differ by {error:g}, more than {tolerance:g}.")
    return f"{error:.0e}" if error else "equal"


def gigabytes(size: float) -> str:
    return f"{size:.2f} GB"


def alone(function: Callable[..., float], *arguments: Any) -> tuple[float, float, float]:
    """In a new process: the seconds that ``function`` returns, and the GB before it and at peak."""
    code = (
        f"from {function.__module__} import {function.__name__} as function\n"
        "peak = lambda: int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * "
        "1024e-9\n"
        f"before = peak(); print(function(*{arguments!r}), before, peak())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        check=True,
    )
    seconds, before, peak = map(float, done.stdout.split())
    return seconds, before, peak
