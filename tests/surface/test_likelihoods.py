"""Each engine's objective and posterior at fixed parameters, against dense algebra in NumPy."""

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
    DensePosterior,
    GridPosterior,
    LocalPosterior,
    Targets,
)
from regimes.surface._prior.kernels import Part
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data, Process
from regimes.surface._results.inference import Inference
from regimes.surface._training.objective import Objective, Prior, VecchiaApproximation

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


def prior(state, data):
    shares = state.shares(data.points, data.features)
    loads = shares @ state.loadings
    return (
        loads,
        loads @ state.means,
        dense(state, data.points, loads, data.points, loads) + np.diag(state.noise(shares)),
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


def objective_for(engine, state, data, sharpness=0.0):
    n = len(data.y)
    vecchia = VecchiaApproximation.of(
        state, data, np.arange(n), min(n, 8 if engine == "few neighbors" else 40), 1
    )
    likelihood = None
    if engine == "dense":
        likelihood = core.dense_likelihood(data.points, 1)
    elif engine == "low rank":
        likelihood = core.KroneckerBackend(grid_for("kronecker", state, data), 1000)
    elif "neighbors" not in engine:
        grid = grid_for("ski" if engine == "ski" else "kronecker", state, data)
        likelihood = core.bound_likelihood(grid, "middle" if engine == "ski" else engine, 5)
    return Objective(
        state,
        vecchia,
        Prior(state.fourier_features, sharpness),
        likelihood=likelihood,
        learn_fourier_features=True,
    )


def assert_gradient_matches_differences(objective, state):
    def evaluate(theta):
        return objective.compiled.evaluate(objective.likelihood, theta, 1)

    theta = objective.vector(state)
    differences = [
        (evaluate(theta + step)[0] - evaluate(theta - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(theta))
    ]
    assert_allclose(evaluate(theta)[1], differences, rtol=1e-4, atol=2e-3)


@given(
    st.sampled_from(["dense", "neighbors", "low rank"]),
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
        from_prior - objective.value(state), exact, atol=0.02 if engine == "low rank" else 1e-7
    )


@pytest.mark.parametrize("engine", ["dense", "few neighbors", "low rank"])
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


@pytest.mark.parametrize("bound", ["middle", "greedy", "exact", "fiedler", "ski"])
def test_gradients_of_the_bounds_match_finite_differences(bound):
    state, data = example(["rbf", "matern32"], jitter=0.05 * (bound == "ski"))
    assert_gradient_matches_differences(objective_for(bound, state, data), state)


def posterior_for(engine, state, data):
    process = Process(state, data)
    if engine == "local":
        return LocalPosterior(process, 2)
    grid = (
        None if engine == "dense" else grid_for("ski" if engine == "ski" else "auto", state, data)
    )
    return (DensePosterior if "dense" in engine else GridPosterior)(process, 2, grid)


ENGINES = {"dense": 1e-8, "dense on a grid": 1e-8, "grid": 1e-5, "ski": 5e-3, "local": 0.12}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [(18, 20), (2, 260)])
def test_each_posterior_matches_dense_algebra(engine, size):
    state, data = example(size=size)
    rng, posterior = np.random.default_rng(1), posterior_for(engine, state, data)
    points = np.vstack([data.points[:20] + 0.02 * rng.standard_normal((20, 2)), [[500, -800]]])
    loads = state.shares(points, np.column_stack([np.ones(21), points]))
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
        300 * ENGINES[engine], 0.01 + 0.02 * (engine == "local")
    )


@pytest.mark.parametrize("shape", PARAMETERS)
def test_pathwise_draws_have_the_exact_covariance(shape):
    state, data = example([shape, "rbf"])
    targets = Targets(data.points[:12] + 0.3, np.tile([1.0, 0.0], (12, 1)))
    inferences = [Inference(state, data, np.eye(1), "dense", seed) for seed in range(20)]
    draws = np.hstack([inference.errors(targets, 1) for inference in inferences])
    exact = inferences[0].posterior(1).covariance(targets)
    assert np.abs(draws @ draws.T / draws.shape[1] - exact).max() < 0.12 * exact.max()


@pytest.mark.parametrize("engine", ["dense", "grid", "local"])
def test_the_response_to_parameters_matches_a_new_posterior(engine):
    state, data = example(size=(5, 6))
    step = 1e-5 * np.random.default_rng(0).standard_normal(len(state.vector()))
    moved = state.with_vector(state.vector() + step)
    targets = Targets(data.points[:9] + 0.1, np.tile([1.0, 0.0], (9, 1)))
    before, after = (
        posterior_for("dense", s, data).mean(targets) - s.means[0] for s in (state, moved)
    )
    shifts = posterior_for(engine, state, data).shifts(targets, [Process(moved, data)])
    assert_allclose(shifts[:, 0], after - before, atol=0.01 * np.abs(after - before).max())
