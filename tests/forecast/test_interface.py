import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

import regimes
from regimes import Forecaster

MONTHS = pd.date_range("2015-01", periods=96, freq="MS", name="month")


def sales(seed=0):
    t, noise = np.arange(96), np.random.default_rng(seed).standard_normal(96)
    return pd.Series(
        100 + 0.5 * t + 10 * np.cos(2 * np.pi * (t - 6) / 12) + noise, MONTHS, name="sales"
    )


def panel():
    return pd.concat(
        {f"shop {k}": (k + 1) * sales(k)[8 * k :] for k in range(3)}, names=["shop"]
    ).reset_index()


def test_results_have_the_type_and_the_next_dates_of_the_series():
    y = sales()
    ahead = Forecaster().fit(y).forecast(y, 3)
    for part in (ahead.mean, ahead.median, ahead.std, *ahead.interval()):
        assert part.name == "sales"
        assert list(part.index) == list(pd.date_range("2023-01", periods=3, freq="MS"))
    assert list(ahead.table()) == [
        "step",
        "time",
        "channel",
        "mean",
        "std",
        "lower",
        "upper",
        "median",
    ]
    assert ahead.sample(5).shape == (5, 3)
    assert_array_equal(ahead.sample(5), ahead.sample(5))
    assert (ahead.sample(5) != ahead.sample(5, random_state=1)).all()


@pytest.mark.kernel
def test_each_sequence_gets_what_it_would_get_alone():
    table = panel()
    shuffled = table.sample(frac=1, random_state=0)
    together = Forecaster(id="shop").fit(shuffled).forecast(shuffled, 4).table()
    for shop, rows in table.groupby("shop"):
        y = rows.set_index("month")["sales"]
        alone = Forecaster().fit(y).forecast(y, 4).table()
        assert_frame_equal(
            together[together["id"] == shop].drop(columns="id").reset_index(drop=True), alone
        )


def test_a_list_of_series_keeps_each_ones_name_and_dates():
    series = [sales(k)[5 * k : 96 - k].rename(f"shop {k}") for k in range(3)]
    series[1] = series[1].copy()
    series[1].iloc[7] = np.nan
    model = Forecaster().fit(series)
    results = model.forecast(series, 2).median, model.impute(series), model.components(series)
    for y, median, filled, parts in zip(series, *results, strict=True):
        alone = Forecaster().fit(y)
        assert_series_equal(median, alone.forecast(y, 2).median)
        assert_series_equal(filled, alone.impute(y))
        assert_frame_equal(parts, alone.components(y))
    assert model.forecast(series, 2).sample(4).shape == (4, 3, 2)


def test_a_large_batch_is_fitted_in_pieces_with_the_same_result(monkeypatch):
    y = [sales(k).to_numpy()[k:].copy() for k in range(7)]
    y[5][40] = 1e5
    whole = Forecaster().fit(y)
    monkeypatch.setattr("regimes._baseline.fit._SERIES_IN_A_PIECE", 2)
    pieces = Forecaster(n_jobs=2).fit(y)
    assert_array_equal(pieces.forecast(y, 3).mean, whole.forecast(y, 3).mean)
    assert pieces.wild_values_[["id", "row"]].to_numpy().tolist() == [[5, 40]]


def test_a_forecast_starts_from_the_series_that_it_is_given():
    model = Forecaster().fit(sales()[:48])
    assert_allclose(model.forecast(10 * sales(), 1).median, 10 * (148 - 10), rtol=0.02)


@pytest.mark.parametrize("joint", [False, True])
def test_a_prediction_does_not_see_its_own_row_or_later_ones(joint):
    y = pd.concat([sales(0), sales(1).rename("other")], axis=1)
    model, changed = Forecaster(joint=joint).fit(y[:60]), y.copy()
    changed.iloc[70:] = -5000
    assert_allclose(model.predict(changed)[:71], model.predict(y)[:71], rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e-3, 1e120])
def test_the_unit_only_rescales_the_forecast(unit):
    y = sales()
    scaled, plain = (Forecaster().fit(each).forecast(each, 3).table() for each in (unit * y, y))
    columns = ["mean", "std", "lower", "upper"]
    assert_allclose(scaled[columns] / unit, plain[columns], rtol=1e-5)


