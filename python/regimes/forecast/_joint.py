"""What several channels share: a system on the series less their seasons, averaged with them.

Each channel's share of the system is set on the last rows, which neither model has seen.
"""

from dataclasses import dataclass, replace

import numpy as np

from regimes._baseline import Fitted
from regimes._data.checks import Floats, Ints
from regimes._runtime.threads import Workers
from regimes.dynamics._fit import DynamicsFit, fit_system
from regimes.dynamics._inference import Normal, imputed, predicted
from regimes.dynamics._options import Options
from regimes.dynamics._rows import Rows
from regimes.dynamics._source import Schema
from regimes.forecast._alone import Ahead, Alone
from regimes.forecast._blend import Blend, blend_of

_HELD_OUT = 0.25
_HORIZON, _UNFADED_STEPS = 12, 3
_MOST_ORIGINS, _MOST_ORIGIN_ROWS = 400, 30_000  # of forecasts, and of their pasts together
_LEAST_ORIGINS = 8
_HIDDEN = 0.15  # of the held-out values, to try imputation
_LEAST_PATHS = 200  # from which the baseline's distribution is read


@dataclass(frozen=True)
class Joint:
    """A blend for one step ahead, one for later steps, and one for gaps."""

    system: DynamicsFit
    next: Blend
    later: Blend
    gaps: Blend

    def predicted(self, alone: Alone, rows: Rows, workers: Workers) -> tuple[Floats, Floats]:
        mean, std, season = alone.predicted(rows, workers, with_season=True)
        other = predicted(self.system, _less(rows, season), workers.threads)[0] + season
        return self.next.mean(mean, np.maximum(other, _floors(alone, mean))), self.next.ratio * std

    def imputed(
        self, alone: Alone, rows: Rows, fitted: Fitted, threads: int
    ) -> tuple[Floats, Floats]:
        mean, std = alone.imputed(rows, fitted, threads)
        other, other_std = _system_imputes(self.system, alone, rows, fitted, threads)
        other = np.where(np.isnan(rows.values), np.maximum(other, _floors(alone, mean)), mean)
        # A series with under two values has no baseline worth the name.
        lacking = fitted.components[:, 0, 0].reshape(len(rows.lengths), -1) == 0
        lacking = np.repeat(lacking, rows.lengths, axis=0)
        mean = np.where(lacking, other, self.gaps.mean(mean, other))
        return mean, np.where(lacking, other_std, self.gaps.ratio * std)

    def ahead(self, alone: Alone, rows: Rows, fitted: Fitted, steps: int, threads: int) -> "Mixed":
        own = alone.ahead(rows, fitted, steps, threads)
        system = _system_ahead(self.system, alone, rows, fitted, steps, threads)
        # Far ahead the system knows little but the training mean, which dates. So its part fades as
        # a random walk's precision does.
        step = np.tile(np.arange(1, steps + 1), len(rows.lengths))[:, None]
        blend = self.later.toward(self.next, 1 / step).faded(np.minimum(_UNFADED_STEPS / step, 1))
        (median,) = own.quantiles(0)
        floors = _floors(alone, median)
        other = np.maximum(system.mean, floors)
        return Mixed(
            own,
            system,
            np.where(own.lacking, other, blend.mean(median, other)),
            blend.ratio,
            floors,
        )


@dataclass(frozen=True)
class Mixed:
    """A `Predictive`: the baseline's, moved to a new ``median`` and narrowed by ``ratio``."""

    own: Ahead
    system: Normal
    median: Floats
    ratio: Floats
    floors: Floats

    @property
    def mean(self) -> Floats:
        return self.median + self.ratio * (self.own.mean - self.own.quantiles(0)[0])

    @property
    def std(self) -> Floats:
        return np.where(self.own.lacking, self.system.std, self.ratio * self.own.std)

    def _moved(self, own: Floats, deviates: Floats | float) -> Floats:
        (centre,) = self.own.quantiles(0)
        moved = self.median + self.ratio * (own - centre)
        # Toward 0, a skewed series keeps its proportions: a tenth of the median stays near a tenth.
        low = (self.floors == 0) & (own < centre)
        proportions = np.divide(own, centre, out=np.ones_like(own), where=low & (centre > 0))
        moved = np.where(low, self.median * np.maximum(proportions, 0) ** self.ratio, moved)
        moved = np.where(self.own.lacking, self.median + deviates * self.system.std, moved)
        return np.maximum(moved, self.floors)

    def quantiles(self, *deviates: float) -> list[Floats]:
        return list(map(self._moved, self.own.quantiles(*deviates), deviates))

    def sample(self, paths: int, rng: np.random.Generator) -> Floats:
        """The baseline's values are put in the order of the system's, which links the channels."""
        deviates = self.system.deviates(max(paths, _LEAST_PATHS), rng)
        ordered = np.sort(self.own.sample(len(deviates), rng), axis=0)
        own = np.take_along_axis(ordered, deviates.argsort(axis=0).argsort(axis=0), 0)
        return self._moved(own, deviates)[:paths]


def _floors(alone: Alone, own: Floats) -> Floats:
    """0 where the channel was never negative, and the baseline has seen no sign of it since."""
    return np.where(own < 0, -np.inf, alone.floors)


