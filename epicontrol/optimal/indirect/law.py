"""The inputs that minimise the Hamiltonian within their limits, as a CasADi expression."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import UndecidedError
from epicontrol.optimal.candidates.hamiltonian import probe
from epicontrol.optimal.candidates.scales import Scales
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.reductions.kinks import has_kinks

DIRECT = 'Use the method "direct".'
_HALVINGS = 30
Slope: TypeAlias = Callable[[ca.SX | float], list[ca.SX]]
_PASSES = 12


def unsupported(method: str, what: str) -> UndecidedError:
    """Return the error for a structure that a method cannot follow."""
    return UndecidedError(f"{what}, which is beyond {method}", DIRECT)


def check_structure(form: Formulation, method: str) -> None:
    """Refuse what neither method can do."""
    if form.statement.period:
        raise unsupported(method, "the inputs are held for a period")
    if has_kinks(form):
        raise unsupported(method, "abs, min or max acts on a state or an input")
    for name, affine, width in zip(form.inputs, form.is_affine, form.high - form.low, strict=True):
        if affine and not np.isfinite(width):
            raise unsupported(method, f"{name} enters linearly and lacks a limit, so that no law gives it")


def check_paths(form: Formulation, curves: Curves, scales: Scales, method: str, margin: float = 1e-6) -> None:
    """Refuse an optimum, found without the path constraints, that violates one."""
    if not form.paths:
        return
    excess = probe(form, curves).excess / form.by_kind(scales.constraints)[0]
    for constraint, values in zip(form.paths, np.moveaxis(excess, -1, 0), strict=True):
        if (np.abs(values) if constraint.equality else values).max() > margin:
            raise unsupported(method, f"the constraint {constraint.label} is active")


def minimiser(form: Formulation, value: ca.SX, u: ca.SX, places: list[int], sizes: Array | ca.SX) -> ca.SX:
    """Return ``u`` with the inputs at ``places`` moved to where they minimise ``value``.

    ``value`` must be convex in them. Coupled inputs are minimised in turn, and then together. The bisection
    and the Newton steps are unrolled into the expression, so that CasADi can differentiate the law.
    """
    if not places:
        return u
    own = form.u[places]
    hessian, gradient = ca.hessian(value, own)
    coupled = hessian.nnz() > ca.diag(hessian).nnz()
    others = [
        symbol for symbol in ca.symvar(ca.vertcat(gradient, u, sizes)) if not ca.depends_on(symbol, form.u)
    ]
    u = ca.SX(u)
    for _ in range(3 if coupled else 1):
        for j, k in enumerate(places):
            slope = ca.Function("slope", [form.u, *others], [gradient[j], ca.densify(hessian[j, j])])
            u[k] = _along_one(form, partial(_slope_at, slope, u, k, others), k, hessian[j, j], sizes[k])
    if coupled:
        both = ca.Function("both", [form.u, *others], [gradient, hessian])
        for _ in range(_PASSES if ca.depends_on(hessian, own) else len(places) + 1):
            slopes, curvature = both(u, *others)
            u[places] = _projected_newton(u[places], slopes, curvature, form.low[places], form.high[places])
    return u


def _slope_at(slope: ca.Function, u: ca.SX, k: int, others: list[ca.SX], value: ca.SX | float) -> list[ca.SX]:
    changed = ca.SX(u)
    changed[k] = value
    return list(slope(changed, *others))


def _along_one(form: Formulation, slope: Slope, k: int, curvature: ca.SX, size: ca.SX | float) -> ca.SX:
    low, high = form.low[k], form.high[k]
    if not ca.depends_on(curvature, form.u[k]):
        gradient, second = slope(0.0)
        # Where the curvature vanishes, as it does with a compartment, the sign of the slope decides.
        return _clip(-gradient / ca.fmax(second, 1e-300), low, high)
    left = ca.SX(low) if np.isfinite(low) else min(high, 0) - 1e3 * size
    right = ca.SX(high) if np.isfinite(high) else max(low, 0) + 1e3 * size
    for _ in range(_HALVINGS + 10 * (not np.isfinite(high - low))):
        middle = (left + right) / 2
        rising = slope(middle)[0] > 0
        left, right = ca.if_else(rising, left, middle), ca.if_else(rising, middle, right)
    # Bisection has no derivative. One step of Newton's method from its result has the right one.
    gradient, second = slope((left + right) / 2)
    step = ca.if_else(second > 0, -gradient / second, 0)
    return _clip((left + right) / 2 + _clip(step, 4 * (left - right), 4 * (right - left)), low, high)


def _projected_newton(u: ca.SX, gradient: ca.SX, hessian: ca.SX, low: Array, high: Array) -> ca.SX:
    stuck = ca.logic_or(ca.logic_and(u <= low, gradient > 0), ca.logic_and(u >= high, gradient < 0))
    free = ca.diag(1 - stuck)
    return _clip(u - ca.solve(free @ hessian @ free + ca.diag(stuck), free @ gradient), low, high)


def _clip(value: ca.SX, low: object, high: object) -> ca.SX:
    return ca.fmin(ca.fmax(value, low), high)
