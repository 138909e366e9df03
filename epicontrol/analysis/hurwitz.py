"""The Hurwitz conditions of a model's polynomial, without those that positive parameters make true."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from epicontrol.analysis.rational import Field, Poly, Ratio
from epicontrol.analysis.readable import swaps_for
from epicontrol.analysis.routh import hurwitz_minors
from epicontrol.analysis.routh_rows import routh_rows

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
    needed: list[Ratio] = []
    for factor in factors:
        terms = [field.ratio(term) for term in factor]
        if sum(len(term.above) for term in terms) > _MOST_TERMS:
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
    ratio: Ratio, swaps: Sequence[tuple[int, Ratio]], shift: tuple[int, Ratio], signed: Sequence[int]
) -> bool:
    return any(not _open_part(ratio.substituted(*swap).substituted(*shift), signed) - 1 for swap in swaps)


def _is_positive(generator: sp.Expr, positive: Collection[sp.Symbol]) -> bool:
    return bool(generator.xreplace({symbol: sp.Dummy(positive=True) for symbol in positive}).is_positive)


def _open_part(ratio: Ratio, signed: Sequence[int]) -> Ratio:
    """Return something of the same sign as ``ratio``, without the factors that are surely positive."""
    if not ratio:
        return ratio
    part = ratio * 0 + 1
    for poly, direction in ((ratio.above, 1), (ratio.below, -1)):
        number, factors = poly.factor()
        part *= 1 if number > 0 else -1
        for factor, power in factors:
            if not _is_surely_positive(factor, signed):
                part *= Ratio(factor) ** int(direction * power)
    return part


def _is_surely_positive(poly: Poly, signed: Sequence[int]) -> bool:
    return all(c > 0 for c in poly.coeffs()) and not any(poly.degrees()[index] for index in signed)


def _inequality(expression: sp.Expr) -> sp.Basic:
    """Write ``a - b > 0`` as ``a > b``."""
    below = [term for term in sp.Add.make_args(expression) if term.could_extract_minus_sign()]
    return expression - sp.Add(*below) > -sp.Add(*below)
