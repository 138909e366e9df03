"""Rational functions on FLINT, which multiplies and factors them far faster than sympy does."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

import flint
import sympy as sp

from epicontrol.exact.invariants import linear_invariants

Poly: TypeAlias = flint.fmpq_mpoly

#: Past these numbers of terms, fewer ways of grouping a polynomial are tried, and then none.
_EFFORT = ((8, 8), (20, 2), (400, 1))
#: What a number, a power or a bracket adds to the length of an expression, where a symbol adds 1.
_MINOR = 0.3


class RationalFunction:
    """A quotient of polynomials in lowest terms."""

    __slots__ = ("denominator", "numerator")

    def __init__(self, numerator: Poly, denominator: Poly | None = None) -> None:
        if denominator is None:
            self.numerator, self.denominator = numerator, numerator.context().constant(1)
            return
        if denominator.is_zero():
            raise ZeroDivisionError
        common = numerator.gcd(denominator) * denominator.leading_coefficient()
        self.numerator, self.denominator = numerator / common, denominator / common

    def _like(self, other: RationalFunction | int) -> RationalFunction:
        return (
            other
            if isinstance(other, RationalFunction)
            else RationalFunction(self.numerator.context().constant(other))
        )

    def __add__(self, other: RationalFunction | int) -> RationalFunction:
        other = self._like(other)
        common = self.denominator.gcd(other.denominator)
        mine, theirs = self.denominator / common, other.denominator / common
        return RationalFunction(self.numerator * theirs + other.numerator * mine, self.denominator * theirs)

    def __neg__(self) -> RationalFunction:
        return self * -1

    def __sub__(self, other: RationalFunction | int) -> RationalFunction:
        return self + -other

    def __mul__(self, other: RationalFunction | int) -> RationalFunction:
        other = self._like(other)
        return RationalFunction(self.numerator * other.numerator, self.denominator * other.denominator)

    def __truediv__(self, other: RationalFunction | int) -> RationalFunction:
        other = self._like(other)
        return RationalFunction(self.numerator * other.denominator, self.denominator * other.numerator)

    def __pow__(self, power: int) -> RationalFunction:
        numerator, denominator = (
            (self.numerator, self.denominator) if power >= 0 else (self.denominator, self.numerator)
        )
        return RationalFunction(numerator ** abs(power), denominator ** abs(power))

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def substituted(self, index: int, value: RationalFunction) -> RationalFunction:
        """Put ``value`` in for one generator."""
        numerator, denominator = (
            RationalFunction(cleared(part, index, value), value.denominator ** max(part.degrees()[index], 0))
            for part in (self.numerator, self.denominator)
        )
        return numerator / denominator


def coefficients(poly: Poly, index: int) -> list[Poly]:
    """Return the coefficients of the rising powers of one generator."""
    found, generator = [], poly.context().gen(index)
    while not poly.is_zero():
        found.append(poly.subs({index: 0}))
        poly = (poly - found[-1]) / generator
    return found


def cleared(poly: Poly, index: int, value: RationalFunction) -> Poly:
    """Put ``value`` in for one generator, and multiply by the power of its denominator that clears it."""
    if poly.degrees()[index] <= 0:
        return poly
    *rest, result = coefficients(poly, index)
    for power, coefficient in enumerate(reversed(rest), start=1):
        result = result * value.numerator + coefficient * value.denominator**power
    return result


def monic_factors(terms: Sequence[RationalFunction]) -> list[tuple[list[RationalFunction], int]]:
    """Factor a polynomial, given by falling powers, whose coefficients are free of the first generator."""
    variable, whole = RationalFunction(terms[0].numerator.context().gen(0)), terms[0] * 0
    for term in terms:
        whole = whole * variable + term
    factors = [(coefficients(factor, 0), int(power)) for factor, power in whole.numerator.factor()[1]]
    return [
        ([RationalFunction(c, factor[-1]) for c in reversed(factor)], n)
        for factor, n in factors
        if len(factor) > 1
    ]


def as_fmpq(number: sp.Rational) -> flint.fmpq:
    """Convert a sympy rational to FLINT's."""
    return flint.fmpq(int(number.p), int(number.q))


def as_rational(number: flint.fmpq) -> sp.Rational:
    """Convert a FLINT rational to sympy's."""
    return sp.Rational(int(number.p), int(number.q))


