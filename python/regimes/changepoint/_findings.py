"""A change-point fit in words."""

from typing import Any

import numpy as np
import pandas as pd

from regimes._data.time import label_text
from regimes._data.words import counted, figure, listed
from regimes._estimator.findings import Findings
from regimes.changepoint._data import RegressionData
from regimes.changepoint._fit import ChangePointFit
from regimes.changepoint._piecewise import Pieces
from regimes.changepoint._uncertainty import change_table, interval_table

_MOST_DESCRIBED = 10
_METHODS = {
    "given": "given by the user",
    "fused lasso": "the group fused lasso's jumps, unrefined",
    "candidates": "chosen among the group fused lasso's jumps, then moved",
    "proposals": "a local search from the group fused lasso's jumps, which can miss the optimum",
    "everywhere": "every time was tried",
}


def _when(data: RegressionData, label: Any) -> str:
    return label_text(label) if data.timed else f"row {label}"


def _subject(data: RegressionData) -> str:
    if data.n_features:
        return f"the relation between {data.target} and its drivers"
    return f"the {'rate' if data.family == 'poisson' else 'level'} of {data.target}"


def findings(fit: ChangePointFit) -> Findings:
    data, pieces = fit.data, fit.pieces
    times = [_when(data, label) for label in pieces.change_times]
    first, last = (_when(data, label) for label in data.axis.labels[[0, -1]])
    headline = f"No change was found in {_subject(data)} from {first} to {last}."
    if fit.boundaries.method == "given" and times:
        headline = f"The fit lets {_subject(data)} change at {listed(times)}, as asked."
    elif times:
        how_often = {1: "once", 2: "twice"}.get(len(times), f"{len(times)} times")
        headline = f"T{_subject(data)[1:]} changed {how_often}: at {listed(times)}."

    changes = change_table(pieces, fit.boundaries)
    intervals = interval_table(data, fit.boundaries, 0.95)
    details = [
        _describe(fit, intervals.iloc[[k]], changes[changes["change"] == k])
        for k in range(min(len(times), _MOST_DESCRIBED))
    ]
    if details and data.n_features and data.family == "gaussian":
        details.append(
            f"A coefficient is how much {data.target} rises with one more unit of a driver, the "
            "others held still; the intercept is its level with all at zero."
        )
    segments = pieces.table()
    in_use = np.concatenate([[True] * 3, segments.iloc[:, 3:].to_numpy().any(axis=0)])
    tables = {"Segments and their coefficients": _with_written_times(segments.loc[:, in_use], 0, 1)}
    if len(changes):
        moved = changes.drop(columns="change").rename(columns={"std_error": "standard error"})
        tables["Coefficients before and after each change, without penalties"] = (
            _with_written_times(moved, 0)
        )
    return Findings(headline, details, tables, _diagnostics(fit), _caveats(fit))


def _with_written_times(table: pd.DataFrame, *columns: int) -> pd.DataFrame:
    table = table.copy()
    for column in columns:
        table.isetitem(column, [label_text(label) for label in table.iloc[:, column]])
    return table


def _describe(fit: ChangePointFit, interval: pd.DataFrame, changes: pd.DataFrame) -> str:
    data = fit.data
    time, lower, upper = (
        interval[column].iloc[0] for column in ("time", "lower_time", "upper_time")
    )
    opening = f"At {_when(data, time)}"
    if fit.boundaries.method != "given":
        opening += f" (95% interval {label_text(lower)} to {label_text(upper)})"
    if data.n_features == 0:
        level = changes.iloc[0]
        before, after = data.mean(level[["before", "after"]].to_numpy(dtype=float))
        before, after = (
            0.0 if data.family == "poisson" and v < 1e-12 else v for v in (before, after)
        )
        scale = ", on the log scale" if data.family == "poisson" else ""
        return (
            f"{opening} it {'rose' if after > before else 'fell'} from {figure(before)} to "
            f"{figure(after)} (standard error of the change{scale}: {figure(level['std_error'])})."
        )
    evidence = changes["difference"].abs() / changes["std_error"]
    clear = changes.loc[evidence[evidence > 2].sort_values(ascending=False).index]
    if clear.empty:
        return f"{opening} no single coefficient clearly moved by two standard errors."
    moves = [
        f"{row.feature} ({figure(row.before)} to {figure(row.after)})" for row in clear.itertuples()
    ]
    return f"{opening} the coefficients that clearly moved were: {listed(moves, 5)}."


def _diagnostics(fit: ChangePointFit) -> dict[str, str]:
    data, boundaries, penalties = fit.data, fit.boundaries, fit.segments.penalties
    dropped = data.n_given - data.n_rows
    left_out = f"; {dropped:,} left out for a missing value or a zero weight" if dropped else ""
    diagnostics = {
        "Rows": f"{data.n_rows:,} at {counted(data.n_times, 'time')}{left_out}",
        "Boundaries": (
            f"{_METHODS[boundaries.method]}; segments of at least "
            f"{counted(boundaries.min_size, 'row')}"
        ),
        "Errors": (
            f"serial correlation {boundaries.correlation:.2f}, "
            f"{counted(boundaries.outliers, 'outlier')}, "
            f"{counted(len(boundaries.variance_edges) - 2, 'change')} in variance"
        ),
    }
    if fit.options.least_squares or fit.options.errors == "white":
        diagnostics["Errors"] = "assumed independent, with one variance"
    if data.n_features:
        diagnostics["Penalties"] = (
            f"sparsity {figure(penalties.sparsity)}, graph strength {figure(penalties.strength)}, "
            f"graph threshold {figure(penalties.threshold)}"
            f"{'; the segments share one intercept' * penalties.shared_intercept}"
        )
    return diagnostics


def _caveats(fit: ChangePointFit) -> list[str]:
    caveats = (
        [] if fit.converged else ["A solver did not converge, so the figures are approximate."]
    )
    if len(fit.boundaries.edges) == 2:
        caveats.append("Finding no change does not rule out one that is small, brief or gradual.")
    else:
        caveats.append(
            "Standard errors treat the dates and the choice of features as known, so they are "
            "too small where those are in doubt."
        )
        caveats.append("A trend or season that the features do not explain can pass for a change.")
    if len(fit.boundaries.edges) > 2 and np.abs(fit.graphs()).max(initial=0) > 0.95:
        caveats.append(
            "Some features are nearly copies of each other, so their unpenalized coefficients can "
            "be large and cancel out. Keeping one of each such set gives a clearer account."
        )
    if fit.data.family == "poisson":
        caveats.append("Coefficients act on the logarithm of the rate.")
    return caveats


def tesla_findings(pieces: Pieces, sparsity: float, fusion: float) -> Findings:
    table = pieces.table().iloc[:, 3:]
    table = table.loc[:, table.to_numpy().any(axis=0)]
    ranges = {
        "feature": table.columns,
        "changes": np.count_nonzero(np.diff(table, axis=0), axis=0),
        "lowest": table.min().to_numpy(),
        "highest": table.max().to_numpy(),
    }
    return Findings(
        f"The coefficients of {pieces.data.target} change at "
        f"{counted(len(pieces.edges) - 2, 'time')}.",
        tables={"Coefficients in use": pd.DataFrame(ranges)},
        diagnostics={"Penalties": f"sparsity {figure(sparsity)}, fusion {figure(fusion)}"},
        caveats=["One real change usually appears as a cluster of small steps."],
    )
