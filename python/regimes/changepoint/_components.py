"""The fitted values, split into their parts."""

import numpy as np
import pandas as pd

from regimes.changepoint._piecewise import Pieces


def component_table(pieces: Pieces) -> pd.DataFrame:
    """Under a link or transform, each part is what it adds to those before it."""
    data = pieces.data
    intercepts = data.in_user_units(pieces.coefficients)[1] - data.y_scaling.centre
    level = data.offsets + data.by_row(intercepts / data.y_scaling.scale, pieces.edges)
    trend, seasonal = (
        data.as_given(data.mean(level + pieces.movement_by_row(seasonal=each)))
        for each in (False, True)
    )
    values = np.full((data.n_given, 3), np.nan)
    features = pieces.fitted() - seasonal if data.n_features else np.zeros(data.n_rows)
    values[data.rows] = np.column_stack([trend, seasonal - trend, features])
    return pd.DataFrame(values, columns=["trend", "season", "features"])
