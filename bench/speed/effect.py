"""`InterventionEffect` against statsmodels, and against itself on more units."""

import warnings
from collections.abc import Iterator

import numpy as np

from _shared import SEED, in_turns, timed
from effect_accuracy import monthly_series, staggered_panel
from regimes import InterventionEffect, datasets
from speed import Row, alone, gigabytes, row


def one_series() -> Iterator[Row]:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = datasets.seatbelts().set_index("month")["drivers"]
    before = y[:"1983-01"].to_numpy(float)
    warnings.simplefilter("ignore")
    (ours, _), (theirs, _) = in_turns(
        lambda: InterventionEffect(at="1983-02").fit(None, y).effect(),
        lambda: UnobservedComponents(before, "llevel", seasonal=12).fit(disp=False),
    )
    against = "statsmodels' fit of a local level with a season"
    yield row("`InterventionEffect`, 192 months", against, theirs, ours, least=5)

    series = monthly_series()[::50]
    (ours, _), (theirs, _) = in_turns(
        lambda: [InterventionEffect(at=y.index[-18]).fit(None, y).effect() for y in series],
        lambda: [
            UnobservedComponents(y.to_numpy()[:-18], "llevel", seasonal=12).fit(disp=False)
            for y in series
        ],
    )
    yield row(f"The same, on {len(series)} of M3's in turn", against, theirs, ours, least=5)


def panel_seconds(units: int) -> float:
    columns, _ = staggered_panel(np.random.default_rng(SEED), units, 120)
    return min(timed(lambda: InterventionEffect().fit(None, **columns).effect())[0] for _ in "ab")


def large_panel() -> Iterator[Row]:
    (small, _, _), (large, _, peak) = (alone(panel_seconds, units) for units in (300, 3000))
    yield row(
        "`InterventionEffect`, 300 units by 120 months", "itself on 3,000", large, small, most=15
    )
    yield row("Its peak memory on 3,000", "the limit", 2, peak, least=1, unit=gigabytes)
