"""Decides how to search for boundaries, and runs the search."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes.changepoint._data import RegressionData
from regimes.changepoint._first_stage import FUSIONS, FirstStage, largest_jumps
from regimes.changepoint._options import FOLDS, Options
from regimes.changepoint._plan import BEND, STEP, Plan, plan_search, require_long_enough
from regimes.changepoint._shared import Harmonics, SharedColumns, shared_features

# Every time is tried while the series and its running Gram matrices are this small, which takes up
# to a second; or, for the classical problems, up to ten.
_MOST_TIMES, _MOST_MOMENTS = 1000, 1e6
_MOST_EXACT_TIMES, _MOST_EXACT_MOMENTS = 6000, 1e8
# The fused lasso only offers starts, which the search moves, so a rough solution will do.
_CANDIDATE_FUSION = 0.2
_CANDIDATE_TOLERANCE = 1e-2
# Over a narrower range of values, the logarithm is as good as a straight line.
_LEAST_RATIO = 1.2
# The search's time grows as the square of the features.
_MOST_UNSCREENED, _MOST_SCREENED = 50, 200


@dataclass(frozen=True)
class Errors:
    """White noise, and an AR(1) signal with the coefficient ``phi`` and a ``share`` of it all.

    Attributes:
        dispersion: of negative binomial or beta-binomial counts.
        variance_edges: the first time of each run of one variance, then the number of times.
        sds: of a normal response in each of those runs, in the units of the scale searched.
        outliers: how many rows the search discounted.
    """

    phi: float
    share: float
    dispersion: float
    variance_edges: Ints
    sds: Floats
    outliers: int

    @property
    def correlation(self) -> float:
        """Between rows one step apart."""
        return self.phi * self.share


@dataclass(frozen=True)
class Boundaries:
    """The result of a search.

    Attributes:
        edges: the first time of each segment, then the number of times.
        kinds: for each boundary, STEP, BEND or BOTH.
        predictor: the linear predictor of the search's own sparse, unshrunk fit.
        profiles: for each boundary, times and how much worse the criterion is at each.
        method: "given", "fused lasso", "candidates", "proposals" or "everywhere".
        log_scale: whether the search chose to work on the logarithm of the response.
    """

    edges: Ints
    kinds: Ints
    predictor: Floats
    profiles: tuple[tuple[Ints, Floats], ...]
    errors: Errors
    method: str
    min_size: int
    fusion: float | None
    converged: bool
    log_scale: bool = False

    @property
    def step_edges(self) -> Ints:
        """Without the bends, across which the features' coefficients stay."""
        return self.edges[np.concatenate([[True], self.kinds != BEND, [True]])]

    def only_steps(self) -> "Boundaries":
        edges = self.step_edges
        return replace(self, edges=edges, kinds=np.full(len(edges) - 2, STEP))

    @property
    def runs(self) -> Ints:
        """For each segment, its number between `step_edges`."""
        return np.append(0, np.cumsum(self.kinds != BEND))


@dataclass(frozen=True)
class Found:
    """Boundaries, and what else the search chose on the way.

    Attributes:
        slopes: the features' coefficients, in the units of the features and of the scale searched:
            a row for each run between steps, or one for all. Shared features have 0.
        outliers: each row's error in sds if it was discounted, else 0.
        evidence: the best criterion without a change, less the best with some.
    """

    boundaries: Boundaries
    trend: bool
    harmonics: Harmonics
    slopes: Floats
    outliers: Floats
    score: float
    evidence: float


