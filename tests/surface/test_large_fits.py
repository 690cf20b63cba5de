"""Whole fits past the size at which predictions stop being dense, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from regimes import ChangeSurface
from regimes.surface._results.inference import ProcessLatent


def front(scattered):
    """3,040 rows: a smooth field, and a rise that moves across it."""
    rng = np.random.default_rng(0)
    x = np.stack(np.meshgrid(np.arange(40.0), np.arange(80.0)), axis=-1).reshape(-1, 2)
    x = (x + scattered * rng.uniform(-0.5, 0.5, x.shape))[rng.permutation(3200)[:3040]]
    field = np.sin(x[:, 0] / 6) * np.cos(x[:, 1] / 9)
    return x, field + 3 * expit((x[:, 1] - 30 - x[:, 0] / 2) / 2) + rng.normal(0, 0.1, len(x))


@pytest.mark.parametrize(
    ("engine", "scattered", "in_means", "in_likelihood"),
    [
        ("dense", False, 1e-8, 1e-10),
        ("kronecker", False, 1e-5, 1e-3),
        ("neighbors", False, 1e-5, 1e-3),
        ("ski", True, 2e-3, 1e-3),
        ("neighbors", True, 0.08, 2e-2),
        ("kalman", False, 1e-6, 1e-8),
    ],
)
def test_a_large_fit_agrees_with_dense_algebra(engine, scattered, in_means, in_likelihood):
    x, y = front(scattered)
    options = {"engine": engine, "kernel": "rbf", "surface_form": "linear", "n_starts": 1}
    if engine == "kalman":
        options = {"site": 0, "season": False}
    model = ChangeSurface(n_regimes=2, **options).fit(x, y)
    assert model.engine_ == engine
    assert_allclose(model.transitions([10, 30])["midpoint"], [35, 45], atol=0.7)

    mean, covariance = model.prior(x)
    factor = cho_factor(covariance)
    alpha = cho_solve(factor, y - mean)
    exact = -(y - mean) @ alpha / 2 - np.log(np.sqrt(2 * np.pi) * np.diag(factor[0])).sum()
    assert model.log_marginal_likelihood_ == pytest.approx(exact, abs=in_likelihood * len(y))
    noise = model.predict(x, True, include_noise=True)[1] ** 2 - model.predict(x, True)[1] ** 2
    assert_allclose(model.predict(x), y - noise * alpha, atol=in_means)


@pytest.mark.kernel
@pytest.mark.parametrize("scattered", [False, True])
def test_a_totals_variance_from_one_solve_is_that_of_the_joint_covariance(scattered):
    x, y = (each[:150] for each in front(scattered))
    x = np.round(x / 4, 3 * scattered)
    model = ChangeSurface(
        kernel="rbf", n_starts=1, heavy_tails=True, test_change=False, surface_form="linear"
    ).fit(x, y)
    latent, weights = model.counterfactual(x[::2])._latent, np.linspace(-1, 2, 75)
    assert isinstance(latent, ProcessLatent)
    joint = np.sum((weights @ latent.root) ** 2) + weights**2 @ latent.noise
    assert latent.total_variance(weights) == pytest.approx(joint, rel=1e-3)
