"""Gauss-Newton steps in a box-shaped trust region.

SciPy's ``least_squares`` stops short of a bound, and calls a stalled search a success. A fit must say
which unknowns are on a bound and whether it reached an optimum, so each step is solved exactly instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from epicontrol.core.arrays import Array

MAX_ITERATIONS = 400
_RIDGE = 1e-6


class Point(NamedTuple):
    """Residuals at ``z``. ``blur`` is the change of cost that the integrator's error could hide."""

    z: Array
    residuals: Array
    jacobian: Array
    mean: Array
    blur: float

    @property
    def cost(self) -> float:
        """The sum of squared residuals; infinite where the model cannot be integrated."""
        total = float(self.residuals @ self.residuals)
        return total if np.isfinite(total + self.jacobian.sum()) else np.inf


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


def _step(point: Point, box: tuple[Array, Array], radius: float) -> tuple[Array, float]:
    """Return the best point of the linearized problem within ``radius``, and the cost it would save."""
    jacobian, residuals, count = point.jacobian, point.residuals, len(point.z)
    low, high = np.maximum(box[0], point.z - radius), np.minimum(box[1], point.z + radius)
    size = float(np.sqrt(residuals @ residuals))
    norms = np.sqrt((jacobian * jacobian).sum(axis=0))
    if not size or not norms.any() or (low >= high).any():
        return point.z, 0.0
    norms = np.maximum(norms, 1e-14 * norms.max())
    matrix = np.concatenate([jacobian / norms, _RIDGE * np.eye(count)])
    wanted, scale = np.concatenate([-residuals / size, np.zeros(count)]), norms / size
    target = point.z + np.linalg.lstsq(matrix, wanted)[0] / scale
    if ((target < low) | (target > high)).any():
        limits = ((low - point.z) * scale, (high - point.z) * scale)
        found = lsq_linear(matrix, wanted, limits, method="bvls", tol=1e-14, max_iter=10 * count + 10)
        inside = np.minimum(np.maximum(point.z + found.x / scale, low), high)
        target = np.where(found.active_mask < 0, low, np.where(found.active_mask > 0, high, inside))
    change = jacobian @ (target - point.z)
    return target, max(-float(change @ (2 * residuals + change)), 0.0)
