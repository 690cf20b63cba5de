"""When did the drivers of y change, and to what?"""

from regimes.changepoint._fused_lasso import (
    FusedLassoResult,
    group_fused_lasso,
    largest_useful_penalty,
    position_weights,
)
from regimes.changepoint._model import ChangePointRegression
from regimes.changepoint._resampling import ChangeTest
from regimes.changepoint._simulate import Simulation, simulate, simulate_workplace
from regimes.changepoint._tesla import FusedLassoRegression

__all__ = [
    "ChangePointRegression",
    "ChangeTest",
    "FusedLassoRegression",
    "FusedLassoResult",
    "Simulation",
    "group_fused_lasso",
    "largest_useful_penalty",
    "position_weights",
    "simulate",
    "simulate_workplace",
]
