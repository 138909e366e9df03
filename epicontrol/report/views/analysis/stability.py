"""A characteristic polynomial with its Hurwitz conditions, and the Routh table."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from epicontrol.analysis.stability.characteristic import CharacteristicPolynomial, factors_of
from epicontrol.analysis.stability.routh import Routh, intervals
from epicontrol.exact.rational import length
from epicontrol.report.blocks import Block, Facts, Items, Note, Section, Table, Text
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
    if not (factors := factors_of(result)):
        return
    yield Text("Factors of the characteristic polynomial:")
    yield Items(_factor(terms, power, result.variable) for terms, power in factors)
    conditions = result.conditions
    if conditions is None or sum(map(length, conditions)) > READABLE:
        return
    roots = "every other root" if any(terms == (1, 0) for terms, _ in factors) else "every root"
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


@describe.register(Routh)
def _describe_table(result: Routh) -> Section:
    degree, width = len(result.table) - 1, len(result.table[0])
    rows = [
        [result.variable ** (degree - place), *row, *[""] * (width - len(row))]
        for place, row in enumerate(result.table)
    ]
    table = Table(["row", *(f"column {number + 1}" for number in range(width))], rows)
    return Section("Routh table", table, *_repairs(result), *_verdict(result))


def _repairs(result: Routh) -> Iterator[Block]:
    for power in result.zero_pivots:
        yield Text("Row ", result.variable**power, " began with zero; a shifted copy of it was added.")
    for power in result.zero_rows:
        yield Text("Row ", result.variable**power, " was all zero; it is the derivative of the row above.")


def _verdict(result: Routh) -> Iterator[Block]:
    if result.right is not None:
        yield Facts(
            {"roots on the right": result.right, "on the axis": result.axis, "on the left": result.left}
        )
    if result.stable:
        yield Note("Every root has a negative real part.", tone="good")
    elif result.stable is False:
        yield Note("Not every root has a negative real part.", tone="bad")
    else:
        yield Text("Every root has a negative real part just when:")
        yield Items(result.conditions)
        if result.region is not None:
            (symbol,) = sp.Tuple(*result.coefficients).free_symbols
            spans = [
                Text("(", float(span.inf), ", ", float(span.sup), ")") for span in intervals(result.region)
            ]
            yield (
                Note("Stable for ", symbol, " in ", spans, ".")
                if spans
                else Note("No value makes it stable.")
            )