def generators(expression: sp.Expr) -> set[sp.Expr]:
    """Return the symbols, roots and function calls of which an expression is a rational function."""
    if expression.is_Rational:
        return set()
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(generators, expression.args))
    base, power = _as_power(expression)
    return {base} if power == 1 else generators(base)


def _as_power(expression: sp.Expr) -> tuple[sp.Expr, int]:
    if expression.is_Pow and expression.exp.is_Rational:
        return sp.Pow(expression.base, sp.Rational(1, expression.exp.q)), int(expression.exp.p)
    if expression.is_Pow and expression.exp.is_Mul and expression.exp.could_extract_minus_sign():
        return sp.Pow(expression.base, -expression.exp), -1
    return expression, 1


class Field:
    """The rational functions of whatever some expressions are made of, ``first`` coming first."""

    def __init__(self, expressions: Iterable[sp.Expr], first: Sequence[sp.Expr] = ()) -> None:
        others = set().union(*map(generators, expressions)).difference(first)
        self.generators = [*first, *sorted(others, key=sp.default_sort_key)] or [sp.Dummy()]
        self.context = flint.fmpq_mpoly_ctx.get(("x", len(self.generators)), "lex")
        self._known = dict(zip(self.generators, map(RationalFunction, self.context.gens()), strict=True))
        self._groupings: dict[tuple[str, int], tuple[float, int | None]] = {}

    def ratio(self, expression: sp.Expr) -> RationalFunction:
        """Convert an expression."""
        if expression not in self._known:
            self._known[expression] = self._converted(expression)
        return self._known[expression]

    def _converted(self, expression: sp.Expr) -> RationalFunction:
        if expression.is_Rational:
            return RationalFunction(self.context.constant(as_fmpq(expression)))
        if expression.is_Add or expression.is_Mul:
            start, *rest = map(self.ratio, expression.args)
            return sum(rest, start) if expression.is_Add else math.prod(rest, start=start)
        base, power = _as_power(expression)
        return self.ratio(base) ** power

    def expanded(self, poly: Poly) -> sp.Expr:
        """Return a polynomial as a plain sum."""
        return sp.Add(
            *(
                sp.Mul(
                    as_rational(c), *(g ** int(n) for g, n in zip(self.generators, powers, strict=True) if n)
                )
                for powers, c in poly.terms()
            )
        )

    def tidy(self, ratio: RationalFunction, negatable: sp.Symbol | None = None) -> sp.Expr:
        """Return a rational function factored and short. A factor in ``negatable`` takes up a minus sign."""
        return self._tidy(
            ratio, _EFFORT[0][1], True, None if negatable is None else self.generators.index(negatable)
        )

    def _tidy(
        self, ratio: RationalFunction, tries: int, outermost: bool = False, negatable: int | None = None
    ) -> sp.Expr:
        if not ratio:
            return sp.S.Zero
        (top, numerator), (bottom, denominator) = ratio.numerator.factor(), ratio.denominator.factor()
        number, factors = _oriented(
            top / bottom, [*numerator, *((f, -n) for f, n in denominator)], outermost, negatable
        )
        return sp.Mul(
            as_rational(number), *(self._written(f, _effort(f, tries)) ** int(power) for f, power in factors)
        )

    def _written(self, poly: Poly, tries: int) -> sp.Expr:
        index = self._grouping(poly, tries)[1]
        if index is None:
            return self.expanded(poly)
        rest = poly.subs({index: 0})
        return self._tidy(RationalFunction(poly - rest), tries) + self._tidy(RationalFunction(rest), tries)

    def cost(self, ratio: RationalFunction) -> float:
        """Return about the `length` of the tidy form, without building it."""
        return self._cost(ratio.numerator, _EFFORT[0][1]) + self._cost(ratio.denominator, _EFFORT[0][1])

    def _cost(self, poly: Poly, tries: int) -> float:
        if len(poly) <= 1:
            return _flat_cost(poly)
        number, factors = poly.factor()
        costs = (self._grouping(f, _effort(f, tries))[0] + _MINOR * (power > 1) for f, power in factors)
        return float(_MINOR * (abs(number) != 1) + sum(costs))

    def _grouping(self, poly: Poly, tries: int) -> tuple[float, int | None]:
        """Return the least cost of an irreducible polynomial, and the generator to take out for it."""
        if len(poly) <= 2:
            return _flat_cost(poly), None
        key = str(poly if poly.leading_coefficient() > 0 else -poly), tries
        if key not in self._groupings:
            counts = [len(poly) - len(poly.subs({i: 0})) if n else 0 for i, n in enumerate(poly.degrees())]
            order = sorted((i for i, n in enumerate(counts) if n), key=lambda i: -counts[i])
            # The rarest generator is worth a try too: what is left without it may factor.
            rests = {i: poly.subs({i: 0}) for i in order[:tries] + order[tries:][-1:] * (tries > 1)}
            options = [
                (self._cost(poly - rest, tries) + self._cost(rest, tries) + _MINOR, i)
                for i, rest in rests.items()
            ]
            self._groupings[key] = min([(_flat_cost(poly), None), *options], key=lambda o: round(o[0], 3))
        return self._groupings[key]


