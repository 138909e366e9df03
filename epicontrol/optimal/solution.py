"""The solution of an optimal-control problem, and how it is made from a method's answer."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, listed
from epicontrol.core.result import plain
from epicontrol.model.model import system_of
from epicontrol.model.types import Expression, Schedule
from epicontrol.numerics.ode import Path
from epicontrol.optimal.candidates.guesses import breakpoints, even_mesh, simulate_curves
from epicontrol.optimal.candidates.hamiltonian import arcs, probe
from epicontrol.optimal.curves import PROBES, TO_POWERS, Cubics, Curves, split, times_in
from epicontrol.optimal.evidence import Evidence
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.method import RawSolution
from epicontrol.optimal.reductions.chords import switching_inputs
from epicontrol.optimal.reductions.kinks import has_jumps
from epicontrol.optimal.statement import Statement
from epicontrol.simulation.schedules import Drive
from epicontrol.simulation.trajectory import Trajectory, signals_at

_SAMPLES = 1000


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Trajectory):
    """A local optimum with its evidence: a `Trajectory`, whose ``method`` and ``steps`` are the solver's.

    Attributes
    ----------
    cost
        The running cost, integrated, plus the terminal cost.
    evidence
        The independent checks.
    prices
        The shadow price of each constraint: how much the cost falls for each unit by which it is relaxed.
        An equality is relaxed by raising its right side.
    switches
        For each input that enters the problem linearly, the times at which it reaches or leaves a limit.
    iterations
        Of the optimiser, of Newton's method, or of the sweep.
    notes
        What the reader should know before trusting the answer.

    Examples
    --------
    >>> import epicontrol as ec
    >>> best = ec.OptimalControl(ec.load("sird"), cost="I^2 + D^2 + u^2/2", horizon=365).solve()
    >>> print(f"{best.cost:.6f} {best['u'][0]:.4f} {best.integral('u*S'):.3f}")
    0.012774 0.0159 0.436
    """

    cost: float
    evidence: Evidence
    prices: Mapping[str, float]
    switches: Mapping[str, tuple[float, ...]]
    iterations: int
    notes: tuple[str, ...]
    _statement: Statement
    _curves: Curves
    _error: float | None

    @property
    def horizon(self) -> float:
        """The final time."""
        return self._curves.horizon

    @property
    def error(self) -> float | None:
        """The method's own estimate of the relative error of the cost, if it makes one."""
        return self._error

    @property
    def states(self) -> dict[str, Array]:
        """Each state at the times `t`."""
        return {name: self[name] for name in self.model.states}

    @property
    def inputs(self) -> dict[str, Array]:
        """Each optimised input at the times `t`."""
        values = dict(zip(self.model.inputs, self._drive.along(self.t).T, strict=True))
        return {name: values[name] for name in self._statement.limits}

    @property
    def costates(self) -> dict[str, Array]:
        """For each state, at the times `t`, what one more unit of it would add to the cost."""
        values = Cubics(self._curves.mesh, self._curves.costate)(self.t)
        return dict(zip(self.model.states, values.T, strict=True))

    @property
    def schedule(self) -> dict[str, Schedule]:
        """The inputs as `simulate` takes them: ``{time: value}`` if held, and ``f(t)`` otherwise."""
        return dict(self._statement.schedules) | {
            name: self._schedule(k, limits) for k, (name, limits) in enumerate(self._statement.limits.items())
        }

    def integral(self, signal: Expression) -> float:
        """Return the integral of an expression over the horizon."""
        t = times_in(self._curves.mesh, PROBES)
        return float(self._curves.integral(signals_at(self, [signal], t.ravel()).reshape(t.shape)).sum())

    def to_dict(self) -> dict[str, Any]:
        """Return the cost, the evidence, the prices and the curves."""
        named = ("method", "cost", "horizon", "iterations", "evidence", "prices", "switches", "notes")
        own = {name: plain(getattr(self, name)) for name in named}
        return own | super().to_dict() | {"costates": plain(self.costates)}

    def _schedule(self, k: int, limits: tuple[float, float]) -> dict[float, float] | Callable[[float], float]:
        mesh, u = self._curves.mesh, self._curves.u[..., k]
        if np.ptp(u, axis=1).max() > 0:
            return partial(_one_value, mesh.tolist(), (u @ TO_POWERS.T).tolist(), *limits)
        levels = self._drive.along(mesh[:-1])[
            :, list(self.model.inputs).index(list(self._statement.limits)[k])
        ]
        changes = np.diff(levels, prepend=np.inf) != 0
        return dict(zip(mesh[:-1][changes].tolist(), levels[changes].tolist(), strict=True))


