"""Pictures of a fitted system."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regimes._data.checks import normal_quantile
from regimes._estimator.plotting import CHANGE, DATA, FIT, panels
from regimes.dynamics._fan import example_table, fan, panel_grid
from regimes.dynamics._fit import DynamicsFit
from regimes.dynamics._inference import Normal
from regimes.dynamics._kalman import kalman_smooth
from regimes.dynamics._rows import Rows
from regimes.dynamics._sequences import Example

_MOST_STATE_ROWS = 2000


def forecast(
    fit: DynamicsFit, example: Example, steps: int | None, future_inputs: Any, ax: Axes | None
) -> Figure:
    def ahead(rows: Rows, steps: int) -> tuple[Normal, Rows]:
        normal = Normal.of(fit, rows, steps, 1)
        return normal, normal.rows

    return fan(fit.schema, example, ahead, steps, future_inputs, ax)


def states(fit: DynamicsFit, example: Example, ax: Axes | None) -> Figure:
    table, inputs = (
        example_table(fit.schema, example).iloc[:_MOST_STATE_ROWS],
        example.inputs[:_MOST_STATE_ROWS],
    )
    smoothed = kalman_smooth(fit.parameters, table, inputs)
    half_width = normal_quantile(0.95) * np.sqrt(
        np.maximum(np.einsum("tii->ti", smoothed.covariances), 0)
    )
    axis = fit.schema.axis(table.index)
    times = axis.drawn()
    figure, axes = panel_grid(fit.parameters.n_states, "states", axis, ax)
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
