"""One series: its own past and its controls say what was to be expected."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from regimes._baseline import TRANSFORMS, Baseline, Batch, Fitted
from regimes._data.checks import Floats, normal_quantile
from regimes._runtime.threads import Workers
from regimes.effect._estimate import MOST_LEADS, PATHS, Cells, Estimate, History, interval
from regimes.effect._study import Study

_MOST_FACTORS = 16  # the filter's cost grows as their square, and later ones are mostly noise


def factors(controls: Floats, start: int) -> Floats:
    """Their principal components before ``start``, with a total variance of 1 there.

    A ridge on these is a ridge on the controls, however many there are.
    """
    centred = controls - controls[:start].mean(axis=0)
    _, sizes, directions = np.linalg.svd(centred[:start], full_matrices=False)
    total = np.sqrt(np.sum(sizes**2) / start)
    return centred @ directions[:_MOST_FACTORS].T / (total or 1)


def _standardized(study: Study) -> Floats:
    before = study.controls[: study.starts[0]]
    sds = before.std(axis=0)
    return (study.controls - before.mean(axis=0)) / np.where(sds > 0, sds, np.inf)


def estimate_series(
    study: Study, baseline: Baseline, shape: str, seed: int, workers: Workers
) -> Estimate:
    start, length, sizes = int(study.starts[0]), study.length, study.sizes[0]
    y, rng, threads = study.y[0] / sizes, np.random.default_rng(seed), workers.threads
    inputs = factors(_standardized(study), start) if study.control_names else study.controls
    batch = Batch.of(baseline.design, y[:, None], inputs, np.array([length]))
    if shape == "free":
        fitted = baseline.fit(batch.over(start, 0, start), workers)
        after = batch.over(start, start, length)
        predicted = fitted.predict(after, threads)
        paths = fitted.sample(after, PATHS, rng, threads, predicted.freedom[:1])[0]
        later = predicted.mean
    else:
        since = np.arange(length) - start
        effects = np.column_stack([since >= 0, np.maximum(since, 0) / (length - start)])
        effects = effects[:, : 1 + (shape == "ramp")]
        batch = replace(batch, inputs=np.hstack([inputs, effects]), effects=effects.shape[1])
        fitted = baseline.fit(batch, workers)
        paths = fitted.without_effects(batch.over(length, start, length), PATHS, rng, threads)
        # A row that was set aside has the expectation of its nearest neighbour that was not.
        known = np.flatnonzero(~np.isnan(paths[:, 0]))
        nearest = np.rint(np.interp(np.arange(len(paths)), known, np.arange(len(known))))
        paths = paths[known[nearest.astype(int)]]
        # The mean, but for the far tails that a logarithm gives.
        later = np.clip(paths, *interval(paths, 0.998)[:, :, None]).mean(axis=1)

    later, paths = later * sizes[start:], paths * sizes[start:, None]
    cells = _cells(study, start, later, paths)
    return Estimate(
        cells,
        partial(_history, study, fitted, batch.over(start, 0, start), later, paths),
        _control_weights(study, fitted, batch, shape, threads),
        TRANSFORMS[np.argmax(fitted.transform_weights()[0])],
        fitted.wild[:, 1],
    )


def _cells(study: Study, first: int, expected: Floats, paths: Floats) -> Cells:
    """Of the times from ``first`` on that have a value and an expectation."""
    observed = study.y[0, first:]
    kept = np.flatnonzero(~np.isnan(observed + expected))
    times, ones = first + kept, np.ones_like(kept)
    return Cells(times, times - study.starts[0], ones, observed[kept], expected[kept], paths[kept])


def _history(study: Study, fitted: Fitted, before: Batch, later: Floats, paths: Floats) -> History:
    start, z = int(study.starts[0]), normal_quantile(0.95)
    predicted = fitted.predict(before, 1, [-z, z])
    earlier = np.vstack([predicted.mean, predicted.quantiles.T]) * study.sizes[0, :start]
    # Until a cycle has passed, predictions are little more than the prior.
    cycle = min(max([3, *before.design.periods]), start / 2)
    earlier[:, np.cumsum(~np.isnan(study.y[0, :start])) <= cycle] = np.nan
    expected, lower, upper = np.hstack([earlier, [later, *interval(paths)]])

    first = max(start - MOST_LEADS, 0)
    # Earlier rows are never added up, so one set of evenly spread deviates serves them all.
    deviates = ndtri((np.arange(PATHS) + 0.5) / PATHS)
    leads = expected[first:start, None] + np.outer((upper - lower)[first:start] / (2 * z), deviates)
    cells = _cells(study, first, expected[first:], np.vstack([leads, paths]))
    return History(expected[None], lower[None], upper[None], cells)


def _control_weights(
    study: Study, fitted: Fitted, batch: Batch, shape: str, threads: int
) -> Floats:
    """What a unit more of each control adds to the outcome, before the intervention."""
    if not study.control_names:
        return np.empty(0)
    start = int(study.starts[0])
    known = start if shape == "free" else study.length
    part = fitted.decompose(batch.over(known, 0, known), threads)[:start, -1]
    weights = np.linalg.lstsq(_standardized(study)[:start], part - part.mean(), rcond=1e-6)[0]
    sds = study.controls[:start].std(axis=0)
    return weights / np.where(sds > 0, sds, np.inf)