def _less(rows: Rows, season: Floats) -> Rows:
    return replace(rows, values=rows.values - season)


def _system_imputes(
    system: DynamicsFit, alone: Alone, rows: Rows, fitted: Fitted, threads: int
) -> tuple[Floats, Floats]:
    season = alone.season(rows, fitted, threads)
    mean, std = imputed(system, _less(rows, season), threads)
    return mean + season, std


def _system_ahead(
    system: DynamicsFit, alone: Alone, rows: Rows, fitted: Fitted, steps: int, threads: int
) -> Normal:
    season = alone.season(rows, fitted, threads)
    normal = Normal.of(system, _less(rows, season), steps, threads)
    return replace(normal, mean=normal.mean + season[rows.last(steps)])


def can_judge(rows: Rows) -> bool:
    """Whether each channel has values to learn from, and some are left to hold out."""
    early = rows.heads(_cuts(rows))
    return bool(np.isfinite(early.values).sum(axis=0).min() >= 2 and early.observed < rows.observed)


def _cuts(rows: Rows) -> Ints:
    return np.ceil((1 - _HELD_OUT) * rows.lengths).astype(np.int64)


def try_system(
    alone: Alone, rows: Rows, schema: Schema, seed: int, workers: Workers
) -> tuple[Joint, Floats]:
    """The system fitted to the earlier rows, blended as the later ones say; and the gains."""
    threads, cuts = workers.threads, _cuts(rows)
    early = rows.heads(cuts)
    fitted = alone.fit(early, workers)
    system = fit_shared(alone, early, fitted, schema, seed, workers)
    held_out = (rows.steps >= np.repeat(cuts, rows.lengths))[:, None] & ~np.isnan(rows.values)
    errors = [
        _next_errors(system, alone, rows, fitted, cuts, threads),
        _later_errors(system, alone, rows, fitted, cuts, threads),
        _gap_errors(system, alone, rows, fitted, held_out, seed, threads),
    ]
    blends, gains = zip(*(blend_of(*each) for each in errors), strict=True)
    return Joint(system, *blends), np.array(gains)


def fit_shared(
    alone: Alone, rows: Rows, fitted: Fitted, schema: Schema, seed: int, workers: Workers
) -> DynamicsFit:
    season = alone.season(rows, fitted, workers.threads)
    return fit_system(Options(random_state=seed), _less(rows, season), schema, workers)


Errors = tuple[Floats, Floats, float]  # the baseline's, the system's, and what each is worth


def _next_errors(
    system: DynamicsFit, alone: Alone, rows: Rows, fitted: Fitted, cuts: Ints, threads: int
) -> Errors:
    late = rows.steps >= np.repeat(cuts, rows.lengths)
    whole = alone.batch(rows)
    batch = whole.over(whole.known, np.repeat(cuts, rows.values.shape[1]), whole.known)
    own = np.full_like(rows.values, np.nan)
    own[batch.cells()] = fitted.predict(batch, threads, [0]).quantiles[:, 0]
    season = alone.season(
        replace(rows, values=np.where(late[:, None], np.nan, rows.values)), fitted, threads
    )
    other = predicted(system, _less(rows, season), threads)[0] + season
    return (own - rows.values)[late], (other - rows.values)[late], 1.0


def _later_errors(
    system: DynamicsFit, alone: Alone, rows: Rows, fitted: Fitted, cuts: Ints, threads: int
) -> Errors:
    steps = int(np.clip(np.median(rows.lengths - cuts) // 2, 1, _HORIZON))
    numbers = np.repeat(np.arange(len(cuts)), rows.lengths)
    origins = np.flatnonzero(
        (rows.steps >= cuts[numbers]) & (rows.steps + steps <= rows.lengths[numbers])
    )
    count = np.clip(_MOST_ORIGIN_ROWS // rows.lengths.max(), _LEAST_ORIGINS, _MOST_ORIGINS)
    origins = origins[:: -(-len(origins) // count)]
    trial = rows.runs(rows.starts[numbers[origins]], rows.steps[origins] + steps)
    truth = trial.values[trial.last(steps)]
    trial.values[trial.last(steps)] = np.nan
    channels = rows.values.shape[1]
    own_fits = fitted.take((numbers[origins, None] * channels + np.arange(channels)).ravel())
    (own,) = alone.ahead(trial, own_fits, steps, threads).quantiles(0)
    other = _system_ahead(system, alone, trial, own_fits, steps, threads).mean
    # Forecasts from nearby origins share most of their errors.
    worth = min(1 / steps, (rows.lengths - cuts).sum() / len(truth) / np.sqrt(steps) / 2)
    return own - truth, other - truth, worth


def _gap_errors(
    system: DynamicsFit,
    alone: Alone,
    rows: Rows,
    fitted: Fitted,
    held_out: np.ndarray,
    seed: int,
    threads: int,
) -> Errors:
    hidden = held_out & (np.random.default_rng(seed).random(held_out.shape) < _HIDDEN)
    gappy = replace(rows, values=np.where(hidden, np.nan, rows.values))
    truth = np.where(hidden, rows.values, np.nan)
    own, _ = alone.imputed(gappy, fitted, threads)
    other, _ = _system_imputes(system, alone, gappy, fitted, threads)
    return own - truth, other - truth, 1.0
