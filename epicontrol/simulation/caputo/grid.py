"""The times at which a Caputo run takes its steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array


class Stretch(NamedTuple):
    """Equal steps."""

    step: float
    steps: int


class Segment(NamedTuple):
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

    segments: tuple[Segment, ...]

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
        return Grid(
            tuple(
                Segment(
                    start, end, tuple(Stretch(step / factor, steps * factor) for step, steps in stretches)
                )
                for start, end, stretches in self.segments
            )
        )

    def halved(self) -> Grid | None:
        """Return the grid of every other node, if that is one."""
        if any(part.steps % 2 for segment in self.segments for part in segment.stretches):
            return None
        return Grid(
            tuple(
                Segment(start, end, tuple(Stretch(step * 2, steps // 2) for step, steps in stretches))
                for start, end, stretches in self.segments
            )
        )


def spans(horizon: float, jumps: Array) -> Iterator[tuple[float, float]]:
    """Return the start and the end of each segment."""
    return pairwise([0.0, *jumps[(jumps > 0) & (jumps < horizon)].tolist(), horizon])


def uniform_grid(horizon: float, jumps: Array, steps: int) -> Grid:
    """Return steps of ``horizon/steps``, a little shorter where a jump falls between two nodes."""
    segments = []
    for start, end in spans(horizon, jumps):
        count = max(math.ceil((end - start) / horizon * steps - 1e-6), 1)
        segments.append(Segment(start, end, (Stretch((end - start) / count, count),)))
    return Grid(tuple(segments))


def graded_grid(horizon: float, jumps: Array, steps: int) -> Grid:
    """Return about ``steps`` equal steps, and shorter ones where ``t^q`` bends: after each restart."""
    segments = []
    for start, end in spans(horizon, jumps):
        count = max(math.ceil((end - start) / horizon * steps), 4)
        step = (end - start) / count
        # Each stretch ends where four steps of the next one would.
        opening = (Stretch(step / 64, 16), Stretch(step / 16, 12), Stretch(step / 4, 12))
        segments.append(Segment(start, end, (*opening, Stretch(step, count - 4)) if count > 4 else opening))
    return Grid(tuple(segments))
