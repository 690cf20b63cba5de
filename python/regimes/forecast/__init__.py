"""What comes next?"""

from regimes.dynamics import Forecast
from regimes.forecast._model import Forecaster

__all__ = ["Forecast", "Forecaster"]
