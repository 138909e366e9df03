"""The Routh table."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from epicontrol.analysis.stability.routh import Routh, intervals
from epicontrol.report.blocks import Block, Facts, Items, Note, Section, Table, Text
from epicontrol.report.display import describe


@describe.register(Routh)
def _describe(result: Routh) -> Section:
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
