import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

from regimes import ChangePointRegression
from regimes.changepoint import (
    group_fused_lasso,
    largest_useful_penalty,
    simulate,
    simulate_workplace,
)

EXACT = {"sparsity": 0, "graph": None}


def two_breaks(n=300, p=3, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    coef = np.array([[2, 0, 0], [0, -2, 0], [2, 0, 2]])[3 * np.arange(n) // n]
    return x, np.sum(x[:, :3] * coef, axis=1) + 0.4 * rng.standard_normal(n)


def found(x, y, **options):
    return ChangePointRegression(**options).fit(x, y).change_points_


def rss(x, y, points):
    design = np.column_stack([np.ones(len(y)), x])
    parts = zip(np.split(design, points), np.split(y, points), strict=True)
    return sum(np.sum((b - a @ np.linalg.lstsq(a, b, rcond=None)[0]) ** 2) for a, b in parts)


@pytest.mark.kernel
@given(
    st.integers(12, 22),
    st.integers(0, 2),
    st.integers(1, 3),
    st.integers(1, 3),
    st.integers(0, 10**6),
)
def test_least_squares_finds_the_optimum_of_brute_force(n, p, changes, min_size, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((n, p)), rng.standard_normal(n)
    ours = found(x if p else None, y, n_changes=changes, min_size=min_size, **EXACT)
    allowed = (
        c
        for c in itertools.combinations(range(1, n), changes)
        if np.diff([0, *c, n]).min() >= min_size
    )
    assert np.diff([0, *ours, n]).min() >= min_size
    assert_allclose(rss(x, y, ours), min(rss(x, y, c) for c in allowed), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "column", "options", "rows"),
    [
        ("nile.csv", "value", {}, [28]),
        ("nile.csv", "value", {"n_changes": 1, **EXACT}, [28]),
        ("real_interest.csv", "rate", {}, [47, 79]),
        ("real_interest.csv", "rate", {"n_changes": 3, "min_size": 15, **EXACT}, [24, 47, 79]),
    ],
)
def test_published_shifts_in_level(real_table, name, column, options, rows):
    assert_array_equal(found(None, real_table(name)[column], **options), rows)


def test_published_breaks_in_the_phillips_curve(real_table):
    table = real_table("phillips_curve.csv").query("period >= 1948")
    model = ChangePointRegression(n_changes=2, min_size=8, **EXACT)
    assert list(model.fit(table[["dp1"]], table["dp"], table["period"]).change_times_) == [
        1968,
        1976,
    ]


def test_published_break_in_german_money_demand(real_table):
    table = real_table("german_m1.csv")
    x = table[["dy2", "dR", "dR1", "dp", "m1", "y1", "R1", "season"]]
    model = ChangePointRegression(n_changes=1, min_size=21, **EXACT)
    assert list(model.fit(x, table["dm"], table["period"]).change_times_) == ["1990Q4"]


@pytest.mark.parametrize(
    ("x_unit", "y_unit", "shift"),
    [(1, 1e-6, 0), (1, 1e6, 0), (1e-6, 1, 0), (1e6, 1, 0), (1, 1, 1e9)],
)
def test_units_do_not_move_the_breaks(x_unit, y_unit, shift):
    x, y = two_breaks()
    plain = found(x, y)
    assert_allclose(plain, [100, 200], atol=2)
    assert_array_equal(found(x * [x_unit, 1, 1], y * y_unit + shift), plain)


NOISES = {
    "white": lambda rng: rng.standard_normal(300),
    "serial": lambda rng: lfilter([1], [1, -0.7], rng.standard_normal(350))[50:],
    "heavy": lambda rng: rng.standard_t(3, 300),
    "outlier": lambda rng: rng.standard_normal(300) + 1e4 * (np.arange(300) == rng.integers(300)),
    "unequal": lambda rng: rng.standard_normal(300) * np.repeat([1, 4], 150),
}


@pytest.mark.parametrize("p", [0, 5])
@pytest.mark.parametrize("noise", NOISES)
def test_noise_alone_rarely_gives_a_break(noise, p):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(50):
        x = rng.standard_normal((300, p))
        alarms += len(found(x if p else None, x.sum(axis=1) + NOISES[noise](rng), **EXACT)) > 0
    assert alarms <= 5


@pytest.mark.parametrize("n", [20, 30, 100, 5000])
def test_a_noise_free_step_is_found_exactly(n):
    assert_array_equal(found(None, 1.0 * (np.arange(n) >= 13)), [13])


@pytest.mark.parametrize("case", ["constant y", "constant column", "equal columns", "dummy"])
def test_degenerate_columns_cause_no_break(case):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 3))
    extra = {
        "constant column": np.full(200, 3.0),
        "dummy": (np.arange(200) > 120) * rng.integers(2, size=200),
    }
    x[:, 2] = extra.get(case, x[:, 0])
    y = np.full(200, 0.1) if case == "constant y" else x.sum(axis=1) + rng.standard_normal(200)
    model = ChangePointRegression().fit(x, y)
    assert model.n_changes_ == 0
    assert np.isfinite(model.coef_).all()


