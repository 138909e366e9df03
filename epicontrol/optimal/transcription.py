"""Radau collocation of order 5: a problem on a mesh, as a scaled nonlinear program.

States are cubics. Inputs are polynomials in Bernstein's form, whose coefficients carry the limits,
so that the limits hold between the points too. They are quadratic where the Hamiltonian is curved in
all of them, and otherwise linear: with as many coefficients as points, a singular arc would ring.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import NlpSolution
from epicontrol.optimal.curves import POINTS, WEIGHTS, Curves, slopes, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.hamiltonian import final_costate, period_of
from epicontrol.optimal.scales import Scales, local_sizes
from epicontrol.optimal.separable import Block, Entries, Kernel, program

_MANY_PATHS = 8
_SLOPES = slopes(POINTS[1:])
#: For each degree of the inputs, the points at which an equality leaves them no freedom.
_EQUALITY_POINTS = {0: [3], 1: [1, 3], 2: [1, 2, 3]}


@dataclass(frozen=True, eq=False)
class Softening:
    """Lets conditions be violated at a price.

    Attributes
    ----------
    prices
        For each condition, the price of a relative violation in units of the cost's size. An
        infinite price keeps the condition hard, and 0 drops it.
    local
        Whether a path constraint pays for its mean violation, not for its worst.
    with_cost
        Whether the problem's own cost counts too.
    """

    prices: Array
    local: bool
    with_cost: bool


class _Counter:
    """Hands out consecutive indices, in arrays of any shape."""

    def __init__(self) -> None:
        self.count = 0

    def take(self, *shape: int) -> Any:
        self.count += math.prod(shape)
        return np.arange(self.count - math.prod(shape), self.count).reshape(shape)


class _Rows(NamedTuple):
    """The rows of the conditions: the index, condition, interval, point and sign of each."""

    index: Any
    condition: Any
    interval: Any
    point: Any
    sign: Array


class Transcription:
    """The program for the mesh of ``guess``. With ``local``, states are scaled interval by interval."""

    def __init__(
        self,
        form: Formulation,
        guess: Curves,
        scales: Scales,
        soft: Softening | None = None,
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
        self._columns, self._rows, self._z, self._v = _Counter(), _Counter(), _Counter(), _Counter()
        self._gather, self._linear, self._scatter = Entries(), Entries(), Entries()
        self._blocks: list[Block] = []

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
        self._conditions = self._fill()
        self.slacks = self._add_slacks()
        self.unit = np.r_[self.unit, np.ones(self._columns.count - len(self.unit))]

    def functions(self) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
        """Return the program and its derivatives. Its parameters are the model's, then the starting time."""
        rows, columns = self._rows.count, self._columns.count
        gather, linear = self._gather.matrix(self._z.count, columns), self._linear.matrix(rows, columns)
        return program(self._blocks, gather, linear, self._scatter.matrix(rows, self._v.count))

    def limits(self, start: Array, allowance: Array) -> dict[str, Array]:
        """Return the bounds of the variables and of the constraints, for a start and for the budgets."""
        form, rows = self.form, self._conditions
        low, high = np.full(len(self.unit), -np.inf), np.full(len(self.unit), np.inf)
        # A fence a little outside each range keeps the iterates physical, and never binds at the optimum.
        margin = self.unit[self.states] / 10
        low[self.states], high[self.states] = form.ranges[0] - margin, form.ranges[1] + margin
        low[self.states[0, 0]] = high[self.states[0, 0]] = start
        low[self.inputs], high[self.inputs], low[self.slacks] = form.low, form.high, 0
        if self._stretch.size:
            spans = (np.array(form.statement.horizon) - self._anchor) / (self.mesh[-1] - self._anchor)
            low[self._stretch], high[self._stretch] = max(spans[0], 1e-6) - 1, spans[1] - 1
        levels = (
            np.r_[np.zeros(len(form.paths)), allowance, np.zeros(len(form.finals))] / self.scales.conditions
        )
        above, below = np.zeros(self._rows.count), np.zeros(self._rows.count)
        above[rows.index] = rows.sign * levels[rows.condition]
        exact = np.array([c.equality for c in form.conditions], dtype=bool) & np.isinf(self._prices)
        below[rows.index] = np.where(exact[rows.condition], above[rows.index], -np.inf)
        above[rows.index[self._prices[rows.condition] == 0]] = np.inf
        return {"lbx": low / self.unit, "ubx": high / self.unit, "lbg": below[1:], "ubg": above[1:]}

    def pack(self, curves: Curves) -> Array:
        """Return the variables nearest to curves on this mesh."""
        w = np.zeros(len(self.unit))
        w[self.states] = curves.x
        w[self.inputs] = np.clip(np.linalg.pinv(self.shape) @ curves.u, self.form.low, self.form.high)
        return w / self.unit

    def duals(self, curves: Curves) -> Array:
        """Return the multipliers of the constraints that curves on this mesh imply."""
        rows, duals = self._conditions, np.zeros(self._rows.count)
        duals[self.defects] = curves.costate[:, 1:] * WEIGHTS[1:, None] * self._sizes[:, None]
        spread = np.tile(curves.multipliers, (len(curves.x), 4, 1))
        spread[..., : len(self.form.paths)] = curves.pull * curves.widths[:, None, None]
        # What pulls at a point that has no row here goes to the end of its interval.
        spread[:, 3, : len(self.form.paths)] += (spread[..., : len(self.form.paths)] * ~self._imposed).sum(
            axis=1
        )
        duals[rows.index] = (
            spread[rows.interval, rows.point, rows.condition] * self.scales.conditions[rows.condition]
        )
        return duals[1:] * self._weight

    def unpack(self, answer: NlpSolution) -> Curves:
        """Return the curves of an answer, with costates and multipliers in the problem's own units."""
        form, rows, w = self.form, self._conditions, answer.x * self.unit
        mesh = self.mesh + (self.mesh - self._anchor).clip(0) * w[self._stretch].sum()
        x, duals = w[self.states], np.r_[0, answer.lam_g] / (self._weight or 1.0)
        spread = np.zeros((len(x), 4, len(form.conditions)))
        each = rows.sign * duals[rows.index] / self.scales.conditions[rows.condition]
        np.add.at(spread, (rows.interval, rows.point, rows.condition), each)
        multipliers, pull = spread.sum(axis=(0, 1)), form.by_kind(spread)[0] / np.diff(mesh)[:, None, None]
        defects = duals[self.defects] / self._sizes[:, None]
        costate = np.concatenate([-(_SLOPES[:, 0] @ defects)[:, None], defects / WEIGHTS[1:, None]], axis=1)
        # At the nodes the costate is of order 5, and it is continuous where no path constraint pulls.
        last = final_costate(form, mesh[-1], x[-1, -1], multipliers[len(form.paths) :])
        pulling = np.abs(form.by_kind(spread * self.scales.conditions)[0]).sum(axis=2)
        pulled = pulling[:, 1:].sum(axis=1) + np.r_[pulling[1:, 0], 0] > 1e-7 * self.scales.cost
        costate[:, -1] = np.where(pulled[:, None], costate[:, -1], np.vstack([costate[1:, 0], last]))
        return Curves(mesh, x, self.shape @ w[self.inputs], costate, multipliers, pull)

    def violations(self, answer: NlpSolution) -> Array:
        """Return the largest relative violation that the slack of each condition allows."""
        found = np.zeros(len(self.form.conditions))
        np.maximum.at(found, self._slack_conditions, answer.x[self.slacks])
        return found

    @property
    def _prices(self) -> Array:
        return np.full(len(self.form.conditions), np.inf) if self._soft is None else self._soft.prices

    def _take_inputs(self) -> Any:
        """Return the variable of each interval, coefficient and input. A held input has one a period."""
        form, shape = self.form, (len(self.states), self._degree + 1)
        if not form.statement.period:
            return self._columns.take(*shape, len(form.inputs))
        owner, own = period_of(form, self.mesh), len(form.statement.limits)
        held = self._columns.take(owner[-1] + 1, 1, own)[owner].repeat(shape[1], axis=1)
        return np.concatenate([held, self._columns.take(*shape, len(form.inputs) - own)], axis=-1)

    def _apply(self, kind: str, intervals: Any, points: Any) -> Any:
        """Evaluate a kernel at these points of these intervals, and return the indices of its values."""
        kernel: Kernel = self.form.cached(_kernel, kind)
        n, m = self.states.shape[-1], self.inputs.shape[-1]
        z, states = self._z.take(len(intervals), kernel.width), self.states[intervals, points]
        self._gather.add(z[:, :n], states, self.unit[states])
        self._gather.add(
            z[:, None, n : n + m], self.inputs[intervals], self.shape[points, :, None] * self.scales.u
        )
        self._gather.add(z[:, n + m :], self._stretch, 1.0)
        t = self.mesh[-1:] if kind == "end" else times_in(self.mesh, POINTS)[intervals, points]
        self._blocks.append(Block(kernel, np.c_[t, (t - self._anchor).clip(0), t > self._anchor]))
        return self._v.take(len(intervals), kernel.height)

    def _fill(self) -> _Rows:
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
        for k, condition in enumerate(form.conditions):
            both = condition.equality and np.isfinite(self._prices[k])
            for sign in (1.0, -1.0) if both else (1.0,):
                factor, other = sign / self.scales.conditions[k], k - len(form.paths)
                intervals, points = np.nonzero(imposed[..., k] if other < 0 else [[True]])
                rows = self._rows.take(len(intervals))
                if other < 0:
                    self._scatter.add(rows, places[..., k][imposed[..., k]], factor)
                elif other < len(form.budgets):
                    self._scatter.add(rows, spending[..., other : other + 1], factor * quadrature)
                else:
                    self._scatter.add(rows, end[1 + other - len(form.budgets)], factor)
                found.append(np.broadcast_arrays(rows, k, intervals, points, int(sign)))
        return _Rows(*np.concatenate([np.zeros((5, 0), dtype=int), *found], axis=1))

    def _add_slacks(self) -> Any:
        rows, count = self._conditions, len(self.states)
        prices = self._prices[rows.condition]
        soft = np.isfinite(prices) & (prices > 0)
        local = self._soft is not None and self._soft.local
        keys, which = np.unique((rows.condition * count + rows.interval * local)[soft], return_inverse=True)
        slacks, self._slack_conditions = self._columns.take(len(keys)), keys // count
        spread = local & (self._slack_conditions < len(self.form.paths))
        shares = np.where(spread, np.diff(self.mesh)[keys % count] / self.mesh[-1], 1.0)
        self._linear.add(rows.index[soft], slacks[which], -1.0)
        self._linear.add(0, slacks, count * shares * self._prices[self._slack_conditions])
        return slacks


