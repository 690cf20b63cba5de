"""y as the model sees it, transformed and standardized; and the way back."""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats
from regimes._data.scaling import Scaling
from regimes._runtime.errors import InputError

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Response:
    name: str
    transform: str | None
    scaling: Scaling

    @classmethod
    def of(cls, name: str, y: Floats, transform: str | None) -> tuple["Response", Floats]:
        outside = y <= -1 if transform == "log1p" else y < 0
        if transform and outside.any():
            raise InputError(
                f"y is {y[np.argmax(outside)]:g} at row {np.argmax(outside)}, too low for "
                f"target_transform={transform!r}."
            )
        values = y if transform is None else np.log1p(y) if transform == "log1p" else np.sqrt(y)
        scaling = Scaling.of(values)
        # Rounding makes y the same in any unit, so that its last bit cannot steer the search.
        return cls(name, transform, scaling), np.round(scaling.apply(values) * 2**36) / 2**36

    def undo(self, standardized: Floats) -> Floats:
        values = self.scaling.undo(standardized)
        if self.transform is None:
            return values
        return (
            np.expm1(np.minimum(values, 300))
            if self.transform == "log1p"
            else np.maximum(values, 0) ** 2
        )

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation, in the user's units, of a normal in the model's."""
        if self.transform is None:
            return self.undo(mean), np.sqrt(variance) * self.scaling.scale
        values = self.undo(mean[:, None] + np.sqrt(variance)[:, None] * _NODES)
        centre = values @ _WEIGHTS
        return centre, np.sqrt((values - centre[:, None]) ** 2 @ _WEIGHTS)
