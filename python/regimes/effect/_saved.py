"""`InterventionEffect`'s saved state."""

from typing import Any

from regimes._baseline import Baseline, Design
from regimes._data.time import TimeAxis
from regimes._estimator.archive import Format, State
from regimes.effect._estimate import Cells, Estimate, History
from regimes.effect._fit import POWER, Analysis, EffectFit
from regimes.effect._study import Study

_CELLS = ("times", "lags", "rows", "observed", "expected", "paths")
_BANDS = ("expected", "lower", "upper")
_ESTIMATE = ("weights", "transform", "wild", "converged")
_DATA = ("target", "y", "exposure", "starts", "units", "controls")


def _write(fit: EffectFit) -> State:
    study, analysis, baseline = fit.study, fit.analysis, fit.analysis.baseline
    return {
        "data": {name: getattr(study, name) for name in _DATA}
        | {"control_names": list(study.control_names), "times": study.axis.state()},
        "calendar": study.cycles,
        "fitted_with": {"shape": analysis.shape, "method": analysis.method, "seed": analysis.seed},
        "seasons": {"periods": baseline.design.periods, "harmonics": baseline.design.harmonics},
        "transforms": list(baseline.transforms),
        "estimate": {name: getattr(fit.estimate, name) for name in _ESTIMATE}
        | {name: getattr(fit.estimate.history, name) for name in _BANDS},
        "cells": {name: getattr(fit.estimate.history.cells, name) for name in _CELLS},
        "notes": fit.notes,
    }


def _read(state: State, _: dict[str, Any]) -> EffectFit:
    data, cycles = state["data"], state["calendar"]
    study = Study(
        **{name: data[name] for name in _DATA},
        axis=TimeAxis.from_state(data["times"]),
        control_names=tuple(data["control_names"]),
        cycles=cycles,
    )
    baseline = Baseline(
        Design(**state["seasons"]), tuple(state["transforms"]), cycles.get("year"), POWER
    )
    saved, cells = state["estimate"], Cells(**state["cells"])
    history = History(**{name: saved[name] for name in _BANDS}, cells=cells)
    estimate = Estimate(cells, history, **{name: saved[name] for name in _ESTIMATE})
    return EffectFit(
        study, Analysis(**state["fitted_with"], baseline=baseline), estimate, state["notes"]
    )


FORMAT = Format(_write, _read)
