"""One series: its own past and its controls say what was to be expected."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from regimes._baseline import TRANSFORMS, Baseline, Batch, Fitted
from regimes._data.checks import Floats, normal_quantile
from regimes._runtime.threads import Workers
from regimes.effect._estimate import MOST_LEADS, PATHS, Cells, Estimate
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
        paths = fitted.sample(after, PATHS, rng, threads)[0]
        later = fitted.predict(after, threads).mean
    else:
        since = np.arange(length) - start
        effects = np.column_stack([since >= 0, np.maximum(since, 0) / (length - start)])
        effects = effects[:, : 1 + (shape == "ramp")]
        batch = replace(batch, inputs=np.hstack([inputs, effects]), effects=effects.shape[1])
        fitted = baseline.fit(batch, workers)
        paths = fitted.without_effects(batch.over(length, start, length), PATHS, rng, threads)
        # A row that was set aside has the expectation of its nearest neighbour that was not.
        known = np.flatnonzero(~np.isnan(paths[:, 0]))
        paths = paths[
            known[
                np.rint(np.interp(np.arange(len(paths)), known, np.arange(len(known)))).astype(int)
            ]
        ]
        # The mean, but for the far tails that a logarithm gives.
        later = np.clip(paths, *np.quantile(paths, [0.001, 0.999], axis=1, keepdims=True)).mean(1)

    z = normal_quantile(0.95)
    before = fitted.predict(batch.over(start, 0, start), threads, [-z, z])
    # Until a cycle has passed, predictions are little more than the prior.
    early = np.cumsum(~np.isnan(y[:start])) <= min(max([3, *baseline.design.periods]), start / 2)
    earlier = np.where(early[:, None], np.nan, np.column_stack([before.mean, before.quantiles]))
    bounds = np.quantile(paths, [0.025, 0.975], axis=1).T
    expected, lower, upper = np.vstack([earlier, np.column_stack([later, bounds])]).T * sizes

    first = max(start - MOST_LEADS, 0)
    # Earlier rows are never added up, so one set of evenly spread deviates serves them all.
    spread = np.outer(
        ((upper - lower) / (2 * z))[first:start], ndtri((np.arange(PATHS) + 0.5) / PATHS)
    )
    paths = np.vstack([expected[first:start, None] + spread, paths * sizes[start:, None]])
    times = first + np.flatnonzero(~np.isnan((y + expected)[first:]))
    cells = Cells(
        times,
        times - start,
        np.ones_like(times),
        study.y[0, times],
        expected[times],
        paths[times - first],
    )
    return Estimate(
        expected[None],
        lower[None],
        upper[None],
        cells,
        _control_weights(study, fitted, batch, shape, threads),
        TRANSFORMS[np.argmax(fitted.transform_weights()[0])],
        fitted.wild[:, 1],
    )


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
