"""A Caputo problem in numbers, and the loops that take one block of steps of it.

The loops are written once, on matrices with a column for each step. Traced with CasADi symbols they become
one function that runs a whole block outside Python; called on NumPy arrays they serve an input that is
a Python function of the state. ``weights[:, k]`` is the share of a value ``k`` steps later, and
``known`` the part of each state that the past gives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Buffers, Evaluator
from epicontrol.simulation.caputo.memory import BLOCK
from epicontrol.simulation.schedules import Drive

#: A NumPy array, or a CasADi ``MX``.
Matrix: TypeAlias = Any
#: The right-hand side at a step of the block, given the state.
Rate: TypeAlias = Callable[[int, Matrix], Matrix]
#: The columns of each result, step by step.
Columns: TypeAlias = list[tuple[Matrix, ...]]
Loop: TypeAlias = Callable[..., Columns]
_ITERATIONS = 3


def _passed_on(known: Matrix, weights: Matrix, value: Matrix) -> Matrix:
    """Drop the step just taken, and add its value to the later ones."""
    left = known.shape[1]
    return known[:, 1:] + weights[:, 1:left] * value if left > 1 else None


def predictor_corrector(
    rate: Rate, known: Matrix, weights: Matrix, predicted: Matrix, predictor: Matrix
) -> Columns:
    """Return the state and its rate at each step: predict, evaluate, correct, evaluate."""
    columns = []
    for step in range(known.shape[1]):
        x = known[:, :1] + weights[:, :1] * rate(step, predicted[:, :1])
        f = rate(step, x)
        columns.append((x, f))
        known, predicted = _passed_on(known, weights, f), _passed_on(predicted, predictor, f)
    return columns


def implicit(rate: Rate, known: Matrix, weights: Matrix, guess: Matrix, inverse: Matrix) -> Columns:
    """Return the state, its rate and Newton's last correction at each step of the trapezoidal rule.

    ``inverse`` is that of the Newton matrix. What a step had to add to its guess starts the next one.
    """
    columns, own, shift = [], weights[:, :1], 0
    for step in range(known.shape[1]):
        past, start = known[:, :1], guess[:, step : step + 1]
        x = start + shift
        for _ in range(_ITERATIONS):
            correction = inverse @ (past + own * rate(step, x) - x)
            x = x + correction
        # Taken from the rule, since a stiff right-hand side would magnify what error is left in x.
        f, shift = (x - past) / own, x - start
        columns.append((x, f, correction))
        known = _passed_on(known, weights, f)
    return columns


def linear(known: ca.MX, weights: ca.MX, forcing: ca.MX, inverses: ca.MX) -> Columns:
    """Return the matrix X and its rate at each step of the trapezoidal rule for ``D^q X = J X + G``.

    Each matrix is flattened into a column. ``forcing`` is G, and ``inverses`` holds the inverse of each
    step's Newton matrix, side by side.
    """
    columns, own, size = [], weights[:, :1], inverses.shape[0]
    for step, inverse in enumerate(ca.horzsplit(inverses, size)):
        past = known[:, :1]
        x = ca.vec(inverse @ ca.reshape(past + own * forcing[:, step], size, -1))
        f = (x - past) / own
        columns.append((x, f))
        known = _passed_on(known, weights, f)
    return columns


class BlockFunction:
    """A traced loop on NumPy buffers. Arguments and results have a row for each step.

    An argument with fewer rows than the block leaves the rest as they were, which only spoils the
    results past those rows.
    """

    def __init__(self, function: ca.Function) -> None:
        buffers = Buffers(function)
        self._run = buffers.run
        self._arguments = [a.reshape(function.size_in(k)[::-1]) for k, a in enumerate(buffers.arguments)]
        self._results = [a.reshape(function.size_out(k)[::-1]) for k, a in enumerate(buffers.results)]
        for argument in self._arguments:
            argument.fill(1)

    def __call__(self, *arguments: Array) -> list[Array]:
        for slot, argument in zip(self._arguments, arguments, strict=True):
            slot[: len(argument)] = argument[: len(slot)]
        self._run()
        return [result.copy() for result in self._results]


def traced(name: str, arguments: Sequence[ca.MX], columns: Columns) -> ca.Function:
    """Return the function whose results are the columns side by side."""
    return ca.Function(
        name, arguments, [ca.densify(ca.horzcat(*part)) for part in zip(*columns, strict=True)]
    )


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
            widths = (steps, steps, steps, states if loop is implicit else steps)
            matrices = [ca.MX.sym("m", states, width) for width in widths]
            times, drives = ca.horzsplit(t), ca.horzsplit(u)
            columns = loop(lambda k, x: self.rhs(times[k], x, drives[k], p), *matrices)
            self._traced[loop, steps] = traced(loop.__name__, [t, u, p, *matrices], columns)
        return self._traced[loop, steps]


@dataclass(frozen=True, eq=False)
class CaputoProblem:
    """``D^orders x = f(t, x, drive(t), p)`` from ``x = start``."""

    equations: Equations
    drive: Drive
    p: Array
    start: Array
    orders: Array


class Workspace:
    """Evaluates a problem's right-hand side. It holds buffers, so each run has its own."""

    def __init__(self, problem: CaputoProblem) -> None:
        self._equations, self._drive, self._p = problem.equations, problem.drive, problem.p
        self._rhs, self._jacobian = Evaluator(self._equations.rhs), Evaluator(self._equations.jacobian)
        self._compiled: dict[tuple[Loop, int], BlockFunction] = {}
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
            self._compiled[key] = BlockFunction(self._equations.traced(*key))
        results = self._compiled[key](t[:, None], self._drive.along(t), self._p[None], *matrices)
        return [result[: len(t)] for result in results]

    def _interpreted(self, loop: Loop, t: Array, matrices: tuple[Array, ...]) -> list[Array]:
        def rate(step: int, x: Array) -> Array:
            return self.rate(t[step], x[:, 0])[:, None]

        columns = loop(rate, *(matrix.T for matrix in matrices))
        return [np.hstack(part).T for part in zip(*columns, strict=True)]
