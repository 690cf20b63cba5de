"""Fits a `LinearDynamicalSystem`, and holds all that the fit knows."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regimes import _checks as check
from regimes import _limits
from regimes._checks import Floats
from regimes._parallel import Workers
from regimes._records import record
from regimes._scaling import Scaling
from regimes.dynamics._estimation import Prior, Settings, spectral_radius
from regimes.dynamics._parameters import Parameters, checked_part, require_parameters, shapes
from regimes.dynamics._selection import Wanted, choose
from regimes.dynamics._sequences import Sequences
from regimes.dynamics._source import Schema
from regimes.dynamics._training import Training, Units

if TYPE_CHECKING:
    from regimes.dynamics._model import LinearDynamicalSystem

_MAX_ITER = 2000
_TOLERANCE = 1e-5
# The first state's prior weighs as much as the sequences do, within these limits. With Q = I, its
# variance is that of a state that keeps 93% of itself.
_INITIAL_WEIGHTS, _INITIAL_VARIANCE = (3, 100), 7.0


@record("dynamics.fit")
@dataclass(frozen=True)
class DynamicsFit:
    """``example`` is the fullest training sequence as the user would pass it, for plots."""

    parameters: Parameters
    schema: Schema
    data: Training
    units: Units
    settings: Settings
    prior: Prior
    penalty: str | None
    objectives: Floats
    converged: bool
    trials: pd.DataFrame
    example: pd.DataFrame
    example_inputs: Floats


def fit_system(
    model: "LinearDynamicalSystem", sequences: Sequences, workers: Workers
) -> DynamicsFit:
    observed = np.count_nonzero(~np.isnan(sequences.values), axis=0)
    if len(sequences.values) == 0:
        raise ValueError("Y has no rows to fit.")
    if not observed.all():
        name = sequences.schema.channels[np.argmin(observed)]
        raise ValueError(f"Y's column {name!r} has no observed values: all are NaN. Drop it.")
    given = _given_parts(model, sequences)
    held = {name: given[name] for name in model.fixed or {}}
    # Centring the inputs moves the offsets, so it is not done where the user set those.
    centred = model.initial_params is None and not {"offset", "state_inputs"} & set(held)
    units = Units(Scaling.of(sequences.values), Scaling.of(sequences.inputs, centred=centred))
    data = Training(
        units.channels.apply(sequences.values),
        units.inputs.apply(sequences.inputs),
        sequences.lengths,
    )
    wanted = _wanted(model, _states_of(given, model.n_states))
    settings = replace(_settings(model, wanted, len(data.lengths)), held=units.from_user(held))
    _check_feasible(data, wanted, settings, given)

    choice = choose(data, wanted, settings, workers)
    start = choice.start
    if model.initial_params is not None:
        start = units.from_user(given)
    estimate = settings.estimate(
        data, choice.prior, start or settings.start(data, choice.states), workers.threads
    )
    jacobian = units.log_jacobian(data.values)
    return DynamicsFit(
        replace(units.to_user(estimate.system), **held),
        sequences.schema,
        data,
        units,
        settings,
        choice.prior,
        wanted.norm,
        estimate.objectives + jacobian,
        estimate.converged,
        pd.DataFrame(
            choice.trials, columns=["n_states", "strength", "ridge", "persistence", "score"]
        ),
        *sequences.fullest(),
    )


def _wanted(model: "LinearDynamicalSystem", states: int | None) -> Wanted:
    norm = check.choice("penalty", model.penalty, ["nuclear", "group", None])
    wanted = Wanted(
        states,
        norm,
        check.optional_number("strength", model.strength),
        check.optional_number("ridge", model.ridge),
        check.optional_number("persistence", model.persistence, least=-1, most=1),
    )
    if check.choice("method", model.method, ["em", "subspace"]) == "subspace":
        if wanted.strength or wanted.ridge or model.fixed or model.initial_params is not None:
            raise ValueError('method="subspace" takes no strength, ridge, fixed or initial_params.')
        return Wanted(states, None, None, None, None)
    if norm is None and wanted.strength:
        raise ValueError('strength needs a penalty: "nuclear" or "group".')
    if "transition" in (model.fixed or {}):
        return Wanted(states, None, None, None, None)
    return wanted


def _settings(model: "LinearDynamicalSystem", wanted: Wanted, sequences: int) -> Settings:
    tol = check.optional_number("tol", model.tol)
    max_iter = check.optional_integer("max_iter", model.max_iter, least=1)
    return Settings(
        method=model.method,
        free_state_noise=check.choice("state_noise", model.state_noise, ["identity", "full"])
        == "full",
        full_noise=check.choice("observation_noise", model.observation_noise, ["diagonal", "full"])
        == "full",
        stable=check.flag("stable", model.stable),
        max_iter=max_iter or _MAX_ITER,
        tol=_TOLERANCE if tol is None else tol,
        accelerate=check.flag("accelerate", model.accelerate),
        initial_weight=float(np.clip(sequences, *_INITIAL_WEIGHTS)) if wanted.norm else 0.0,
        initial_variance=_INITIAL_VARIANCE,
        seed=int(check.generator(model.random_state).integers(2**31)),
    )


def _given_parts(model: "LinearDynamicalSystem", sequences: Sequences) -> dict[str, Floats]:
    """The user's starting values, overridden by those held fixed."""
    if not isinstance(model.fixed, dict | None):
        raise TypeError('fixed must be a dict such as {"emission": C}.')
    parts: dict[str, Any] = {}
    if model.initial_params is not None:
        parts = dict(vars(require_parameters("initial_params", model.initial_params)))
        del parts["state_offset"]
    parts |= model.fixed or {}
    expected = shapes(
        _states_of(parts, model.n_states) or 0, sequences.values.shape[1], sequences.inputs.shape[1]
    )
    del expected["state_offset"]
    for name in parts:
        check.choice("Each key of fixed", name, list(expected))
    return {name: checked_part(name, value, expected[name]) for name, value in parts.items()}


def _states_of(parts: dict[str, Any], n_states: Any) -> int | None:
    sizes = [
        np.shape(value)[-1 if name == "emission" else 0]
        for name, value in parts.items()
        if np.ndim(value) and not name.startswith(("observation", "offset"))
    ]
    return check.optional_integer("n_states", n_states, least=1) or next(iter(sizes), None)


def _check_feasible(
    data: Training, wanted: Wanted, settings: Settings, given: dict[str, Floats]
) -> None:
    states, channels = wanted.states or 32, data.values.shape[1]
    width = states + data.inputs.shape[1] + 1
    _limits.require_memory(
        8
        * (
            4 * len(data.values) * (width + channels)
            + 40 * (width + channels) ** 2
            + 2 * channels * width**2
        ),
        f"A fit of {states:,} states to {len(data.values):,} rows of {channels:,} channels",
        "Use fewer states, rows or channels.",
    )
    if settings.stable and spectral_radius(given.get("transition", np.zeros((1, 1)))) >= 1:
        raise ValueError("stable=True, but the transition given is not stable.")
    if (
        "state_noise" in given
        and np.linalg.eigvalsh(given["state_noise"])[0] <= 0
        and "transition" not in settings.held
    ):
        raise ValueError("state_noise must be positive definite unless transition is fixed too.")
    noise = given.get("observation_noise", np.eye(1))
    if not settings.full_noise and np.count_nonzero(noise - np.diag(np.diag(noise))):
        raise ValueError(
            'The observation_noise given is not diagonal. Pass observation_noise="full".'
        )
