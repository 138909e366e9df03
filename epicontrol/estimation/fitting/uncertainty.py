"""Standard errors and draws from the Fisher information, and intervals from the profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_level
from epicontrol.core.errors import ConvergenceError, EpicontrolError
from epicontrol.estimation.fitting.quantities import Quantity
from epicontrol.estimation.fitting.search import Iterate, Objective, cell, descend, descend_by_cells

#: A direction that moves the predictions less than this, against its parts, does not move them at all.
FLAT = 1e-6
_SWEEPS = 30
_MAX_TRIALS = 40
_FARTHEST = 25.0  # in natural logarithms; past it, the interval is open
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class FisherInformation:
    """The Fisher information about the values of the unknowns."""

    objective: Objective
    point: Iterate

    @cached_property
    def values(self) -> Array:
        return self.objective.unknowns.values(self.point.z)

    @property
    def residual_df(self) -> int:
        """The residual degrees of freedom, to which a censored value adds nothing."""
        return int(np.sum(~self.objective.noise.censored)) - len(self.point.z)

    @cached_property
    def variance_scale(self) -> float:
        """The factor of the noise's variances, allowing for the unknowns' degrees of freedom."""
        method = self.objective.noise.method
        if method == "poisson":
            return 1.0
        if not self.residual_df:
            return math.inf
        return (
            self.residual_df + len(self.point.z) if method == "negative_binomial" else self.point.cost
        ) / self.residual_df

    def quantile(self, level: float) -> float:
        """Return the half width of an interval, in standard errors."""
        level = check_level(level)
        known = self.objective.noise.method == "poisson" or not self.residual_df
        return float(ndtri((1 + level) / 2) if known else stdtrit(self.residual_df, (1 + level) / 2))

    @cached_property
    def design(self) -> Array:
        """The derivatives of the predictions in the values, times the precision of each observation."""
        noise, mean = self.objective.noise, self.point.mean
        slope = noise.residuals(mean)[1]
        scale = np.divide(noise.precision(mean), slope, out=np.zeros(len(mean)), where=slope != 0)
        return self.point.jacobian * scale[:, None] / self.objective.unknowns.slopes(self.point.z)

    @cached_property
    def directions(self) -> tuple[Array, Array, Array]:
        """The length of each column of `design`, and the singular values and vectors of the unit columns."""
        norms = np.linalg.norm(self.design, axis=0)
        effects = norms * self.widths
        # An effect lost in rounding would otherwise be blown up to a unit column.
        felt = effects > 1e-12 * np.linalg.norm(
            self.point.mean / np.sqrt(self.objective.noise.variance(self.point.mean))
        )
        norms = np.where(felt, norms, 1 / self.widths)
        _, strengths, vectors = np.linalg.svd(self.design / norms * felt, full_matrices=False)
        return norms, strengths, vectors

    @cached_property
    def widths(self) -> Array:
        """How far each value could be from its estimate, were there no data."""
        unknowns = self.objective.unknowns
        spans = unknowns.high - unknowns.low
        return np.where(np.isfinite(spans), spans, 10 * np.maximum(np.abs(self.values), 1000 * unknowns.unit))

    def error(self, gradient: Array) -> float:
        """Return the standard error of a quantity with this gradient; infinite if the data leave it free."""
        norms, strengths, vectors = self.directions
        loads, flat = vectors @ (gradient / norms), strengths < FLAT
        if np.linalg.norm(loads[flat]) > 1e-4 * np.linalg.norm(loads):
            return math.inf
        size = float(np.linalg.norm(loads[~flat] / strengths[~flat]))
        return math.sqrt(self.variance_scale) * size if size else 0.0

    @cached_property
    def errors(self) -> Array:
        return np.array([self.error(row) for row in np.eye(len(self.values))])

    def root(self, scale: Array, widths: Array) -> Array:
        """Return ``L`` with covariance ``L L'`` for ``value/scale``, which ``widths`` keep finite."""
        spread = math.sqrt(max(self.variance_scale, 1e-300))
        matrix = np.concatenate([self.design * (scale * widths) / spread, np.eye(len(scale))])
        _, strengths, vectors = np.linalg.svd(matrix, full_matrices=False)
        return np.asarray(widths[:, None] * vectors.T / strengths)

    def draw(self, samples: int, seed: int) -> Array:
        """Return rows of values from the normal approximation, cut at the bounds.

        It is taken in logarithms, down to the size under which the data cannot tell a value from 0, so
        that unknowns of which only the product is known stay on their hyperbola.
        """
        unknowns = self.objective.unknowns
        alone = np.minimum(math.sqrt(self.variance_scale) / self.directions[0], self.widths / 100)
        unit = np.where(unknowns.low > 0, unknowns.unit, np.maximum(alone, unknowns.unit))
        ends = (self.values, unknowns.low, unknowns.high)
        centre, low, high = (np.arcsinh((part - unknowns.centre) / unit) for part in ends)
        widths = np.where(np.isfinite(high - low), 2 * (high - low), 3.0)
        root = self.root(unit * np.cosh(centre), widths)
        shifts = _truncated_normal(root, low - centre, high - centre, samples, seed)
        drawn = unknowns.centre + unit * np.sinh(centre + shifts)
        return np.asarray(np.clip(drawn, unknowns.low, unknowns.high))


