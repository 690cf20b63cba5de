"""Each channel of each sequence by its own baseline. Results have a column for each channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from regimes._baseline import Baseline, Batch, Fitted
from regimes._data.checks import Floats, normal_quantile
from regimes._data.scaling import Scaling
from regimes._runtime.threads import Workers
from regimes.dynamics._rows import Rows

# One-step predictions weigh the draws anew whenever the past has grown by this factor. All those
# fits together cost as much as three to the whole series.
_REFIT_GROWTH = 1.5
# From fewer values, an sd is a tenth of the truth too often to measure a surprise by.
_FEW = 5
_USUAL_DEVIATES = (0.0, -normal_quantile(0.95), normal_quantile(0.95))


@dataclass(frozen=True)
class Alone:
    """``channels`` describes the training values, for series too short to speak for themselves."""

    baseline: Baseline
    inputs: Scaling
    channels: Scaling
    floors: Floats  # 0 for a channel that was never negative, else -inf

    def of_channel(self, k: int) -> "Alone":
        own = slice(k, k + 1)
        channel = Scaling(self.channels.centre[own], self.channels.scale[own])
        return replace(self, channels=channel, floors=self.floors[own])

    def batch(self, rows: Rows) -> Batch:
        return Batch.of(
            self.baseline.design, rows.values, self.inputs.apply(rows.inputs), rows.lengths
        )

    def fit(self, rows: Rows, workers: Workers) -> Fitted:
        return self.baseline.fit(self.batch(rows), workers)

    def cleaned(self, rows: Rows, fitted: Fitted) -> Rows:
        return replace(rows, values=fitted.cleaned(self.batch(rows)).values)

    def imputed(self, rows: Rows, fitted: Fitted, threads: int) -> tuple[Floats, Floats]:
        batch = self.batch(rows)
        mean, std = np.moveaxis(_placed(batch, fitted.impute(batch, threads)), -1, 0)
        mean, std = self._filled(rows, mean, std, look_ahead=True)
        missing = np.isnan(rows.values)
        return np.where(missing, mean, rows.values), np.where(missing, std, 0.0)

    def parts(self, rows: Rows, fitted: Fitted, threads: int) -> Floats:
        """By row and channel: the level, each season, and the inputs' part."""
        batch = self.batch(rows)
        parts = _placed(batch, fitted.decompose(batch, threads))
        level, _ = self._filled(rows, parts[..., 0], parts[..., 0], look_ahead=True)
        return np.dstack([level, np.nan_to_num(parts[..., 1:])])

    def season(self, rows: Rows, fitted: Fitted, threads: int) -> Floats:
        """What all seasons add to each value."""
        if len(self.baseline.design.periods) == 0:
            return np.zeros_like(rows.values)
        return self.parts(rows, fitted, threads)[..., 1:-1].sum(axis=-1)

    def predicted(
        self, rows: Rows, workers: Workers, *, with_season: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Each row's mean and sd, and the seasons' part, from nothing but the rows before it."""
        mean, std = np.full((2, *rows.values.shape), np.nan)
        season = np.zeros_like(mean)
        for batch, fitted in self._stretches(self.batch(rows), workers):
            cells, found = batch.cells(), fitted.predict(batch, workers.threads)
            mean[cells], std[cells] = found.mean, found.std
            if with_season and len(self.baseline.design.periods):
                unseen = batch.over(batch.firsts, batch.firsts, batch.known)
                parts = fitted.decompose(unseen, workers.threads)
                season[cells] = np.nan_to_num(parts[:, 1:-1].sum(axis=1))
        mean, std = self._filled(rows, mean, std, look_ahead=False)
        seen = np.cumsum(~np.isnan(rows.values), axis=0) - ~np.isnan(rows.values)
        seen -= seen[np.repeat(rows.starts, rows.lengths)]
        return mean, np.where(seen < _FEW, np.maximum(std, self.channels.scale), std), season

    def _stretches(self, batch: Batch, workers: Workers) -> Iterator[tuple[Batch, Fitted]]:
        """Runs of rows, each with the fit to all that came before it."""
        first = 2
        while first < batch.known.max(initial=0):
            part, end = batch.take(batch.known > first), math.ceil(_REFIT_GROWTH * first)
            ends = np.minimum(part.known, end)
            yield (
                part.over(ends, first, ends),
                self.baseline.fit(part.over(first, 0, first), workers),
            )
            first = end

    def _filled(
        self, rows: Rows, mean: Floats, std: Floats, *, look_ahead: bool
    ) -> tuple[Floats, Floats]:
        """Where a series has under two values: the one that it has, else the training mean."""
        lacking = np.isnan(mean)
        if not lacking.any():
            return mean, std
        guess = rows.neighbours(-1)
        for other in (rows.values, rows.neighbours(1)) if look_ahead else ():
            guess = np.where(np.isnan(guess), other, guess)
        guess = np.where(np.isnan(guess), self.channels.centre, guess)
        return np.where(lacking, guess, mean), np.where(lacking, self.channels.scale, std)

    def ahead(self, rows: Rows, fitted: Fitted, steps: int, threads: int) -> "Ahead":
        """The last ``steps`` of each sequence, which are empty."""
        whole = self.batch(rows)
        batch = whole.over(whole.known - steps, whole.known - steps, whole.known)
        found = fitted.predict(batch, threads, _USUAL_DEVIATES)
        shape = (len(rows.lengths), rows.values.shape[1], steps)
        mean, std = _by_row(found.mean, shape), _by_row(found.std, shape)
        lacking = np.isnan(mean)
        if lacking.any():
            guess = rows.neighbours(-1)[rows.last(steps)]
            guess = np.where(np.isnan(guess), self.channels.centre, guess)
            mean, std = np.where(lacking, guess, mean), np.where(lacking, self.channels.scale, std)
        ahead = Ahead(batch, fitted, threads, shape, mean, std, lacking, self.floors)
        ahead.remember(_USUAL_DEVIATES, found.quantiles)
        return ahead


@dataclass(frozen=True)
class Ahead:
    """A `Predictive`. Where a series is ``lacking`` a fit, it is a normal."""

    batch: Batch
    fitted: Fitted
    threads: int
    shape: tuple[int, int, int]  # sequences, channels and steps
    mean: Floats
    std: Floats
    lacking: np.ndarray
    floors: Floats
    _known: dict[float, Floats] = field(default_factory=dict)

    def remember(self, deviates: tuple[float, ...], columns: Floats) -> None:
        for z, column in zip(deviates, columns.T, strict=True):
            self._known[z] = self._or_normal(_by_row(column, self.shape), z)

    def quantiles(self, *deviates: float) -> list[Floats]:
        if new := tuple(z for z in deviates if z not in self._known):
            self.remember(new, self.fitted.predict(self.batch, self.threads, new).quantiles)
        return [self._known[z] for z in deviates]

    def sample(self, paths: int, rng: np.random.Generator) -> Floats:
        values = self.fitted.sample(self.batch, paths, rng, self.threads)
        values = values.reshape(*self.shape, paths).transpose(3, 0, 2, 1)
        values = values.reshape(paths, *self.mean.shape)
        return (
            self._or_normal(values, rng.standard_normal(values.shape))
            if self.lacking.any()
            else values
        )

    def _or_normal(self, values: Floats, z: Floats | float) -> Floats:
        return np.where(self.lacking, np.maximum(self.mean + z * self.std, self.floors), values)


def _by_row(results: Floats, shape: tuple[int, int, int]) -> Floats:
    return results.reshape(shape).transpose(0, 2, 1).reshape(-1, shape[1])


def _placed(batch: Batch, results: Floats) -> Floats:
    """By row and channel, for a batch of whole series."""
    table = np.empty((*batch.values.shape, results.shape[1]))
    table[batch.cells()] = results
    return table
