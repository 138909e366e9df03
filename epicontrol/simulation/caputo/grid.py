"""The times at which a Caputo run takes its steps, and the states between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array


class Stretch(NamedTuple):
    """Equal steps."""

    step: float
    steps: int


class GridSegment(NamedTuple):
    """The time from one jump of the right-hand side to the next."""

    start: float
    end: float
    stretches: tuple[Stretch, ...]

    def times(self) -> Array:
        """Return its nodes, both ends included."""
        parts = [np.array([self.start])]
        for step, steps in self.stretches:
            parts.append(parts[-1][-1] + step * np.arange(1, steps + 1))
        parts[-1][-1] = self.end
        return np.concatenate(parts)


@dataclass(frozen=True)
class Grid:
    """Segments that follow each other from time 0."""

    segments: tuple[GridSegment, ...]

    @property
    def horizon(self) -> float:
        """The last time."""
        return self.segments[-1].end

    @property
    def shortest(self) -> float:
        """The shortest step."""
        return min(stretch.step for segment in self.segments for stretch in segment.stretches)

    @cached_property
    def restarts(self) -> np.ndarray:
        """The index of the first node of each segment, and then that of the very last node."""
        return np.cumsum([0, *(sum(part.steps for part in segment.stretches) for segment in self.segments)])

    @property
    def steps(self) -> int:
        """The number of steps."""
        return int(self.restarts[-1])

    @cached_property
    def times(self) -> Array:
        """Every node, once."""
        return np.concatenate([[0.0], *(segment.times()[1:] for segment in self.segments)])

    def refined(self, factor: int = 2) -> Grid:
        """Return the grid with each step cut into ``factor`` equal ones."""
        return self._mapped(lambda step, steps: Stretch(step / factor, steps * factor))

    def halved(self) -> Grid | None:
        """Return the grid of every other node, if that is one."""
        if any(part.steps % 2 for segment in self.segments for part in segment.stretches):
            return None
        return self._mapped(lambda step, steps: Stretch(step * 2, steps // 2))

    def _mapped(self, change: Callable[[float, int], Stretch]) -> Grid:
        return Grid(tuple(s._replace(stretches=tuple(starmap(change, s.stretches))) for s in self.segments))


def one_sided(times: Array, start: float, end: float, horizon: float) -> Array:
    """Move times just inside a segment, since a jump at its ends is placed only to within rounding."""
    margin = min(2e-12 * horizon, (end - start) / 2)
    return np.clip(times, start + margin if start else 1e-300, end - margin)


def spans(horizon: float, jumps: Array) -> Iterator[tuple[float, float]]:
    """Return the start and the end of each segment."""
    return pairwise([0.0, *jumps[(jumps > 0) & (jumps < horizon)].tolist(), horizon])


def uniform_grid(horizon: float, jumps: Array, steps: int) -> Grid:
    """Return steps of ``horizon/steps``, a little shorter where a jump falls between two nodes."""
    segments = []
    for start, end in spans(horizon, jumps):
        count = max(math.ceil((end - start) / horizon * steps - 1e-6), 1)
        segments.append(GridSegment(start, end, (Stretch((end - start) / count, count),)))
    return Grid(tuple(segments))


def graded_grid(horizon: float, jumps: Array, steps: int) -> Grid:
    """Return about ``steps`` equal steps, and shorter ones where ``t^q`` bends: after each restart."""
    segments = []
    for start, end in spans(horizon, jumps):
        count = max(math.ceil((end - start) / horizon * steps), 4)
        step = (end - start) / count
        # Each stretch ends where four steps of the next one would.
        opening = (Stretch(step / 64, 16), Stretch(step / 16, 12), Stretch(step / 4, 12))
        segments.append(
            GridSegment(start, end, (*opening, Stretch(step, count - 4)) if count > 4 else opening)
        )
    return Grid(tuple(segments))


def stencil(grid: Grid, times: Array, order: float, points: int) -> tuple[np.ndarray, Array]:
    """Return the nearest nodes and their Lagrange weights, one row for each time.

    No stencil crosses a jump. The variable is the time since the jump to the power ``order``, in which
    the start of a Caputo solution is smooth.
    """
    cell = np.clip(np.searchsorted(grid.times, times, side="right") - 1, 0, grid.steps - 1)
    segment = np.searchsorted(grid.restarts, cell, side="right") - 1
    first, last = grid.restarts[segment], grid.restarts[segment + 1]
    lowest = np.maximum(np.minimum(cell - points // 2 + 1, last - points + 1), first)
    nodes = lowest[:, None] + np.arange(points)
    exists = nodes <= last[:, None]
    nodes = np.minimum(nodes, last[:, None])
    origin = grid.times[first]
    known, wanted = (grid.times[nodes] - origin[:, None]) ** order, np.maximum(times - origin, 0) ** order
    weights = exists.astype(float)
    for k in range(points):
        gaps = known - known[:, k, None]
        used = exists[:, k, None] & (gaps != 0)
        weights *= np.divide((wanted - known[:, k])[:, None], gaps, out=np.ones_like(gaps), where=used)
    return nodes, weights


@dataclass(frozen=True, eq=False)
class Interpolant:
    """The states at any times, from the cubic through the four nearest nodes."""

    grid: Grid
    x: Array
    order: float

    def __call__(self, times: Array) -> Array:
        # Below 0.3 the power would crowd the nodes so much that the first step swings.
        nodes, weights = stencil(self.grid, np.atleast_1d(times), max(self.order, 0.3), 4)
        return sum((weights[:, k, None] * self.x[nodes[:, k]] for k in range(4)), np.zeros(1))
