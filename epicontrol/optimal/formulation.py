"""The numeric form of a problem, which all three methods share."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array, ComplexArray, Mask
from epicontrol.core.errors import InfeasibleError, InputError
from epicontrol.model.model import Model, starts_of, system_of, values_of
from epicontrol.model.numeric import evaluate_along, numeric, start_point
from epicontrol.numerics.nlp import Evaluator
from epicontrol.optimal.statement import Constraint, Statement
from epicontrol.simulation.jumps import distinct, equation_jumps
from epicontrol.simulation.schedules import driven

T = TypeVar("T")
#: The label of the inputs and constraints that stand for an abs, a min or a max.
KINK = "a kink"
_UNBOUNDED_SCAN = 1e4


class Formulation:
    """A statement in CasADi's terms.

    Attributes
    ----------
    model, drive
        The model with the schedules written in, and the inputs that are not optimised.
    t, x, u, p : casadi.SX
        Time, states, optimised inputs and parameters.
    f, running, spending, excess : casadi.SX
        The slopes, the running cost, the integrands of `budgets`, and the excess of each of `paths`.
    terminal, final_excess : casadi.SX
        The terminal cost, and the excess of each of `finals`.
    low, high
        The limits of the inputs, narrowed by those constraints that are `bounds` on one input.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self._cache: dict[Any, Any] = {}
        self._reach = statement.horizon[1] if math.isfinite(statement.horizon[1]) else _UNBOUNDED_SCAN
        self.model, self.drive = driven(statement.model, statement.schedules, self._reach)
        if self.drive.laws:
            remedy = "Give a number, {time: value} or an expression."
            raise InputError("a Python function cannot be differentiated", remedy, "schedules")
        self.start, _, self.parameters = start_point(self.model)
        self.ranges = np.array([system_of(self.model).ranges[name].floats() for name in self.model.states]).T
        self.inputs = tuple(statement.limits)
        self.places = [list(self.model.inputs).index(name) for name in self.inputs]
        self._numeric = form = numeric(self.model)
        self.t, self.x, self.u, self.p = form.t, form.x, form.u[self.places], form.p
        self.f = self._with_schedules(form.f)
        self.running, self.terminal = self.convert([statement.cost]), self.convert([statement.terminal_cost])
        self.low, self.high = np.array(list(statement.limits.values()), dtype=float).T.copy()
        self.bounds: dict[str, tuple[int, float, float]] = {}
        self.paths = [
            c for c in self._of_kind("path") if not self._fold(c)
        ] + self._implied_state_constraints()
        self.finals = self._of_kind("final")
        self.budgets = [self._integrand_first(c) for c in self._of_kind("budget")]
        self.excess, self.final_excess = (
            self.convert([c.excess for c in cs]) for cs in (self.paths, self.finals)
        )
        self.spending = self.convert([c.left for c in self.budgets])
        self.allowance = np.array([self.constant(c.right) for c in self.budgets], dtype=float)
        self._check()

    def convert(self, expressions: Sequence[sp.Expr]) -> ca.SX:
        """Return expressions of the model's names as a dense column in `t`, `x`, `u` and `p`."""
        return self._with_schedules(ca.densify(self._numeric.convert(expressions)))

    def function(self, *values: ca.SX) -> ca.Function:
        """Return ``(t, x, u, p) -> values``, as one dense column."""
        column = ca.densify(ca.vertcat(*values))
        return ca.Function("point", [self.t, self.x, self.u, self.p], [column])

    @property
    def is_lifted(self) -> bool:
        """Whether inputs that stand for kinks follow the problem's own. They are never held."""
        return len(self.inputs) > len(self.statement.limits)

    @property
    def terms(self) -> list[ca.SX]:
        """Every expression of the problem."""
        return [self.f, self.running, self.spending, self.excess, self.terminal, self.final_excess]

    def with_terms(self, *terms: ca.SX) -> Formulation:
        """Return a copy with other `terms`."""
        other = copy.copy(self)
        other.f, other.running, other.spending, other.excess, other.terminal, other.final_excess = terms
        other._cache = {}
        vars(other).pop("is_affine", None)
        return other

    def constant(self, expression: sp.Expr) -> float | None:
        """Return the value of an expression of the parameters alone, and ``None`` for any other."""
        if expression.is_number:
            return float(expression)
        value = self.convert([expression])
        if ca.depends_on(value, ca.vertcat(self.t, self.x, self.u)):
            return None
        return float(self._at_start(value)[0])

    def cached(self, make: Callable[..., T], *arguments: Any) -> T:
        """Return ``make(self, *arguments)``, computed once."""
        if (make, arguments) not in self._cache:
            self._cache[make, arguments] = make(self, *arguments)
        return self._cache[make, arguments]  # type: ignore[no-any-return]

    @property
    def constraints(self) -> list[Constraint]:
        """The paths, the budgets and the finals, in the order of every vector of multipliers."""
        return self.paths + self.budgets + self.finals

    def by_kind(self, values: Array) -> list[Array]:
        """Split a vector over `constraints` into its paths, budgets and finals."""
        return np.split(values, [len(self.paths), len(self.paths) + len(self.budgets)], axis=-1)

    @property
    def point(self) -> ca.Function:
        """``(t, x, u, p) -> [f, running, spending, excess]``."""
        return self.cached(_point)

    def along(self, t: Array, x: Array, u: Array) -> list[Array]:
        """Return the four parts of `point` at many times, whose shape each part keeps."""
        values = self.evaluate(self.point, t, x, u)
        return np.split(values, np.cumsum([len(self.start), 1, len(self.budgets)]), axis=-1)

    def evaluate(self, function: ca.Function, t: Array, x: Array, u: Array) -> Array:
        """Evaluate a function of ``(t, x, u, p)`` at an array of times, adding one axis."""
        x, u = x.reshape(t.size, -1), u.reshape(t.size, -1)
        return evaluate_along(function, t.ravel(), x, u, self.parameters).reshape(*t.shape, -1)

    def at_end(self, horizon: float, x: Array) -> Array:
        """Return `terminal` and then `final_excess` for a final state."""
        return Evaluator(self.cached(_end))(horizon, x, self.rest, self.parameters)

    @cached_property
    def rest(self) -> Array:
        """The admissible inputs nearest their resting values."""
        return np.clip(self.drive.resting[self.places], self.low, self.high)

    @cached_property
    def is_affine(self) -> Mask:
        """For each input, whether the Hamiltonian is linear in it, so that it switches between its limits."""
        slopes = ca.jacobian(ca.vertcat(self.f, self.running, self.spending), self.u)
        return np.array([not ca.depends_on(slopes[:, k], self.u[k]) for k in range(len(self.inputs))])

    @property
    def linear_inputs(self) -> list[int]:
        """The places of the inputs that are affine, and that their limits leave room to move."""
        return [int(k) for k in np.flatnonzero(self.is_affine & (self.low < self.high))]

    @cached_property
    def eigenvalues(self) -> ComplexArray:
        """Those of the model at its start, with the inputs at rest."""
        jacobian = self._numeric.jacobian(0, self.start, self.drive(0.0), self.parameters).full()
        return np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0)).astype(complex)

    def depends(self, values: ca.SX, symbols: ca.SX) -> Mask:
        """For each of ``values``, whether it depends on any of ``symbols``."""
        return np.array(ca.which_depends(values, symbols, 1, True) if values.numel() else [], dtype=bool)

    def jumps_before(self, horizon: float) -> Array:
        """Return the times at which a rate, a cost or a constraint jumps or has a corner."""
        if not ca.depends_on(ca.vertcat(self.f, self.running, self.spending, self.excess), self.t):
            return np.empty(0)
        system = system_of(self.model)
        terms = [self.statement.cost, *(c.excess for c in self.paths + self.budgets)]
        equations = {**system.equations, **{f"term {k}": term for k, term in enumerate(terms)}}
        watched = Model(replace(system, equations=equations), values_of(self.model), starts_of(self.model))
        changes = [schedule.times for schedule in self.drive.steps.values()]
        return distinct(np.concatenate([equation_jumps(watched, horizon), *changes]), horizon)

    @cached_property
    def jumps(self) -> Array:
        """The jumps within the longest horizon."""
        return self.jumps_before(self._reach)

    def _with_schedules(self, values: ca.SX) -> ca.SX:
        others = [place for place in range(len(self.model.inputs)) if place not in self.places]
        if not others:
            return values
        return ca.substitute(values, self._numeric.u[others], ca.vertcat(*map(self._scheduled, others)))

    def _scheduled(self, place: int) -> ca.SX:
        if place not in self.drive.steps:
            return ca.SX(self.drive.resting[place])
        steps = self.drive.steps[place]
        return ca.pw_const(self.t, steps.times[1:], steps.values)

    def _of_kind(self, kind: str) -> list[Constraint]:
        return list({c.label: c for c in self.statement.constraints if c.kind == kind}.values())

    def _at_start(self, values: ca.SX) -> Array:
        return Evaluator(self.function(values))(0.0, self.start, 0.0, self.parameters)

    def _fold(self, constraint: Constraint) -> bool:
        """Turn a constant bound on one input into a limit, which every method handles exactly."""
        excess = self.convert([constraint.excess])
        gradient = ca.jacobian(excess, self.u)
        varies = ca.depends_on(excess, ca.vertcat(self.t, self.x)) or ca.depends_on(gradient, self.u)
        if varies or gradient.nnz() != 1 or constraint.equality:
            return False
        (k,) = gradient.sparsity().get_col()
        offset, slope = self._at_start(ca.vertcat(excess, gradient[k]))
        if slope == 0:
            return False
        self.bounds[constraint.label] = (k, slope, -offset / slope)
        if slope > 0:
            self.high[k] = min(self.high[k], -offset / slope)
        else:
            self.low[k] = max(self.low[k], -offset / slope)
        if self.low[k] > self.high[k]:
            cause = f"{constraint.label} cannot be met within the other limits of {self.inputs[k]}"
            raise InfeasibleError(cause, "Relax it.")
        return True

    def _implied_state_constraints(self) -> list[Constraint]:
        """Return the ranges of states that an input can overdraw, as doses can empty a compartment."""
        draws = np.random.default_rng(0)
        size = np.abs(self.start).max() or 1.0
        x = draws.uniform(0.1, 1, (16, len(self.start))) * size
        limits = np.nan_to_num([self.low, self.high], posinf=1e6 * size, neginf=-1e6 * size)
        u = np.where(draws.random((16, len(self.inputs))) < np.linspace(0, 1, 16)[:, None], *limits)
        found, slopes = [], self.function(self.f)
        for k in np.flatnonzero(self.depends(self.f, self.u)):
            name = self.model.states[k]
            for sign, relation, end in zip(
                (-1, 1), (">=", "<="), system_of(self.model).ranges[name], strict=True
            ):
                if end.is_finite:
                    at_end = np.where(np.arange(len(self.start)) == k, float(end), x)
                    slope = self.evaluate(slopes, np.linspace(0, self._reach, 16), at_end, u)[:, k]
                    if (sign * slope > 0).any():
                        label = f"{name} {relation} {float(end):g}"
                        found.append(Constraint(label, "path", sign * sp.Symbol(name), sign * end))
        given = {c.excess for c in self._of_kind("path")}
        return [c for c in found if c.excess not in given]

    def _integrand_first(self, budget: Constraint) -> Constraint:
        if self.constant(budget.right) is not None:
            return budget
        if self.constant(budget.left) is None:
            raise InputError(
                f"{budget.label} has no constant side", 'Write it as in "u*S <= 0.3".', "budgets"
            )
        return replace(budget, left=-budget.right, right=-budget.left)

    def _check(self) -> None:
        if ca.depends_on(ca.vertcat(self.terminal, self.final_excess), self.u):
            remedy = "Use states and t there; inputs belong in cost, constraints and budgets."
            raise InputError("a terminal cost or final condition depends on an input", remedy)
        on_input, on_state = self.depends(self.excess, self.u), self.depends(self.excess, self.x)
        for constraint, steered, moving in zip(self.paths, on_input, on_state, strict=True):
            if constraint.equality and (not steered or (moving and self.statement.period)):
                remedy = "Allow a band with two inequalities, or put it in final."
                raise InputError(f"no input can hold {constraint.label} at all times", remedy, "constraints")
        if self.statement.is_free and (self.jumps > self.statement.horizon[0]).any():
            cause = f"a free final time cannot cross the jump at t = {self.jumps[-1]:g}"
            raise InputError(cause, "Give (low, high) with no jump between them.", "horizon")


def equalities(constraints: Sequence[Constraint]) -> Mask:
    """Return which of the constraints are equalities."""
    return np.array([c.equality for c in constraints], dtype=bool)


def _point(form: Formulation) -> ca.Function:
    return form.function(form.f, form.running, form.spending, form.excess)


def _end(form: Formulation) -> ca.Function:
    return form.function(form.terminal, form.final_excess)