def _truncated_normal(root: Array, low: Array, high: Array, samples: int, seed: int) -> Array:
    """Gibbs sweeps along the principal axes. Where no bound is near, the first sweep is exact already."""
    random = np.random.default_rng(seed)
    inward = np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))  # a corner would hold the chain
    first = inward * np.minimum(1 / np.linalg.norm(np.linalg.inv(root), axis=0), (high - low) / 2) / 2
    normal = np.tile(np.linalg.solve(root, first), (samples, 1))
    shifts = normal @ root.T
    for _ in range(_SWEEPS):
        for k, axis in enumerate(root.T):
            shifts -= np.outer(normal[:, k], axis)
            moved = axis != 0
            ends = np.stack([(end - shifts)[:, moved] / axis[moved] for end in (low, high)])
            below, above = ndtr(ends.min(axis=0).max(axis=1)), ndtr(ends.max(axis=0).min(axis=1))
            drawn = ndtri(below + random.random(samples) * (above - below))
            normal[:, k] = np.where(np.isfinite(drawn) & (above > below), drawn, normal[:, k])
            shifts += np.outer(normal[:, k], axis)
    return np.asarray(shifts)


class Interval(NamedTuple):
    """A confidence interval. An end on a bound, or an infinite one, is not set by the data."""

    low: float
    high: float


class _Axis(NamedTuple):
    """A quantity as ``h(z)``, with its gradient: a coordinate in which the profile is near a parabola."""

    measure: Callable[[Array], tuple[float, Array]]
    limits: tuple[float, float]


def gradient(fisher: FisherInformation, quantity: Quantity, z: Array) -> Array:
    """Return the derivatives of a quantity in the coordinates, by differences that stay within the bounds."""
    unknowns, found = fisher.objective.unknowns, np.zeros(len(z))
    for k, step in enumerate(np.eye(len(z)) * _STEP):
        above, below = np.minimum(z + step, unknowns.box[1]), np.maximum(z - step, unknowns.box[0])
        rise = quantity(unknowns.values(above)) - quantity(unknowns.values(below))
        found[k] = rise / (above[k] - below[k])
    return found


def standard_error(fisher: FisherInformation, quantity: Quantity) -> float:
    """Return the standard error of a quantity by the delta method."""
    z = fisher.point.z
    return fisher.error(gradient(fisher, quantity, z) / fisher.objective.unknowns.slopes(z))


def profile_unknown(fisher: FisherInformation, place: int, level: float) -> Interval:
    """Return the interval of one unknown."""
    unknowns, row = fisher.objective.unknowns, np.eye(len(fisher.values))[place]
    axis = _Axis(lambda z: (z[place], row), (unknowns.box[0][place], unknowns.box[1][place]))
    ends = (_Profile(fisher, axis, side, fisher.quantile(level)).end() for side in (-1, 1))
    return Interval(*(float(unknowns.values(np.where(row, np.clip(h, -300, 300), 0))[place]) for h in ends))


