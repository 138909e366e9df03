"""Radau collocation of order 5: a problem on a mesh, as a scaled nonlinear program.

States are cubics. Inputs are polynomials in Bernstein's form, whose coefficients carry the limits,
so that the limits hold between the points too. They are quadratic where the Hamiltonian is curved in
all of them, and otherwise linear: with as many coefficients as points, a singular arc would ring.

See Biegler (2010), Nonlinear Programming, SIAM, chapter 10.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array, Mask
from epicontrol.numerics.nlp import NlpSolution
from epicontrol.optimal.candidates.hamiltonian import final_costate, period_of
from epicontrol.optimal.candidates.scales import Scales, local_sizes
from epicontrol.optimal.curves import POINTS, WEIGHTS, Curves, Indices, slopes, times_in
from epicontrol.optimal.direct.separable import Element, ElementFunction, Entries, program
from epicontrol.optimal.formulation import Formulation, equalities

_MANY_PATHS = 8
_SLOPES = slopes(POINTS[1:])
#: For each degree of the inputs, the points at which an equality leaves them no freedom.
_EQUALITY_POINTS = {0: [3], 1: [1, 3], 2: [1, 2, 3]}


@dataclass(frozen=True, eq=False)
class SoftConstraints:
    """Lets constraints be violated at a penalty.

    Attributes
    ----------
    penalties
        For each constraint, the penalty of a relative violation in units of the cost's size. An
        infinite penalty keeps the constraint hard, and 0 drops it.
    local
        Whether a path constraint pays for its mean violation, not for its worst.
    with_cost
        Whether the problem's own cost counts too.
    """

    penalties: Array
    local: bool
    with_cost: bool


class _Indices:
    """Hands out consecutive indices, in arrays of any shape."""

    def __init__(self) -> None:
        self.count = 0

    def take(self, *shape: int) -> Indices:
        self.count += math.prod(shape)
        return np.arange(self.count - math.prod(shape), self.count).reshape(shape)


class _ConstraintRows(NamedTuple):
    """The rows of the constraints: the place, constraint, interval, point and sign of each."""

    place: Indices
    constraint: Indices
    interval: Indices
    point: Indices
    sign: Indices


class Transcription:
    """The program for the mesh of ``guess``. With ``local``, states are scaled interval by interval."""

    def __init__(
        self,
        form: Formulation,
        guess: Curves,
        scales: Scales,
        soft: SoftConstraints | None = None,
        local: bool = False,
    ) -> None:
        sizes = local_sizes(form, guess.x) if local else np.tile(scales.x, (len(guess.x), 1))
        self.form, self.mesh, self.scales, self._soft = form, guess.mesh, scales, soft
        count, n = len(guess.x), len(form.start)
        self._degree = int(form.is_lifted) if form.statement.period else 1 if form.is_affine.any() else 2
        self.shape = _bernstein(self._degree)
        # With this factor each interval weighs about 1 in the objective, as IPOPT's defaults assume.
        self._weight = count / scales.cost if soft is None or soft.with_cost else 0.0
        self._anchor = form.jumps[-1] if len(form.jumps) else 0.0
        self._columns, self._rows, self._z, self._v = _Indices(), _Indices(), _Indices(), _Indices()
        self._gather, self._linear, self._scatter = Entries(), Entries(), Entries()
        self._elements: list[Element] = []

        nodes = self._columns.take(3 * count + 1, n)
        self.states = nodes[3 * np.arange(count)[:, None] + np.arange(4)]
        owner = period_of(form, self.mesh) if self._degree == 0 else np.arange(count)
        self.inputs = self._take_inputs()
        self._stretch = self._columns.take(int(form.statement.is_free))
        self.unit = np.ones(self._columns.count)
        self.unit[self.states[:, 1:]], self.unit[self.states[0, 0]] = sizes[:, None], sizes[0]
        self.unit[self.inputs] = scales.u

        self._rows.take(1)
        self.defects, self._sizes = self._rows.take(count, 3, n), sizes
        self._imposed = _imposed(form, guess, owner, self._degree, scales)
        self._constraints = self._fill()
        self.slacks = self._add_slacks()
        self.unit = np.r_[self.unit, np.ones(self._columns.count - len(self.unit))]

    def functions(self) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
        """Return the program and its derivatives. Its parameters are the model's, then the starting time."""
        rows, columns = self._rows.count, self._columns.count
        gather, linear = self._gather.matrix(self._z.count, columns), self._linear.matrix(rows, columns)
        return program(self._elements, gather, linear, self._scatter.matrix(rows, self._v.count))

    def limits(self, start: Array, allowance: Array) -> dict[str, Array]:
        """Return the bounds of the variables and of the constraints, for a start and for the budgets."""
        form, rows = self.form, self._constraints
        low, high = np.full(len(self.unit), -np.inf), np.full(len(self.unit), np.inf)
        # A bound a little outside each range keeps the iterates physical, and never binds at the optimum.
        margin = self.unit[self.states] / 10
        low[self.states], high[self.states] = form.ranges[0] - margin, form.ranges[1] + margin
        low[self.states[0, 0]] = high[self.states[0, 0]] = start
        low[self.inputs], high[self.inputs], low[self.slacks] = form.low, form.high, 0
        if self._stretch.size:
            spans = (np.array(form.statement.horizon) - self._anchor) / (self.mesh[-1] - self._anchor)
            low[self._stretch], high[self._stretch] = max(spans[0], 1e-6) - 1, spans[1] - 1
        levels = (
            np.r_[np.zeros(len(form.paths)), allowance, np.zeros(len(form.finals))] / self.scales.constraints
        )
        upper, lower = np.zeros(self._rows.count), np.zeros(self._rows.count)
        upper[rows.place] = rows.sign * levels[rows.constraint]
        exact = equalities(form.constraints) & np.isinf(self._penalties)
        lower[rows.place] = np.where(exact[rows.constraint], upper[rows.place], -np.inf)
        upper[rows.place[self._penalties[rows.constraint] == 0]] = np.inf
        return {"lbx": low / self.unit, "ubx": high / self.unit, "lbg": lower[1:], "ubg": upper[1:]}

    def pack(self, curves: Curves) -> Array:
        """Return the variables nearest to curves on this mesh."""
        w = np.zeros(len(self.unit))
        w[self.states] = curves.x
        w[self.inputs] = np.clip(np.linalg.pinv(self.shape) @ curves.u, self.form.low, self.form.high)
        return w / self.unit

    def duals(self, curves: Curves) -> Array:
        """Return the multipliers of the constraints that curves on this mesh imply."""
        rows, duals = self._constraints, np.zeros(self._rows.count)
        duals[self.defects] = curves.costate[:, 1:] * WEIGHTS[1:, None] * self._sizes[:, None]
        spread = np.tile(curves.multipliers, (len(curves.x), 4, 1))
        spread[..., : len(self.form.paths)] = curves.path_multipliers * curves.widths[:, None, None]
        # A multiplier at a point that has no row here goes to the end of its interval.
        spread[:, 3, : len(self.form.paths)] += (spread[..., : len(self.form.paths)] * ~self._imposed).sum(
            axis=1
        )
        duals[rows.place] = (
            spread[rows.interval, rows.point, rows.constraint] * self.scales.constraints[rows.constraint]
        )
        return duals[1:] * self._weight

    def unpack(self, answer: NlpSolution) -> Curves:
        """Return the curves of an answer, with costates and multipliers in the problem's own units."""
        form, rows, w = self.form, self._constraints, answer.x * self.unit
        mesh = self.mesh + (self.mesh - self._anchor).clip(0) * w[self._stretch].sum()
        x, duals = w[self.states], np.r_[0, answer.lam_g] / (self._weight or 1.0)
        spread = np.zeros((len(x), 4, len(form.constraints)))
        each = rows.sign * duals[rows.place] / self.scales.constraints[rows.constraint]
        np.add.at(spread, (rows.interval, rows.point, rows.constraint), each)
        multipliers, density = spread.sum(axis=(0, 1)), form.by_kind(spread)[0] / np.diff(mesh)[:, None, None]
        defects = duals[self.defects] / self._sizes[:, None]
        costate = np.concatenate([-(_SLOPES[:, 0] @ defects)[:, None], defects / WEIGHTS[1:, None]], axis=1)
        # At the nodes the costate is of order 5, and it is continuous where no path constraint is active.
        last = final_costate(form, mesh[-1], x[-1, -1], multipliers[len(form.paths) :])
        binding = np.abs(form.by_kind(spread * self.scales.constraints)[0]).sum(axis=2)
        active = binding[:, 1:].sum(axis=1) + np.r_[binding[1:, 0], 0] > 1e-7 * self.scales.cost
        costate[:, -1] = np.where(active[:, None], costate[:, -1], np.vstack([costate[1:, 0], last]))
        return Curves(mesh, x, self.shape @ w[self.inputs], costate, multipliers, density)

    def violations(self, answer: NlpSolution) -> Array:
        """Return the largest relative violation that the slack of each constraint allows."""
        found = np.zeros(len(self.form.constraints))
        np.maximum.at(found, self._slack_constraints, answer.x[self.slacks])
        return found

    @property
    def _penalties(self) -> Array:
        return np.full(len(self.form.constraints), np.inf) if self._soft is None else self._soft.penalties

    def _take_inputs(self) -> Indices:
        """Return the variable of each interval, coefficient and input. A held input has one a period."""
        form, shape = self.form, (len(self.states), self._degree + 1)
        if not form.statement.period:
            return self._columns.take(*shape, len(form.inputs))
        owner, own = period_of(form, self.mesh), len(form.statement.limits)
        held = self._columns.take(owner[-1] + 1, 1, own)[owner].repeat(shape[1], axis=1)
        return np.concatenate([held, self._columns.take(*shape, len(form.inputs) - own)], axis=-1)

    def _apply(self, kind: str, intervals: Indices, points: Indices) -> Indices:
        """Apply an element function at these points of these intervals; return its values' indices."""
        function = self.form.cached(_element_function, kind)
        n, m = self.states.shape[-1], self.inputs.shape[-1]
        z, states = self._z.take(len(intervals), function.width), self.states[intervals, points]
        self._gather.add(z[:, :n], states, self.unit[states])
        self._gather.add(
            z[:, None, n : n + m], self.inputs[intervals], self.shape[points, :, None] * self.scales.u
        )
        self._gather.add(z[:, n + m :], self._stretch, 1.0)
        t = self.mesh[-1:] if kind == "end" else times_in(self.mesh, POINTS)[intervals, points]
        self._elements.append(Element(function, np.c_[t, (t - self._anchor).clip(0), t > self._anchor]))
        return self._v.take(len(intervals), function.height)

    def _fill(self) -> _ConstraintRows:
        form, (count, _, n) = self.form, self.states.shape
        inner = self._apply("point", np.arange(count).repeat(3), np.tile([1, 2, 3], count)).reshape(
            count, 3, -1
        )
        f, running, spending, excess = np.split(inner, np.cumsum([n, 1, len(form.budgets)]), axis=-1)
        end = self._apply("end", np.array([count - 1]), np.array([3]))[0]
        widths, sizes = np.diff(self.mesh)[:, None, None], self._sizes[:, None]
        quadrature = widths * WEIGHTS[1:, None]
        self._scatter.add(0, running, self._weight * quadrature)
        self._scatter.add(0, end[0], self._weight)
        self._scatter.add(self.defects, f, widths / sizes)
        weights = -_SLOPES[:, :, None] * (self.unit[self.states] / sizes)[:, None]
        self._linear.add(self.defects[:, :, None], self.states[:, None], weights)

        imposed = self._imposed
        places = np.zeros(imposed.shape, dtype=int)
        places[:, 1:] = excess
        if (starts := np.flatnonzero(imposed[:, 0].any(axis=-1))).size:
            places[starts, 0] = self._apply("excess", starts, 0 * starts)
        found = []
        for k, constraint in enumerate(form.constraints):
            both = constraint.equality and np.isfinite(self._penalties[k])
            for sign in (1.0, -1.0) if both else (1.0,):
                factor, other = sign / self.scales.constraints[k], k - len(form.paths)
                intervals, points = np.nonzero(imposed[..., k] if other < 0 else [[True]])
                rows = self._rows.take(len(intervals))
                if other < 0:
                    self._scatter.add(rows, places[..., k][imposed[..., k]], factor)
                elif other < len(form.budgets):
                    self._scatter.add(rows, spending[..., other : other + 1], factor * quadrature)
                else:
                    self._scatter.add(rows, end[1 + other - len(form.budgets)], factor)
                found.append(np.broadcast_arrays(rows, k, intervals, points, int(sign)))
        return _ConstraintRows(*np.concatenate([np.zeros((5, 0), dtype=int), *found], axis=1))

    def _add_slacks(self) -> Indices:
        rows, count = self._constraints, len(self.states)
        penalties = self._penalties[rows.constraint]
        soft = np.isfinite(penalties) & (penalties > 0)
        local = self._soft is not None and self._soft.local
        keys, which = np.unique((rows.constraint * count + rows.interval * local)[soft], return_inverse=True)
        slacks, self._slack_constraints = self._columns.take(len(keys)), keys // count
        spread = local & (self._slack_constraints < len(self.form.paths))
        shares = np.where(spread, np.diff(self.mesh)[keys % count] / self.mesh[-1], 1.0)
        self._linear.add(rows.place[soft], slacks[which], -1.0)
        self._linear.add(0, slacks, count * shares * self._penalties[self._slack_constraints])
        return slacks


