"""When, where and how fast a system changed, what would have happened otherwise, and what next."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from regimes import changepoint, datasets, dynamics, effect, forecast, io, surface
    from regimes._groups.fitting import fit_groups
    from regimes._runtime.native import build_info
    from regimes.changepoint import ChangePointRegression, FusedLassoRegression
    from regimes.dynamics import LinearDynamicalSystem
    from regimes.effect import InterventionEffect
    from regimes.forecast import Forecaster
    from regimes.io import load, read_table
    from regimes.surface import ChangeSurface

__all__ = [
    "ChangePointRegression",
    "ChangeSurface",
    "Forecaster",
    "FusedLassoRegression",
    "InterventionEffect",
    "LinearDynamicalSystem",
    "build_info",
    "changepoint",
    "datasets",
    "dynamics",
    "effect",
    "fit_groups",
    "forecast",
    "io",
    "load",
    "read_table",
    "surface",
]

# Names load on first use, so that `regimes --help` does not wait for the numerics.
_HOMES = {
    "ChangePointRegression": "changepoint",
    "ChangeSurface": "surface",
    "Forecaster": "forecast",
    "FusedLassoRegression": "changepoint",
    "InterventionEffect": "effect",
    "LinearDynamicalSystem": "dynamics",
    "build_info": "_runtime.native",
    "fit_groups": "_groups.fitting",
    "load": "io",
    "read_table": "io",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(f"regimes.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"regimes.{name}")
    if name == "__version__":
        return _import_module("importlib.metadata").version("regimes")
    raise AttributeError(f"module 'regimes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
