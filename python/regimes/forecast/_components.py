"""A series' parts as tables."""

from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats
from regimes.dynamics._sequences import Sequences


def named_parts(
    values: Floats, periods: tuple[float, ...], parts: Floats, has_inputs: bool
) -> dict[str, Floats]:
    names = ["level", *(f"season_{round(period, 2):g}" for period in periods), "inputs"]
    named = dict(zip(names, np.moveaxis(parts, -1, 0), strict=True))
    if not has_inputs:
        del named["inputs"]
    return named | {"rest": values - parts.sum(axis=-1)}


def component_tables(sequences: Sequences, periods: tuple[float, ...], parts: Floats) -> Any:
    schema = sequences.schema
    named = named_parts(sequences.values, periods, parts, bool(schema.inputs))
    columns = pd.Index(list(named))
    if len(schema.channels) > 1:
        channels = pd.Index(schema.channels, dtype=object, tupleize_cols=False)
        columns = pd.MultiIndex.from_product([columns, channels], names=["component", "channel"])
    table = np.hstack(list(named.values()))
    tables = [pd.DataFrame(rows, index, columns) for rows, index in sequences.as_given(table)]
    return tables[0] if sequences.container == "one" else tables
