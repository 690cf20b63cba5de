"""Compares Gaussian processes with and without a change, and trains the one to keep."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.errors import InputError
from regimes.surface._backends.posterior import Posterior
from regimes.surface._prior.forms import STEEP
from regimes.surface._prior.kernels import Matern
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data, Process
from regimes.surface._rules import (
    CHANGE,
    CLEAR,
    LAPLACE_ERROR,
    LEAST_ROWS,
    LEAST_ROWS_IN_REGIME,
    NEIGHBOR_ERROR,
    TAKEN_OVER,
)
from regimes.surface._training.objective import Optimum
from regimes.surface._training.search import Candidate, Search
from regimes.surface._training.tails import credibility
from regimes.surface._training.trainer import Trained, Trainer

_MOST_ROWS_FOR_MORE_REGIMES = 1000  # each further one takes twice as long as two did


@dataclass(frozen=True)
class Verdict:
    """``gain`` is the log evidence of a change over none, and ``evidence`` that of this fit."""

    optimum: Optimum
    covariance_root: Floats
    engine: str
    method: str
    gain: float
    evidence: float = np.nan
    could_be_drift: bool = False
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
    method = trained.method + ", under the prior for abrupt changes" * (trainer.prior.steepness > 1)
    return Verdict(trained.optimum, covariance_root, trained.engine, method, gain)


def train_unchanged(search: Search, trainer: Trainer, plain: Candidate) -> Trained:
    return trainer.train(search.with_spectra(plain, search.options.kernels[:1]).state)


def is_testable(data: Data) -> bool:
    return len(data.y) >= LEAST_ROWS and bool(data.y.any())


def regimes_in_force(shares: Floats) -> int:
    """A regime that never takes over only multiplies the others, as a trend or a season would."""
    least = np.clip(len(shares) // 4, LEAST_ROWS_IN_REGIME, LEAST_ROWS)
    return int(np.sum(np.sum(shares > TAKEN_OVER, axis=0) >= least))


@dataclass(frozen=True)
class _Scored:
    """Laplace's approximation, with the likelihood of predictions, whatever was trained on."""

    trainer: Trainer
    trained: Trained
    likelihood: float
    evidence: float
    error: float = 0.0  # how far that may be out

    @classmethod
    def of(cls, trainer: Trainer, trained: Trained) -> "_Scored":
        if not np.isfinite(trained.optimum.value):
            return cls(trainer, trained, -np.inf, -np.inf)
        state, engine = trained.optimum.state, "ski" if trainer.engine == "ski" else "auto"
        posterior = Posterior.of(engine, Process(state, trainer.data), trainer.threads)
        likelihood, error = posterior.log_likelihood()
        error = NEIGHBOR_ERROR * trainer.n if posterior.locality == "all" else 2 * error
        return cls(
            trainer, trained, likelihood, likelihood - trained.objective.complexity(state), error
        )

    @property
    def in_force(self) -> int:
        data = self.trainer.data
        return regimes_in_force(self.trained.optimum.state.shares(data.points, data.features))


def _with_change(search: Search, trainer: Trainer, unchanged: State) -> _Scored:
    changed = search.with_change(unchanged)
    steep = replace(search, prior=replace(search.prior, steepness=STEEP))
    step = steep.with_step(unchanged, changed.state)
    if step.evidence > changed.evidence + CLEAR + NEIGHBOR_ERROR * trainer.n:
        search, changed = steep, step
    trainer = trainer.on(search.data, search.prior)
    state = search.with_spectra(changed, search.options.kernels).state
    return _Scored.of(trainer, trainer.train(state))


def compare(
    search: Search, trainer: Trainer, plain: Candidate, allowed: Callable[[State], bool]
) -> Verdict:
    """A change must beat one regime with the same kernels, and be one that is ``allowed``."""
    options = search.options
    null = _Scored.of(trainer, train_unchanged(search, trainer, plain))
    if len(options.loadings) == 1:
        return replace(verdict_on(trainer, null.trained, -np.inf), evidence=null.evidence)

    def believed(changed: _Scored) -> float:
        """Less the part of its closer fit that a few outliers, or an error, could have given."""
        doubt = 1 - credibility(null.trained.optimum.state, changed.trained.optimum.state, search)
        closer = max(changed.likelihood - null.likelihood, 0)
        return changed.evidence - doubt * closer - max(changed.error, null.error, LAPLACE_ERROR)

    best = _with_change(search, trainer, plain.state)
    gain = believed(best) - null.evidence if is_testable(search.data) else -np.inf
    if best.in_force < 2 or not allowed(best.trained.optimum.state):
        gain = min(gain, 0.0)
    if options.test_change and not gain > CHANGE:
        return replace(verdict_on(trainer, null.trained, gain), evidence=null.evidence)
    for count in options.regimes[1:] if trainer.n <= _MOST_ROWS_FOR_MORE_REGIMES else ():
        more = _with_change(
            replace(search, options=options.with_regimes(count)), trainer, plain.state
        )
        if more.in_force < count or not believed(more) > believed(best) + CLEAR:
            break
        best, gain = more, believed(more) - null.evidence
    # The exponential kernel is that of a level that wanders, in time and between places.
    rough = search.without_change(Matern(0.5))
    wandering = _Scored.of(trainer, trainer.train(rough.state, polish=False))
    drift = believed(best) - max(wandering.evidence, null.evidence) < CLEAR
    verdict = verdict_on(best.trainer, best.trained, gain)
    return replace(verdict, evidence=believed(best), could_be_drift=bool(drift))
