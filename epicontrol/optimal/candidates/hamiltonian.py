"""The minimum principle in numbers: the Hamiltonian, how far a candidate is from minimising it, its arcs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.optimal.candidates.scales import Scales
from epicontrol.optimal.curves import PROBE_WEIGHTS, PROBES, Curves, Indices, basis, slopes, times_in
from epicontrol.optimal.formulation import Formulation, equalities

#: Takes point masses to a density that gives every cubic the same integral.
_DENSITY = np.linalg.pinv(basis(PROBES).T * PROBE_WEIGHTS)
_MIDDLES = (np.arange(16) + 0.5) / 16
_SHORT = 2e-3


class Hamiltonian(NamedTuple):
    """``H = running + costate.f + prices.spending`` and the terminal cost with its constraints adjoined."""

    costate: ca.SX
    multipliers: ca.SX
    value: ca.SX
    end: ca.SX


def hamiltonian(form: Formulation) -> Hamiltonian:
    """Return it in CasADi's symbols; ``multipliers`` are those of the budgets, then of the finals."""
    costate = ca.SX.sym("costate", form.x.numel())
    prices, final_multipliers = (
        ca.SX.sym("price", len(form.budgets)),
        ca.SX.sym("multiplier", len(form.finals)),
    )
    value = form.running + ca.dot(costate, form.f) + ca.dot(prices, form.spending)
    return Hamiltonian(
        costate,
        ca.vertcat(prices, final_multipliers),
        value,
        form.terminal + ca.dot(final_multipliers, form.final_excess),
    )


def final_costate(form: Formulation, horizon: float, x: Array, multipliers: Array) -> Array:
    """Return the costate that transversality asks for; ``multipliers`` as in `hamiltonian`."""
    return form.evaluate(form.cached(_transversality), np.array([horizon]), x, np.r_[0, multipliers]).ravel()


def _transversality(form: Formulation) -> ca.Function:
    h = form.cached(hamiltonian)
    # The spare entry keeps the argument from being empty.
    arguments = [form.t, form.x, ca.vertcat(ca.SX.sym("spare"), h.multipliers), form.p]
    return ca.Function("transversality", arguments, [ca.densify(ca.gradient(h.end, form.x))])


@dataclass(frozen=True, eq=False)
class Probe:
    """A candidate at `PROBES` of each interval.

    Attributes
    ----------
    value, explicit
        The Hamiltonian, and its partial derivative in time with the path constraints adjoined.
    gradient, curvature
        Its first and second derivatives in each input, likewise.
    """

    t: Array
    x: Array
    u: Array
    costate: Array
    f: Array
    running: Array
    excess: Array
    value: Array
    explicit: Array
    gradient: Array
    curvature: Array


def probe(form: Formulation, curves: Curves) -> Probe:
    """Evaluate a candidate between the points at which its method looked."""
    t = times_in(curves.mesh, PROBES)
    x, u, costate = (basis(PROBES) @ values for values in (curves.x, curves.u, curves.costate))
    u = np.clip(u, form.low, form.high)
    multipliers = np.tile(curves.multipliers[len(form.paths) :], (*t.shape, 1))
    # Held inputs meet a constraint at single points; free ones follow it, and only the mean is sure.
    density = (_DENSITY if form.statement.period else np.ones_like(_DENSITY)) @ curves.path_multipliers
    rest = np.concatenate([u, costate, multipliers, density], axis=-1)
    values = form.evaluate(form.cached(_derivatives), t, x, rest)
    edges = np.cumsum([x.shape[-1], 1, len(form.paths), 1, 1, u.shape[-1]])
    f, running, excess, value, explicit, gradient, curvature = np.split(values, edges, axis=-1)
    return Probe(
        t, x, u, costate, f, running[..., 0], excess, value[..., 0], explicit[..., 0], gradient, curvature
    )


def _derivatives(form: Formulation) -> ca.Function:
    h, density = form.cached(hamiltonian), ca.SX.sym("density", len(form.paths))
    adjoined = h.value + ca.dot(density, form.excess)
    curvature, gradient = ca.hessian(adjoined, form.u)
    parts = (form.f, form.running, form.excess, h.value, ca.gradient(adjoined, form.t), gradient)
    arguments = [form.t, form.x, ca.vertcat(form.u, h.costate, h.multipliers, density), form.p]
    return ca.Function("derivatives", arguments, [ca.densify(ca.vertcat(*parts, ca.diag(curvature)))])


def optimality_gaps(form: Formulation, curves: Curves, seen: Probe, scales: Scales) -> Array:
    """Return, for each interval, what the cost would gain if every input minimised the Hamiltonian.

    That is the minimum principle as a number. An input moves by at most its size.
    """
    gradient, curvature, u, reach = seen.gradient, seen.curvature, seen.u, scales.u
    if form.statement.period:
        gradient, curvature = (_period_means(form, curves, values) for values in (gradient, curvature))
    else:
        reach = _free_reach(form, curves, seen, scales)
    gradient, curvature = np.nan_to_num(gradient), np.nan_to_num(curvature).clip(0)
    room = np.minimum(np.where(gradient > 0, u - form.low, form.high - u), reach)
    slope = np.abs(gradient)
    step = np.where(slope < curvature * room, slope / np.where(curvature > 0, curvature, 1), room)
    return curves.integral(slope * step - curvature * step**2 / 2).sum(axis=-1)  # type: ignore[no-any-return]


