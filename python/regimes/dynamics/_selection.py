"""Chooses the size and the prior by predicting rows that the fit did not see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from regimes._runtime.threads import Workers
from regimes.dynamics._estimation import Prior, Settings, rank_of
from regimes.dynamics._folds import Fold, make_folds
from regimes.dynamics._parameters import System
from regimes.dynamics._rows import Rows

# The search takes every other size until the score stops rising, then the one below the best:
# a size too many costs little accuracy, and one too few much.
_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_FIRST_SIZE = 8
# A lasting part for each channel costs the cube of their number. Beside them, twice as many shared
# states as this have gained a fiftieth in the errors, for four times as long.
_MOST_LASTING, _MOST_BESIDE_LASTING = 64, 12
# In units of sqrt(transitions * states), the size of the singular values that noise alone gives.
_STRENGTHS = (0.02, 0.25, 0.75, 1.05, 1.4, 1.9, 2.6)
_FIRST_STRENGTH = 0.75  # removes most of the noise, so that larger sizes get a fair trial
_TOWARD_ZERO = (0.0, 1.0)  # (persistence, ridge): a standard normal on each entry of A
_PERSISTENCE = 0.9
_RIDGES = (30.0, 300.0, 3000.0)

_LEAST_GAIN = 2e-4  # in the score, which is a log-likelihood for each value
# A prior that favours persistence carries every shock forward, so it must win by 1% in the errors.
_CLEAR_GAIN = 0.01
_OVERFITTED = 0.1  # how far below the baseline's score
# Forms and sizes are compared after few iterations. Only the winner is fitted further, and each
# prior then starts from the last, so that none wins by having had more.
_TRIAL_TOLERANCE = 2e-4
_FROM_START, _TO_SETTLE, _FROM_NEIGHBOUR = 14, 40, 10
# Between priors, each dimension of A is charged this much for each of its 2 d parameters. The score
# is flat near its peak, where chance alone would decide the rank.
_NATS_A_PARAMETER = 0.25
_COLUMNS = ["n_states", "strength", "ridge", "persistence", "score", "lasting_parts"]


@dataclass(frozen=True)
class Wanted:
    """The user's choices; None is left to the data. ``given`` is whether they gave parameters."""

    states: int | None
    norm: str | None
    strength: float | None
    ridge: float | None
    persistence: float | None
    given: bool = False


@dataclass(frozen=True)
class Candidate:
    shared: int  # states, beside which each channel may have a ``lasting`` one
    lasting: bool
    strength: float  # in the units of _STRENGTHS
    persistence: float
    ridge: float


@dataclass(frozen=True)
class Choice:
    states: int
    lasting: bool
    prior: Prior
    start: System | None
    trials: pd.DataFrame


def _trial(settings: Settings, job: tuple[Fold, int, Prior, System | None]) -> tuple[System, float]:
    fold, states, prior, start = job
    start = start or settings.start(fold.training, states)
    system = settings.estimate(fold.training, prior, start, 1).system
    return system, fold.score(system)


