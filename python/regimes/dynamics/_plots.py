"""Pictures of a fitted system."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regimes._data.checks import normal_quantile
from regimes._data.time import TimeAxis
from regimes._estimator.plotting import CHANGE, DATA, FIT, panels, plain, time_axis
from regimes.dynamics._fit import DynamicsFit
from regimes.dynamics._forecast import forecast
from regimes.dynamics._kalman import kalman_smooth
from regimes.dynamics._sequences import Example, Sequences

_MOST_PANELS = 12
_LEAST_HISTORY = 80
_MOST_STATE_ROWS = 2000


def _table(fit: DynamicsFit, example: Example) -> pd.DataFrame:
    channels = pd.Index(fit.schema.channels, dtype=object, tupleize_cols=False)
    return pd.DataFrame(example.values, example.times, channels)


def _grid(count: int, what: str, axis: TimeAxis, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    index = axis.labels
    shown = min(count, _MOST_PANELS)
    figure, axes = panels(
        shown, columns=1 if shown <= 3 else 2, height=3.4 if shown == 1 else 1.9, ax=ax, sharex=True
    )
    for each in axes[-1 if shown <= 3 else -2 :]:
        time_axis(
            each,
            axis,
            index.name or ("step" if isinstance(index, pd.RangeIndex) else "time"),
        )
        each.tick_params(labelbottom=True)
    if count > shown:
        figure.suptitle(f"The first {shown} of {count} {what}")
    return figure, axes


def fan(
    fit: DynamicsFit, example: Example, steps: int | None, future_inputs: Any, ax: Axes | None
) -> Figure:
    table, inputs = _table(fit, example), example.inputs
    if steps is None:
        steps = (
            int(np.clip(len(table) // 8, 2, 24)) if future_inputs is None else len(future_inputs)
        )
    known = len(table)
    if fit.schema.inputs and future_inputs is None:
        steps = min(steps, known - 1)
        known -= steps
        future_inputs = inputs[known:]
    # The index gets a name that no channel has, so that numbers count as times too.
    time = None if example.times is None else f"time of {table.columns.tolist()}"
    schema = replace(fit.schema, id=None, time=time, inputs_in_table=False)
    sequences = Sequences.of(table.iloc[:known].rename_axis(time), inputs[:known], schema)
    ahead = forecast(fit.parameters, sequences, steps, future_inputs, 1)
    history = table.iloc[-max(_LEAST_HISTORY, 4 * steps) :]
    past, future = (schema.axis(each.index).drawn() for each in (history, ahead.mean))

    figure, axes = _grid(table.shape[1], "series", schema.axis(table.index), ax)
    for j, each in enumerate(axes):
        mean, std = ahead.mean.iloc[:, j], ahead.std.iloc[:, j]
        each.plot(
            past, history.iloc[:, j], ".-", color=DATA, linewidth=1, markersize=4, label="observed"
        )
        each.plot(future, mean, ".-" if steps < 8 else "-", color=FIT, label="forecast")
        for level, label in ((0.95, "95% and 50% intervals"), (0.5, "_")):
            half_width = normal_quantile(level) * std
            each.fill_between(
                future,
                mean - half_width,
                mean + half_width,
                color=FIT,
                alpha=0.17,
                linewidth=0,
                label=label,
            )
        each.set_title(plain(table.columns[j]), loc="left", fontsize=10)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def states(fit: DynamicsFit, example: Example, ax: Axes | None) -> Figure:
    table, inputs = _table(fit, example).iloc[:_MOST_STATE_ROWS], example.inputs[:_MOST_STATE_ROWS]
    smoothed = kalman_smooth(fit.parameters, table, inputs)
    half_width = normal_quantile(0.95) * np.sqrt(
        np.maximum(np.einsum("tii->ti", smoothed.covariances), 0)
    )
    axis = fit.schema.axis(table.index)
    times = axis.drawn()
    figure, axes = _grid(fit.parameters.n_states, "states", axis, ax)
    for j, each in enumerate(axes):
        mean = smoothed.means[:, j]
        each.plot(times, mean, color=FIT, linewidth=1.2)
        each.fill_between(
            times,
            mean - half_width[:, j],
            mean + half_width[:, j],
            color=FIT,
            alpha=0.2,
            linewidth=0,
        )
        each.set_title(f"state {j}, with its 95% interval", loc="left", fontsize=10)
    return figure


def spectrum(fit: DynamicsFit, ax: Axes | None) -> Figure:
    figure, (circle, bars) = panels(2, columns=2, ax=ax)
    transition = fit.parameters.transition
    rim, values = np.exp(2j * np.pi * np.linspace(0, 1, 200)), np.linalg.eigvals(transition)
    circle.plot(rim.real, rim.imag, color=DATA, linewidth=1)
    circle.scatter(values.real, values.imag, color=np.where(abs(values) < 1, FIT, CHANGE), zorder=3)
    circle.set(
        aspect="equal",
        xlabel="real",
        ylabel="imaginary",
        title="Eigenvalues (stable inside the circle)",
    )
    bars.bar(np.arange(1, len(values) + 1), np.linalg.svd(transition, compute_uv=False), color=FIT)
    bars.set(title="Singular values", xlabel="largest first")
    bars.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def objective(fit: DynamicsFit, ax: Axes | None) -> Figure:
    figure, (ax,) = panels(ax=ax)
    ax.plot(fit.objectives, ".-", color=FIT)
    ax.set(xlabel="EM iteration", ylabel="penalized log-likelihood")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
