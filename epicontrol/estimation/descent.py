"""Gauss-Newton steps in a box-shaped trust region.

SciPy's ``least_squares`` stops short of a bound, and calls a stalled search a success. A fit must say
which unknowns are on a bound and whether it reached an optimum, so each step is solved exactly instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from epicontrol.core.arrays import Array

MAX_ITERATIONS = 400
_RIDGE = 1e-12
_INSIDE = 1e-9


@dataclass(frozen=True, eq=False)
class Point:
    """Residuals at ``z``. ``blur`` is the change of cost that the integrator's error could hide."""

    z: Array
    residuals: Array
    jacobian: Array
    mean: Array
    blur: float

    @cached_property
    def cost(self) -> float:
        """The sum of squared residuals; infinite where the model cannot be integrated."""
        total = float(self.residuals @ self.residuals)
        return total if total + float(np.vdot(self.jacobian, self.jacobian)) < 1e300 else math.inf


class Descent(NamedTuple):
    point: Point
    converged: bool


def descend(
    evaluate: Callable[[Array], Point], z: Array, box: tuple[Array, Array], precision: float
) -> Descent:
    """Go downhill from ``z`` until no step can gain the share ``precision`` of the cost."""
    point, radius = evaluate(z), 1.0
    cost = point.cost
    if cost == np.inf:
        return Descent(point, False)
    for _ in range(MAX_ITERATIONS):
        target, gain = _step(point, box, radius)
        length = float(np.abs(target - point.z).max())
        if gain <= precision * cost and (length < radius / 2 or radius >= 1):
            return Descent(point, True)
        trial = evaluate(target)
        if cost - trial.cost < gain / 4 and trial.cost < np.inf and gain > point.blur:
            # A straight step leaves a curved valley; a short second one comes back to its floor.
            trial = min(trial, evaluate(_step(trial, box, length / 4)[0]), key=lambda p: p.cost)
        gained = cost - trial.cost
        if gained > 0:
            point, cost = trial, trial.cost
        if gain <= point.blur and gained < gain / 4:
            return Descent(point, _step(point, box, 0.01)[1] <= 100 * point.blur + 1e-5 * cost)
        radius = (
            length / 4
            if gained < gain / 4
            else min(max(radius, 2 * length), 4)
            if gained > gain / 2
            else radius
        )
    return Descent(point, False)


def descend_by_cells(
    evaluate: Callable[[Array], Point],
    z: Array,
    box: tuple[Array, Array],
    precision: float,
    corners: Mapping[int, Array],
) -> Descent:
    """`descend` a cost that may bend or jump where the coordinate ``k`` crosses one of ``corners[k]``.

    A descent stalls on such a corner. Between corners the cost is smooth, so it goes on from cell to
    cell, with the corners as bounds, until no neighbouring cell is lower.
    """
    found = descend(evaluate, z, box, precision)
    if found.converged or not corners or found.point.cost == np.inf:
        return found

    def within_cell(z: Array) -> Descent:
        bounds = cell(z, box, corners)
        return descend(evaluate, z.clip(*bounds), bounds, precision)

    found = within_cell(found.point.z)
    for _ in range(MAX_ITERATIONS):
        z, (low, high) = found.point.z, cell(found.point.z, box, corners)
        sides = 1.0 * ((z >= high) & (high < box[1])) - ((z <= low) & (low > box[0]))
        beyond = (within_cell(z + 2 * _INSIDE * step) for step in np.diag(sides)[sides != 0])
        least = found.point.cost * (1 - precision) - found.point.blur
        if (lower := next((one for one in beyond if one.point.cost < least), None)) is None:
            return found
        found = lower
    return Descent(found.point, False)


def cell(z: Array, box: tuple[Array, Array], corners: Mapping[int, Array]) -> tuple[Array, Array]:
    """Return the part of the box around ``z`` that holds no corner."""
    low, high = box[0].copy(), box[1].copy()
    for k, points in corners.items():
        low[k] = np.max(points[points <= z[k]] + _INSIDE, initial=low[k])
        high[k] = np.min(points[points > z[k]] - _INSIDE, initial=high[k])
    return low, high


def inner_corners(points: Array, low: float, high: float) -> Array:
    """Return, of sorted points, those that leave room for a cell on either side."""
    inner = points[(points > low) & (points < high - 4 * _INSIDE)]
    return inner[np.diff(inner, prepend=low) > 4 * _INSIDE]


def _step(point: Point, box: tuple[Array, Array], radius: float) -> tuple[Array, float]:
    """Return the best point of the linearized problem within ``radius``, and the cost it would save."""
    z, size = point.z, math.sqrt(point.cost)
    low, high = np.maximum(box[0], z - radius), np.minimum(box[1], z + radius)
    hessian, slope = point.jacobian.T @ point.jacobian, point.residuals @ point.jacobian
    norms = np.sqrt(hessian.diagonal())
    if not size or not (largest := norms.max()) or (low >= high).any():
        return z, 0.0
    norms = np.maximum(norms, 1e-14 * largest)
    scale, unit = norms / size, hessian / norms / norms[:, None]
    unit.flat[:: len(z) + 1] = 1 + _RIDGE
    found, side = _box_minimum(unit, slope / norms / size, (low - z) * scale, (high - z) * scale)
    target = np.where(side < 0, low, np.where(side > 0, high, z + found / scale)).clip(low, high)
    change = point.jacobian @ (target - z)
    return target, max(-float(change @ (2 * point.residuals + change)), 0.0)


def _box_minimum(hessian: Array, slope: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Minimize ``x'Hx/2 + slope'x`` in a box. Return ``x``, and -1 or 1 where it is on a face."""
    side, x = np.zeros(len(slope)), np.linalg.solve(hessian, -slope)
    # Guessing the faces usually settles at once, at a tenth of the cost of the sure method.
    for _ in range(4):
        pushed = x - (hessian @ x + slope) * (side != 0)
        guess = 1.0 * (pushed > high) - (pushed < low)
        if (guess == side).all():
            return np.asarray(x, float), side
        side, free = guess, guess == 0
        x = np.where(side < 0, low, high) * ~free
        x[free] = np.linalg.solve(hessian[free][:, free], -(slope + hessian @ x)[free])
    root = np.linalg.cholesky(hessian)
    wanted = -np.linalg.solve(root, slope)
    found = lsq_linear(root.T, wanted, (low, high), method="bvls", tol=1e-14, max_iter=10 * len(x) + 10)
    return found.x, found.active_mask
