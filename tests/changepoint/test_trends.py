"""What a user is told about series that trend, have seasons, or are untidy."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from regimes import ChangePointRegression, datasets

T = np.arange(144)
MONTHS = pd.date_range("2000-01", periods=144, freq="MS")
SEASON = 3 * np.sin(np.pi * T / 6 + 1) + 1.5 * np.cos(np.pi * T / 3)


def noise(seed, n=144):
    return np.random.default_rng(seed).standard_normal(n)


def fitted(y, x=None, time=MONTHS, **options):
    return ChangePointRegression(n_jobs=1, **options).fit(x, y, time)


def words(model):
    return " ".join(model.summary().split())


STEADY = {
    "trend and season": lambda seed: 0.05 * T + SEASON + noise(seed),
    "persistent": lambda seed: lfilter([1, -0.6], [1, -0.9], noise(seed, 244))[100:] + SEASON,
    "growth": lambda seed: np.exp(4 + 0.01 * T + SEASON / 15 + 0.04 * noise(seed)),
    "walk": lambda seed: noise(seed).cumsum(),
}


@pytest.mark.parametrize("kind", STEADY)
def test_a_steady_series_seldom_has_a_change(kind):
    assert sum(fitted(STEADY[kind](seed)).n_changes_ > 0 for seed in range(40)) <= 6


@pytest.mark.parametrize(
    ("kind", "change", "margin"),
    [("step", -2.5 * (T >= 70), 3), ("slope", -0.15 * np.maximum(T - 70, 0), 8)],
)
def test_one_change_is_found_under_a_trend_and_season(kind, change, margin):
    models = [fitted(0.05 * T + SEASON + change + noise(seed)) for seed in range(30)]
    right = [
        m for m in models if m.change_kinds_ == [kind] and abs(m.change_points_[0] - 70) <= margin
    ]
    assert len(right) >= 25
    assert all(m.trend_ and m.seasons_ == (12,) for m in right)
    assert sum(m.change_intervals().eval("lower <= 70 <= upper").all() for m in right) >= 22


def test_a_steep_trend_does_not_hide_a_step():
    y = 20.0 * T + 8 * (T >= 70) + lfilter([1], [1, -0.5], noise(0))
    assert_array_equal(fitted(y).change_points_, [70])


def test_a_change_of_drivers_is_found_under_a_trend_a_bend_and_a_season():
    x = np.random.default_rng(5).standard_normal((144, 3))
    y = (
        x[:, 0] * np.where(T < 50, 1, -2)
        + x[:, 1]
        + SEASON
        + 0.3 * np.abs(T - 100)
        + 0.5 * noise(0)
    )
    model = fitted(y, x)
    assert_allclose(model.change_points_, [50, 100], atol=2)
    assert model.change_kinds_ == ["step", "slope"]
    assert_allclose(model.coef_, [[1, 1, 0], [-2, 1, 0], [-2, 1, 0]], atol=0.25)
    assert_allclose(model.trends()["slope"], [-0.3, -0.3, 0.3], atol=0.02)
    assert model.graphs_.shape == (3, 3, 3)
    assert model.sparsity_path()[1].shape[1:] == (3, 3)


def test_growth_is_searched_on_the_log_scale_and_reported_in_the_users_units():
    truth = np.exp(4 + 0.02 * T + SEASON / 15) * np.where(T < 80, 1, 0.7)
    model = fitted(truth * np.exp(0.03 * noise(0)))
    assert model.log_scale_
    assert_array_equal(model.change_points_, [80])
    assert_allclose(model.fitted_values_, truth, rtol=0.05)
    assert_allclose(model.intercept_, [truth[:80].mean(), truth[80:].mean()], rtol=0.04)
    assert_allclose(model.trends()["percent_per_year"], 100 * np.expm1(0.24), rtol=0.03)
    assert re.search(r"in a step \(-(29|30|31)%", words(model))


@pytest.mark.parametrize(
    "time", [MONTHS, MONTHS.to_period(), 2000 + T / 12, MONTHS.strftime("%Y-%m"), T]
)
def test_predictions_carry_the_trend_and_season_on(time):
    y = 0.05 * T + SEASON
    model = fitted((y + 0.01 * noise(0))[:120], time=time[:120])
    assert_allclose(model.predict(None, time[::-1][:30]), y[::-1][:30], atol=0.02)


def test_gaps_count_as_time():
    kept = (T % 7 != 3) & ((T < 40) | (T > 60))
    y = np.where(kept, 0.5 * T + SEASON + 30 * (T >= 50) + noise(0), np.nan)
    model = fitted(y, missing="drop")
    assert_allclose(model.trends()["slope"], 0.5, atol=0.02)
    row = model.change_intervals().iloc[0]
    assert (row["lower"], row["position"], row["lower_time"]) == (40, 61, MONTHS[40])


@pytest.mark.parametrize("size", [999, -1e12])
@pytest.mark.parametrize("where", ["y", "wind"])
def test_a_wild_value_moves_nothing_and_is_named(where, size):
    table = pd.DataFrame({"wind": noise(1)}, MONTHS)
    table["y"] = table["wind"] + 0.05 * T + SEASON - 4 * (T >= 70) + 0.5 * noise(0)
    clean = fitted(table["y"], table[["wind"]])
    table.loc[MONTHS[30], where] = size
    model = fitted(table["y"], table[["wind"]])
    assert_array_equal(model.change_points_, clean.change_points_)
    assert_allclose(model.intercept_, clean.intercept_, atol=0.05)
    assert_allclose(model.coef_, clean.coef_, atol=0.05)
    assert_allclose(model.trends()["slope"], clean.trends()["slope"], atol=0.002)
    assert f"move nothing: {where} = {size:,.0f} at 2002-07-01" in words(model)


def test_the_summary_leads_with_the_largest_change_and_dates_the_variance():
    t = np.arange(400)
    y = 50 + 3 * (t >= 100) - 20 * (t >= 200) + noise(0, 400) * np.where(t < 300, 0.5, 2)
    text = words(fitted(y, time=None))
    assert "twice, the largest first: at row 200 and row 100. At row 200" in text
    assert "variance of its noise changed at row 30" in text


def test_a_series_without_a_change_is_described():
    text = words(fitted(100 - 0.25 * T + SEASON + 0.1 * noise(0)))
    assert text.startswith("No change")
    assert "It falls 3 a year" in text
    assert "a yearly season" in text


def test_counts_and_binary_outcomes_get_advice_and_their_own_families():
    rng, later = np.random.default_rng(0), np.arange(600) >= 300
    flags = rng.random(600) < np.where(later, 0.3, 0.03)
    sparse = rng.poisson(rng.gamma(0.2, np.where(later, 15, 1)))
    for y, family in ((flags * 1.0, "binomial"), (sparse, "poisson")):
        assert f'family="{family}" would suit' in words(fitted(y, time=None))
        model = fitted(y, time=None, family=family)
        assert_allclose(model.change_points_, [300], atol=50)
        assert "would suit" not in words(model)
    assert model.dispersion_ > 2


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_p_value_is_small_only_with_a_change(family):
    def p_value(seed, fall):
        rng, rate = np.random.default_rng(seed), 0.4 + 0.001 * T - fall * (T >= 70)
        exposure = None if family == "gaussian" else np.full(144, 100)
        model = ChangePointRegression(family=family, n_jobs=1, random_state=seed)
        return model.fit(None, rng.binomial(100, rate), exposure=exposure).change_test(39).p_value

    assert p_value(0, 0.3) == 1 / 40
    assert np.median([p_value(seed, 0) for seed in range(7)]) > 0.2


def test_a_noisy_stretch_after_a_constant_one_is_one_change():
    y = np.where(np.arange(300) < 250, 0, 100 + 10 * noise(0, 300))
    assert_array_equal(fitted(y, time=None).change_points_, [250])


def test_a_brief_dip_and_many_steps_are_found_in_a_long_series():
    points = [17, 6013, 6022]
    y = 0.1 * noise(0, 12_000) + 3 * (np.searchsorted(points, np.arange(12_000), "right") % 2)
    assert_array_equal(fitted(y, time=None).change_points_, points)
    stairs = np.repeat(np.random.default_rng(0).choice([-3, 3], 60).cumsum(), 100)
    assert_allclose(
        fitted(stairs + noise(1, 6000), time=None).change_points_, np.arange(100, 6000, 100), atol=3
    )


def test_the_last_bit_is_no_change():
    assert fitted(np.repeat([0.1 + 0.2, 0.3], 50), time=None).n_changes_ == 0


def test_the_seat_belt_law_and_the_coal_mines():
    belts, coal = datasets.seatbelts(), datasets.coal()
    assert fitted(belts["drivers"], time=belts["month"]).change_points_.tolist() == [169]
    assert fitted(
        coal["disasters"], time=coal["year"], family="poisson"
    ).change_times_.tolist() == [1892]


def test_the_felled_forest(real_table):
    table = real_table("harvest.csv")
    assert 103 <= fitted(table["ndvi"], time=table["time"]).change_points_[0] <= 107


def test_the_joinpoint_programs_sample(real_table):
    table = real_table("joinpoint_sample.csv").query("sex == 'Both'")
    model = ChangePointRegression(
        change_kind="slope", target_transform="log", n_changes=3, min_size=3, errors="white"
    ).fit(None, table["rate"], table["year"], sample_weight=(table["rate"] / table["se"]) ** 2)
    assert model.change_times_.tolist() == [1985, 1995, 1998]
    assert_allclose(model.trends()["percent_per_year"], [0.81, -1.82, 1.60, -2.50], atol=0.01)


@pytest.mark.parametrize(
    "options",
    [{"sparsity": 0, "graph": None}, {"refine": False}, {"trend": False, "season": False}],
)
def test_nothing_is_added_to_a_classical_problem(options):
    model = fitted(0.05 * T + SEASON + noise(0), **options)
    assert (model.trend_, model.seasons_) == (False, ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change_kind": "slope", "trend": False}, "needs a trend"),
        ({"change_kind": "bend"}, "change_kind must be one of"),
        ({"trend": True, "fit_intercept": False}, "needs fit_intercept"),
        ({"shared": ["rain"]}, "shared names 'rain'.*'wind'"),
        ({"target_transform": "log"}, "y is 0 at row 0"),
        ({"target_transform": "log", "family": "poisson"}, "its own link"),
        ({"family": "binomial"}, "y is 2 at row 2, which is more than its 1 trials"),
    ],
)
def test_an_impossible_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(T * 1.0, pd.DataFrame({"wind": noise(0)}), **options)