def test_components_add_up_and_are_the_planted_ones():
    y = sales()
    parts = Forecaster().fit(y).components(y)
    assert list(parts) == ["level", "season_12", "rest"]
    assert_allclose(parts.sum(axis=1), y)
    assert_allclose(parts["level"], 100 + 0.5 * np.arange(96), atol=1)
    table = pd.concat([y, sales(1).rename("other")], axis=1)
    assert list(Forecaster(joint=False).fit(table).components(table)["level"]) == ["sales", "other"]


def test_a_backtest_is_forecasts_from_earlier_rows():
    y = sales()
    model = Forecaster().fit(y)
    found = model.backtest(y, 6, origins=2).set_index("method")
    errors = {"regimes": [], "naive": [], "seasonal naive": []}
    for known in (64, 90):
        future = y[known : known + 6].to_numpy()
        errors["regimes"] += [model.forecast(y[:known], 6).median.to_numpy() - future]
        errors["naive"] += [y.iloc[known - 1] - future]
        errors["seasonal naive"] += [y[known - 12 : known - 6].to_numpy() - future]
    assert_allclose(found["mae"], [np.abs(each).mean() for each in errors.values()])
    with pytest.raises(ValueError, match="needs 98 rows"):
        model.backtest(y, 95)


def test_the_summary_speaks_in_the_calendar():
    text = " ".join(Forecaster().fit(sales()).summary().split())
    for words in (
        "after rising by 6",
        "a year",
        "in July",
        "in January",
        "12 months ahead",
        "last cycle",
    ):
        assert words in text


def test_a_constant_series_is_forecast_as_that_and_says_so():
    model = Forecaster().fit(np.full(30, 7.0))
    assert_array_equal(model.forecast(np.full(30, 7.0), 2).interval(), np.full((2, 2), 7))
    assert "constant at 7" in model.summary()


def test_the_only_values_that_differ_are_not_wild():
    y = 1 + np.isin(np.arange(40), [15, 31])
    model = Forecaster().fit(y)
    assert model.wild_values_.empty
    assert model.forecast(y, 1).std[0] > 0.1


def test_a_short_spiky_series_does_not_explode():
    y = list(np.exp(1.5 * np.random.default_rng(0).standard_normal((50, 8))))
    ahead = Forecaster().fit(y).forecast(y, 12)
    assert (np.max(ahead.median, axis=1) < 4 * np.max(y, axis=1)).all()
    assert (np.max(ahead.mean, axis=1) < 100 * np.max(y, axis=1)).all()


def test_coarser_times_than_the_fits_give_a_warning_and_no_steps_give_nothing():
    model = Forecaster().fit(sales())
    with pytest.warns(UserWarning, match="3 of the fit's steps"):
        model.forecast(sales()[::3], 1)
    assert model.forecast(sales(), 0).sample(4).shape == (4, 0)


def test_a_sequence_too_short_to_fit_costs_the_others_nothing():
    y = [sales().to_numpy(), np.array([120.0]), np.array([np.nan])]
    with pytest.warns(UserWarning, match="2 of 3 series have fewer than two values"):
        ahead = Forecaster().fit(y).forecast(y, 2)
    assert ahead.mean[1].tolist() == [120, 120]
    assert np.isfinite(ahead.table()[["lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1.0, 2.0], {}, "too few values"),
        ([1.0, 2.0, np.inf, 3.0], {}, "infinite"),
        ([1.0, 0.0, 2.0], {"target_transform": "log"}, "cannot take 0"),
        ([1.0, -1.0, 2.0], {"target_transform": "sqrt"}, "cannot take -1"),
        ([1.0, 3.0, 2.0], {"target_transform": "cube"}, "target_transform must be one of"),
        ([1.0, 3.0, 2.0], {"season": 1.5}, "season must be"),
        ([1.0, 3.0, 2.0], {"season": "monthly"}, "season must be"),
        ([[1.0, 2.0], [3.0, 1.0], [2.0, 2.0]], {"joint": True}, "needs more rows"),
    ],
)
def test_bad_input_names_its_cause(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Forecaster(**options).fit(y)


def test_groups_are_forecast_one_by_one():
    table = panel()
    found = regimes.fit_groups(Forecaster(), table, "shop", steps=2)
    assert_allclose(
        found["median"], Forecaster(id="shop").fit(table).forecast(table, 2).table()["median"]
    )
