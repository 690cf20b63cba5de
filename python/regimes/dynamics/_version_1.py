"""Migrates `LinearDynamicalSystem` from format version 1 to 2."""

import pandas as pd

from regimes._data.time import Step
from regimes._estimator.archive import State

# Each of version 1's units as the present one, and how many of that it holds.
_UNITS = {
    "month": ("month", 1),
    "weekday": ("weekday", 1),
    "day": ("local time", 86400 * 10**9),
    "microsecond": ("elapsed time", 1000),
    "unit": ("number", 1),
    "row": ("row", 1),
}


def _step(step: State | None) -> State | None:
    if step is None:
        return None
    kind, _, freq = step["unit"].partition(" ")
    if kind == "period":
        own = Step.of_frequency(pd.PeriodDtype(freq).freq.base)
        unit, worth = (own.unit, own.size) if own else _UNITS["row"]
    else:
        unit, worth = _UNITS[kind]
    return {"unit": unit, "size": worth * step["size"], "offset": None}


def system_state(fit: State) -> State:
    schema, data, settings = fit["schema"], fit["data"], fit["settings"]
    step = _step(schema["step"])
    timed = step is not None and step["unit"] != "row"
    same = ("method", "stable", "max_iter", "tol", "accelerate", "seed")
    return {
        "parameters": fit["parameters"],
        "table": schema | {"step": step},
        "data": {
            "y": data["values"],
            "y_scaling": fit["units"]["channels"],
            "inputs": data["inputs"],
            "input_scaling": fit["units"]["inputs"],
            "lengths": data["lengths"],
            "times": fit["example"].index if timed else None,
        },
        "prior": {
            "penalty": fit["penalty"],
            **{key: fit["prior"][key] for key in ("strength", "ridge", "persistence")},
            "first_state_weight": settings["initial_weight"],
            "first_state_variance": settings["initial_variance"],
        },
        "fitted_with": {
            **{key: settings[key] for key in same},
            "state_noise": "full" if settings["free_state_noise"] else "identity",
            "observation_noise": "full" if settings["full_noise"] else "diagonal",
            "fixed": list(settings["held"]),
        },
        "objective_history": fit["objectives"],
        "validation": fit["trials"],
        "converged": fit["converged"],
    }
