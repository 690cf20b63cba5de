"""Each engine's objective and posterior at fixed parameters, against dense algebra in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import multivariate_normal

from regimes._runtime.native import core
from regimes.surface._backends.grid import grid_for
from regimes.surface._backends.posterior import (
    Posterior,
    Targets,
)
from regimes.surface._backends.vecchia import VecchiaApproximation
from regimes.surface._prior.kernels import Part
from regimes.surface._prior.parameters import State
from regimes.surface._prior.priors import Prior
from regimes.surface._prior.process import Data, Process
from regimes.surface._results.inference import Inference
from regimes.surface._training.objective import Objective

pytestmark = pytest.mark.kernel
PARAMETERS = {
    "rbf": [-0.8],
    "matern12": [0.1],
    "matern32": [-0.3],
    "matern52": [-0.5],
    "periodic": [0.2, 0.8],
    "spectral": [0.3, -0.5, 0.4, -0.2, 0.1, 1.1],
}


def correlation(part, lag):
    if part.shape == "spectral":
        logits, logs, frequencies = part.parameters.reshape(-1, 3).T
        lag = lag[..., None]
        return (
            np.exp(-((lag / np.exp(logs)) ** 2) / 2)
            * np.cos(2 * np.pi * frequencies * lag)
            @ softmax(logits)
        )
    length = np.exp(part.parameters[0])
    r = lag / length
    return {
        "rbf": np.exp(-(r**2) / 2),
        "matern12": np.exp(-r),
        "matern32": (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
        "matern52": (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
        "periodic": np.exp(-2 * np.sin(np.pi * part.parameters[-1] * lag) ** 2 / length**2),
    }[part.shape]


def dense(state, a, a_loads, b, b_loads):
    return sum(
        np.exp(2 * state.log_sds[j])
        * np.outer(a_loads[:, j], b_loads[:, j])
        * np.prod(
            [correlation(part, abs(a[:, d, None] - b[:, d])) for d, part in enumerate(kernel)],
            axis=0,
        )
        for j, kernel in enumerate(state.kernels)
    )


def shares_of(state, points, features):
    frequencies, phases = state.fourier_features[:-1], state.fourier_features[-1]
    basis = np.hstack([features, np.cos(2 * np.pi * (points @ frequencies + phases))])
    return softmax(np.pad(basis @ state.weights.T, [(0, 0), (0, 1)]), axis=1)


def prior(state, data):
    shares = shares_of(state, data.points, data.features)
    noise = 1e-7 + shares @ np.broadcast_to(np.exp(state.log_noises), state.n_regimes)
    loads = shares @ state.loadings
    return (
        loads,
        loads @ state.means,
        dense(state, data.points, loads, data.points, loads) + np.diag(noise),
    )


def example(
    shapes=("rbf", "spectral"), loadings=None, noises=1, size=(6, 7), holes=0.15, jitter=0.0, seed=0
):
    rng = np.random.default_rng(seed)
    loadings = np.eye(len(shapes)) if loadings is None else np.array(loadings, dtype=float)
    points = np.stack(np.meshgrid(*(np.linspace(-1, 1, n) for n in size)), axis=-1).reshape(
        -1, len(size)
    )
    points = rng.permutation(points)[int(holes * len(points)) :]
    points += jitter * rng.standard_normal(points.shape)
    state = State(
        loadings=loadings,
        weights=rng.standard_normal((len(loadings) - 1, len(size) + 4)),
        means=rng.standard_normal(len(shapes)),
        log_sds=0.3 * rng.standard_normal(len(shapes)),
        log_noises=rng.uniform(-4, -2, noises),
        kernels=tuple(
            tuple(Part(s, np.add(PARAMETERS[s], 0.1 * d)) for d in range(len(size))) for s in shapes
        ),
        fourier_features=0.3 * rng.standard_normal((len(size) + 1, 3)),
    )
    data = Data(
        points,
        np.column_stack([np.ones(len(points)), points]),
        np.zeros(len(points)),
        len(size) - 1,
    )
    data.y[:] = rng.multivariate_normal(*prior(state, data)[1:], method="cholesky")
    return state, data


def backend_for(engine, state, data):
    """With the Vecchia approximation that goes with it."""
    n = len(data.y)
    vecchia = VecchiaApproximation.of(
        state, data, np.arange(n), min(n, 8 if engine == "few neighbors" else 40), 1
    )
    if "neighbors" in engine:
        return vecchia.backend, vecchia
    if engine == "dense":
        return core.dense_backend(data.points, None), vecchia
    grid = grid_for("ski" if "ski" in engine else "kronecker", state, data)
    if engine == "dense on a grid":
        return core.dense_backend(data.points, grid), vecchia
    if engine == "kronecker":
        return core.KroneckerBackend(grid, vecchia.backend, 1000), vecchia
    if engine == "ski":
        return core.ski_backend(grid, vecchia.backend), vecchia
    return core.bound_backend(grid, vecchia.backend, engine.removesuffix(" on ski"), 5), vecchia


def objective_for(engine, state, data, sharpness=0.0):
    backend, vecchia = backend_for(engine, state, data)
    return Objective(
        state,
        vecchia,
        Prior(state.fourier_features, sharpness),
        backend=backend,
        learn_fourier_features=True,
    )


def assert_gradient_matches_differences(objective, state):
    def evaluate(theta):
        return objective.compiled.evaluate(objective.backend, theta, 1)

    theta = objective.vector(state)
    differences = [
        (evaluate(theta + step)[0] - evaluate(theta - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(theta))
    ]
    assert_allclose(evaluate(theta)[1], differences, rtol=1e-4, atol=2e-3)


@given(
    st.sampled_from(["dense", "neighbors", "kronecker", "ski"]),
    st.lists(st.sampled_from(list(PARAMETERS)), min_size=1, max_size=3),
    st.sampled_from([(2,), (30,), (6, 6), (2, 4, 4)]),
    st.integers(0, 10**6),
)
def test_accurate_engines_give_the_gaussian_density(engine, shapes, size, seed):
    state, data = example(shapes, noises=len(shapes), size=size, seed=seed)
    objective = objective_for(engine, state, data)
    from_prior = (
        np.sum(((objective.vector(state) - objective.prior_mean) / objective.prior_sd) ** 2) / 2
    )
    exact = multivariate_normal(*prior(state, data)[1:]).logpdf(data.y)
    assert_allclose(
        from_prior - objective.value(state), exact, atol=0.02 if engine == "kronecker" else 1e-7
    )


@pytest.mark.parametrize("engine", ["dense", "few neighbors", "kronecker"])
@pytest.mark.parametrize(
    "model",
    [
        {"shapes": ["spectral", "periodic"]},
        {"shapes": ["matern12", "matern32", "matern52"], "noises": 3},
        {
            "shapes": ["rbf", "spectral", "matern32"],
            "loadings": [[1, 1, 0], [1, 0, 1]],
            "size": (3, 4, 4),
        },
    ],
)
def test_gradients_match_finite_differences(engine, model):
    state, data = example(**model)
    assert_gradient_matches_differences(objective_for(engine, state, data, sharpness=5), state)


@pytest.mark.parametrize("bound", ["middle", "greedy", "exact", "fiedler", "middle on ski"])
def test_gradients_of_the_bounds_match_finite_differences(bound):
    state, data = example(["rbf", "matern32"], jitter=0.05 * ("ski" in bound))
    assert_gradient_matches_differences(objective_for(bound, state, data), state)


def posterior_for(engine, state, data):
    return Posterior(backend_for(engine, state, data)[0], Process(state, data), 2)


ENGINES = {
    "dense": 1e-8,
    "dense on a grid": 1e-8,
    "kronecker": 1e-5,
    "middle": 1e-5,
    "ski": 5e-3,
    "neighbors": 0.12,
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [(18, 20), (2, 260)])
def test_each_posterior_matches_dense_algebra(engine, size):
    state, data = example(size=size)
    rng, posterior = np.random.default_rng(1), posterior_for(engine, state, data)
    points = np.vstack([data.points[:20] + 0.02 * rng.standard_normal((20, 2)), [[500, -800]]])
    loads = shares_of(state, points, np.column_stack([np.ones(21), points]))
    own, mean, covariance = prior(state, data)
    cross = dense(state, points, loads, data.points, own)
    exact_mean = loads @ state.means + cross @ np.linalg.solve(covariance, data.y - mean)
    exact_variance = np.diag(
        dense(state, points, loads, points, loads) - cross @ np.linalg.solve(covariance, cross.T)
    )

    targets = Targets(points, loads)
    assert_allclose(posterior.mean(targets), exact_mean, atol=ENGINES[engine])
    assert_allclose(
        posterior.mean(Targets(points[:1], loads[:1])), posterior.mean(targets)[0], atol=1e-10
    )
    assert_allclose(posterior.mean(targets)[-1], loads[-1] @ state.means, atol=1e-10)
    ratios = posterior.variance(targets) / exact_variance
    assert ratios.min() > 1 - 1e-6
    assert np.median(ratios) < (1 + 1e-6 if "dense" in engine else 1.5)
    exact = multivariate_normal(mean, covariance).logpdf(data.y)
    assert abs(posterior.log_likelihood()[0] - exact) < len(data.y) * min(
        300 * ENGINES[engine], 0.01 + 0.02 * (engine == "neighbors")
    )


@pytest.mark.parametrize("shape", PARAMETERS)
def test_pathwise_draws_have_the_exact_covariance(shape):
    state, data = example([shape, "rbf"])
    targets = Targets(data.points[:12] + 0.3, np.tile([1.0, 0.0], (12, 1)))
    inferences = [Inference(state, data, np.eye(1), "dense", seed) for seed in range(20)]
    draws = np.hstack([inference.errors(targets, 1) for inference in inferences])
    exact = inferences[0].posterior(1).covariance(targets)
    assert np.abs(draws @ draws.T / draws.shape[1] - exact).max() < 0.12 * exact.max()


@pytest.mark.parametrize("engine", ["dense", "dense on a grid", "kronecker", "neighbors"])
def test_the_response_to_parameters_matches_a_new_posterior(engine):
    state, data = example(size=(5, 6))
    step = 1e-5 * np.random.default_rng(0).standard_normal(len(state.vector()))
    moved = state.with_vector(state.vector() + step)
    targets = Targets(data.points[:9] + 0.1, np.tile([1.0, 0.0], (9, 1)))
    before, after = (posterior_for("dense", s, data).mean(targets) for s in (state, moved))
    posterior = posterior_for(engine, state, data)
    shifts = posterior.mean_shifts(targets, posterior.perturb([Process(moved, data)]))
    assert_allclose(shifts[:, 0], after - before, atol=0.01 * np.abs(after - before).max())


def test_the_exact_covariance_matches_dense_algebra_over_several_blocks():
    state, data = example()
    points = np.random.default_rng(1).uniform(-1, 1, (600, 2))
    loads = np.tile([0.3, 0.7], (600, 1))
    own, _, covariance = prior(state, data)
    cross = dense(state, points, loads, data.points, own)
    exact = dense(state, points, loads, points, loads) - cross @ np.linalg.solve(
        covariance, cross.T
    )
    for engine in ("dense", "dense on a grid"):
        assert_allclose(
            posterior_for(engine, state, data).covariance(Targets(points, loads)), exact, atol=1e-9
        )


def test_products_through_a_grid_of_three_axes_match_dense_ones_at_many_targets():
    state, data = example(size=(5, 4, 3))
    rng = np.random.default_rng(1)
    points = rng.uniform(-1, 1, (2500, 3)).round(1)
    targets, values = Targets(points, rng.random((2500, 2))), rng.standard_normal((len(data.y), 3))
    exact = dense(state, points, targets.loads, data.points, prior(state, data)[0]) @ values
    for engine in ("dense", "dense on a grid"):
        assert_allclose(
            posterior_for(engine, state, data).project(targets, values), exact, atol=1e-10
        )


def test_innovations_given_all_earlier_rows_are_the_whitened_residuals():
    state, data = example()
    _, mean, covariance = prior(state, data)
    exact = np.linalg.solve(np.linalg.cholesky(covariance), data.y - mean)
    assert_allclose(
        backend_for("neighbors", state, data)[1].innovations(state, 1), exact, atol=1e-6
    )


def test_packing_keeps_every_parameter_once():
    state, _ = example(["spectral", "periodic", "rbf"], noises=3)
    vector = state.vector()
    parts = [state.weights, state.means, state.log_sds, state.log_noises, state.fourier_features]
    parts += [part.parameters for kernel in state.kernels for part in kernel]
    assert_allclose(np.sort(vector), np.sort(np.concatenate(parts, axis=None)))
    positions = state.positions()
    assert_allclose(vector[positions.weights.astype(int)], state.weights)
    assert_allclose(
        vector[positions.kernels[1][1].parameters.astype(int)], state.kernels[1][1].parameters
    )


def test_a_failed_line_search_is_not_convergence():
    """Past its largest rank the back end has no value, so the steps end at a wall."""
    state, data = example(["rbf", "rbf"], size=(14, 14), holes=0)
    noisy = replace(state, log_noises=np.full(1, 4.0))
    _, vecchia = backend_for("neighbors", noisy, data)
    grid = grid_for("kronecker", noisy, data)
    rank = core.KroneckerBackend(grid, vecchia.backend, 1000).rank(Process(noisy, data).mixture)
    found = {
        most: Objective(
            noisy,
            vecchia,
            Prior(state.fourier_features),
            backend=core.KroneckerBackend(grid, vecchia.backend, most),
        ).optimize(noisy, 500, 0.02)
        for most in (rank, 1000)
    }
    assert found[1000].converged
    assert found[rank].value > found[1000].value + 50
    assert found[rank].iterations < 500
    assert not found[rank].converged
