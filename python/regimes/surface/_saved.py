"""`ChangeSurface`'s saved state."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from regimes._data.checks import Floats
from regimes._data.scaling import Scaling
from regimes._data.time import TimeScale
from regimes._estimator import archive
from regimes.surface._prior.forms import Form
from regimes.surface._prior.inputs import InputSpace
from regimes.surface._prior.kernels import RBF, Matern, Part, Periodic, SpectralMixture
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data
from regimes.surface._prior.response import Response
from regimes.surface._results.fit import SurfaceFit
from regimes.surface._version_1 import surface_state

Named = dict[str, Any]

_ROLES = {"logit": "weight_logits", "length": "log_length_scales", "frequency": "frequencies"}


def _named(state: State) -> Named:
    features = state.weights.shape[1] - state.fourier_features.shape[1]
    return {
        "feature_weights": state.weights[:, :features],
        "fourier_weights": state.weights[:, features:],
        "fourier_frequencies": state.fourier_features[:-1],
        "fourier_phases": state.fourier_features[-1],
        "means": state.means,
        "log_sds": state.log_sds,
        "log_noise_variances": state.log_noises,
        "kernels": [
            [
                {
                    name: part.parameters[np.array(part.roles) == role]
                    for role, name in _ROLES.items()
                }
                for part in kernel
            ]
            for kernel in state.kernels
        ],
    }


def _state(named: Named, loadings: Floats, shapes: list[list[str]]) -> State:
    def part(shape: str, values: Named) -> Part:
        columns = [values[name] for name in _ROLES.values() if len(values[name])]
        return Part(shape, np.column_stack(columns).ravel())

    return State(
        loadings=loadings,
        weights=np.hstack([named["feature_weights"], named["fourier_weights"]]),
        means=named["means"],
        log_sds=named["log_sds"],
        log_noises=named["log_noise_variances"],
        kernels=tuple(
            tuple(map(part, *kernel)) for kernel in zip(shapes, named["kernels"], strict=True)
        ),
        fourier_features=np.vstack([named["fourier_frequencies"], named["fourier_phases"]]),
    )


def _rows_at(positions: Any, matrix: Floats) -> Any:
    """Like ``positions``, with that row of ``matrix`` in place of each."""
    if isinstance(positions, dict):
        return {key: _rows_at(each, matrix) for key, each in positions.items()}
    if isinstance(positions, list):
        return [_rows_at(each, matrix) for each in positions]
    return matrix[positions.astype(np.int64)]


def _pairs(positions: Any, rows: Any) -> Iterator[tuple[Floats, Floats]]:
    if isinstance(positions, np.ndarray):
        yield positions, rows
        return
    for key in positions if isinstance(positions, dict) else range(len(positions)):
        yield from _pairs(positions[key], rows[key])


def _covariance_root(state: State, named: Named) -> Floats:
    root = np.zeros((len(state.vector()), named["means"].shape[-1]))
    for positions, rows in _pairs(_named(state.positions()), named):
        root[positions.astype(np.int64)] = rows
    return root


def _write(fit: SurfaceFit) -> archive.State:
    space, state, form = fit.space, fit.state, fit.form
    return {
        "inputs": [
            {
                "name": name,
                "in_points": k in space.used,
                "centre": space.centre[k],
                "half_range": space.half_range[k],
                "time_scale": None if scale is None else scale.state(),
            }
            for k, (name, scale) in enumerate(zip(space.columns, space.scales, strict=True))
        ],
        "time_input": space.time_column,
        "data": {
            "target": fit.response.name,
            "target_transform": fit.response.transform,
            "points": fit.data.points,
            "y": fit.data.y,
            "y_scaling": fit.response.scaling.state(),
            "sites": fit.sites,
        },
        "surface": {
            "form": form.kind,
            "whitening": form.whitening,
            "features": None if form.whitening is None else fit.data.features,
        },
        "regimes": {
            "asked_for": fit.n_regimes,
            "loadings": state.loadings,
            "kernel_shapes": [[part.shape for part in kernel] for kernel in state.kernels],
            "order": fit.order,
            "function_order": fit.term_order,
        },
        "parameters": _named(state),
        "covariance_root": _rows_at(_named(state.positions()), fit.covariance_root),
        "evidence": {
            "gain": fit.gain,
            "change_detected": fit.detected,
            "log_likelihood": fit.log_likelihood,
            "log_likelihood_error": fit.log_likelihood_error,
        },
        "computation": {
            "engine": fit.engine,
            "heavy_tails": fit.heavy_tails,
            "training": fit.method,
            "prediction": fit.prediction_method,
            "iterations": fit.iterations,
            "converged": fit.converged,
            "seed": fit.seed,
        },
    }


def _read_space(inputs: list[Named], time: int) -> InputSpace:
    scales = (each["time_scale"] for each in inputs)
    return InputSpace(
        columns=tuple(each["name"] for each in inputs),
        scales=tuple(None if scale is None else TimeScale.from_state(scale) for scale in scales),
        time_column=time,
        used=tuple(k for k, each in enumerate(inputs) if each["in_points"]),
        centre=np.array([each["centre"] for each in inputs], dtype=float),
        half_range=np.array([each["half_range"] for each in inputs], dtype=float),
    )


def _read(saved: archive.State, options: dict[str, Any]) -> SurfaceFit:
    data, surface, regimes = saved["data"], saved["surface"], saved["regimes"]
    evidence, computation = saved["evidence"], saved["computation"]
    space = _read_space(saved["inputs"], saved["time_input"])
    custom = surface["whitening"] is not None
    form = Form(
        surface["form"], space, surface["whitening"], options["surface_form"] if custom else None
    )
    features = surface["features"] if custom else form.features(data["points"])
    state = _state(saved["parameters"], regimes["loadings"], regimes["kernel_shapes"])
    return SurfaceFit(
        form=form,
        response=Response(
            data["target"], data["target_transform"], Scaling.from_state(data["y_scaling"])
        ),
        data=Data(data["points"], features, data["y"], space.time),
        state=state,
        n_regimes=regimes["asked_for"],
        order=regimes["order"],
        term_order=regimes["function_order"],
        covariance_root=_covariance_root(state, saved["covariance_root"]),
        sites=data["sites"],
        engine=computation["engine"],
        method=computation["training"],
        converged=computation["converged"],
        iterations=computation["iterations"],
        gain=evidence["gain"],
        detected=evidence["change_detected"],
        heavy_tails=computation["heavy_tails"],
        seed=computation["seed"],
        log_likelihood=evidence["log_likelihood"],
        log_likelihood_error=evidence["log_likelihood_error"],
        prediction_method=computation["prediction"],
    )


FORMAT = archive.Format(_write, _read, surface_state, (RBF, Matern, Periodic, SpectralMixture))
