import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from regimes import ChangeSurface

X = np.arange(100.0)[:, None]
Y = 10 - 6 * expit((X[:, 0] - 60) / 2) + 0.3 * np.random.default_rng(0).standard_normal(100)


@pytest.fixture(scope="module", params=["auto", "dense"])
def model(request):
    fitted = ChangeSurface(engine=request.param).fit(X, Y)
    assert fitted.engine_ == {"auto": "kalman"}.get(request.param, request.param)
    return fitted


@pytest.mark.parametrize("n", [25, 1, 0])
def test_results_have_a_row_for_each_point(model, n):
    c = model.counterfactual(X[:n])
    assert {
        a.shape for a in (*model.predict(X[:n], return_std=True), c.mean, c.std, *c.interval())
    } == {(n,)}
    assert (model.surface(X[:n]).shape, c.sample(3).shape) == ((n, 2), (3, n))


def test_transition_times_are_where_the_weights_cross(model):
    row = model.transitions().iloc[0]
    times = row[["start", "midpoint", "end"]].to_numpy(dtype=float)[:, None]
    assert_allclose(model.surface(times), [[0.75, 0.25], [0.5, 0.5], [0.25, 0.75]], atol=1e-6)
    assert_allclose([row["duration"], 0.5 / row["slope"]], row["end"] - row["start"])
    assert row["midpoint_lower"] < 60 < row["midpoint_upper"] < row["midpoint_lower"] + 4


def test_the_prediction_is_the_weighted_sum_of_the_counterfactuals(model):
    regimes = np.column_stack([model.counterfactual(X, k).mean for k in (0, 1)])
    assert_allclose(np.sum(model.surface(X) * regimes, axis=1), model.predict(X))
    assert_allclose(model.component(X, 1).mean, regimes[:, 1])


def test_an_effect_has_the_interval_of_joint_draws(model):
    weights, c = np.linspace(1, 2, 30), model.counterfactual(X[70:])
    effect = model.effect(X[70:], Y[70:], weights)
    noise = np.random.default_rng(1).normal(0, np.sqrt(model.noise_[0]), (20_000, 30))
    totals = (Y[70:] - c.sample(20_000) - noise) @ weights
    assert_allclose(
        [effect.lower, effect.total, effect.upper],
        np.quantile(totals, [0.025, 0.5, 0.975]),
        atol=0.1 * totals.std(),
    )
    assert effect.lower < -6 * weights.sum() < effect.upper
    assert effect == model.effect(X[70:], Y[70:], weights)
    assert_allclose(np.sqrt(np.diag(c.covariance())), c.std, rtol=1e-6)


def test_a_background_and_its_addition_make_the_later_regime():
    model = ChangeSurface(background=True).fit(X, Y)
    background, addition = (model.component(X, i).mean for i in (0, 1))
    assert_allclose(model.counterfactual(X, 0).mean, background)
    assert_allclose(model.counterfactual(X, 1).mean, background + addition)


@pytest.mark.parametrize(("transform", "undo"), [("log1p", np.expm1), ("sqrt", np.square)])
def test_a_transform_gives_results_in_the_original_units(transform, undo):
    y = undo(Y / 3)
    model, inner = (
        ChangeSurface(target_transform=transform).fit(X, y),
        ChangeSurface().fit(X, Y / 3),
    )
    assert_allclose(
        model.counterfactual(X).interval(), undo(inner.counterfactual(X).interval()), rtol=1e-2
    )
    assert_allclose(model.predict(X), undo(inner.predict(X)), rtol=1e-2)
    effect = model.effect(X[70:], y[70:])
    assert effect.lower < 30 * (undo(4 / 3) - undo(10 / 3)) < effect.upper


@settings(max_examples=6)
@given(st.sampled_from([(1e13, 100), (0, 1e-7), (-5, 3)]), st.sampled_from([1e-8, 1e8]))
def test_units_and_row_order_do_not_matter(model, x_units, y_unit):
    (shift, unit), order = x_units, np.random.default_rng(0).permutation(100)
    other = ChangeSurface(engine=model.engine).fit((shift + unit * X)[order], y_unit * Y[order])
    assert_allclose(other.predict(shift + unit * X) / y_unit, model.predict(X), atol=0.02)
    assert_allclose(
        (other.transitions()["midpoint"] - shift) / unit, model.transitions()["midpoint"], atol=0.05
    )


@pytest.mark.parametrize("freq", ["D", "MS", "ME"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_come_back_as_dates(freq, zone):
    dates = pd.date_range("2001-01-01", periods=100, freq=freq, tz=zone)
    row = ChangeSurface().fit(pd.DataFrame({"when": dates, "depth": 7.0}), Y).transitions().iloc[0]
    assert dates[59] < row["midpoint"] < dates[61]
    assert row["duration"] == pytest.approx(
        (row["end"] - row["start"]) / pd.Timedelta(days=365.25), rel=0.02
    )


def test_constant_columns_and_repeated_rows_fit_normally():
    x = np.column_stack([np.ones(200), np.tile(X[:, 0], 2)])
    y = np.concatenate([Y, Y + 0.3 * np.random.default_rng(1).standard_normal(100)])
    assert_allclose(ChangeSurface().fit(x, y).transitions()["midpoint"], [60], atol=1)


def test_noise_free_fast_data_has_no_negative_variance():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        mean, std = ChangeSurface().fit(X, np.sin(1.7 * X[:, 0])).predict(X, return_std=True)
    assert_allclose(mean, np.sin(1.7 * X[:, 0]), atol=1e-2)
    assert (std >= 0).all()


@pytest.mark.parametrize("y", [[3.0], [3.0, 3.0], [3.0] * 20])
def test_constant_y_is_no_change(y):
    model = ChangeSurface().fit(X[: len(y)], y)
    assert not model.change_detected_
    assert_allclose(model.predict(X[:3]), 3, atol=1e-3)


def test_scattered_inputs_need_sites():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"time": rng.uniform(0, 10, 300), "place": rng.random(300)})
    y = 3 * expit(3 * (x["time"] - 3 - 4 * x["place"])) + 0.1 * rng.standard_normal(300)
    model = ChangeSurface(time="time", n_starts=4).fit(x, y)
    with pytest.raises(ValueError, match="Pass sites"):
        model.transitions()
    table = model.transitions(pd.DataFrame({"name": ["west", "east"], "place": [0.25, 0.75]}))
    assert_array_equal(table["name"], ["west", "east"])
    assert_allclose(table["midpoint"], [4, 6], atol=0.2)
    assert "places sampled" in model.summary()


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({}, X[:0], "no rows"),
        ({}, np.where(X == 4, np.nan, X), "X has 1 missing value.*row 4"),
        ({"logdet": "fiedler", "n_regimes": 3}, X, "two terms"),
        ({"logdet": "weyl", "noise": "regime"}, X, "one noise level"),
        (
            {"engine": "kronecker"},
            np.random.default_rng(0).random((100, 2)),
            "needs inputs on a grid",
        ),
        ({"engine": "dense"}, np.arange(1e5)[:, None], "REGIMES_MAX_MEMORY_GB"),
        ({"kernel": ["rbf"] * 3}, X, "kernel has 3 entries"),
        ({"intervention": 500}, X, "some rows before it and some after"),
        ({"time": 3}, X, "time is column 3"),
    ],
)
def test_bad_input_is_named(options, x, message):
    with pytest.raises(ValueError, match=message):
        ChangeSurface(**options).fit(x, np.resize(Y, len(x)))
