"""Exact polynomials and rational functions, with limits on their size."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, reduce
from typing import Any, TypeAlias

from flint import fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly_ctx

from epicontrol.core.errors import UndecidedError
from epicontrol.proof.checker.reading import require

#: flint's ``fmpz_mpoly``.
Poly: TypeAlias = Any

MAX_NAMES = 300
MAX_TERMS = 5_000_000
MAX_PRODUCT = 400_000_000
_MAX_REMEMBERED = 300
_OVERHEAD = 50  # what keeping a minor costs, counted in terms


class TooLargeError(UndecidedError):
    """A polynomial is past the limits."""


class Ring:
    """The polynomials with integer coefficients in some named unknowns, and in spare ones for proofs."""

    def __init__(self, names: Iterable[str], spare: Iterable[str] = ()) -> None:
        self.spare = tuple(spare)
        self.names = (*names, *self.spare)
        self.index = {name: place for place, name in enumerate(self.names)}
        require(len(self.index) == len(self.names), "a name is declared twice")
        if len(self.names) > MAX_NAMES:
            raise TooLargeError(f"there are {len(self.names)} unknowns, and the limit is {MAX_NAMES}")
        # flint takes ASCII names only. The last generator is the variable of characteristic polynomials.
        self.z = len(self.names)
        self.context = fmpz_mpoly_ctx.get(("x", self.z + 1), "lex")
        self.gens = self.context.gens()
        self.one = self.context.constant(1)

    def number(self, value: int) -> Ratio:
        """Return a whole number."""
        return Ratio(self.one * value)

    def symbol(self, name: str) -> Ratio:
        """Return the unknown of this name."""
        return Ratio(self.gens[self.index[name]])

    def text(self, poly: Poly) -> str:
        """Return a polynomial as the parser reads it."""
        return re.sub(r"x(\d+)", lambda match: self.names[int(match[1])], str(poly))


def factored(poly: Poly) -> tuple[Any, list[tuple[Poly, int]]]:
    """Return the number and the irreducible factors, with their exponents."""
    if len(poly) > _MAX_REMEMBERED:
        return _factored(poly)
    number, factors = _remembered(_Key(poly.context().nvars(), str(poly), poly))
    return number, list(factors)


@dataclass(frozen=True)
class _Key:
    """flint's polynomials cannot be hashed, but their text can."""

    size: int
    text: str
    poly: Poly = field(compare=False)


@lru_cache(maxsize=20_000)
def _remembered(key: _Key) -> tuple[Any, list[tuple[Poly, int]]]:
    return _factored(key.poly)


def _factored(poly: Poly) -> tuple[Any, list[tuple[Poly, int]]]:
    try:
        return poly.factor()  # type: ignore[no-any-return]
    except OverflowError:
        # python-flint 0.9 cannot sort integer factors whose coefficients pass 2^31. Its rational ones it can.
        context = poly.context()
        _, parts = fmpq_mpoly(poly, fmpq_mpoly_ctx.from_context(context)).factor()
    found = [(context.from_dict({k: c.p for k, c in part.terms()}), count) for part, count in parts]
    rest = reduce(lambda whole, pair: whole / pair[0] ** pair[1], found, poly)
    require(rest.is_constant(), "a polynomial could not be factored")
    return rest.leading_coefficient(), found


class Ratio:
    """A rational function in lowest terms, whose denominator has a positive leading coefficient."""

    __slots__ = ("den", "num")

    def __init__(self, num: Poly, den: Poly | None = None) -> None:
        if den is None:
            den = num.context().constant(1)
        elif not den.is_one():
            require(not den.is_zero(), "a denominator is zero")
            common = num.gcd(den) * (1 if den.leading_coefficient() > 0 else -1)
            num, den = num / common, den / common
        self.num, self.den = num, den

    @property
    def is_zero(self) -> bool:
        return bool(self.num.is_zero())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.num == other.num and self.den == other.den

    def __neg__(self) -> Ratio:
        return Ratio(-self.num, self.den)

    def __add__(self, other: Ratio) -> Ratio:
        if self.den == other.den:
            return Ratio(self.num + other.num, self.den)
        return Ratio(times(self.num, other.den) + times(other.num, self.den), times(self.den, other.den))

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio(times(self.num, other.num), times(self.den, other.den))

    def __truediv__(self, other: Ratio) -> Ratio:
        return Ratio(times(self.num, other.den), times(self.den, other.num))

    def __pow__(self, exponent: int) -> Ratio:
        above, below = power(self.num, abs(exponent)), power(self.den, abs(exponent))
        return Ratio(above, below) if exponent >= 0 else Ratio(below, above)

    def derivative(self, index: int) -> Ratio:
        above = times(self.num.derivative(index), self.den) - times(self.num, self.den.derivative(index))
        return Ratio(above, times(self.den, self.den))

    def unknowns(self) -> set[int]:
        """Return the places of the unknowns that occur."""
        return unknowns(self.num) | unknowns(self.den)

    def substitute(self, values: Mapping[int, Ratio]) -> Ratio:
        """Replace unknowns one after another, cancelling as it goes. No value may hold a later unknown."""
        result = self
        for index, value in values.items():
            if (degree := int(max(result.num.degrees()[index], result.den.degrees()[index]))) > 0:
                result = Ratio(*(cleared(poly, index, value, degree) for poly in (result.num, result.den)))
        return result


