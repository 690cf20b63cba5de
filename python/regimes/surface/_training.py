"""From the data to the model to keep: searches with and without a change, and their comparison."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from regimes._checks import Floats
from regimes.surface._engines import Trained, Trainer
from regimes.surface._forms import STEEP
from regimes.surface._marginal import MarginalSurface, fit_marginal
from regimes.surface._objective import Beliefs, Optimum
from regimes.surface._search import Candidate, Search
from regimes.surface._starts import reversed_regimes
from regimes.surface._state import State, basis_of
from regimes.surface._tails import credibility, has_heavy_tails, is_misled

# The gain in log evidence that counts as a change. bench/surface_accuracy.py measures how rarely
# data without one reach it.
THRESHOLD = 0.5
_STEP_MARGIN = 3.0  # by which a step must win, since Laplace's approximation flatters it
_RIGID = 1e-8  # a prior this narrow holds the surface in place
_LEAST_ROWS = 8  # two regimes have more parameters than this


@dataclass(frozen=True)
class Verdict:
    """``gain`` is the log evidence of a change over none; ``spread`` is as in `Objective`."""

    optimum: Optimum
    spread: Floats
    engine: str
    method: str
    gain: float
    heavy_tails: bool = False


def train(search: Search) -> Verdict:
    options = search.options
    trainer = Trainer(search.data, options, search.beliefs, search.workers.threads)
    plain = search.without_change(options.kernels[0])
    if len(options.loadings) == 1:
        return _verdict(trainer, _unchanged(search, trainer, plain), -np.inf)
    if options.heavy_tails:
        return _with_heavy_tails(search, trainer, plain)
    changed = search.with_change(plain.state)
    if options.heavy_tails is None and has_heavy_tails(changed.state, search):
        return _with_heavy_tails(search, trainer, plain)

    steep = replace(search, beliefs=replace(search.beliefs, steepness=STEEP))
    step = steep.with_step(plain.state, changed.state)
    abrupt = step.evidence > changed.evidence + _STEP_MARGIN + 0.02 * trainer.n
    if options.heavy_tails is None and is_misled((step if abrupt else changed).state, search):
        return _with_heavy_tails(search, trainer, plain)
    if abrupt:
        search, changed, trainer = steep, step, trainer.on(steep.data, steep.beliefs)
    return _verdict(trainer, *_compare(search, trainer, plain, changed))


def _verdict(trainer: Trainer, trained: Trained, gain: float) -> Verdict:
    if trainer.options.bound:
        trained = trainer.train_on_bound(trained.optimum.state)
    if not np.isfinite(trained.optimum.value):
        raise ValueError(
            f'The covariance is too ill-conditioned for engine={trained.engine!r}. Try "auto" or a '
            "rougher kernel."
        )
    spread = trained.objective.spread(trained.optimum.state)
    return Verdict(trained.optimum, spread, trained.engine, trained.method, gain)


def _unchanged(search: Search, trainer: Trainer, plain: Candidate) -> Trained:
    return trainer.train(search.with_spectra(plain, search.options.kernels[:1]).state)


def _testable(search: Search) -> bool:
    return len(search.data.y) >= _LEAST_ROWS and bool(search.data.y.any())


def _compare(
    search: Search, trainer: Trainer, plain: Candidate, changed: Candidate
) -> tuple[Trained, float]:
    options = search.options
    unchanged = search.with_spectra(plain, options.kernels[:1])
    changed = search.with_spectra(changed, options.kernels)
    doubt = 1 - credibility(unchanged.state, changed.state, search)

    def gain_of(alternative: Candidate, null: Candidate) -> float:
        if not _testable(search):
            return -np.inf
        # The user's taste for sharp weights is no evidence against a change.
        shares = alternative.state.shares(search.data.points, search.data.features)
        refund = search.beliefs.sharpness * np.sum(
            1 - (shares**2).sum(axis=0) / (shares.sum(axis=0) + 1e-300)
        )
        closer = max(null.value - alternative.value + refund, 0)
        return float(alternative.evidence - null.evidence + refund - doubt * closer)

    # The search's likelihood is rough, so only an overwhelming gain is taken from it.
    rough_gain = gain_of(changed, unchanged)
    if rough_gain > 50 + 0.05 * trainer.n * (1 - doubt):
        return trainer.train(changed.state), rough_gain
    null, alternative = trainer.train(unchanged.state), trainer.train(changed.state)
    gain = gain_of(*(Candidate.of(t.objective, t.optimum) for t in (alternative, null)))
    return (null if options.test_change and not gain > THRESHOLD else alternative), gain


def _with_heavy_tails(search: Search, trainer: Trainer, plain: Candidate) -> Verdict:
    """The surface comes from levels and spreads, and the regimes are then fitted under it."""
    surface = fit_marginal(search)
    gain = surface.gain if _testable(search) else -np.inf
    if search.options.test_change and not gain > THRESHOLD:
        verdict = _verdict(trainer, _unchanged(search, trainer, plain), gain)
        return replace(verdict, heavy_tails=True)

    held, changed = _under(surface, search, plain.state)
    trainer = trainer.on(held.data, held.beliefs)
    trained = trainer.train(held.with_spectra(changed, search.options.kernels).state)
    verdict = _verdict(trainer, trained, gain)
    state, waves = verdict.optimum.state, search.beliefs.waves
    order, count = np.round(state.weights), state.weights.size
    spread = block_diag(
        np.kron(order, np.eye(surface.weights.shape[1])) @ surface.spread,
        verdict.spread[count:],
        np.zeros((waves.size, 0)),
    )
    optimum = replace(
        verdict.optimum,
        state=replace(state, weights=order @ surface.weights, waves=waves),
        converged=verdict.optimum.converged and surface.converged,
    )
    return replace(verdict, optimum=optimum, spread=spread, heavy_tails=True)


def _under(surface: MarginalSurface, search: Search, unchanged: State) -> tuple[Search, Candidate]:
    """A search with the surface's w as its features, whose weights only order the regimes."""
    data, waves = search.data, search.beliefs.waves
    data = replace(data, features=basis_of(data.points, data.features, waves) @ surface.weights.T)
    orders = [np.eye(len(surface.weights))]
    if search.options.ordered and search.beliefs.weights is None:
        orders.append(reversed_regimes(orders[0]))
    searches = [
        replace(search, data=data, beliefs=Beliefs(waves[:, :0], weights=order, steepness=_RIGID))
        for order in orders
    ]
    found = [(held, held.with_known_surface(unchanged)) for held in searches]
    return max(found, key=lambda pair: pair[0].merit(pair[1]))
