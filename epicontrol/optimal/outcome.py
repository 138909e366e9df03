"""What a given schedule costs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epicontrol.core.result import Result
from epicontrol.optimal.curves import PROBE_WEIGHTS, PROBES, times_in
from epicontrol.optimal.evidence import violations
from epicontrol.optimal.formulation import Formulation
from epicontrol.simulation.trajectory import Trajectory, fine_samples, path_of, signals_at


@dataclass(frozen=True, repr=False, eq=False)
class Outcome(Result):
    """A schedule, evaluated by a problem's cost and constraints.

    Attributes
    ----------
    cost
        The running cost, integrated, plus the terminal cost.
    violations
        By how much each constraint is violated, in its own units.
    feasible
        Whether every violation is under 0.01 % of the constraint's size.
    trajectory
        The run.
    """

    cost: float
    violations: Mapping[str, float]
    feasible: bool
    trajectory: Trajectory

    _json = "cost feasible violations"


def evaluate_run(form: Formulation, run: Trajectory) -> Outcome:
    """Integrate the cost and the budgets over the integrator's own steps, within which all is smooth."""
    statement, horizon = form.statement, float(path_of(run).t[-1])
    mesh = np.unique(np.r_[fine_samples(run)[0], form.jumps[form.jumps < horizon]])
    t, weights = times_in(mesh, PROBES), np.diff(mesh)[:, None] * PROBE_WEIGHTS
    bounds = [c for c in statement.constraints if c.label in form.bounds]
    sides = [side for c in (*form.constraints, *bounds) for side in (c.left, c.right)]
    values = signals_at(run, [statement.cost, statement.terminal_cost, *sides, *form.inputs], t.ravel())
    values, u = np.split(values.reshape(*t.shape, -1), [2 + len(sides)], axis=-1)
    left, right = values[..., 2::2], values[..., 3::2]
    paths, budgets, finals = form.by_kind((left - right)[..., : len(form.constraints)])
    spent = np.tensordot(weights, budgets + form.allowance)
    found = violations(form, paths, spent, finals[-1, -1])
    excess = (left - right)[..., len(form.constraints) :].max(axis=(0, 1)).clip(0)
    found |= {c.label: float(amount) for c, amount in zip(bounds, excess, strict=True)}
    sizes = np.abs(right).max(axis=(0, 1))
    sizes = np.where(sizes > 0, sizes, np.abs(left).max(axis=(0, 1)))
    feasible = bool((np.array(list(found.values())) <= 1e-4 * sizes).all())
    for (name, (low, high)), signal in zip(statement.limits.items(), np.moveaxis(u, -1, 0), strict=True):
        if (outside := float(np.abs(signal - signal.clip(low, high)).max())) > 1e-9 * np.abs(signal).max():
            found[f"{low:g} <= {name} <= {high:g}"], feasible = outside, False
    return Outcome(float((weights * values[..., 0]).sum() + values[-1, -1, 1]), found, feasible, run)