def _one_value(mesh: list[float], powers: list[list[float]], low: float, high: float, t: float) -> float:
    """In plain floats, as an integrator calls it many thousand times."""
    k = min(max(bisect_right(mesh, t) - 1, 0), len(powers) - 1)
    s, (a, b, c, d) = min(max((t - mesh[k]) / (mesh[k + 1] - mesh[k]), 0.0), 1.0), powers[k]
    return min(max(a + s * (b + s * (c + s * d)), low), high)


@dataclass(frozen=True, eq=False)
class Clipped:
    """Cubics kept within limits. What is within ``margin`` of a limit is put on it."""

    cubics: Cubics
    low: Array
    high: Array
    margin: Array | float = 0.0

    def __call__(self, t: Array) -> Array:
        values = self.cubics(t)
        values = np.where(values > self.high - self.margin, self.high, values)
        return np.where(values < self.low + self.margin, self.low, values)


@dataclass(frozen=True, eq=False)
class OptimalDrive(Drive):
    """A drive in which the inputs at ``places`` follow ``optimum``."""

    places: list[int]
    optimum: Clipped

    @classmethod
    def over(cls, drive: Drive, places: list[int], optimum: Clipped) -> OptimalDrive:
        jumps = optimum.cubics.mesh[1:-1]
        return cls(drive.resting, drive.steps, drive.laws, drive.states, jumps, places, optimum)

    def along(self, t: Array, x: Array | None = None) -> Array:
        u = super().along(t, x)
        u[:, self.places] = self.optimum(t)
        return u


def make_solution(
    form: Formulation, method: str, found: RawSolution, evidence: Evidence, tolerance: float
) -> Solution:
    """Return a method's answer as a trajectory, with its shadow prices, its switches and its notes."""
    curves = found.curves
    nodes = np.vstack([curves.x[:, 0], curves.x[-1, -1]])
    reached = np.minimum(form.ranges[0], nodes.min(axis=0)), np.maximum(form.ranges[1], nodes.max(axis=0))
    states = Clipped(Cubics(curves.mesh, curves.x), *reached)
    fine, steps = split(curves.mesh, np.full(len(curves.x), 4)), found.steps or len(curves.x)
    path = Path(fine, np.vstack([form.start, states(fine[1:])]), states, method, steps, tolerance)
    # An interior-point method stops just short of each limit.
    inputs = Clipped(Cubics(curves.mesh, curves.u), form.low, form.high, 1e-7 * found.scales.u)
    drive = OptimalDrive.over(form.drive, form.places, inputs)
    model, declared = form.model, system_of(form.statement.model)
    varying = [name for name in system_of(model).definitions if name not in declared.definitions]
    return Solution(
        model,
        _sample_times(curves, found.scales.u),
        (*model.states, *model.inputs, *varying, *declared.outputs),
        path,
        drive,
        cost=found.cost,
        evidence=evidence,
        prices=_shadow_prices(form, found),
        switches=_switches(form, curves),
        iterations=found.iterations,
        notes=(*found.notes, *_notes(form, found, evidence)),
        _statement=form.statement,
        _curves=curves,
        _error=found.error,
    )


