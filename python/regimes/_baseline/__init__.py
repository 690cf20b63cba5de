"""Level, slope and seasons: what a series does when nothing happens."""

from regimes._baseline.batch import Batch
from regimes._baseline.design import Design
from regimes._baseline.fit import Baseline, Fitted, Predictions
from regimes._baseline.prior import TRANSFORMS
from regimes._baseline.seasons import Seasons, choose_seasons

__all__ = [
    "TRANSFORMS",
    "Baseline",
    "Batch",
    "Design",
    "Fitted",
    "Predictions",
    "Seasons",
    "choose_seasons",
]
