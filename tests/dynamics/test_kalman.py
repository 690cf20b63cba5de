from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from dynamics.oracles import Joint, random_system, with_gaps
from regimes._runtime.native import core
from regimes.dynamics import OnlineFilter, Parameters, kalman_filter, kalman_smooth, sample
from regimes.dynamics._kalman import panel_of

pytestmark = pytest.mark.kernel


def assert_matches_the_joint_gaussian(p, y, inputs=None, tolerance=1e-8):
    ours, exact = kalman_smooth(p, y, inputs), Joint(p, y, inputs)
    for name in ("means", "covariances", "cross_covariances", "log_likelihood"):
        assert_allclose(getattr(ours, name), getattr(exact, name), rtol=tolerance, atol=tolerance)


@given(
    st.sampled_from([1, 2, 4, 5, 9, 13, 17, 21, 25, 33]),
    st.integers(1, 5),
    st.integers(0, 2),
    st.booleans(),
    st.integers(1, 9),
    st.sampled_from([0, 0.3, 0.8]),
    st.integers(0, 10**6),
)
def test_smoother_matches_the_joint_gaussian(states, channels, inputs, full, steps, share, seed):
    p = random_system(states, channels, inputs, full, seed)
    u = np.random.default_rng(seed).standard_normal((steps, inputs))
    assert_matches_the_joint_gaussian(p, with_gaps(sample(p, steps, inputs=u)[1], share, seed), u)


@given(
    st.integers(2, 5),
    st.sampled_from([1.0, 1e-6, 1e-12]),
    st.booleans(),
    st.integers(0, 10**6),
)
def test_many_channels_on_few_states_match_the_joint_gaussian(states, quiet, blind, seed):
    p = random_system(states, 18, inputs=1, seed=seed)
    emission = p.emission * (np.arange(states) >= blind)
    emission[7, -1] = 1  # or the dense Gaussian could be singular
    noise = np.diag(p.observation_noise) * np.where(np.arange(18) == 7, quiet, 1)
    p, u = replace(p, emission=emission, observation_noise=noise), np.arange(14.0)[:, None]
    y = sample(p, 14, inputs=u)[1]
    y[:5, :2] = y[8, 4] = y[11, 3:] = np.nan
    assert_matches_the_joint_gaussian(p, y, u)


@pytest.mark.parametrize("share", [0, 0.02, 0.3])
@pytest.mark.parametrize("full_noise", [False, True])
def test_filter_and_smoother_match_statsmodels(share, full_noise):
    p = random_system(5, 3, full_noise=full_noise)
    y = with_gaps(sample(p, 400)[1], share)
    peer = KalmanSmoother(3, 5, 5, tolerance=0)
    peer.bind(y.copy())
    peer["design"], peer["obs_cov"], peer["obs_intercept"] = (
        p.emission,
        p.observation_noise,
        p.offset,
    )
    peer["transition"], peer["state_cov"], peer["selection"] = (
        p.transition,
        p.state_noise,
        np.eye(5),
    )
    peer.initialize_known(p.initial_mean.copy(), p.initial_cov.copy())
    theirs, smoothed, filtered = peer.smooth(), kalman_smooth(p, y), kalman_filter(p, y)
    pairs = [
        (filtered.means, theirs.filtered_state),
        (filtered.covariances, theirs.filtered_state_cov),
        (smoothed.means, theirs.smoothed_state),
        (smoothed.covariances, theirs.smoothed_state_cov),
        (smoothed.cross_covariances, theirs.smoothed_state_autocov[..., :-1]),
    ]
    for ours, expected in pairs:
        assert_allclose(ours, np.moveaxis(expected, -1, 0), atol=1e-8)
    assert_allclose(smoothed.log_likelihood, theirs.llf, rtol=1e-10)


@pytest.mark.parametrize("gaps", ["never together", "whole row", "long gap", "all"])
def test_every_observed_value_is_used(gaps):
    p = random_system(full_noise=True)
    y = sample(p, 30)[1]
    if gaps == "never together":
        y[::2, 0] = y[1::2, 1] = np.nan
    else:
        y[{"whole row": 4, "long gap": slice(1, 27), "all": slice(None)}[gaps]] = np.nan
    assert_matches_the_joint_gaussian(p, y)


