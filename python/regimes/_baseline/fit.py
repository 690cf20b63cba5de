"""The baseline of each series in a batch, and what follows from it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regimes._baseline import prior
from regimes._baseline.batch import Batch
from regimes._baseline.design import Design
from regimes._baseline.prior import Sampling
from regimes._data.checks import Floats, Ints
from regimes._runtime import limits
from regimes._runtime.native import core
from regimes._runtime.threads import Workers

# Series in one piece of work for a progress bar or a cluster: a second's worth, if they are short.
_SERIES_IN_A_PIECE = 2000


@dataclass(frozen=True)
class Predictions:
    """A Student t mixture for each row. ``quantiles`` has a column for each one asked for."""

    mean: Floats
    std: Floats
    freedom: Floats
    quantiles: Floats


@dataclass(frozen=True)
class Fitted:
    """Each series' posterior.

    Attributes:
        components: by series and component: a weight, a transform, and the prior's parameters.
            A series with under two values has none, and its results are NaN.
        wild: a row of [series, row in it] for each value that was set aside.
    """

    components: NDArray[np.float32]
    wild: Ints

    def transform_weights(self) -> Floats:
        """By series, in the order of `prior.TRANSFORMS`."""
        weights, codes = self.components[:, :, 0], self.components[:, :, 1]
        chosen = codes[:, :, None] == np.arange(len(prior.TRANSFORMS))
        return (weights[:, :, None] * chosen).sum(axis=1).astype(float)

    def take(self, series: Ints) -> "Fitted":
        """Those series, in that order, each as often as it is named."""
        firsts, ends = (
            np.searchsorted(self.wild[:, 0], series, side) for side in ("left", "right")
        )
        owners = np.repeat(np.arange(len(series)), ends - firsts)
        places = np.arange(len(owners)) - np.searchsorted(owners, owners) + firsts[owners]
        return Fitted(self.components[series], np.column_stack([owners, self.wild[places, 1]]))

    def state(self) -> dict[str, Any]:
        """An array by series and component for each name, with a last axis for the seasons'."""
        names = ["weight", "transform", *prior.PARAMETERS]
        state = {name: self.components[:, :, k] for k, name in enumerate(names)}
        for k, name in enumerate(prior.SEASON_PARAMETERS, len(names)):
            state[name] = self.components[:, :, k :: len(prior.SEASON_PARAMETERS)]
        return state | {"wild": self.wild}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Fitted":
        plain = np.stack([state[name] for name in ("weight", "transform", *prior.PARAMETERS)], -1)
        seasonal = np.stack([state[name] for name in prior.SEASON_PARAMETERS], -1)
        seasonal = seasonal.reshape(*plain.shape[:2], -1)
        return cls(np.ascontiguousarray(np.concatenate([plain, seasonal], -1)), state["wild"])

    def cleaned(self, batch: Batch) -> Batch:
        """Without the wild values."""
        if len(self.wild) == 0:
            return batch
        series, rows = self.wild.T
        values = batch.values.copy()
        values[batch.starts[series] + rows, batch.channels[series]] = np.nan
        return replace(batch, values=values)

    def predict(self, batch: Batch, threads: int, deviates: Any = ()) -> Predictions:
        """Each row given those before it. Quantiles are asked for as normal ``deviates``."""
        table = core.predict_baselines(
            self.cleaned(batch),
            self.components,
            prior.FORGETTING,
            Sampling.wild_at_end,
            np.array(deviates, dtype=float),
            threads,
        )
        return Predictions(table[:, 0], table[:, 1], table[:, 2], table[:, 3:])

    def impute(self, batch: Batch, threads: int) -> Floats:
        """Each row's mean and sd, given all the others. Wild values count as missing."""
        _require_room(batch, threads)
        return core.impute_baselines(self.cleaned(batch), self.components, threads)

    def decompose(self, batch: Batch, threads: int) -> Floats:
        """Each row's level, what each season adds to it, and the inputs' part."""
        _require_room(batch, threads)
        return core.decompose_baselines(self.cleaned(batch), self.components, threads)

    def sample(
        self,
        batch: Batch,
        paths: int,
        rng: np.random.Generator,
        threads: int,
        freedom: Floats | None = None,
    ) -> Floats:
        """By series, row and path, for the same number of rows after each series.

        ``freedom`` is that of each series' first prediction, if the caller has it.
        """
        if freedom is None:
            first = batch.over(batch.known, batch.known, batch.known + 1)
            freedom = self.predict(first, threads).freedom
        steps = int(batch.spans[0, -1] - batch.known[0])
        stretch = np.fmax(freedom[:, None, None], 1.0)
        stretch = np.sqrt(stretch / rng.chisquare(stretch, (len(batch), 1, paths)))
        shocks = stretch * rng.standard_normal((len(batch), steps, paths))
        values = core.sample_baselines(
            self.cleaned(batch),
            self.components,
            prior.FORGETTING,
            self._picked(paths, rng),
            shocks.reshape(-1, paths),
            threads,
        )
        return values.reshape(shocks.shape)

    def without_effects(
        self, batch: Batch, paths: int, rng: np.random.Generator, threads: int
    ) -> Floats:
        """One series' values less the effects, by row and path. NaN where it has no value."""
        batch = self.cleaned(batch)
        freedom = max(int(np.count_nonzero(~np.isnan(batch.series(0)))) - 2 - batch.effects, 1)
        shocks = rng.standard_normal((paths, batch.effects))
        shocks *= np.sqrt(freedom / rng.chisquare(freedom, (paths, 1)))
        picked = self._picked(paths, rng)[0]
        return core.remove_baseline_effects(batch, self.components, picked, shocks, threads)

    def _picked(self, paths: int, rng: np.random.Generator) -> Ints:
        """A component for each series and path."""
        shares = np.cumsum(self.components[:, :, 0], axis=1)
        draws = rng.random((len(shares), paths))
        return np.array(
            [own.searchsorted(u, "right") for own, u in zip(shares, draws, strict=True)]
        )


