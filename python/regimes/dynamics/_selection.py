"""Chooses the size and the prior by predicting rows that the fit did not see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes._runtime.threads import Workers
from regimes.dynamics._estimation import Prior, Settings, rank_of
from regimes.dynamics._parameters import System
from regimes.dynamics._training import Training

_SIZES = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32)
# In units of sqrt(transitions * states), the size of the singular values that noise alone gives.
_STRENGTHS = (0.02, 0.06, 0.15, 0.3, 0.5, 0.75, 1.05, 1.4, 1.9, 2.6)
_TOWARD_ZERO = (0.0, 1.0)  # (persistence, ridge)
_PERSISTENCE = 0.9
_RIDGES = (3.0, 30.0, 300.0, 3000.0)

_FOLDS = 4
_LEAST_SEQUENCES = 8
_FIRST_ORIGIN = 0.6
# The choice is made on as many rows as this many multiply-adds an iteration allow, and within that
# with fewer folds as the rows grow.
_MOST_WORK = 3e7
_MOST_ROWS, _LEAST_ROWS = 6000, 600
_LEAST_GAIN = 2e-4
_OVERFITTED = 0.1  # how far below the baseline's score
_TRIAL_TOLERANCE = 2e-4
_TRIAL_ITERATIONS = 60


@dataclass(frozen=True)
class Wanted:
    """The user's choices; None is left to the data."""

    states: int | None
    norm: str | None
    strength: float | None
    ridge: float | None
    persistence: float | None


@dataclass(frozen=True)
class Candidate:
    states: int
    strength: float  # in the units of _STRENGTHS
    persistence: float
    ridge: float


@dataclass(frozen=True)
class Choice:
    states: int
    prior: Prior
    start: System | None
    trials: list[dict[str, Any]]


@dataclass(frozen=True)
class Fold:
    """Forward in time, ``testing`` begins with the training rows, which are not scored."""

    training: Training
    testing: Training
    forward: bool

    @property
    def scored(self) -> int:
        return self.testing.observed - self.forward * self.training.observed

    @property
    def baseline(self) -> float:
        """The score of independent standard normals."""
        squares = np.nansum(self.testing.values**2) - self.forward * np.nansum(
            self.training.values**2
        )
        return float(-squares - self.scored * math.log(2 * math.pi)) / 2

    def score(self, system: System) -> float:
        try:
            seen = core.log_likelihood(system, self.training.panel, 1) if self.forward else 0
            return core.log_likelihood(system, self.testing.panel, 1) - seen
        except InputError:  # the filter overflowed
            return -math.inf


def make_folds(data: Training, states: int, rng: np.random.Generator) -> list[Fold]:
    size = states + data.values.shape[1]
    budget = int(np.clip(_MOST_WORK / (states * size), _LEAST_ROWS, _MOST_ROWS))
    count = _FOLDS if len(data.values) <= budget / 2 else 2
    lengths = data.lengths
    order = rng.permutation(np.flatnonzero(lengths))
    if len(order) >= _LEAST_SEQUENCES and np.median(lengths[order]) * _LEAST_SEQUENCES <= budget:
        order = order[: max(np.searchsorted(np.cumsum(lengths[order]), budget), _LEAST_SEQUENCES)]
        group = np.full(len(lengths), -1)
        group[order] = np.arange(len(order)) % _FOLDS
        folds = [
            Fold(
                data.heads(lengths * ((group >= 0) & (group != k))),
                data.heads(lengths * (group == k)),
                False,
            )
            for k in range(count)
        ]
    else:
        lengths = np.ceil(lengths * min(1, budget / lengths.sum()))
        cuts = [
            np.ceil(lengths * share).astype(np.int64)
            for share in np.linspace(_FIRST_ORIGIN, 1, count + 1)
        ]
        folds = [Fold(data.heads(cut), data.heads(end), True) for cut, end in pairwise(cuts)]
    return [
        fold
        for fold in folds
        if fold.scored > 0 and fold.training.transitions > 1 and fold.training.observed
    ]


def _trial(settings: Settings, job: tuple[Fold, int, Prior, System | None]) -> tuple[System, float]:
    fold, states, prior, start = job
    start = start or settings.start(fold.training, states)
    system = settings.estimate(fold.training, prior, start, 1).system
    return system, fold.score(system)


