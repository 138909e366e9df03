"""A Caputo problem in numbers, and its right-hand side in the forms that the step loops need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Evaluator
from epicontrol.simulation.caputo import blocks
from epicontrol.simulation.caputo.memory import BLOCK
from epicontrol.simulation.drive import Drive

Loop = Callable[..., blocks.Columns]


class Equations:
    """The CasADi functions ``(t, x, u, p) -> f`` and ``df/dx``, and the loops traced from them."""

    def __init__(self, rhs: ca.Function, jacobian: ca.Function) -> None:
        self.rhs, self.jacobian = rhs, jacobian
        self.pattern = tuple(np.array(index, int) for index in jacobian.sparsity_out(0).get_triplet())
        self._traced: dict[tuple[Loop, int], ca.Function] = {}

    def traced(self, loop: Loop, steps: int) -> ca.Function:
        """Return ``(t, u, p, *matrices) -> results`` for a block of ``steps`` steps."""
        if (loop, steps) not in self._traced:
            states, inputs, parameters = (self.rhs.nnz_in(k) for k in (1, 2, 3))
            t, u, p = ca.MX.sym("t", 1, steps), ca.MX.sym("u", inputs, steps), ca.MX.sym("p", parameters)
            widths = (steps, steps, steps, states if loop is blocks.implicit else steps)
            matrices = [ca.MX.sym("m", states, width) for width in widths]
            times, drives = ca.horzsplit(t), ca.horzsplit(u)
            columns = loop(lambda k, x: self.rhs(times[k], x, drives[k], p), *matrices)
            self._traced[loop, steps] = blocks.traced(loop.__name__, [t, u, p, *matrices], columns)
        return self._traced[loop, steps]


@dataclass(frozen=True, eq=False)
class Problem:
    """``D^orders x = f(t, x, drive(t), p)`` from ``x = start``."""

    equations: Equations
    drive: Drive
    p: Array
    start: Array
    orders: Array


class Workspace:
    """Evaluates a problem's right-hand side. It holds buffers, so each run has its own."""

    def __init__(self, problem: Problem) -> None:
        self._equations, self._drive, self._p = problem.equations, problem.drive, problem.p
        self._rhs, self._jacobian = Evaluator(self._equations.rhs), Evaluator(self._equations.jacobian)
        self._compiled: dict[tuple[Loop, int], blocks.Compiled] = {}
        self.refusal: Exception | None = None

    def rate(self, t: float, x: Array) -> Array:
        """Return the right-hand side; NaN where the user's function of the state refuses a trial state."""
        if not self._drive.needs_state:
            return self._rhs(t, x, self._drive(t), self._p)
        try:
            if np.isfinite(x).all():
                return self._rhs(t, x, self._drive(t, x), self._p)
        except (ValueError, ArithmeticError) as error:
            self.refusal = self.refusal or error
        return np.full(len(x), np.nan)

    def jacobian(self, t: float, x: Array) -> Array:
        """Return the Jacobian for Newton's method, with 0 where the slope is not finite."""
        if self._drive.needs_state:
            here, nudges = self.rate(t, x), 1e-7 * np.maximum(np.abs(x), 1e-9 * np.abs(x).max() or 1)
            matrix = np.transpose([self.rate(t, x + row) - here for row in np.diag(nudges)]) / nudges
        else:
            matrix = np.zeros((len(x), len(x)))
            matrix[self._equations.pattern] = self._jacobian(t, x, self._drive(t), self._p)
        return np.where(np.isfinite(matrix), matrix, 0.0)

    def run(self, loop: Loop, t: Array, *matrices: Array) -> list[Array]:
        """Run a loop over the times ``t``. Matrices and results have a row for each step."""
        if self._drive.needs_state:
            return self._interpreted(loop, t, matrices)
        key = loop, BLOCK if len(t) > BLOCK // 4 else BLOCK // 4
        if key not in self._compiled:
            self._compiled[key] = blocks.Compiled(self._equations.traced(*key))
        results = self._compiled[key](t[:, None], self._drive.along(t), self._p[None], *matrices)
        return [result[: len(t)] for result in results]

    def _interpreted(self, loop: Loop, t: Array, matrices: tuple[Array, ...]) -> list[Array]:
        def rate(step: int, x: Any) -> Array:
            return self.rate(t[step], x[:, 0])[:, None]

        columns = loop(rate, *(matrix.T for matrix in matrices))
        return [np.hstack(part).T for part in zip(*columns, strict=True)]
