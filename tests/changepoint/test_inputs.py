import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from regimes import ChangePointRegression


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"wind": rng.standard_normal(90), "shift": rng.choice(["day", "night"], 90)}
    )
    effect = table["wind"] + 3 * (table["shift"] == "night")
    return table.assign(y=effect + 8 * (table.index >= 40) + 0.1 * rng.standard_normal(90))


TIMES = {
    "gaps": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(90) ** 2, unit="D"),
    "zone": pd.date_range("2021-10-30", periods=90, freq="h", tz="Europe/Berlin"),
    "periods": pd.period_range("1990Q1", periods=90, freq="Q"),
    "text": pd.date_range("2020-01-01", periods=90).strftime("%d %B %Y"),
    "numbers": pd.Index(np.linspace(-1, 1, 90)),
}


@pytest.mark.parametrize("kind", TIMES)
def test_shuffled_rows_give_the_sorted_answer_in_their_own_labels(table, kind):
    times, order = TIMES[kind], np.random.default_rng(0).permutation(90)
    x, y = table[["wind", "shift"]].iloc[order], table["y"].iloc[order]
    model = ChangePointRegression().fit(x, y, times[order])
    assert_array_equal(model.change_points_, [40])
    assert model.change_times_[0] == times[40]
    assert_allclose(model.fitted_values_, y, atol=0.5)
    assert_allclose(model.predict(x, times[order]), model.fitted_values_)


def test_a_date_index_is_the_time_and_without_one_the_last_segment_predicts(table):
    dated = table.set_index(TIMES["gaps"])
    model = ChangePointRegression().fit(dated[["wind", "shift"]], dated["y"])
    assert_allclose(model.predict(dated[["shift", "wind"]]), table["y"], atol=0.5)
    assert_allclose(model.predict(table[["wind", "shift"]])[:40], table["y"][:40] + 8, atol=0.5)


def test_rows_with_one_time_are_never_split(table):
    model = ChangePointRegression().fit(table[["wind", "shift"]], table["y"], np.arange(90) // 3)
    assert model.n_changes_ > 0
    assert_array_equal(model.change_points_ % 3, 0)


def test_categories_become_indicators_in_pandas_and_polars(table):
    polars = pl.DataFrame(table.to_dict("list"))
    model = ChangePointRegression().fit(polars.select("wind", "shift"), polars["y"])
    assert model.feature_names_ == ["wind", "shift=night"]
    assert_allclose(model.coef_, [[1, 3], [1, 3]], atol=0.15)
    with pytest.raises(ValueError, match="'dusk' at row 0"):
        model.predict(pd.DataFrame({"wind": [0], "shift": ["dusk"]}))


@pytest.mark.parametrize("column", ["wind", "shift", "y"])
def test_a_missing_value_is_named_or_dropped_without_moving_positions(table, column):
    table.loc[7, column] = np.nan
    arguments = table[["wind", "shift"]], table["y"], TIMES["periods"]
    with pytest.raises(ValueError, match=rf"{column}.*first at row 7, 1991Q4.*missing=\"drop\""):
        ChangePointRegression().fit(*arguments)
    model = ChangePointRegression(missing="drop").fit(*arguments)
    assert_array_equal(model.change_points_, [40])
    assert model.change_times_[0] == TIMES["periods"][40]
    assert_array_equal(np.flatnonzero(np.isnan(model.fitted_values_)), [7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_size": 10}, "min_size is 10.* only 5 rows"),
        ({"n_changes": 3, "min_size": 2}, "n_changes is 3.* 5 rows.* min_size=2"),
        ({"change_points": [5]}, "change_points holds 5"),
        ({"change_points": [2], "n_changes": 1}, "not both"),
        ({"graph": "local"}, "graph must be one of"),
        ({"graph_norm": 3}, "graph_norm"),
        ({"sparsity": -1}, "sparsity"),
        ({"family": "poisson"}, "y is negative at row 0"),
    ],
)
def test_an_impossible_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ChangePointRegression(**options).fit(None, np.arange(5.0) - 1)
