"""Fits a `LinearDynamicalSystem`, and holds all that the fit knows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.scaling import Scaling
from regimes._runtime import limits
from regimes._runtime.errors import InputError, InputTypeError
from regimes._runtime.threads import Workers
from regimes.dynamics._estimation import Prior, Settings, spectral_radius
from regimes.dynamics._options import Options
from regimes.dynamics._parameters import Parameters, checked_part, require_parameters, shapes
from regimes.dynamics._selection import Wanted, choose
from regimes.dynamics._sequences import Example, Sequences, fullest_of
from regimes.dynamics._source import Schema
from regimes.dynamics._training import Training, Units

_MAX_ITER = 2000
_TOLERANCE = 1e-5
# The first state's prior weighs as much as the sequences do, within these limits. With Q = I, its
# variance is that of a state that keeps 93% of itself.
_INITIAL_WEIGHTS, _INITIAL_VARIANCE = (3, 100), 7.0


@dataclass(frozen=True)
class DynamicsFit:
    """``example_times`` are those of the fullest training sequence, for plots."""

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
    example_times: pd.Index | None

    @property
    def example(self) -> Example:
        data, units = self.data, self.units
        number = fullest_of(data.values, data.lengths)
        end = data.lengths[: number + 1].sum()
        rows = slice(end - data.lengths[number], end)
        values, inputs = (
            units.channels.undo(data.values[rows]),
            units.inputs.undo(data.inputs[rows]),
        )
        return Example(values, inputs, self.example_times)


def fit_system(options: Options, sequences: Sequences, workers: Workers) -> DynamicsFit:
    observed = np.count_nonzero(~np.isnan(sequences.values), axis=0)
    if len(sequences.values) == 0:
        raise InputError("Y has no rows to fit.")
    if not observed.all():
        name = sequences.schema.channels[np.argmin(observed)]
        raise InputError(f"Y's column {name!r} has no observed values: all are NaN. Drop it.")
    given = _given_parts(options, sequences)
    held = {name: given[name] for name in options.fixed or {}}
    # Centring the inputs moves the offsets, so it is not done where the user set those.
    centred = options.initial_params is None and not {"offset", "state_inputs"} & set(held)
    order = sequences.training_order()
    rows = sequences.rows_of(order)
    values, inputs = sequences.values[rows], sequences.inputs[rows]
    units = Units(Scaling.of(values), Scaling.of(inputs, centred=centred))
    data = Training(
        units.channels.apply(values), units.inputs.apply(inputs), sequences.lengths[order]
    )
    wanted = _wanted(options, _states_of(given, options.n_states))
    settings = replace(_settings(options, wanted, len(data.lengths)), held=units.from_user(held))
    _check_feasible(data, wanted, settings, given)

    choice = choose(data, wanted, settings, workers)
    start = choice.start
    if options.initial_params is not None:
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
        sequences.fullest().times,
    )


def _wanted(options: Options, states: int | None) -> Wanted:
    norm = check.choice("penalty", options.penalty, ["nuclear", "group", None])
    wanted = Wanted(
        states,
        norm,
        check.optional_number("strength", options.strength),
        check.optional_number("ridge", options.ridge),
        check.optional_number("persistence", options.persistence, least=-1, most=1),
    )
    if check.choice("method", options.method, ["em", "subspace"]) == "subspace":
        if wanted.strength or wanted.ridge or options.fixed or options.initial_params is not None:
            raise InputError('method="subspace" takes no strength, ridge, fixed or initial_params.')
        return Wanted(states, None, None, None, None)
    if norm is None and wanted.strength:
        raise InputError('strength needs a penalty: "nuclear" or "group".')
    if "transition" in (options.fixed or {}):
        return Wanted(states, None, None, None, None)
    return wanted


def _settings(options: Options, wanted: Wanted, sequences: int) -> Settings:
    tol = check.optional_number("tol", options.tol)
    max_iter = check.optional_integer("max_iter", options.max_iter, least=1)
    return Settings(
        method=options.method,
        free_state_noise=check.choice("state_noise", options.state_noise, ["identity", "full"])
        == "full",
        full_noise=check.choice(
            "observation_noise", options.observation_noise, ["diagonal", "full"]
        )
        == "full",
        stable=check.flag("stable", options.stable),
        max_iter=max_iter or _MAX_ITER,
        tol=_TOLERANCE if tol is None else tol,
        accelerate=check.flag("accelerate", options.accelerate),
        initial_weight=float(np.clip(sequences, *_INITIAL_WEIGHTS)) if wanted.norm else 0.0,
        initial_variance=_INITIAL_VARIANCE,
        seed=int(check.generator(options.random_state).integers(2**31)),
    )


def _given_parts(options: Options, sequences: Sequences) -> dict[str, Floats]:
    """The user's starting values, overridden by those held fixed."""
    if not isinstance(options.fixed, dict | None):
        raise InputTypeError('fixed must be a dict such as {"emission": C}.')
    parts: dict[str, Any] = {}
    if options.initial_params is not None:
        parts = dict(vars(require_parameters("initial_params", options.initial_params)))
        del parts["state_offset"]
    parts |= options.fixed or {}
    expected = shapes(
        _states_of(parts, options.n_states) or 0,
        sequences.values.shape[1],
        sequences.inputs.shape[1],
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
    limits.require_memory(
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
        raise InputError("stable=True, but the transition given is not stable.")
    if (
        "state_noise" in given
        and np.linalg.eigvalsh(given["state_noise"])[0] <= 0
        and "transition" not in settings.held
    ):
        raise InputError("state_noise must be positive definite unless transition is fixed too.")
    noise = given.get("observation_noise", np.eye(1))
    if not settings.full_noise and np.count_nonzero(noise - np.diag(np.diag(noise))):
        raise InputError(
            'The observation_noise given is not diagonal. Pass observation_noise="full".'
        )
