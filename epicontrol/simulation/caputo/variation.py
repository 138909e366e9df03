"""The exact derivatives of the implicit method's solution.

The derivative X of the states with respect to some unknowns solves a linear Caputo system,

    X = X(0) + I^q (J X + df/dz) + (d I^q / dq) f dq/dz,

and the same rule on the same grid gives the derivative of the discrete solution.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.simulation.caputo import blocks
from epicontrol.simulation.caputo.grid import Grid
from epicontrol.simulation.caputo.march import one_sided
from epicontrol.simulation.caputo.memory import BLOCK, Memory
from epicontrol.simulation.caputo.problem import Problem

_COMPLEX_STEP = 1e-20
# For each step of a block and each of its values, how many steps ago that was; BLOCK if still to come.
_AGE = np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK))
_AGE[_AGE < 0] = BLOCK


@lru_cache(maxsize=8)
def _loop(states: int, unknowns: int) -> ca.Function:
    matrices = [ca.MX.sym("m", states * unknowns, BLOCK) for _ in range(3)]
    matrices.append(ca.MX.sym("inverses", states, states * BLOCK))
    return blocks.traced("linear", matrices, blocks.linear(*matrices))


def slopes_function(rhs: ca.Function) -> ca.Function:
    """Return ``(t, x, z) -> [f, df/dx, df/dz]``, dense, for `BLOCK` + 1 times at once."""
    t, x, z = rhs.sx_in()
    f = rhs(t, x, z)
    slopes = ca.densify(ca.horzcat(f, ca.jacobian(f, x), ca.jacobian(f, z)))
    return ca.Function("slopes", [t, x, z], [ca.vec(slopes)], {"cse": True}).map(BLOCK + 1)


class Variation:
    """Carries the derivatives along a solution. They are held as ``[unknown, state]``, flattened.

    ``start`` and ``orders`` are the derivatives of the initial state and of the orders.
    """

    def __init__(self, problem: Problem, slopes: ca.Function, start: Array, orders: Array) -> None:
        self._problem, self._start, self._orders = problem, start, orders
        # 0^q is 0, but its derivative in q is computed as 0*log(0).
        self._z = np.tile(np.where(problem.p == 0, 1e-100, problem.p), (BLOCK + 1, 1))
        self._slopes = blocks.Compiled(slopes)
        self._loop = blocks.Compiled(_loop(len(problem.start), len(problem.p)))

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
        inverses = np.linalg.inv(np.eye(n) - transposed[1:] * weights[0, :n]).reshape(-1, n)
        found, rates = self._loop(known, weights, forcing[1:], inverses)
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
