"""The value of an expression at a rational point: exact, or enclosed by ball arithmetic."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import sympy as sp
from flint import acb, ctx, fmpq

from epicontrol.model.grammar import Relation
from epicontrol.proof.lyapunov.algebra import Values
from epicontrol.proof.lyapunov.region import excess

Compiled: TypeAlias = Callable[[Mapping[str, fmpq]], Any]

_BITS = 256
_CONSTANTS = {sp.pi: acb.pi, sp.E: lambda: acb(1).exp(), sp.I: lambda: acb(0, 1)}


def value_at(expression: sp.Expr, point: Values) -> sp.Expr | None:
    """Return a rational, or else a float (perhaps complex) whose sign is certain; ``None`` if undefined.

    A float zero is a value too close to zero to tell.
    """
    values = {symbol.name: fmpq(n.p, n.q) for symbol, n in point.items() if n.is_Rational}
    try:
        with ctx.workprec(_BITS):
            value = _compiled(expression)(values)
    except (ZeroDivisionError, TypeError, ValueError):
        return None
    if isinstance(value, fmpq):
        return sp.Rational(int(value.p), int(value.q))
    if not value.is_finite():
        return None
    real, imaginary = (
        sp.Float(0 if part.contains(0) else part.mid().str(20, radius=False))
        for part in (value.real, value.imag)
    )
    return real + sp.I * imaginary if imaginary else real


def real_at(expression: sp.Expr, point: Values) -> sp.Expr | None:
    """Return `value_at`, or ``None`` where that is not real."""
    value = value_at(expression, point)
    return value if value is not None and value.is_Number else None


def meets(relation: Relation, point: Values) -> bool:
    """Return whether an inequality is certain to hold at a point."""
    room = real_at(excess(relation), point)
    return room is not None and bool(room.is_positive or (room is sp.S.Zero and "=" in relation.operator))


@lru_cache(maxsize=4096)
def _compiled(node: sp.Expr) -> Compiled:
    """Return closures over flint's numbers; sympy's own substitution is slow."""
    if node.is_Symbol:
        return operator.itemgetter(node.name)
    if node.is_Rational:
        constant = fmpq(node.p, node.q)
        return lambda values: constant
    if node in _CONSTANTS:
        return lambda values: _CONSTANTS[node]()
    name = type(node).__name__
    if not (
        node.is_Add or node.is_Mul or node.is_Pow or (name not in ("floor", "ceil") and hasattr(acb, name))
    ):
        return lambda values: _switched(node, values)
    parts = [_compiled(argument) for argument in node.args]
    if node.is_Pow:
        return lambda values: _power(parts[0](values), parts[1](values))
    combine: Any = (
        sum if node.is_Add else math.prod if node.is_Mul else lambda found: getattr(acb(*found), name)()
    )
    return lambda values: combine([part(values) for part in parts])


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, fmpq) and exponent.q == 1:
        return base ** int(exponent.p)
    return acb(base) ** acb(exponent)


def _switched(node: sp.Expr, values: Mapping[str, fmpq]) -> Any:
    """Let sympy choose the case of a maximum, a step or the like, exactly."""
    chosen = node.xreplace(
        {s: sp.Rational(int(values[s.name].p), int(values[s.name].q)) for s in node.free_symbols}
    )
    if chosen.func is node.func or not chosen.is_finite:
        raise ValueError
    return _compiled(chosen)(values)
