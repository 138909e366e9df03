"""The forward-backward sweep (Lenhart and Workman 2007).

Integrate the states forward, the costates backward, and move the inputs towards those that minimise
the Hamiltonian, until they no longer move.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.runge_kutta import HEUN, RK4, step
from epicontrol.optimal.candidates.guesses import breakpoints, even_mesh, first_guesses, primal_curves
from epicontrol.optimal.candidates.hamiltonian import final_costate, hamiltonian
from epicontrol.optimal.candidates.scales import measure_scales, reference_sizes
from epicontrol.optimal.curves import POINTS, Cubics, Curves, Indices, split, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.indirect.law import DIRECT, check_paths, check_structure, minimiser, unsupported
from epicontrol.optimal.method import RawSolution, Settings

SCHEMES = {"rk4": RK4, "heun": HEUN}
MAX_STEPS = 4_000_000
_ITERATIONS = 1000
_DOUBLINGS = 6
_MOST_INTERVALS = 3000


class _SweepPass(NamedTuple):
    """One sweep under ``u``. Inputs are given at the start, the middle and the end of each step."""

    u: Array
    x: Array
    costate: Array
    cost: float
    change: Array


def solve_sweep(form: Formulation, settings: Settings) -> RawSolution:
    """Sweep on the given steps, or on ever finer ones until the cost settles."""
    check_structure(form, "the sweep")
    if form.budgets or form.finals or form.statement.is_free:
        raise unsupported("the sweep", "the problem has a budget, a final condition or a free final time")
    curves = settings.guess or next(first_guesses(form))
    if settings.steps:
        mesh = even_mesh(breakpoints(form, curves.horizon), settings.steps)
    else:
        mesh = even_mesh(curves.mesh, 256)
        fastest = np.abs(form.eigenvalues).max() * curves.horizon  # explicit steps must resolve it
        mesh = even_mesh(mesh, int(min(fastest, MAX_STEPS / 10 / len(form.start))) or 1)
    iterations, before = 0, np.inf
    for _ in range(_DOUBLINGS):
        sweep = _Sweep(form, mesh, settings, measure_scales(form, curves).u)
        last, used = sweep.converge(np.clip(Cubics(curves.mesh, curves.u)(sweep.t), form.low, form.high))
        curves, iterations = sweep.curves(last), iterations + used
        scales = measure_scales(form, curves)
        error = abs(last.cost - before) / scales.cost
        if settings.steps or error <= settings.tolerance:
            check_paths(form, curves, scales, "the sweep")
            return RawSolution(
                curves, last.cost, scales, iterations, None if settings.steps else error, steps=len(mesh) - 1
            )
        mesh, before = split(mesh, np.full(len(mesh) - 1, 2)), last.cost
    raise ConvergenceError(
        f"the cost of the sweep still changes by {error:.1e} as its steps are halved", DIRECT
    )


class _Sweep:
    def __init__(self, form: Formulation, mesh: Array, settings: Settings, sizes: Array) -> None:
        self._form, self._mesh, self._settings, self._sizes = form, mesh, settings, sizes
        self.t = times_in(mesh, np.array([0, 0.5, 1]))
        self._weights = np.diff(mesh)[:, None, None] * np.array([1, 4, 1])[:, None] / sizes
        steps = form.cached(_steps, settings.scheme)
        self._forward, self._backward = (Evaluator(one.mapaccum(len(self.t))) for one in steps[:2])
        self._law = Evaluator(steps[2].map(len(self.t)))

    @np.errstate(over="ignore", invalid="ignore")  # a sweep that diverges says so below
    def converge(self, u: Array) -> tuple[_SweepPass, int]:
        """Return the last pass and the number of passes."""
        fixed, tolerance = self._settings.relaxation, self._settings.tolerance
        current, weight = self._pass(u), fixed or 0.5
        for iteration in range(1, _ITERATIONS + 1):
            self._settings.check_time("the sweep")
            # The full change is tested, so that a small weight cannot pass for convergence.
            size = (np.abs(current.u) * self._weights).sum() + 1e-9 * self._mesh[-1]
            change = self._norm(current) / size
            if not np.isfinite(size + current.cost + current.x.sum() + current.costate.sum()):
                remedy = "Leave relaxation out." if fixed else "Check that the cost is bounded below."
                raise ConvergenceError("the sweep did not converge: its run does not stay finite", remedy)
            if change <= tolerance:
                return current, iteration
            if not np.isfinite(change) or weight < 1e-12:
                break
            trial = self._pass(current.u + weight * current.change)
            if fixed:
                current = trial
            elif trial.cost <= current.cost + 1e-9 * abs(current.cost) or self._is_nearer(trial, current):
                current, weight = trial, self._next_weight(current, trial, weight)
            else:
                weight /= 3
        remedy = "Leave relaxation out, so that it adapts." if fixed else DIRECT
        cause = f"the sweep did not converge in {iteration} passes: its inputs still change by {change:.1e}"
        raise ConvergenceError(cause, remedy)

    def _norm(self, sweep: _SweepPass) -> float:
        return float((np.abs(sweep.change) * self._weights).sum())

    def _is_nearer(self, trial: _SweepPass, current: _SweepPass) -> bool:
        """Near the end the cost is no guide, for its own error is larger than what is left to gain."""
        return trial.cost <= current.cost + 0.01 * abs(current.cost) and self._norm(trial) < self._norm(
            current
        )

    def _next_weight(self, before: _SweepPass, after: _SweepPass, weight: float) -> float:
        """Aitken's rule: the weight that would have removed the last change, were it linear."""
        difference = (after.change - before.change) * self._weights / self._sizes
        square = (difference * (after.change - before.change)).sum()
        best = -weight * (difference * before.change).sum() / square if square else 1.0
        return float(min(best if best > 0 else np.inf, 4 * weight, 1.0))

    def _pass(self, u: Array) -> _SweepPass:
        form, count = self._form, len(self.t)
        data = np.c_[np.diff(self._mesh), self.t, u.reshape(count, -1)]
        y = self._forward(np.r_[form.start, 0], data.ravel()).reshape(count, -1)
        x = np.vstack([form.start, y[:, :-1]])
        data = np.c_[data, x[:-1], x[1:]]
        last = final_costate(form, self._mesh[-1], x[-1], np.empty(0))
        costate = np.vstack([self._backward(last, data[::-1].ravel()).reshape(count, -1)[::-1], last])
        known = np.c_[data, costate[:-1], costate[1:], np.tile(self._sizes, (count, 1))]
        cost = float(y[-1, -1] + form.at_end(self._mesh[-1], x[-1])[0])
        return _SweepPass(u, x, costate, cost, self._law(known.ravel()).reshape(u.shape) - u)

    def curves(self, last: _SweepPass) -> Curves:
        """Return a pass as cubics."""
        mesh, form = self._mesh, self._form
        u = np.vander(POINTS, 3) @ np.linalg.inv(np.vander([0, 0.5, 1], 3)) @ last.u
        ends = np.c_[last.x, last.costate]
        nodes = np.searchsorted(mesh, breakpoints(form, mesh[-1]) - 1e-12 * mesh[-1])
        pieces = [slice(first, end + 1) for first, end in pairwise(nodes)]
        t = times_in(mesh, POINTS)
        both = np.concatenate([CubicSpline(mesh[s], ends[s])(t[s.start : s.stop - 1]) for s in pieces])
        x, costate = np.split(both, 2, axis=-1)
        x[0, 0] = form.start
        return _thinned(replace(primal_curves(form, mesh, x, u), costate=costate), nodes, self._sizes)


