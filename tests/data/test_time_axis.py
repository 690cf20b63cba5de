import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil.relativedelta import MO
from pandas import offsets

import regimes
from regimes._data.time import TimeAxis

SMALL = {"n_states": 1, "penalty": None, "tol": 1e-2, "n_jobs": 1}
# Those that the dates alone show.
EVIDENT = [
    *("D", "3D", "B", "2B", "W-WED", "2W", "MS", "ME", "2MS", "QE", "QS-FEB", "YS", "YE-JUN"),
    *("h", "7h", "15min", "10s", "100ms", "5us", "250ns", "bh", "2bh"),
    *("BMS", "BME", "BQE", "BQS-FEB", "BYE", "BYS", "SMS", "SME", "SMS-10", "SME-20"),
    *("WOM-2TUE", "WOM-4FRI", "RE-N-DEC-SAT", "RE-L-JAN-FRI"),
    offsets.LastWeekOfMonth(weekday=5),
    offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat"),
    offsets.BusinessHour(start="08:30", end="14:30"),
]
# Those that only the index's own freq can tell.
DECLARED = [
    offsets.CustomBusinessDay(holidays=["2020-01-20", "2020-04-10", "2020-04-13"]),
    offsets.CustomBusinessDay(2, weekmask="Mon Wed Fri"),
    offsets.CustomBusinessMonthEnd(holidays=["2021-05-31", "2025-03-31"]),
    offsets.CustomBusinessMonthBegin(holidays=["2021-01-01", "2025-09-01"]),
    offsets.CustomBusinessHour(holidays=["2020-01-08", "2020-01-16"], start="22:00", end="06:00"),
    offsets.BusinessHour(start=["09:00", "14:00"], end=["12:00", "18:00"]),
    offsets.FY5253Quarter(weekday=5, startingMonth=1, qtr_with_extra_week=4),
    offsets.Easter(),
    pd.DateOffset(months=1, days=2),
    pd.DateOffset(days=10, weekday=MO(1)),
]


def series(index):
    return pd.DataFrame({"y": np.random.default_rng(0).standard_normal(len(index)).cumsum()}, index)


def continued(index, steps=10, model=None):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        model = model or regimes.LinearDynamicalSystem(**SMALL).fit(series(index))
        return model, list(model.forecast(series(index), steps).mean.index)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("freq", EVIDENT + DECLARED, ids=str)
def test_any_frequency_is_continued_as_pandas_continues_it(freq, zone, tmp_path):
    index = pd.date_range("2020-01-06", periods=100, freq=freq, tz=zone)[:70]
    model, ahead = continued(index[:60])
    assert ahead == list(index[60:])
    assert continued(index[:60][::-1])[1] == ahead
    assert "60 rows, 0% of values missing" in model.summary()
    model.save(tmp_path / "model")
    without_freq = pd.DatetimeIndex(list(index[5:60]))
    assert continued(without_freq, model=regimes.load(tmp_path / "model"))[1] == ahead


@pytest.mark.parametrize("freq", EVIDENT, ids=str)
def test_a_frequency_is_found_in_shuffled_dates_with_gaps(freq):
    index = pd.date_range("2020-01-06", periods=70, freq=freq)
    model, ahead = continued(
        index[np.random.default_rng(0).permutation(np.delete(np.arange(60), [7, 31]))]
    )
    assert ahead == list(index[60:])
    assert "60 rows, 3% of values missing" in model.summary()


@pytest.mark.parametrize("freq", ["Y-JUN", "Q-NOV", "M", "2M", "W-WED", "D", "h", "15min"])
@pytest.mark.parametrize("rows", [1, 30])
def test_periods_are_continued_as_periods(freq, rows):
    index = pd.period_range("2020-01-06", periods=rows + 10, freq=freq)
    assert continued(index[:rows])[1] == list(index[rows:])


@pytest.mark.parametrize(
    ("zone", "start", "freq"),
    [
        ("Europe/Berlin", "2024-03-25", "4h"),  # the change is among the rows
        ("Europe/Berlin", "2024-03-20", "4h"),  # or among the steps ahead
        ("Europe/Berlin", "2024-10-20", "12h"),
        ("Europe/Berlin", "2024-03-27", "2h"),  # 02:00 is skipped
        ("Europe/Berlin", "2024-01-27 09:00", "D"),
        ("America/Santiago", "2024-08-20", "D"),  # a day without a midnight
        ("America/Santiago", "2024-07-06", "D"),
        ("Australia/Lord_Howe", "2024-03-01 08:00", "W-FRI"),  # by half an hour
    ],
)
def test_local_hours_are_kept_when_the_clocks_change(zone, start, freq):
    index = pd.date_range(start, periods=70, freq=freq).tz_localize(
        zone, nonexistent="shift_forward"
    )
    model, ahead = continued(pd.DatetimeIndex(list(index[:60])))
    assert ahead == list(index[60:])
    assert "60 rows, 0% of values missing" in model.summary()


def test_a_schedule_in_utc_stays_in_utc():
    index = pd.date_range("2024-03-15", periods=70, freq="6h", tz="UTC").tz_convert("Europe/Berlin")
    assert continued(pd.DatetimeIndex(list(index[:60])))[1] == list(index[60:])


def test_the_thirtieth_of_each_month_passes_february():
    index = pd.DatetimeIndex(
        [pd.Timestamp("2019-01-30") + pd.DateOffset(months=k) for k in range(44)]
    )
    assert continued(index[:34])[1] == list(index[34:])


