"""When each site passes from one regime to another, and how fast."""

from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.foreign import to_pandas
from regimes._data.tables import Table, has_names
from regimes._data.time import label_text
from regimes._runtime.errors import InputError
from regimes.surface._results.fit import Fit


def site_table(fit: Fit, sites: Any) -> tuple[pd.DataFrame, Floats]:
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


def shown_sites(fit: Fit, most: int) -> pd.DataFrame:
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


def transition_table(fit: Fit, sites: Any, level: float) -> pd.DataFrame:
    space, z = fit.space, check.normal_quantile(level)
    if sites is None and fit.sites is None and not fit.changed:
        sites = np.empty((0, len(space.site_columns)))
    table, points = site_table(fit, sites)
    found = fit.transitions(points, z)

    def times(values: pd.Series) -> pd.Index:
        return space.labels(np.clip(values.to_numpy(), -1, 1), space.time_column)

    duration = (found["end"] - found["start"]) * space.half_range[space.time_column]
    columns = {
        "from_regime": found["from_regime"],
        "to_regime": found["to_regime"],
        **{name: times(found[name]) for name in ("midpoint", "start", "end")},
        "duration": duration,
        "slope": 0.5 / duration,
        "midpoint_lower": times(found["lower"]),
        "midpoint_upper": times(found["upper"]),
    }
    described = table.iloc[found["site"]].reset_index(drop=True)
    described = described.rename(columns={name: f"site_{name}" for name in columns})
    return pd.concat([described, pd.DataFrame(columns)], axis=1)


def wild_table(fit: Fit) -> pd.DataFrame:
    """The inputs and y of the rows that were set aside."""
    space = fit.space
    inputs = {space.names[k]: space.labels(fit.wild[:, d], k) for d, k in enumerate(space.used)}
    return pd.DataFrame({**inputs, fit.response.name: fit.wild[:, -1]})
