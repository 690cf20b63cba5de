"""`LinearDynamicalSystem`'s saved state."""

from typing import Any

from regimes._data.scaling import Scaling
from regimes._estimator.archive import Format, State
from regimes.dynamics._estimation import Prior, Settings
from regimes.dynamics._fit import DynamicsFit
from regimes.dynamics._parameters import Parameters
from regimes.dynamics._rows import Rows
from regimes.dynamics._source import Schema
from regimes.dynamics._units import Units
from regimes.dynamics._version_1 import system_state
from regimes.dynamics._widening import Widening
from regimes.dynamics._wild import Fences


def _write(fit: DynamicsFit) -> State:
    settings = fit.settings
    return {
        "parameters": fit.parameters,
        "table": fit.schema.state(),
        "data": {
            "y": fit.data.values,
            "y_scaling": fit.units.channels.state(),
            "inputs": fit.data.inputs,
            "input_scaling": fit.units.inputs.state(),
            "lengths": fit.data.lengths,
            "times": fit.example_times,
        },
        "prior": {
            "penalty": fit.penalty,
            "strength": fit.prior.strength,
            "ridge": fit.prior.ridge,
            "persistence": fit.prior.persistence,
            "first_state_weight": settings.initial_weight,
            "first_state_variance": settings.initial_variance,
        },
        "fitted_with": {
            "method": settings.method,
            "state_noise": "full" if settings.free_state_noise else "identity",
            "observation_noise": "full" if settings.full_noise else "diagonal",
            "stable": settings.stable,
            "max_iter": settings.max_iter,
            "tol": settings.tol,
            "accelerate": settings.accelerate,
            "fixed": list(settings.held),
            "seed": settings.seed,
        },
        "lasting_parts": settings.lasting,
        "fences": dict(vars(fit.fences)),
        "widening": dict(vars(fit.widening)),
        "objective_history": fit.objectives,
        "validation": fit.trials,
        "converged": fit.converged,
    }


def _read(state: State, _: dict[str, Any]) -> DynamicsFit:
    table, data, prior, options = (state[key] for key in ("table", "data", "prior", "fitted_with"))
    parameters = state["parameters"]
    units = Units(Scaling.from_state(data["y_scaling"]), Scaling.from_state(data["input_scaling"]))
    settings = Settings(
        method=options["method"],
        free_state_noise=options["state_noise"] == "full",
        full_noise=options["observation_noise"] == "full",
        stable=options["stable"],
        max_iter=options["max_iter"],
        tol=options["tol"],
        accelerate=options["accelerate"],
        initial_weight=prior["first_state_weight"],
        initial_variance=prior["first_state_variance"],
        seed=options["seed"],
        held=units.from_user({name: vars(parameters)[name] for name in options["fixed"]}),
        lasting=state.get("lasting_parts", False),
    )
    return DynamicsFit(
        parameters=parameters,
        schema=Schema.from_state(table),
        data=Rows(data["y"], data["inputs"], data["lengths"]),
        units=units,
        fences=Fences(**state["fences"])
        if "fences" in state
        else Fences.none(parameters.n_channels, parameters.n_inputs),
        widening=Widening(**state.get("widening", {})),
        settings=settings,
        prior=Prior(
            prior["penalty"] or "nuclear", prior["strength"], prior["ridge"], prior["persistence"]
        ),
        penalty=prior["penalty"],
        objectives=state["objective_history"],
        converged=state["converged"],
        trials=state["validation"],
        example_times=data["times"],
    )


FORMAT = Format(_write, _read, system_state, classes=(Parameters,))
