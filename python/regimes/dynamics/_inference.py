"""What a fitted system says of some rows, in the user's units."""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes.dynamics._fit import DynamicsFit
from regimes.dynamics._kalman import estimates, panel_of
from regimes.dynamics._parameters import Parameters
from regimes.dynamics._rows import Rows
from regimes.dynamics._simulate import normal_noise


def _plug_in(parameters: Parameters, rows: Rows, threads: int) -> tuple[Floats, Floats]:
    system, panel = panel_of(parameters, rows.values, rows.inputs, rows.lengths)
    return core.predict_observations(system, panel, threads)


def predicted(fit: DynamicsFit, rows: Rows, threads: int) -> tuple[Floats, Floats]:
    """Each row's mean and standard deviation, given the rows before it."""
    means, variances = _plug_in(fit.parameters, fit.fences.cleaned(rows, forecasting=True), threads)
    return means, np.sqrt(variances)


def imputed(fit: DynamicsFit, rows: Rows, threads: int) -> tuple[Floats, Floats]:
    """The same given all rows. Observed values, wild ones too, stay as they are."""
    clean = fit.fences.cleaned(rows)
    system, panel = panel_of(fit.parameters, clean.values, clean.inputs, clean.lengths)
    means, variances = core.impute_observations(system, panel, threads)
    missing = np.isnan(rows.values)
    std = np.sqrt(variances)
    return np.where(missing, means, rows.values), np.where(missing, std, 0.0)


@dataclass(frozen=True)
class Normal:
    """The last ``steps`` of each sequence in ``rows``, which are empty."""

    parameters: Parameters
    rows: Rows
    steps: int
    mean: Floats
    std: Floats
    plug_in_std: Floats

    @classmethod
    def of(cls, fit: DynamicsFit, rows: Rows, steps: int, threads: int) -> "Normal":
        rows = fit.fences.cleaned(rows, forecasting=True)
        means, variances = (
            each[rows.last(steps)] for each in _plug_in(fit.parameters, rows, threads)
        )
        if not np.isfinite(variances).all():
            raise InputError(
                f"The system is unstable, and overflows within {steps} steps. Fit it with "
                "stable=True."
            )
        growth = variances / np.repeat(variances[:: max(steps, 1)], steps, axis=0)
        std = np.sqrt(variances * fit.widening.factor(growth))
        return cls(fit.parameters, rows, steps, means, std, np.sqrt(variances))

    def quantiles(self, *deviates: float) -> list[Floats]:
        return [self.mean + z * self.std if z else self.mean for z in deviates]

    def sample(self, paths: int, rng: np.random.Generator) -> Floats:
        return self.mean + self.std * self.deviates(paths, rng)

    def deviates(self, paths: int, rng: np.random.Generator) -> Floats:
        """Standard normals by path, row and channel, correlated as the forecast's errors are."""
        p, rows, steps = self.parameters, self.rows, self.steps
        errors = np.empty((paths, len(rows.lengths), steps, p.n_channels))
        for k in range(len(rows.lengths) if steps else 0):
            own = rows.runs(rows.starts[k : k + 1], rows.lengths[k : k + 1] - steps + 1)
            (states,) = estimates(p, own.values, own.inputs, own.lengths, smooth=False)
            state = normal_noise(rng, states.covariances[-1], paths)
            shocks = normal_noise(rng, p.state_noise, steps * paths).reshape(steps, paths, -1)
            noise = normal_noise(rng, p.observation_noise, steps * paths).reshape(steps, paths, -1)
            for step in range(steps):
                errors[:, k, step] = state @ p.emission.T + noise[step]
                state = state @ p.transition.T + shocks[step]
        return errors.reshape(paths, *self.mean.shape) / self.plug_in_std
