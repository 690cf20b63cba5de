"""The user's rows, checked and in one order, as every estimator of a surface takes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats, Ints
from regimes._data.foreign import as_labels
from regimes._data.tables import Table, as_column, require_finite
from regimes._runtime.errors import InputError
from regimes.surface._backends.grid import distinct_rows
from regimes.surface._options import Arguments
from regimes.surface._prior.inputs import InputSpace
from regimes.surface._prior.response import Response
from regimes.surface._rules import LEAST_ROWS
from regimes.surface._shifts.sites import Sites


@dataclass(frozen=True)
class Rows:
    """``y`` is as given, and ``points`` are scaled. The last three are as in `Fit`.

    Attributes:
        series: each site's rows in time order; None unless most sites have enough for a baseline.
        intervention: its scaled time, if the user gave one.
    """

    space: InputSpace
    points: Floats
    y: Floats
    name: str
    transform: str | None
    series: list[Ints] | None
    intervention: float | None
    seed: int
    sites: pd.DataFrame | None
    periods: tuple[float, ...]
    wild: Floats

    @classmethod
    def of(
        cls, given: Arguments, X: Any, y: Any, site_names: Any, rng: np.random.Generator
    ) -> "Rows":
        table = Table.of("X", X)
        for column in (given.site, given.time):
            table = table.with_level(column if isinstance(column, str) else None)
        frame = table.frame
        if len(frame) == 0:
            raise InputError("X and y have no rows to fit.")
        space = InputSpace.of(table, given.time, given.site)
        values = as_column("y", space.match("y", y, frame), len(frame))
        require_finite("y", values)
        name = getattr(y, "name", None)
        name = name if name and isinstance(name, str) else "y"
        transform = check.choice(
            "target_transform", given.target_transform, [None, "log1p", "sqrt"]
        )
        standardized = Response.of(name, values, transform)[1]
        points = space.points(frame)
        sites = _sites(frame, points, space, space.match("site_names", site_names, frame))
        # Sorting first makes the random order, and so the fit, independent of the user's.
        order = np.lexsort((standardized, *points.T))[rng.permutation(len(points))]
        return cls(
            space=space,
            points=points[order],
            y=values[order],
            name=name,
            transform=transform,
            series=None if sites is None else _series(points[order], space),
            intervention=_time_of(given.intervention, space),
            seed=int(rng.integers(2**31)),
            sites=sites,
            periods=(),
            wild=np.empty((0, points.shape[1] + 1)),
        )

    def modelled(self) -> Floats:
        """After the user's transform, in units of its sd, and still positive if it was."""
        response, y = Response.of(self.name, self.y, self.transform)
        return y + np.round(response.scaling.centre / response.scaling.scale * 2**36) / 2**36

    def with_seasons(self, season: Any, threads: int) -> "Rows":
        sites = Sites.of(self.points, self.space.time)
        return replace(self, periods=sites.seasons(season, self.space, self.modelled(), threads))

    def without_wild(self, threads: int) -> "Rows":
        wild = Sites.of(self.points, self.space.time).wild(self.modelled(), self.periods, threads)
        points = self.points[~wild]
        return replace(
            self,
            points=points,
            y=self.y[~wild],
            series=Sites.of(points, self.space.time).rows,
            wild=np.column_stack([self.points, self.y])[wild],
        )

    def described(self) -> dict[str, Any]:
        """What a `Fit` keeps of these."""
        return {name: getattr(self, name) for name in ("space", "sites", "periods", "wild", "seed")}


def _time_of(intervention: Any, space: InputSpace) -> float | None:
    if intervention is None or callable(intervention):
        return None
    when = space.points(pd.DataFrame({"intervention": [intervention]}), [space.time_column])
    if not -1 < when[0, space.time] < 1:
        raise InputError("intervention must leave some rows before it and some after.")
    return float(when[0, space.time])


def _series(points: Floats, space: InputSpace) -> list[Ints] | None:
    series = Sites.of(points, space.time).rows
    usual = np.median([len(np.unique(points[rows, space.time])) for rows in series])
    if space.named is None:
        return series if usual >= LEAST_ROWS else None
    if usual < LEAST_ROWS:
        raise InputError(
            f"With site, most sites need at least {LEAST_ROWS} times; they have about {usual:g}."
        )
    return series


def _sites(
    frame: pd.DataFrame, points: Floats, space: InputSpace, names: Any
) -> pd.DataFrame | None:
    first, _ = distinct_rows(np.delete(points, space.time, axis=1))
    if space.named is not None and len(first) > len(space.named[1]):
        raise InputError(
            "With site, the inputs other than the time must be the same in all of a site's rows, "
            "as its position is."
        )
    if space.named is None and len(first) > max(len(frame) / 2, 1):
        return None
    table = frame.iloc[np.sort(first), space.site_columns].reset_index(drop=True)
    table = table.set_axis([space.names[k] for k in space.site_columns], axis=1)
    if names is not None:
        labels = as_labels("site_names", names, len(frame))
        column = "site_name" if labels.name in (None, *table.columns) else str(labels.name)
        table.insert(0, column, labels[np.sort(first)])
    return table
