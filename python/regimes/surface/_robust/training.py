"""Trains the regimes under a surface that the ranked score has found."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from regimes.surface._prior.parameters import State, basis_of
from regimes.surface._robust.marginal import MarginalSurface, fit_marginal
from regimes.surface._training.change_test import (
    THRESHOLD,
    Verdict,
    is_testable,
    train_unchanged,
    verdict_on,
)
from regimes.surface._training.objective import Prior
from regimes.surface._training.search import Candidate, Search
from regimes.surface._training.starts import reversed_regimes
from regimes.surface._training.trainer import Trainer

_RIGID = 1e-8  # a prior this narrow holds the surface in place


def train_with_heavy_tails(search: Search, trainer: Trainer, plain: Candidate) -> Verdict:
    """The surface comes from levels and spreads, and the regimes are then fitted under it."""
    surface = fit_marginal(search)
    gain = surface.gain if is_testable(search) else -np.inf
    if search.options.test_change and not gain > THRESHOLD:
        verdict = verdict_on(trainer, train_unchanged(search, trainer, plain), gain)
        return replace(verdict, heavy_tails=True)

    held, changed = _under(surface, search, plain.state)
    trainer = trainer.on(held.data, held.prior)
    trained = trainer.train(held.with_spectra(changed, search.options.kernels).state)
    verdict = verdict_on(trainer, trained, gain)
    state, fourier_features = verdict.optimum.state, search.prior.fourier_features
    order, count = np.round(state.weights), state.weights.size
    covariance_root = block_diag(
        np.kron(order, np.eye(surface.weights.shape[1])) @ surface.covariance_root,
        verdict.covariance_root[count:],
        np.zeros((fourier_features.size, 0)),
    )
    optimum = replace(
        verdict.optimum,
        state=replace(state, weights=order @ surface.weights, fourier_features=fourier_features),
        converged=verdict.optimum.converged and surface.converged,
    )
    return replace(verdict, optimum=optimum, covariance_root=covariance_root, heavy_tails=True)


def _under(surface: MarginalSurface, search: Search, unchanged: State) -> tuple[Search, Candidate]:
    """A search with the surface's w as its features, whose weights only order the regimes."""
    data, fourier_features = search.data, search.prior.fourier_features
    data = replace(
        data, features=basis_of(data.points, data.features, fourier_features) @ surface.weights.T
    )
    orders = [np.eye(len(surface.weights))]
    if search.options.ordered and search.prior.weights is None:
        orders.append(reversed_regimes(orders[0]))
    searches = [
        replace(
            search, data=data, prior=Prior(fourier_features[:, :0], weights=order, steepness=_RIGID)
        )
        for order in orders
    ]
    found = [(held, held.with_known_surface(unchanged)) for held in searches]
    return max(found, key=lambda pair: pair[0].merit(pair[1]))
