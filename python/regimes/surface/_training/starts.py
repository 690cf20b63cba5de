"""Where training begins: the paper's Algorithm 1, with some surfaces suggested by the data."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from regimes._data.checks import Floats
from regimes.surface._prior.forms import weight_sds
from regimes.surface._prior.kernels import Kernel, Part
from regimes.surface._prior.parameters import State, basis_of
from regimes.surface._prior.process import Data, Process
from regimes.surface._training.objective import Objective

_MOST_ROWS = 4000
_LOCAL_ROWS = 12
_CONFIDENCE = 3.0  # the size of w in a typical row of a start


def weights_for(basis: Floats, features: int, logits: Floats, smoothing: float = 1e-4) -> Floats:
    """The weights whose surface is nearest to ``logits``, which has a column for each regime."""
    sds = weight_sds(features, basis.shape[1] - features)
    scaled = basis * sds
    gram = scaled.T @ scaled / len(basis)
    target = scaled.T @ (logits[:, :-1] - logits[:, -1:]) / len(basis)
    return np.linalg.solve(gram + smoothing * sds[0] ** 2 * np.eye(len(gram)), target).T * sds


def bands(score: Floats, regimes: int, share: float) -> Floats:
    """Logits that cut ``score`` into ordered bands; ``share`` of the rows are in the first."""
    cuts = np.quantile(score, np.linspace(share, 1, regimes)[:-1])
    steps = (score[:, None] - cuts) * _CONFIDENCE * (regimes - 1) / (np.std(score) + 1e-12)
    return np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])


def _roughness(points: Floats, y: Floats) -> Floats:
    """The log variance of y around each point."""
    nearby = y[KDTree(points).query(points, min(_LOCAL_ROWS, len(y)))[1].reshape(len(y), -1)]
    return np.log(nearby.var(axis=1) + 1e-4 * nearby.var(axis=1).mean() + 1e-12)


def _suggestions(
    data: Data, basis: Floats, regimes: int, rng: np.random.Generator
) -> Iterator[Floats]:
    points, y = data.points[: len(basis)], data.y[: len(basis)]
    features, time = data.features.shape[1], points[:, data.time]
    middle = 1 / regimes

    def smoothed(values: Floats, smoothing: float) -> Floats:
        centred = np.column_stack([values - values.mean(), 0 * values])
        return basis @ weights_for(basis, features, centred, smoothing)[0]

    roughness = _roughness(points, y)
    yield bands(time, regimes, middle)
    yield bands(smoothed(roughness, 1e-4), regimes, middle)
    yield bands(smoothed(y, 1e-4), regimes, middle)
    for share in (0.55 * middle, 1.45 * middle):
        yield bands(time, regimes, share)
        yield bands(smoothed(roughness, 1e-3), regimes, share)
    for share in (0.25 * middle, 1.75 * middle):
        yield 2 * bands(time, regimes, share)
    for d in range(points.shape[1]):
        if d != data.time:
            yield bands(points[:, d], regimes, middle)
    sds = weight_sds(features, basis.shape[1] - features)
    sds[:features] *= 0.15
    while True:
        draws = basis @ (sds[:, None] * rng.standard_normal((len(sds), regimes)))
        yield _CONFIDENCE * (draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-12)


def starting_weights(
    data: Data,
    fourier_features: Floats,
    regimes: int,
    count: int,
    known: Floats | None,
    rng: np.random.Generator,
) -> list[Floats]:
    """``count`` surfaces to start from, or a few around the ``known`` one."""
    if known is not None:
        return [known * factor for factor in np.geomspace(1, 0.3, min(count, 3))]
    basis = basis_of(data.points[:_MOST_ROWS], data.features[:_MOST_ROWS], fourier_features)
    logits = islice(_suggestions(data, basis, regimes, rng), count)
    return [weights_for(basis, data.features.shape[1], each, 1e-6) for each in logits]


def reversed_regimes(weights: Floats) -> Floats:
    """The same surface, with its regimes numbered the other way round."""
    backward = np.pad(weights, [(0, 1), (0, 0)])[::-1]
    return backward[:-1] - backward[-1]


def started(template: State, data: Data, surfaces: list[Floats]) -> list[State]:
    """Each surface, with the means and variances of its regimes' rows."""
    data, states = data.take(slice(_MOST_ROWS)), []
    y = data.y
    for weights in surfaces:
        loads = Process(replace(template, weights=weights), data).loads
        means: Any = np.linalg.solve(loads.T @ loads + np.eye(loads.shape[1]), loads.T @ y)
        variances = ((y - loads @ means) ** 2 @ loads**2 + 1e-6) / (np.sum(loads**2, axis=0) + 1e-6)
        log_sds = template.log_sds + np.log(variances / (np.var(y) + 1e-6) + 1e-4) / 2
        states.append(replace(template, weights=weights, means=means, log_sds=log_sds))
    return states


def abrupt_states(template: State, data: Data, ordered: bool) -> list[State]:
    """Two-regime steps: where y's level or roughness splits in time, and along its level."""
    rows, features = slice(_MOST_ROWS), data.features.shape[1]
    basis, y = template.basis(data.points[rows], data.features[rows]), data.y[rows]
    level = basis @ weights_for(basis, features, np.column_stack([y, 0 * y]), 1e-6)[0]
    surfaces = []
    time, roughness = data.points[rows, data.time], _roughness(data.points[rows], y)
    for score, values, steepness in ((time, y, 300.0), (time, roughness, 40.0), (level, y, 20.0)):
        odds = steepness * (score - _best_split(score, values))
        for sign in (1, -1) if ordered else (1,):
            logits = np.column_stack([0 * y, sign * odds])
            surfaces.append(weights_for(basis, features, logits, 1e-8))
    return started(template, data, surfaces)


def _best_split(score: Floats, y: Floats) -> float:
    """The cut in ``score`` that best separates y into two levels."""
    order, n = np.argsort(score), len(y)
    sizes, ordered = np.arange(1, n), score[order]
    gains = (
        np.cumsum(y[order] - y.mean())[:-1] ** 2 / (sizes * (n - sizes)) * (np.diff(ordered) > 0)
    )
    return float(ordered[np.argmax(gains) :][:2].mean()) if n > 1 else 0.0


def stretched(kernel: Kernel, log_factor: float) -> Kernel:
    return tuple(
        Part(p.shape, p.parameters + log_factor * (np.array(p.roles) == "length")) for p in kernel
    )


def best_kernel_draw(
    objective: Objective, state: State, draws: int, rng: np.random.Generator
) -> State:
    """The best of ``state`` and its copies with each regime's length scales redrawn."""
    options = [state]
    for _ in range(draws - 1):
        kernels = tuple(stretched(kernel, rng.normal(0.2, math.log(2))) for kernel in state.kernels)
        options.append(replace(state, kernels=kernels))
    return min(options, key=objective.value)
