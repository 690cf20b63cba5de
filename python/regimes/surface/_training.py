"""From the data to the model to keep: searches with and without a change, and their comparison."""

from dataclasses import dataclass, replace

import numpy as np

from regimes.surface._engines import Trained, Trainer
from regimes.surface._search import Candidate, Search
from regimes.surface._starts import weights_for
from regimes.surface._state import State, basis_of
from regimes.surface._tails import (
    HEAVY_TAILED_NOISE,
    credibility,
    needs_guarding,
)

# The gain in log evidence that counts as a change. bench/surface_accuracy.py measures how rarely
# data without one reach it.
THRESHOLD = 0.5
# The usual prior rules out a change from one row to the next. One this much wider allows it, and is
# used if it wins by a margin, since Laplace's approximation flatters a step.
_STEEP, _STEP_MARGIN = 20.0, 3.0
_LEAST_ROWS = 8  # two regimes have more parameters than this


@dataclass(frozen=True)
class Verdict:
    """``gain`` is the log evidence of a change over none; ``search`` is the last one made."""

    trained: Trained
    gain: float
    search: Search


def train(search: Search) -> Verdict:
    options, threads = search.options, search.workers.threads
    if options.heavy_tails:
        search = _guarded(search)
    trainer = Trainer(search.data, options, search.beliefs, threads)
    plain = search.without_change(options.kernels[0])
    changing = len(options.loadings) > 1
    changed = search.with_change(plain.state) if changing else None
    if (
        changed
        and options.heavy_tails is None
        and needs_guarding(changed.state, search.data, search.rows, threads)
    ):
        return train(replace(search, options=replace(options, heavy_tails=True)))

    if changed and not options.heavy_tails:
        steep = replace(search, beliefs=replace(search.beliefs, steepness=_STEEP))
        step = steep.with_step(plain.state, changed.state)
        if step.evidence > changed.evidence + _STEP_MARGIN + 0.02 * trainer.n:
            search, changed = steep, step
            trainer = Trainer(search.data, options, search.beliefs, threads)

    trained, gain = _compare(search, trainer, plain, changed)
    state = trained.optimum.state
    if (
        options.heavy_tails
        and search.form.kind == "rks"
        and min(state.n_regimes, len(state.kernels[0])) > 1
    ):
        del trained  # its neighbour tables are large
        search, state = _with_paces(search, state)
        trainer = Trainer(search.data, options, search.beliefs, threads)
        trained = trainer.train(state)
    if options.bound:
        trained = trainer.train_on_bound(trained.optimum.state)
    return Verdict(trained, gain, search)


def _guarded(search: Search) -> Search:
    """Without the waves, and with a floor under the noise."""
    data, beliefs, weights = search.data, search.beliefs, search.beliefs.weights
    if weights is not None:
        logits = basis_of(data.points, data.features, beliefs.waves) @ weights.T
        weights = weights_for(
            data.features, data.features.shape[1], np.pad(logits, [(0, 0), (0, 1)]), 1e-6
        )
    waves = beliefs.waves[:, :0]
    beliefs = replace(beliefs, waves=waves, weights=weights, least_noise=HEAVY_TAILED_NOISE)
    return replace(search, beliefs=beliefs)


def _with_paces(search: Search, state: State) -> tuple[Search, State]:
    """Lets each place change at its own pace. Freed any earlier, paces follow the spikes."""
    form = search.form.with_paces(np.abs(state.weights[:, 1 + search.data.time]).max())
    data = replace(search.data, features=form.features(search.data.points))
    padding = [(0, 0), (0, data.points.shape[1] - 1)]
    known = None if search.beliefs.weights is None else np.pad(search.beliefs.weights, padding)
    search = replace(search, form=form, data=data, beliefs=replace(search.beliefs, weights=known))
    return search, replace(state, weights=np.pad(state.weights, padding))


def _compare(
    search: Search, trainer: Trainer, plain: Candidate, changed: Candidate | None
) -> tuple[Trained, float]:
    options = search.options
    unchanged = search.with_spectra(plain, options.kernels[:1])
    if changed is None:
        return trainer.train(unchanged.state), -np.inf
    changed = search.with_spectra(changed, options.kernels)
    doubt = 1 - credibility(
        unchanged.state, changed.state, search.data, search.rows, search.workers.threads
    )

    def gain_of(alternative: Candidate, null: Candidate) -> float:
        if trainer.n < _LEAST_ROWS or not search.data.y.any():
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
