"""Simulated series whose future is known, and real ones beside the naive forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regimes import Forecaster

T = np.arange(144.0)
SEASON = 3 * (np.sin(2 * np.pi * T / 12) + 0.5 * np.cos(4 * np.pi * T / 12))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def forecast(y, steps, **options):
    return Forecaster(**options).fit(y).forecast(y, steps)


SERIES = {
    "trend and season": lambda e: 0.05 * T + SEASON + e,
    "growth": lambda e: np.exp(4 + 0.01 * T + SEASON / 15 + 0.04 * e),
    "random walk": lambda e: e.cumsum(axis=1),
    "counts": lambda e: np.random.default_rng(0).poisson(2 + SEASON / 3, e.shape) * 1.0,
}


@pytest.mark.parametrize("kind", SERIES)
def test_intervals_hold_for_values_and_totals(kind):
    y = SERIES[kind](noise(200, 144))
    past, future = list(y[:, :132]), y[:, 132:]
    ahead = forecast(past, 12)
    lower, upper = map(np.array, ahead.interval(0.9))
    assert 0.87 < np.mean((lower <= future) & (future <= upper)) < 0.97
    low, high = np.quantile(ahead.sample(300).sum(axis=2), [0.05, 0.95], axis=0)
    assert np.mean((low <= future.sum(axis=1)) & (future.sum(axis=1) <= high)) > 0.85
    assert np.mean(high - low) < 8 * np.std(future.sum(axis=1) - np.sum(ahead.mean, axis=1))


def test_a_trend_and_season_are_forecast_nearly_as_well_as_by_the_truth():
    y = 0.05 * T + SEASON + noise(50, 144)
    errors = np.array(forecast(list(y[:, :132]), 12).median) - (0.05 * T + SEASON)[132:]
    assert np.sqrt(np.mean(errors**2)) < 0.55


@pytest.mark.kernel
def test_samples_agree_with_the_mean_sd_and_bounds():
    ahead = forecast(np.exp(SEASON / 8 + 0.2 * noise(144)), 6)
    paths = ahead.sample(20_000)
    assert_allclose(paths.mean(axis=0), ahead.mean, rtol=0.01)
    assert_allclose(paths.std(axis=0), ahead.std, rtol=0.05)
    assert_allclose(np.quantile(paths, [0.1, 0.9], axis=0), ahead.interval(0.8), rtol=0.02)


@pytest.mark.parametrize("rate", [0.2, 2])
def test_small_counts_have_the_right_mean_and_nothing_below_zero(rate):
    y = list(np.random.default_rng(0).poisson(rate, (100, 120)) * 1.0)
    ahead = forecast(y, 6)
    assert_allclose(np.mean(ahead.mean), rate, rtol=0.15)
    assert min(np.min(ahead.interval(0.999)[0]), ahead.sample(20).min()) == 0


def test_a_falling_series_stops_at_zero_unless_it_has_been_below():
    y = 145 - T + 0.3 * noise(144)
    assert forecast(y, 30).interval()[0].min() >= 0
    assert_allclose(forecast(y - 10, 30).median[-1], -38, atol=1)


@pytest.mark.parametrize(
    ("periods", "rows"), [((12,), 60), ((7,), 90), ((17,), 200), ((24, 168), 900), ((), 300)]
)
def test_seasons_are_found_in_bare_numbers(periods, rows):
    t = np.arange(rows)
    y = (
        sum(2 * np.sin(2 * np.pi * t / p) for p in periods)
        + noise(rows)
        + 0.1 * noise(rows, seed=1).cumsum()
    )
    assert Forecaster().fit(y).seasons_ == periods


@pytest.mark.parametrize(
    ("freq", "rows", "periods"),
    [
        ("MS", 40, (12,)),
        ("QS", 20, (4,)),
        ("W", 120, (365.25 / 7,)),
        ("D", 90, (7,)),
        ("D", 500, (7, 365.25)),
        ("h", 400, (24, 168)),
    ],
)
def test_seasons_come_from_the_calendar(freq, rows, periods):
    y = pd.Series(noise(rows), pd.date_range("2020", periods=rows, freq=freq))
    assert_allclose(Forecaster().fit(y).seasons_, periods)
    assert Forecaster(season=False).fit(y).seasons_ == ()


def test_a_peak_that_comes_every_year_is_forecast_and_not_set_aside():
    y = 100 + 60 * (T[:60] % 12 == 11) + 3 * noise(60)
    model = Forecaster().fit(y)
    assert model.wild_values_.empty
    assert_allclose(model.forecast(y, 12).median, [100] * 11 + [160], atol=7)


@pytest.mark.kernel
@pytest.mark.parametrize("rows", [[70], [0], [142], [70, 71], [10, 50, 95]])
@pytest.mark.parametrize("value", [1e6, -999])
def test_wild_values_are_set_aside_and_named(rows, value):
    clean = pd.Series(50 + SEASON + noise(144), pd.date_range("2000", periods=144, freq="MS"))
    y = clean.mask(np.isin(T, rows), value)
    model = Forecaster().fit(y)
    assert list(model.wild_values_["time"]) == list(y.index[rows])
    assert "set aside" in model.summary()
    assert_allclose(model.forecast(y, 12).interval(), forecast(clean, 12).interval(), atol=0.7)


def test_a_shift_in_level_is_followed_and_a_wild_last_value_gives_a_warning():
    shifted = 50 + noise(144) + 30 * (T > 140)
    assert forecast(shifted, 1).median[0] > 70
    with pytest.warns(UserWarning, match="last value"):
        assert abs(forecast(50 + noise(144) + 500 * (T == 143), 1).median[0] - 50) < 1


def test_an_input_is_learned_and_applied():
    price = noise(144, seed=1)
    y = 20 + SEASON - 4 * price + 0.3 * noise(144)
    model = Forecaster(season=12).fit(y[:132], inputs=price[:132])
    assert_allclose(model.forecast(y[:132], 12, price[:132], price[132:]).median, y[132:], atol=1.2)
    parts = model.components(y, price)
    assert_allclose(np.polyfit(price, parts["inputs"], 1)[0], -4, atol=0.1)


def test_gaps_are_filled_with_the_season():
    y, gaps = 0.05 * T + SEASON + 0.3 * noise(144), (T % 5 == 0) | ((T > 60) & (T < 70))
    filled, std = (
        Forecaster(season=12)
        .fit(np.where(gaps, np.nan, y))
        .impute(np.where(gaps, np.nan, y), return_std=True)
    )
    assert (filled[~gaps] == y[~gaps]).all()
    assert (std[~gaps] == 0).all()
    assert 0.6 < np.std(((filled - y) / np.where(gaps, std, 1))[gaps]) < 1.4
    assert np.abs(filled - y).max() < 1.2


def test_a_series_that_follows_another_is_forecast_from_it():
    shocks = noise(241)
    t = np.arange(240)
    y = np.column_stack(
        [shocks[1:] + 0.03 * t, shocks[:-1] + 2 * np.cos(t * np.pi / 6) + 0.2 * noise(240, seed=1)]
    )
    joint, alone = (Forecaster(season=12, joint=j).fit(y[:180]) for j in (None, False))
    assert joint.joint_
    assert "joint system" in joint.summary()
    errors = [np.std((m.predict(y) - y)[180:, 1]) for m in (joint, alone)]
    assert errors[0] < 0.6 * errors[1]
    assert 0.7 < np.std(joint.innovations(y)[180:, 1]) < 1.3
    paths = joint.forecast(y, 2).sample(2000)
    assert np.corrcoef(paths[:, 0, 0], paths[:, 1, 1])[0, 1] > 0.7


def test_unrelated_series_lose_nothing_by_being_in_one_table():
    y = noise(200, 3).cumsum(axis=0)
    errors = [
        np.std((Forecaster(joint=j).fit(y[:150]).predict(y) - y)[150:]) for j in (None, False)
    ]
    assert errors[0] < 1.03 * errors[1]


def test_bike_rentals_beat_the_seasonal_naive_forecast(real_table):
    y = pd.Series(real_table("bike_day.csv")["cnt"].to_numpy(), pd.date_range("2011", periods=731))
    errors = Forecaster().fit(y[:480]).backtest(y, 14, origins=20).set_index("method")["mae"]
    assert errors["regimes"] < 0.9 * errors["seasonal naive"]
