"""One run of times in every form that pandas, Polars and Arrow have for it."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

ROWS = 48


def _date_forms(dates):
    """For naive midnights. The zones all change their clocks within them."""
    berlin = dates.tz_localize("Europe/Berlin")
    return {
        "datetime": dates,
        "seconds": dates.as_unit("s"),
        "nanoseconds": dates.as_unit("ns"),
        "zoneinfo": berlin,
        "dateutil": dates.tz_localize("dateutil/America/New_York"),
        "fixed offset": dates.tz_localize(
            datetime.timezone(datetime.timedelta(hours=5, minutes=30))
        ),
        "date objects": pd.Index(dates.date),
        "datetime objects": pd.Index(dates.to_pydatetime(), dtype=object),
        "own offsets": pd.Index(
            [datetime.datetime.fromisoformat(t.isoformat()) for t in berlin], dtype=object
        ),
        "text": dates.strftime("%d %B %Y"),
        "text with offsets": berlin.astype(str),
        "categories": pd.CategoricalIndex(dates),
        "ordered categories": pd.CategoricalIndex(dates, ordered=True),
        "intervals": pd.IntervalIndex.from_arrays(dates, dates + pd.Timedelta(days=1)),
        "arrow timestamp": dates.astype("timestamp[ms][pyarrow]"),
        "arrow zoned": berlin.astype("timestamp[us, tz=Europe/Berlin][pyarrow]"),
        "arrow date32": pd.Index(dates.date, dtype="date32[pyarrow]"),
        "arrow date64": pd.Index(dates.date, dtype="date64[pyarrow]"),
        "yyyymmdd": pd.Index(dates.strftime("%Y%m%d").astype(int)),
    }


def _forms():
    months = pd.date_range("2019-11-01", periods=ROWS, freq="MS")
    days = pd.date_range("2024-03-10", periods=ROWS)
    hours = pd.to_timedelta(np.arange(ROWS) * 20, unit="min")
    years = pd.Index(np.arange(ROWS) + 1970)
    yyyymm = pd.Index(100 * months.year.astype(int) + months.month)
    forms = {f"months, {name}": labels for name, labels in _date_forms(months).items()}
    forms |= {f"days, {name}": labels for name, labels in _date_forms(days).items()}
    return forms | {
        "months, periods": months.to_period(),
        "months, period objects": pd.Index(list(months.to_period()), dtype=object),
        "months, ends": months + pd.offsets.MonthEnd(),
        "months, at noon on the 15th": months + pd.Timedelta(days=14.5),
        "months, yyyymm": yyyymm,
        "months, yyyymm as floats": yyyymm.astype(float),
        "months, yyyymm nullable": yyyymm.astype("Int64"),
        "days, periods": days.to_period(),
        "years": years,
        "years, nullable": years.astype("Int32"),
        "years, arrow": years.astype("int16[pyarrow]"),
        "years, text": years.astype(str),
        "years, periods": pd.period_range("1970", periods=ROWS, freq="Y"),
        "years, fractions": 1990 + pd.Index(np.arange(ROWS) / 4),
        "hours, across the clocks' change": pd.date_range(
            "2023-10-28", periods=ROWS, freq="h", tz="Europe/Berlin"
        ),
        "hours, local across it": pd.date_range("2024-03-27", periods=ROWS, freq="4h").tz_localize(
            "Europe/Berlin"
        ),
        "nanoseconds": pd.date_range("2024-01-01", periods=ROWS, freq="250ns"),
        "durations": hours,
        "durations, objects": pd.Index(hours.to_pytimedelta(), dtype=object),
        "durations, arrow": hours.astype("duration[us][pyarrow]"),
        "times of day": pd.Index((days[0] + hours).time),
    }


FORMS = _forms()


def _foreign_forms():
    days = FORMS["days, datetime"]
    arrow = {
        "date": pa.array(days.date),
        "timestamp": pa.array(days.as_unit("ms")),
        "zoned": pa.array(FORMS["days, zoneinfo"].as_unit("us")),
        "duration": pa.array(FORMS["durations"].as_unit("us")),
        "time": pa.array(list(FORMS["times of day"])),
        "yyyymm": pa.array(FORMS["months, yyyymm"], pa.int32()),
    }
    return {f"arrow {name}": column for name, column in arrow.items()} | {
        f"polars {name}": pl.from_arrow(column) for name, column in arrow.items()
    }


FOREIGN_FORMS = _foreign_forms()


def foreign_table(times, **columns):
    return (pl.DataFrame if isinstance(times, pl.Series) else pa.table)({"when": times, **columns})
