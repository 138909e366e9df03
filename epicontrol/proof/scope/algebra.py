"""Rational functions as sympy expressions, with flint doing the work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from epicontrol.proof.checker import algebra as exact
from epicontrol.proof.checker.algebra import Ratio, factored
from epicontrol.proof.conversion import from_sympy, grouped, ring_of, to_sympy

Values: TypeAlias = Mapping[sp.Symbol, sp.Expr]
Powers: TypeAlias = tuple[int, ...]


def starred(state: object) -> sp.Symbol:
    """Return the symbol of a state's value at the equilibrium."""
    return sp.Symbol(f"{state}_star")


@lru_cache(maxsize=4096)
def cancel(expression: sp.Expr) -> sp.Expr:
    """Return a rational function in lowest terms, factored."""
    ring = ring_of(expression)
    return to_sympy(ring, from_sympy(ring, expression))


@lru_cache(maxsize=4096)
def factors(expression: sp.Expr) -> tuple[sp.Rational, tuple[tuple[sp.Expr, int], ...]]:
    """Return the number and the irreducible factors, with their exponents, of a rational function."""
    ring = ring_of(expression)
    value = from_sympy(ring, expression)
    (top, above), (bottom, below) = factored(value.num), factored(value.den)
    found = [(to_sympy(ring, Ratio(factor)), int(count)) for factor, count in above]
    found += [(to_sympy(ring, Ratio(factor)), -int(count)) for factor, count in below]
    return sp.Rational(int(top), int(bottom)), tuple(sorted(found, key=lambda pair: _rank(pair[0])))


def monomials(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> dict[Powers, sp.Expr] | None:
    """Return the coefficients of a polynomial in ``symbols``; ``None`` if they are in its denominator."""
    ring = ring_of(expression, *symbols)
    value = from_sympy(ring, expression)
    if any(value.den.degrees()[ring.index[symbol.name]] > 0 for symbol in symbols):
        return None
    parts = grouped(value.num, [ring.index[symbol.name] for symbol in symbols])
    return {powers: to_sympy(ring, Ratio(part, value.den)) for powers, part in parts.items()}


def linear_in(expression: sp.Expr, symbol: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the slope and the root of an expression of first degree in ``symbol``, or ``None``."""
    parts = monomials(expression, [symbol]) if expression.has(symbol) else None
    if not parts or max(parts) != (1,):
        return None
    return parts[1,], cancel(-parts.get((0,), sp.S.Zero) / parts[1,])


def is_affine(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> bool:
    """Return whether an expression is a polynomial of degree at most one in ``symbols``."""
    parts = monomials(expression, symbols)
    return parts is not None and all(sum(powers) <= 1 for powers in parts)


def numerator(expression: sp.Expr) -> sp.Expr:
    """Return the numerator in lowest terms."""
    ring = ring_of(expression)
    return to_sympy(ring, Ratio(from_sympy(ring, expression).num))


def denominators(expression: sp.Expr) -> list[sp.Expr]:
    """Return everything that an expression divides by, as it is written."""
    return ordered(node.base for node in expression.atoms(sp.Pow) if node.exp.is_negative)


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """Return the determinant of a matrix of rational functions."""
    ring = ring_of(matrix)
    rows = [[from_sympy(ring, entry) for entry in row] for row in matrix.tolist()]
    return to_sympy(ring, exact.determinant(rows)) if rows else sp.S.One


def solve_linear(matrix: sp.Matrix, column: sp.Matrix) -> list[sp.Expr]:
    """Return x with ``matrix * x = column``, by Cramer's rule."""
    whole = determinant(matrix)
    swapped = (sp.Matrix.hstack(matrix[:, :j], column, matrix[:, j + 1 :]) for j in range(matrix.cols))
    return [cancel(determinant(part) / whole) for part in swapped]


def rate_along(expression: sp.Expr, field: Values) -> sp.Expr:
    """Return the derivative of an expression along the solutions of ``x' = field[x]``."""
    return sp.Add(*(expression.diff(state) * rate for state, rate in field.items() if expression.has(state)))


def put(expression: sp.Expr, values: Values) -> sp.Expr:
    """Substitute, all at once, and always return a sympy object."""
    return sp.S(expression.xreplace(values))


def ordered(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return expressions without repeats, short ones first, in an order that never varies."""
    return sorted(set(expressions), key=_rank)


@lru_cache(maxsize=4096)
def _rank(expression: sp.Expr) -> tuple[int, str]:
    text = str(expression)
    return len(text), text
