"""The step loops, each over one block of steps.

They are written once, on matrices with a column for each step. Traced with CasADi symbols they become
one function that runs a whole block outside Python; called on NumPy arrays they serve an input that is
a Python function of the state. ``weights[:, k]`` is the share of a value ``k`` steps later, and
``known`` the part of each state that the past gives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array

#: The right-hand side at a step of the block, given the state.
Rate: TypeAlias = Callable[[int, Any], Any]
#: The columns of each result, step by step.
Columns: TypeAlias = list[tuple[Any, ...]]
_ITERATIONS = 3


def _passed_on(known: Any, weights: Any, value: Any) -> Any:
    """Drop the step just taken, and add its value to the later ones."""
    left = known.shape[1]
    return known[:, 1:] + weights[:, 1:left] * value if left > 1 else None


def predictor_corrector(rate: Rate, known: Any, weights: Any, predicted: Any, predictor: Any) -> Columns:
    """Return the state and its rate at each step: predict, evaluate, correct, evaluate."""
    columns = []
    for step in range(known.shape[1]):
        x = known[:, :1] + weights[:, :1] * rate(step, predicted[:, :1])
        f = rate(step, x)
        columns.append((x, f))
        known, predicted = _passed_on(known, weights, f), _passed_on(predicted, predictor, f)
    return columns


def implicit(rate: Rate, known: Any, weights: Any, guess: Any, inverse: Any) -> Columns:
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


class Compiled:
    """A traced loop on NumPy buffers. Arguments and results have a row for each step.

    An argument with fewer rows than the block leaves the rest as they were, which only spoils the
    results past those rows.
    """

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self._run = function.buffer()
        self._arguments = [np.ones(function.size_in(k)[::-1]) for k in range(function.n_in())]
        self._results = [np.zeros(function.size_out(k)[::-1]) for k in range(function.n_out())]
        for k, argument in enumerate(self._arguments):
            if argument.size:
                self._buffer.set_arg(k, argument.data)
        for k, result in enumerate(self._results):
            self._buffer.set_res(k, result.data)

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
