"""Decides how to search for boundaries, and runs the search."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes.changepoint._data import RegressionData
from regimes.changepoint._first_stage import FUSIONS, FirstStage, largest_jumps
from regimes.changepoint._options import FOLDS, Options

# Every time is tried while the series and its running Gram matrices are this small.
_MOST_TIMES, _MOST_MOMENTS = 1000, 1e6
_MOST_EXACT_TIMES, _MOST_EXACT_MOMENTS = 6000, 1e8
_CANDIDATE_FUSION = 0.2
_CANDIDATE_TOLERANCE = 1e-2
_MOST_UNSCREENED, _MOST_SCREENED = 50, 200
# Set on simulated series without a change, to keep false alarms within a few percent.
_BOUNDARY_MARGIN, _FEATURE_MARGIN = 3.5, 3.0
_LEAST_ROWS, _LEAST_TIMES = 5, 3
# Of moving, adding and dropping boundaries. It bounds the time; a search that needs more says so.
_MAX_ROUNDS = 40


@dataclass(frozen=True)
class Plan:
    """What the core's search needs. Penalties are in units of -2 log-likelihood."""

    boundary_penalty: float
    feature_penalty: float
    min_rows: int
    white: bool
    least_variance: float
    changes: int | None
    max_rounds: int
    scope: str = "given"
    candidates: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))


@dataclass(frozen=True)
class Boundaries:
    """The result of a search.

    Attributes:
        edges: the first time of each segment, then the number of times.
        predictor: the linear predictor of the search's own sparse, unshrunk fit.
        profiles: for each boundary, times and how much worse the criterion is at each.
        method: "given", "fused lasso", "candidates", "proposals" or "everywhere".
    """

    edges: Ints
    predictor: Floats
    profiles: tuple[tuple[Ints, Floats], ...]
    correlation: float
    outliers: int
    variance_edges: Ints
    method: str
    min_size: int
    fusion: float | None
    converged: bool


def find_boundaries(data: RegressionData, options: Options, threads: int) -> Boundaries:
    plan = _plan(data, options)
    if not options.least_squares:
        data = _screened(data, threads)
    fusion, converged = None, True
    if options.change_points is not None:
        method = "given"
        plan = replace(plan, candidates=data.time_indices_at(options.change_points))
        _require_long_enough(data, plan.candidates, options.min_size)
    elif options.refine and options.fusion is None and _is_short(data, options):
        method, fusion = "everywhere", 0.0
        plan = replace(plan, scope=method)
    else:
        stage = FirstStage.of(
            data,
            position_weights=options.position_weights,
            adaptive=options.adaptive,
            threads=threads,
        )
        if options.refine:
            method = "proposals" if options.fusion is None else "candidates"
            fusion = options.fusion or _CANDIDATE_FUSION
            jumps = stage.rough_jumps(fusion, _CANDIDATE_TOLERANCE)
            feasible = _earliest_boundaries(data.starts, plan.min_rows, options.n_changes or 0)
            plan = replace(plan, scope=method, candidates=np.union1d(jumps.time_indices, feasible))
        else:
            method, fusion = (
                "fused lasso",
                options.fusion or _chosen_fusion(data, stage, plan, options),
            )
            jumps = stage.jumps(fusion)
            time_indices = largest_jumps(jumps, data.starts, plan.min_rows, plan.changes)
            if len(time_indices) < (plan.changes or 0):
                raise InputError(
                    f"n_changes is {plan.changes}, but the fused lasso has only "
                    f"{len(time_indices)} at fusion={fusion:.3g}. Lower fusion, or pass "
                    "refine=True."
                )
            plan, converged = replace(plan, candidates=time_indices), jumps.converged

    median = float(np.median(data.response)) if data.intercept and data.family == "gaussian" else 0
    # A wild value drags the mean away from all other rows, which would cost the sums precision.
    found = core.search_boundaries(replace(data, offsets=data.offsets + median), plan, threads)
    return Boundaries(
        edges=found["edges"],
        predictor=found["predictor"],
        profiles=tuple(found["profiles"]),
        correlation=found["correlation"],
        outliers=found["outliers"],
        variance_edges=found["variance_edges"],
        method=method,
        min_size=plan.min_rows,
        fusion=fusion,
        converged=converged and found["converged"],
    )


