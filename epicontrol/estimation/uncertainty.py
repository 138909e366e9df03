"""The curvature of the likelihood at the optimum, and what follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError
from epicontrol.estimation.descent import Point
from epicontrol.estimation.search import Objective

#: A direction that moves the predictions less than this, against its parts, does not move them at all.
FLAT = 1e-6
_SWEEPS = 30


@dataclass(frozen=True, eq=False)
class Curvature:
    """The Fisher information about the values of the unknowns."""

    objective: Objective
    point: Point

    @cached_property
    def values(self) -> Array:
        return self.objective.unknowns.values(self.point.z)

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom, to which a censored value adds nothing."""
        return int(np.sum(~self.objective.noise.censored)) - len(self.point.z)

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are no larger than the integrator's error."""
        return self.point.cost <= 100 * self.point.blur

    @cached_property
    def scatter(self) -> float:
        """The factor of the noise's variances, with the unknowns' share of the freedom put back."""
        method = self.objective.noise.method
        if method == "poisson":
            return 1.0
        if not self.freedom:
            return math.inf
        return (
            self.freedom + len(self.point.z) if method == "negative_binomial" else self.point.cost
        ) / self.freedom

    def quantile(self, level: float) -> float:
        """Return the half width of an interval, in standard errors."""
        if not 0 < finite(level, "level") < 1:
            raise InputError(f"{level:g} is not a level of confidence", "Give one such as 0.95.", "level")
        known = self.objective.noise.method == "poisson" or not self.freedom
        return float(ndtri((1 + level) / 2) if known else stdtrit(self.freedom, (1 + level) / 2))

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
        return math.sqrt(self.scatter) * size if size else 0.0

    @cached_property
    def errors(self) -> Array:
        return np.array([self.error(row) for row in np.eye(len(self.values))])

    def root(self, scale: Array, widths: Array) -> Array:
        """Return ``L`` with covariance ``L L'`` for ``value/scale``, which ``widths`` keep finite."""
        spread = math.sqrt(max(self.scatter, 1e-300))
        matrix = np.concatenate([self.design * (scale * widths) / spread, np.eye(len(scale))])
        _, strengths, vectors = np.linalg.svd(matrix, full_matrices=False)
        return np.asarray(widths[:, None] * vectors.T / strengths)

    def draw(self, samples: int, seed: int) -> Array:
        """Return rows of values from the normal approximation, cut at the bounds.

        It is taken in logarithms, down to the size under which the data cannot tell a value from 0, so
        that unknowns of which only the product is known stay on their hyperbola.
        """
        unknowns = self.objective.unknowns
        alone = np.minimum(math.sqrt(self.scatter) / self.directions[0], self.widths / 100)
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
