"""The paper's second stage: each segment's graph and coefficients, and the penalties for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regimes._data import checks as check
from regimes._data.checks import Floats, Ints
from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes.changepoint._boundaries import Boundaries
from regimes.changepoint._data import RegressionData
from regimes.changepoint._options import FOLDS, Options

# The grids that `selection` chooses from. Thresholds leave about 70, 50, 25 and 10% of the variance
# in common, and strengths run from hardly felt to tying the coefficients.
_THRESHOLDS = (0.85, 0.7, 0.5, 0.3)
_STRENGTHS = {1: (0.001, 0.01, 0.1), 2: (0.003, 0.03, 0.3, 3.0)}
_SPARSITY_SHARES = np.geomspace(1, 1e-4, 25)  # glmnet's range


@dataclass(frozen=True)
class Penalties:
    sparsity: float
    strength: float
    threshold: float
    norm: int
    shared_intercept: bool = False


@dataclass(frozen=True)
class SegmentFits:
    coefficients: Floats  # on the standardized design, a row for each segment
    graphs: tuple[Floats, ...]  # before thresholding: one for each segment, one for all, or none
    penalties: Penalties
    converged: bool


def fit_coefficients(
    data: RegressionData, boundaries: Boundaries, options: Options, threads: int
) -> SegmentFits:
    graphs = _graphs(data, boundaries.edges, options.graph, threads)
    can_share = data.intercept and data.family == "gaussian" and data.n_features > 0
    if options.shared_intercept and not can_share:
        raise InputError('shared_intercept needs features, an intercept and family="gaussian".')
    penalties = _chosen_penalties(data, boundaries, graphs, options, threads)
    return fit_at(data, boundaries, graphs, penalties, threads)


def fit_at(
    data: RegressionData,
    boundaries: Boundaries,
    graphs: list[Floats],
    penalties: Penalties,
    threads: int,
) -> SegmentFits:
    shared = penalties.shared_intercept
    coefficients, converged = core.fit_segments(
        _without_intercept(data) if shared else data,
        boundaries.edges,
        _linearization(data, boundaries),
        graphs,
        penalties,
        threads,
    )
    coefficients = np.pad(coefficients, [(0, 0), (int(shared), 0)])
    return SegmentFits(coefficients, tuple(graphs), penalties, converged)


def sparsity_grid(data: RegressionData, boundaries: Boundaries, threads: int) -> Floats:
    regressions = core.SegmentRegressions(
        data, boundaries.edges, _linearization(data, boundaries), 1, threads
    )
    return regressions.largest_sparsity() * _SPARSITY_SHARES


def _without_intercept(data: RegressionData) -> RegressionData:
    """X and y are centred, so every segment then passes through their overall means."""
    return replace(data, design=np.ascontiguousarray(data.design[:, 1:]), intercept=False)


def _linearization(data: RegressionData, boundaries: Boundaries) -> Floats:
    if data.family == "gaussian":
        return boundaries.predictor
    # The search fits a run of zeros with a vanishing mean, from which Newton's method cannot start.
    least = np.log(0.01 * np.minimum(data.response + 0.01, 100))
    if data.family == "poisson":
        return np.maximum(boundaries.predictor, least)
    most = -np.log(0.01 * np.minimum(1 - data.response / data.trials + 0.01 / data.trials, 1))
    return np.clip(boundaries.predictor, least - np.log(np.maximum(data.trials, 1)), most)


def _graphs(data: RegressionData, edges: Ints, graph: Any, threads: int) -> list[Floats]:
    if graph is None:
        return []
    if isinstance(graph, str):
        runs = edges if graph == "segment" else edges[[0, -1]]
        unweighted = replace(data, family="gaussian")
        return core.SegmentRegressions(unweighted, runs, data.offsets, 1, threads).correlations()
    names = data.encoding.names
    if set(getattr(graph, "columns", [None])) == set(names) == set(getattr(graph, "index", [])):
        graph = graph.loc[names, names]
    weights = check.shaped_array("graph", graph, (len(names), len(names))).copy()
    check.require_symmetric("graph", weights)
    np.fill_diagonal(weights, 0)
    return [weights]


def _graph_settings(
    graphs: list[Floats], options: Options, rows: float
) -> list[tuple[float, float]]:
    """The (strength, threshold) pairs worth comparing, the simplest first.

    ``rows`` is how many a graph typically rests on.
    """
    if not graphs:
        return [(0.0, 1.0)]
    thresholds: list[float] = [options.graph_threshold or 0.0]
    if options.graph_threshold is None and isinstance(options.graph, str):
        sizes = np.abs(graphs)
        counts = [0, *(int(np.sum(sizes >= threshold)) for threshold in _THRESHOLDS)]
        thresholds = [t for t, gained in zip(_THRESHOLDS, np.diff(counts), strict=True) if gained]
        # Below two standard errors, most edges would be chance.
        chance = min(np.tanh(2 / np.sqrt(max(rows - 3, 1))), _THRESHOLDS[0])
        thresholds = [t for t in thresholds if t >= chance]
    simplest = thresholds[0] if thresholds else _THRESHOLDS[0]
    if options.graph_strength is not None:
        return [(options.graph_strength, t) for t in thresholds or [simplest]]
    return [(0.0, simplest)] + [(s, t) for t in thresholds for s in _STRENGTHS[options.graph_norm]]


def _chosen_penalties(
    data: RegressionData,
    boundaries: Boundaries,
    graphs: list[Floats],
    options: Options,
    threads: int,
) -> Penalties:
    shared = bool(options.shared_intercept)
    rows = np.median(np.diff(data.starts[boundaries.edges])) if len(graphs) > 1 else data.n_rows
    sparsity, norm = float(options.sparsity or 0), int(options.graph_norm)
    candidates = [
        Penalties(sparsity, float(strength), float(threshold), norm, shared)
        for strength, threshold in _graph_settings(graphs, options, float(rows))
    ]
    if data.n_features == 0 or (options.sparsity is not None and len(candidates) == 1):
        return candidates[0]
    data = _without_intercept(data) if shared else data
    splittable = np.diff(boundaries.edges).max() > 1
    folds = FOLDS if options.selection == "cv" and splittable else 1
    regressions = core.SegmentRegressions(
        data, boundaries.edges, _linearization(data, boundaries), folds, threads
    )
    sparsities = [candidates[0].sparsity]
    if options.sparsity is None:
        sparsities = list(regressions.largest_sparsity() * _SPARSITY_SHARES)
    best, best_score = candidates[0], np.inf
    for candidate in candidates:
        scores = regressions.score_path(graphs, candidate, sparsities, threads)
        if min(scores) < best_score:
            best = replace(candidate, sparsity=float(sparsities[np.argmin(scores)]))
            best_score = min(scores)
    return best