def _plan(data: RegressionData, options: Options) -> Plan:
    min_rows = options.min_size or _default_min_size(data, options)
    if min_rows > data.n_rows:
        raise InputError(f"min_size is {min_rows}, but there are only {data.n_rows} rows.")
    wanted = options.n_changes or 0
    room = len(_earliest_boundaries(data.starts, min_rows, wanted))
    if room < wanted:
        raise InputError(
            f"n_changes is {wanted}, but {data.n_rows} rows at {data.n_times} times have room "
            f"for only {room} with min_size={min_rows}."
        )
    # Pure noise gains about 2 log(choices) from the best of that many.
    feature_penalty = 2 * math.log(max(data.n_features, 2)) + _FEATURE_MARGIN
    return Plan(
        boundary_penalty=2 * math.log(data.n_rows) + _BOUNDARY_MARGIN,
        feature_penalty=0 if options.least_squares else feature_penalty,
        min_rows=min_rows,
        white=options.least_squares or options.errors == "white",
        least_variance=_least_variance(data),
        changes=options.n_changes,
        max_rounds=_MAX_ROUNDS,
    )


def _default_min_size(data: RegressionData, options: Options) -> int:
    if not options.refine or options.change_points is not None:
        return 1
    rows = max(_LEAST_ROWS, _LEAST_TIMES * int(np.median(np.diff(data.starts))))
    if options.least_squares:
        rows = max(rows, data.design.shape[1] + 1)
    wanted = options.n_changes or 0
    rows = max(min(rows, data.n_rows // max(wanted + 1, 3)), 1)
    while rows > 1 and len(_earliest_boundaries(data.starts, rows, wanted)) < wanted:
        rows //= 2
    return rows


def _earliest_boundaries(starts: Ints, min_rows: int, count: int) -> Ints:
    """Up to ``count`` boundaries, each as early as the minimum length allows."""
    time_indices = [0]
    while len(time_indices) <= count:
        time_index = int(np.searchsorted(starts, starts[time_indices[-1]] + min_rows))
        if time_index >= len(starts) or starts[-1] - starts[time_index] < min_rows:
            break
        time_indices.append(time_index)
    return np.array(time_indices[1:], dtype=np.int64)


def _require_long_enough(data: RegressionData, time_indices: Ints, min_size: int | None) -> None:
    shortest = np.diff(data.starts[time_indices], prepend=0, append=data.n_rows).min()
    if shortest < (min_size or 0):
        raise InputError(
            f"change_points leaves a segment of {shortest} rows, but min_size is {min_size}."
        )


def _least_variance(data: RegressionData) -> float:
    """The variance below which residuals are rounding: the computer's, or that of y as recorded."""
    if data.family == "poisson":
        return 1.0
    ordered = np.sort(data.response)
    steps = np.diff(ordered)
    resolution = steps[steps > 0].min() if steps.any() else 1.0
    # Rounded noise flickers between values. Clean steps do not.
    runs = np.diff(np.flatnonzero(np.diff(data.response, prepend=np.nan, append=np.nan)))
    flicker = np.count_nonzero(runs < _LEAST_TIMES) / data.n_rows if steps.any() else 1.0
    rounding = resolution**2 * min(1 / 12, flicker)
    tail = data.n_rows // 100
    y_range = (
        ordered[-1 - tail] - ordered[tail] + abs(ordered[data.n_rows // 2]) * (not data.intercept)
    )
    return float(max(rounding, 1e-14 * data.n_rows * max(y_range, resolution) ** 2, 1e-100))


def _is_short(data: RegressionData, options: Options) -> bool:
    moments = data.n_times * (data.design.shape[1] + 1) ** 2
    if options.least_squares:
        return data.n_times <= _MOST_EXACT_TIMES and moments <= _MOST_EXACT_MOMENTS
    return data.n_times <= _MOST_TIMES and moments <= _MOST_MOMENTS


def _screened(data: RegressionData, threads: int) -> RegressionData:
    """A wide design, less the features that matter in no stretch of time."""
    if data.n_features <= _MOST_UNSCREENED:
        return data
    chance = 2 * math.log(data.n_features)
    evidence = core.feature_evidence(data, chance + 1, threads)
    evidence[0] = np.inf if data.intercept else evidence[0]
    convincing = np.count_nonzero(evidence > 2 * chance)
    count = np.clip(convincing, _MOST_UNSCREENED, _MOST_SCREENED)
    kept = np.sort(np.argsort(-evidence, kind="stable")[:count])
    return replace(data, design=np.ascontiguousarray(data.design[:, kept]))


def _chosen_fusion(data: RegressionData, stage: FirstStage, plan: Plan, options: Options) -> float:
    """The first with enough jumps if their count is fixed, else the best by ``selection``."""
    scores = []
    for fusion in FUSIONS:
        if plan.changes is None and options.selection == "cv":
            scores.append(stage.held_out_error(fusion, FOLDS))
            continue
        time_indices = largest_jumps(stage.jumps(fusion), data.starts, plan.min_rows, plan.changes)
        if plan.changes is None:
            found = core.search_boundaries(
                data, replace(plan, candidates=time_indices), stage.threads
            )
            scores.append(found["score"])
        elif len(time_indices) == plan.changes:
            return float(fusion)
    return float(FUSIONS[np.argmin(scores) if scores else -1])
