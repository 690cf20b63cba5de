"""Change surfaces against GPyTorch and dense Cholesky, and Kronecker products against NumPy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import expit

from _shared import SEED, in_turns, read, timed
from regimes import ChangeSurface
from regimes._runtime.native import core
from regimes._runtime.threads import thread_count
from regimes.surface import kron_matvec, simulate
from regimes.surface._backends.grid import find_grid
from regimes.surface._backends.vecchia import VecchiaApproximation
from regimes.surface._prior.priors import Prior
from regimes.surface._training.objective import Objective
from speed import Row, agreeing, alone, gigabytes, row


def torch_likelihood(fit: Any) -> tuple[float, np.ndarray]:
    """The log-likelihood of a two-regime RBF fit, and its gradient in the state's vector."""
    import gpytorch
    import torch

    state, x = fit.state, torch.tensor(fit.data.points)
    theta = torch.tensor(state.vector(), requires_grad=True)
    weights, means, log_sds, log_noise, log_lengths, fourier_features = theta.split(
        [state.weights.size, 2, 2, 1, 4, state.fourier_features.size]
    )
    fourier_features = fourier_features.reshape(3, -1)
    basis = torch.hstack(
        [
            torch.tensor(fit.data.features),
            torch.cos(2 * np.pi * (x @ fourier_features[:2] + fourier_features[2])),
        ]
    )
    share = torch.sigmoid(basis @ weights)
    shares, kernel = torch.stack([share, 1 - share]), gpytorch.kernels.RBFKernel().double()
    covariance = torch.eye(len(x)) * (log_noise.exp() + core.least_noise)
    for scale, lengths in zip(
        shares * log_sds.exp()[:, None], log_lengths.exp().reshape(2, 2), strict=True
    ):
        covariance = covariance + kernel(
            x / lengths * kernel.lengthscale.detach()
        ).to_dense() * torch.outer(scale, scale)
    # Its default, conjugate gradients with a stochastic log-determinant, is inaccurate here.
    with gpytorch.settings.fast_computations(False, False, False):
        value = gpytorch.distributions.MultivariateNormal(means @ shares, covariance).log_prob(
            torch.tensor(fit.data.y)
        )
    value.backward()
    return value.item(), theta.grad.numpy()


def likelihood() -> Iterator[Row]:
    data, threads = simulate(random_state=SEED), thread_count()
    fit = ChangeSurface(kernel="rbf").fit(data.X, data.y)._fitted
    vecchia = VecchiaApproximation.of(fit.state, fit.data, np.arange(2500), 10, threads)
    engine = core.KroneckerBackend(find_grid(fit.data.points, 1), vecchia.backend, 1500)
    objective, theta = (
        Objective(
            fit.state, vecchia, Prior(fit.state.fourier_features), learn_fourier_features=True
        ),
        fit.state.vector(),
    )
    (ours, (value, gradient)), (theirs, (exact, exact_gradient)) = in_turns(
        partial(objective.compiled.evaluate, engine, theta, threads),
        partial(torch_likelihood, fit),
        rounds=8,
    )
    deviations = (theta - objective.prior_mean) / objective.prior_sd
    # The gradient vanishes at the optimum, so its error is judged by how far it would move that.
    shift = np.linalg.norm(
        fit.covariance_root.T @ (deviations / objective.prior_sd - gradient - exact_gradient)
    )
    agreement = (
        f"{agreeing(abs(deviations @ deviations / 2 - value - exact) / 2500, 1e-3)} a point; "
        f"gradient {agreeing(shift, 1)} sd"
    )
    yield row(
        "Likelihood and gradient, 50 x 50 grid",
        "GPyTorch, Cholesky",
        theirs,
        ours,
        agreement,
        least=30,
    )


def measles_seconds(n_jobs: int, every: int = 1, of_summary: bool = False) -> float:
    table = read("measles_monthly.csv", parse_dates=["date"])
    table = table[table["state"].isin(table["state"].unique()[::every])]
    seconds, model = timed(
        lambda: ChangeSurface(n_jobs=n_jobs).fit(table[["lon", "lat", "date"]], table["incidence"])
    )
    return timed(model.summary)[0] if of_summary else seconds


