"""Times as numbers of steps, in which trends, seasons and serial correlation are measured."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints
from regimes._data.time import Step, TimeAxis
from regimes._runtime.errors import BadInput


@dataclass(frozen=True)
class Clock:
    """``ticks`` counts the steps from the first time. Off any grid, a step is the median gap.

    Attributes:
        cycles: the steps in a "day", "week" and "year", as far as the times tell.
        step: that of the grid, if there is one.
    """

    axis: TimeAxis
    ticks: Floats
    cycles: dict[str, float]
    step: Step | None = None

    @classmethod
    def of_rows(cls, positions: Ints) -> "Clock":
        return cls(TimeAxis.of_rows(positions), (positions - positions[0]).astype(float), {})

    @classmethod
    def of(cls, axis: TimeAxis) -> "Clock":
        """For distinct times in order."""
        if len(axis) < 2:
            return cls(axis, np.zeros(len(axis)), {})
        grid = axis.grid(quiet=True)
        if grid is not None:
            ticks, step = (grid.ticks - grid.ticks[0]).astype(float), grid.step
        else:
            elapsed = _elapsed(axis, axis)
            size = float(np.median(np.diff(elapsed)))
            unit = "number" if axis.kind == "number" else "elapsed time"
            ticks, step = elapsed / size, Step(unit, size)
        cycles = step.cycles()
        if step.unit == "number" and axis.is_calendar:
            rows = 1 / step.size
            cycles = {"year": round(rows) if abs(rows - round(rows)) < 0.01 * rows else rows}
        return cls(axis, ticks, cycles, None if grid is None else step)

    def ticks_at(self, other: TimeAxis) -> Floats:
        """Of any times like the axis's own: exact on its grid, and else in proportion."""
        if self.step is not None and len(other):
            _, firsts, places = np.unique(
                np.append(self.axis.keys[:1], other.keys), return_index=True, return_inverse=True
            )
            with suppress(BadInput):
                labels = self.axis.labels[:1].append(other.labels)[firsts]
                grid = self.axis.alike("time", labels).grid(step=self.step)
                if grid is not None:
                    return (grid.ticks[places[1:]] - grid.ticks[places[0]]).astype(float)
        own, elapsed = _elapsed(self.axis, self.axis), _elapsed(other, self.axis)
        beyond = elapsed - np.clip(elapsed, 0, own[-1])
        return np.interp(elapsed, own, self.ticks) + beyond * self.ticks[-1] / (own[-1] or 1)

    def just_after(self, time_indices: Ints) -> pd.Index:
        """The time that follows each of these, whether or not it has a row."""
        following = self.axis.labels[time_indices + 1]
        skipped = np.diff(self.ticks)[time_indices] > 1
        grid = self.axis.grid(step=self.step) if self.step and skipped.any() else None
        if grid is None:
            return following
        made = grid.labels(time_indices, np.ones_like(time_indices))
        if made.dtype != following.dtype:  # such as text, which is only ever the user's own
            made = self.axis.labels[time_indices]
        return following.where(~skipped, made)


def _elapsed(axis: TimeAxis, origin: TimeAxis) -> Floats:
    """In nanoseconds, or the numbers' own unit."""
    if axis.kind == "number":
        return np.asarray(axis.keys - origin.keys[0], dtype=float)
    return np.asarray((axis.keys - origin.keys[0]) / np.timedelta64(1, "us") * 1000)