def _imposed(form: Formulation, guess: Curves, owner: Any, degree: int, scales: Scales) -> Any:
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
        excess = form.along(times_in(guess.mesh, POINTS), guess.x, guess.u)[3]
        bulge = (excess[:, 1:3].max(axis=1) - excess[:, ::3].max(axis=1)).max(axis=0)
        imposed[:, 1:3] &= bulge > 1e-7 * form.by_kind(scales.conditions)[0]
    once = np.outer(decided, np.isin(np.arange(4), _EQUALITY_POINTS[degree]))
    imposed[..., [k for k, c in enumerate(form.paths) if c.equality]] = once[..., None]
    return imposed


def _bernstein(degree: int) -> Array:
    powers = np.arange(degree + 1)
    binomials = [math.comb(degree, power) for power in powers]
    return binomials * POINTS[:, None] ** powers * (1 - POINTS[:, None]) ** powers[::-1]  # type: ignore[no-any-return]


def _kernel(form: Formulation, kind: str) -> Kernel:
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
        "end": ca.vertcat(form.terminal, form.miss),
    }[kind]
    values = ca.substitute(values, form.t, begin + data[0] + data[1] * extra)
    return Kernel(ca.vertcat(form.x, form.u, stretch), data, ca.vertcat(form.p, begin), values)
