"""Finds the grid that a table's rows lie on, or lays one under scattered rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from regimes._data.checks import Floats, Ints
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data

_LONGEST_UNEVEN_AXIS = 3000  # its matrix is held in full
_SHORTEST_LATTICE = 200  # from here on, filling an axis's gaps to allow the FFT pays
_MOST_PARTITIONED_INPUTS = 5
_MOST_NODES = 400_000


@dataclass(frozen=True)
class Axis:
    """One input, or several that vary together, as a site's coordinates do."""

    inputs: tuple[int, ...]
    points: Floats
    even: bool = False


@dataclass(frozen=True)
class Grid:
    """Each row is a weighted sum of cells. The first axis is the longest, and varies slowest."""

    axes: tuple[Axis, ...]
    cells: NDArray[np.int32]
    weights: Floats

    @classmethod
    def of_cells(cls, axes: tuple[Axis, ...], cells: Ints) -> "Grid":
        return cls(axes, cells.astype(np.int32)[:, None], np.ones((len(cells), 1)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.points) for axis in self.axes)


def distinct_rows(values: Floats) -> tuple[Ints, Ints]:
    """The first row with each distinct set of values, sorted, and which set each row has."""
    codes = np.zeros(len(values), dtype=np.int64)
    first = codes[:1]
    for column in values.T:
        levels, own = np.unique(column, return_inverse=True)
        _, first, codes = np.unique(
            codes * len(levels) + own, return_index=True, return_inverse=True
        )
    return first, codes


def _partitions(inputs: tuple[int, ...]) -> Iterator[list[tuple[int, ...]]]:
    if not inputs:
        yield []
        return
    for rest in _partitions(inputs[1:]):
        yield [inputs[:1], *rest]
        for k in range(len(rest)):
            yield [*rest[:k], inputs[:1] + rest[k], *rest[k + 1 :]]


def _axis(points: Floats, inputs: tuple[int, ...]) -> tuple[Axis, Ints]:
    first, codes = distinct_rows(points[:, inputs])
    levels = points[first][:, inputs]
    if len(inputs) == 1 and len(levels) >= _SHORTEST_LATTICE:
        span = levels[-1, 0] - levels[0, 0]
        steps = round(span / np.diff(levels[:, 0]).min())
        ticks = (levels[:, 0] - levels[0, 0]) * steps / span
        if steps < 2 * len(levels) and np.abs(ticks - np.round(ticks)).max() < 1e-7:
            lattice = np.linspace(levels[0], levels[-1], steps + 1)
            return Axis(inputs, lattice, True), np.round(ticks).astype(np.int64)[codes]
    return Axis(inputs, levels), codes


def find_grid(points: Floats, time: int, emptiness: float = 4) -> Grid | None:
    """The grid that is cheapest to multiply by, if one has at most ``emptiness`` cells a row."""
    inputs = tuple(range(points.shape[1]))
    partitions: list[list[tuple[int, ...]]] = [
        [(time,), tuple(d for d in inputs if d != time)],
        [(d,) for d in inputs],
    ]
    if len(inputs) <= _MOST_PARTITIONED_INPUTS:
        partitions = list(_partitions(inputs))
    known = {group: _axis(points, group) for group in {group for p in partitions for group in p}}
    best, least_cost = None, math.inf
    for partition in partitions:
        axes = [known[group][0] for group in partition]
        size = math.prod(len(axis.points) for axis in axes)
        cost = size * sum(
            min(len(axis.points), _SHORTEST_LATTICE) if axis.even else len(axis.points)
            for axis in axes
        )
        held = all(axis.even or len(axis.points) <= _LONGEST_UNEVEN_AXIS for axis in axes)
        whole = len(axes) == 1 and len(inputs) > 1  # scattered points, not a grid
        if held and not whole and size <= emptiness * len(points) and cost < least_cost:
            best, least_cost = partition, cost
    if best is None:
        return None
    parts = sorted((known[group] for group in best), key=lambda part: -len(part[0].points))
    cells = np.ravel_multi_index(
        [codes for _, codes in parts], [len(axis.points) for axis, _ in parts]
    )
    return Grid.of_cells(tuple(axis for axis, _ in parts), np.asarray(cells))


def interpolation_grid(points: Floats, spacings: Floats) -> Grid:
    """KISS-GP's even grid with cubic weights, coarser than ``spacings`` only if it must be."""
    low, high = points.min(axis=0), points.max(axis=0)
    spans = np.where(high > low, high - low, 1)
    counts = np.clip(np.ceil(spans / spacings), 4, _MOST_NODES)
    while np.prod(counts + 3) > _MOST_NODES:
        counts[np.argmax(counts)] = np.floor(0.9 * counts.max())
    cells, weights = np.zeros((len(points), 1), dtype=np.int32), np.ones((len(points), 1))
    axes = []
    for d in np.argsort(-counts, kind="stable"):
        step = spans[d] / counts[d]
        nodes = low[d] + step * np.arange(-1, counts[d] + 2)
        place = (points[:, d] - low[d]) / step
        left = np.minimum(np.floor(place), counts[d] - 1)
        t = place - left
        # Lagrange's cubic through the four nearest nodes.
        own = (
            np.column_stack(
                [
                    -t * (t - 1) * (t - 2),
                    3 * (t * t - 1) * (t - 2),
                    -3 * t * (t + 1) * (t - 2),
                    t * (t * t - 1),
                ]
            )
            / 6
        )
        nearest = (left[:, None] + np.arange(4)).astype(np.int32)
        cells = (cells[:, :, None] * len(nodes) + nearest[:, None, :]).reshape(len(points), -1)
        weights = (weights[:, :, None] * own[:, None, :]).reshape(len(points), -1)
        axes.append(Axis((int(d),), nodes[:, None], True))
    return Grid(tuple(axes), cells, weights)


def existing_grid(engine: str, data: Data) -> Grid | None:
    """A sparser grid is accepted if the user asked for one."""
    return find_grid(data.points, data.time, emptiness=20 if engine == "kronecker" else 4)


def grid_for(engine: str, state: State, data: Data) -> Grid | None:
    if engine != "ski":
        return existing_grid(engine, data)
    # At a correlation of 0.99 between nodes, cubic interpolation of an RBF errs by about 1e-5.
    spacings = np.min(
        [[part.correlation_length(0.99) for part in kernel] for kernel in state.kernels], axis=0
    )
    return interpolation_grid(data.points, spacings)
