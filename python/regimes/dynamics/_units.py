"""The standardized units in which a system is estimated."""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats
from regimes._data.scaling import Scaling
from regimes.dynamics._parameters import Parameters, System
from regimes.dynamics._rows import Rows


@dataclass(frozen=True)
class Units:
    """Converts a system between standardized data and the user's."""

    channels: Scaling
    inputs: Scaling

    @property
    def _factors(self) -> dict[str, Floats]:
        scale = self.channels.scale[:, None]
        return {
            "emission": scale,
            "observation_noise": scale * scale.T,
            "state_inputs": 1 / self.inputs.scale,
            "observation_inputs": scale / self.inputs.scale,
        }

    def to_user(self, system: System) -> Parameters:
        parts = {name: value * self._factors.get(name, 1) for name, value in system.items()}
        parts["initial_mean"] = system["initial_mean"][:, 0]
        parts["offset"] = (
            self.channels.undo(system["offset"][:, 0])
            - parts["observation_inputs"] @ self.inputs.centre
        )
        return Parameters(**parts, state_offset=0 - parts["state_inputs"] @ self.inputs.centre)

    def from_user(self, parts: dict[str, Floats]) -> System:
        """Any of a system's parts. An offset needs inputs that are not centred."""
        system = {name: value / self._factors.get(name, 1) for name, value in parts.items()}
        if "offset" in parts:
            system["offset"] = self.channels.apply(parts["offset"])
        return {
            name: value[:, None] if value.ndim == 1 else value for name, value in system.items()
        }

    def apply(self, rows: Rows) -> Rows:
        return Rows(self.channels.apply(rows.values), self.inputs.apply(rows.inputs), rows.lengths)

    def undo(self, rows: Rows) -> Rows:
        return Rows(self.channels.undo(rows.values), self.inputs.undo(rows.inputs), rows.lengths)

    def log_jacobian(self, values: Floats) -> float:
        """What a standardized log-likelihood of these rows lacks of the user's."""
        return -float(np.count_nonzero(~np.isnan(values), axis=0) @ np.log(self.channels.scale))
