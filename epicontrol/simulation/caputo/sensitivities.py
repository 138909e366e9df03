"""A Caputo solver for fitting: the states at given times, with exact derivatives.

The derivative X of the states with respect to some unknowns solves a linear Caputo system,

    X = X(0) + I^q (J X + df/dz) + (d I^q / dq) f dq/dz,

and the implicit method on the same grid gives the derivative of the discrete solution.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import lru_cache

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.nlp import Evaluator
from epicontrol.simulation.caputo.blocks import BlockFunction, CaputoProblem, Equations, linear, traced
from epicontrol.simulation.caputo.error_control import differences, pilot
from epicontrol.simulation.caputo.grid import Grid, graded_grid, one_sided, stencil
from epicontrol.simulation.caputo.memory import BLOCK, Memory
from epicontrol.simulation.caputo.methods import Implicit, march
from epicontrol.simulation.schedules import Drive

_STEPS = 68
_TOO_COARSE = 0.02  # the difference between two runs past which extrapolating them means nothing
_PILOT_STEPS = 4000
_COMPLEX_STEP = 1e-20
# For each step of a block and each of its values, how many steps ago that was; BLOCK if still to come.
_AGE = np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK))
_AGE[_AGE < 0] = BLOCK


class CaputoSolver:
    """Solves ``D^orders(z) x = rhs(t, x, z)`` from ``start(z)`` again and again.

    It runs the implicit method on a grid and on its halves, and extrapolates (Richardson). The grid is
    fixed, so that the states are smooth in ``z``; only a ``z`` for which it is far too coarse gets one of
    its own. A run that fails gives NaN, which an optimizer can step back from.

    Parameters
    ----------
    rhs, start, orders
        CasADi ``SX`` functions.
    times
        At which the states are wanted, from 0 on.
    jumps
        The times at which ``rhs`` switches.
    """

    def __init__(
        self,
        rhs: ca.Function,
        start: ca.Function,
        orders: ca.Function,
        times: Array,
        jumps: Array | Sequence[float] = (),
    ) -> None:
        t, x, z = rhs.sx_in()
        f, arguments = ca.densify(rhs(t, x, z)), [t, x, ca.SX.sym("u", 0), z]
        self._equations = Equations(
            ca.Function("rhs", arguments, [f]), ca.Function("jacobian", arguments, [ca.jacobian(f, x)])
        )
        given = ca.vertcat(start(z), orders(z))
        starts = ca.Function("given", [z], [ca.densify(ca.horzcat(given, ca.jacobian(given, z)))])
        self._slopes, self._given = _slopes_function(rhs), Evaluator(starts)
        self._times = np.asarray(times, float)
        self._drive = Drive(np.empty(0), {}, {}, (), np.unique(np.asarray(jumps, float)))
        self._grid = graded_grid(float(self._times.max()) or 1.0, self._drive.jumps, _STEPS)
        self._fineness = 1

    @property
    def steps(self) -> int:
        """The number of steps of the finer run."""
        return 2 * self._grid.steps

    def refined(self) -> CaputoSolver:
        """Return the solver with twice the steps."""
        finer = copy.copy(self)
        finer._grid, finer._fineness = self._grid.refined(), 2 * self._fineness
        return finer

    def states(self, z: Array) -> Array:
        """Return the states, one row for each time."""
        problem, _ = self._problem(z)
        try:
            return self._extrapolated(*self._runs(problem))
        except ConvergenceError:
            return np.full((len(self._times), len(problem.start)), np.nan)

    def sensitivities(self, z: Array) -> tuple[Array, Array]:
        """Return the states, and their derivatives as ``[time, state, unknown]``."""
        problem, slopes = self._problem(z)
        try:
            grid, coarse, fine = self._runs(problem)
            variation = _VariationalSystem(problem, self._slopes, slopes[:, 0], slopes[:, 1])
            with np.errstate(all="ignore"):
                both = variation.along(grid, coarse), variation.along(grid.refined(), fine)
        except (ConvergenceError, np.linalg.LinAlgError):
            failed = np.full((len(self._times), len(problem.start), len(z)), np.nan)
            return failed[:, :, 0].copy(), failed
        return self._extrapolated(grid, coarse, fine), self._extrapolated(grid, *both).transpose(0, 2, 1)

    def error(self, z: Array) -> float:
        """Estimate the error of `states`, relative to the largest value of each."""
        change = float(differences(self.states(z), self.refined().states(z)).max())
        return 3 * change if math.isfinite(change) else math.inf

    def _problem(self, z: Array) -> tuple[CaputoProblem, Array]:
        """Return the problem, and the derivatives of its start and its orders."""
        given = self._given(z).reshape(len(z) + 1, 2, -1)
        return CaputoProblem(self._equations, self._drive, np.asarray(z, float), *given[0]), given[1:]

    def _runs(self, problem: CaputoProblem) -> tuple[Grid, Array, Array]:
        """Return a grid, the states on it and the states on its halves."""
        if not ((problem.orders > 0) & (problem.orders < 1.001)).all():
            raise ConvergenceError("an order has left (0, 1]")
        try:
            coarse, fine = (march(Implicit, problem, grid) for grid in (self._grid, self._grid.refined()))
            seen = self._grid.times >= self._times[self._times > 0].min(initial=self._grid.horizon)
            if differences(coarse, fine[::2])[seen].max() < _TOO_COARSE:
                return self._grid, coarse, fine
        except ConvergenceError:
            pass
        grid, coarse = pilot(Implicit, problem, self._grid.horizon, 1.0, _PILOT_STEPS)
        if self._fineness > 1:
            grid = grid.refined(self._fineness)
            coarse = march(Implicit, problem, grid)
        return grid, coarse, march(Implicit, problem, grid.refined())

    def _extrapolated(self, grid: Grid, coarse: Array, fine: Array) -> Array:
        nodes, weights = stencil(grid, self._times, 1.0, 6)
        return np.asarray(np.einsum("tk,tk...->t...", weights, (4 * fine[2 * nodes] - coarse[nodes]) / 3))


@lru_cache(maxsize=8)
def _loop(states: int, unknowns: int) -> ca.Function:
    matrices = [ca.MX.sym("m", states * unknowns, BLOCK) for _ in range(3)]
    matrices.append(ca.MX.sym("inverses", states, states * BLOCK))
    return traced("linear", matrices, linear(*matrices))


def _slopes_function(rhs: ca.Function) -> ca.Function:
    """Return ``(t, x, z) -> [f, df/dx, df/dz]``, dense, for `BLOCK` + 1 times at once."""
    t, x, z = rhs.sx_in()
    f = rhs(t, x, z)
    slopes = ca.densify(ca.horzcat(f, ca.jacobian(f, x), ca.jacobian(f, z)))
    return ca.Function("slopes", [t, x, z], [ca.vec(slopes)], {"cse": True}).map(BLOCK + 1)


class _VariationalSystem:
    """Carries the derivatives along a solution. They are held as ``[unknown, state]``, flattened.

    ``start`` and ``orders`` are the derivatives of the initial state and of the orders.
    """

    def __init__(self, problem: CaputoProblem, slopes: ca.Function, start: Array, orders: Array) -> None:
        self._problem, self._start, self._orders = problem, start, orders
        # 0^q is 0, but its derivative in q is computed as 0*log(0).
        self._z = np.tile(np.where(problem.p == 0, 1e-100, problem.p), (BLOCK + 1, 1))
        self._slopes = BlockFunction(slopes)
        self._loop = BlockFunction(_loop(len(problem.start), len(problem.p)))

    def along(self, grid: Grid, x: Array) -> Array:
        """Return the derivatives at the nodes of a grid, given the states there."""
        q, reach = self._problem.orders, (grid.horizon, grid.shortest)
        self._memory = Memory(np.tile(q, len(self._start)), *reach)
        self._shifted = Memory(q + _COMPLEX_STEP * 1j, *reach)
        found, node = np.empty((len(x), self._start.size)), 0
        found[0] = self._start.ravel()
        for start, end, stretches in grid.segments:
            for step, steps in stretches:
                for done in range(0, steps, BLOCK):
                    nodes = slice(node, node + min(BLOCK, steps - done) + 1)
                    times = one_sided(grid.times[nodes], start, end, grid.horizon)
                    found[nodes][1:] = self._block(step, times, x[nodes], found[node])
                    node = nodes.stop - 1
        return found.reshape(len(x), *self._start.shape)

    def _block(self, step: float, times: Array, x: Array, first: Array) -> Array:
        steps, n = len(times) - 1, x.shape[1]
        slopes = self._slopes(times[:, None], x, self._z)[0][: steps + 1].reshape(steps + 1, -1, n)
        # Where a slope is infinite, as that of sqrt(I) at the start, the instant counts for nothing.
        slopes[0][~np.isfinite(slopes[0])] = 0
        f, transposed, forcing = slopes[:, 0], slopes[:, 1 : n + 1], slopes[:, n + 1 :].reshape(steps + 1, -1)
        rate = (first.reshape(-1, n) @ transposed[0]).ravel() + forcing[0]
        weights = self._memory.weights(step)
        known = self._start.ravel() + self._memory.known(step, rate)[:steps]
        if self._orders.any():
            known += (self._order_term(step, f)[:, None] * self._orders).reshape(steps, -1)
        inverses = np.asarray(np.linalg.inv(np.eye(n) - transposed[1:] * weights[0, :n]), float)
        found, rates = self._loop(known, weights, forcing[1:], inverses.reshape(-1, n))
        self._memory.record(step, np.concatenate([rate[None], rates[:steps]]))
        return found[:steps]

    def _order_term(self, step: float, f: Array) -> Array:
        """Return the derivative of each state's integral with respect to its order."""
        steps = len(f) - 1
        weights = np.concatenate([self._shifted.weights(step).imag, np.zeros_like(f[:1])])
        term = self._shifted.known(step, f[0]).imag[:steps]
        term = term + np.einsum("jin,in->jn", weights[_AGE[:steps, :steps]], f[1:])
        self._shifted.record(step, f)
        return np.asarray(term / _COMPLEX_STEP)
