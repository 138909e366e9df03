"""A CasADi function evaluated for many cases at once, one NumPy call for each operation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy.special import erf

from epicontrol.core.arrays import Array

_SAME_NAME = ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil", "sign")
_OPERATIONS: dict[int, Callable[..., Any]] = {
    getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name in (*_SAME_NAME, "fabs", "fmin", "fmax")
} | {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos,
    ca.OP_ATAN: np.arctan,
    ca.OP_ERF: erf,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_INV: lambda a: np.divide(1.0, a),
    ca.OP_LT: lambda a, b: np.less(a, b) * 1.0,
    ca.OP_LE: lambda a, b: np.less_equal(a, b) * 1.0,
    ca.OP_EQ: lambda a, b: np.equal(a, b) * 1.0,
    ca.OP_NE: lambda a, b: np.not_equal(a, b) * 1.0,
    ca.OP_NOT: lambda a: np.equal(a, 0) * 1.0,
    ca.OP_AND: lambda a, b: np.logical_and(a, b) * 1.0,
    ca.OP_OR: lambda a, b: np.logical_or(a, b) * 1.0,
    ca.OP_IF_ELSE_ZERO: lambda condition, value: np.where(condition, value, 0.0),
}


class Kernel:
    """Runs the instructions of a dense SX function of one result.

    Each argument has one row for each of its entries, and one column for each case or one for all.

    >>> x = ca.SX.sym("x", 2)
    >>> Kernel(ca.Function("f", [x], [x[0] * x[1] + 1]))(np.array([[1.0, 2.0], [3.0, 4.0]]))
    array([[4., 9.]])
    """

    def __init__(self, function: ca.Function) -> None:
        self._rows, self._slots = function.nnz_out(0), function.sz_w()
        self._program: list[tuple[int, Any, list[int], int]] = []
        for k in range(function.n_instructions()):
            code, reads = function.instruction_id(k), function.instruction_input(k)
            action = function.instruction_constant(k) if code == ca.OP_CONST else _OPERATIONS.get(code)
            if action is None and code not in (ca.OP_INPUT, ca.OP_OUTPUT):
                raise NotImplementedError(f"CasADi operation {code}")
            self._program.append((code, action, reads, function.instruction_output(k)[-1]))

    def __call__(self, *arguments: Array, out: Array | None = None) -> Array:
        result = np.empty((self._rows, max(a.shape[1] for a in arguments))) if out is None else out
        work: list[Any] = [None] * self._slots
        for code, action, reads, target in self._program:
            if code == ca.OP_INPUT:
                work[target] = arguments[reads[0]][reads[1]]
            elif code == ca.OP_OUTPUT:
                result[target] = work[reads[0]]
            elif code == ca.OP_CONST:
                work[target] = action
            else:
                work[target] = action(*[work[slot] for slot in reads])
        return result
