"""The natural size of everything in a problem, so that head counts solve as fractions do."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array, Mask
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation


@dataclass(frozen=True, eq=False)
class Scales:
    """Positive sizes of the states, the inputs, the cost and the constraints."""

    x: Array
    u: Array
    cost: float
    constraints: Array

    def suit(self, found: Scales) -> bool:
        """Whether a solve scaled by these sizes was accurate for an answer of the sizes ``found``."""
        return bool(found.cost > self.cost / 30 and (found.constraints > self.constraints / 1e3).all())


def measure_scales(form: Formulation, curves: Curves) -> Scales:
    """Return the sizes along a candidate."""
    x = state_sizes(curves.x)
    u = np.abs(curves.u).max(axis=(0, 1))
    u = np.maximum(u, np.minimum(effective_inputs(form, curves), form.high - form.low))
    u = np.where(u > 0, u, 1.0)
    t = curves.times
    sizes = np.broadcast_to(np.r_[x, u], (*t.shape, len(x) + len(u)))
    variation = form.evaluate(
        form.cached(_variation), t, curves.x, np.concatenate([curves.u, sizes], axis=-1)
    )
    running, terminal, *rest = np.nan_to_num(variation, posinf=0).max(axis=(0, 1))
    paths, budgets, finals = form.by_kind(np.array(rest))
    natural = np.r_[paths, budgets * curves.horizon, finals]
    stated = form.cached(_levels)
    constraints = np.where(stated > 0, np.maximum(stated, 1e-10 * natural), natural)
    # The floor gives a size to a cost that is 0 at the optimum.
    cost = max(np.abs(cost_parts(form, curves)).sum(), 1e-9 * (running * curves.horizon + terminal))
    return Scales(x, u, float(cost) or 1.0, np.where(constraints > 0, constraints, 1.0))


def state_sizes(x: Array) -> Array:
    """Return the largest magnitude of each state; one that never moves from 0 takes that of the others."""
    sizes = np.abs(x).max(axis=(0, 1))
    return np.where(sizes > 1e-14 * sizes.max(), sizes, sizes.max() or 1.0)


def reference_sizes(x: Array) -> Array:
    """Return, for each interval, what the error of each state is measured against.

    That is its size so far, for an error in one first case moves the whole outbreak.
    """
    start = np.abs(x[0, 0])
    sizes = state_sizes(x)
    floor = np.minimum(sizes, start[start > 0].min()) if start.any() else sizes
    return np.maximum(np.maximum.accumulate(np.abs(x).max(axis=1)), floor)


def cost_parts(form: Formulation, curves: Curves) -> Array:
    """Return the cost of each interval, and then the terminal cost."""
    running = form.along(curves.times, curves.x, curves.u)[1][..., 0]
    return np.append(curves.integral(running), form.at_end(curves.horizon, curves.x[-1, -1])[0])


def total_cost(form: Formulation, curves: Curves) -> float:
    """Return the running cost, integrated, plus the terminal cost."""
    return float(cost_parts(form, curves).sum())


def effective_inputs(form: Formulation, curves: Curves) -> Array:
    """Return how much of each input changes some state by about its own size over the horizon."""
    gains, rows, columns = form.cached(_gains)
    values = np.abs(form.evaluate(gains, curves.times, curves.x, curves.u))
    effect = curves.integral(np.nan_to_num(values, posinf=0)).sum(axis=0)[:-1] / state_sizes(curves.x)[rows]
    strongest = np.zeros(len(form.inputs))
    np.maximum.at(strongest, columns, effect)
    return 1 / np.where(strongest > 0, strongest, 1.0)


def _gains(form: Formulation) -> tuple[ca.Function, list[int], list[int]]:
    jacobian = ca.jacobian(form.f, form.u)
    rows, columns = jacobian.sparsity().get_triplet()
    return form.function(*jacobian.nonzeros(), 0), rows, columns


def _variation(form: Formulation) -> ca.Function:
    """How far each cost and constraint moves when its arguments move by their sizes, given after ``u``."""
    z = ca.vertcat(form.x, form.u)
    sizes = ca.SX.sym("sizes", z.numel())
    costs, constraints = (
        ca.vertcat(form.running, form.terminal),
        ca.vertcat(form.excess, form.spending, form.final_excess),
    )
    change = ca.substitute(costs, z, z + sizes / 10) - costs  # a square has no slope at its minimum
    variation = ca.densify(ca.vertcat(ca.fabs(change), ca.fabs(ca.jacobian(constraints, z)) @ sizes))
    return ca.Function("variation", [form.t, form.x, ca.vertcat(form.u, sizes), form.p], [variation])


def _levels(form: Formulation) -> Array:
    """The constant side of each constraint, or 0 where it has none."""
    return np.array([abs(form.constant(c.right) or form.constant(c.left) or 0) for c in form.constraints])


def local_sizes(form: Formulation, x: Array) -> Array:
    """Return the size of each state in each interval: for `exponential_states`, their magnitude there."""
    sizes, local = state_sizes(x), form.cached(exponential_states) & (x[:, 1:] > 0).all(axis=(0, 1))
    return np.where(local, np.maximum(x.max(axis=1), 1e-15 * sizes), sizes)


def exponential_states(form: Formulation) -> Mask:
    """The states that start small, act on the others, and would stay at 0 if they all began there."""
    size = np.abs(form.start).max()
    acting = np.array(ca.which_depends(form.f, form.x, 1, False), dtype=bool)
    chosen = acting & (np.abs(form.start) < size / 2)
    u = np.clip(form.rest + 0.37 * np.where(form.rest < form.high, 1, -1), form.low, form.high)
    while True:
        moving = form.along(np.zeros(1), np.where(chosen, 0, size), u)[0][0] != 0
        if not (chosen & moving).any():
            return chosen  # type: ignore[no-any-return]
        chosen &= ~moving
