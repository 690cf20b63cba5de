"""Rows whose value of y or of a feature is too far out to be believed."""

import numpy as np

from regimes._data.checks import Floats, Ints
from regimes.changepoint._data import RegressionData

# A normal series has such a value once in 25 million rows. The search discounts milder ones too,
# but they stay in the reported levels, which would otherwise be biased where y is skewed.
_WILD = 5.5
# Widths of a feature's central 98% by which a value must lie outside it: 20 sd, if it is normal.
_FAR = 4
_LEAST_ROWS = 20  # with fewer, the centre is too uncertain


def wild_responses(outliers: Floats) -> Ints:
    """``outliers`` has the error in sds of each row that the search discounted."""
    rows = np.flatnonzero(outliers > _WILD)
    return rows if 2 * len(rows) < len(outliers) else rows[:0]  # most cannot be the exception


def wild_features(data: RegressionData) -> Ints:
    """A row of [row, feature] for each. A fit would bend to meet such a row, and so hide it."""
    features, found = data.design[:, int(data.intercept) :], [np.empty((0, 2), dtype=np.int64)]
    if data.n_rows < _LEAST_ROWS or data.n_features == 0:
        return found[0]
    tail = max(data.n_rows // 100, 1)
    # The features are standardized, so a column with no large value need not be sorted.
    sizes = np.maximum(features.max(axis=0), -features.min(axis=0))
    for j in np.flatnonzero(sizes > min(6, 0.75 * np.sqrt(data.n_rows))):
        ordered = np.sort(features[:, j])
        low, high = ordered[tail], ordered[-1 - tail]
        # A feature that is mostly one value, such as a holiday, is meant to have spikes.
        if ordered[data.n_rows // 4] < ordered[-1 - data.n_rows // 4]:
            outside = np.maximum(low - features[:, j], features[:, j] - high)
            rows = np.flatnonzero(outside > _FAR * (high - low))
            found.append(np.column_stack([rows, np.full_like(rows, j)]))
    return np.vstack(found)
