"""Checking a solution by means that its method did not use."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.core.result import Result, plain
from epicontrol.optimal.curves import PROBE_WEIGHTS, PROBES, Cubics, Curves, basis, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.hamiltonian import Probe, gaps, period_of, probe
from epicontrol.optimal.leaps import leap_gains
from epicontrol.optimal.replay import replay
from epicontrol.optimal.scales import yardstick
from epicontrol.optimal.settings import Found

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

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes."""
        return dict(plain(asdict(self)))


class _Replayed(NamedTuple):
    cost: float
    cost_difference: float
    state_difference: float
    violations: dict[str, float]


def gather(form: Formulation, found: Found, tolerance: float) -> Evidence:
    """Replay a method's answer, and test it against the minimum principle."""
    curves, run, restarted = found.curves, None, False
    with suppress(ConvergenceError):
        run = _replayed(form, found, tolerance, None)
    if run is None or run.state_difference > 1e-2 or run.cost_difference > 100 * tolerance:
        piecewise = _replayed(form, found, tolerance, curves.x[:, 0])
        if run is None or piecewise.state_difference < run.state_difference / 1e3:
            run, restarted = piecewise, True
    form, found = found.lifted or (form, found)
    seen = probe(form, found.curves)
    gains = np.maximum(gaps(form, found.curves, seen, found.scales), leap_gains(form, found.curves, seen))
    residual = float(gains.sum() / found.scales.cost)
    return Evidence(*run, _drift(form, found.curves, seen, found.scales.cost), residual, restarted)


def violations(form: Formulation, excess: Array, spent: Array, miss: Array) -> dict[str, float]:
    """Return the violation of each condition, from the excess of the paths at many times."""
    exact = np.array([c.equality for c in form.conditions], dtype=bool)
    rest = np.r_[spent - form.allowance, miss]
    over = np.r_[excess.max(axis=(0, 1)), rest]
    under = -np.r_[excess.min(axis=(0, 1)), rest]
    amounts = np.where(exact, np.maximum(over, under), over).clip(0)
    return {c.label: float(amount) for c, amount in zip(form.conditions, amounts, strict=True)}


def _replayed(form: Formulation, found: Found, tolerance: float, restarts: Array | None) -> _Replayed:
    curves, scales, n = found.curves, found.scales, len(form.start)
    sizes = yardstick(curves.x)
    least = np.where((curves.x > 0).all(axis=(0, 1)), curves.x.min(axis=(0, 1)), 0.1 * sizes[0])
    floor = np.r_[np.maximum(least, 1e-15 * scales.x), scales.cost, form.by_kind(scales.conditions)[1]]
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
