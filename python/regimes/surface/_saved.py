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
from regimes.surface._results.fit import Fit
from regimes.surface._results.process_fit import ProcessFit
from regimes.surface._results.shift_fit import ShiftFit
from regimes.surface._shifts.posterior import Shifts
from regimes.surface._shifts.variances import FIRSTS, Seasons
from regimes.surface._version_1 import surface_state

Named = dict[str, Any]

_ROLES = {"logit": "weight_logits", "length": "log_length_scales", "frequency": "frequencies"}
_VARIANCES = ("noise", "first_level", "level_walk", "first_slope", "slope_walk", "ar", "ar_time")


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


def _write(fit: Fit) -> archive.State:
    space = fit.space
    saved: archive.State = {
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
        "regimes": {"asked_for": fit.n_regimes},
        "baseline": {
            "periods": list(fit.periods),
            "wild": fit.wild,
            "could_be_drift": fit.could_be_drift,
            "transform_chosen": fit.response.chosen,
            "site_input": None if space.named is None else space.named[0],
            "site_names": None if space.named is None else space.named[1],
        },
        "evidence": {
            "gain": fit.gain,
            "change_detected": fit.detected,
            "log_likelihood": fit.log_likelihood,
        },
        "computation": {
            "engine": fit.engine,
            "heavy_tails": fit.heavy_tails,
            "iterations": fit.iterations,
            "converged": fit.converged,
            "seed": fit.seed,
        },
    }
    if isinstance(fit, ShiftFit):
        return saved | {"shifts": _of_shifts(fit)}
    assert isinstance(fit, ProcessFit)
    return saved | {key: saved.get(key, {}) | part for key, part in _of_processes(fit).items()}


def _of_shifts(fit: ShiftFit) -> Named:
    shifts = fit.shifts
    firsts, walks = np.split(shifts.variances[:, :, FIRSTS:], 2, axis=2)
    return {
        "variances": {name: shifts.variances[:, :, k] for k, name in enumerate(_VARIANCES)}
        | {"first_coefficients": firsts, "coefficient_walks": walks},
        "midpoints": shifts.midpoints,
        "widths": shifts.widths,
        "quantiles": shifts.quantiles,
        "correlation": shifts.correlation,
        "background": fit.background,
    }


def _of_processes(fit: ProcessFit) -> dict[str, Named]:
    state, form = fit.state, fit.form
    return {
        "surface": {
            "form": form.kind,
            "whitening": form.whitening,
            "features": None if form.whitening is None else fit.data.features,
        },
        "regimes": {
            "loadings": state.loadings,
            "kernel_shapes": [[part.shape for part in kernel] for kernel in state.kernels],
            "order": fit.order,
            "function_order": fit.term_order,
        },
        "parameters": _named(state),
        "covariance_root": _rows_at(_named(state.positions()), fit.covariance_root),
        "evidence": {"log_likelihood_error": fit.log_likelihood_error},
        "computation": {"training": fit.method, "prediction": fit.prediction_method},
    }


def _read_space(saved: archive.State) -> InputSpace:
    inputs, baseline = saved["inputs"], saved.get("baseline", {})
    scales, site = (each["time_scale"] for each in inputs), baseline.get("site_input")
    return InputSpace(
        columns=tuple(each["name"] for each in inputs),
        scales=tuple(None if scale is None else TimeScale.from_state(scale) for scale in scales),
        time_column=saved["time_input"],
        used=tuple(k for k, each in enumerate(inputs) if each["in_points"]),
        centre=np.array([each["centre"] for each in inputs], dtype=float),
        half_range=np.array([each["half_range"] for each in inputs], dtype=float),
        named=None if site is None else (site, baseline["site_names"]),
    )


def _read(saved: archive.State, options: dict[str, Any]) -> Fit:
    data, evidence, computation = saved["data"], saved["evidence"], saved["computation"]
    space, baseline, points = _read_space(saved), saved.get("baseline", {}), data["points"]
    transform, scaling = data["target_transform"], Scaling.from_state(data["y_scaling"])
    shared = {
        "space": space,
        "response": Response(
            data["target"], transform, scaling, baseline.get("transform_chosen", False)
        ),
        "n_regimes": saved["regimes"]["asked_for"],
        "sites": data["sites"],
        "gain": evidence["gain"],
        "detected": evidence["change_detected"],
        "log_likelihood": evidence["log_likelihood"],
        "could_be_drift": baseline.get("could_be_drift", False),
        "periods": tuple(baseline.get("periods", ())),
        "wild": baseline.get("wild", np.empty((0, points.shape[1] + 1))),
        **{k: computation[k] for k in ("engine", "heavy_tails", "iterations", "converged", "seed")},
    }
    if (own := saved.get("shifts")) is not None:
        names = (*_VARIANCES, "first_coefficients", "coefficient_walks")
        variances = np.dstack([own["variances"][name] for name in names])
        changes = (own[key] for key in ("midpoints", "widths", "quantiles", "correlation"))
        return ShiftFit(
            **shared,
            data=Data(points, points[:, :0], data["y"], space.time),
            shifts=Shifts(Seasons(shared["periods"]), variances, *changes),
            background=own["background"],
        )

    surface, regimes = saved["surface"], saved["regimes"]
    custom = surface["whitening"] is not None
    form = Form(
        surface["form"], space, surface["whitening"], options["surface_form"] if custom else None
    )
    features = surface["features"] if custom else form.features(points)
    state = _state(saved["parameters"], regimes["loadings"], regimes["kernel_shapes"])
    return ProcessFit(
        **shared,
        form=form,
        data=Data(points, features, data["y"], space.time),
        state=state,
        order=regimes["order"],
        term_order=regimes["function_order"],
        covariance_root=_covariance_root(state, saved["covariance_root"]),
        method=computation["training"],
        log_likelihood_error=evidence["log_likelihood_error"],
        prediction_method=computation["prediction"],
    )


FORMAT = archive.Format(_write, _read, surface_state, (RBF, Matern, Periodic, SpectralMixture))