class _Search:
    """Moves along one setting at a time. A trial starts from the last one of its size."""

    def __init__(
        self, folds: list[Fold], wanted: Wanted, settings: Settings, workers: Workers
    ) -> None:
        self.folds, self.wanted, self.workers = folds, wanted, workers
        self.settings = replace(
            settings, tol=max(settings.tol, _TRIAL_TOLERANCE), max_iter=_TRIAL_ITERATIONS
        )
        self.scored = sum(fold.scored for fold in folds)
        self.baseline = sum(fold.baseline for fold in folds) / max(self.scored, 1)
        self.scores: dict[Candidate, float] = {}
        self.systems: dict[Candidate, list[System]] = {}

    def prior(self, candidate: Candidate, data: Training) -> Prior:
        if self.wanted.norm is None:
            return Prior("nuclear", 0.0, candidate.ridge, candidate.persistence)
        strength = self.wanted.strength
        if strength is None:
            strength = candidate.strength * math.sqrt(data.transitions * candidate.states)
        return Prior(self.wanted.norm, strength, candidate.ridge, candidate.persistence)

    def score(self, candidate: Candidate, neighbour: Candidate | None = None) -> float:
        if candidate not in self.scores:
            starts: Sequence[System | None] = [None] * len(self.folds)
            # EM is slow to leave a system that has overfitted.
            if (
                neighbour in self.systems
                and neighbour.states == candidate.states
                and self.scores[neighbour] > self.baseline - _OVERFITTED
            ):
                starts = self.systems[neighbour]
            jobs = [
                (fold, candidate.states, self.prior(candidate, fold.training), start)
                for fold, start in zip(self.folds, starts, strict=True)
            ]
            results = self.workers.map(
                partial(_trial, self.settings), jobs, f"folds, {candidate.states} states"
            )
            self.systems[candidate] = [system for system, _ in results]
            self.scores[candidate] = sum(score for _, score in results) / self.scored
        return self.scores[candidate]

    def merit(self, candidate: Candidate) -> float:
        """The score, less a penalty for each dimension of A.

        The score is flat near its peak, where chance alone would decide the rank.
        """
        score = self.score(candidate)
        rank = np.mean([rank_of(system["transition"]) for system in self.systems[candidate]])
        return float(score - rank * math.log(self.scored + 1) / (2 * self.scored))

    def climb(
        self, candidates: list[Candidate], patience: int, measure: Callable[[Candidate], float]
    ) -> Candidate:
        """The best of ``candidates``, tried in order until ``patience`` in a row fail to gain.

        While all of one size do worse than no model at all, stronger priors are still worth a try.
        """
        best, failures = candidates[0], 0
        for previous, candidate in pairwise(candidates):
            to_beat = measure(best)
            self.score(candidate, previous)
            if measure(candidate) > to_beat + _LEAST_GAIN:
                best, failures = candidate, 0
            elif (
                candidate.states == best.states and self.scores[best] < self.baseline - _OVERFITTED
            ):
                continue
            elif (failures := failures + 1) == patience:
                break
        return best


def choose(data: Training, wanted: Wanted, settings: Settings, workers: Workers) -> Choice:
    channels = data.values.shape[1]
    sizes = (
        [wanted.states]
        if wanted.states
        else [
            d
            for d in _SIZES
            if d == 1 or (d <= 4 * channels + 4 and d * (d + channels) <= data.observed / 2)
        ]
    )
    middling = min(sizes, key=lambda d: abs(d - min(channels + 1, 8)))
    ridges = _ridge_settings(wanted)
    strengths = _STRENGTHS if wanted.norm and wanted.strength is None else _STRENGTHS[:1]
    best = Candidate(middling, strengths[0], *ridges[0])
    undecided = max(len(sizes), len(ridges), len(strengths)) > 1
    folds = (
        make_folds(data, max(middling, sizes[-1] // 2), np.random.default_rng(settings.seed))
        if undecided
        else []
    )
    search = _Search(folds, wanted, settings, workers)
    if not folds:
        best = replace(best, states=sizes[0])
        return Choice(best.states, search.prior(best, data), None, [])

    def with_best_ridge(base: Candidate) -> Candidate:
        settings = [
            replace(base, persistence=p, ridge=r) for p, r in ridges if p == base.persistence
        ]
        return search.climb(settings, 1, search.score)

    def with_best_size(base: Candidate) -> Candidate:
        return search.climb([replace(base, states=size) for size in sizes], 3, search.merit)

    def with_best_strength(base: Candidate) -> Candidate:
        return search.climb([replace(base, strength=each) for each in strengths], 3, search.merit)

    # Persistence and a low rank pull against each other, so each centre gets its own search.
    finalists = []
    for centre in dict.fromkeys(persistence for persistence, _ in ridges):
        best = with_best_ridge(
            replace(best, states=middling, strength=strengths[0], persistence=centre)
        )
        if len(sizes) > 1:
            best = with_best_ridge(with_best_size(best))
        finalists.append(with_best_strength(best))
    best = max(finalists, key=search.merit)

    trials = [
        {"n_states": c.states, **vars(search.prior(c, data)), "score": score}
        for c, score in search.scores.items()
    ]
    start = search.systems[best][-1] if settings.method == "em" else None
    return Choice(best.states, search.prior(best, data), start, trials)


def _ridge_settings(wanted: Wanted) -> list[tuple[float, float]]:
    """The (persistence, ridge) pairs to compare."""
    if wanted.norm is None and wanted.ridge is None and not wanted.persistence:
        return [(0.0, 0.0)]
    if wanted.ridge is not None:
        free = wanted.persistence is None and wanted.ridge > 0
        centres = [0.0, _PERSISTENCE] if free else [wanted.persistence or 0.0]
        return [(centre, wanted.ridge) for centre in centres]
    if wanted.persistence is None:
        return [_TOWARD_ZERO, *((_PERSISTENCE, ridge) for ridge in _RIDGES)]
    if wanted.persistence == 0:
        return [_TOWARD_ZERO]
    return [(wanted.persistence, ridge) for ridge in _RIDGES]
