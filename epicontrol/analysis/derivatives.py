"""Numerical Jacobians of a model's expressions."""

from __future__ import annotations

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric
from epicontrol.model.system import System
from epicontrol.numerics.nlp import Evaluator


class Derivative:
    """``(x, u, p) -> `` a dense matrix, from a sparse CasADi function of ``(t, x, u, p)``."""

    def __init__(self, function: ca.Function) -> None:
        self._entries, self._shape = Evaluator(function), function.size_out(0)
        self._places = tuple(np.array(index, dtype=int) for index in function.sparsity_out(0).get_triplet())

    def __call__(self, x: Array, u: Array, p: Array) -> Array:
        matrix = np.zeros(self._shape)
        if self._places[0].size:
            matrix[self._places] = self._entries(0.0, x, u, p)
        return matrix


def _built(system: System) -> dict[tuple[sp.Expr, ...], ca.Function]:
    return {}


def derivatives(model: Model, expressions: tuple[sp.Expr, ...]) -> Derivative:
    """Return the Jacobian of expressions in the states, built once for all values of a model."""
    built, form = system_of(model).derived(_built), numeric(model)
    if expressions not in built:
        # Row by row, CasADi sweeps only each row's own graph: ten times faster with dense contacts.
        rows = (ca.jacobian(row, form.x) for row in ca.vertsplit(form.convert(expressions)))
        built[expressions] = form.function("slope", ca.vertcat(*rows))
    return Derivative(built[expressions])
