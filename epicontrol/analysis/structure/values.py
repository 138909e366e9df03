"""Putting a model's values into its expressions, so that only rational numbers are left."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.exact.piecewise import SWITCHES
from epicontrol.model.algebra import apply, exact, substitute
from epicontrol.model.model import Model, system_of, values_of


def at_values(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Rational]) -> sp.Expr:
    """Substitute exactly. An irrational constant is rounded to a float, the same wherever it occurs.

    >>> x, a = sp.symbols("x a")
    >>> at_values(sp.sqrt(a) * x + (1 - sp.sqrt(a)) * x + x**a, {a: sp.S(2)})
    x**2 + x
    """
    if not expression.args:
        return exact(expression) if expression.is_NumberSymbol else values.get(expression, expression)
    is_arithmetic = (
        expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer)
    )
    if isinstance(expression, sp.Expr) and not is_arithmetic and expression.free_symbols <= values.keys():
        return exact(substitute(expression, {symbol: values[symbol] for symbol in expression.free_symbols}))
    return apply(expression.func, *(at_values(argument, values) for argument in expression.args))


def with_signs(expression: sp.Expr, model: Model) -> sp.Expr:
    """Decide the switches, such as ``step(k)``, that the parameters decide by being positive."""
    if not expression.has(*SWITCHES):
        return expression
    names = (
        name for name, value in values_of(model).items() if value > 0 <= system_of(model).ranges[name].low
    )
    signed = {sp.Symbol(name): sp.Dummy(positive=True) for name in names}
    return expression.xreplace(signed).xreplace({dummy: symbol for symbol, dummy in signed.items()})


def float_matrix(array: Array) -> sp.Matrix:
    """Return an array as a sympy matrix; a sparse one, so that a large model's is built quickly."""
    entries = {(int(i), int(j)): sp.Float(array[i, j]) for i, j in zip(*array.nonzero(), strict=True)}
    return sp.SparseMatrix(*array.shape, entries)
