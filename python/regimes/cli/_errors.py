"""Errors and warnings as short messages, in terms of the command's flags."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from regimes._runtime.errors import BadInput, describe_fault

_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "stable=True": "--stable",
    "give date_format ": "give --date-format ",
    "give date_format.": "give --date-format.",
    "apart with id": "apart with --id",
    "Raise max_iter or tol": "Raise --max-iter",
    "future_inputs": "--future-inputs",
}
_FLAGS = "sheet|encoding|delimiter|header|decimal|date_format|missing|family|engine|time|min_size"

TRACEBACK_ADVICE = "Run the command again with --traceback, and report what it prints."


class Refusal(click.ClickException):
    exit_code = 2


class Fault(click.ClickException):
    exit_code = 1


def _with_flags(message: str) -> str:
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    return re.sub(
        rf"\b({_FLAGS})=(\"[^\"]*\"|'[^']*'|\w+)?",
        lambda match: f"--{match[1].replace('_', '-')} {match[2] or ''}".strip(),
        message,
    )


def remark(message: object) -> None:
    click.echo(f"Note: {_with_flags(str(message))}", err=True)


@contextmanager
def plain_errors(traceback: bool) -> Iterator[None]:
    """Bad input ends with status 2. Any other error is ours, and ends with status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: remark(message)
        try:
            yield
        except (BrokenPipeError, click.ClickException):
            raise  # click deals with these
        except Exception as error:
            if traceback:
                raise
            if isinstance(error, BadInput | OSError):
                raise Refusal(_with_flags(str(error))) from None
            if isinstance(error, MemoryError):
                raise Refusal("There is not enough memory. Use fewer rows or columns.") from None
            raise Fault(f"{describe_fault(error)} {TRACEBACK_ADVICE}") from None
