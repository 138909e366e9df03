"""Estimates of what a mesh gets wrong, and the finer mesh that they call for.

The error of the cost is the dual-weighted residual of Becker and Rannacher (2001), Acta Numerica 10, 1-102.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.optimal.candidates.hamiltonian import optimality_gaps, probe
from epicontrol.optimal.candidates.scales import Scales, reference_sizes
from epicontrol.optimal.curves import PROBES, Curves, Indices, basis, slopes, times_in
from epicontrol.optimal.formulation import KINK, Formulation, equalities

#: Takes values at `PROBES` to their integrals from 0 to each of them.
_ACCUMULATE = (np.vander(PROBES, 8, increasing=True)[:, 1:] / np.arange(1, 8)) @ np.linalg.inv(
    np.vander(PROBES, increasing=True)
)
_BETWEEN = np.vander(np.linspace(0, 1, 25), 7, increasing=True) @ np.linalg.inv(
    np.vander(PROBES, increasing=True)
)


@dataclass(frozen=True, eq=False)
class MeshErrors:
    """For each interval, the relative errors of the cost, of the states and of the constraints."""

    cost: Array
    states: Array
    violation: Array

    def within(self, tolerance: float) -> bool:
        """Whether the mesh is fine enough."""
        return bool(self.cost.sum() <= tolerance and self._pointwise(tolerance).max() <= 1)

    def pieces(self, tolerance: float) -> Indices:
        """Return into how many pieces to cut each interval."""
        pieces = np.where(self._pointwise(tolerance) > 1, 1.3 * self._pointwise(tolerance), 1)
        if self.cost.sum() > tolerance:
            # The level at which to cap the shares so that they sum to well under the tolerance.
            ordered = np.sort(self.cost)
            capped = np.cumsum(ordered) - ordered + ordered * np.arange(len(ordered), 0, -1)
            level = np.interp(tolerance / 2, np.r_[0, capped], np.r_[0, ordered])
            pieces = np.maximum(pieces, (self.cost / level) ** (1 / 3))
        return np.ceil(pieces).clip(1, 8).astype(int)

    def _pointwise(self, tolerance: float) -> Array:
        # The cost is stationary at the optimum, so that it is far more accurate than the curves.
        states, violation = self.states / tolerance ** (2 / 3), self.violation / (10 * tolerance)
        return np.asarray(np.maximum(states**0.25, violation**0.5))


def estimate_errors(form: Formulation, curves: Curves, scales: Scales) -> MeshErrors:
    """Weigh each residual by its multiplier, which gives its effect on the cost."""
    seen = probe(form, curves)
    rates = slopes(PROBES) @ curves.x / curves.widths[:, None, None]
    lagrangian = curves.integral(seen.value - (seen.costate * rates).sum(axis=-1))
    _, running, spending, _ = form.along(curves.times, curves.x, curves.u)
    counted = curves.integral(running[..., 0] + spending @ form.by_kind(curves.multipliers)[1])
    excess = np.where(equalities(form.paths), np.abs(seen.excess), seen.excess)
    cost = np.abs(lagrangian - counted)
    slack = np.abs(curves.integral(seen.excess))
    if form.statement.period:
        # Held inputs cannot follow a constraint, and only a violation is an error. A kink can be followed.
        held = [constraint.label != KINK for constraint in form.paths]
        slack = np.where(held, excess.clip(0).max(axis=1) * curves.widths[:, None], slack)
    else:
        cost += optimality_gaps(form, curves, seen, scales)
    cost += (np.abs(curves.path_multipliers.sum(axis=1)) * slack).sum(axis=-1)
    violation = (_BETWEEN @ excess / form.by_kind(scales.constraints)[0]).max(axis=(1, 2), initial=0)
    parts = (cost / scales.cost, _state_errors(curves, seen.f), violation)
    return MeshErrors(*(np.nan_to_num(part, nan=1.0, posinf=1.0) for part in parts))


def state_errors(form: Formulation, curves: Curves) -> Array:
    """Return, for each interval, how far the cubics stray from the equations."""
    x, u = basis(PROBES) @ curves.x, np.clip(basis(PROBES) @ curves.u, form.low, form.high)
    return np.nan_to_num(_state_errors(curves, form.along(times_in(curves.mesh, PROBES), x, u)[0]), nan=1.0)


def _state_errors(curves: Curves, f: Array) -> Array:
    drift = _ACCUMULATE @ (f * curves.widths[:, None, None] - slopes(PROBES) @ curves.x)
    return (np.abs(drift).max(axis=1) / reference_sizes(curves.x)).max(axis=-1)  # type: ignore[no-any-return]
