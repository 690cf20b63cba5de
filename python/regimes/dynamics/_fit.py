"""Fits a `LinearDynamicalSystem`, and holds all that the fit knows."""

import warnings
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
from regimes.dynamics._estimation import Prior, Settings, spectral_radius, stabilized
from regimes.dynamics._options import Options
from regimes.dynamics._parameters import Parameters, checked_part, require_parameters, shapes
from regimes.dynamics._rows import Rows
from regimes.dynamics._selection import Wanted, choose
from regimes.dynamics._sequences import Example
from regimes.dynamics._source import Schema
from regimes.dynamics._units import Units
from regimes.dynamics._widening import Widening, widening_of
from regimes.dynamics._wild import Fences

_MAX_ITER = 2000
_TOLERANCE = 1e-5
# EM ends with hundreds of iterations in which variance drifts between states and noise, and little
# that is predicted changes. With a penalty, they are left out where they would be costly.
_COSTLY_TOLERANCE, _COSTLY_ROWS = 5e-5, 5000
# The first state's prior weighs as much as the sequences do, within these limits. With Q = I, its
# variance is that of a state that keeps 93% of itself.
_INITIAL_WEIGHTS, _INITIAL_VARIANCE = (3, 100), 7.0


@dataclass(frozen=True)
class DynamicsFit:
    """``example_times`` are those of the fullest training sequence, for plots.

    ``data`` is standardized and has its wild values. ``fences`` are in the user's units.
    """

    parameters: Parameters
    schema: Schema
    data: Rows
    units: Units
    fences: Fences
    widening: Widening
    settings: Settings
    prior: Prior
    penalty: str | None
    objectives: Floats
    converged: bool
    trials: pd.DataFrame
    example_times: pd.Index | None = None

    @property
    def rows(self) -> Rows:
        """The training data in the user's units."""
        return self.units.undo(self.data)

    @property
    def used(self) -> Rows:
        """What EM saw."""
        wild = np.isnan(self.fences.cleaned(self.rows).values)
        return replace(self.data, values=np.where(wild, np.nan, self.data.values))

    @property
    def example(self) -> Example:
        rows = self.units.undo(self.data.take(np.argmax(self.data.counts, keepdims=True)))
        return Example(rows.values, rows.inputs, self.example_times)


def fit_system(options: Options, rows: Rows, schema: Schema, workers: Workers) -> DynamicsFit:
    observed = np.count_nonzero(~np.isnan(rows.values), axis=0)
    if len(rows.values) == 0:
        raise InputError("Y has no rows to fit.")
    if not observed.all():
        name = schema.channels[np.argmin(observed)]
        raise InputError(f"Y's column {name!r} has no observed values: all are NaN. Drop it.")
    given = _given_parts(options, rows)
    held = {name: given[name] for name in options.fixed or {}}
    wanted = _wanted(options, _states_of(given, options.n_states))
    # Without a penalty the fit is the textbook's, to every value.
    fences = Fences.of(rows) if wanted.norm else Fences.none(len(observed), rows.inputs.shape[1])
    clean = fences.cleaned(rows)
    # Centring the inputs moves the offsets, so it is not done where the user set those.
    centred = options.initial_params is None and not {"offset", "state_inputs"} & set(held)
    units = Units(Scaling.of(clean.values), Scaling.of(rows.inputs, centred=centred))
    data = units.apply(clean)
    settings = _settings(options, wanted, len(data.lengths))
    settings = replace(settings, held=units.from_user(held))
    _check_feasible(data, wanted, settings, given)

    choice = choose(data, wanted, settings, workers)
    settings = replace(settings, lasting=choice.lasting)
    if options.tol is None and wanted.norm and (choice.lasting or len(data.values) > _COSTLY_ROWS):
        settings = replace(settings, tol=_COSTLY_TOLERANCE)
    start = choice.start if options.initial_params is None else units.from_user(given)
    estimate = settings.estimate(
        data, choice.prior, start or settings.start(data, choice.states), workers.threads
    )
    shared = settings.shared_transition(estimate.system)
    if options.stable is None and wanted.norm and spectral_radius(shared) >= 1:
        # Only now, since EM can stall on the edge of the stable matrices.
        shared[:] = stabilized(shared)
        settings = replace(settings, stable=True)
        estimate = settings.estimate(data, choice.prior, estimate.system, workers.threads)
    return DynamicsFit(
        parameters=replace(units.to_user(estimate.system), **held),
        schema=schema,
        data=units.apply(rows),
        units=units,
        fences=fences,
        widening=widening_of(estimate.system, settings, data, workers.threads),
        settings=settings,
        prior=choice.prior,
        penalty=wanted.norm,
        objectives=estimate.objectives + units.log_jacobian(data.values),
        converged=estimate.converged,
        trials=choice.trials,
    )


