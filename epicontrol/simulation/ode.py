"""Integrating an ODE accurately, whatever its scale, with LSODA and a restart at every jump."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from scipy.integrate import LSODA

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric, start_point
from epicontrol.numerics.nlp import Evaluator
from epicontrol.simulation.drive import Drive
from epicontrol.simulation.path import Path

Field: TypeAlias = Callable[[float, Array], Array]

TOLERANCE = 1e-11
MAX_STEPS = 300_000
_MAX_STORED = 10_000_000
# The error is first held relative down to 1e-60 of the scale, so that a trough of infection, however
# deep, keeps the date of the next wave. A state that is a difference of large terms cannot meet that.
_FLOORS = (1e-60, 1e-13)
_STALL_STEPS = 2000


def solve_ode(model: Model, drive: Drive, horizon: float, tolerance: float = TOLERANCE) -> Path:
    """Integrate a classical model from its initial state."""
    form, (start, _, p) = numeric(model), start_point(model)
    f = Evaluator(form.rhs)
    lowest = np.array([model.ranges[name][0] for name in model.states])
    varies = bool(drive.steps or drive.laws)

    def rhs(t: float, x: Array) -> Array:
        u = drive(t, x) if varies else drive.resting
        slope = f(t, x, u, p)
        # Rounding can put a population just under zero, where a power of it is undefined.
        return f(t, np.maximum(x, lowest), u, p) if np.isnan(slope @ slope) else slope

    undefined = ~np.isfinite(rhs(0.0, start))
    if undefined.any():
        cause = f"the equation of {model.states[undefined.argmax()]} is undefined at the initial state"
        raise InputError(cause, "Check for a zero denominator, such as an empty population.")
    dense: list[Evaluator] = []

    def jacobian(t: float, x: Array) -> Array:
        if not dense:  # most runs are never stiff, and never need it
            dense.append(Evaluator(form.function("dense", ca.densify(ca.jacobian(form.f, form.x)))))
        return np.nan_to_num(dense[0](t, x, drive(t, x), p), posinf=0, neginf=0).reshape(len(x), -1).T

    smooth = system_of(model).is_autonomous and not drive.laws
    return integrate(
        rhs,
        start,
        [0.0, *drive.jumps, horizon],
        jacobian=None if drive.needs_state else jacobian,
        tolerance=tolerance,
        max_step=np.inf if smooth else horizon / 1000,
    )


def integrate(
    rhs: Field,
    start: Array,
    times: Sequence[float] | Array,
    *,
    jacobian: Field | None = None,
    tolerance: float = TOLERANCE,
    max_step: float = np.inf,
) -> Path:
    """Integrate ``x' = rhs(t, x)`` from ``times[0]`` to ``times[-1]``, restarting at each time between.

    ``rhs`` is called strictly inside each interval, so it may jump at their ends.

    >>> path = integrate(lambda t, x: -x, np.array([1.0]), [0, 1])
    >>> print(f"{path.x[-1, 0]:.8f}")
    0.36787944
    """
    scale = float(np.abs(start).max()) or 1.0
    for floor in _FLOORS:
        run = _Run(rhs, jacobian, {"rtol": tolerance, "atol": floor * scale, "max_step": max_step})
        try:
            return run.cover(np.array(start, dtype=float), times)
        except _Stalled as stall:
            failure = stall
    raise ConvergenceError(*failure.args)


class _Stalled(Exception):
    """A looser absolute tolerance may get further."""


@dataclass
class _Run:
    rhs: Field
    jacobian: Field | None
    options: dict[str, float]
    t: list[float] = field(default_factory=list)
    x: list[Array] = field(default_factory=list)
    pieces: list[tuple[float, Any]] = field(default_factory=list)

    def cover(self, start: Array, times: Sequence[float] | Array) -> Path:
        self.t, self.x = [float(times[0])], [start]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "lsoda")  # the status says the same
            for begin, end in pairwise(map(float, times)):
                self._segment(begin, end)
        t = np.array(self.t)
        return Path(t, np.array(self.x), _Interpolant(t, self.pieces), "lsoda", len(self.pieces))

    def _segment(self, begin: float, end: float) -> None:
        margin = min(2e-13 * max(abs(begin), abs(end)), (end - begin) / 4)
        first, last = begin + (margin if begin else 0), end - margin

        def local(function: Field) -> Field:
            # Time restarts from 0, where a state that starts from 0 can take its tiny first steps.
            return lambda s, x: function(min(max(begin + s, first), last), x)

        jacobian = self.jacobian and local(self.jacobian)
        solver = LSODA(local(self.rhs), 0.0, self.x[-1], end - begin, jac=jacobian, **self.options)
        taken, mark = 0, 0.0
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise self._stalled()
            self.t.append(end if solver.status == "finished" else begin + solver.t)
            self.x.append(solver.y.copy())
            self.pieces.append((begin, solver.dense_output()))
            taken += 1
            if taken % _STALL_STEPS == 0:
                if taken > _STALL_STEPS and solver.t - mark < 1e-4 * (end - begin):
                    raise self._stalled()
                mark = solver.t
            self._check_size(end)

    def _check_size(self, end: float) -> None:
        limit = min(MAX_STEPS, _MAX_STORED // len(self.x[0]))
        if len(self.pieces) > limit:
            cause = f"the run reached the limit of {limit:,} steps at t = {self.t[-1]:g} of {end:g}"
            raise ConvergenceError(cause, "Shorten the horizon, or raise the tolerance.")

    def _stalled(self) -> _Stalled:
        if np.abs(self.x[-1]).max() > 1e6 * max(np.abs(self.x[0]).max(), 1):
            return _Stalled(
                f"the solution blows up near t = {self.t[-1]:g}", "Check the signs in the equations."
            )
        remedy = "The equations may be undefined there, or switch without end; smooth a switch with tanh."
        return _Stalled(f"the integration cannot get past t = {self.t[-1]:g}", remedy)


@dataclass(frozen=True, eq=False)
class _Interpolant:
    """The solver's own polynomial of each step, in the local time of its segment."""

    ends: Array
    pieces: Sequence[tuple[float, Any]]

    def __call__(self, t: Array) -> Array:
        steps = np.clip(np.searchsorted(self.ends, t) - 1, 0, len(self.pieces) - 1)
        order = np.argsort(steps, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(steps[order])) + 1)
        rows = []
        for group in groups:
            begin, polynomial = self.pieces[steps[group[0]]]
            rows.append(polynomial(t[group] - begin).T)
        return np.concatenate(rows)[np.argsort(order)]
