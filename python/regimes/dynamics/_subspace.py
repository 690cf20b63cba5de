"""Subspace identification: a system from regressions and one SVD, with no iteration."""

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.native import core
from regimes.dynamics._parameters import System
from regimes.dynamics._rows import Rows

_MOST_CELLS = 4e6  # in the matrix of lagged rows; more rows than that holds are sampled in runs
_LONGEST_HORIZON = 20
_RIDGE = 1e-3
_LEAST_NOISE = 1e-3


def identify(data: Rows, states: int, *, stable: bool, full_noise: bool, seed: int) -> System:
    """A system whose state noise is the identity.

    The state at t is the part of the rows up to t that best predicts the rows from t on. The
    matrices are then least-squares fits to those states. Gaps are interpolated.
    """
    horizon, rows = _horizon_and_rows(data, states)
    data = data.spread(rows)
    y, u = _interpolated(data), data.inputs
    z = _states(data, y, states, horizon, np.random.default_rng(seed))
    later = np.flatnonzero(data.steps > 0)
    dynamics = _regress(np.hstack([z, u])[later - 1], z[later])
    transition = dynamics[:, :states]
    if stable:
        gram = z[later - 1].T @ z[later - 1] + _RIDGE * np.eye(states)
        transition = core.stable_least_squares(gram, transition @ gram)
    shocks = z[later] - z[later - 1] @ transition.T - u[later - 1] @ dynamics[:, states:].T
    regressors = np.hstack([z, u, np.ones((len(z), 1))])
    loadings = _regress(regressors, y)
    noise = _covariance(y - regressors @ loadings.T)

    root = np.linalg.cholesky(_covariance(shocks) if len(later) > 1 else np.eye(states))
    whiten = np.linalg.inv(root)
    first = z[data.steps == 0] @ whiten.T
    return {
        "transition": whiten @ transition @ root,
        "state_inputs": whiten @ dynamics[:, states:],
        "state_noise": np.eye(states),
        "emission": loadings[:, :states] @ root,
        "observation_inputs": loadings[:, states:-1],
        "offset": loadings[:, -1:],
        "observation_noise": noise if full_noise else np.diag(np.diag(noise)),
        "initial_mean": np.zeros((states, 1)),
        "initial_cov": (first.T @ first + _covariance(z @ whiten.T)) / (len(first) + 1),
    }


def is_sampled(data: Rows, states: int) -> bool:
    return len(data.values) > _horizon_and_rows(data, states)[1]


def _horizon_and_rows(data: Rows, states: int) -> tuple[int, int]:
    channels, inputs = data.values.shape[1], data.inputs.shape[1]
    enough_rows = max(len(data.values) // (6 * (channels + inputs)), 1)
    horizon = max(-(-states // channels), min(2 * states // channels + 2, enough_rows))
    horizon = min(horizon, _LONGEST_HORIZON, int(data.lengths.max()))
    return horizon, max(int(_MOST_CELLS / (horizon * (channels + inputs) + states)), 1000)


def _interpolated(data: Rows) -> Floats:
    if not np.isnan(data.values).any():
        return data.values
    before, after = data.neighbours(-1), data.neighbours(1)
    between = (
        np.where(np.isnan(before), after, before) + np.where(np.isnan(after), before, after)
    ) / 2
    return np.nan_to_num(np.where(np.isnan(data.values), between, data.values))


def _states(data: Rows, y: Floats, states: int, horizon: int, rng: np.random.Generator) -> Floats:
    rows, steps = np.arange(len(y)), data.steps
    remaining = np.repeat(data.lengths, data.lengths) - 1 - steps

    def window(table: Floats, direction: int, lags: range) -> Floats:
        room = steps if direction < 0 else remaining
        shifted = [table[rows + direction * np.minimum(lag, room)] for lag in lags]
        return np.hstack([table[:, :0], *shifted])

    past = np.hstack(
        [window(y, -1, range(horizon)), window(data.inputs, -1, range(1, horizon + 1))]
    )
    future = window(y, 1, range(horizon))
    weights = _regress(np.hstack([past, window(data.inputs, 1, range(horizon))]), future)
    predicted = past @ weights[:, : past.shape[1]].T
    variances, directions = np.linalg.eigh(predicted.T @ predicted / len(y))
    kept = np.flatnonzero(variances > 1e-6 * variances[-1] + 1e-12)[::-1][:states]
    directions = directions[:, kept] / np.sqrt(variances[kept])
    # A sign convention, so that rounding cannot flip a state.
    z = predicted @ (directions * np.where(np.sum(directions**3, axis=0) < 0, -1, 1))
    # States beyond what the data determine begin as noise, which EM can put to use.
    return np.hstack([z, rng.standard_normal((len(y), states - len(kept)))])


def _regress(x: Floats, y: Floats) -> Floats:
    gram = x.T @ x + _RIDGE * (1 + len(x)) ** 0.5 * np.eye(x.shape[1])
    return np.linalg.solve(gram, x.T @ y).T


def _covariance(residuals: Floats) -> Floats:
    return residuals.T @ residuals / len(residuals) + _LEAST_NOISE * np.eye(residuals.shape[1])
