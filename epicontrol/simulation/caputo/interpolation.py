"""The states between the nodes of a grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.simulation.caputo.grid import Grid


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
