"""Where the Hamiltonian is not convex in an input, a limit may be better than the minimum nearby."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.optimal.curves import PROBES, Curves, split
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.hamiltonian import Probe, probe


def leap_gains(form: Formulation, curves: Curves, seen: Probe | None = None) -> Array:
    """Return, for each interval, what the cost would gain if an input leapt to a limit wherever that pays."""
    if not form.cached(_may_leap):
        return np.zeros(len(curves.x))
    savings = _savings(form, curves, seen or probe(form, curves))
    return curves.integral(np.max([np.zeros((len(curves.x), len(PROBES))), *savings.values()], axis=0))


def leapt(form: Formulation, curves: Curves, gains: Array) -> Curves:
    """Return the curves, finer where there is a gain, with each input at a limit where that is better."""
    least = [saving.min(axis=1) for saving in _savings(form, curves, probe(form, curves)).values()]
    throughout = np.max(least, axis=0) * curves.widths > gains / 10  # elsewhere a switch lies inside
    curves = curves.on(split(curves.mesh, np.where((gains > gains.max() / 100) & ~throughout, 4, 1)))
    u, best = curves.u.copy(), np.zeros((len(curves.x), len(form.inputs)))
    for (k, limit), saving in _savings(form, curves, probe(form, curves)).items():
        gain = curves.integral(saving)
        better = gain > best[:, k]
        u[better, :, k], best[better, k] = limit, gain[better]
    return replace(curves, u=u)


def _may_leap(form: Formulation) -> bool:
    """A held input cannot, nor one whose curvature is a positive constant."""
    if form.statement.period or form.is_lifted or form.is_affine.all():
        return False
    others = ca.jacobian(ca.vertcat(form.f, form.spending), form.u)
    curvature = ca.diag(ca.hessian(form.running, form.u)[0])
    if ca.depends_on(others, form.u) or ca.depends_on(curvature, ca.vertcat(form.t, form.x, form.u)):
        return True
    return bool((form.evaluate(form.function(curvature), np.zeros(1), form.start, form.rest) < 0).any())


def _savings(form: Formulation, curves: Curves, seen: Probe) -> dict[tuple[int, float], Array]:
    """For each input that is not convex and each of its limits, how much lower the Hamiltonian is there."""
    prices, savings = form.by_kind(curves.multipliers)[1], {}
    exact = np.array([c.equality for c in form.paths], dtype=bool)
    for k in np.flatnonzero((seen.curvature < 0).any(axis=(0, 1)) & ~form.is_affine).tolist():
        for limit in filter(np.isfinite, (form.low[k], form.high[k])):
            u = np.where(np.arange(len(form.inputs)) == k, limit, seen.u)
            f, running, spending, excess = form.along(seen.t, seen.x, u)
            saving = seen.value - running[..., 0] - (seen.costate * f).sum(axis=-1) - spending @ prices
            allowed = np.where(exact, excess == seen.excess, excess <= seen.excess.clip(0)).all(axis=-1)
            savings[k, float(limit)] = np.where(allowed & np.isfinite(saving), saving, 0.0)
    return savings
