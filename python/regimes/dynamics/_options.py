"""`LinearDynamicalSystem`'s options, as the user gave them."""

from dataclasses import dataclass
from typing import Any

from regimes.dynamics._parameters import Parameters


@dataclass(frozen=True)
class Options:
    n_states: int | None = None
    penalty: str | None = "nuclear"
    strength: float | None = None
    ridge: float | None = None
    persistence: float | None = None
    state_noise: str | None = None
    method: str = "em"
    stable: bool | None = None
    observation_noise: str = "diagonal"
    max_iter: int | None = None
    tol: float | None = None
    accelerate: bool = True
    fixed: dict[str, Any] | None = None
    initial_params: Parameters | None = None
    random_state: Any = 0
