"""Sequences in the standardized units in which a system is estimated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._data.scaling import Scaling
from regimes._runtime.native import core
from regimes.dynamics._parameters import Parameters, System


@dataclass(frozen=True)
class Training:
    """Sequences end to end."""

    values: Floats
    inputs: Floats
    lengths: Ints

    @cached_property
    def panel(self) -> "core.Panel":
        return core.Panel(self.values, self.inputs, self.lengths)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "panel"}

    @property
    def observed(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def transitions(self) -> int:
        return int(np.maximum(self.lengths - 1, 0).sum())

    @property
    def steps(self) -> Ints:
        """Each row's place in its sequence."""
        return np.arange(len(self.values)) - np.repeat(
            np.cumsum(self.lengths) - self.lengths, self.lengths
        )

    def heads(self, lengths: Ints) -> "Training":
        """The first so many rows of each sequence."""
        kept = self.steps < np.repeat(lengths, self.lengths)
        return replace(self, values=self.values[kept], inputs=self.inputs[kept], lengths=lengths)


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

    def log_jacobian(self, values: Floats) -> float:
        """What a standardized log-likelihood of these rows lacks of the user's."""
        return -float(np.count_nonzero(~np.isnan(values), axis=0) @ np.log(self.channels.scale))
