"""What real series do to a system: wild values, lasting levels, growth and little data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from dynamics.oracles import Joint, random_system, with_gaps
from regimes import LinearDynamicalSystem
from regimes.dynamics import Parameters, kalman_smooth, sample
from regimes.dynamics._estimation import spectral_radius


def patients(count, seed):
    """Twelve channels, each with a level of its own, and one fast factor that they share."""
    rng = np.random.default_rng(seed)
    levels = rng.standard_normal((count, 1, 12)) + 0.1 * rng.standard_normal(
        (count, 16, 12)
    ).cumsum(1)
    return (
        levels
        + 0.5 * rng.standard_normal((count, 16, 1))
        + 0.2 * rng.standard_normal((count, 16, 12))
    )


def test_a_panel_with_lasting_levels_is_imputed_better_than_by_interpolation():
    model = LinearDynamicalSystem().fit(with_gaps(patients(30, 0), 0.5))
    assert model.lasting_parts_
    assert model.params_.transition.shape == (model.n_states_, model.n_states_)
    assert (np.diff(model.objective_history_) >= 0).all()
    truth = patients(30, 1)
    gappy = with_gaps(truth, 0.5)
    lines = np.stack([pd.DataFrame(y).interpolate(limit_direction="both") for y in gappy])
    assert np.abs(model.impute(gappy) - truth).mean() < 0.65 * np.nanmean(np.abs(lines - truth))


@pytest.mark.kernel
def test_a_large_state_with_a_diagonal_part_is_smoothed_as_the_joint_gaussian_is():
    p = random_system(35, 4)
    transition = np.diag(np.linspace(0.1, 0.99, 35))
    transition[:5, :5] = p.transition[:5, :5]
    p = replace(p, transition=transition)
    y = with_gaps(sample(p, 7)[1], 0.3)
    found, exact = kalman_smooth(p, y), Joint(p, y)
    assert_allclose(found.means, exact.means, atol=1e-9)
    assert_allclose(found.covariances, exact.covariances, atol=1e-9)


def test_one_wild_value_decides_neither_the_size_nor_the_fit():
    y = sample(random_system(3, 6), 500)[1]
    wild = y[:300].copy()
    wild[280, 2] = 1e5
    clean, hurt = (LinearDynamicalSystem().fit(each) for each in (y[:300], wild))
    assert_allclose(hurt.score(y[300:]), clean.score(y[300:]), atol=0.03)
    assert "1 wild value" in hurt.summary()
    assert np.abs(hurt.predict(wild) - clean.predict(y[:300]))[281].max() < y.std()
    assert hurt.impute(wild)[280, 2] == 1e5


def test_the_effect_of_a_rare_input_is_not_wild_and_a_wild_last_value_gives_a_warning():
    holiday = np.isin(np.arange(400), [30, 230]) * 1.0
    y = np.random.default_rng(0).standard_normal((400, 2)) + 40 * holiday[:, None]
    model = LinearDynamicalSystem(n_states=1).fit(y, inputs=holiday)
    assert_allclose(model.forecast(y, 1, holiday, [1.0]).mean, 40, atol=2)
    y[-1] = 100
    with pytest.warns(UserWarning, match="last value"):
        model.forecast(y, 1, holiday, [0.0])


def test_the_late_rows_of_a_long_series_take_part_in_the_choice():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((20_000, 3))
    y[10_000:] += lfilter([1], [1, -0.9], rng.standard_normal((10_000, 3)), axis=0)
    assert LinearDynamicalSystem().fit(y).n_states_ >= 3


def test_growth_does_not_explode_unless_that_is_allowed_and_the_summary_points_elsewhere():
    t = np.arange(80)
    y = 1.05**t * (
        1 + 0.2 * np.sin(t * np.pi / 6) + 0.01 * np.random.default_rng(0).standard_normal(80)
    )
    model = LinearDynamicalSystem().fit(y)
    assert spectral_radius(model.params_.transition) < 1
    for words in ("a trend in", "a season in", "Forecaster"):
        assert words in " ".join(model.summary().split())
    assert (
        "Forecaster" not in LinearDynamicalSystem().fit(sample(random_system(), 200)[1]).summary()
    )


def test_intervals_from_little_data_hold():
    covered = []
    for seed in range(12):
        y = sample(random_system(3, 4, seed=seed), 460, random_state=seed)[1]
        origins = range(60, 450, 10)
        ahead = LinearDynamicalSystem().fit(y[:60]).forecast([y[:t] for t in origins], 10)
        future = np.array([y[t : t + 10] for t in origins])
        lower, upper = map(np.array, ahead.interval())
        covered.append(np.mean((lower <= future) & (future <= upper)))
    assert 0.92 < np.mean(covered) < 0.98


def test_paths_have_the_forecasts_spread_and_the_systems_correlations():
    p = random_system(2, 2)
    y = sample(p, 300)[1]
    ahead = LinearDynamicalSystem(n_states=2).fit(y).forecast(y, 3)
    paths = ahead.sample(20_000)
    assert_allclose(paths.std(axis=0), ahead.std, rtol=0.03)
    walk = np.cumsum(y[:, 0])
    far = LinearDynamicalSystem(n_states=1).fit(walk).forecast(walk, 10).sample(2000)
    assert np.corrcoef(far[:, 8], far[:, 9])[0, 1] > 0.8


@pytest.mark.kernel
def test_variances_after_a_vague_start_are_those_of_a_flat_one():
    y = 3 + 0.01 * np.arange(60.0) + 0.01 * np.random.default_rng(0).standard_normal(60)
    p = Parameters(
        [[1.0, 1], [0, 1]], [[1.0, 0]], np.zeros((2, 2)), [[1e-4]], [0.0, 0], 1e6 * np.eye(2)
    )
    line = np.column_stack([np.ones(60), np.arange(60)])
    found = kalman_smooth(p, y)
    assert_allclose(found.covariances[0], 1e-4 * np.linalg.inv(line.T @ line), rtol=1e-3)
    assert_allclose(found.cross_covariances[0], p.transition @ found.covariances[0], rtol=1e-3)


def test_the_state_noise_is_learned_where_the_emission_is_fixed():
    rng = np.random.default_rng(0)
    y = np.cumsum(5 * rng.standard_normal(2000)) + 2 * rng.standard_normal(2000)
    fixed = {"transition": [[1.0]], "emission": [[1.0]]}
    p = LinearDynamicalSystem(penalty=None, fixed=fixed).fit(y).params_
    assert_allclose([p.state_noise[0, 0], p.observation_noise[0, 0]], [25, 4], rtol=0.3)


def test_a_refit_from_its_own_parameters_starts_where_the_fit_ended():
    u = 5 + np.random.default_rng(0).standard_normal((300, 1))
    y = sample(random_system(1, 2, 1), 300, inputs=u)[1]
    first = LinearDynamicalSystem(n_states=1, penalty=None).fit(y, inputs=u)
    again = LinearDynamicalSystem(penalty=None, initial_params=first.params_).fit(y, inputs=u)
    assert_allclose(again.objective_history_[0], first.objective_history_[-1])
