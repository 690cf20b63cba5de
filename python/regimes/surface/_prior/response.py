"""y as the model sees it, transformed and standardized; and the way back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from regimes._data.checks import Floats
from regimes._data.scaling import Scaling
from regimes._runtime.errors import InputError

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_TRANSFORMS: dict[str | None, Any] = {
    None: np.array,
    "log1p": np.log1p,
    "log": np.log,
    "sqrt": np.sqrt,
}
_LARGEST_LOG = 300  # whose square stays finite


@dataclass(frozen=True)
class Response:
    name: str
    transform: str | None
    scaling: Scaling
    chosen: bool = False  # whether the fit chose the transform, not the user

    @classmethod
    def of(cls, name: str, y: Floats, transform: str | None) -> tuple["Response", Floats]:
        outside = y <= -1 if transform == "log1p" else y < 0
        if transform and outside.any():
            raise InputError(
                f"y is {y[np.argmax(outside)]:g} at row {np.argmax(outside)}, too low for "
                f"target_transform={transform!r}."
            )
        values = _TRANSFORMS[transform](y)
        scaling = Scaling.of(values)
        # Rounding makes y the same in any unit, so that its last bit cannot steer the search.
        return cls(name, transform, scaling), np.round(scaling.apply(values) * 2**36) / 2**36

    def undo(self, standardized: Floats, noise: Floats | float = 0.0) -> Floats:
        """In the user's units: the mean of that plus normal noise of this variance."""
        values, variance = self.scaling.undo(standardized), noise * self.scaling.scale**2
        if self.transform is None:
            return values
        if self.transform != "sqrt":
            logs = np.minimum(values + variance / 2, _LARGEST_LOG)
            return np.exp(logs) if self.transform == "log" else np.expm1(logs)
        sd = np.sqrt(variance)
        z = np.clip(values / (sd + 1e-150), -40, 40)
        return (values**2 + variance) * ndtr(z) + values * sd * np.exp(-z * z / 2) / np.sqrt(
            2 * np.pi
        )

    def moments(self, mean: Floats, variance: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of `undo` of a normal."""
        if self.transform is None:
            return self.undo(mean), np.sqrt(variance) * self.scaling.scale
        values = self.undo(mean[:, None] + np.sqrt(variance)[:, None] * _NODES, noise[:, None])
        centre = values @ _WEIGHTS
        return centre, np.sqrt((values - centre[:, None]) ** 2 @ _WEIGHTS)

    def log_jacobian(self, standardized: Floats) -> float:
        """What turns a log density of these into one of y, after any transform of the user's."""
        values, total = (
            self.scaling.undo(standardized),
            len(standardized) * np.log(self.scaling.scale),
        )
        if self.chosen and self.transform == "sqrt":
            # A zero stands for all values up to about the least one above it.
            least = values[values > 1e-6 * self.scaling.scale].min(initial=values.max())
            values = np.log(np.maximum(2 * values, least))
        return -float(total + self.chosen * values.sum())

    def of_addition(self) -> "Response":
        """For a function that adds to another, which stays on the model's scale."""
        return Response(self.name, None, Scaling(np.zeros(()), self.scaling.scale))
