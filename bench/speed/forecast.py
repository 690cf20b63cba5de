"""`Forecaster` against statsforecast, and against itself on more data."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from _competitions import competition, long_table
from _shared import SEED, in_turns, timed
from regimes import Forecaster
from speed import Row, Unavailable, alone, gigabytes, row

# statsforecast pins an older pandas, so it runs in an environment of its own.
_AUTO_ETS = """
import sys, time, numpy as np, statsforecast
from statsforecast.models import AutoETS
series = list(np.load(sys.argv[1]).values())
forecast = lambda y: AutoETS(season_length=12).forecast(y, 18, level=[95])["mean"]
forecast(series[0])
start = time.perf_counter()
np.save(sys.argv[2], [forecast(y) for y in series])
print(time.perf_counter() - start, statsforecast.__version__)
"""


def _forecast(Y: Any, **options: Any) -> pd.DataFrame:
    return Forecaster(n_jobs=1, **options).fit(Y).forecast(Y, 18).table()


def auto_ets() -> Iterator[Row]:
    python = os.environ.get("REGIMES_STATSFORECAST_PYTHON")
    if python is None:
        raise Unavailable("Set REGIMES_STATSFORECAST_PYTHON to a Python that has statsforecast.")
    series, future = competition("M3", "monthly")
    ((ours, table),) = in_turns(
        partial(_forecast, long_table(series, "monthly"), id="id", time="time"), rounds=3
    )
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder) / "series.npz", Path(folder) / "forecasts.npy"
        np.savez(given, *series)
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output(
            [python, "-I", "-c", _AUTO_ETS, given, found], env=environment, text=True
        )
        guesses = table["median"].to_numpy().reshape(future.shape), np.load(found)
    scale = np.array([np.mean(np.abs(y[12:] - y[:-12])) for y in series])[:, None]
    errors = [np.mean(np.abs(guess - future) / scale) for guess in guesses]
    seconds, version = printed.split()
    yield row(
        "`Forecaster` with intervals, M3's 1,428 monthly series, one thread",
        f"statsforecast {version} `AutoETS`",
        float(seconds),
        ours,
        f"MASE {errors[0]:.3f}, theirs {errors[1]:.3f}",
        least=30,
    )


def _monthly(count: int, rows: int) -> np.ndarray:
    rng = np.random.default_rng(SEED)
    y = rng.standard_normal((count, rows))
    y += 0.2 * rng.standard_normal((count, rows)).cumsum(axis=1)
    return y + 100 + 3 * np.sin(np.arange(rows) * np.pi / 6)


def forecast_scaling() -> Iterator[Row]:
    cases = [
        ("200 series of 120 months", (200, 120), "ten times the months", (200, 1200)),
        ("200 series of 120 months", (200, 120), "ten times the series", (2000, 120)),
        ("one series of 10,000 months", (1, 10_000), "ten times the months", (1, 100_000)),
    ]
    for case, small, against, large in cases:
        calls = (partial(_forecast, list(_monthly(*size)), season=12) for size in (small, large))
        (ours, _), (theirs, _) = in_turns(*calls, rounds=3)
        yield row(f"`Forecaster`, {case}", f"itself on {against}", theirs, ours, most=13)


def many_series() -> float:
    table = long_table(list(_monthly(100_000, 120)), "monthly")
    model = Forecaster(id="id", time="time")
    return timed(lambda: model.fit(table).forecast(table, 18).table())[0]


def forecast_memory() -> Iterator[Row]:
    seconds, _, peak = alone(many_series)
    case = (
        f"Peak memory of `Forecaster` on a table of 100,000 series of 120 months ({seconds:.0f} s)"
    )
    yield row(case, "the limit", 2, peak, least=1, unit=gigabytes)
