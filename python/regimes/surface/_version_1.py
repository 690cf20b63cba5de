"""Migrates `ChangeSurface` from format version 1 to 2. It reads and writes only plain values."""

import datetime
import re
from collections.abc import Callable

import numpy as np
from dateutil import tz

from regimes._data.checks import Floats
from regimes._data.time import zone_name
from regimes._estimator.archive import State


def _zone(text: str | None) -> str | None:
    """Version 1 wrote ``str(zone)``, which is not a name for dateutil's zones or pytz's offsets."""
    if text is None or "(" not in text:
        return text
    if match := re.fullmatch(r"tzfile\('(.*)'\)", text):
        return zone_name(tz.gettz(match[1].rpartition("zoneinfo/")[2]) or tz.UTC)
    if match := re.search(r"(-?\d+)\)$", text):
        seconds = int(match[1]) * (60 if text.startswith("pytz") else 1)
        return zone_name(datetime.timezone(datetime.timedelta(seconds=seconds)))
    return zone_name(tz.tzlocal()) if text == "tzlocal()" else "UTC"


def _time_scale(clock: State | None) -> State | None:
    if clock is None:
        return None
    return {
        "measure": "months" if clock["monthly"] else "elapsed time",
        "origin": np.asarray(np.datetime64(0, "us") + np.timedelta64(clock["shift_days"], "D")),
        "zone": _zone(clock["zone"]),
        "form": None,
    }


def _correlation(shape: str, values: Floats) -> State:
    if shape == "spectral":
        logits, lengths, frequencies = values[0::3], values[1::3], values[2::3]
    else:
        logits, lengths, frequencies = values[:0], values[:1], values[1:]
    return {"weight_logits": logits, "log_length_scales": lengths, "frequencies": frequencies}


def _named(state: State, take: Callable[[Floats], Floats]) -> State:
    """``take`` is called on the state's arrays in the order of version 1's vector of parameters."""
    weights, means, log_sds, log_noises = (
        take(state[key]) for key in ("weights", "means", "log_sds", "log_noises")
    )
    kernels = [
        [_correlation(part["shape"], take(part["parameters"])) for part in kernel]
        for kernel in state["kernels"]
    ]
    fourier = take(state["waves"])
    features = weights.shape[1] - fourier.shape[1]
    return {
        "feature_weights": weights[:, :features],
        "fourier_weights": weights[:, features:],
        "fourier_frequencies": fourier[:-1],
        "fourier_phases": fourier[-1],
        "means": means,
        "log_sds": log_sds,
        "log_noise_variances": log_noises,
        "kernels": kernels,
    }


def _covariance_root(state: State, matrix: Floats) -> State:
    first = 0

    def take(like: Floats) -> Floats:
        nonlocal first
        first += like.size
        return matrix[first - like.size : first].reshape(*like.shape, matrix.shape[1])

    return _named(state, take)


def surface_state(fit: State) -> State:
    form, response, data, state = fit["form"], fit["response"], fit["data"], fit["state"]
    space = form["space"]
    return {
        "inputs": [
            {
                "name": name,
                "in_points": k in space["used"],
                "centre": space["centre"][k],
                "half_range": space["half_range"][k],
                "time_scale": _time_scale(space["clocks"][k]),
            }
            for k, name in enumerate(space["columns"])
        ],
        "time_input": space["time_column"],
        "data": {
            "target": response["name"],
            "target_transform": response["transform"],
            "points": data["points"],
            "y": data["y"],
            "y_scaling": response["scaling"],
            "sites": fit["sites"],
        },
        "surface": {
            "form": form["kind"],
            "whitening": form["whitening"],
            "features": None if form["whitening"] is None else data["features"],
        },
        "regimes": {
            "asked_for": fit["n_regimes"],
            "loadings": state["loadings"],
            "kernel_shapes": [[part["shape"] for part in kernel] for kernel in state["kernels"]],
            "order": fit["order"],
            "function_order": fit["term_order"],
        },
        "parameters": _named(state, lambda values: values),
        "covariance_root": _covariance_root(state, fit["spread"]),
        "evidence": {
            "gain": fit["gain"],
            "change_detected": fit["detected"],
            "log_likelihood": fit["log_likelihood"],
            "log_likelihood_error": fit["log_likelihood_error"],
        },
        "computation": {
            "engine": fit["engine"],
            "heavy_tails": fit["heavy_tails"],
            "training": fit["method"],
            "prediction": fit["prediction_method"],
            "iterations": fit["iterations"],
            "converged": fit["converged"],
            "seed": fit["seed"],
        },
    }