def _wanted(options: Options, states: int | None) -> Wanted:
    norm = check.choice("penalty", options.penalty, ["nuclear", "group", None])
    wanted = Wanted(
        states,
        norm,
        check.optional_number("strength", options.strength),
        check.optional_number("ridge", options.ridge),
        check.optional_number("persistence", options.persistence, least=-1, most=1),
        given=bool(options.fixed) or options.initial_params is not None,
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
    # Q = I loses nothing only while the state's basis is free to absorb Q.
    pinned = bool({"emission", "transition"} & set(options.fixed or {}))
    noise = check.choice("state_noise", options.state_noise, ["identity", "full", None])
    tol = check.optional_number("tol", options.tol)
    max_iter = check.optional_integer("max_iter", options.max_iter, least=1)
    return Settings(
        method=options.method,
        free_state_noise=pinned if noise is None else noise == "full",
        full_noise=check.choice(
            "observation_noise", options.observation_noise, ["diagonal", "full"]
        )
        == "full",
        stable=options.stable is not None and check.flag("stable", options.stable),
        max_iter=max_iter or _MAX_ITER,
        tol=_TOLERANCE if tol is None else tol,
        accelerate=check.flag("accelerate", options.accelerate),
        initial_weight=float(np.clip(sequences, *_INITIAL_WEIGHTS)) if wanted.norm else 0.0,
        initial_variance=_INITIAL_VARIANCE,
        seed=int(check.generator(options.random_state).integers(2**31)),
    )


def _given_parts(options: Options, rows: Rows) -> dict[str, Floats]:
    """The user's starting values, overridden by those held fixed."""
    if not isinstance(options.fixed, dict | None):
        raise InputTypeError('fixed must be a dict such as {"emission": C}.')
    parts: dict[str, Any] = {}
    if options.initial_params is not None:
        parts = dict(vars(require_parameters("initial_params", options.initial_params)))
        _absorb_state_offset(parts)
    parts |= options.fixed or {}
    expected = shapes(
        _states_of(parts, options.n_states) or 0,
        rows.values.shape[1],
        rows.inputs.shape[1],
    )
    del expected["state_offset"]
    for name in parts:
        check.choice("Each key of fixed", name, list(expected))
    return {name: checked_part(name, value, expected[name]) for name, value in parts.items()}


def _absorb_state_offset(parts: dict[str, Floats]) -> None:
    """EM has no state offset, so the state's origin moves to where that would have taken it."""
    offset, decay = (
        parts.pop("state_offset"),
        np.eye(len(parts["transition"])) - parts["transition"],
    )
    origin = np.linalg.lstsq(decay, offset, rcond=None)[0]
    parts["offset"] = parts["offset"] + parts["emission"] @ origin
    parts["initial_mean"] = parts["initial_mean"] - origin
    if np.linalg.norm(decay @ origin - offset) > 1e-8 * np.linalg.norm(offset):
        warnings.warn(
            "initial_params has a state_offset that drives a drift, which EM leaves out. Give the "
            "drift as an input that is always 1.",
            stacklevel=5,
        )


def _states_of(parts: dict[str, Any], n_states: Any) -> int | None:
    sizes = [
        np.shape(value)[-1 if name == "emission" else 0]
        for name, value in parts.items()
        if np.ndim(value) and not name.startswith(("observation", "offset"))
    ]
    return check.optional_integer("n_states", n_states, least=1) or next(iter(sizes), None)


def _check_feasible(
    data: Rows, wanted: Wanted, settings: Settings, given: dict[str, Floats]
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
