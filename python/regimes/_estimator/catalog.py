"""The library's models by name, so that code below them can find them without importing them."""

from importlib import import_module
from typing import Any

from regimes._runtime.errors import InputTypeError

MODELS = (
    "ChangePointRegression",
    "FusedLassoRegression",
    "ChangeSurface",
    "LinearDynamicalSystem",
    "Forecaster",
    "InterventionEffect",
)


def model_class(name: str) -> Any:
    return getattr(import_module("regimes"), MODELS[MODELS.index(name)])


def model_name(model: Any) -> str:
    """Which of the library's models this is, or derives from."""
    for cls in type(model).__mro__:
        if cls.__name__ in MODELS and cls is model_class(cls.__name__):
            return cls.__name__
    raise InputTypeError(f"model must be one of regimes's models; got {model!r}.")
