"""`LinearDynamicalSystem`'s options, as the user gave them."""

from dataclasses import dataclass
from typing import Any

from regimes.dynamics._parameters import Parameters


@dataclass(frozen=True)
class Options:
    n_states: int | None
    penalty: str | None
    strength: float | None
    ridge: float | None
    persistence: float | None
    state_noise: str
    method: str
    stable: bool
    observation_noise: str
    max_iter: int | None
    tol: float | None
    accelerate: bool
    fixed: dict[str, Any] | None
    initial_params: Parameters | None
    random_state: Any
