"""A characteristic polynomial and its Hurwitz conditions."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from epicontrol.analysis.stability.characteristic import CharacteristicPolynomial
from epicontrol.exact.rational import length
from epicontrol.report.blocks import Block, Items, Section, Text
from epicontrol.report.display import describe

#: An expression with more symbols than this is left to the result's attributes.
READABLE = 90


@describe.register(CharacteristicPolynomial)
def _describe(result: CharacteristicPolynomial) -> Section:
    return Section("Characteristic polynomial", *polynomial_blocks(result))


def by_falling_powers(terms: tuple[sp.Expr, ...], variable: sp.Symbol) -> sp.Basic:
    """Return a polynomial that is shown by falling powers, with its coefficients as they are."""
    return sp.Poly.from_list(list(terms), variable, domain=sp.EXRAW)


def polynomial_blocks(result: CharacteristicPolynomial) -> Iterator[Block]:
    """Yield the factors, and the conditions under which their roots are on the left."""
    if not result._factors:
        return
    yield Text("Factors of the characteristic polynomial:")
    yield Items(_factor(terms, power, result.variable) for terms, power in result._factors)
    conditions = result.conditions
    if conditions is None or sum(map(length, conditions)) > READABLE:
        return
    roots = "every other root" if any(terms == (1, 0) for terms, _ in result._factors) else "every root"
    if sp.false in conditions:
        yield Text("For positive parameters, some root is always on the axis or to its right (Hurwitz).")
    elif conditions:
        yield Text(
            f"For positive parameters, {roots} is on the left just when ", list(conditions), " (Hurwitz)."
        )
    else:
        yield Text(f"For positive parameters, {roots} is on the left (Hurwitz).")


def _factor(terms: tuple[sp.Expr, ...], power: int, variable: sp.Symbol) -> Text:
    too_long = sum(map(length, terms)) > READABLE
    shown = (
        f"one of degree {len(terms) - 1}, too long to show"
        if too_long
        else by_falling_powers(terms, variable)
    )
    return Text(shown, "" if power == 1 else " (twice)" if power == 2 else f" ({power} times)")
