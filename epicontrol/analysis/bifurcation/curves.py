"""Following a curve of equilibria as a parameter varies, by pseudo-arclength continuation.

A point is ``z = (asinh(x/scale), position)``, with the position in the interval from 0 to 1, so that head
counts, fractions and viral loads all move by similar amounts. States that are exactly 0 where a curve
starts are held at 0. That keeps it regular where another curve leaves the disease-free one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lstsq

from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.conservation import structure, weight_matrix
from epicontrol.analysis.structure.flows import SMALL
from epicontrol.analysis.structure.parameter import FreeParameter
from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget
from epicontrol.model.model import Model

Mask = NDArray[np.bool_]
_SHORTEST = 1e-9
_ARRIVED = 1e-6  # distance to a limit, from which the tangent reaches it to within rounding
_GAP = 1e-4  # curves that come closer than this are taken to cross
_FAR = 16.0  # a state of four million times its scale is on its way to infinity
_MAX_POINTS = 5000


class Node(NamedTuple):
    """A point of a curve, and the unit tangent there."""

    z: Array
    tangent: Array


class ParameterInterval(NamedTuple):
    """The values of the parameter. Positions run over its logarithm if it spans decades."""

    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return 0 < 300 * self.low <= self.high

    def value(self, position: float) -> float:
        if position == 1:
            return self.high
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** position)
        return float(self.low + position * (self.high - self.low))

    def position(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class EquilibriumCurves:
    """The equilibrium conditions in ``z``: every rate is 0, and every conserved total is kept.

    ``model`` has a typical value of the parameter, and ``scale`` the typical size of each state.
    """

    def __init__(
        self, model: Model, varied: FreeParameter, interval: ParameterInterval, scale: Array
    ) -> None:
        self.model, self.varied, self.interval, self.steady = model, varied, interval, SteadyStates(model)
        found = structure(model)
        self.live = np.flatnonzero([state not in found.counters for state in model.states])
        self._scale, self._weights = scale[self.live], weight_matrix(model, found.totals)
        limits = np.transpose(list(map(model.ranges.get, model.states)))[:, self.live]
        self._low, self._high = np.c_[np.arcsinh(limits / self._scale), [0, 1]]
        self._longest = 0.01 if len(model.states) <= 4 * SMALL else 0.05

    def point(self, x: Array, value: float) -> Array:
        """Return ``z``."""
        return np.append(np.arcsinh(x[self.live] / self._scale), self.interval.position(value))

    def arguments(self, z: Array) -> tuple[Array, Array, Array]:
        """Return ``(x, u, p)``. Counters have their initial values."""
        u, p, x = self.varied(self.interval.value(z[-1]))
        x[self.live] = self._scale * np.sinh(z[:-1])
        return x, u, p

    def is_feasible(self, z: Array) -> bool:
        """Whether the states and the parameter are within their limits."""
        return bool(((z >= self._low - 1e-10) & (z <= self._high + 1e-10)).all())

    def _residual(self, z: Array) -> Array:
        u, p, start = self.varied(self.interval.value(z[-1]))
        x = start.copy()
        x[self.live] = self._scale * np.sinh(z[:-1])
        return np.concatenate([self.steady.rates(x, u, p)[self.live], self._weights @ (x - start)])

    def _slope(self, z: Array) -> Array:
        in_states = np.concatenate([self.steady.jacobian(*self.arguments(z))[self.live], self._weights])
        matrix = np.empty((len(in_states), len(z)))
        matrix[:, :-1] = in_states[:, self.live] * (self._scale * np.cosh(z[:-1]))
        # The root does not depend on this column's accuracy, so a difference will do.
        middle, above, below = min(max(z[-1], 1e-7), 1 - 1e-7), z.copy(), z.copy()
        above[-1], below[-1] = middle + 1e-7, middle - 1e-7
        matrix[:, -1] = (self._residual(above) - self._residual(below)) / 2e-7
        return matrix

    def movable(self, z: Array, free: Mask) -> Mask:
        """Add to the free coordinates every state that they would push away from 0."""
        free, nudges = free.copy(), 1e-3 * np.sqrt(np.arange(2, len(z) + 2))
        free[-1], nudges[-1] = True, 0
        while (pushed := ~free[:-1] & (self._residual(z + nudges * free)[: len(self.live)] != 0)).any():
            free[:-1] |= pushed
        return free

    def across(self, node: Node) -> Array:
        """Return, at a branch point, the direction normal to the curve in which equilibria persist."""
        here, nearby = (np.nan_to_num(self._slope(node.z + shift), posinf=0, neginf=0) for shift in (0, 0.01))
        matrix = here / _row_sizes(np.c_[here, nearby])[:, None]  # a row may vanish at the point itself
        direction = np.linalg.svd(np.r_[matrix, [node.tangent]])[2][-1]
        return np.where(np.abs(direction) < 1e-9, 0, direction)

    def correct(self, guess: Array, normal: Array, free: Mask) -> Node | None:
        """Return where the curve meets the plane through ``guess``; the tangent follows ``normal``."""
        z, last = guess.copy(), math.inf
        for _ in range(12):
            matrix = self._slope(z)[:, free]
            sizes = _row_sizes(matrix)
            matrix, residual = matrix / sizes[:, None], self._residual(z) / sizes
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                return None
            # Least squares, since totals and states held at 0 make some conditions redundant.
            bordered, right = np.concatenate([matrix, normal[None, free]]), np.zeros((len(matrix) + 1, 2))
            right[:-1, 0], right[-1, 1] = -residual, 1
            step, direction = lstsq(bordered, right, 1e-12, check_finite=False, lapack_driver="gelsy")[0].T
            z[free] += step
            size = float(np.abs(step).max())
            if size < 1e-11 or last / 2 < size < 1e-8:
                tangent = np.zeros(len(z))
                tangent[free] = direction / np.linalg.norm(direction)
                return Node(z, tangent) if np.abs(residual).max() < 1e-7 else None
            if size > 1:
                return None
            last = size
        return None

    def trace(self, start: Node, free: Mask, budget: Budget) -> tuple[list[Node], bool]:
        """Return the curve through ``start``, and whether it could be followed to both of its ends."""
        onward, whole = self._follow(start, free, budget)
        if len(onward) > 1 and onward[-1] is start:
            return onward, True
        back, also = self._follow(Node(start.z, -start.tangent), free, budget)
        return [Node(z, -tangent) for z, tangent in back[:0:-1]] + onward, whole and also

    def _follow(self, start: Node, free: Mask, budget: Budget) -> tuple[list[Node], bool]:
        nodes, step = [start], self._longest / 8
        while len(nodes) < _MAX_POINTS:
            budget.check("the bifurcation diagram")
            z, tangent = nodes[-1]
            room = self._room(z, tangent)
            if room < _ARRIVED:
                return [*nodes, Node(self._at_limit(z + room * tangent), tangent)], True
            # Never step onto a limit: another curve may cross there.
            step = min(step, 0.9 * room, self._longest / max(abs(tangent[-1]), 0.1))
            node = self._advance(nodes[-1], step, free)
            if node is None and step > _SHORTEST:
                step /= 3
                continue
            if (node := node or self._past_corner(nodes[-1], free)) is None:
                break
            if len(nodes) > 3 and passes_through([nodes[-1], node], start):
                return [*nodes, start], True
            nodes.append(node)
            if np.abs(node.z).max() > _FAR:
                return nodes, True
            step *= 2 if node.tangent @ tangent > 0.9995 else 1
        return nodes, False

    def _advance(self, node: Node, step: float, free: Mask) -> Node | None:
        guess = node.z + step * node.tangent
        found = self.correct(guess, node.tangent, free)
        if found is None or not self.is_feasible(found.z):
            return None
        is_smooth = found.tangent @ node.tangent > 0.995 and np.linalg.norm(found.z - guess) < step / 10
        # Two curves that only come close look like a crossing, until the step is shorter than their gap.
        return found if is_smooth and not (step > _GAP and self._turns_over(node, found, free)) else None

    def _turns_over(self, a: Node, b: Node, free: Mask) -> bool:
        """Whether the Jacobian, bordered by the tangent, changes its orientation from ``a`` to ``b``."""
        slopes = [np.nan_to_num(self._slope(node.z)[:, free], posinf=0, neginf=0) for node in (a, b)]
        sizes = _row_sizes(np.hstack(slopes))[:, None]
        before, after = (np.vstack([slope / sizes, a.tangent[free]]) for slope in slopes)
        change = lstsq(before, after - before, 1e-12, lapack_driver="gelsy")[0]
        return bool(np.linalg.slogdet(np.eye(len(change)) + change)[0] < 0)

    def _past_corner(self, node: Node, free: Mask) -> Node | None:
        """Pick the curve up beyond a switch in the equations, where it may even turn back."""
        beyond, direction = self._slope(node.z + 10 * _SHORTEST * node.tangent)[:, free], np.zeros(len(free))
        direction[free] = np.linalg.svd(np.nan_to_num(beyond / _row_sizes(beyond)[:, None]))[2][-1]
        for way in (direction, -direction):
            found = self.correct(node.z + 100 * _SHORTEST * way, way, free)
            if found and self.is_feasible(found.z) and found.tangent @ way > 0.999 > abs(way @ node.tangent):
                return found
        return None

    def _room(self, z: Array, tangent: Array) -> float:
        """Return how far the tangent runs before it meets a limit."""
        gaps = np.where(tangent > 0, self._high - z, z - self._low)
        moving = np.abs(tangent) > 1e-9
        return float((np.maximum(gaps, 0)[moving] / np.abs(tangent[moving])).min(initial=math.inf))

    def _at_limit(self, z: Array) -> Array:
        return np.where(z < self._low + 1e-9, self._low, np.where(z > self._high - 1e-9, self._high, z))


def _row_sizes(matrix: Array) -> Array:
    sizes = np.abs(matrix).max(axis=1)
    return np.where(sizes == 0, 1, sizes)


def passes_through(nodes: list[Node], node: Node) -> bool:
    """Whether a curve runs through a point, and along its tangent."""
    points = np.array([z for z, _ in nodes])
    chords, offsets = np.diff(points, axis=0), node.z - points[:-1]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-100)
    shares = np.clip((chords * offsets).sum(axis=1) / lengths**2, 0, 1)
    near = np.linalg.norm(offsets - shares[:, None] * chords, axis=1) <= 0.03 * lengths + 1e-9
    return bool((near & (np.abs(chords @ node.tangent) > 0.98 * lengths)).any())