def _thinned(fine: Curves, nodes: Indices, sizes: Array) -> Curves:
    """Return the curves on as few of their nodes as reproduce them."""
    t, kept = fine.times, np.union1d(nodes, np.arange(0, len(fine.x), len(fine.x) // 64 + 1))
    allowed = np.c_[1e-6 * reference_sizes(fine.x), np.tile(1e-5 * sizes, (len(t), 1))][:, None]
    while True:
        coarse = fine.on(fine.mesh[kept])
        values = Cubics(coarse.mesh, np.concatenate([coarse.x, coarse.u], axis=-1))(t)
        wrong = (np.abs(values - np.concatenate([fine.x, fine.u], axis=-1)) > allowed).any(axis=(1, 2))
        halved = np.union1d(kept, ((kept[:-1] + kept[1:]) // 2)[np.logical_or.reduceat(wrong, kept[:-1])])
        if len(halved) == len(kept) or len(halved) > _MOST_INTERVALS:
            return coarse
        kept = halved


def _steps(form: Formulation, scheme: str) -> tuple[ca.Function, ca.Function, ca.Function]:
    """Return one step forward, one step backward, and the law at the three points of a step."""
    h, n, m = form.cached(hamiltonian), form.x.numel(), form.u.numel()
    sizes = ca.SX.sym("sizes", m)
    bang = ca.if_else(ca.gradient(h.value, form.u) < 0, form.high, form.low)
    law = minimiser(
        form,
        h.value,
        ca.if_else(form.is_affine, bang, form.u),
        np.flatnonzero(~form.is_affine).tolist(),
        sizes,
    )

    def fixed(*values: ca.SX) -> Callable[..., ca.SX]:
        function = ca.Function(
            "at", [form.t, form.x, form.u, h.costate, sizes, form.p], [ca.vertcat(*values)]
        )
        return lambda j, x, costate=0: function(t[j], x, u[:, j], costate, size, form.parameters)

    width, t, u, size = ca.SX.sym("width"), ca.SX.sym("t", 3), ca.SX.sym("u", m, 3), ca.SX.sym("size", m)
    y, x, costate = ca.SX.sym("y", n + 1), ca.SX.sym("x", n, 2), ca.SX.sym("costate", n, 2)
    ahead, state, back = fixed(form.f, form.running), fixed(form.f), fixed(-ca.gradient(h.value, form.x))
    xs = _with_middle(x, state(0, x[:, 0]), state(2, x[:, 1]), width)
    costates = _with_middle(costate, back(0, xs[0], costate[:, 0]), back(2, xs[2], costate[:, 1]), width)
    data = ca.vertcat(width, t, ca.vec(u))
    tableau = SCHEMES[scheme]
    at = [round(2 * share) for share in tableau.c]  # each stage is at the start, the middle or the end
    forward = step(tableau, lambda i, y: ahead(at[i], y[:n]), y, width)
    backward = step(tableau, lambda i, y: back(2 - at[i], xs[2 - at[i]], y), costate[:, 1], -width)
    inputs = ca.vertcat(*(fixed(law)(j, xs[j], costates[j]) for j in range(3)))
    return (
        ca.Function("forward", [y, data], [ca.densify(forward)]),
        ca.Function("backward", [costate[:, 1], ca.vertcat(data, ca.vec(x))], [ca.densify(backward)]),
        ca.Function("law", [ca.vertcat(data, ca.vec(x), ca.vec(costate), size)], [ca.densify(inputs)]),
    )


def _with_middle(ends: ca.SX, first: ca.SX, last: ca.SX, width: ca.SX) -> list[ca.SX]:
    """Return the values at both ends of a step and, by Hermite's cubic, at its middle."""
    return [ends[:, 0], (ends[:, 0] + ends[:, 1]) / 2 + width * (first - last) / 8, ends[:, 1]]