def period_of(form: Formulation, mesh: Array) -> Indices:
    """Return the number of the period that holds each interval."""
    return ((mesh[:-1] + mesh[1:]) / 2 // (form.statement.period or np.inf)).astype(int)


def _period_means(form: Formulation, curves: Curves, values: Array) -> Array:
    owner = period_of(form, curves.mesh)
    totals = np.zeros((owner[-1] + 1, values.shape[-1]))
    np.add.at(totals, owner, curves.integral(values))
    return (totals / np.bincount(owner, curves.widths)[:, None])[owner, None]


def _free_reach(form: Formulation, curves: Curves, seen: Probe, scales: Scales) -> Array:
    """On a singular or constrained arc the input is not free, and can gain only by becoming smoother."""
    ends = slopes(np.array([0.0, 1.0])) @ curves.u / curves.widths[:, None, None]
    jump = np.pad(np.abs(curves.u[1:, 0] - curves.u[:-1, -1]), ((1, 1), (0, 0)))
    bend = np.pad(np.abs(ends[1:, 0] - ends[:-1, 1]), ((1, 1), (0, 0)))
    rough = jump[1:] + jump[:-1] + (bend[1:] + bend[:-1]) * curves.widths[:, None] / 4
    reach = scales.u
    margin = 1e-3 * np.minimum(reach, form.high - form.low)
    inside = ((seen.u > form.low + margin) & (seen.u < form.high - margin)).all(axis=1)
    force = np.abs(curves.path_multipliers.sum(axis=1)) @ form.by_kind(scales.constraints)[0]
    held = force * curves.horizon > 1e-5 * scales.cost
    tied = (inside & form.is_affine) | held[:, None]
    return np.where(tied, np.minimum(rough, reach), reach)[:, None]


def nonconvex_gaps(form: Formulation, curves: Curves, seen: Probe | None = None) -> Array:
    """Return, for each interval, what the cost would gain if an input jumped to a limit wherever that pays.

    Where the Hamiltonian is not convex in an input, a limit may be better than the minimum nearby.
    """
    if not form.cached(_may_be_nonconvex):
        return np.zeros(len(curves.x))
    savings = _savings(form, curves, seen or probe(form, curves))
    return curves.integral(np.max([np.zeros((len(curves.x), len(PROBES))), *savings.values()], axis=0))


def moved_to_limits(form: Formulation, curves: Curves, gains: Array) -> Curves:
    """Return the curves, finer where there is a gain, with each input at a limit where that is better."""
    least = [saving.min(axis=1) for saving in _savings(form, curves, probe(form, curves)).values()]
    throughout = np.max(least, axis=0) * curves.widths > gains / 10  # elsewhere a switch lies inside
    curves = curves.refined(np.where((gains > gains.max() / 100) & ~throughout, 4, 1))
    u, best = curves.u.copy(), np.zeros((len(curves.x), len(form.inputs)))
    for (k, limit), saving in _savings(form, curves, probe(form, curves)).items():
        gain = curves.integral(saving)
        better = gain > best[:, k]
        u[better, :, k], best[better, k] = limit, gain[better]
    return replace(curves, u=u)


def _may_be_nonconvex(form: Formulation) -> bool:
    """A held input does not count, nor one whose curvature is a positive constant."""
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
    exact = equalities(form.paths)
    for k in np.flatnonzero((seen.curvature < 0).any(axis=(0, 1)) & ~form.is_affine).tolist():
        for limit in filter(np.isfinite, (form.low[k], form.high[k])):
            u = np.where(np.arange(len(form.inputs)) == k, limit, seen.u)
            f, running, spending, excess = form.along(seen.t, seen.x, u)
            saving = seen.value - running[..., 0] - (seen.costate * f).sum(axis=-1) - spending @ prices
            allowed = np.where(exact, excess == seen.excess, excess <= seen.excess.clip(0)).all(axis=-1)
            savings[k, float(limit)] = np.where(allowed & np.isfinite(saving), saving, 0.0)
    return savings


class ControlArc(NamedTuple):
    """``side`` is -1 at the lower limit, 1 at the upper, and 0 between them."""

    begin: float
    end: float
    side: int


def arcs(form: Formulation, curves: Curves, k: int) -> list[ControlArc]:
    """Return the arcs of input ``k``. The ramp by which a mesh imitates a switch is not one."""
    low, high = form.low[k], form.high[k]
    u = (basis(_MIDDLES) @ curves.u[..., k : k + 1]).ravel()
    margin = 2e-3 * (high - low if np.isfinite(high - low) else np.abs(u).max())
    sides = (u >= high - margin).astype(int) - (u <= low + margin)
    edges = np.r_[times_in(curves.mesh, np.arange(16) / 16).ravel(), curves.horizon]
    edges[::16] = curves.mesh
    cuts = np.r_[0, np.flatnonzero(np.diff(sides)) + 1, len(u)]
    found: list[ControlArc] = []
    for first, last in pairwise(cuts):
        begin, end, side = float(edges[first]), float(edges[last]), int(sides[first])
        around = [int(sides[j]) for j in (first - 1, last) if 0 <= j < len(u)]
        is_ramp = side == 0 and around and (last - first <= 40 or end - begin < _SHORT * curves.horizon)
        if not is_ramp or not np.isfinite(high - low):
            _extend(found, ControlArc(begin, end, side))
            continue
        # The switch that gives the same amount of the input.
        share = np.average(u[first:last] - low, weights=np.diff(edges[first : last + 1])) / (high - low)
        middle = begin + (end - begin) * (share if around[0] > 0 else 1 - share)
        _extend(found, ControlArc(begin, float(middle), around[0]))
        _extend(found, ControlArc(float(middle), end, around[-1]))
    return found


def _extend(found: list[ControlArc], arc: ControlArc) -> None:
    if found and found[-1].side == arc.side:
        found[-1] = found[-1]._replace(end=arc.end)
    else:
        found.append(arc)