def measles() -> Iterator[Row]:
    runs = [alone(measles_seconds, n_jobs) for n_jobs in (2, 1, 2, 1)]
    (two, before, peak), one = min(runs[::2]), min(runs[1::2])[0]
    matrix = np.asfortranarray(np.eye(6000) + 0.5)
    ((cholesky, _),) = in_turns(
        partial(scipy.linalg.cholesky, matrix, lower=True, check_finite=False)
    )
    case = "Default measles fit, 31,673 rows"
    yield row(
        case,
        "one SciPy Cholesky, scaled from n = 6,000",
        cholesky * (31_673 / 6000) ** 3,
        two,
        least=10,
    )
    yield row("Its summary", "the fit", two, alone(measles_seconds, 2, 1, True)[0], least=10)
    yield row(f"{case}, two threads", "one thread", one, two, least=1.6)
    yield row("Its peak memory", "the limit", 2, peak, least=1, unit=gigabytes)
    tenth, tenth_before, tenth_peak = alone(measles_seconds, 2, 10)
    yield row("Default measles fit, a tenth of the states", "itself on all", two, tenth, most=15)
    yield row(
        "The memory that it adds",
        "itself on all",
        peak - before,
        tenth_peak - tenth_before,
        most=15,
        unit=gigabytes,
    )


def scattered_seconds() -> float:
    rng = np.random.default_rng(SEED)
    x = rng.random((50_000, 3))
    truth = np.sin(6 * x[:, 1]) * x[:, 0] + 2 * expit(30 * (x[:, 2] - 0.3 - 0.4 * x[:, 0]))
    seconds, model = timed(
        lambda: ChangeSurface().fit(x, truth + 0.1 * rng.standard_normal(len(x)))
    )
    agreeing(np.std(model.predict(x[:1000]) - truth[:1000]), 0.05)
    return seconds


def scattered() -> Iterator[Row]:
    seconds, _, peak = alone(scattered_seconds)
    yield row(
        f"Peak memory of a fit to 50,000 scattered points in 3 dimensions ({seconds:.0f} s)",
        "the limit",
        2,
        peak,
        least=1,
        unit=gigabytes,
    )


def reshape_and_multiply(factors: list[np.ndarray], v: np.ndarray) -> np.ndarray:
    for factor in factors:
        v = v.reshape(len(factor), -1).T @ factor.T
    return v.ravel()


def kronecker() -> Iterator[Row]:
    rng = np.random.default_rng(SEED)
    sizes = {
        "two factors of 1,000": ([1000] * 2, 0.85),
        "three of 100": ([100] * 3, 0.85),
        "three of 32": ([32] * 3, None),
        "two of 50": ([50] * 2, None),
        "two of 10": ([10] * 2, 1),
        "four of 10": ([10] * 4, 1),
        "six of 8": ([8] * 6, 1),
        "nine of 4": ([4] * 9, 1),
        "sixteen of 2": ([2] * 16, 1),
    }
    cases = {
        name: ([rng.standard_normal((n, n)) for n in shape], least)
        for name, (shape, least) in sizes.items()
    }
    cases["a Toeplitz 4,000 and a 50"] = (
        [scipy.linalg.toeplitz(0.99 ** np.arange(4000)), rng.standard_normal((50, 50))],
        1,
    )
    square = cases["two factors of 1,000"][0][0]
    for name, (factors, least) in cases.items():
        v = rng.standard_normal(np.prod([len(factor) for factor in factors]))
        calls = partial(kron_matvec, factors, v), partial(reshape_and_multiply, factors, v)
        (ours, a), (theirs, b) = in_turns(*calls, rounds=15, repeats=5)
        yield row(
            f"`kron_matvec`, {name}",
            "NumPy's reshape and multiply",
            theirs,
            ours,
            agreeing(np.abs(a - b).max() / np.abs(b).max(), 1e-12),
            least=least,
        )
        if factors[0] is square:
            ((gemm, _),) = in_turns(partial(np.matmul, *factors), rounds=15, repeats=5)
            yield row(
                f"`kron_matvec`, {name}",
                "as many flops of OpenBLAS's GEMM",
                2 * gemm,
                ours,
                least=0.7,
            )
