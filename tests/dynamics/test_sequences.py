import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dynamics.oracles import Joint, random_system, with_gaps
from regimes import LinearDynamicalSystem
from regimes.dynamics import kalman_smooth, sample

QUICK = {"n_states": 2, "strength": 1, "ridge": 1, "persistence": 0}
SYSTEM = random_system(2, 2)


def rows(steps, seed=0):
    return sample(SYSTEM, steps, random_state=seed)[1]


@pytest.mark.parametrize("noise", ["diagonal", "full"])
def test_predictions_forecasts_and_imputations_match_the_joint_gaussian(noise):
    u = np.random.default_rng(0).normal(3, 2, (84, 1))
    y = 10 * with_gaps(sample(random_system(2, 3, 1, True), 84, inputs=u)[1], 0.3) + 100
    model = LinearDynamicalSystem(observation_noise=noise, **QUICK).fit(y, inputs=u)
    y, u = y[:12], u[:12]
    exact, (imputed, spread) = Joint(model.params_, y, u), model.impute(y, u, return_std=True)
    assert_allclose(imputed, exact.y_means)
    assert_allclose(spread**2, exact.y_variances, atol=1e-8)
    assert_allclose(model.log_likelihood(y, u), exact.log_likelihood)
    assert_allclose(model.score(y, inputs=u), exact.log_likelihood / np.isfinite(y).sum())
    assert_allclose(model.smooth(y, u).means, kalman_smooth(model.params_, y, u).means)

    blind = Joint(model.params_, np.where(np.arange(12)[:, None] < 8, y, np.nan), u)
    ahead = model.forecast(y[:8], 4, u[:8], u[8:])
    assert_allclose(ahead.mean, blind.y_means[8:])
    assert_allclose(ahead.interval(0.95)[1], blind.y_means[8:] + 1.959964 * ahead.std)
    widening = ahead.std**2 / blind.y_variances[8:]
    values = np.isfinite(model._fitted.data.values).sum(axis=0)
    coefficients = model.n_states_ + 2
    assert_allclose(widening[0], (values + coefficients) / (values - coefficients))
    assert (widening >= widening[0] - 1e-9).all()
    assert_allclose(model.predict(y, u)[8], blind.y_means[8])
    assert_allclose(
        model.innovations(y, u)[8], (y[8] - ahead.mean[0]) / blind.y_variances[8] ** 0.5
    )


def test_sequences_of_any_lengths_make_one_model():
    y = [rows(steps, steps) for steps in (1, 2, 7, 50)]
    model = LinearDynamicalSystem().fit(y)
    assert [each.shape for each in model.predict(y)] == [each.shape for each in y]
    assert_allclose(model.log_likelihood(y), sum(map(model.log_likelihood, y)))


def test_many_arrays_give_what_each_gives_alone():
    y, u = [rows(n, n) for n in (9, 30, 9)], [rows(n, 1)[:, 0] for n in (9, 30, 9)]
    model, future = (
        LinearDynamicalSystem(**QUICK).fit(y, inputs=u),
        [np.full(2, k) for k in range(3)],
    )
    ahead = model.forecast(y, 2, u, future)
    assert ahead.table()["id"].tolist() == [0] * 4 + [1] * 4 + [2] * 4
    for k, smoothed in enumerate(model.smooth(y, u)):
        assert_allclose(ahead.mean[k], model.forecast(y[k], 2, u[k], future[k]).mean)
        for name, value in vars(model.smooth(y[k], u[k])).items():
            assert_allclose(getattr(smoothed, name), value, atol=1e-10)


