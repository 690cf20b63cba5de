"""The fits behind tests/io/saved/*/variety, and what is read from each. Never change one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import regimes
from examples import example
from regimes.surface import Matern, Periodic, SpectralMixture


@dataclass(frozen=True)
class Case:
    fit: Callable[[], Any]
    read: Callable[[Any], list[Any]]
    surface_form: Any = None

    def numbers(self, model):
        return [np.asarray(part, dtype=float).ravel().tolist() for part in self.read(model)]


def _breaks(times, fit=None, **options):
    case, fit = example("ChangePointRegression"), fit or {}
    x = case.X.reset_index(drop=True).assign(shift=np.tile(["day", "night"], 40))
    y = (case.y.abs() * 4).round().to_numpy() if options.get("family") else case.y.to_numpy()

    def read(m):
        intervals = m.change_intervals()[["position", "lower", "upper"]]
        return [
            m.predict(x, times),
            intervals,
            m.changes()["std_error"],
            m.change_probability(4),
            m.sparsity_path()[1][5],
        ]

    return Case(lambda: regimes.ChangePointRegression(**options).fit(x, y, times, **fit), read)


def _surface(times, **options):
    case = example("ChangeSurface")
    x = case.X.assign(month=times[np.arange(80) // 2])

    def read(m):
        first = m.counterfactual(x[::5])
        return [
            *m.predict(x[::5], return_std=True),
            m.surface(x[::5]),
            first.mean,
            first.std,
            m.kernels_.iloc[:, 3:],
        ]

    model = regimes.ChangeSurface(n_starts=2, test_change=False, **options)
    form = options.get("surface_form")
    return Case(
        lambda: model.fit(x, case.y, site_names=np.tile(["west", "east"], 40)),
        read,
        form if callable(form) else None,
    )


def _system(times, **options):
    y = example("LinearDynamicalSystem").X.reset_index(drop=True).assign(t=times).drop([7, 8])

    def read(m):
        ahead = m.forecast(y, 3).table()
        places = pd.Index(times).get_indexer(m.forecast(y[:60], 3).mean["t"])
        return [ahead["mean"], ahead["std"], places, m.strength_path([1.0, 9.0])["singular_value"]]

    return Case(lambda: regimes.LinearDynamicalSystem(n_states=2, time="t", **options).fit(y), read)


def _dates(count, freq, **options):
    return pd.date_range("2021-03-01", periods=count, freq=freq, **options)


def cubic(x):
    return np.column_stack([np.ones(len(x)), x[:, 0], x[:, 1] - 2021, (x[:, 1] - 2021) ** 3])


_MONTHS = pd.period_range("2015-01", periods=80, freq="M")
_YYYYMM = pd.Index(100 * _MONTHS.year + _MONTHS.month)
_RANKS = pd.CategoricalIndex([f"v{k}" for k in range(80)], [f"v{k}" for k in range(80)], True)

CASES = {
    "breaks_offset": _breaks(_dates(80, "D", tz="dateutil/Asia/Kolkata"), graph="global"),
    "breaks_counts": _breaks(_MONTHS, {"exposure": 1.0 + np.arange(80) % 3}, family="poisson"),
    "breaks_ranks": _breaks(_RANKS, {"sample_weight": np.arange(80) % 9}, fit_intercept=False),
    "breaks_text": _breaks(_dates(80, "W").strftime("%d %b %Y"), change_points=[30]),
    "breaks_yyyymm": _breaks(_YYYYMM),
    "surface_zone": _surface(
        _dates(40, "D", tz="dateutil/Europe/London"), kernel=[Matern(0.5), Periodic(0.02)]
    ),
    "surface_month_ends": _surface(
        _dates(40, "ME"), kernel=SpectralMixture(2), background="shared"
    ),
    "surface_own_form": _surface(_dates(40, "MS"), surface_form=cubic, noise="regime"),
    "surface_yyyymm": _surface(_YYYYMM, heavy_tails=True, target_transform="log1p"),
    "system_periods": _system(pd.period_range("1990Q1", periods=80, freq="Q"), penalty="group"),
    "system_weekdays": _system(_dates(80, "B"), fixed={"offset": [0.0, 0.0]}),
    "system_local_days": _system(_dates(80, "2D", tz="Europe/Berlin"), state_noise="full"),
    "system_minutes": _system(_dates(80, "15min"), penalty=None),
    "system_yyyymm": _system(_YYYYMM, stable=True),
}
