"""Whether the data has a trend or a season, which a stable system can only let fade."""

import numpy as np

from regimes._baseline import Baseline, Batch, Design, choose_seasons
from regimes._data.checks import Floats
from regimes._data.words import listed
from regimes._runtime.threads import Workers
from regimes.dynamics._fit import DynamicsFit

_MOST_CHANNELS, _MOST_ROWS = 24, 2000  # of the fullest sequence, its latest
_LEAST_VALUES = 16
_STEEP = 4  # a line's rise, in sds about it: it then has over half of the variance
# A season counts if it has these shares of the variance that the level leaves, and of all.
_SEASONAL_SHARE, _LEAST_SHARE = 0.3, 0.01
_IN_STEP = 0.8  # a correlation


def trend_or_season(fit: DynamicsFit) -> str | None:
    """In words that begin a sentence."""
    example = fit.example
    values = example.values[-_MOST_ROWS:, :_MOST_CHANNELS]
    inputs = fit.units.inputs.apply(example.inputs[-_MOST_ROWS:])
    enough = np.count_nonzero(~np.isnan(values), axis=0) >= _LEAST_VALUES
    cycles = {}
    if example.times is not None and fit.schema.step is not None:
        cycles = fit.schema.axis(example.times).cycles(fit.schema.step)
    lengths = np.array([len(values)])
    plain = Batch.of(Design.of(()), values, inputs, lengths).take(enough)
    design = Design.of(choose_seasons(None, cycles, plain, 1).periods)
    batch = Batch.of(design, values, inputs, lengths).take(enough)
    fitted = Baseline(design, (None,), cycles.get("year")).fit(batch, Workers())
    parts = fitted.decompose(batch, 1).reshape(len(batch), len(values), len(design.periods) + 2)
    found: dict[str, list[str]] = {"a trend": [], "a season": []}
    for k, channel in enumerate(batch.channels):
        y = fitted.cleaned(batch).series(k) - parts[k, :, -1]
        season = parts[k, :, 1:-1].sum(axis=1)
        if np.nanstd(y) == 0:
            continue
        name = fit.schema.channels[channel]
        name = name if isinstance(name, str) else f"series {name}"
        found["a trend"] += [name] * _trends(y - season)
        rest = y - parts[k, :, 0]
        seasonal = np.var(season) > max(
            _SEASONAL_SHARE * np.nanvar(rest), _LEAST_SHARE * np.nanvar(y)
        )
        found["a season"] += [name] * bool(seasonal and _keeps_time(season, design.periods[-1]))
    told = [f"{pattern} in {listed(names, 3)}" for pattern, names in found.items() if names]
    return f"There is {', and '.join(told)}" if told else None


def _keeps_time(season: Floats, period: float) -> bool:
    """Whether it is still in step halfway through, unlike a cycle, which a system handles well."""
    lag = round(max(len(season) / 2 // period, 1) * period)
    early, late = season[:-lag], season[lag:]
    return bool(early @ late > _IN_STEP * np.linalg.norm(early) * np.linalg.norm(late))


def _trends(y: Floats) -> bool:
    rows = np.flatnonzero(~np.isnan(y))
    line = np.polyval(np.polyfit(rows, y[rows], 1), rows)
    return bool(np.ptp(line) > _STEEP * np.std(y[rows] - line))
