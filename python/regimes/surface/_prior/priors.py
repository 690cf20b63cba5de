"""The priors on the parameters."""

from dataclasses import dataclass

from regimes._data.checks import Floats
from regimes.surface._prior.forms import weight_sds
from regimes.surface._prior.parameters import State

# Weak normal priors as (mean, sd), for standardized y and inputs in [-1, 1].
MEAN = (0.0, 2.0)
LOG_SD = (-1.0, 2.0)
_LOG_NOISE = (-3.0, 5.0)
_KERNEL = {"length": (-0.7, 1.5), "logit": (0.0, 2.0), "frequency": (0.0, 100.0)}
_FREQUENCY_SD = 0.03  # cycles, around the drawn frequency or phase


@dataclass(frozen=True)
class Prior:
    """What the user, or the draw of the Fourier features, adds to the priors."""

    fourier_features: Floats
    sharpness: float = 0.0  # for all rows together
    weights: Floats | None = None
    steepness: float = 1.0  # scales the prior on the surface's weights

    def moments(self, state: State) -> tuple[State, State]:
        """The mean and the standard deviation of each of ``state``'s parameters."""
        changing, count = state.n_regimes > 1, state.fourier_features.shape[1]
        centre = self.weights if changing and self.weights is not None else 0.0
        weights = (centre, self.steepness * weight_sds(state.weights.shape[1] - count, count))
        fourier = (self.fourier_features if changing else state.fourier_features, _FREQUENCY_SD)
        mean, sd = (
            state.filled(
                weights=weights[k],
                mean=MEAN[k],
                log_sd=LOG_SD[k],
                log_noise=_LOG_NOISE[k],
                kernel={role: pair[k] for role, pair in _KERNEL.items()},
                fourier_features=fourier[k],
            )
            for k in (0, 1)
        )
        return mean, sd
