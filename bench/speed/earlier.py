"""Against an earlier release, installed by `pip install --target` where REGIMES_EARLIER says."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import regimes
from _shared import timed
from dynamics_accuracy import patients, transformed_fred
from speed import Row, Unavailable, row


def _fit(name: str) -> None:
    """Prints the seconds, and the standardized RMSE one step ahead on rows that were held out."""
    y = transformed_fred().to_numpy() if name == "FRED-MD" else patients()
    cut = 4 * len(y) // 5
    seconds, model = timed(lambda: regimes.LinearDynamicalSystem().fit(y[:cut]))
    errors = (model.predict(y) - y)[cut:] / np.nanstd(y[:cut].reshape(-1, y.shape[-1]), axis=0)
    print(seconds, np.sqrt(np.nanmean(errors**2)))


def default_systems() -> Iterator[Row]:
    if "REGIMES_EARLIER" not in os.environ:
        raise Unavailable("Set REGIMES_EARLIER to a folder that holds an earlier release.")
    for name in ("FRED-MD", "the 3,939 patients"):
        (ours, error), (theirs, their_error) = (
            map(
                float,
                subprocess.check_output(
                    [sys.executable, "-c", f"from speed.earlier import _fit; _fit({name!r})"],
                    cwd=Path(__file__).parents[1],
                    env=os.environ | more,
                ).split(),
            )
            for more in ({}, {"PYTHONPATH": os.environ["REGIMES_EARLIER"]})
        )
        agreement = f"RMSE {error:.4f}, theirs {their_error:.4f}"
        case = f"Default `LinearDynamicalSystem`, four fifths of {name}"
        yield row(case, "release 7589d97", theirs, ours, agreement, least=3)
