"""Migrates the regressions from format version 1 to 2. It reads and writes only plain values."""

from contextlib import suppress
from typing import Any

import numpy as np

from regimes._data.time import TimeAxis
from regimes._estimator.archive import State
from regimes._runtime.errors import BadInput


def _times(timeline: State) -> State:
    """Version 1 kept the keys, but not how they were to be read."""
    labels = timeline["labels"]
    state: dict[str, Any] = {
        "labels": labels,
        "keys": timeline["keys"],
        "zone": None,
        "form": None,
        "local_clocks": None,
    }
    if getattr(labels, "ordered", False):
        return state | {"form": "rank"}
    if timeline["keys"].dtype.kind == "M":
        with suppress(BadInput):  # text that only the rows left out could settle has no zone
            return TimeAxis.of("time", labels).state()
    return state


def _data(data: State) -> State:
    timeline, encoding = data["timeline"], data["encoding"]
    return {
        "target": data["target"],
        "family": data["family"],
        "intercept": data["intercept"],
        "columns": [
            {"name": name, "levels": levels}
            for name, levels in zip(encoding["columns"], encoding["levels"], strict=True)
        ],
        "x": data["design"][:, int(data["intercept"]) :],
        "x_scaling": data["x_scaling"],
        "y": data["response"],
        "y_scaling": data["y_scaling"],
        "weights": data["weights"],
        "log_exposures": data["offsets"],
        "rows_given": timeline["n_rows"],
        "row_numbers": timeline["rows"],
        "rows_per_time": np.diff(data["starts"]),
        "positions": timeline["positions"],
        "times": _times(timeline) if timeline["timed"] else None,
        "time_column": timeline["column"],
    }


def change_point_state(fit: State) -> State:
    boundaries, segments = fit["boundaries"], fit["segments"]
    penalties = segments["penalties"]
    return {
        "data": _data(fit["data"]),
        "fitted_with": fit["options"],
        "changes": boundaries["edges"][1:-1],
        "search": {
            "method": boundaries["method"],
            "min_size": boundaries["min_size"],
            "fusion": boundaries["fusion"],
            "linear_predictor": boundaries["predictor"],
            "profiles": [
                {"times": times, "excess": excess} for times, excess in boundaries["profiles"]
            ],
            "serial_correlation": boundaries["correlation"],
            "outliers": boundaries["outliers"],
            "variance_changes": boundaries["variance_edges"][1:-1],
            "converged": boundaries["converged"],
        },
        "segments": {
            "coefficients": segments["coefficients"],
            "graphs": segments["graphs"],
            "sparsity": penalties["sparsity"],
            "graph_strength": penalties["strength"],
            "graph_threshold": penalties["threshold"],
            "shared_intercept": penalties["shared_intercept"],
            "converged": segments["converged"],
        },
    }


def tesla_state(fit: State) -> State:
    same = {key: fit[key] for key in ("coefficients", "sparsity", "fusion", "converged")}
    return {"data": _data(fit["data"]), "changes": fit["edges"][1:-1], **same}
