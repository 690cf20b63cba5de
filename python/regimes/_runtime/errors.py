"""Errors that the user can mend. Any other exception is a fault in the library."""


class BadInput(Exception):
    """The data, an option or a file is at fault, and the message says how."""


class InputError(BadInput, ValueError):
    pass


class InputTypeError(BadInput, TypeError):
    pass
