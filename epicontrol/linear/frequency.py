"""Crossovers and the Nyquist count, from the roots: exact for a delay, and the same on any time scale."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.linear.solving import bracketed_roots
from epicontrol.linear.transfer import Transfer

_NOISE = 1e-11


def log_gain(loop: Transfer, omega: Array) -> Array:
    """Return ``log|loop(j omega)|``."""
    with np.errstate(divide="ignore"):
        of_zeros, of_poles = (
            np.log(np.abs(1j * omega[:, None] - r)).sum(1) for r in (loop.zeros, loop.poles)
        )
        return np.asarray(np.log(abs(loop.gain)) + of_zeros - of_poles)


def phase(loop: Transfer, omega: Array) -> Array:
    """Return the phase in radians, continuous along a contour that passes right of roots on the axis."""

    def angles(roots: ComplexArray) -> Array:
        angle = np.arctan2(omega[:, None] - roots.imag, np.abs(roots.real))
        return np.asarray(np.where(roots.real > 0, math.pi - angle, angle).sum(1))

    lag = loop.delay * omega if loop.delay else 0.0
    return angles(loop.zeros) - angles(loop.poles) - lag - math.pi * (loop.gain < 0)


def frequencies(loop: Transfer, beyond: float, per_decade: int) -> Array:
    """Return a grid ``beyond`` times past every corner and asymptotic crossover, and finer at resonances."""
    marks = list(np.log(loop.corners))
    for gain, slope in ((loop.low_gain, loop.integrators), (loop.gain, loop.relative_degree)):
        if gain and slope:
            marks.append(math.log(abs(gain)) / slope)
    low, high = min(marks, default=0.0) - math.log(beyond), max(marks, default=0.0) + math.log(beyond)
    parts = [np.exp(np.linspace(low, high, math.ceil((high - low) / math.log(10) * per_decade)))]
    roots = np.append(loop.zeros, loop.poles)
    for root in roots[np.abs(roots.real) < 0.2 * roots.imag]:
        nearest = abs(root.real) / 8 or root.imag / beyond**3
        count = math.ceil(math.log10(root.imag / nearest) * per_decade / 4)
        offsets = np.geomspace(nearest, 0.37 * root.imag, count)
        parts += [root.imag - offsets, root.imag + offsets]
    grid = np.unique(np.concatenate(parts))
    return np.asarray(grid[~np.isin(grid, roots.imag[roots.real == 0])])


class Sweep:
    """The frequency response of a loop, cut into cells in which its gain and phase are monotone."""

    def __init__(self, loop: Transfer) -> None:
        self._loop = loop
        roots = np.append(loop.zeros, loop.poles)
        self._on_axis = roots.imag[roots.real == 0]
        grid = frequencies(loop, 1e4, 40)
        self._grid = np.unique(np.concatenate([grid, self._turns(grid, 1j), self._turns(grid, 1)]))

    def _cells(self, grid: Array, marks: Any) -> Any:
        """The cells across which ``marks`` change, but for those that jump over a root on the axis."""
        changed = marks[1:] != marks[:-1]
        jumps = np.searchsorted(grid, self._on_axis) - 1
        return np.setdiff1d(np.flatnonzero(changed), jumps)

    def _turns(self, grid: Array, part: complex) -> Array:
        """The turning points of the gain (``part`` is j) or of the phase (1)."""

        def slope(omega: Array) -> Array:
            of_zeros, of_poles = ((1 / (1j * omega[:, None] - r)).sum(1) for r in (loop.zeros, loop.poles))
            return np.asarray((part * (of_zeros - of_poles - loop.delay)).real)

        loop = self._loop
        cells = self._cells(grid, slope(grid) * grid > _NOISE)
        return bracketed_roots(slope, grid[cells], grid[cells + 1])

    @cached_property
    def gain_crossovers(self) -> Array:
        """The frequencies at which the gain passes through 1."""
        above = log_gain(self._loop, self._grid) > _NOISE
        cells = np.flatnonzero(above[1:] != above[:-1])
        return bracketed_roots(lambda w: log_gain(self._loop, w), self._grid[cells], self._grid[cells + 1])

    def phase_crossovers(self, angle: float) -> Array:
        """The frequencies at which the phase passes through ``angle``, give or take whole turns.

        Where a delay winds many turns within a cell, only the first and last are returned. The
        gain is monotone there, so the others set no margin.
        """

        def turns(omega: Array) -> Array:
            return (phase(self._loop, omega) - angle) / math.tau

        grid = np.union1d(self._grid, self.gain_crossovers)
        values = turns(grid)
        clear = np.abs(values - np.round(values)) > _NOISE
        grid, whole = grid[clear], np.floor(values[clear])
        cells = self._cells(grid, whole)
        low, high = np.minimum(whole[:-1], whole[1:])[cells] + 1, np.maximum(whole[:-1], whole[1:])[cells]
        cells, levels = np.append(cells, cells[high > low]), np.append(low, high[high > low])
        return np.sort(bracketed_roots(lambda w: turns(w) - levels, grid[cells], grid[cells + 1]))

    def encirclements(self) -> int:
        """Count the clockwise turns about -1: the passes through 180 degrees while the gain is above 1."""
        ends = np.concatenate([-self.gain_crossovers[::-1], self.gain_crossovers])
        angles = phase(self._loop, ends)
        if log_gain(self._loop, self._grid[-1:])[0] > _NOISE:
            # The contour closes on the real axis; both ends are nudged off it the same way.
            first, last = phase(self._loop, np.array([-math.inf, math.inf])) + 0.1
            angles = np.concatenate([[first], angles, [last]])
        sheets = np.floor((angles + math.pi) / math.tau)
        return int(sheets[::2].sum() - sheets[1::2].sum())
