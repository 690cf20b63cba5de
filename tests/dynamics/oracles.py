"""Systems to test on, and their exact answers from one large Gaussian."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from regimes.dynamics import Parameters


def random_system(states=3, channels=2, inputs=0, full_noise=False, seed=0):
    rng = np.random.default_rng(seed)

    def covariance(size):
        root = rng.standard_normal((size, size))
        return root @ root.T / size + 0.2 * np.eye(size)

    transition = rng.standard_normal((states, states))
    return Parameters(
        transition=0.9 * transition / np.abs(np.linalg.eigvals(transition)).max(),
        emission=rng.standard_normal((channels, states)),
        state_noise=covariance(states),
        observation_noise=covariance(channels) if full_noise else rng.uniform(0.2, 1, channels),
        initial_mean=rng.standard_normal(states),
        initial_cov=covariance(states),
        offset=rng.standard_normal(channels),
        state_inputs=rng.standard_normal((states, inputs)),
        observation_inputs=rng.standard_normal((channels, inputs)),
    )


def with_gaps(y, share, seed=0):
    return np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)


class Joint:
    """All states, then all rows of y, conditioned on the values observed."""

    def __init__(self, p, y, inputs=None):
        steps, d = len(y), p.n_states
        u = np.zeros((steps, 0)) if inputs is None else inputs
        powers = [np.linalg.matrix_power(p.transition, k) for k in range(steps)]
        carry = np.block([[powers[t - s] * (s <= t) for s in range(steps)] for t in range(steps)])
        pushes = np.concatenate([p.initial_mean, *(u[:-1] @ p.state_inputs.T + p.state_offset)])
        through = np.vstack([carry, np.kron(np.eye(steps), p.emission) @ carry])
        mean = through @ pushes
        mean[steps * d :] += (u @ p.observation_inputs.T + p.offset).ravel()
        covariance = through @ block_diag(p.initial_cov, *[p.state_noise] * (steps - 1)) @ through.T
        covariance[steps * d :, steps * d :] += np.kron(np.eye(steps), p.observation_noise)

        seen = steps * d + np.flatnonzero(~np.isnan(y))
        values, own = y[~np.isnan(y)], covariance[np.ix_(seen, seen)]
        self.log_likelihood = (
            multivariate_normal(mean[seen], own).logpdf(values) if len(seen) else 0.0
        )
        gain = np.linalg.solve(own, covariance[seen]).T
        mean, covariance = mean + gain @ (values - mean[seen]), covariance - gain @ covariance[seen]
        blocks = covariance[: steps * d, : steps * d].reshape(steps, d, steps, d)
        t = np.arange(steps)
        self.means = mean[: steps * d].reshape(steps, d)
        self.covariances, self.cross_covariances = blocks[t, :, t], blocks[t[1:], :, t[:-1]]
        self.y_means = mean[steps * d :].reshape(y.shape)
        self.y_variances = np.diag(covariance)[steps * d :].reshape(y.shape)