def test_a_chain_of_integrators_with_singular_noise():
    last = np.diag(np.eye(8)[-1])
    p = Parameters(
        np.eye(8) + np.eye(8, k=1), np.eye(1, 8), last, np.eye(1), np.zeros(8), np.eye(8)
    )
    assert_matches_the_joint_gaussian(p, sample(p, 12)[1], tolerance=1e-6)


def test_noise_free_channels_and_a_known_first_state():
    p = replace(random_system(3, 2), observation_noise=[0.0, 1.0], initial_cov=np.zeros((3, 3)))
    y = sample(p, 10)[1]
    y[0, 0] = np.nan
    assert_matches_the_joint_gaussian(p, y)


@pytest.mark.parametrize("channels", [2, 12])
@pytest.mark.parametrize(("memory", "steady"), [(1e9, 1e-13), (1, 0), (5000, 1e-13)])
def test_batches_fixed_points_and_checkpoints_match_the_plain_recursion(memory, steady, channels):
    p, lengths = random_system(3, channels), np.array([300, 300, 1, 300, 40])
    y = sample(p, lengths.sum())[1]
    y[[150, 450, 700], 0] = np.nan
    nothing = np.empty((len(y), 0))
    fast = core.estimate_states(*panel_of(p, y, nothing, lengths), True, memory, steady, 2)
    plain = [
        core.estimate_states(*panel_of(p, part, nothing[: len(part)]), True, 1e9, 0, 1)
        for part in np.split(y, np.cumsum(lengths)[:-1])
    ]
    for k in range(4):
        assert_allclose(fast[k], np.concatenate([each[k] for each in plain]), atol=1e-10)


@given(st.sampled_from([1e-8, 1e-3, 1e8]), st.sampled_from([1e-8, 1e8]))
def test_units_of_states_and_channels_only_rescale_the_answer(state_unit, unit):
    p = random_system()
    y = with_gaps(sample(p, 200)[1], 0.01)
    s = np.array([state_unit, 1, 1])
    scaled = Parameters(
        s[:, None] * p.transition / s,
        unit * p.emission / s,
        np.outer(s, s) * p.state_noise,
        unit**2 * p.observation_noise,
        s * p.initial_mean,
        np.outer(s, s) * p.initial_cov,
        unit * p.offset,
    )
    assert_allclose(kalman_smooth(scaled, unit * y).means / s, kalman_smooth(p, y).means, atol=1e-8)


def test_the_online_filter_matches_the_batch_one():
    p, u = random_system(inputs=1), np.ones((20, 1))
    y = with_gaps(sample(p, 20, inputs=u)[1], 0.3)
    online, batch = OnlineFilter(p), kalman_filter(p, y, u)
    for t in range(20):
        online.update(y[t], u[t])
        assert_allclose(online.mean, batch.means[t], atol=1e-10)
    assert_allclose(online.log_likelihood, batch.log_likelihood)


def test_samples_have_the_moments_of_the_system():
    p = random_system(full_noise=True)
    draws = np.array([sample(p, 3, random_state=seed)[1] for seed in range(1500)])
    exact = Joint(p, np.full((3, 2), np.nan))
    assert_allclose((draws.mean(axis=0) - exact.y_means) / draws.std(axis=0), 0, atol=0.1)
    assert_allclose(draws.var(axis=0), exact.y_variances, rtol=0.15)


@pytest.mark.parametrize(
    ("change", "y", "message"),
    [
        ({}, np.zeros((5, 3)), "Y has 3 columns"),
        ({}, np.full((5, 2), np.inf), "Y holds infinity"),
        ({"transition": np.full((3, 3), np.nan)}, None, "transition holds NaN"),
        ({"emission": np.ones((2, 4))}, None, "emission must have shape"),
        ({"state_noise": -np.eye(3)}, None, "state_noise must be positive semidefinite"),
        ({"initial_cov": np.triu(np.ones((3, 3)))}, None, "initial_cov must be symmetric"),
    ],
)
def test_bad_input_is_named(change, y, message):
    with pytest.raises(ValueError, match=message):
        kalman_smooth(replace(random_system(), **change), y)
