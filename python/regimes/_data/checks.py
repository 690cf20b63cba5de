"""Checks on options and plain arrays. Each error names the argument and what is wrong with it."""

import math
import numbers
import warnings
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from regimes._runtime.errors import InputError, InputTypeError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Option = TypeVar("Option")


def choice(name: str, value: Option, allowed: Sequence[Any]) -> Option:
    if not (value is None or np.isscalar(value)) or value not in allowed:
        listed = ", ".join(repr(option) for option in allowed)
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def integer(name: str, value: Any, *, least: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number; got {value!r}.")
    if least is not None and int(value) < least:
        raise InputError(f"{name} must be at least {least}; got {value}.")
    if abs(int(value)) >= 2**62:
        raise InputError(f"{name} is too large: {value}.")
    return int(value)


def number(
    name: str, value: Any, *, least: float = 0.0, most: float = math.inf, strict: bool = False
) -> float:
    """A finite number from ``least`` to ``most``; with ``strict``, equal to neither."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a number; got {value!r}.")
    result = float(value)
    inside = least < result < most if strict else least <= result <= most
    if not inside or not math.isfinite(result):
        lower, upper = ("above", "below") if strict else ("at least", "at most")
        limit = f" and {upper} {most:g}" if math.isfinite(most) else ""
        raise InputError(f"{name} must be a finite number {lower} {least:g}{limit}; got {value}.")
    return result


def optional_integer(name: str, value: Any, *, least: int) -> int | None:
    return None if value is None else integer(name, value, least=least)


def optional_number(name: str, value: Any, **limits: Any) -> float | None:
    return None if value is None else number(name, value, **limits)


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(integer("random_state", random_state, least=0))


def normal_quantile(level: Any) -> float:
    """How many standard deviations a central interval of probability ``level`` spans each way."""
    level = number("level", level, most=1, strict=True)
    return NormalDist().inv_cdf(0.5 + level / 2)


def floats(name: str, value: Any) -> Floats:
    """``value`` as a C-ordered float64 array, copied only if it is not one. Masked means NaN."""
    if (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.flags.c_contiguous
        and value.flags.aligned
    ):
        return value
    if hasattr(value, "tocsr"):
        raise InputTypeError(f"{name} is sparse, which is not supported. Pass {name}.toarray().")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise InputError("Complex data not supported")
        if array.dtype.kind in "mM":
            raise InputError("it holds dates or durations")
        array = np.require(array, np.float64, ["C", "ALIGNED"])
    except (TypeError, ValueError) as error:
        kind = InputTypeError if isinstance(error, TypeError) else InputError
        raise kind(f"{name} must be an array of real numbers: {error}.") from None
    return np.where(value.mask, np.nan, array) if np.ma.isMaskedArray(value) else array


def float_array(name: str, value: Any, *dimensions: int) -> Floats:
    """An array with one of the given numbers of dimensions."""
    array = floats(name, value)
    if array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"{name} must be {wanted}-dimensional; got shape {array.shape}.")
    return array


def finite_array(name: str, value: Any, *dimensions: int, missing: bool = False) -> Floats:
    """``missing`` lets NaN through."""
    array = float_array(name, value, *dimensions)
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        place = np.unravel_index(np.argmax(bad), array.shape)
        kind = "NaN" if np.isnan(array[place]) else "infinity"
        raise InputError(f"{name} holds {kind} at [{', '.join(map(str, place))}].")
    return array


def shaped_array(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = finite_array(name, value, len(shape))
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}; got {array.shape}.")
    return array


def require_symmetric(name: str, matrix: Floats) -> None:
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square; got shape {matrix.shape}.")
    if np.abs(matrix - matrix.T).max(initial=0) > 1e-8 * np.abs(matrix).max(initial=0):
        raise InputError(f"{name} must be symmetric.")


def warn_unconverged(message: str) -> None:
    """Warns at the line that called the public function."""
    from sklearn.exceptions import ConvergenceWarning

    warnings.warn(message, ConvergenceWarning, stacklevel=3)
