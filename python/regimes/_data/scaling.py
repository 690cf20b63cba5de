"""Centring and scaling, so that no result depends on the user's units."""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats


@dataclass(frozen=True)
class Scaling:
    """``(values - centre) / scale``, by column. A constant column has scale 1."""

    centre: Floats
    scale: Floats

    @classmethod
    def of(
        cls, values: Floats, weights: Floats | None = None, *, centred: bool = True
    ) -> "Scaling":
        """From the columns' (weighted) means and standard deviations. NaN is ignored."""
        table = values.reshape(len(values), -1)
        shares = np.ones(len(table)) if weights is None else weights
        missing = np.isnan(table)
        gaps = bool(missing.any())
        total = np.maximum(shares @ ~missing, 1e-300) if gaps else shares.sum()
        # Measured from an observed value, a constant column is exactly zero.
        origin = np.zeros(table.shape[1])
        if centred:
            first = np.argmin(missing, axis=0) if gaps else 0
            origin = np.nan_to_num(table[first, np.arange(table.shape[1])])
        deviations = table - origin
        if gaps:
            deviations[missing] = 0
        mean = np.einsum("i,ij->j", shares, deviations) / total * centred
        deviations -= mean
        if gaps:
            deviations[missing] = 0
        scale = np.sqrt(np.einsum("i,ij,ij->j", shares, deviations, deviations) / total)
        for j in np.flatnonzero(scale < 1e-140):  # the squares may have underflowed
            largest = np.abs(deviations[:, j]).max()
            scale[j] = largest * np.std(deviations[:, j] / largest) if largest > 0 else 0
        centre = origin + mean
        scale[scale <= 2 * np.finfo(float).eps * np.abs(centre)] = 0
        scale = np.where(scale > 0, scale, np.where(mean == 0, 1.0, np.abs(centre)))
        return cls(centre.reshape(values.shape[1:]), scale.reshape(values.shape[1:]))

    def apply(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale

    def undo(self, values: Floats) -> Floats:
        return values * self.scale + self.centre

    def state(self) -> dict[str, Floats]:
        return {"centre": self.centre, "scale": self.scale}

    @classmethod
    def from_state(cls, state: dict[str, Floats]) -> "Scaling":
        return cls(state["centre"], state["scale"])
