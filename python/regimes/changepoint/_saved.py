"""The regressions' saved states."""

from typing import Any

import numpy as np

from regimes._data.scaling import Scaling
from regimes._data.time import TimeAxis
from regimes._estimator.archive import Format, State
from regimes.changepoint._background import Background
from regimes.changepoint._boundaries import Boundaries, Errors
from regimes.changepoint._clock import Clock
from regimes.changepoint._data import RegressionData
from regimes.changepoint._features import Encoding
from regimes.changepoint._fit import ChangePointFit, TeslaFit
from regimes.changepoint._options import Options
from regimes.changepoint._plan import KIND_NAMES
from regimes.changepoint._second_stage import Penalties, SegmentFits
from regimes.changepoint._shared import Harmonics
from regimes.changepoint._version_1 import change_point_state, tesla_state


def _write_data(data: RegressionData) -> State:
    encoding = data.encoding
    return {
        "target": data.target,
        "family": data.family,
        "intercept": data.intercept,
        "columns": [
            {"name": name, "levels": None if levels is None else list(levels)}
            for name, levels in zip(encoding.columns, encoding.levels, strict=True)
        ],
        "x": data.design[:, int(data.intercept) :],
        "x_scaling": data.x_scaling.state(),
        "y": data.response,
        "y_scaling": data.y_scaling.state(),
        "weights": data.weights,
        "log_exposures": data.offsets,
        "trials": data.trials,
        "target_transform": data.transform,
        "rows_given": data.n_given,
        "row_numbers": data.rows,
        "rows_per_time": np.diff(data.starts),
        "positions": data.positions,
        "times": data.axis.state() if data.timed else None,
        "time_column": data.time_column,
    }


def _read_data(state: State) -> RegressionData:
    intercept, columns, timed = state["intercept"], state["columns"], state["times"] is not None
    levels = (None if column["levels"] is None else tuple(column["levels"]) for column in columns)
    return RegressionData(
        design=np.ascontiguousarray(
            np.pad(state["x"], [(0, 0), (int(bool(intercept)), 0)], constant_values=1)
        ),
        response=state["y"],
        weights=state["weights"],
        offsets=state["log_exposures"],
        trials=state.get("trials", np.empty(0)),
        transform=state.get("target_transform"),
        starts=np.append(0, np.cumsum(state["rows_per_time"])),
        intercept=intercept,
        family=state["family"],
        x_scaling=Scaling.from_state(state["x_scaling"]),
        y_scaling=Scaling.from_state(state["y_scaling"]),
        encoding=Encoding(tuple(column["name"] for column in columns), tuple(levels), intercept),
        clock=Clock.of(TimeAxis.from_state(state["times"]))
        if timed
        else Clock.of_rows(state["positions"]),
        timed=timed,
        time_column=state["time_column"],
        positions=state["positions"],
        rows=state["row_numbers"],
        n_given=state["rows_given"],
        target=state["target"],
    )


def _edges(changes: Any, data: RegressionData) -> Any:
    return np.concatenate([[0], changes, [data.n_times]])


_BACKGROUND = ("trend", "exponential", "levels", "slopes", "amplitudes", "shared", "converged")


def _write_background(background: Background) -> State:
    harmonics = {"periods": background.harmonics.periods, "orders": background.harmonics.orders}
    return {name: getattr(background, name) for name in _BACKGROUND} | harmonics


def _read_background(state: State) -> Background:
    harmonics = Harmonics(state["periods"], state["orders"])
    return Background(harmonics=harmonics, **{name: state[name] for name in _BACKGROUND})


def _write(fit: ChangePointFit) -> State:
    boundaries, segments, penalties = fit.boundaries, fit.segments, fit.segments.penalties
    errors = boundaries.errors
    return {
        "data": _write_data(fit.data),
        "fitted_with": dict(vars(fit.options)),
        "changes": boundaries.edges[1:-1],
        "kinds": [KIND_NAMES[kind] for kind in boundaries.kinds],
        "wild": fit.wild,
        "background": None if fit.background is None else _write_background(fit.background),
        "search": {
            "log_scale": boundaries.log_scale,
            "method": boundaries.method,
            "min_size": boundaries.min_size,
            "fusion": boundaries.fusion,
            "linear_predictor": boundaries.predictor,
            "profiles": [
                {"times": times, "excess": excess} for times, excess in boundaries.profiles
            ],
            "serial_correlation": errors.correlation,
            "signal_share": errors.share,
            "dispersion": errors.dispersion,
            "outliers": errors.outliers,
            "variance_changes": errors.variance_edges[1:-1],
            "sds": errors.sds,
            "converged": boundaries.converged,
        },
        "segments": {
            "coefficients": segments.coefficients,
            "graphs": list(segments.graphs),
            "sparsity": penalties.sparsity,
            "graph_strength": penalties.strength,
            "graph_threshold": penalties.threshold,
            "shared_intercept": penalties.shared_intercept,
            "converged": segments.converged,
        },
    }


def _read(state: State, _: dict[str, Any]) -> ChangePointFit:
    data, options = _read_data(state["data"]), Options(**state["fitted_with"])
    search, segments = state["search"], state["segments"]
    # Keys that are read with a default are those that the first release did not write.
    share = search.get("signal_share", 1.0)
    errors = Errors(
        phi=search["serial_correlation"] / (share or 1),
        share=share,
        dispersion=search.get("dispersion", 0.0),
        variance_edges=_edges(search["variance_changes"], data),
        sds=search.get("sds", np.empty(0)),
        outliers=search["outliers"],
    )
    codes = {name: kind for kind, name in KIND_NAMES.items()}
    kinds = state.get("kinds", ["step"] * len(state["changes"]))
    boundaries = Boundaries(
        kinds=np.array([codes[name] for name in kinds], dtype=np.int64),
        errors=errors,
        log_scale=search.get("log_scale", False),
        edges=_edges(state["changes"], data),
        predictor=search["linear_predictor"],
        profiles=tuple((profile["times"], profile["excess"]) for profile in search["profiles"]),
        method=search["method"],
        min_size=search["min_size"],
        fusion=search["fusion"],
        converged=search["converged"],
    )
    penalties = Penalties(
        sparsity=segments["sparsity"],
        strength=segments["graph_strength"],
        threshold=segments["graph_threshold"],
        norm=int(options.graph_norm),
        shared_intercept=segments["shared_intercept"],
    )
    fits = SegmentFits(
        segments["coefficients"], tuple(segments["graphs"]), penalties, segments["converged"]
    )
    background = state.get("background") and _read_background(state["background"])
    wild = state.get("wild", np.empty((0, 2), dtype=np.int64))
    return ChangePointFit(data, options, boundaries, background, fits, wild)


def _write_tesla(fit: TeslaFit) -> State:
    return {
        "data": _write_data(fit.data),
        "changes": fit.edges[1:-1],
        "coefficients": fit.coefficients,
        "sparsity": fit.sparsity,
        "fusion": fit.fusion,
        "converged": fit.converged,
    }


def _read_tesla(state: State, _: dict[str, Any]) -> TeslaFit:
    data = _read_data(state["data"])
    return TeslaFit(
        data=data,
        edges=_edges(state["changes"], data),
        coefficients=state["coefficients"],
        sparsity=state["sparsity"],
        fusion=state["fusion"],
        converged=state["converged"],
    )


CHANGE_POINT_FORMAT = Format(_write, _read, change_point_state)
TESLA_FORMAT = Format(_write_tesla, _read_tesla, tesla_state)
