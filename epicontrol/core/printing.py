"""Expressions as text that the model grammar reads back unchanged."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

_NAMES = {"Abs": "abs", "ceiling": "ceil", "Mod": "mod"}


def to_text(expression: sp.Basic) -> str:
    """Return an expression in the model grammar.

    >>> x = sp.Symbol("x")
    >>> to_text(sp.E * x**2 + sp.Abs(x))
    'exp(1)*x^2 + abs(x)'
    """
    return str(GrammarPrinter({"full_prec": False}).doprint(expression))


def to_number(value: sp.Rational) -> int | float | str:
    """Return a rational as the shortest thing that a model file reads back exactly."""
    if value.q == 1 and abs(value.p) < 2**53:
        return int(value.p)
    number = float(value)
    return number if Decimal(repr(number)).as_integer_ratio() == (value.p, value.q) else str(value)


class GrammarPrinter(StrPrinter):  # type: ignore[misc]
    """Prints in the model grammar."""

    def _call(self, name: str, *arguments: Any) -> str:
        return f"{name}({self.stringify(arguments, ', ')})"

    def _print_Pow(self, expr: Any, rational: bool = False) -> str:
        return str(super()._print_Pow(expr, rational)).replace("**", "^")

    def _print_Poly(self, expr: Any) -> str:
        return str(self._print(expr.as_expr()))

    def _print_Function(self, expr: Any) -> str:
        name = type(expr).__name__
        return self._call(_NAMES.get(name, name), *expr.args)

    def _print_LatticeOp(self, expr: Any) -> str:
        return self._call(type(expr).__name__.lower(), *sorted(expr.args, key=sp.default_sort_key))

    def _print_Heaviside(self, expr: Any) -> str:
        return self._call("step", expr.args[0])

    def _print_Piecewise(self, expr: Any) -> str:
        text = str(self._print(expr.args[-1].expr))
        for value, condition in reversed(expr.args[:-1]):
            text = self._choice(condition, self._print(value), text)
        return text

    def _choice(self, condition: Any, then: str, otherwise: str) -> str:
        if isinstance(condition, sp.And):
            return self._choice(
                condition.args[0], self._choice(sp.And(*condition.args[1:]), then, otherwise), otherwise
            )
        if isinstance(condition, sp.Or):
            return self._choice(
                condition.args[0], then, self._choice(sp.Or(*condition.args[1:]), then, otherwise)
            )
        return f"if_else({self._print(condition)}, {then}, {otherwise})"

    def _print_Relational(self, expr: Any) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_Exp1(self, expr: Any) -> str:
        return "exp(1)"

    def _print_Pi(self, expr: Any) -> str:
        return "pi"

    def _print_ImaginaryUnit(self, expr: Any) -> str:
        return "sqrt(-1)"  # a bare I would be taken for the infected