@dataclass(frozen=True)
class Search:
    """One regression on one scale, ready for the core. ``data`` has the design's ``varying``."""

    data: RegressionData
    varying: Ints
    harmonics: Harmonics
    columns: SharedColumns
    options: Options

    @classmethod
    def of(
        cls, data: RegressionData, harmonics: Harmonics, options: Options, threads: int
    ) -> "Search":
        data = data.tamed()
        shared = shared_features(data, options.shared)
        columns = SharedColumns.of(data, harmonics, data.design[:, shared])
        varying = np.setdiff1d(np.arange(data.design.shape[1]), shared)
        if len(varying) == 0:
            raise InputError(
                "Every feature is shared and there is no intercept, so nothing can change."
            )
        data = _with_columns(data, varying)
        if not options.least_squares:
            kept = _screened(data, threads)
            data, varying = _with_columns(data, kept), varying[kept]
        columns = columns.to_choose(harmonics, given=options.season is not None)
        return cls(data, varying, harmonics, columns, options)

    def with_response(self, response: Floats) -> "Search":
        return replace(self, data=replace(self.data, response=response))

    def run(self, threads: int, **changed: Any) -> Found:
        """``changed`` overrides fields of the `Plan`."""
        data = self.data
        plan = replace(plan_search(data, self.options), **changed)
        plan, method, fusion, converged = self._scoped(plan, threads)
        found = self._call(plan, threads)
        runs = found["variance_edges"]
        errors = Errors(
            found["phi"],
            found["share"],
            found["dispersion"],
            runs,
            data.y_scaling.scale / np.sqrt(found["precisions"][data.starts[runs[:-1]]]),
            int(np.count_nonzero(found["outliers"])),
        )
        boundaries = Boundaries(
            edges=np.concatenate([[0], found["times"], [data.n_times]]),
            kinds=found["kinds"],
            predictor=found["predictor"],
            profiles=tuple(found["profiles"]),
            errors=errors,
            method=method,
            min_size=plan.min_rows,
            fusion=fusion,
            converged=converged and found["converged"],
        )
        waves = found["shared"][: 2 * len(self.harmonics)].reshape(-1, 2)
        own = (
            found["coefficients"]
            if found["drivers"]
            else found["shared"][None, -len(self.varying) :]
        )
        coefficients = np.zeros((len(own), data.intercept + len(data.x_scaling.scale)))
        coefficients[:, self.varying] = own
        slopes, _ = data.in_user_units(coefficients)
        harmonics = self.harmonics.take(waves.any(axis=1))
        return Found(
            boundaries,
            found["trend"],
            harmonics,
            slopes,
            found["outliers"],
            found["score"],
            found["evidence"],
        )

    def _call(self, plan: Plan, threads: int) -> dict[str, Any]:
        data = self.data
        # A wild value drags the mean away from all other rows, which would cost the sums precision.
        centred = data.intercept and data.family == "gaussian"
        offsets = data.offsets + (np.median(data.response) if centred else 0)
        return core.search_boundaries(replace(data, offsets=offsets), self.columns, plan, threads)

    def _scoped(self, plan: Plan, threads: int) -> tuple[Plan, str, float | None, bool]:
        """With the times to try; the method's name, the fusion, and whether that converged."""
        data, options = self.data, self.options
        if options.change_points is not None:
            plan = replace(plan, candidates=data.time_indices_at(options.change_points))
            require_long_enough(data, plan.candidates, options.min_size)
            return plan, "given", None, True
        if options.refine and options.fusion is None and _is_short(data, options):
            return replace(plan, scope="everywhere"), "everywhere", 0.0, True
        if plan.kinds & STEP == 0:
            return replace(plan, scope="proposals"), "proposals", 0.0, True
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
            candidates = np.union1d(jumps.time_indices, plan.feasible)
            return replace(plan, scope=method, candidates=candidates), method, fusion, True
        fusion = options.fusion or self._chosen_fusion(stage, plan)
        jumps = stage.jumps(fusion)
        time_indices = largest_jumps(jumps, data.starts, plan.min_rows, plan.changes)
        if len(time_indices) < (plan.changes or 0):
            raise InputError(
                f"n_changes is {plan.changes}, but the fused lasso has only "
                f"{len(time_indices)} at fusion={fusion:.3g}. Lower fusion, or pass refine=True."
            )
        return replace(plan, candidates=time_indices), "fused lasso", fusion, jumps.converged

    def _chosen_fusion(self, stage: FirstStage, plan: Plan) -> float:
        """The first with enough jumps if their count is fixed, else the best by ``selection``."""
        scores = []
        for fusion in FUSIONS:
            if plan.changes is None and self.options.selection == "cv":
                scores.append(stage.held_out_error(fusion, FOLDS))
                continue
            jumps = largest_jumps(
                stage.jumps(fusion), self.data.starts, plan.min_rows, plan.changes
            )
            if plan.changes is None:
                scores.append(self._call(replace(plan, candidates=jumps), stage.threads)["score"])
            elif len(jumps) == plan.changes:
                return float(fusion)
        return float(FUSIONS[np.argmin(scores) if scores else -1])


def on_log_scale(data: RegressionData) -> RegressionData:
    return data.with_response(np.log(data.y_scaling.undo(data.response)), "log")


def find_boundaries(
    data: RegressionData, harmonics: Harmonics, options: Options, threads: int
) -> Found:
    """On the response's own scale, or on its logarithm's if that is better by BIC's penalty."""
    found = Search.of(data, harmonics, options, threads).run(threads)
    y = data.y_scaling.undo(data.response)
    # Weights are precisions of the response as it stands.
    weighted = np.ptp(data.weights[data.weights > 0]) > 0
    fixed = options.plain or options.classical or options.white or data.transform or weighted
    if fixed or data.family != "gaussian" or not 0 < _LEAST_RATIO * y.min() < y.max():
        return found
    logs = on_log_scale(data)
    rival = Search.of(logs, harmonics, options, threads).run(threads)
    stretch = y * logs.y_scaling.scale / data.y_scaling.scale
    # An outlier's loss is capped on either scale, so its own value must not count here.
    usual = (found.outliers == 0) & (rival.outliers == 0)
    jacobian = 2 * data.n_rows * np.mean(np.log(stretch[usual]))
    if not rival.score + jacobian + math.log(data.n_rows) < found.score:
        return found
    predictor = data.y_scaling.apply(logs.as_given(rival.boundaries.predictor))
    return replace(rival, boundaries=replace(rival.boundaries, predictor=predictor, log_scale=True))


def _with_columns(data: RegressionData, kept: Ints) -> RegressionData:
    if len(kept) == data.design.shape[1]:
        return data
    return replace(data, design=np.ascontiguousarray(data.design[:, kept]))


def _is_short(data: RegressionData, options: Options) -> bool:
    moments = data.n_times * (data.design.shape[1] + 1) ** 2
    if options.least_squares and options.change_kind != "slope":
        return data.n_times <= _MOST_EXACT_TIMES and moments <= _MOST_EXACT_MOMENTS
    return data.n_times <= _MOST_TIMES and moments <= _MOST_MOMENTS


def _screened(data: RegressionData, threads: int) -> Ints:
    """The columns of a wide design that matter in some stretch of time."""
    if data.n_features <= _MOST_UNSCREENED:
        return np.arange(data.design.shape[1])
    # What the best of so many useless features gains. Twice that is beyond doubt.
    chance = 2 * math.log(data.n_features)
    evidence = core.feature_evidence(data, chance + 1, threads)
    evidence[0] = np.inf if data.intercept else evidence[0]
    convincing = np.count_nonzero(evidence > 2 * chance)
    count = np.clip(convincing, _MOST_UNSCREENED, _MOST_SCREENED)
    return np.sort(np.argsort(-evidence, kind="stable")[:count])
