"""One series, with planted effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimes
from regimes import InterventionEffect
from regimes.effect._estimate import interval

T = np.arange(96)
MONTHS = pd.date_range("2012-01", periods=96, freq="MS", name="month")


def series(seed=0, ratio=0.8, noise=0.03):
    logs = (
        5
        + 0.003 * T
        + 0.2 * np.sin(T * np.pi / 6)
        + noise * np.random.default_rng(seed).standard_normal(96)
    )
    return pd.Series(np.exp(logs) * np.where(T < 78, 1, ratio), MONTHS, name="cases")


def fitted(y, X=None, **options):
    return InterventionEffect(at="2018-07", **options).fit(X, y)


@pytest.mark.parametrize("shape", ["free", "step", "ramp"])
def test_intervals_hold_a_planted_fall_and_leave_out_1(shape):
    effects = [fitted(series(seed), shape=shape).effect() for seed in range(40)]
    assert_allclose(np.mean([e.ratio for e in effects]), 0.8, atol=0.015)
    assert np.mean([e.ratio_lower < 0.8 < e.ratio_upper for e in effects]) >= 0.9
    assert all(e.upper < 0 and e.p_value < 0.05 for e in effects)


@pytest.mark.kernel
def test_a_step_in_white_noise_is_the_difference_of_means():
    y = np.random.default_rng(0).standard_normal(400) + 3 * (np.arange(400) >= 200)
    e = InterventionEffect(at=200, shape="step", target_transform=None).fit(None, y).effect()
    assert_allclose(e.average, y[200:].mean() - y[:200].mean(), atol=0.3)
    assert 1.96 * 0.1 < e.average_upper - e.average < 0.7


def test_a_ramp_follows_an_effect_that_grows():
    y = series(ratio=1, noise=0.01) - 2.0 * np.maximum(T - 78, 0)
    found = fitted(y, shape="ramp").event_study().query("event_time >= 0")
    assert_allclose(found["effect"], -2.0 * found["event_time"], atol=5)


def test_windows_add_up_and_agree_with_the_counterfactual():
    model = fitted(series())
    whole, early, late = model.effect(), model.effect(end="2018-12"), model.effect("2019-01-01")
    assert (early.rows, late.rows) == (6, 12)
    assert_allclose(early.total + late.total, whole.total)
    assert whole.upper - whole.lower < early.upper - early.lower + late.upper - late.lower
    rows = model.counterfactual().query("treated")
    assert_allclose((rows["observed"] - rows["expected"]).sum(), whole.total)
    with pytest.raises(ValueError, match="No treated row"):
        model.effect(end="2015-01")


def test_an_end_includes_all_of_its_year_or_month_and_years_in_an_index_are_the_time():
    assert fitted(series()).effect("2019", "2019").rows == 12
    ends = series().set_axis(MONTHS + pd.offsets.MonthEnd(0))
    assert fitted(ends).effect("2019-01", "2019-03").rows == 3
    assert InterventionEffect(at=2008).fit(None, series().set_axis(1920 + T)).effect().rows == 8


def test_a_spike_after_a_step_is_not_expected_and_a_control_that_ends_is_left_out():
    y = series(ratio=1).mask(T == 85, 3000)
    assert fitted(y, shape="step").effect("2019-02", "2019-02").expected < 400
    with pytest.warns(UserWarning, match="ends before y does"):
        model = fitted(series(), series(1).mask(T >= 78).to_frame("other"))
    assert model.control_weights_.empty
    assert "'other' ends before y does" in model.summary()


def test_intervals_are_numpys_quantiles():
    paths = np.random.default_rng(0).lognormal(size=(3, 1000))
    assert_allclose(interval(paths, 0.9), np.quantile(paths, [0.05, 0.95], axis=1))


def test_a_growing_population_is_not_an_effect():
    people = pd.Series(1e5 * np.where(T < 78, 1, 1.5), MONTHS)
    e = InterventionEffect(at="2018-07").fit(None, series(ratio=1.5), exposure=people).effect()
    assert e.ratio_lower < 1 < e.ratio_upper < 1.15


@pytest.mark.parametrize("others", [1, 150])
def test_controls_take_out_what_they_share_with_the_outcome(others):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal(96).cumsum() + 8 * (T >= 78)
    X = pd.DataFrame(50 + shared[:, None] + 0.2 * rng.standard_normal((96, others)), MONTHS)
    model = fitted(pd.Series(2 * shared - 3 * (T >= 78) + 0.2 * rng.standard_normal(96), MONTHS), X)
    assert_allclose(model.effect().average, -3, atol=1)
    assert_allclose(model.control_weights_.sum(), 2, atol=0.15)


def test_the_smallest_detectable_effect_is_found_about_four_times_in_five():
    found = []
    for seed in range(60):
        y = (
            series(seed, ratio=1)
            + 3 * np.random.default_rng(seed + 99).standard_normal(96).cumsum()
        )
        size = fitted(y).detectable_effect()
        found.append(fitted(y + size * (T >= 78)).effect().lower > 0)
    assert 0.65 < np.mean(found) < 0.97


def test_placebos_are_the_analysis_at_earlier_dates():
    y = series()
    table = fitted(y).placebo()
    assert table["holds_zero"].all()
    by_hand = InterventionEffect(at=table["time"].iloc[-1]).fit(None, y[:78]).effect()
    assert_allclose(table[["average", "upper"]].iloc[-1], [by_hand.average, by_hand.average_upper])


def test_an_interval_that_holds_0_is_not_called_no_effect():
    text = " ".join(fitted(series(ratio=1)).summary().split())
    assert "cannot tell" in text
    assert "no effect" not in text.lower()
    assert "As a step" in text


def test_rows_in_any_order_with_gaps_and_a_flag_give_the_same():
    y = series().drop(MONTHS[[10, 85]])
    table = y.reset_index().assign(law=y.index >= "2018-07").sample(frac=1, random_state=0)
    flagged = InterventionEffect().fit(
        table[["month", "law"]], table["cases"], time="month", treated="law"
    )
    assert flagged.effect() == fitted(y).effect()
    assert flagged.effect().rows == 17


def test_the_seat_belt_law():
    belts = regimes.datasets.seatbelts().set_index("month")
    for shape in ("free", "step"):
        e = InterventionEffect(at="1983-02", shape=shape).fit(None, belts["drivers"]).effect()
        assert 0.72 < e.ratio < 0.85
        assert e.ratio_upper < 1


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"at": "2030-01"}, {}, "outside the data"),
        ({"at": "2012-03"}, {}, "too few rows before"),
        ({"at": "soon"}, {}, "not a time like"),
        ({}, {}, "Say when"),
        ({}, {"treated": (T > 50) & (T < 70)}, "switches off at 2017-11"),
        ({}, {"treated": T}, "0 or 1"),
        ({"at": "2018-07"}, {"X": (2 * series()).to_frame("twice")}, "the outcome itself"),
        ({"at": "2018-07"}, {"time": MONTHS[T // 2]}, "twice"),
        ({"at": "2018-07"}, {"exposure": 0 * T}, "positive"),
        ({"at": "2018-07", "method": "sdid"}, {}, "needs a panel"),
    ],
)
def test_bad_input_names_its_cause(options, columns, message):
    with pytest.raises(ValueError, match=message):
        InterventionEffect(**options).fit(**{"X": None, "y": series()} | columns)
