"""Compares the models with and without a change, and trains the one to keep."""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.errors import InputError
from regimes.surface._prior.process import Process
from regimes.surface._training.objective import Optimum
from regimes.surface._training.search import Candidate, Search
from regimes.surface._training.tails import credibility
from regimes.surface._training.trainer import Trained, Trainer

# The gain in log evidence that counts as a change. bench/surface_accuracy.py measures how rarely
# data without one reach it.
THRESHOLD = 0.5
_LEAST_ROWS = 8  # two regimes have more parameters than this


@dataclass(frozen=True)
class Verdict:
    """``gain`` is the log evidence of a change over none."""

    optimum: Optimum
    covariance_root: Floats
    engine: str
    method: str
    gain: float
    heavy_tails: bool = False


def verdict_on(trainer: Trainer, trained: Trained, gain: float) -> Verdict:
    if trainer.options.bound:
        trained = trainer.train_on_bound(trained.optimum.state)
    if not np.isfinite(trained.optimum.value):
        raise InputError(
            f'The covariance is too ill-conditioned for engine={trained.engine!r}. Try "auto" or a '
            "rougher kernel."
        )
    covariance_root = trained.objective.covariance_root(trained.optimum.state)
    return Verdict(trained.optimum, covariance_root, trained.engine, trained.method, gain)


def train_unchanged(search: Search, trainer: Trainer, plain: Candidate) -> Trained:
    return trainer.train(search.with_spectra(plain, search.options.kernels[:1]).state)


def is_testable(search: Search) -> bool:
    return len(search.data.y) >= _LEAST_ROWS and bool(search.data.y.any())


def compare(
    search: Search, trainer: Trainer, plain: Candidate, changed: Candidate
) -> tuple[Trained, float]:
    options = search.options
    unchanged = search.with_spectra(plain, options.kernels[:1])
    changed = search.with_spectra(changed, options.kernels)
    doubt = 1 - credibility(unchanged.state, changed.state, search)

    def gain_of(alternative: Candidate, null: Candidate) -> float:
        if not is_testable(search):
            return -np.inf
        # The user's taste for sharp weights is no evidence against a change.
        refund = search.prior.sharpness * Process(alternative.state, search.data).impurity
        closer = max(null.value - alternative.value + refund, 0)
        return float(alternative.evidence - null.evidence + refund - doubt * closer)

    # The search's likelihood is rough, so only an overwhelming gain is taken from it.
    rough_gain = gain_of(changed, unchanged)
    if rough_gain > 50 + 0.05 * trainer.n * (1 - doubt):
        return trainer.train(changed.state), rough_gain
    null, alternative = trainer.train(unchanged.state), trainer.train(changed.state)
    gain = gain_of(*(Candidate.of(t.objective, t.optimum) for t in (alternative, null)))
    return (null if options.test_change and not gain > THRESHOLD else alternative), gain
