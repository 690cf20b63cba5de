"""`Forecaster`'s saved state."""

from typing import Any

import numpy as np

from regimes._baseline import Baseline, Design, Fitted, Seasons
from regimes._data.scaling import Scaling
from regimes._estimator.archive import Format, State
from regimes.dynamics._rows import Rows
from regimes.dynamics._saved import FORMAT as SYSTEM
from regimes.dynamics._source import Schema
from regimes.forecast._alone import Alone
from regimes.forecast._blend import Blend
from regimes.forecast._fit import ForecastFit
from regimes.forecast._joint import Joint

_BLENDS = ("next", "later", "gaps")


def _write(fit: ForecastFit) -> State:
    alone, joint = fit.alone, fit.joint
    return {
        "table": fit.schema.state(),
        "calendar": fit.cycles,
        "seasons": {
            "periods": list(fit.seasons.periods),
            "names": list(fit.seasons.names),
            "source": fit.seasons.source,
            "harmonics": alone.baseline.design.harmonics,
        },
        "transforms": list(alone.baseline.transforms),
        "data": {
            "y": fit.data.values,
            "y_scaling": alone.channels.state(),
            "y_floors": alone.floors,
            "inputs": fit.data.inputs,
            "input_scaling": alone.inputs.state(),
            "lengths": fit.data.lengths,
            "example": fit.example_number,
            "times": fit.example_times,
        },
        "posterior": fit.fitted.state(),
        "wild_values": fit.wild_values,
        "system": None if joint is None else SYSTEM.write(joint.system),
        "blends": joint and {name: dict(vars(getattr(joint, name))) for name in _BLENDS},
        "system_gains": fit.joint_gains,
    }


def _read(state: State, _: dict[str, Any]) -> ForecastFit:
    data, seasons, cycles = state["data"], state["seasons"], state["calendar"]
    design = Design(np.array(seasons["periods"], dtype=float), seasons["harmonics"])
    joint = None
    if state["system"] is not None:
        system = SYSTEM.read(state["system"], {})
        joint = Joint(system, *(Blend(**state["blends"][name]) for name in _BLENDS))
    return ForecastFit(
        schema=Schema.from_state(state["table"]),
        cycles=cycles,
        seasons=Seasons(tuple(seasons["periods"]), tuple(seasons["names"]), seasons["source"]),
        alone=Alone(
            Baseline(design, tuple(state["transforms"]), cycles.get("year")),
            Scaling.from_state(data["input_scaling"]),
            Scaling.from_state(data["y_scaling"]),
            data["y_floors"],
        ),
        data=Rows(data["y"], data["inputs"], data["lengths"]),
        fitted=Fitted.from_state(state["posterior"]),
        joint=joint,
        joint_gains=state["system_gains"],
        wild_values=state["wild_values"],
        example_number=data["example"],
        example_times=data["times"],
    )


FORMAT = Format(_write, _read, classes=SYSTEM.classes)
