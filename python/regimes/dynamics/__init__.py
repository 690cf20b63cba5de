"""What hidden state drives these series, and what comes next?"""

from regimes.dynamics._forecast import Forecast
from regimes.dynamics._kalman import Filtered, Smoothed, kalman_filter, kalman_smooth
from regimes.dynamics._metrics import average_mape
from regimes.dynamics._model import LinearDynamicalSystem
from regimes.dynamics._online import OnlineFilter
from regimes.dynamics._parameters import Parameters
from regimes.dynamics._simulate import low_rank_system, sample

__all__ = [
    "Filtered",
    "Forecast",
    "LinearDynamicalSystem",
    "OnlineFilter",
    "Parameters",
    "Smoothed",
    "average_mape",
    "kalman_filter",
    "kalman_smooth",
    "low_rank_system",
    "sample",
]
