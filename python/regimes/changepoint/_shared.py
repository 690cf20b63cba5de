"""The columns whose coefficients never change: seasons' harmonics, and the features so named."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regimes._baseline import Batch, Design, choose_seasons
from regimes._data.checks import Floats, Ints
from regimes._data.words import listed
from regimes._runtime.errors import InputError
from regimes.changepoint._data import RegressionData

_LEAST_TURNS = 2  # with fewer turns of a cycle, a season cannot be told from changes
_MOST_CELLS = 3e7  # in the table of harmonics; the highest give way
_LATEST_STEPS = 2**15  # in which a period is looked for


@dataclass(frozen=True)
class Harmonics:
    """Each makes ``orders`` turns in its one of ``periods`` steps."""

    periods: Floats
    orders: Ints

    def __len__(self) -> int:
        return len(self.orders)

    def take(self, kept: Any) -> "Harmonics":
        return Harmonics(self.periods[kept], self.orders[kept])

    def waves(self, ticks: Floats) -> Floats:
        """A cosine and a sine for each. At two steps a turn, the sine is exactly zero."""
        angles = 2 * np.pi * (np.outer(ticks, self.orders) / self.periods % 1)
        sines = np.sin(angles) * (2 * self.orders != self.periods)
        return np.stack([np.cos(angles), sines], axis=-1).reshape(len(ticks), -1)


@dataclass(frozen=True)
class SharedColumns:
    """What cpp/changepoint/shared_part.hpp describes: columns in groups of ``sizes``."""

    table: Floats
    sizes: Ints
    penalties: Floats
    entry_penalty: float = 0.0

    @classmethod
    def of(cls, data: RegressionData, harmonics: Harmonics, features: Floats) -> "SharedColumns":
        """All of them forced in."""
        table = np.hstack([data.by_row(harmonics.waves(data.ticks)), features])
        sizes = np.repeat([2, 1], [len(harmonics), features.shape[1]])
        return cls(np.ascontiguousarray(table), sizes, np.zeros(len(sizes)))

    def to_choose(self, harmonics: Harmonics, *, given: bool) -> "SharedColumns":
        """With BIC's penalty on each harmonic. A season that was ``given`` keeps its first."""
        each = math.log(max(len(self.table), 3))
        penalties = self.penalties.copy()
        penalties[: len(harmonics)] = 2 * each
        if given:
            penalties[np.unique(harmonics.periods, return_index=True)[1]] = 0
        # One of many harmonics would pass by chance.
        return replace(self, penalties=penalties, entry_penalty=0 if given else each)


def candidate_harmonics(data: RegressionData, season: Any, threads: int) -> Harmonics:
    span = data.ticks[-1] + 1
    calendar = {
        name: rows for name, rows in data.clock.cycles.items() if rows * _LEAST_TURNS <= span
    }
    seasons = choose_seasons(season, calendar, _evenly_spaced(data), threads, clear=True)
    design = Design.of(seasons.periods)
    periods, orders = design.periods[design.harmonics[:, 0]], design.harmonics[:, 1]
    room = max(int(_MOST_CELLS / (2 * data.n_rows)), len(design.periods))
    return Harmonics(periods, orders).take(np.sort(np.argsort(orders, kind="stable")[:room]))


def _evenly_spaced(data: RegressionData) -> Batch:
    """Each time's mean at its nearest step, and NaN at steps that have none."""
    first = int(np.searchsorted(data.ticks, data.ticks[-1] - _LATEST_STEPS))
    starts, rows = data.starts[first:], slice(data.starts[first], None)
    amounts = data.trials[rows] if data.family == "binomial" else np.exp(data.offsets[rows])
    totals, sizes = (
        np.add.reduceat(each * data.weights[rows], starts[:-1] - starts[0])
        for each in (data.y_scaling.undo(data.response[rows]), amounts)
    )
    places = np.rint(data.ticks[first:] - data.ticks[first]).astype(int)
    values = np.full((places[-1] + 1, 1), np.nan)
    values[places[sizes > 0], 0] = totals[sizes > 0] / sizes[sizes > 0]
    return Batch.of(Design.of(()), values, values[:, :0], np.array([len(values)]))


def shared_features(data: RegressionData, shared: Any) -> Ints:
    """Their columns in the design. Each is named as in X or ``feature_names_``, or is numbered."""
    names, owners = data.encoding.names, data.encoding.owners
    wanted = [shared] if isinstance(shared, str | int) else [] if shared is None else list(shared)
    found: set[int] = set()
    for name in wanted:
        places = [j for j, own in enumerate(zip(names, owners, strict=True)) if name in own]
        if not places and isinstance(name, int | np.integer):
            places = [
                j for j, owner in enumerate(owners) if data.encoding.columns.index(owner) == name
            ]
        if not places:
            known = listed([repr(each) for each in names], 20) or "none"
            raise InputError(f"shared names {name!r}, but the features are: {known}.")
        found.update(places)
    return np.array(sorted(found), dtype=np.int64) + data.intercept