def test_nights_are_gaps_unless_in_a_working_week():
    hours = pd.date_range("2024-01-01", periods=24 * 14, freq="h")
    assert TimeAxis.of("time", hours[(hours.hour >= 8) & (hours.hour < 20)]).seasons()["day"] == 24


@pytest.mark.parametrize(
    ("numbers", "ahead"),
    [
        ([202110, 202111, 202112], [202201, 202202]),
        ([202103, 202106, 202109, 202112], [202203, 202206]),
        ([20240226, 20240227, 20240228], [20240229, 20240301]),
        ([2019, 2020, 2021], [2022, 2023]),
        ([202111, 202112, 202113], [202114, 202115]),
        ([500010, 500011, 500012], [500013, 500014]),
    ],
)
def test_numbers_are_continued_as_what_they_stand_for(numbers, ahead):
    table = series(range(len(numbers))).assign(t=numbers)
    model = regimes.LinearDynamicalSystem(time="t", **SMALL).fit(table)
    assert model.forecast(table, 2).mean["t"].tolist() == ahead


def test_numbered_weeks_are_not_taken_in_silence():
    weeks = [100 * year + week for year in (2020, 2021) for week in range(1, 53)]
    with pytest.warns(UserWarning, match="look like a year and then a week"):
        regimes.LinearDynamicalSystem(time="t", **SMALL).fit(series(range(104)).assign(t=weeks))


@pytest.mark.parametrize(
    ("freq", "seasons"),
    [
        ("YS", {}),
        ("QS", {"year": 4}),
        ("ME", {"year": 12}),
        ("BME", {"year": 12}),
        ("SMS", {"year": 24}),
        ("W", {"year": 52.18}),
        ("D", {"week": 7, "year": 365.25}),
        ("B", {"week": 5, "year": 260.89}),
        ("30min", {"day": 48, "week": 336, "year": 17532}),
        ("bh", {"day": 8, "week": 40, "year": 2087.14}),
    ],
)
def test_the_step_names_the_seasons(freq, seasons):
    index = pd.date_range("2020-01-06", periods=60, freq=freq)
    for labels in (index, list(index)):
        assert TimeAxis.of("time", labels).seasons() == pytest.approx(seasons, abs=0.01)


def test_numbers_have_seasons_only_if_they_are_a_calendar():
    assert TimeAxis.of("time", 1990 + np.arange(40) / 12).seasons() == {"year": 12}
    assert TimeAxis.of("time", [202011, 202012, 202101]).seasons() == {"year": 12}
    assert TimeAxis.of("time", np.arange(40) / 12).seasons() == {}
    assert TimeAxis.of("time", 1990 + np.arange(40)).seasons() == {}


UTC = datetime.datetime(2024, 1, 1, tzinfo=datetime.timezone.utc)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([UTC, UTC.replace(tzinfo=None)] * 2, "mixes times that have a zone"),
        ([datetime.date(2024, 1, 1), 7] * 2, "all of one kind; got datetime.date.* beside 7"),
        (
            [pd.Period("2020-01"), pd.Period("2020Q1")] * 2,
            "all of one kind",
        ),
        (["spring", "summer", "autumn", "winter"], "'spring', which is neither"),
        (["01/02/2024", "02/02/2024", "03/02/2024", "04/02/2024"], "day first or month first"),
        ([datetime.time(h) for h in (22, 23, 0, 1)], "pass midnight"),
        (pd.MultiIndex.from_product([[1, 2], [3, 4]]), "2 levels"),
        (pa.array([(1, 0, 0)] * 4, pa.month_day_nano_interval()), "must hold numbers, dates"),
        ([1.0, 2.0, np.inf, 4.0], "infinity at row 2"),
        ([1, 2, 3], "one label for each of the 4 rows"),
    ],
)
def test_what_is_no_time_is_refused_by_name(labels, message):
    with pytest.raises((ValueError, TypeError), match=f"^time .*({message})"):
        regimes.ChangePointRegression().fit(None, np.arange(4.0), labels)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([datetime.date(2024, 1, 1), None, datetime.date(2024, 1, 3)]),
        pd.Series([datetime.time(1), None, datetime.time(3)]),
        pd.Series(["2024-01-01 00:00+01:00", None, "2024-07-01 00:00+02:00"]),
        pd.Series([202401, None, 202403], dtype="Int64"),
        pd.Series([pd.Period("2020-01"), pd.NaT, pd.Period("2020-03")]),
        pd.Categorical(pd.to_datetime(["2024-01-01", None, "2024-01-03"])),
        pl.Series([datetime.date(2024, 1, 1), None, datetime.date(2024, 1, 3)]),
        pa.array([UTC, None, UTC + datetime.timedelta(1)]),
    ],
    ids=range(8),
)
def test_a_missing_label_of_any_form_is_named_or_dropped(labels):
    with pytest.raises(ValueError, match=r"time has 1 missing value.*row 1"):
        regimes.ChangePointRegression().fit(None, np.arange(3.0), labels)
    model = regimes.ChangePointRegression(missing="drop").fit(None, np.arange(3.0), labels)
    assert np.isnan(model.fitted_values_).tolist() == [False, True, False]


def test_an_enumeration_gives_the_order():
    phases = [f"phase {k}" for k in range(30)]
    table = pl.DataFrame(
        {"phase": pl.Series(phases[::-1], dtype=pl.Enum(phases)), "x": np.arange(30.0) % 3}
    )
    model = regimes.ChangePointRegression().fit(table, np.repeat([9.0, 0.0], [18, 12]), "phase")
    assert list(model.change_times_) == ["phase 12"]
