"""The Routh table, the Hurwitz conditions and exact root counts of a polynomial."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.result import Result
from epicontrol.exact.rational import Field, RationalFunction, as_rational, coefficients, generators
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.exact.routh_hurwitz import hurwitz_minors, routh_rows
from epicontrol.model.algebra import exact
from epicontrol.model.grammar import parse, tokenize
from epicontrol.model.types import Expression, Expressions

if TYPE_CHECKING:
    from control import TransferFunction

    from epicontrol.analysis.stability.characteristic import CharacteristicPolynomial

PolynomialLike: TypeAlias = "Expressions | sp.Poly | CharacteristicPolynomial | TransferFunction"
"""Coefficients by falling powers, an expression, or a result that has a polynomial."""


MAX_DEGREE = 100
_QUICK_DEGREE = 12
_USUAL_VARIABLES = ("s", "z", "lambda", "λ", "phi", "φ", "x")


@dataclass(frozen=True, repr=False, eq=False)
class Routh(Result):
    """Where the roots of a polynomial lie.

    Attributes
    ----------
    coefficients
        By falling powers of ``variable``, exact.
    table
        The rows from the highest power down, as used: zero rows and zero pivots are already mended.
    zero_rows, zero_pivots
        The powers whose rows were all zero, and those whose rows began with zero.
    determinants
        The leading minors of the Hurwitz matrix.
    conditions
        Inequalities that all hold just when every root has a negative real part, given a positive
        first coefficient. With symbols, those that always hold are left out.
    right, axis, left
        The number of roots to the right of the imaginary axis, on it and to its left, with their
        multiplicities; ``None`` when the coefficients hold symbols.
    region
        With one symbol, the set of its values for which the polynomial is stable; otherwise ``None``.
    """

    coefficients: tuple[sp.Expr, ...]
    variable: sp.Symbol
    table: list[list[sp.Expr]]
    zero_rows: tuple[int, ...]
    zero_pivots: tuple[int, ...]
    determinants: list[sp.Expr]
    conditions: list[sp.Basic]
    right: int | None = None
    axis: int | None = None
    left: int | None = None
    region: sp.Set | None = None

    _json = (
        "coefficients variable table zero_rows zero_pivots determinants conditions right axis left "
        "region=_spans stable"
    )

    @property
    def stable(self) -> bool | None:
        """Whether every root has a negative real part; ``None`` when that depends on the symbols."""
        if sp.false in self.conditions:
            return False
        return True if all(condition is sp.true for condition in self.conditions) else None

    @property
    def _spans(self) -> list[list[float]] | None:
        return None if self.region is None else [[float(i.inf), float(i.sup)] for i in intervals(self.region)]


def intervals(region: sp.Set) -> list[sp.Interval]:
    """Return the intervals of a region, from left to right."""
    return sorted(region.atoms(sp.Interval), key=lambda interval: float(interval.inf))


def routh(
    polynomial: PolynomialLike, *, variable: str | sp.Symbol | None = None, time_limit: float = 10
) -> Routh:
    """Build the Routh table and the Hurwitz conditions of a polynomial, in exact arithmetic.

    Parameters
    ----------
    polynomial
        Coefficients by falling powers (numbers, text or sympy expressions); a polynomial as text or in
        sympy; the result of `characteristic_polynomial`; or a transfer function, for its denominator.
        A decimal stands for the rational that it prints as.
    variable
        The variable, where the polynomial has several names and none of s, z or lambda.
    time_limit
        Seconds, after which `UndecidedError` is raised.

    Returns
    -------
    Routh
        The table, the conditions, and the root counts or the stable region.

    References
    ----------
    M. Benidir and B. Picinbono (1990), Extended table for eliminating the singularities in Routh's array,
    IEEE Transactions on Automatic Control 35, 218-222.

    Examples
    --------
    >>> result = routh([1, 1, 3, 3, 3, 2, 1])
    >>> result.right, result.axis, result.left
    (2, 2, 2)
    >>> routh("s*(s + 7)*(s + 11) + K").region
    Interval.open(0, 1386)
    """
    budget = Budget(time_limit)
    with located("polynomial"):
        given, symbol = _read(polynomial, variable, budget)
        terms = list(itertools.dropwhile(lambda c: c == 0, given))
        if not 0 < len(terms) <= MAX_DEGREE + 1:
            cause = f"the degree is {len(terms) - 1}" if terms else "the polynomial is zero"
            raise InputError(cause, f"Give one of degree 0 to {MAX_DEGREE} (the limit).")
    if len(terms) <= _QUICK_DEGREE and all(term.is_Rational for term in terms):
        return examined(terms, symbol)
    return budget.run(lambda: examined(terms, symbol), "the Routh table")


def _read(source: Any, variable: str | sp.Symbol | None, budget: Budget) -> tuple[list[sp.Expr], sp.Symbol]:
    variable = variable or getattr(source, "variable", None)
    if isinstance(source, sp.Poly):
        source, variable = source.as_expr(), variable or source.gens[0]
    elif hasattr(source, "den") and source.issiso():
        source = source.den[0][0]
    elif isinstance(source, Result):
        source = getattr(source, "coefficients", source)
    if isinstance(source, str | sp.Expr):
        expression = _expression(source)
        symbol = _variable(expression, variable)
        return budget.run(lambda: _coefficients(expression, symbol), "multiplying out"), symbol
    if not isinstance(source, Iterable) or isinstance(source, Mapping | Set | bytes):
        raise InputError(f"{quoted(source)} is not a polynomial", "Give its coefficients, as in [1, 2, 3].")
    terms = [_expression(term) for term in source]
    return terms, fresh_symbol(str(variable or "s"), {s.name for term in terms for s in term.free_symbols})


def _expression(source: Expression) -> sp.Expr:
    if isinstance(source, sp.Expr) and not source.has(sp.I, sp.oo, -sp.oo, sp.zoo, sp.nan):
        return source.xreplace({number: exact(number) for number in source.atoms(sp.Float)})
    tokens = itertools.pairwise(tokenize(source)) if isinstance(source, str) else ()
    return parse(source, {a.text for a, b in tokens if a.kind == "name" and b.text != "("} - {"pi", "π"})


def _variable(expression: sp.Expr, wanted: str | sp.Symbol | None) -> sp.Symbol:
    symbols = {symbol.name: symbol for symbol in expression.free_symbols}
    for name in [str(wanted)] if wanted else symbols if len(symbols) == 1 else _USUAL_VARIABLES:
        if name in symbols or not symbols:
            return symbols.get(name, sp.Symbol(name))
    raise InputError("the variable is not clear", f"Give variable=..., one of {listed(sorted(symbols))}.")


def _coefficients(expression: sp.Expr, symbol: sp.Symbol) -> list[sp.Expr]:
    if not any(part.has(symbol) for part in generators(expression) - {symbol}):
        field = Field([expression], [symbol])
        ratio = field.ratio(expression)
        if ratio.denominator.degrees()[0] == 0:
            return [
                field.tidy(RationalFunction(c, ratio.denominator))
                for c in reversed(coefficients(ratio.numerator, 0))
            ]
    raise InputError(f"it is not a polynomial in {symbol}", "Of a fraction, give the denominator.")


def examined(terms: Sequence[sp.Expr], variable: sp.Symbol) -> Routh:
    """Return `routh` of coefficients that are already checked, with no time limit."""
    field = Field(terms)
    symbols = set().union(*(term.free_symbols for term in terms))
    ratios = [field.ratio(term) for term in terms]

    def sign(ratio: RationalFunction) -> int:
        value = field.expanded(ratio.numerator) / field.expanded(ratio.denominator)
        return int(sp.sign(value if value.is_Rational else sp.expand(value).evalf(60, chop=1e-50)))

    rows = routh_rows(ratios, bool if symbols else lambda ratio: sign(ratio) != 0)
    turn = -1 if terms[0].is_negative else 1
    minors = [minor * turn**order for order, minor in enumerate(hurwitz_minors(ratios, rows), start=1)]
    needed = [ratios[0] * turn, *minors[:-1], ratios[-1] * turn]
    table = [[field.tidy(entry) for entry in row] for row in rows.rows]
    result = Routh(
        tuple(terms), variable, table, rows.zero_rows, rows.zero_pivots, list(map(field.tidy, minors)), []
    )
    if not symbols:
        conditions = [sp.true if sign(ratio) > 0 else sp.false for ratio in needed[1:]]
        return replace(result, conditions=conditions, **rows.counts(sign)._asdict())
    conditions = [_without_number(field.tidy(ratio)) > 0 for ratio in needed]
    region = _region(ratios, needed, field) if field.generators == list(symbols)[:1] else None
    return replace(
        result, conditions=[c for c in dict.fromkeys(conditions) if c is not sp.true], region=region
    )


def _without_number(expression: sp.Expr) -> sp.Expr:
    return expression.as_content_primitive()[1]


def _region(terms: Sequence[RationalFunction], needed: Sequence[RationalFunction], field: Field) -> sp.Set:
    """Stability can change only where a condition does, so one value between each two decides."""
    factors = {
        field.expanded(f)
        for r in needed
        for part in (r.numerator, r.denominator)
        for f, _ in part.factor()[1]
    }
    roots = {root for factor in factors for root in sp.Poly(factor, field.generators[0]).real_roots()}
    ends = [-sp.oo, *sorted(roots, key=lambda root: root.evalf(50)), sp.oo]
    stable = []
    for low, high in itertools.pairwise(ends):
        finite = [sp.Rational(end.evalf(50)) for end in (low, high) if end.is_finite] or [sp.S.Zero]
        inside = sum(finite) / len(finite) + int(high is sp.oo) - int(low is -sp.oo)
        values = [as_rational(t.substituted(0, field.ratio(inside)).numerator[(0,)]) for t in terms]
        if routh_rows(values).counts(sp.sign).stable:
            stable.append(sp.Interval.open(low, high))
    return sp.Union(*stable)