def times(left: Poly, right: Poly) -> Poly:
    """Return a product, unless it is past the limits."""
    if len(left) * len(right) > MAX_PRODUCT or len(product := left * right) > MAX_TERMS:
        raise TooLargeError(f"a product of {len(left):,} by {len(right):,} terms is past the limit")
    return product


def power(base: Poly, exponent: int) -> Poly:
    """Return a power, unless it is past the limits."""
    result = base.context().constant(1)
    for _ in range(exponent):
        result = times(result, base)
    return result


def unknowns(poly: Poly) -> set[int]:
    """Return the places of the unknowns that occur in a polynomial."""
    return {index for index, degree in enumerate(poly.degrees()) if degree > 0}


def coefficients(poly: Poly, index: int) -> list[Poly]:
    """Return the coefficients of the powers of one unknown, from the constant up."""
    found, unknown = [], poly.context().gen(index)
    while not poly.is_zero():
        poly, lowest = divmod(poly, unknown)
        found.append(lowest)
    return found


def cleared(poly: Poly, index: int, value: Ratio, degree: int) -> Poly:
    """Return a polynomial with a value for one unknown, times the value's denominator to this degree."""
    terms, total, below = coefficients(poly, index), poly * 0, value.den**0
    for term in reversed(terms):
        total, below = times(total, value.num) + times(term, below), times(below, value.den)
    return times(total, power(value.den, degree + 1 - len(terms)))


def over_common_denominator(row: Sequence[Ratio]) -> tuple[list[Poly], Poly]:
    """Return the numerators of a row over their least common denominator, and that denominator."""
    common = row[0].den
    for entry in row[1:]:
        common = times(common, entry.den / entry.den.gcd(common))
    return [times(entry.num, common / entry.den) for entry in row], common


def expand_determinant(rows: Sequence[Sequence[Poly]]) -> Poly:
    """Return a determinant of polynomials, by minors, each computed once and with no division."""
    held = 0

    @cache
    def minor(columns: tuple[int, ...]) -> Poly:
        nonlocal held
        row = rows[len(columns) - 1]
        if len(columns) == 1:
            return row[columns[0]]
        total = row[0] * 0
        for place, column in enumerate(columns):
            if not row[column].is_zero():
                term = times(row[column], minor(columns[:place] + columns[place + 1 :]))
                total += term if (len(columns) - place) % 2 else -term
        held += len(total) + _OVERHEAD
        if held > MAX_TERMS:
            raise TooLargeError(f"the minors of a determinant of size {len(rows)} are past the limit")
        return total

    try:
        return minor(tuple(range(len(rows))))
    finally:
        minor.cache_clear()


def determinant(matrix: Sequence[Sequence[Ratio]]) -> Ratio:
    """Return the determinant of a square matrix of rational functions."""
    lines, denominators = zip(*map(over_common_denominator, matrix), strict=True)
    scale = Ratio(denominators[0] ** 0, reduce(times, denominators))
    # Common factors come out of the rows and then of the columns, which keeps the minors small.
    for _ in range(2):
        factors = [reduce(lambda a, b: a.gcd(b), line, line[0] * 0) for line in lines]
        scale *= Ratio(reduce(times, factors))
        if scale.is_zero:
            return scale
        lines = tuple(
            zip(*([e / f for e in line] for line, f in zip(lines, factors, strict=True)), strict=True)
        )
    return scale * Ratio(expand_determinant(lines))
