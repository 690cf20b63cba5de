"""Errors that the user can mend. Any other exception is a fault in the library."""

FAULT = "Internal error, which is a bug in regimes"


class BadInput(Exception):
    """The data, an option or a file is at fault, and the message says how."""


class InputError(BadInput, ValueError):
    pass


class InputTypeError(BadInput, TypeError):
    pass


class UnusableBuildError(BadInput, ImportError):
    pass


def describe_fault(error: BaseException) -> str:
    return f"{FAULT} ({type(error).__name__}: {error})."