@dataclass(frozen=True)
class Baseline:
    """What all series share: the seasons, the transforms to weigh, and the rows in a year."""

    design: Design
    transforms: tuple[str | None, ...]
    rows_a_year: float | None
    power: float = Sampling.power

    def fit(self, batch: Batch, workers: Workers) -> Fitted:
        """To each series' known rows."""
        _require_room(batch, workers.threads)
        batch = batch.over(batch.known, 0, batch.known)
        if len(batch) <= _SERIES_IN_A_PIECE:
            return self._fit(workers.threads, batch)
        firsts = range(0, len(batch), _SERIES_IN_A_PIECE)
        pieces = [batch.take(slice(k, k + _SERIES_IN_A_PIECE)).heads() for k in firsts]
        fits = workers.map(partial(self._fit, 1), pieces, "series")
        return Fitted(
            np.concatenate([fit.components for fit in fits]),
            np.concatenate(
                [fit.wild + np.array([k, 0]) for k, fit in zip(firsts, fits, strict=True)]
            ),
        )

    def log_evidence(self, batch: Batch, threads: int) -> Floats:
        """For each series, with no value set aside. Only differences mean anything."""
        sampling = replace(self._sampling, wild=np.inf)
        return core.infer_baselines(batch, sampling, self._paces(batch), threads)[2]

    def _fit(self, threads: int, batch: Batch) -> Fitted:
        components, wild, _ = core.infer_baselines(
            batch, self._sampling, self._paces(batch), threads
        )
        return Fitted(components, wild.reshape(-1, 2))

    @property
    def _sampling(self) -> Sampling:
        return replace(Sampling.of(len(self.design.periods), self.transforms), power=self.power)

    def _paces(self, batch: Batch) -> Floats:
        return prior.paces(batch.known, self.rows_a_year)


def _require_room(batch: Batch, threads: int) -> None:
    """The smoother keeps five numbers for each state and row."""
    rows, states = int(batch.spans[:, -1].max(initial=0)), batch.design.states
    limits.require_memory(
        40 * rows * (states + batch.inputs.shape[1] + 12) * min(threads, len(batch)),
        f"A series of {rows:,} rows with {len(batch.design.periods)} seasons",
        "Use its later rows, or fewer seasons.",
    )
