"""The Routh table over any exact numbers, and the Hurwitz conditions in symbols.

A row that begins with k zeros is multiplied by 1 + (-s^2)^k, which is positive on the imaginary axis
and so moves no root across it (Benidir and Picinbono 1990). The usual epsilon does move them.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from epicontrol.exact.matrices import Entry, determinant
from epicontrol.exact.rational import Field, Poly, RationalFunction
from epicontrol.exact.rewriting import swaps_for


class Counts(NamedTuple):
    """How many roots lie to the right of the imaginary axis, on it, and to its left."""

    right: int
    axis: int
    left: int

    @property
    def stable(self) -> bool | None:
        """``None`` when only roots on the axis stand in the way."""
        return False if self.right else None if self.axis else True


class RouthRows(NamedTuple):
    """The rows by falling powers, and the powers whose rows were all zero, or began with zero."""

    rows: list[list[Entry]]
    zero_rows: tuple[int, ...]
    zero_pivots: tuple[int, ...]

    def counts(self, sign: Callable[[Entry], int]) -> Counts:
        """Count the roots by the changes of sign in the first column."""
        degree, signs = len(self.rows) - 1, [sign(row[0]) for row in self.rows]
        changes = [above != below for above, below in itertools.pairwise(signs)]
        # The row above the first zero row holds the roots that are symmetric about the origin.
        symmetric = self.zero_rows[0] + 1 if self.zero_rows else 0
        axis = symmetric - 2 * sum(changes[degree - symmetric :])
        return Counts(sum(changes), axis, degree - sum(changes) - axis)


def routh_rows(coefficients: Sequence[Entry], is_nonzero: Callable[[Entry], bool] = bool) -> RouthRows:
    """Build the table of a polynomial whose first coefficient is not zero."""
    degree, zero = len(coefficients) - 1, coefficients[0] * 0
    rows, zero_rows, zero_pivots = [list(coefficients[::2])], [], []
    for power in range(degree - 1, -1, -1):
        row = list(coefficients[1::2]) if len(rows) == 1 else _next_row(rows[-2], [*rows[-1], zero])
        zeros = next((place for place, entry in enumerate(row) if is_nonzero(entry)), None)
        if zeros is None:
            zero_rows.append(power)
            row = [rows[-1][place] * (power + 1 - 2 * place) for place in range(len(row))]
        elif zeros:
            zero_pivots.append(power)
            row = [a + b * (-1) ** zeros for a, b in zip(row, row[zeros:] + [zero] * zeros, strict=True)]
        rows.append(row)
    return RouthRows(rows, tuple(zero_rows), tuple(zero_pivots))


def _next_row(older: Sequence[Entry], newer: Sequence[Entry]) -> list[Entry]:
    share = older[0] / newer[0]
    return [older[place] - share * newer[place] for place in range(1, len(older))]


def hurwitz_minors(terms: Sequence[RationalFunction], rows: RouthRows) -> list[RationalFunction]:
    """Return the leading minors of the Hurwitz matrix, given the Routh table of the same polynomial."""
    if not rows.zero_rows and not rows.zero_pivots:
        return list(itertools.accumulate((row[0] for row in rows.rows[1:]), operator.mul))
    degree = len(terms) - 1
    places = [[2 * j - i + 1 for j in range(degree)] for i in range(degree)]
    matrix = [[terms[k] if 0 <= k <= degree else terms[0] * 0 for k in row] for row in places]
    return [determinant([row[:size] for row in matrix[:size]]) for size in range(1, degree + 1)]


#: Beyond this many terms in a factor's coefficients, the conditions are too long to be of use.
_MOST_TERMS = 150


def stability_conditions(
    factors: Sequence[Sequence[sp.Expr]],
    positive: Collection[sp.Symbol],
    numbers: Mapping[sp.Symbol, sp.Expr],
) -> tuple[sp.Basic, ...] | None:
    """Return what must hold for every root of monic factors to lie on the left; ``None`` if too long.

    ``numbers`` says what the symbols of reproduction numbers stand for; they are positive too.
    """
    field = Field([*(term for factor in factors for term in factor), *numbers.values()], list(numbers))
    signed = [i for i, g in enumerate(field.generators) if not _is_positive(g, {*positive, *numbers})]
    needed: list[RationalFunction] = []
    for factor in factors:
        terms = [field.ratio(term) for term in factor]
        if sum(len(term.numerator) for term in terms) > _MOST_TERMS:
            return None
        quantities = (terms[-1], *hurwitz_minors(terms, routh_rows(terms))[:-1])
        needed += [_open_part(quantity, signed) for quantity in quantities]
    limits: list[sp.Basic] = []
    for index, (symbol, number) in enumerate(numbers.items()):
        # A threshold, once required, may settle the rest: R0 > 1 is R0 = 1 + x for a positive x.
        name = field.ratio(symbol)
        swaps = [(index, name), *swaps_for(field.ratio(number), name)]
        for sign, limit in ((1, symbol > 1), (-1, symbol < 1)):
            forms = (_open_part(ratio.substituted(*swap), signed) for ratio in needed for swap in swaps)
            if any(not form - (name - 1) * sign for form in forms):
                limits.append(limit)
                shift = index, (name + 1) ** sign
                needed = [ratio for ratio in needed if not _is_settled(ratio, swaps, shift, signed)]
    rest = (_inequality(field.tidy(ratio)) for ratio in needed)
    return tuple(condition for condition in dict.fromkeys([*limits, *rest]) if condition is not sp.true)


def _is_settled(
    ratio: RationalFunction,
    swaps: Sequence[tuple[int, RationalFunction]],
    shift: tuple[int, RationalFunction],
    signed: Sequence[int],
) -> bool:
    return any(not _open_part(ratio.substituted(*swap).substituted(*shift), signed) - 1 for swap in swaps)


def _is_positive(generator: sp.Expr, positive: Collection[sp.Symbol]) -> bool:
    return bool(generator.xreplace({symbol: sp.Dummy(positive=True) for symbol in positive}).is_positive)


def _open_part(ratio: RationalFunction, signed: Sequence[int]) -> RationalFunction:
    """Return something of the same sign as ``ratio``, without the factors that are surely positive."""
    if not ratio:
        return ratio
    part = ratio * 0 + 1
    for poly, direction in ((ratio.numerator, 1), (ratio.denominator, -1)):
        number, factors = poly.factor()
        part *= 1 if number > 0 else -1
        for factor, power in factors:
            if not _is_surely_positive(factor, signed):
                part *= RationalFunction(factor) ** int(direction * power)
    return part


def _is_surely_positive(poly: Poly, signed: Sequence[int]) -> bool:
    return all(c > 0 for c in poly.coeffs()) and not any(poly.degrees()[index] for index in signed)


def _inequality(expression: sp.Expr) -> sp.Basic:
    """Write ``a - b > 0`` as ``a > b``."""
    negative = [term for term in sp.Add.make_args(expression) if term.could_extract_minus_sign()]
    return expression - sp.Add(*negative) > -sp.Add(*negative)
