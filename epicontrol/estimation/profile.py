"""Profile-likelihood intervals: how far a quantity can move while the other unknowns make up for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, EpicontrolError
from epicontrol.estimation.descent import Point, cell, descend, descend_by_cells
from epicontrol.estimation.quantities import Quantity
from epicontrol.estimation.uncertainty import Curvature

_MAX_TRIALS = 40
_FARTHEST = 25.0  # in natural logarithms; past it, the interval is open
_STEP = 1e-5


class Interval(NamedTuple):
    """A confidence interval. An end on a bound, or an infinite one, is not set by the data."""

    low: float
    high: float


class _Axis(NamedTuple):
    """A quantity as ``h(z)``, with its gradient: a coordinate in which the profile is near a parabola."""

    measure: Callable[[Array], tuple[float, Array]]
    limits: tuple[float, float]


def gradient(curvature: Curvature, quantity: Quantity, z: Array) -> Array:
    """Return the derivatives of a quantity in the coordinates, by differences that stay within the bounds."""
    unknowns, found = curvature.objective.unknowns, np.zeros(len(z))
    for k, step in enumerate(np.eye(len(z)) * _STEP):
        above, below = np.minimum(z + step, unknowns.box[1]), np.maximum(z - step, unknowns.box[0])
        found[k] = (quantity(unknowns.values(above)) - quantity(unknowns.values(below))) / (
            above[k] - below[k]
        )
    return found


def standard_error(curvature: Curvature, quantity: Quantity) -> float:
    """Return the standard error of a quantity by the delta method."""
    z = curvature.point.z
    return curvature.error(gradient(curvature, quantity, z) / curvature.objective.unknowns.slopes(z))


def profile_unknown(curvature: Curvature, place: int, level: float) -> Interval:
    """Return the interval of one unknown."""
    unknowns, row = curvature.objective.unknowns, np.eye(len(curvature.values))[place]
    axis = _Axis(lambda z: (z[place], row), (unknowns.box[0][place], unknowns.box[1][place]))
    ends = (_Walk(curvature, axis, side, curvature.quantile(level)).end() for side in (-1, 1))
    return Interval(*(float(unknowns.values(np.where(row, np.clip(h, -300, 300), 0))[place]) for h in ends))


def profile_quantity(curvature: Curvature, quantity: Quantity, level: float) -> Interval:
    """Return the interval of a function of the unknowns."""
    unknowns, value = curvature.objective.unknowns, quantity(curvature.values)
    error = standard_error(curvature, quantity)
    if error == 0:
        return Interval(value, value)
    unit = min(error, abs(value) / 10) or (error if error < math.inf else 1.0)

    def measure(z: Array) -> tuple[float, Array]:
        try:
            found = quantity(unknowns.values(z))
            return math.asinh(found / unit), gradient(curvature, quantity, z) / math.hypot(found, unit)
        except EpicontrolError:  # such as R0 where nobody recovers
            return math.nan, np.full(len(z), np.nan)

    axis = _Axis(measure, (-math.inf, math.inf))
    ends = (_Walk(curvature, axis, side, curvature.quantile(level)).end() for side in (-1, 1))
    return Interval(*(unit * math.sinh(h) for h in ends))


class _Stop(NamedTuple):
    """A point of the profile: the distance asked for and reached, and its rise in standard errors."""

    distance: float
    reached: float
    root: float
    z: Array


@dataclass(frozen=True)
class _Walk:
    curvature: Curvature
    axis: _Axis
    side: int
    wanted: float

    def end(self) -> float:
        """Return where the profile crosses the threshold on this side, or the bound that comes first."""
        best = self.curvature.point.z
        centre, slope = self.axis.measure(best)
        limit = self.axis.limits[self.side > 0]
        room = abs(limit - centre)
        root = self.curvature.root(self.curvature.objective.unknowns.slopes(best), np.full(len(best), 3.0))
        distance = min(self.wanted * float(np.linalg.norm(slope @ root)), 1.0)
        if not room or math.isinf(self.curvature.scatter):
            return limit
        inner, outer = _Stop(0.0, 0.0, 0.0, best), None
        for trial in range(_MAX_TRIALS):
            distance = min(distance, room)
            stop = self._reach(centre, distance, inner.z)
            if abs(stop.root - self.wanted) < 5e-4 * self.wanted:
                return centre + self.side * min(stop.reached, room)
            if stop.root > self.wanted:
                outer = stop
            elif distance == room or distance > _FARTHEST:
                return limit
            elif stop.reached < 0.99 * distance:  # the bounds of the unknowns let it go no further
                return centre + self.side * stop.reached
            else:
                inner = stop
            if outer and outer.distance - inner.distance < 1e-4 * outer.distance:
                return centre + self.side * inner.reached
            if outer and trial >= _MAX_TRIALS // 2:  # the profile of a time can jump across the threshold
                distance = (inner.distance + outer.distance) / 2
            else:
                distance = self._next(inner, outer, stop)
        raise ConvergenceError("the profile likelihood did not converge", 'Use method="linear".')

    def _next(self, inner: _Stop, outer: _Stop | None, last: _Stop) -> float:
        if outer is None:
            return inner.distance * min(max(self.wanted / max(inner.root, 1e-9), 1.002), 2.5)
        share = (self.wanted - inner.root) / (outer.root - inner.root)
        # Interpolation crawls on a sharply bent profile, where halving does not.
        is_near = abs(last.root - self.wanted) < 0.1 * self.wanted
        share = min(max(share, 0.005 if is_near else 0.3), 0.995 if is_near else 0.7)
        return inner.distance + share * (outer.distance - inner.distance)

    def _reach(self, centre: float, distance: float, z: Array) -> _Stop:
        """Return the best fit with the quantity held at this distance, by one more, very stiff, residual."""
        curvature, target = self.curvature, centre + self.side * distance
        objective = replace(curvature.objective, tolerance=self._tolerance)
        stiffness = 100 * self.wanted * math.sqrt(curvature.scatter) / distance

        def held(z: Array) -> Point:
            point, (h, slope) = objective(z), self.axis.measure(z)
            residuals = np.append(point.residuals, stiffness * (h - target))
            return replace(
                point, residuals=residuals, jacobian=np.vstack([point.jacobian, stiffness * slope])
            )

        precision = 2e-4 * curvature.scatter / (curvature.point.cost + curvature.scatter)
        box, corners = objective.unknowns.box, objective.corners
        with np.errstate(all="ignore"):
            point, near = descend_by_cells(held, z, box, precision, corners).point, cell(z, box, corners)
            if (point.z.clip(*near) != point.z).any():  # the stiff pull can drag a time into a worse valley
                point = min(point, descend(held, z.clip(*near), near, precision).point, key=lambda p: p.cost)
        rise = (float(point.residuals[:-1] @ point.residuals[:-1]) - curvature.point.cost) / curvature.scatter
        if rise < -0.5:
            raise ConvergenceError(
                "the profile found a better fit than the estimate", "Fit again with more starts."
            )
        reached = self.side * (self.axis.measure(point.z)[0] - centre)
        return _Stop(distance, reached, math.sqrt(max(rise, 0)), point.z)

    @property
    def _tolerance(self) -> float:
        """The loosest tolerance whose error stays far under the threshold."""
        curvature, tolerance = self.curvature, self.curvature.objective.tolerance
        slack = 1e-3 * curvature.scatter / max(curvature.point.blur, 1e-300)
        return min(max(tolerance * slack, tolerance), max(tolerance, 1e-6))
