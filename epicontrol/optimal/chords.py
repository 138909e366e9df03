"""A running cost that is concave in an input, as with economies of scale.

The Hamiltonian is then least at a limit, and every schedule that jumps between the limits can be a local
optimum. So the cost is replaced by its chord, which is nowhere higher and is the same at the limits. If
the optimum of that problem is bang-bang, it is the optimum of this one.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import UndecidedError
from epicontrol.optimal.arcs import arcs
from epicontrol.optimal.curves import Cubics, Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.scales import cost_parts, measure
from epicontrol.optimal.settings import Found, Method, Settings
from epicontrol.optimal.start import simulated

_HAIR = 1e-9
_SHARES = np.linspace(0, 1, 9)


def solve_by_chords(method: Method, form: Formulation, settings: Settings) -> Found:
    """Return the method's answer, by way of the chord of each input in which the cost is concave."""
    places = form.cached(_concave)
    if not places:
        return method(form, settings)
    solved = _straightened(form, places)
    found = method(solved, settings)
    curves = found.curves
    heights = _heights(form, places, curves.mesh[1:], curves.x[:, -1], curves.u[:, -1])
    if form.statement.period or not (heights >= 0).all():
        # A held input may do best between its limits, and so may one whose cost dips under the chord.
        solved = _inside(form, places)
        found = method(solved, replace(settings, guess=replace(curves, costate=0 * curves.x)))
        curves = _at_limits(form, found.curves, places)
    else:
        curves = _snapped(form, curves, places)
    cost, scales = float(cost_parts(form, curves).sum()), measure(form, curves)
    error = None if found.error is None else max(found.error, abs(cost - found.cost) / scales.cost)
    lifted = found.lifted or (solved, found)
    return replace(found, curves=curves, cost=cost, scales=scales, error=error, lifted=lifted)


def switching(form: Formulation) -> list[int]:
    """Return the inputs that can only be at a limit, on a singular arc, or held."""
    return sorted({*np.flatnonzero(form.is_affine & (form.low < form.high)).tolist(), *form.cached(_concave)})


def _concave(form: Formulation) -> list[int]:
    """The inputs whose cost lies above its chord near the start, and in which all else is linear."""
    ranged = np.isfinite(form.high - form.low) & (form.low < form.high)
    places = np.flatnonzero(ranged & ~form.is_affine).tolist()
    if not places:
        return []
    # A little off the start, where a factor such as t or an empty compartment would hide the cost.
    t, x = np.array([min(form.statement.horizon[1], 1.0) / 2]), form.start + 1e-3 * np.abs(form.start).max()
    heights = _heights(form, places, t, x[None], form.rest[None])[0]
    above = (heights >= 0).all(axis=-1) & (heights > 0).any(axis=-1)
    return [k for k, concave in zip(places, above, strict=True) if concave and _is_linear_elsewhere(form, k)]


def _is_linear_elsewhere(form: Formulation, k: int) -> bool:
    slopes = ca.jacobian(ca.vertcat(form.f, form.spending), form.u[k])
    return not ca.depends_on(ca.vertcat(slopes, form.excess), form.u[k])


def _heights(form: Formulation, places: list[int], t: Array, x: Array, u: Array) -> Array:
    """Return how far the cost is above its chord, by time, input and share of that input's range."""
    shape = (len(t), len(places), len(_SHARES))
    t, x, u = (np.broadcast_to(v[:, None, None], shape + v.shape[1:]).copy() for v in (t, x, u))
    for j, k in enumerate(places):
        u[:, j, :, k] = form.low[k] * (1 - _SHARES) + form.high[k] * _SHARES
    cost = form.along(t, x, u)[1][..., 0]
    with np.errstate(invalid="ignore"):  # a cost that is infinite at a limit has no chord
        heights = cost - cost[..., :1] * (1 - _SHARES) - cost[..., -1:] * _SHARES
    return np.where(np.abs(heights) < 1e-13 * np.abs(cost).max(axis=-1, keepdims=True), 0.0, heights)


def _straightened(form: Formulation, places: list[int]) -> Formulation:
    running = form.running
    for k in places:
        low, high = (ca.substitute(running, form.u[k], ca.SX(end)) for end in (form.low[k], form.high[k]))
        running = low + (high - low) * (form.u[k] - form.low[k]) / (form.high[k] - form.low[k])
    return form.with_terms(form.f, running, *form.terms[2:])


def _inside(form: Formulation, places: list[int]) -> Formulation:
    """Return the problem with these limits a hair narrower, for the slope of a root is infinite at 0."""
    inside, margin = form.with_terms(*form.terms), np.zeros(len(form.inputs))
    margin[places] = _HAIR * (form.high - form.low)[places]
    inside.low, inside.high = form.low + margin, form.high - margin
    return inside


def _at_limits(form: Formulation, curves: Curves, places: list[int]) -> Curves:
    u, low, high = curves.u.copy(), form.low[places], form.high[places]
    own, near = u[..., places], 1e3 * _HAIR * (high - low)
    u[..., places] = np.where(own < low + near, low, np.where(own > high - near, high, own))
    return replace(curves, u=u)


def _snapped(form: Formulation, curves: Curves, places: list[int]) -> Curves:
    """Return the run in which a jump stands for each ramp by which a mesh imitates it."""
    found = {k: arcs(form, curves, k) for k in places}
    for k, stretches in found.items():
        if between := [arc for arc in stretches if arc.side == 0]:
            span = f"from t = {between[0].begin:.4g} to {between[0].end:.4g}"
            cause = f"the cost is concave in {form.inputs[k]}, and falls as it switches ever faster {span}"
            raise UndecidedError(cause, "Set period, or make the cost linear or convex in it.")
    times = np.array([arc.begin for stretches in found.values() for arc in stretches])
    apart = np.abs(times[:, None] - curves.mesh).min(axis=1) > 1e-9 * curves.horizon
    curves = curves.on(np.union1d(curves.mesh, times[apart]))
    middles, u = (curves.mesh[1:] + curves.mesh[:-1]) / 2, curves.u.copy()
    for k, stretches in found.items():
        begins, _, sides = np.array(stretches).T
        u[..., k] = np.where(sides[np.searchsorted(begins, middles) - 1, None] > 0, form.high[k], form.low[k])
    return replace(curves, u=u, x=simulated(form, Cubics(curves.mesh, u), curves.mesh, adapt=False).x)
