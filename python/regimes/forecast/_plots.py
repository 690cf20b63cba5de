"""Pictures of a `Forecaster`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from regimes._estimator.plotting import CHANGE, DATA, FIT, legend_above, panels, plain, time_axis
from regimes._runtime.threads import Workers
from regimes.dynamics._fan import example_table, fan
from regimes.dynamics._forecast import Predictive
from regimes.dynamics._rows import Rows
from regimes.dynamics._sequences import Example
from regimes.forecast._components import named_parts
from regimes.forecast._findings import season_name, usual_steps
from regimes.forecast._fit import ForecastFit


def forecast(
    fit: ForecastFit,
    example: Example,
    steps: int | None,
    future_inputs: Any,
    workers: Workers,
    ax: Axes | None,
) -> Figure:
    def ahead(rows: Rows, steps: int) -> tuple[Predictive, Rows]:
        fitted = fit.posterior(rows.heads(rows.lengths - steps), workers)
        return fit.ahead(rows, fitted, steps, workers.threads), fit.alone.cleaned(rows, fitted)

    if steps is None and future_inputs is None:
        steps = usual_steps(fit, len(example.values))
    return fan(fit.schema, example, ahead, steps, future_inputs, ax)


def components(fit: ForecastFit, example: Example, workers: Workers, ax: Axes | None) -> Figure:
    rows = Rows(example.values[:, :1], example.inputs, np.array([len(example.values)]))
    alone = fit.alone.of_channel(0)
    fitted = alone.fit(rows, workers)
    values = alone.cleaned(rows, fitted).values
    parts = alone.parts(rows, fitted, workers.threads)
    named = named_parts(values, fit.seasons.periods, parts, bool(fit.schema.inputs))
    axis = fit.schema.axis(example_table(fit.schema, example).index)
    times = axis.drawn()
    figure, axes = panels(len(named), height=1.8, ax=ax, sharex=True)
    axes[0].plot(times, values, color=DATA, linewidth=0.8, label=plain(fit.schema.channels[0]))
    for row in fitted.wild[:, 1]:
        label = "set aside" if row == fitted.wild[0, 1] else "_"
        axes[0].axvline(times[row], color=CHANGE, linewidth=0.8, label=label)
    seasons = [season_name(fit, k) for k in range(len(fit.seasons.periods))]
    titles = ["", *seasons, *list(named)[len(seasons) + 1 :]]
    for each, title, part in zip(axes, titles, named.values(), strict=True):
        each.plot(times, part, color=FIT, linewidth=1.6 if each is axes[0] else 0.9, label="level")
        each.set_title(title, loc="left", fontsize=10)
    legend_above(axes[0])
    time_axis(axes[-1], axis, axis.labels.name or ("step" if example.times is None else "time"))
    return figure
