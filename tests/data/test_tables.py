"""Rows and columns are matched by their labels where those tell, in every model."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

import regimes
from examples import MODELS, example
from time_forms import FOREIGN_FORMS, foreign_table

REGRESSIONS = MODELS[:2]
SMALL = {"n_states": 1, "penalty": None, "tol": 1e-3, "n_jobs": 1}
ORDER = np.random.default_rng(0).permutation(80)


def dated_example(name):
    """With a distinct date for each row, in the index of X and of y."""
    case = example(name)
    if name != "ChangeSurface":
        return case.model, case.X, case.y
    days = pd.date_range("2020-01-01", periods=80)
    return case.model, pd.DataFrame({"day": days}, days), case.y.set_axis(days)


@pytest.mark.parametrize("name", MODELS[:3])
@pytest.mark.parametrize(
    "form", [lambda index: index, lambda index: index.date, lambda index: index.to_period("D")]
)
def test_y_is_matched_to_x_by_time(name, form):
    model, x, y = dated_example(name)
    expected, shuffled = clone(model).fit(x, y), y.set_axis(form(y.index)).iloc[ORDER]
    assert_array_equal(model.fit(x, shuffled).predict(x), expected.predict(x))
    assert model.score(x, shuffled) == expected.score(x, y)
    column = x.reset_index(drop=True) if name == "ChangeSurface" else x.reset_index()
    arguments = () if name == "ChangeSurface" else ("month",)
    assert_array_equal(model.fit(column, shuffled, *arguments).predict(column), expected.predict(x))


@pytest.mark.parametrize("name", MODELS[:3])
def test_rows_without_the_same_times_match_by_position(name):
    model, x, y = dated_example(name)
    expected = clone(model).fit(x, y.to_numpy()).predict(x)
    for other in (y.set_axis(y.index[::-1] + pd.Timedelta(days=1)), y.set_axis(ORDER)):
        assert_array_equal(model.fit(x, other).predict(x), expected)


def test_row_numbers_are_not_times():
    case = example("ChangePointRegression")
    x, y = case.X.reset_index(drop=True), case.y.set_axis(ORDER)
    assert list(case.model.fit(x, y).change_points_) == [30]
    assert list(case.model.fit(x, y, np.arange(80)).change_points_) == [30]


def test_years_in_an_index_are_matched_and_their_order_is_not_ignored_in_silence():
    case, years = example("ChangePointRegression"), pd.Index(np.arange(1940, 2020), name="year")
    x, y = case.X.set_axis(years), case.y.set_axis(years)
    assert list(case.model.fit(x, y[::-1]).change_points_) == [30]
    assert list(case.model.fit(x[::-1], y, "year").change_times_) == [1970]
    with pytest.warns(UserWarning, match="pass time='year'"):
        case.model.fit(x[::-1], y[::-1])
    with pytest.warns(UserWarning, match="pass time='year'"):
        regimes.LinearDynamicalSystem(**SMALL).fit(y[::-1])


def test_a_surface_takes_its_time_from_an_index_only_by_name():
    case = example("ChangeSurface")
    with pytest.warns(UserWarning, match="X's index holds times, but its column 'east'"):
        clone(case.model).fit(case.X.set_index("month"), case.y)
    model = clone(case.model).set_params(time="month").fit(case.X.set_index("month"), case.y)
    assert_array_equal(model.predict(case.X.set_index("month")), case.fitted().predict(case.X))


def test_weights_exposures_and_inputs_are_matched_by_time():
    case = example("ChangePointRegression")
    amounts, counts = 1.0 + case.X["rain"].abs(), (3 * case.y.abs()).round()
    fits = [
        regimes.ChangePointRegression(family="poisson").fit(
            case.X, counts, sample_weight=each, exposure=each
        )
        for each in (amounts, amounts.iloc[ORDER])
    ]
    assert_array_equal(fits[0].coef_, fits[1].coef_)
    assert_array_equal(
        fits[0].predict(case.X, exposure=amounts[::-1]),
        fits[0].predict(case.X, exposure=amounts),
    )

    y, u, later = case.y[:70], case.X[:70], case.X[70:]
    plain, mixed = (
        regimes.LinearDynamicalSystem(**SMALL).fit(y, inputs=each) for each in (u, u[::-1])
    )
    assert_array_equal(mixed.params_.state_inputs, plain.params_.state_inputs)
    for future in (later[::-1], later[::-1].reset_index()):
        assert_array_equal(
            plain.forecast(y, 10, u, future).mean, plain.forecast(y, 10, u, later).mean
        )


def test_an_effect_matches_y_and_weights_by_time():
    model, x, y = dated_example("ChangeSurface")
    weights = pd.Series(np.arange(80.0), y.index)
    model.set_params(test_change=False).fit(x, y)
    assert model.effect(x, y[::-1], weights.iloc[ORDER]) == model.effect(x, y, weights)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_panel_is_matched_by_its_whole_index_or_refused(name):
    case = example(name)
    index = pd.MultiIndex.from_arrays([case.X.index[np.arange(80) // 2], np.arange(80) % 2])
    x, y = case.X.set_axis(index), case.y.set_axis(index)
    expected = clone(case.model).fit(x, y)
    assert expected.change_times_.dtype.kind == "M"
    assert_array_equal(case.model.fit(x, y.iloc[ORDER].swaplevel()).coef_, expected.coef_)
    with pytest.raises(ValueError, match=r"y has the same times .* some repeat"):
        case.model.fit(x.droplevel(1), y.iloc[ORDER].droplevel(1))


COLUMNS = {
    "two levels": pd.MultiIndex.from_product([["close"], ["A", "B"]]),
    "numbers": pd.Index([50971, 50912]),
    "small numbers": pd.Index([1, 0]),
    "dates": pd.to_datetime(["2020-01-01", "2021-01-01"]),
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("name", MODELS)
def test_columns_are_matched_by_labels_of_any_type(name, kind, tmp_path):
    case = example(name)
    x = (case.X.assign(month=np.arange(80) // 2) if "month" in case.X else case.X).set_axis(
        COLUMNS[kind], axis=1
    )
    model = case.model.fit(x, case.y)
    model.save(tmp_path / "model")
    expected = np.asarray(model.predict(x))
    for each in (model, regimes.load(tmp_path / "model")):
        swapped = each.predict(x.iloc[:, ::-1])
        assert_array_equal(swapped[x.columns] if case.y is None else swapped, expected)
    if name in ("ChangeSurface", "LinearDynamicalSystem", "Forecaster"):
        assert_array_equal(model.predict(x.to_numpy()), expected)
    if case.y is None:
        assert model.forecast(x.iloc[:, ::-1], 1).mean.columns.equals(x.columns)
    if name == "LinearDynamicalSystem":
        assert_array_equal(model.online().update(x.iloc[0, ::-1]), model.online().update(x.iloc[0]))


def test_a_missing_numbered_column_is_named():
    x = example("LinearDynamicalSystem").X.set_axis([50971, 50912], axis=1)
    with pytest.raises(ValueError, match="no column 50971"):
        regimes.LinearDynamicalSystem(**SMALL).fit(x).predict(x.set_axis([50912, 7], axis=1))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01", periods=32, name="date"),
        pd.date_range("2024-01-01", periods=32),
        pd.Index(np.arange(1990, 2022), name="year"),
    ],
)
@pytest.mark.parametrize("time_first", [True, False])
@pytest.mark.parametrize("column", ["sales", 50912])
def test_either_level_of_an_index_may_be_the_time(times, time_first, column):
    wide = pd.DataFrame(
        np.random.default_rng(0).normal([0, 50, -50], 1, (30, 3)), times[:30], [7, 8, 9]
    )
    long = (wide if time_first else wide.T).stack().to_frame(column)
    ahead = regimes.LinearDynamicalSystem(**SMALL).fit(long).forecast(long, 2).mean[column]
    by_store = ahead.unstack(1 if time_first else 0)
    assert (list(by_store.index), list(by_store.columns)) == (list(times[30:]), [7, 8, 9])
    assert_allclose(by_store, [[0, 50, -50]] * 2, atol=5)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_gap_does_not_rename_whole_number_categories(name):
    shift = pd.Series(pd.Categorical([1, 2, 3] * 20))
    x, y = pd.DataFrame({"shift": shift.mask(shift.index == 5)}), np.tile([0.0, 4, 9], 20)
    model = getattr(regimes, name)(missing="drop", sparsity=0).fit(x, y)
    assert model.feature_names_ == ["shift=2", "shift=3"]
    for values in ([1, 2, 3], [1.0, 2.0, 3.0]):
        assert_allclose(model.predict(pd.DataFrame({"shift": values})), [0, 4, 9], atol=1e-3)


def test_categories_of_numbers_with_a_gap_are_channels():
    table = pd.DataFrame({"score": pd.Categorical([1, 2, None, 3] * 10)})
    assert regimes.LinearDynamicalSystem(**SMALL).fit(table).impute(table)["score"].notna().all()


@pytest.mark.parametrize("name", REGRESSIONS)
def test_cross_validation_scores_each_fold_at_its_routed_times(name):
    case, folds = example(name), KFold(4, shuffle=True, random_state=0)
    x, y, time = case.X.to_numpy(), case.y.to_numpy(), np.arange(80)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(
            clone(case.model).set_fit_request(time=True), x, y, cv=folds, params={"time": time}
        )
    assert_allclose(routed, cross_val_score(case.model, case.X, case.y, cv=folds))
    assert routed.mean() > 0.7


@pytest.mark.parametrize("form", FOREIGN_FORMS)
def test_results_keep_the_types_of_a_polars_or_arrow_table(form):
    times = FOREIGN_FORMS[form]
    values = np.random.default_rng(0).standard_normal(40).cumsum()
    table = foreign_table(times[:40], who=["a"] * 40, y=values)
    model = regimes.LinearDynamicalSystem(id="who", time="when", **SMALL).fit(table)
    ahead = model.forecast(table, 8).mean
    assert type(ahead) is type(table)
    assert ahead["when"].equals(foreign_table(times[40:])["when"])
    assert ahead.select(["when"]).schema == table.select(["when"]).schema
    for result in (model.predict(table), model.impute(table)):
        assert result.schema == table.schema
        assert result["when"].equals(table["when"])


def test_arrow_numbers_alone_give_arrays():
    values = np.random.default_rng(0).standard_normal(40).cumsum()
    for data, shape in ((pa.array(values), (3,)), (pa.table({"y": values}), (3, 1))):
        ahead = regimes.LinearDynamicalSystem(**SMALL).fit(data).forecast(data, 3).mean
        assert isinstance(ahead, np.ndarray)
        assert ahead.shape == shape


def test_ids_and_times_may_be_columns_of_an_array():
    values = np.random.default_rng(0).standard_normal(80).cumsum()
    long = np.column_stack([np.repeat([1, 2], 40), np.tile(np.arange(40), 2), values])
    model = regimes.LinearDynamicalSystem(id=0, time=1, **SMALL).fit(long[ORDER])
    assert_allclose(model.predict(long)[:40], model.predict(values[:40, None]))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        pa.RecordBatch.from_pandas,
        lambda x: pl.from_pandas(x).lazy(),
        lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_other_tables_give_what_pandas_gives(name, convert):
    case = example(name)
    x, y = case.X.reset_index(drop=True), None if case.y is None else case.y.to_numpy()
    theirs = clone(case.model).fit(convert(x), y if y is None else pa.array(y)).predict(convert(x))
    assert_allclose(np.asarray(theirs, dtype=float), case.model.fit(x, y).predict(x))


def test_an_array_of_objects_may_hold_dates():
    case = example("ChangeSurface")
    rows = [[east, month.date()] for east, month in case.X.itertuples(index=False)]
    assert isinstance(rows[0][1], datetime.date)
    assert_array_equal(
        clone(case.model).fit(rows, case.y).predict(np.array(rows)), case.fitted().predict(case.X)
    )
