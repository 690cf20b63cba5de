"""Fits a `Forecaster`, and holds all that the fit knows."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._baseline import TRANSFORMS, Baseline, Batch, Design, Fitted, Seasons, choose_seasons
from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.scaling import Scaling
from regimes._runtime.errors import InputError
from regimes._runtime.threads import Workers
from regimes.dynamics._forecast import Predictive, warn_of_last_value
from regimes.dynamics._rows import Rows
from regimes.dynamics._sequences import Example, Sequences
from regimes.dynamics._source import Schema
from regimes.forecast._alone import Alone
from regimes.forecast._joint import Joint, can_judge, fit_shared, try_system

# One value gives the level and a second the size of the errors, which a third can check.
LEAST_VALUES = 3
# With fewer rows, too few are held out to tell the two models apart. With more channels, the table
# is a collection of series and not one system, whose search would take minutes.
_LEAST_JOINT_ROWS, _MOST_JOINT_CHANNELS = 40, 200
_LEAST_GAIN = 0.02  # of the squared error, which is 1% of the typical error


@dataclass(frozen=True)
class Options:
    season: Any
    target_transform: str | None
    joint: bool | None
    random_state: Any


@dataclass(frozen=True)
class ForecastFit:
    """``fitted`` belongs to ``data``, whose sequence ``example`` has ``example_times``.

    ``joint_gains`` are the shares of held-out squared error that the system saved: one step ahead,
    later, and in gaps. They are None if it was not tried.
    """

    schema: Schema
    cycles: dict[str, float]
    seasons: Seasons
    alone: Alone
    data: Rows
    fitted: Fitted
    joint: Joint | None
    joint_gains: Floats | None
    wild_values: pd.DataFrame
    example_number: int
    example_times: pd.Index | None

    @property
    def example(self) -> Example:
        rows = self.data.take(np.array([self.example_number]))
        return Example(rows.values, rows.inputs, self.example_times)

    def posterior(self, rows: Rows, workers: Workers) -> Fitted:
        if rows.equals(self.data):
            return self.fitted
        require_range(self.alone.baseline.transforms, rows.values, self.schema)
        return self.alone.fit(rows, workers)

    def predicted(self, rows: Rows, workers: Workers) -> tuple[Floats, Floats]:
        require_range(self.alone.baseline.transforms, rows.values, self.schema)
        if self.joint is not None:
            return self.joint.predicted(self.alone, rows, workers)
        return self.alone.predicted(rows, workers)[:2]

    def imputed(self, rows: Rows, workers: Workers) -> tuple[Floats, Floats]:
        fitted = self.posterior(rows, workers)
        if self.joint is not None:
            return self.joint.imputed(self.alone, rows, fitted, workers.threads)
        return self.alone.imputed(rows, fitted, workers.threads)

    def ahead(self, rows: Rows, fitted: Fitted, steps: int, threads: int) -> Predictive:
        """The last ``steps`` of each sequence, which are empty."""
        if self.joint is not None:
            return self.joint.ahead(self.alone, rows, fitted, steps, threads)
        return self.alone.ahead(rows, fitted, steps, threads)


def fit_forecaster(options: Options, sequences: Sequences, workers: Workers) -> ForecastFit:
    transform = check.choice("target_transform", options.target_transform, ["auto", *TRANSFORMS])
    transforms = TRANSFORMS if transform == "auto" else (transform,)
    wanted = None if options.joint is None else check.flag("joint", options.joint)
    seed = int(check.generator(options.random_state).integers(2**31))
    schema, cycles = sequences.schema, sequences.sources[0].cycles
    data = Rows(np.array(sequences.values, order="C"), sequences.inputs.copy(), sequences.lengths)
    _require_enough(data, schema)
    require_range(transforms, data.values, schema)

    order, channels = sequences.training_order(), len(schema.channels)
    plain = Batch.of(Design.of(()), data.values, data.inputs, data.lengths)
    series = (order[:, None] * channels + np.arange(channels)).ravel()
    seasons = choose_seasons(options.season, cycles, plain.take(series), workers.threads)
    alone = Alone(
        Baseline(Design.of(seasons.periods), transforms, cycles.get("year")),
        Scaling.of(data.inputs),
        Scaling.of(data.values),
        np.where(np.nanmin(data.values, axis=0) >= 0, 0.0, -np.inf),
    )
    fitted = alone.fit(data, workers)
    fit = ForecastFit(
        schema,
        cycles,
        seasons,
        alone,
        data,
        fitted,
        None,
        None,
        wild_table(sequences, alone.batch(data), fitted),
        int(order[np.argmax(data.counts[order])]),
        sequences.fullest().times,
    )
    suits = 1 < channels <= _MOST_JOINT_CHANNELS and len(data.values) >= _LEAST_JOINT_ROWS
    if not (suits if wanted is None else wanted):
        return fit
    if not can_judge(data):
        if wanted:
            raise InputError("joint=True needs more rows: too few are left to hold any out.")
        return fit
    joint, gains = try_system(alone, data.take(order), schema, seed, workers)
    fit = replace(fit, joint_gains=gains)
    # Imputation counts only where there is something to impute.
    gains = gains if np.isnan(data.values).any() else gains[:2]
    if not wanted and gains.max() < _LEAST_GAIN:
        return fit
    system = fit_shared(alone, data.take(order), fitted.take(series), schema, seed, workers)
    return replace(fit, joint=replace(joint, system=system))


def _require_enough(data: Rows, schema: Schema) -> None:
    counts = np.count_nonzero(~np.isnan(data.values), axis=0)
    if counts.min() < LEAST_VALUES:
        which = f"'s column {schema.channels[np.argmin(counts)]!r}" * (len(counts) > 1)
        raise InputError(
            f"Y{which} has too few values to forecast: {counts.min()}, where at least "
            f"{LEAST_VALUES} are needed."
        )


def require_range(transforms: tuple[str | None, ...], values: Floats, schema: Schema) -> None:
    if None in transforms:
        return
    outside = values <= 0 if transforms == ("log",) else values < 0
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"target_transform={transforms[0]!r} cannot take {values[row, column]:g}, in Y's "
            f'column {schema.channels[column]!r}. Use target_transform="auto".'
        )


def wild_table(sequences: Sequences, batch: Batch, fitted: Fitted) -> pd.DataFrame:
    series, steps = fitted.wild.T
    rows, columns = batch.starts[series] + steps, batch.channels[series]
    order = np.lexsort((columns, rows))
    rows, columns = rows[order], columns[order]
    names = pd.Series([sequences.schema.channels[k] for k in columns], dtype=object)
    return pd.DataFrame(
        sequences.keys(rows) | {"channel": names, "value": batch.values[rows, columns]}
    )


def warn_of_doubts(batch: Batch, fitted: Fitted) -> None:
    """Of what a forecast cannot know, at the line that asked for it."""
    if any(np.isnan(batch.series(k)[row + 1 :]).all() for k, row in fitted.wild):
        warn_of_last_value(stacklevel=4)
    if short := np.count_nonzero(fitted.components[:, 0, 0] == 0):
        warnings.warn(
            f"{short} of {len(batch)} series have fewer than two values. Their forecasts rest on "
            "the other sequences.",
            stacklevel=3,
        )
