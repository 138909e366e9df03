"""The Hamiltonian in numbers, and how far a candidate is from minimising it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.optimal.curves import PROBE_WEIGHTS, PROBES, Curves, Indices, basis, slopes, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.scales import Scales

#: Takes point masses to a density that gives every cubic the same integral.
_DENSITY = np.linalg.pinv(basis(PROBES).T * PROBE_WEIGHTS)


class Hamiltonian(NamedTuple):
    """``H = running + costate.f + prices.spending`` and the terminal cost with its conditions adjoined."""

    costate: ca.SX
    multipliers: ca.SX
    value: ca.SX
    end: ca.SX


def hamiltonian(form: Formulation) -> Hamiltonian:
    """Return it in CasADi's symbols; ``multipliers`` are those of the budgets, then of the finals."""
    costate = ca.SX.sym("costate", form.x.numel())
    prices, pins = ca.SX.sym("price", len(form.budgets)), ca.SX.sym("pin", len(form.finals))
    value = form.running + ca.dot(costate, form.f) + ca.dot(prices, form.spending)
    return Hamiltonian(costate, ca.vertcat(prices, pins), value, form.terminal + ca.dot(pins, form.miss))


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
    # Held inputs meet a constraint at single points; free ones follow it, and only its mean pull is sure.
    pull = (_DENSITY if form.statement.period else np.ones_like(_DENSITY)) @ curves.pull
    rest = np.concatenate([u, costate, multipliers, pull], axis=-1)
    values = form.evaluate(form.cached(_derivatives), t, x, rest)
    edges = np.cumsum([x.shape[-1], 1, len(form.paths), 1, 1, u.shape[-1]])
    f, running, excess, value, explicit, gradient, curvature = np.split(values, edges, axis=-1)
    return Probe(
        t, x, u, costate, f, running[..., 0], excess, value[..., 0], explicit[..., 0], gradient, curvature
    )


def _derivatives(form: Formulation) -> ca.Function:
    h, pull = form.cached(hamiltonian), ca.SX.sym("pull", len(form.paths))
    adjoined = h.value + ca.dot(pull, form.excess)
    curvature, gradient = ca.hessian(adjoined, form.u)
    parts = (form.f, form.running, form.excess, h.value, ca.gradient(adjoined, form.t), gradient)
    arguments = [form.t, form.x, ca.vertcat(form.u, h.costate, h.multipliers, pull), form.p]
    return ca.Function("derivatives", arguments, [ca.densify(ca.vertcat(*parts, ca.diag(curvature)))])


def gaps(form: Formulation, curves: Curves, seen: Probe, scales: Scales) -> Array:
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
    pull = np.abs(gradient)
    step = np.where(pull < curvature * room, pull / np.where(curvature > 0, curvature, 1), room)
    return curves.integral(pull * step - curvature * step**2 / 2).sum(axis=-1)  # type: ignore[no-any-return]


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
    force = np.abs(curves.pull.sum(axis=1)) @ form.by_kind(scales.conditions)[0]
    held = force * curves.horizon > 1e-5 * scales.cost
    tied = (inside & form.is_affine) | held[:, None]
    return np.where(tied, np.minimum(rough, reach), reach)[:, None]
