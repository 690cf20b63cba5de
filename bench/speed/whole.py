"""Reading a file, and where the time of whole default fits goes."""

import cProfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import regimes
from _shared import SEED, in_turns, read
from dynamics_accuracy import patients, transformed_fred
from speed import Row, row
from speed.changepoint import problem


def reading() -> Iterator[Row]:
    rng, n = np.random.default_rng(SEED), 1_000_000
    numbers = pd.DataFrame(rng.standard_normal((n, 4)).round(4), columns=list("abcd"))
    times, sites = pd.date_range("2020", periods=n, freq="min"), rng.choice(["north", "south"], n)
    tables = {
        "numbers": numbers,
        "times, text and numbers with gaps": numbers.mask(numbers > 2).assign(
            time=times, site=sites
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(path := Path(folder) / "table.csv", index=False)
            (ours, found), (theirs, _) = in_turns(
                partial(regimes.read_table, path), partial(pd.read_csv, path)
            )
            pd.testing.assert_frame_equal(found, table, check_dtype=False)
            yield row(
                f"`read_table`, a million rows of {name}",
                "`pandas.read_csv`",
                theirs,
                ours,
                "equal",
                least=0.5,
            )


def profiles() -> Iterator[Row]:
    """SciPy's trees are compiled behind a thin wrapper. NumPy's operators count as Python here."""
    measles = read("measles_monthly.csv", parse_dates=["date"])
    fits = {
        "change points, N = 1,000,000": partial(
            regimes.ChangePointRegression(n_jobs=1).fit, *problem(1_000_000)[:2]
        ),
        "measles": partial(
            regimes.ChangeSurface(n_jobs=1).fit,
            measles[["lon", "lat", "date"]],
            measles["incidence"],
        ),
        "FRED-MD": partial(regimes.LinearDynamicalSystem(n_jobs=1).fit, transformed_fred()),
        "3,939 patients": partial(regimes.LinearDynamicalSystem(n_jobs=1).fit, patients()),
    }
    for name, fit in fits.items():
        with cProfile.Profile() as profile:
            fit()
        entries = profile.getstats()
        compiled = sum(
            entry.inlinetime
            for entry in entries
            if isinstance(entry.code, str) or entry.code.co_filename.endswith("_kdtree.py")
        )
        yield row(
            f"Default fit on one thread: {name}",
            "its time in compiled calls",
            compiled,
            sum(entry.inlinetime for entry in entries),
            least=0.85,
        )