def _notes(form: Formulation, found: RawSolution, evidence: Evidence) -> list[str]:
    notes = []
    if evidence.restarted:
        notes.append(
            "The model is unstable along this solution, so that these inputs need feedback to hold it."
        )
    counted = ca.vertcat(form.running, form.spending, form.excess)
    priced = np.array(ca.which_depends(counted, form.u, 1, False), dtype=bool)
    priced[[k for k, _, _ in form.bounds.values()]] = True
    if priced.any() and not priced.all():
        free = listed(name for name, known in zip(form.inputs, priced, strict=True) if not known)
        notes.append(f"Optimised at no cost: {free}. To leave an input at rest, name the others in inputs.")
    low, high = form.statement.horizon
    if low < high and np.isclose(found.curves.horizon, [low, high], rtol=1e-6, atol=0).any():
        notes.append("The final time is at one of its limits.")
    if has_jumps(form):
        notes.append(
            "An equation or a cost switches on a state or an input; the optimiser cannot see a jump there."
        )
    return notes


def _shadow_prices(form: Formulation, found: RawSolution) -> dict[str, float]:
    curves, scales = found.curves, found.scales
    prices = dict(zip((c.label for c in form.constraints), curves.multipliers, strict=True))
    for constraint, size in zip(form.constraints, scales.constraints, strict=True):
        # An interior-point method leaves a trace of a multiplier on every inactive constraint.
        if abs(prices[constraint.label]) * size < 1e-7 * scales.cost:
            prices[constraint.label] = 0.0
    if form.bounds:
        seen = probe(form, curves)
        for label, (k, slope, bound) in form.bounds.items():
            active = np.abs(seen.u[..., k] - bound) < 1e-4 * scales.u[k]
            prices[label] = max(float(curves.integral(-seen.gradient[..., k] * active).sum() / slope), 0.0)
    return {label: float(price) for label, price in prices.items()}


def _switches(form: Formulation, curves: Curves) -> dict[str, tuple[float, ...]]:
    linear = [] if form.statement.period else switching_inputs(form)
    return {form.inputs[k]: tuple(arc.begin for arc in arcs(form, curves, k)[1:]) for k in linear}


def _sample_times(curves: Curves, sizes: Array) -> Array:
    """An even grid and the mesh, with both sides of each jump, so that lines between samples are true."""
    mesh, even = curves.mesh, np.linspace(0, curves.horizon, _SAMPLES + 1)
    jumps = (np.abs(curves.u[1:, 0] - curves.u[:-1, -1]) > 1e-3 * sizes).any(axis=1)
    before = mesh[1:-1] - np.minimum(1e-9 * curves.horizon, curves.widths[:-1] / 2)
    nearest = mesh[np.searchsorted((mesh[1:] + mesh[:-1]) / 2, even)]
    return np.unique(np.r_[even[np.abs(even - nearest) > 1e-8 * curves.horizon], mesh, before[jumps]])


def statement_of(solution: Solution) -> Statement:
    """Return the problem that was solved."""
    return solution._statement


def guess_from_solution(form: Formulation, solution: Solution, steps: int | None) -> Curves:
    """Return the curves of a solution to this problem or to a similar one."""
    other, curves = solution._statement, solution._curves
    if other.model.states != form.model.states or tuple(other.limits) != form.inputs:
        raise InputError("the solution has other states or inputs", "Give a solution of a similar problem.")
    if other is form.statement and not steps:
        return curves
    horizon = float(np.clip(curves.horizon, *form.statement.horizon))
    stretched = curves.mesh * (horizon / curves.horizon)
    nodes = breakpoints(form, horizon)
    far = np.abs(stretched[:, None] - nodes).min(axis=1) > 1e-6 * horizon
    mesh = even_mesh(nodes, steps) if steps else np.union1d(nodes, stretched[far])
    if other.model != form.statement.model or horizon != curves.horizon:
        return simulate_curves(form, Cubics(stretched, curves.u), mesh, steps is None)
    known = dict.fromkeys((c.label for c in form.constraints), 0.0) | dict(solution.prices)
    multipliers = np.array([known[c.label] for c in form.constraints])
    return replace(
        curves.on(mesh),
        multipliers=multipliers,
        path_multipliers=np.zeros((len(mesh) - 1, 4, len(form.paths))),
    )
