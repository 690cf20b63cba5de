"""One small problem for each model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import regimes


@dataclass(frozen=True)
class Example:
    model: Any
    X: pd.DataFrame
    y: pd.Series | None

    def fitted(self, **options):
        return self.model.set_params(**options).fit(self.X, self.y)


def example(name):
    """The noise comes from arithmetic, since a NumPy release may change its generators."""
    t = np.arange(80)
    wind, rain, noise = (((t + 3.0) ** 2 * np.sqrt(k) % 1 - 0.5) * 3 for k in (2, 3, 5))
    dates = pd.date_range("2020-01-01", periods=80, freq="MS", name="month")
    if name == "ChangeSurface":
        x = pd.DataFrame({"east": t % 2 * 1.0, "month": dates[t // 2]})
        y = pd.Series(4 * expit(t // 2 - 15 - 6 * (t % 2)) + 0.1 * noise, name="cases")
        return Example(regimes.ChangeSurface(n_starts=3, surface_form="linear"), x, y)
    if name in FORECASTERS:
        waves = {"sales": np.sin(t / 2) + 0.1 * noise, "stock": np.cos(t / 2) + 0.1 * wind}
        model = (
            regimes.Forecaster(joint=True)
            if name == "Forecaster"
            else regimes.LinearDynamicalSystem(n_states=2)
        )
        return Example(model, pd.DataFrame(waves, dates), None)
    x = pd.DataFrame({"wind": wind, "rain": rain}, dates)
    y = pd.Series(wind * np.where(t < 30, 2, -2) + rain + 0.2 * noise, dates, name="cases")
    return Example(getattr(regimes, name)(), x, y)


FORECASTERS = ["LinearDynamicalSystem", "Forecaster"]
MODELS = ["ChangePointRegression", "FusedLassoRegression", "ChangeSurface", *FORECASTERS]