def _imposed(form: Formulation, guess: Curves, owner: Indices, degree: int, scales: Scales) -> Mask:
    """Return whether each path constraint is imposed, by interval, point and constraint."""
    steered, moving, timed = (form.depends(form.excess, symbols) for symbols in (form.u, form.x, form.t))
    decided = np.diff(owner, prepend=-1) > 0
    imposed = np.ones((len(owner), 4, len(form.paths)), dtype=bool)
    # The start of an interval repeats the end of the last, unless an input or a rate jumps there.
    imposed[:, 0] = np.outer(decided, steered) | np.outer(np.isin(guess.mesh[:-1], form.jumps), timed)
    if degree == 0:
        imposed[:, 1:] &= moving | timed
    if len(form.paths) > _MANY_PATHS:
        # Of many, those that never peak inside an interval need its ends alone. The next mesh looks again.
        excess = form.along(guess.times, guess.x, guess.u)[3]
        bulge = (excess[:, 1:3].max(axis=1) - excess[:, ::3].max(axis=1)).max(axis=0)
        imposed[:, 1:3] &= bulge > 1e-7 * form.by_kind(scales.constraints)[0]
    once = np.outer(decided, np.isin(np.arange(4), _EQUALITY_POINTS[degree]))
    imposed[..., [k for k, c in enumerate(form.paths) if c.equality]] = once[..., None]
    return imposed


def _bernstein(degree: int) -> Array:
    powers = np.arange(degree + 1)
    binomials = [math.comb(degree, power) for power in powers]
    return binomials * POINTS[:, None] ** powers * (1 - POINTS[:, None]) ** powers[::-1]  # type: ignore[no-any-return]


def _element_function(form: Formulation, kind: str) -> ElementFunction:
    """A free final time stretches the clock after the last jump by ``1 + stretch``."""
    stretch, data, begin = (
        ca.SX.sym("stretch", int(form.statement.is_free)),
        ca.SX.sym("data", 3),
        ca.SX.sym("begin"),
    )
    extra = ca.sum1(ca.vertcat(0, stretch))
    rates = (1 + data[2] * extra) * ca.vertcat(form.f, form.running, form.spending)
    values = {
        "point": ca.vertcat(rates, form.excess),
        "excess": form.excess,
        "end": ca.vertcat(form.terminal, form.final_excess),
    }[kind]
    values = ca.substitute(values, form.t, begin + data[0] + data[1] * extra)
    return ElementFunction(ca.vertcat(form.x, form.u, stretch), data, ca.vertcat(form.p, begin), values)
