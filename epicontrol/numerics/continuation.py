"""Pseudo-arclength continuation: following the solutions of ``f(z) = 0`` as a curve (Keller 1977)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lstsq

from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget

Mask = NDArray[np.bool_]
_SHORTEST = 1e-9
_ARRIVED = 1e-6  # distance to a limit, from which the tangent reaches it to within rounding
_GAP = 1e-4  # curves that come closer than this are taken to cross
_FAR = 16.0  # a coordinate beyond this is on its way to infinity
_MAX_POINTS = 5000


class CurvePoint(NamedTuple):
    """A point of a curve, and the unit tangent there."""

    z: Array
    tangent: Array


class Continuation(ABC):
    """The curves of some equations, within the limits ``low`` and ``high``.

    The last coordinate of ``z`` is the parameter, which moves by at most ``longest`` in a step. All should be
    scaled to move by about 1. Those that a mask ``free`` leaves out are held.
    """

    def __init__(self, low: Array, high: Array, longest: float) -> None:
        self._low, self._high, self._longest = low, high, longest

    @abstractmethod
    def _residual(self, z: Array) -> Array:
        """Return the equations, some of which may be redundant."""

    @abstractmethod
    def _jacobian(self, z: Array) -> Array:
        """Return their Jacobian."""

    def is_feasible(self, z: Array) -> bool:
        """Whether every coordinate is within its limits."""
        return bool(((z >= self._low - 1e-10) & (z <= self._high + 1e-10)).all())

    def across(self, node: CurvePoint) -> Array:
        """Return, at a branch point, the direction normal to the curve in which solutions persist."""
        here, nearby = (
            np.nan_to_num(self._jacobian(node.z + shift), posinf=0, neginf=0) for shift in (0, 0.01)
        )
        matrix = here / _row_sizes(np.c_[here, nearby])[:, None]  # a row may vanish at the point itself
        direction = np.linalg.svd(np.r_[matrix, [node.tangent]])[2][-1]
        return np.where(np.abs(direction) < 1e-9, 0, direction)

    def correct(self, guess: Array, normal: Array, free: Mask) -> CurvePoint | None:
        """Return where the curve meets the plane through ``guess``; the tangent follows ``normal``.

        This is Gauss-Newton, not `roots.newton`: the system is overdetermined, and one solve gives both.
        """
        z, last = guess.copy(), math.inf
        for _ in range(12):
            matrix = self._jacobian(z)[:, free]
            sizes = _row_sizes(matrix)
            matrix, residual = matrix / sizes[:, None], self._residual(z) / sizes
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                return None
            # Least squares, since held coordinates make some conditions redundant.
            bordered, right = np.concatenate([matrix, normal[None, free]]), np.zeros((len(matrix) + 1, 2))
            right[:-1, 0], right[-1, 1] = -residual, 1
            step, direction = lstsq(bordered, right, 1e-12, check_finite=False, lapack_driver="gelsy")[0].T
            z[free] += step
            size = float(np.abs(step).max())
            if size < 1e-11 or last / 2 < size < 1e-8:
                tangent = np.zeros(len(z))
                tangent[free] = direction / np.linalg.norm(direction)
                return CurvePoint(z, tangent) if np.abs(residual).max() < 1e-7 else None
            if size > 1:
                return None
            last = size
        return None

    def between(self, a: CurvePoint, b: CurvePoint, share: float, free: Mask) -> CurvePoint:
        """Return the point of the curve at a share of the chord, starting from Hermite's cubic."""
        chord = b.z - a.z
        length = float(np.linalg.norm(chord))
        bend = (1 - share) * (length * a.tangent - chord) - share * (length * b.tangent - chord)
        guess = a.z + share * chord + share * (1 - share) * bend
        found = self.correct(guess, chord / length, free)
        # On a branch point itself Newton's method is singular, and the cubic is the better answer.
        if found is None or found.tangent @ chord < 0.98 * length:
            return CurvePoint(guess, chord / length)
        return found

    def trace(self, start: CurvePoint, free: Mask, budget: Budget) -> tuple[list[CurvePoint], bool]:
        """Return the curve through ``start``, and whether it could be followed to both of its ends."""
        onward, whole = self._follow(start, free, budget)
        if len(onward) > 1 and onward[-1] is start:
            return onward, True
        back, also = self._follow(CurvePoint(start.z, -start.tangent), free, budget)
        return [CurvePoint(z, -tangent) for z, tangent in back[:0:-1]] + onward, whole and also

    def _follow(self, start: CurvePoint, free: Mask, budget: Budget) -> tuple[list[CurvePoint], bool]:
        nodes, step = [start], self._longest / 8
        while len(nodes) < _MAX_POINTS:
            budget.check("the bifurcation diagram")
            z, tangent = nodes[-1]
            room = self._room(z, tangent)
            if room < _ARRIVED:
                return [*nodes, CurvePoint(self._at_limit(z + room * tangent), tangent)], True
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

    def _advance(self, node: CurvePoint, step: float, free: Mask) -> CurvePoint | None:
        guess = node.z + step * node.tangent
        found = self.correct(guess, node.tangent, free)
        if found is None or not self.is_feasible(found.z):
            return None
        is_smooth = found.tangent @ node.tangent > 0.995 and np.linalg.norm(found.z - guess) < step / 10
        # Two curves that only come close look like a crossing, until the step is shorter than their gap.
        return found if is_smooth and not (step > _GAP and self._turns_over(node, found, free)) else None

    def _turns_over(self, a: CurvePoint, b: CurvePoint, free: Mask) -> bool:
        """Whether the Jacobian, bordered by the tangent, changes its orientation from ``a`` to ``b``."""
        slopes = [np.nan_to_num(self._jacobian(node.z)[:, free], posinf=0, neginf=0) for node in (a, b)]
        sizes = _row_sizes(np.hstack(slopes))[:, None]
        before, after = (np.vstack([slope / sizes, a.tangent[free]]) for slope in slopes)
        change = lstsq(before, after - before, 1e-12, lapack_driver="gelsy")[0]
        return bool(np.linalg.slogdet(np.eye(len(change)) + change)[0] < 0)

    def _past_corner(self, node: CurvePoint, free: Mask) -> CurvePoint | None:
        """Pick the curve up beyond a switch in the equations, where it may even turn back."""
        beyond, direction = (
            self._jacobian(node.z + 10 * _SHORTEST * node.tangent)[:, free],
            np.zeros(len(free)),
        )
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


def passes_through(nodes: list[CurvePoint], node: CurvePoint) -> bool:
    """Whether a curve runs through a point, and along its tangent."""
    points = np.array([z for z, _ in nodes])
    chords, offsets = np.diff(points, axis=0), node.z - points[:-1]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-100)
    shares = np.clip((chords * offsets).sum(axis=1) / lengths**2, 0, 1)
    near = np.linalg.norm(offsets - shares[:, None] * chords, axis=1) <= 0.03 * lengths + 1e-9
    return bool((near & (np.abs(chords @ node.tangent) > 0.98 * lengths)).any())