@pytest.mark.parametrize(("n", "p"), [(30_000, 5), (300_000, 3), (1200, 300)])
def test_long_and_wide_series(n, p):
    assert_allclose(found(*two_breaks(n, p)), [n // 3, 2 * n // 3], atol=3)


def test_segments_shorter_than_the_number_of_features():
    data = simulate(15, 6, random_state=1)
    points = found(data.X, data.y)
    assert sum(np.abs(points - true).min() <= 2 for true in data.change_points) >= 4
    assert len(points) <= 6


def test_unrefined_boundaries_are_the_jumps_of_the_fused_lasso():
    x, y = two_breaks()
    design = np.column_stack([np.ones(300), (x - x.mean(axis=0)) / x.std(axis=0)])
    response = (y - y.mean()) / y.std()
    jumps = group_fused_lasso(design, response, 0.5 * largest_useful_penalty(design, response))
    assert_array_equal(found(x, y, refine=False, fusion=0.5), jumps.change_points)


@pytest.mark.parametrize(
    "options",
    [
        {"fusion": 0.3},
        {"fusion": 0.3, "position_weights": True},
        {"refine": False, "adaptive": True, "n_changes": 2, "min_size": 20},
        {"errors": "white"},
    ],
)
def test_each_first_stage_finds_both_breaks(options):
    assert_allclose(found(*two_breaks(), **options), [100, 200], atol=5)


@pytest.mark.parametrize("selection", ["cv", "bic"])
def test_a_chosen_fusion_has_jumps_near_both_breaks(selection):
    points = found(*two_breaks(), refine=False, selection=selection)
    assert max(np.abs(points - true).min() for true in (100, 200)) <= 5


def test_counts_at_several_sites_change_together():
    table = simulate_workplace()
    model = ChangePointRegression(family="poisson")
    model.fit(
        table[table.attrs["questions"]], table["incidents"], table["week"], exposure=table["hours"]
    )
    assert_array_equal(model.change_points_ % 7, 0)
    assert abs(model.change_times_ - pd.DatetimeIndex(table.attrs["change_times"])).max().days <= 14


def test_a_change_in_exposure_is_no_change_in_rate():
    exposure = np.repeat([2.0, 20.0], 100)
    y = np.random.default_rng(0).poisson(exposure)
    model = ChangePointRegression(family="poisson")
    assert model.fit(None, y, exposure=exposure).n_changes_ == 0
    assert_array_equal(model.fit(None, y).change_points_, [100])


def test_a_search_that_runs_out_of_rounds_has_not_converged(monkeypatch):
    rng = np.random.default_rng(0)
    y = np.repeat(2 * rng.standard_normal(30), 100) + rng.standard_normal(3000)
    assert ChangePointRegression().fit(None, y).converged_
    monkeypatch.setattr("regimes.changepoint._plan._MAX_ROUNDS", 1)
    with pytest.warns(ConvergenceWarning):
        model = ChangePointRegression().fit(None, y)
    assert not model.converged_
    assert "did not converge" in model.summary()
