"""When each site passes from one regime to another, and how fast."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.foreign import to_pandas
from regimes._data.tables import Table, has_names
from regimes._data.time import label_text
from regimes._runtime.errors import InputError
from regimes.surface._prior.parameters import State
from regimes.surface._results.fit import SurfaceFit

_TIMES = np.linspace(-1, 1, 401)
_SITES_AT_ONCE = 200
_BISECTIONS = 36
_QUARTILE = np.log(3)  # the log odds at which a share is 0.75
_STEP = 1e-5


def site_table(fit: SurfaceFit, sites: Any) -> tuple[pd.DataFrame, Floats]:
    """The sites as the user will see them, any further columns kept, and as points."""
    space = fit.space
    names = [space.names[k] for k in space.site_columns]
    if sites is None or (not names and np.ndim(sites) == 2):
        if fit.sites is None:
            raise InputError(
                "The inputs are scattered, so there are no sites. Pass sites, with the columns "
                f"{names}."
            )
        table, inputs = fit.sites, fit.sites[names]
    else:
        sites = to_pandas(sites)
        if np.ndim(sites) == 1 and not isinstance(sites, pd.Series):
            sites = np.reshape(sites, (-1, 1) if len(names) == 1 else (1, -1))
        given = Table.of("sites", sites)
        table = given.frame.reset_index(drop=True)
        named = has_names(table.columns) and (
            has_names(space.columns) or set(names) <= set(table.columns)
        )
        labels = names if named else [space.columns[k] for k in space.site_columns]
        inputs = given.select(labels, "a site").set_axis(names, axis=1).reset_index(drop=True)
        table = table if named else inputs
    return table, space.points(inputs, space.site_columns)


def shown_sites(fit: SurfaceFit, most: int) -> pd.DataFrame:
    """Up to ``most`` of the sites, or for scattered inputs the places of some rows."""
    if fit.sites is not None:
        return fit.sites.iloc[:: -(-len(fit.sites) // most)]
    space, points = fit.space, fit.data.points[:most]
    scaled = np.zeros((len(points), len(space.columns)))
    scaled[:, space.used] = points
    return pd.DataFrame({space.names[k]: space.labels(scaled[:, k], k) for k in space.site_columns})


def site_label(site: pd.Series) -> str:
    """By its name, if it has one, else by its coordinates."""
    names = [value for value in site if isinstance(value, str)]
    written = (f"{v:.5g}" if isinstance(v, float) else label_text(v) for v in site)
    return ", ".join(
        names or (f"{key} {text}" for key, text in zip(site.index, written, strict=True))
    )


def _logits(fit: SurfaceFit, state: State, sites: Floats, times: Floats) -> Floats:
    points = sites.copy()
    points[:, fit.data.time] = times
    return state.logits(points, fit.form.features(points))[:, fit.order]


def _crossing(odds: Callable[[Floats], Floats], level: float, low: Floats, high: Floats) -> Floats:
    """Where the log odds, below ``level`` at ``low`` and above at ``high``, pass it."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = odds(middle) > level
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def _find(fit: SurfaceFit, sites: Floats) -> dict[str, Any]:
    """The transitions of some sites, in scaled time."""
    logits = _logits(
        fit, fit.state, np.repeat(sites, len(_TIMES), axis=0), np.tile(_TIMES, len(sites))
    )
    logits = logits.reshape(len(sites), len(_TIMES), -1)
    leader = np.argmax(logits, axis=2)
    site, step = np.nonzero(leader[:, 1:] != leader[:, :-1])
    source, target, each = leader[site, step], leader[site, step + 1], np.arange(len(site))

    def odds(times: Floats, state: State = fit.state) -> Floats:
        values = _logits(fit, state, sites[site], times)
        return values[each, target] - values[each, source]

    midpoint = _crossing(odds, 0, _TIMES[step], _TIMES[step + 1])
    # A start or end counts only if the odds reach it before they turn back past even.
    course, ticks = logits[site, :, target] - logits[site, :, source], np.arange(len(_TIMES))
    before = np.where(
        (ticks <= step[:, None]) & ((course <= -_QUARTILE) | (course > 0)), ticks, 0
    ).max(axis=1)
    after = np.where(
        (ticks > step[:, None]) & ((course >= _QUARTILE) | (course < 0)), ticks, ticks[-1]
    ).min(axis=1)
    start = _crossing(odds, -_QUARTILE, _TIMES[before], midpoint)
    end = _crossing(odds, _QUARTILE, midpoint, _TIMES[after])

    # The delta method: a change in the odds moves the midpoint by that over their slope in time.
    at_midpoint, vector = odds(midpoint), fit.state.vector()
    changes = [
        odds(midpoint, fit.state.with_vector(vector + _STEP * d)) - at_midpoint
        for d in fit.covariance_root.T
    ]
    slope = np.maximum(odds(midpoint + _STEP) - at_midpoint, 1e-12)
    return {
        "site": site,
        "from_regime": source,
        "to_regime": target,
        "midpoint": midpoint,
        "start": np.where(course[each, before] <= -_QUARTILE, start, np.nan),
        "end": np.where(course[each, after] >= _QUARTILE, end, np.nan),
        "error": np.linalg.norm(changes, axis=0) / slope,
    }


def scaled_transitions(fit: SurfaceFit, sites: Floats) -> pd.DataFrame:
    kinds = dict.fromkeys(["site", "from_regime", "to_regime"], int) | dict.fromkeys(
        ["midpoint", "start", "end", "error"], float
    )
    parts = []
    for first in range(0, len(sites) if fit.state.n_regimes > 1 else 0, _SITES_AT_ONCE):
        parts.append(pd.DataFrame(_find(fit, sites[first : first + _SITES_AT_ONCE])))
        parts[-1]["site"] += first
    return (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=list(kinds)).astype(kinds)
    )


def transition_table(fit: SurfaceFit, sites: Any, level: float) -> pd.DataFrame:
    space, z = fit.space, check.normal_quantile(level)
    if sites is None and fit.sites is None and fit.state.n_regimes == 1:
        sites = np.empty((0, len(space.site_columns)))
    table, points = site_table(fit, sites)
    found = scaled_transitions(fit, points)

    def times(values: pd.Series) -> pd.Index:
        return space.labels(np.clip(values.to_numpy(), -1, 1), space.time_column)

    duration = (found["end"] - found["start"]) * space.half_range[space.time_column]
    columns = {
        "from_regime": found["from_regime"],
        "to_regime": found["to_regime"],
        **{name: times(found[name]) for name in ("midpoint", "start", "end")},
        "duration": duration,
        "slope": 0.5 / duration,
        "midpoint_lower": times(found["midpoint"] - z * found["error"]),
        "midpoint_upper": times(found["midpoint"] + z * found["error"]),
    }
    described = table.iloc[found["site"]].reset_index(drop=True)
    described = described.rename(columns={name: f"site_{name}" for name in columns})
    return pd.concat([described, pd.DataFrame(columns)], axis=1)
