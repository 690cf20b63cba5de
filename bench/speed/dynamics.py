"""The smoother and EM against statsmodels, pykalman, simdkalman and dynamax."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from _shared import SEED, in_turns, timed
from regimes import LinearDynamicalSystem
from regimes.dynamics import Parameters, kalman_smooth, low_rank_system, sample
from speed import Row, agreeing, alone, gigabytes, row


def problem(
    steps: int, states: int, channels: int, missing: float = 0
) -> tuple[Parameters, np.ndarray]:
    rng = np.random.default_rng(SEED)
    system = low_rank_system(states, channels, states, random_state=rng)
    y = sample(system, steps, random_state=rng)[1]
    return system, np.where(rng.random(y.shape) < missing, np.nan, y)


def statsmodels_smoother(p: Parameters, y: np.ndarray, **method: bool) -> Callable[[], np.ndarray]:
    from statsmodels.tsa.statespace import kalman_smoother as module

    outputs = module.SMOOTHER_STATE | module.SMOOTHER_STATE_COV | module.SMOOTHER_STATE_AUTOCOV
    peer = module.KalmanSmoother(
        p.n_channels, p.n_states, p.n_states, smoother_output=outputs, **method
    )
    peer.bind(y.copy())
    peer["design"], peer["obs_cov"], peer["selection"] = (
        p.emission,
        p.observation_noise,
        np.eye(p.n_states),
    )
    peer["transition"], peer["state_cov"] = p.transition, p.state_noise
    peer.initialize_known(p.initial_mean.copy(), p.initial_cov.copy())
    return lambda: peer.smooth().smoothed_state.T


def smoother() -> Iterator[Row]:
    for steps, d, n, missing, least in (
        (100_000, 4, 2, 0, 10),
        (100_000, 4, 2, 0.2, 10),
        (10_000, 20, 20, 0, 5),
        (10_000, 20, 20, 0.2, 2.5),
        (2000, 100, 20, 0.2, None),
    ):
        p, y = problem(steps, d, n, missing)
        peers = [statsmodels_smoother(p, y, filter_univariate=flag) for flag in (False, True)]
        (ours, result), *others = in_turns(partial(kalman_smooth, p, y), *peers, budget=5)
        theirs, means = min(others, key=lambda other: other[0])
        case = f"`kalman_smooth`, T = {steps:,}, {d} states, {n} channels, {missing:.0%} missing"
        yield row(
            case,
            "statsmodels, its faster filter",
            theirs,
            ours,
            agreeing(np.abs(result.means - means).max(), 1e-7),
            least=least,
        )
    (short, _), (long, _) = in_turns(
        *(partial(kalman_smooth, *problem(steps, 4, 2, 0.2)) for steps in (100_000, 1_000_000))
    )
    yield row("`kalman_smooth`, T = 100,000", "itself at T = 1,000,000", long, short)


def python_smoothers() -> Iterator[Row]:
    import pykalman
    import simdkalman

    p, y = problem(10_000, 4, 2)
    peer = pykalman.KalmanFilter(
        p.transition,
        p.emission,
        p.state_noise,
        p.observation_noise,
        initial_state_mean=p.initial_mean,
        initial_state_covariance=p.initial_cov,
    )
    (ours, result), (theirs, (means, _)) = in_turns(
        lambda: kalman_smooth(p, y), lambda: peer.smooth(y), budget=4
    )
    yield row(
        "`kalman_smooth`, T = 10,000, 4 states, 2 channels",
        "pykalman",
        theirs,
        ours,
        agreeing(np.abs(result.means - means).max(), 1e-7),
    )

    for count, steps in ((1000, 100), (20_000, 5)):
        p, y = problem(count * steps, 2, 1)
        stack = y.reshape(count, steps, 1)
        batch = simdkalman.KalmanFilter(
            p.transition, p.state_noise, p.emission, p.observation_noise
        )
        model = LinearDynamicalSystem(
            penalty=None, fixed={k: v for k, v in vars(p).items() if v.size and k != "state_offset"}
        ).fit(stack[0])
        (ours, results), (theirs, found) = in_turns(
            partial(model.smooth, stack),
            partial(batch.smooth, stack, p.initial_mean, p.initial_cov, observations=False),
        )
        error = np.abs(np.array([each.means for each in results]) - found.states.mean).max()
        yield row(
            f"`smooth`, {count:,} sequences of {steps}, 2 states",
            "simdkalman",
            theirs,
            ours,
            agreeing(error, 1e-7),
        )


def em_for(start: Parameters, y: Any, iterations: int, **options: Any) -> LinearDynamicalSystem:
    settings = {"penalty": None, "state_noise": "full", "accelerate": False} | options
    return LinearDynamicalSystem(initial_params=start, max_iter=iterations, tol=0, **settings).fit(
        y
    )


def em_iteration() -> Iterator[Row]:
    import jax
    from dynamax.linear_gaussian_ssm import LinearGaussianSSM

    jax.config.update("jax_enable_x64", True)
    for count, steps in ((1, 2000), (400, 30)):
        p, y = problem(count * steps, 20, 20)
        p, stack = replace(p, initial_cov=np.eye(20)), y.reshape(count, steps, 20)
        peer = LinearGaussianSSM(20, 20)
        theta, _ = peer.initialize(
            initial_mean=p.initial_mean,
            initial_covariance=p.initial_cov,
            dynamics_weights=p.transition,
            dynamics_covariance=p.state_noise,
            emission_weights=p.emission,
            emission_covariance=p.observation_noise,
        )
        e_step = jax.jit(jax.vmap(peer.e_step, (None, 0)))
        arguments = jax.device_put((theta, stack))
        (theirs, (_, likelihoods)), (ours, model) = in_turns(
            lambda step=e_step, arguments=arguments: jax.block_until_ready(step(*arguments)),
            partial(em_for, p, stack, 50),
        )
        agreement = agreeing(abs(model.objective_history_[0] / float(likelihoods.sum()) - 1), 1e-6)
        case = (
            f"One EM iteration (a whole fit over its 50), {count} x {steps:,} steps, 20 states, 20 "
            "channels"
        )
        yield row(
            case, "dynamax's compiled E step", theirs, ours / model.n_iter_, agreement, least=15
        )


def em_threads() -> Iterator[Row]:
    p, y = problem(400 * 30, 20, 20, 0.2)
    (two, a), (one, b) = in_turns(
        *(partial(em_for, p, y.reshape(400, 30, 20), 20, n_jobs=n) for n in (2, 1)),
        rounds=10,
        budget=30,
    )
    agreement = agreeing(abs(a.objective_history_[-1] - b.objective_history_[-1]), 0)
    yield row(
        "EM on 400 sequences with gaps, two threads", "one thread", one, two, agreement, least=1.6
    )


def large_em_seconds() -> float:
    y = problem(35_000, 100, 10, 0.05)[1]
    model = LinearDynamicalSystem(n_states=100, strength=1, ridge=1, persistence=0, max_iter=1)
    warnings.simplefilter("ignore", ConvergenceWarning)
    return timed(lambda: model.fit(y))[0]


def em_memory() -> Iterator[Row]:
    yield row(
        "Peak memory of EM, 35,000 steps with gaps, 100 states",
        "the limit",
        1,
        alone(large_em_seconds)[2],
        least=1,
        unit=gigabytes,
    )
