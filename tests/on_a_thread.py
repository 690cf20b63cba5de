"""A script whose main thread ends while the fit that it names is running on another."""

import sys
import threading
import time

import numpy as np

from regimes import (
    ChangePointRegression,
    ChangeSurface,
    Forecaster,
    FusedLassoRegression,
    LinearDynamicalSystem,
)
from regimes.surface import simulate

rng = np.random.default_rng(0)
x = rng.standard_normal((3000, 6))
gappy, field = np.where(x > 1, np.nan, x), simulate(40)
fit = {
    "ChangePointRegression": lambda: (
        ChangePointRegression(n_jobs=2).fit(x[:, 1:], x[:, 0]).change_probability(10**4)
    ),
    "FusedLassoRegression": lambda: FusedLassoRegression(n_jobs=2).fit(x[:, 1:], x[:, 0] + x[:, 1]),
    "ChangeSurface": lambda: ChangeSurface(n_jobs=2, n_starts=10**3).fit(field.X, field.y),
    "LinearDynamicalSystem": lambda: LinearDynamicalSystem(n_states=200, n_jobs=2).fit(gappy),
    "Forecaster": lambda: Forecaster(season=[24, 168], n_jobs=2).fit(gappy),
    "short": lambda: (
        time.sleep(1.5) or print(LinearDynamicalSystem(n_jobs=2).fit(x[:60, :2]).converged_)
    ),
}[sys.argv[1]]


def forever():
    while True:
        fit()


threading.Thread(
    target=fit if sys.argv[1] == "short" else forever, daemon=sys.argv[1] != "short"
).start()
time.sleep(1)