def _effort(poly: Poly, most: int) -> int:
    return min(most, next((tries for terms, tries in _EFFORT if len(poly) <= terms), 0))


def _flat_cost(poly: Poly) -> float:
    numbers = sum(abs(c) != 1 for c in poly.coeffs()) + (len(poly) > 1)
    powers = [int(n) for monomial in poly.monoms() for n in monomial if n]
    return float(len(powers) + _MINOR * (numbers + sum(n > 1 for n in powers)))


def _oriented(
    number: flint.fmpq, factors: list[tuple[Poly, int]], outermost: bool, negatable: int | None
) -> tuple[flint.fmpq, list[tuple[Poly, int]]]:
    """Turn factors so that they read 1 - p, and so that a minus sign in front goes inside if it can."""
    mixed = [place for place, (factor, _) in enumerate(factors) if len({c > 0 for c in factor.coeffs()}) == 2]
    signs = {place: _signs_at_shares(factors[place][0]) for place in mixed}
    turned = {place for place in mixed if signs[place][0] < 0}
    odd = [place for place in mixed if factors[place][1] % 2]
    if number * (-1) ** len(turned.intersection(odd)) < 0:
        unsure = [place for place in odd if len(set(signs[place])) > 1]
        wanted = [place for place in odd if negatable is not None and factors[place][0].degrees()[negatable]]
        if choices := wanted or unsure or odd * outermost:
            turned ^= {max(choices, key=lambda place: factors[place][1])}
    number *= (-1) ** len(turned.intersection(odd))
    return number, [(-f if place in turned else f, power) for place, (f, power) in enumerate(factors)]


def _signs_at_shares(poly: Poly) -> list[int]:
    """Return the sign with every generator small, and at some other points between 0 and 1."""
    count = poly.context().nvars()
    points = [[2] * count, *([(7 * i + 11 * k + 3 * i * k) % 17 + 1 for i in range(count)] for k in range(8))]
    values = (poly(*(flint.fmpq(n, 19) for n in point)) for point in points)
    return [int(value > 0) - int(value < 0) for value in values]


def is_rational_in(expressions: Iterable[sp.Expr], unknowns: Collection[sp.Symbol]) -> bool:
    """Whether the unknowns stand under no root and in no function."""
    parts = set().union(*map(generators, expressions)).difference(unknowns)
    return not any(part.free_symbols.intersection(unknowns) for part in parts)


def cancelling_sums(expressions: Sequence[sp.Expr]) -> list[list[sp.Rational]]:
    """Return a basis of the numerical weights with which expressions sum to zero.

    The last weight of each that is not zero is 1, and is zero in all the others.
    """
    field = Field(expressions)
    ratios, common = [field.ratio(expression) for expression in expressions], field.context.constant(1)
    for ratio in ratios:
        common *= ratio.denominator / ratio.denominator.gcd(common)
    polys = [ratio.numerator * (common / ratio.denominator) for ratio in ratios]
    return [[sp.Rational(w, [*filter(None, mix)][-1]) for w in mix] for mix in linear_invariants(polys)]


def length(expression: sp.Basic) -> float:
    """Return how much there is to read: the symbols, and a little for each number and bracket."""
    if not expression.args:
        return 1.0 if expression.is_Symbol else 0.0 if expression == -1 else _MINOR
    return sum(map(length, expression.args)) + _MINOR * bool(expression.is_Add)


def tidy(expression: sp.Expr) -> sp.Expr:
    """Return an expression factored, as a person would write it.

    >>> b, g, m, s = sp.symbols("b g m s")
    >>> tidy(b * s / (g * m + g * s + m**2 + m * s) - 1)
    (b*s - (g + m)*(m + s))/((g + m)*(m + s))
    """
    field = Field([expression])
    return field.tidy(field.ratio(expression))
