"""How much wider a forecast's errors are than the fitted parameters alone would say."""

from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.dynamics._estimation import Settings
from regimes.dynamics._parameters import System
from regimes.dynamics._rows import Rows

# Errors are measured this far ahead, from up to so many rows.
_HORIZON, _MOST_ROWS = 10, 1500
_LARGEST_SQUARE = 16  # of a standardized error, so that one cannot decide
# As the values near the parameters in number, the first step's factor stops at 7.
_LEAST_FREEDOM = 0.25


@dataclass(frozen=True)
class Widening:
    """A factor on the variance, by its ratio r to the first step's. The default is 1.

    Attributes:
        first_step: for each channel, (n + k) / (n - k) for k coefficients from n values: Akaike's
            final prediction error.
        compounding: errors in the mean and the persistence add up as the state's own shocks do.
            In a random walk of n steps they give 1 + 2 r / n.
        shrinkage: a penalty makes the state forget too soon, and so understates far errors. This is
            by how much it did on the training rows, for each unit of r up to ``measured_to``.
    """

    first_step: Floats | float = 1.0
    compounding: float = 0.0
    shrinkage: float = 0.0
    measured_to: float = 1.0

    def factor(self, ratio: Floats) -> Floats:
        growth = np.maximum(ratio - 1, 0)
        measured = np.minimum(growth, self.measured_to - 1)
        return self.first_step * (1 + self.compounding * growth + self.shrinkage * measured)


def widening_of(system: System, settings: Settings, data: Rows, threads: int) -> Widening:
    free = {"transition", "emission"} - set(settings.held)
    if not free:
        return Widening()
    values = np.count_nonzero(~np.isnan(data.values), axis=0)
    count = len(settings.shared_transition(system)) + settings.lasting + data.inputs.shape[1] + 1
    count = np.minimum(count, (1 - _LEAST_FREEDOM) * values)
    widening = Widening((values + count) / (values - count), 2 / max(data.transitions, 1))
    squares, ratios = _far_errors(system, data.spread(_MOST_ROWS), threads)
    if len(squares) == 0 or ratios.mean() <= 1:
        return widening
    excess = max(np.minimum(squares, _LARGEST_SQUARE).mean() - 1, 0)
    return replace(widening, shrinkage=excess / (ratios.mean() - 1), measured_to=ratios.mean())


def _far_errors(system: System, data: Rows, threads: int) -> tuple[Floats, Floats]:
    """Squared standardized errors late in stretches that are hidden in turn, and their ratios r."""
    horizon = int(min(_HORIZON, np.median(data.lengths) // 2))
    squares, ratios = [np.empty(0)], [np.empty(0)]
    for shift in range(0, 2 * horizon, max(horizon // 3, 1)) if horizon > 1 else ():
        place = (data.steps - horizon - shift) % (2 * horizon)
        hidden = (place < horizon) & (data.steps >= horizon + shift)
        gappy = replace(data, values=np.where(hidden[:, None], np.nan, data.values))
        means, variances = core.predict_observations(system, gappy.panel, threads)
        late = np.flatnonzero(hidden & (place >= horizon // 2))
        seen = ~np.isnan(data.values[late])
        squares.append(((data.values - means)[late] ** 2 / variances[late])[seen])
        ratios.append((variances[late] / variances[late - place[late]])[seen])
    return np.concatenate(squares), np.concatenate(ratios)
