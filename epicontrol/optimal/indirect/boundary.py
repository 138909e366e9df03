"""The boundary-value problem of multiple shooting, on one mesh.

A segment carries ``y = (states, costates, what is spent)`` by Pontryagin's equations. With a
``regularization`` above 0 the problem is drawn towards the inputs of a guess, and switches become smooth; at
0 it is the problem itself. See Stoer and Bulirsch (2002), Introduction to Numerical Analysis, section 7.3.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.roots import NewtonResult, newton
from epicontrol.numerics.runge_kutta import RK4, step
from epicontrol.optimal.candidates.hamiltonian import hamiltonian
from epicontrol.optimal.candidates.scales import Scales, local_sizes
from epicontrol.optimal.curves import POINTS, Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.indirect.law import minimiser, unsupported

_MAX_WORK = 400_000


class SegmentFunctions(NamedTuple):
    """Functions of ``(y, span, given, shared)``.

    ``span`` holds the two ends of the segment. ``given`` holds the inputs of the guess, or the limit at
    which each linear input is. ``shared`` holds the multipliers, the regularization and the input sizes.

    Attributes
    ----------
    end, finer
        ``y`` at the end of the segment, and the same by steps half as long.
    points
        ``y`` and the inputs at each of `POINTS`.
    edge
        At the end of the span, for ``y`` there: the slope of the Hamiltonian in each input, its value
        plus the time derivative of the terminal terms, their gradient, and each final condition.
    """

    end: ca.Function
    finer: ca.Function
    points: ca.Function
    edge: ca.Function


def segments(form: Formulation, smooth: bool) -> SegmentFunctions:
    """Return the functions; without ``smooth``, linear inputs are at their given limits."""
    h, m = form.cached(hamiltonian), form.u.numel()
    given, regularization, sizes = ca.SX.sym("given", m), ca.SX.sym("regularization"), ca.SX.sym("sizes", m)
    shared = ca.vertcat(h.multipliers, regularization, sizes)
    y = ca.vertcat(form.x, h.costate, ca.SX.sym("spent", len(form.budgets)))
    drawn = h.value + regularization / 2 * ca.sumsqr((form.u - given) / sizes)
    u = minimiser(form, drawn, given, np.flatnonzero(~form.is_affine).tolist(), sizes)
    switching = ca.gradient(h.value, form.u)
    if smooth:
        u = _smoothed(form, u, ca.substitute(switching, form.u, u) / regularization)
    slope = ca.vertcat(form.f, -ca.gradient(h.value, form.x), form.spending)
    edge = ca.vertcat(
        switching, h.value + ca.gradient(h.end, form.t), ca.gradient(h.end, form.x), form.final_excess
    )
    parts = ca.substitute([slope, edge, form.u], [form.u], [u])
    parts = ca.substitute(parts, [form.p], [ca.SX(ca.DM(form.parameters))]) if form.p.numel() else parts
    field, at_edge, law = (
        ca.Function("part", [form.t, y, given, shared], [ca.densify(part)]) for part in parts
    )
    if field.n_instructions() * y.numel() > _MAX_WORK:
        raise unsupported("shooting", f"the model is large ({form.x.numel()} states)")

    span = ca.SX.sym("span", 2)
    margin = 1e-11 * span[1]  # a rate may jump at either end

    def time(s: float) -> ca.SX:
        return span[0] + margin + (span[1] - span[0] - 2 * margin) * s

    def advance(z: ca.SX, a: float, b: float) -> ca.SX:
        width = (span[1] - span[0]) * (b - a)
        return step(RK4, lambda i, z: field(time(a + RK4.c[i] * (b - a)), z, given, shared), z, width)

    def march(fractions: list[float]) -> list[ca.SX]:
        found = [y]
        for a, b in pairwise(fractions):
            found.append(advance(found[-1], a, b))
        return found

    states = march(POINTS.tolist())
    points = [ca.vertcat(z, law(time(s), z, given, shared)) for s, z in zip(POINTS, states, strict=True)]
    halves = np.interp(np.arange(7) / 2, np.arange(4), POINTS).tolist()
    results = (states[-1], march(halves)[-1], ca.vertcat(*points), at_edge(time(1), y, given, shared))
    return SegmentFunctions(
        *(ca.Function("segment", [y, span, given, shared], [ca.densify(r)]) for r in results)
    )


def _smoothed(form: Formulation, u: ca.SX, slope: ca.SX) -> ca.SX:
    """Move each linear input from its given value towards the limit that ``slope`` favours."""
    u = ca.SX(u)
    for k in form.linear_inputs:
        middle, half = (form.high[k] + form.low[k]) / 2, (form.high[k] - form.low[k]) / 2
        place = ca.fmin(ca.fmax((u[k] - middle) / half, -0.99), 0.99)
        z = place / ca.sqrt(1 - place**2) - half * slope[k]
        u[k] = middle + half * z / ca.sqrt(1 + z**2)
    return u


@dataclass(frozen=True, eq=False)
class InputStructure:
    """What is assumed of the inputs on a mesh.

    Attributes
    ----------
    given
        For each interval, the inputs of the guess, or the limit at which each linear input is.
    smooth
        Whether linear inputs follow a smooth law in place of ``given``.
    """

    given: Array
    smooth: bool


class BoundaryValueProblem:
    """Unknown are ``y`` at each node, the multipliers, the switching times and a free final time.

    Nodes keep their places in proportion between the switches, the jumps and the ends.
    """

    def __init__(
        self, form: Formulation, guess: Curves, structure: InputStructure, scales: Scales, horizon: float
    ) -> None:
        """``horizon`` is the final time towards which a regularized problem is drawn."""
        self._form, self._guess, self._given, self._scales = form, guess, structure.given, scales
        self._horizon = horizon
        self._parts: SegmentFunctions = form.cached(segments, structure.smooth and bool(form.is_affine.any()))
        changed = (np.diff(structure.given, axis=0) != 0) & form.is_affine & (not structure.smooth)
        fixed = np.isin(guess.mesh, form.jumps)
        self._switches = np.flatnonzero(changed.any(axis=1) & ~fixed[1:-1]) + 1
        self._switching = changed[self._switches - 1].argmax(axis=1)
        self._moving = np.r_[self._switches, np.full(int(form.statement.is_free), len(guess.x))]
        anchors = np.unique(np.r_[0, np.flatnonzero(fixed), self._switches, len(guess.x)])
        self._shifts = np.zeros((len(guess.mesh), len(self._moving)))
        for k, node in enumerate(self._moving):
            self._shifts[:, k] = np.interp(guess.mesh, guess.mesh[anchors], anchors == node) * guess.horizon
        self._sizes = self._node_sizes()
        self._constraints = scales.constraints[len(form.paths) :]
        w, regularization, residual = self._equations()
        jacobian = ca.jacobian(residual, w)
        self._residual = Evaluator(ca.Function("residual", [w, regularization], [ca.densify(residual)]))
        self._jacobian = Evaluator(ca.Function("jacobian", [w, regularization], [jacobian]))
        self._pattern = np.array(jacobian.sparsity().row()), np.array(jacobian.sparsity().colind())

    def pack(self) -> Array:
        """Return the unknowns of the guess."""
        form, guess = self._form, self._guess
        both = np.concatenate([guess.x, guess.costate], axis=-1)
        spending = form.along(guess.times, guess.x, guess.u)[2]
        spent = np.cumsum(np.vstack([np.zeros(len(form.budgets)), guess.integral(spending)]), axis=0)
        y = np.c_[np.vstack([both[:, 0], both[-1, -1]]), spent] / self._sizes
        multipliers = guess.multipliers[len(form.paths) :] * self._constraints / self._scales.cost
        return np.concatenate([y.ravel(), multipliers, np.zeros(len(self._moving))])

    @np.errstate(all="ignore")  # a step too far is shortened
    def solve(self, w: Array, regularization: float, tolerance: float, iterations: int) -> NewtonResult:
        """Solve for the unknowns from ``w``. A root whose nodes are out of order does not count."""
        root = newton(
            lambda w: self._residual(w, regularization),
            lambda w: csc_array((self._jacobian(w, regularization), *self._pattern), shape=(len(w), len(w))),
            w,
            tolerance=tolerance,
            scale=lambda w: 1 + np.abs(w),
            iterations=iterations,
            damping="monotone",
            settled=tolerance / 100,
        )
        mesh = self._guess.mesh + self._shifts @ root.x[len(w) - len(self._moving) :]
        return root._replace(converged=root.converged and bool((np.diff(mesh) > 0).all()))

    def unpack(self, w: Array, regularization: float) -> tuple[Curves, Array]:
        """Return the curves, and the relative error that the integration makes in each segment."""
        form, n, count = self._form, len(self._form.start), len(self._given)
        y, multipliers, mesh, shared = self._split(ca.DM(w), regularization)
        arguments = (y[:, :-1], ca.horzcat(mesh[:-1], mesh[1:]).T, self._given.T, shared)
        points = self._parts.points.map(count)(*arguments).full().T.reshape(count, 4, -1)
        finer = self._parts.finer.map(count)(*arguments).full().T
        errors = np.abs(finer - points[:, -1, : finer.shape[1]]) / np.maximum(self._sizes[1:], np.abs(finer))
        prices = np.r_[np.zeros(len(form.paths)), multipliers.full().ravel()]
        x, costate, u = points[..., :n], points[..., n : 2 * n], points[..., finer.shape[1] :]
        x[0, 0] = form.start
        curves = Curves(mesh.full().ravel(), x, u, costate, prices, np.zeros((count, 4, len(form.paths))))
        return curves, np.nan_to_num(errors.max(axis=1), nan=1.0)

    def _node_sizes(self) -> Array:
        x = local_sizes(self._form, self._guess.x)
        costate = np.maximum(np.abs(self._guess.costate).max(axis=1), self._scales.cost / self._scales.x)
        sizes = np.c_[x, costate, np.tile(self._form.by_kind(self._scales.constraints)[1], (len(x), 1))]
        return np.vstack([sizes[0], sizes])

    def _split(self, w: ca.MX | ca.DM, regularization: ca.MX | float) -> list[ca.MX]:
        edges = np.cumsum([0, self._sizes.size, len(self._constraints), len(self._moving)]).tolist()
        y, multipliers, shifts = ca.vertsplit(w, edges)
        multipliers = multipliers * ca.DM(self._scales.cost / self._constraints)
        mesh = self._guess.mesh + (ca.DM(self._shifts) @ shifts if len(self._moving) else ca.DM(0))
        shared = ca.vertcat(multipliers, regularization * self._scales.cost / self._horizon, self._scales.u)
        return [ca.reshape(y, -1, len(self._sizes)) * self._sizes.T, multipliers, mesh, shared]

    def _equations(self) -> tuple[ca.MX, ca.MX, ca.MX]:
        """Return the scaled unknowns, the regularization, and the residuals in them."""
        form, scales, sizes = self._form, self._scales, self._sizes
        n, m, count = len(form.start), len(form.inputs), len(self._given)
        w = ca.MX.sym("w", sizes.size + len(self._constraints) + len(self._moving))
        regularization = ca.MX.sym("regularization")
        y, multipliers, mesh, shared = self._split(w, regularization)
        spans = ca.horzcat(mesh[:-1], mesh[1:]).T

        def edge(node: int) -> ca.MX:
            return self._parts.edge(y[:, node], spans[:, node - 1], self._given[node - 1], shared)

        reached, last = self._parts.end.map(count)(y[:, :-1], spans, self._given.T, shared), edge(count)
        rate = scales.cost / self._horizon
        residuals = [
            ca.vec((reached - y[:, 1:]) / sizes[1:].T),
            (y[:n, 0] - form.start) / sizes[0, :n],
            (y[n : 2 * n, -1] - last[m + 1 : m + 1 + n]) / sizes[-1, n : 2 * n],
            *(
                edge(int(node))[int(k)] * scales.u[k] / rate
                for node, k in zip(self._switches, self._switching, strict=True)
            ),
        ]
        excess = [y[2 * n + k, -1] - allowed for k, allowed in enumerate(form.allowance)]
        excess += [last[m + 1 + n + k] for k in range(len(form.finals))]
        residuals += [y[2 * n + k, 0] / sizes[0, 2 * n + k] for k in range(len(form.budgets))]
        for k, constraint in enumerate(form.budgets + form.finals):
            price = multipliers[k] * self._constraints[k] / scales.cost
            slack = regularization * price - excess[k] / self._constraints[k]
            residuals.append(
                slack if constraint.equality else _complementary(price, slack, regularization / 100)
            )
        if form.statement.is_free:
            stretch, (low, high) = mesh[-1] / self._horizon, np.array(form.statement.horizon) / self._horizon
            slope = last[m] / rate + 10 * regularization * ca.log(stretch)
            residuals.append(stretch - ca.fmin(ca.fmax(stretch - slope, low or -np.inf), high))
        return w, regularization, ca.vertcat(*residuals)


def _complementary(a: ca.MX, b: ca.MX, rounding: ca.MX) -> ca.MX:
    """Zero where neither is negative and one is zero (Fischer and Burmeister)."""
    return a + b - ca.sqrt(a**2 + b**2 + rounding**2 + 1e-26)
