"""Checking a solution by means that its method did not use."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.core.result import Result
from epicontrol.optimal.candidates.hamiltonian import Probe, nonconvex_gaps, optimality_gaps, period_of, probe
from epicontrol.optimal.candidates.replay import replay
from epicontrol.optimal.candidates.scales import reference_sizes
from epicontrol.optimal.curves import PROBE_WEIGHTS, PROBES, Cubics, Curves, basis, times_in
from epicontrol.optimal.formulation import Formulation, equalities
from epicontrol.optimal.method import RawSolution

_SAMPLES = np.linspace(0, 1, 17)


@dataclass(frozen=True, repr=False, eq=False)
class Evidence(Result):
    """What independent checks say of a solution. All but ``violations`` are relative.

    Attributes
    ----------
    replayed_cost
        The cost when LSODA integrates the model under the solution's inputs.
    cost_difference, state_difference
        How far that replay is from the method's own cost, and at worst from its states.
    violations
        By how much the replay violates each constraint, in the constraint's own units.
    hamiltonian_drift
        How far the Hamiltonian strays, in the mean, from the value that it should keep.
    minimum_principle
        The share of the cost that minimising the Hamiltonian at every time would still save.
    restarted
        Whether the replay restarted from the solution in each interval, the model being too
        unstable to follow it without feedback.
    """

    replayed_cost: float
    cost_difference: float
    state_difference: float
    violations: Mapping[str, float]
    hamiltonian_drift: float
    minimum_principle: float
    restarted: bool


class _Replayed(NamedTuple):
    cost: float
    cost_difference: float
    state_difference: float
    violations: dict[str, float]


def gather_evidence(form: Formulation, found: RawSolution, tolerance: float) -> Evidence:
    """Replay a method's answer, and test it against the minimum principle."""
    curves, run, restarted = found.curves, None, False
    with suppress(ConvergenceError):
        run = _replayed(form, found, tolerance, None)
    if run is None or run.state_difference > 1e-2 or run.cost_difference > 100 * tolerance:
        piecewise = _replayed(form, found, tolerance, curves.x[:, 0])
        if run is None or piecewise.state_difference < run.state_difference / 1e3:
            run, restarted = piecewise, True
    form, found = found.reduced or (form, found)
    seen = probe(form, found.curves)
    gains = np.maximum(
        optimality_gaps(form, found.curves, seen, found.scales), nonconvex_gaps(form, found.curves, seen)
    )
    residual = float(gains.sum() / found.scales.cost)
    return Evidence(*run, _drift(form, found.curves, seen, found.scales.cost), residual, restarted)


def failed_checks(form: Formulation, found: RawSolution, evidence: Evidence, tolerance: float) -> list[str]:
    """Return, in words, what the evidence holds against an answer."""
    failures, allowed = [], max(100 * tolerance, 1e-7)
    if not evidence.cost_difference <= allowed:
        failures.append(f"its replay costs {evidence.replayed_cost:.6g}, not {found.cost:.6g}")
    if not evidence.state_difference <= max(0.03, allowed):
        failures.append(f"its replay strays from its states by {evidence.state_difference:.1e}")
    # IPOPT has tested its own optimality, which a path constraint blurs between the points.
    if (
        not (found.reduced or found.curves.path_multipliers.any())
        and not evidence.minimum_principle <= 10 * allowed
    ):
        failures.append(f"it misses the minimum principle by {evidence.minimum_principle:.1e} of the cost")
    for (label, amount), size in zip(evidence.violations.items(), found.scales.constraints, strict=True):
        if not amount <= max(10 * allowed, 1e-3) * size:
            failures.append(f"its replay violates {label} by {amount:.3g}")
    return failures


def violations(form: Formulation, excess: Array, spent: Array, final_excess: Array) -> dict[str, float]:
    """Return the violation of each constraint, from the excess of the paths at many times."""
    exact = equalities(form.constraints)
    rest = np.r_[spent - form.allowance, final_excess]
    over = np.r_[excess.max(axis=(0, 1)), rest]
    under = -np.r_[excess.min(axis=(0, 1)), rest]
    amounts = np.where(exact, np.maximum(over, under), over).clip(0)
    return {c.label: float(amount) for c, amount in zip(form.constraints, amounts, strict=True)}


def _replayed(form: Formulation, found: RawSolution, tolerance: float, restarts: Array | None) -> _Replayed:
    curves, scales, n = found.curves, found.scales, len(form.start)
    sizes = reference_sizes(curves.x)
    least = np.where((curves.x > 0).all(axis=(0, 1)), curves.x.min(axis=(0, 1)), 0.1 * sizes[0])
    floor = np.r_[np.maximum(least, 1e-15 * scales.x), scales.cost, form.by_kind(scales.constraints)[1]]
    accuracy = min(max(tolerance / 1000, 1e-12), 1e-9)
    y = replay(form, Cubics(curves.mesh, curves.u), _SAMPLES, accuracy, floor, restarts)
    x, u = y[..., :n], np.clip(basis(_SAMPLES) @ curves.u, form.low, form.high)
    end = form.at_end(curves.horizon, x[-1, -1])
    cost = float(y[-1, -1, n] + end[0])
    excess = form.along(times_in(curves.mesh, _SAMPLES), x, u)[3]
    return _Replayed(
        cost,
        abs(cost - found.cost) / scales.cost,
        float((np.abs(x - basis(_SAMPLES) @ curves.x) / sizes[:, None]).max()),
        violations(form, excess, y[-1, -1, n + 1 :], end[1:]),
    )


def _drift(form: Formulation, curves: Curves, seen: Probe, cost: float) -> float:
    """``dH/dt`` equals its partial derivative in time, between jumps and between held decisions."""
    change = curves.integral(seen.explicit)
    within = curves.widths * (seen.explicit @ (PROBE_WEIGHTS * (1 - PROBES)))
    level = seen.value @ PROBE_WEIGHTS - (np.cumsum(change) - change + within)
    stretch = np.searchsorted(form.jumps, seen.t[:, 1])
    if form.statement.period:
        stretch = stretch + period_of(form, curves.mesh)
    stretch = np.unique(stretch, return_inverse=True)[1]
    mean = np.bincount(stretch, level * curves.widths) / np.bincount(stretch, curves.widths)
    size = curves.integral(np.abs(seen.running) + np.abs(seen.costate * seen.f).sum(axis=-1)).sum()
    return float(np.abs(level - mean[stretch]) @ curves.widths / max(size, cost))