def test_a_shuffled_long_table_with_skipped_times_equals_its_arrays():
    stack = np.stack([rows(12, seed) for seed in range(5)])
    stack[2, 4] = np.nan
    keys = {"who": np.repeat(list("abcde"), 12), "visit": np.tile(2 * np.arange(12), 5)}
    table = pd.DataFrame(keys | {"u": stack[..., 0].ravel(), "v": stack[..., 1].ravel()})
    table = table.dropna().sample(frac=1, random_state=0)
    options = QUICK | {"tol": 1e-7, "max_iter": 10_000}
    long = LinearDynamicalSystem(id="who", time="visit", **options).fit(table)
    arrays = LinearDynamicalSystem(**options).fit(stack)
    predicted = long.predict(table)
    assert predicted.index.equals(table.index)
    assert_allclose(
        predicted[["u", "v"]], arrays.predict(stack).reshape(60, 2)[table.index], atol=0.01
    )
    ahead = long.forecast(table, 2).table().query("id == 'c' and channel == 'v'")
    assert list(ahead["time"]) == [24, 26]
    assert_allclose(ahead["mean"], arrays.forecast(stack, 2).mean[2, :, 1], atol=0.01)


@pytest.mark.parametrize(
    "index",
    [
        *(
            pd.date_range("2020-01-01", periods=43, freq=freq)
            for freq in ("D", "B", "W-MON", "MS", "ME", "QS", "YE", "15min")
        ),
        pd.date_range("2021-02-15", periods=43, tz="Europe/Berlin"),
        pd.period_range("1990Q1", periods=43, freq="Q"),
        pd.RangeIndex(100, 143),
    ],
    ids=lambda index: str(getattr(index, "freqstr", "range")),
)
def test_forecasts_continue_the_index(index):
    table = pd.DataFrame(rows(40), index[:40], ["u", "v"])
    assert list(LinearDynamicalSystem(**QUICK).fit(table).forecast(table, 3).mean.index) == list(
        index[40:]
    )


def test_results_have_the_type_of_the_input():
    y = rows(50)
    model = LinearDynamicalSystem(**QUICK).fit(pl.DataFrame({"u": y[:, 0], "v": y[:, 1]}))
    swapped = pd.DataFrame({"v": y[:, 1], "u": y[:, 0]})
    assert_array_equal(model.predict(swapped)[["u", "v"]], model.predict(y))
    assert isinstance(model.forecast(pl.DataFrame(swapped.to_dict("list")), 2).mean, pl.DataFrame)
    assert list(model.sample(4).columns) == ["u", "v"]
    series = LinearDynamicalSystem(**QUICK).fit(swapped["u"]).predict(swapped["u"])
    assert (series.name, series.shape) == ("u", (50,))


def test_uneven_times_are_reported():
    table = pd.DataFrame({"t": np.random.default_rng(0).random(30), "y": rows(30)[:, 0]})
    with pytest.warns(UserWarning, match="not evenly spaced"):
        LinearDynamicalSystem(time="t", **QUICK).fit(table)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.empty((0, 2)), "no rows"),
        ({}, [np.ones((4, 2)), np.ones((4, 3))], r"Y\[1\] has 3"),
        ({}, np.array([[1, np.nan], [2, np.nan]]), "column 1 has no observed values"),
        ({}, np.array([[1, np.inf]]), "infinite"),
        ({"time": "t"}, pd.DataFrame({"t": [1, 1], "y": [0, 1]}), "twice in one sequence"),
        ({"n_states": 0}, np.ones((4, 2)), "n_states"),
        ({"n_states": 10**6}, np.ones((4, 2)), "REGIMES_MAX_MEMORY_GB"),
        ({"penalty": None, "strength": 1}, np.ones((4, 2)), "strength needs a penalty"),
        ({"fixed": {"A": 1}}, np.ones((4, 2)), "key of fixed"),
    ],
)
def test_bad_input_is_named(options, y, message):
    with pytest.raises(ValueError, match=message):
        LinearDynamicalSystem(**options).fit(y)


def test_an_endless_forecast_is_refused():
    with pytest.raises(ValueError, match="REGIMES_MAX_FORECAST_STEPS"):
        LinearDynamicalSystem(**QUICK).fit(rows(30)).forecast(rows(30), 10**9)
