"""The sparse-spectrum Gaussian process of Lázaro-Gredilla et al. (2010), as a baseline."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

PAIRS = 250  # of a sine and a cosine: the paper's 500 basis functions


def _features(x: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return np.hstack([np.cos(x @ frequencies), np.sin(x @ frequencies)]) / np.sqrt(PAIRS)


def sparse_spectrum_predictions(
    x: np.ndarray, y: np.ndarray, test: np.ndarray, *, learn_frequencies: bool
) -> np.ndarray:
    """The signal's variance is profiled out; the noise ratio and scales maximize the likelihood."""
    n, inputs = x.shape
    drawn, centred = np.random.default_rng(0).standard_normal((inputs, PAIRS)), y - y.mean()

    def solved(theta: np.ndarray) -> tuple[np.ndarray, ...]:
        moved = drawn + (theta[1 + inputs :].reshape(drawn.shape) if len(theta) > 1 + inputs else 0)
        frequencies = np.exp(theta[1 : 1 + inputs, None]) * moved
        phi = _features(x, frequencies)
        factor = cho_factor(phi.T @ phi + np.exp(theta[0]) * np.eye(2 * PAIRS))
        return frequencies, phi, factor, cho_solve(factor, phi.T @ centred)

    def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
        frequencies, phi, factor, weights = solved(theta)
        residuals, inverse, ratio = (
            centred - phi @ weights,
            cho_solve(factor, np.eye(2 * PAIRS)),
            np.exp(theta[0]),
        )
        misfit = residuals @ centred
        value = n / 2 * np.log(misfit) + np.log(np.diag(factor[0])).sum() - PAIRS * theta[0]
        on_phi = phi @ inverse - n / misfit * np.outer(residuals, weights)
        on_frequencies = x.T @ (
            on_phi[:, PAIRS:] * phi[:, :PAIRS] - on_phi[:, :PAIRS] * phi[:, PAIRS:]
        )
        gradient = np.concatenate(
            [
                [ratio * (n * weights @ weights / misfit + np.trace(inverse)) / 2 - PAIRS],
                np.sum(on_frequencies * frequencies, axis=1),
                (on_frequencies * np.exp(theta[1 : 1 + inputs, None])).ravel(),
            ]
        )
        return value, gradient[: len(theta)]

    def optimized(start: np.ndarray) -> np.ndarray:
        bounds = [(-14, 3)] + [(-5, 5)] * (len(start) - 1)
        return minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 60}
        ).x

    theta = optimized(np.array([-5.0, *[np.log(7)] * inputs]))
    if learn_frequencies:
        theta = optimized(np.append(theta, np.zeros(drawn.size)))
    frequencies, _, _, weights = solved(theta)
    return _features(test, frequencies) @ weights + y.mean()