def profile_quantity(fisher: FisherInformation, quantity: Quantity, level: float) -> Interval:
    """Return the interval of a function of the unknowns."""
    unknowns, value = fisher.objective.unknowns, quantity(fisher.values)
    error = standard_error(fisher, quantity)
    if error == 0:
        return Interval(value, value)
    unit = min(error, abs(value) / 10) or (error if error < math.inf else 1.0)

    def measure(z: Array) -> tuple[float, Array]:
        try:
            found = quantity(unknowns.values(z))
            return math.asinh(found / unit), gradient(fisher, quantity, z) / math.hypot(found, unit)
        except EpicontrolError:  # such as R0 where nobody recovers
            return math.nan, np.full(len(z), np.nan)

    axis = _Axis(measure, (-math.inf, math.inf))
    ends = (_Profile(fisher, axis, side, fisher.quantile(level)).end() for side in (-1, 1))
    return Interval(*(unit * math.sinh(h) for h in ends))


class _ProfilePoint(NamedTuple):
    """A point of the profile: the distance asked for and reached, and its rise in standard errors."""

    distance: float
    reached: float
    root: float
    z: Array


@dataclass(frozen=True)
class _Profile:
    """One side of a profile likelihood (Raue et al. 2009, Bioinformatics 25:1923).

    It follows a quantity outwards, while the other unknowns make up for it, until the root of the rise in
    deviance is ``wanted``.
    """

    fisher: FisherInformation
    axis: _Axis
    side: int
    wanted: float

    def end(self) -> float:
        """Return where the profile crosses the threshold on this side, or the bound that comes first."""
        best = self.fisher.point.z
        centre, slope = self.axis.measure(best)
        limit = self.axis.limits[self.side > 0]
        room = abs(limit - centre)
        root = self.fisher.root(self.fisher.objective.unknowns.slopes(best), np.full(len(best), 3.0))
        distance = min(self.wanted * float(np.linalg.norm(slope @ root)), 1.0)
        if not room or math.isinf(self.fisher.variance_scale):
            return limit
        inner, outer = _ProfilePoint(0.0, 0.0, 0.0, best), None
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
        raise ConvergenceError("the profile likelihood did not converge", 'Use method="wald".')

    def _next(self, inner: _ProfilePoint, outer: _ProfilePoint | None, last: _ProfilePoint) -> float:
        if outer is None:
            return inner.distance * min(max(self.wanted / max(inner.root, 1e-9), 1.002), 2.5)
        share = (self.wanted - inner.root) / (outer.root - inner.root)
        # Interpolation crawls on a sharply bent profile, where halving does not.
        is_near = abs(last.root - self.wanted) < 0.1 * self.wanted
        share = min(max(share, 0.005 if is_near else 0.3), 0.995 if is_near else 0.7)
        return inner.distance + share * (outer.distance - inner.distance)

    def _reach(self, centre: float, distance: float, z: Array) -> _ProfilePoint:
        """Return the best fit with the quantity held at this distance, by one more, very stiff, residual."""
        fisher, target = self.fisher, centre + self.side * distance
        objective = replace(fisher.objective, tolerance=self._tolerance)
        stiffness = 100 * self.wanted * math.sqrt(fisher.variance_scale) / distance

        def held(z: Array) -> Iterate:
            point, (h, slope) = objective(z), self.axis.measure(z)
            residuals = np.append(point.residuals, stiffness * (h - target))
            return replace(
                point, residuals=residuals, jacobian=np.vstack([point.jacobian, stiffness * slope])
            )

        precision = 2e-4 * fisher.variance_scale / (fisher.point.cost + fisher.variance_scale)
        box, kinks = objective.unknowns.box, objective.kinks
        with np.errstate(all="ignore"):
            point, near = descend_by_cells(held, z, box, precision, kinks).point, cell(z, box, kinks)
            if (point.z.clip(*near) != point.z).any():  # the stiff pull can drag a time into a worse valley
                point = min(point, descend(held, z.clip(*near), near, precision).point, key=lambda p: p.cost)
        rise = (
            float(point.residuals[:-1] @ point.residuals[:-1]) - fisher.point.cost
        ) / fisher.variance_scale
        if rise < -0.5:
            raise ConvergenceError(
                "the profile found a better fit than the estimate", "Fit again with more starts."
            )
        reached = self.side * (self.axis.measure(point.z)[0] - centre)
        return _ProfilePoint(distance, reached, math.sqrt(max(rise, 0)), point.z)

    @property
    def _tolerance(self) -> float:
        """The loosest tolerance whose error stays far under the threshold."""
        fisher, tolerance = self.fisher, self.fisher.objective.tolerance
        slack = 1e-3 * fisher.variance_scale / max(fisher.point.cost_error, 1e-300)
        return min(max(tolerance * slack, tolerance), max(tolerance, 1e-6))