class _Search:
    """Moves along one setting at a time. A trial starts from the last one of its size."""

    def __init__(
        self, data: Rows, folds: list[Fold], wanted: Wanted, settings: Settings, workers: Workers
    ) -> None:
        self.data, self.folds, self.wanted, self.workers = data, folds, wanted, workers
        self.settings = replace(settings, tol=max(settings.tol, _TRIAL_TOLERANCE))
        self.scored = sum(fold.scored for fold in folds)
        self.baseline = sum(fold.baseline for fold in folds) / max(self.scored, 1)
        self.scores: dict[Candidate, float] = {}
        self.systems: dict[Candidate, list[System]] = {}

    def states(self, candidate: Candidate) -> int:
        return candidate.shared + candidate.lasting * self.data.values.shape[1]

    def prior(self, candidate: Candidate, data: Rows) -> Prior:
        if self.wanted.norm is None:
            return Prior("nuclear", 0.0, candidate.ridge, candidate.persistence)
        strength = self.wanted.strength
        if strength is None:
            strength = candidate.strength * math.sqrt(data.transitions * candidate.shared)
        return Prior(self.wanted.norm, strength, candidate.ridge, candidate.persistence)

    def is_overfitted(self, candidate: Candidate) -> bool:
        return self.scores[candidate] < self.baseline - _OVERFITTED

    def by_size(self, candidate: Candidate) -> float:
        """The score, less BIC's charge for each state."""
        return self.scores[candidate] - self.states(candidate) * math.log(self.scored + 1) / (
            2 * self.scored
        )

    def by_rank(self, candidate: Candidate) -> float:
        transitions = [
            s["transition"][: candidate.shared, : candidate.shared] for s in self.systems[candidate]
        ]
        parameters = 2 * candidate.shared * np.mean([rank_of(each) for each in transitions])
        return float(self.scores[candidate] - _NATS_A_PARAMETER * parameters / self.scored)

    def run(self, candidate: Candidate, neighbour: Candidate | None = None) -> None:
        starts: Sequence[System | None] = [None] * len(self.folds)
        iterations = _FROM_START
        # EM is slow to leave a system that has overfitted.
        if neighbour and neighbour.shared == candidate.shared and not self.is_overfitted(neighbour):
            starts = self.systems[neighbour]
            iterations = _TO_SETTLE if neighbour == candidate else _FROM_NEIGHBOUR
        states = self.states(candidate)
        settings = replace(self.settings, lasting=candidate.lasting, max_iter=iterations)
        jobs = [
            (fold, states, self.prior(candidate, fold.training), start)
            for fold, start in zip(self.folds, starts, strict=True)
        ]
        results = self.workers.map(partial(_trial, settings), jobs, f"folds, {states} states")
        self.systems[candidate] = [system for system, _ in results]
        self.scores[candidate] = sum(score for _, score in results) / self.scored

    def climb(
        self, best: Candidate, others: list[Candidate], merit: Callable[[Candidate], float]
    ) -> Candidate:
        """The best, with ``others`` tried in order until one fails to gain.

        While all of one size do worse than no model at all, stronger priors are still worth a try.
        """
        previous = best
        for candidate in others:
            self.run(candidate, previous)
            if merit(best) + _LEAST_GAIN < merit(candidate):
                best = candidate
            elif candidate.shared != best.shared or not self.is_overfitted(best):
                break
            previous = candidate
        return best

    def best_size(self, first: Candidate, sizes: list[int]) -> Candidate:
        def among(best: Candidate, others: list[int]) -> Candidate:
            return self.climb(best, [replace(best, shared=size) for size in others], self.by_size)

        self.run(first)
        place = sizes.index(first.shared)
        best = among(first, sizes[place + 2 : -1 : 2] + sizes[place + 1 :][-1:])
        if best == first:
            best = among(first, sizes[place::-2][1:])
        # A sample of the rows favours fewer states than all of them would.
        if 2 * (self.folds[0].training.observed + self.folds[0].scored) < self.data.observed:
            return best
        below = sizes[: sizes.index(best.shared)][-1:]
        return among(
            best, [size for size in below if replace(best, shared=size) not in self.scores]
        )

    def best_prior(
        self, first: Candidate, strengths: tuple[float, ...], ridges: list[tuple[float, float]]
    ) -> Candidate:
        self.run(first, first)
        place = strengths.index(first.strength)
        others = [replace(first, strength=each) for each in strengths]
        best = self.climb(first, others[place + 1 :], self.by_rank)
        if best == first:
            best = self.climb(first, others[:place][::-1], self.by_rank)
        # Persistence and a low rank pull against each other, so each is tried without the other.
        centred = [replace(others[0], persistence=p, ridge=r) for p, r in ridges[1:]]
        if not centred:
            return best
        self.run(centred[0], first)
        persistent = self.climb(centred[0], centred[1:], self.scores.__getitem__)
        return persistent if self.by_rank(persistent) > self.by_rank(best) + _CLEAR_GAIN else best

    def choice(self, best: Candidate) -> Choice:
        trials = [
            {"n_states": self.states(c), **vars(self.prior(c, self.data)), "score": score}
            | {"lasting_parts": c.lasting}
            for c, score in self.scores.items()
        ]
        start = self.systems[best][-1] if self.systems and self.settings.method == "em" else None
        prior = self.prior(best, self.data)
        return Choice(
            self.states(best), best.lasting, prior, start, pd.DataFrame(trials, columns=_COLUMNS)
        )


def choose(data: Rows, wanted: Wanted, settings: Settings, workers: Workers) -> Choice:
    channels = data.values.shape[1]
    sizes = [wanted.states] if wanted.states else _sizes(data)
    ridges = _ridge_settings(wanted)
    strengths = _STRENGTHS if wanted.norm and wanted.strength is None else (_FIRST_STRENGTH,)
    first = _nearest(sizes, min(channels + 1, _FIRST_SIZE))
    best = Candidate(first, False, _FIRST_STRENGTH, *ridges[0])
    folds = []
    if max(len(sizes), len(ridges), len(strengths)) > 1:
        folds = make_folds(data, max(first, sizes[-1] // 2), np.random.default_rng(settings.seed))
    search = _Search(data, folds, wanted, settings, workers)
    if not folds:
        return search.choice(replace(best, shared=sizes[0]))

    plain = search.best_size(best, sizes)
    forms = [plain]
    if shared := _lasting_sizes(wanted, settings, sizes, channels):
        own = replace(best, lasting=True, shared=_nearest(shared, plain.shared / 3))
        own = search.best_size(own, shared)
        forms += [own] * (search.by_size(own) > search.by_size(plain))
    finalists = [search.best_prior(form, strengths, ridges) for form in forms]
    return search.choice(max(finalists, key=search.by_size))


def _nearest(sizes: list[int], size: float) -> int:
    return min(sizes, key=lambda each: abs(each - size))


def _sizes(data: Rows) -> list[int]:
    """Up to two states for each channel and six more, and two values for each parameter."""
    channels = data.values.shape[1]
    return [
        d
        for d in _SIZES
        if d == 1 or (d <= 2 * channels + 6 and d * (d + channels) <= data.observed / 2)
    ]


def _lasting_sizes(
    wanted: Wanted, settings: Settings, sizes: list[int], channels: int
) -> list[int]:
    """The shared states to try beside lasting parts, if the user left the form to the data."""
    chosen = (wanted.strength, wanted.ridge, wanted.persistence) == (None, None, None)
    plain = not (wanted.given or settings.full_noise or settings.free_state_noise)
    if not (wanted.norm and chosen and plain and 1 < channels <= _MOST_LASTING):
        return []
    if wanted.states:
        return [wanted.states - channels] if wanted.states > channels else []
    return [size for size in sizes if size <= min(channels, _MOST_BESIDE_LASTING)]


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
