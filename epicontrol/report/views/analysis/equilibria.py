"""The list of equilibria."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibria
from epicontrol.analysis.stability.characteristic import CharacteristicPolynomial
from epicontrol.core.errors import listed
from epicontrol.report.blocks import Block, Note, Section, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.analysis.characteristic import polynomial_blocks
from epicontrol.report.views.analysis.equilibrium import equilibrium_blocks, label
from epicontrol.report.views.analysis.phase_plane import draw_phase_plane

_MOST_TOTALS = 4

draw.register(Equilibria)(draw_phase_plane)


@describe.register(Equilibria)
def _describe(result: Equilibria) -> Section:
    numbers = next((one._formula.numbers for one in result if one._formula), {})
    meanings = [Text(symbol, " = ", number) for symbol, number in numbers.items()]
    return equilibria_section(
        result, [None] * len(result), Text("Here ", meanings, ".") if meanings else None
    )


def equilibria_section(
    result: Equilibria, polynomials: Sequence[CharacteristicPolynomial | None], preface: Block | None = None
) -> Section:
    """Describe the equilibria, each with its polynomial if it has one."""
    parts = [
        Section(
            f"{number}. {label(one).capitalize()}",
            *equilibrium_blocks(one),
            *(polynomial_blocks(p) if p else ()),
        )
        for number, (one, p) in enumerate(zip(result, polynomials, strict=True), start=1)
    ]
    # Below the threshold, the endemic formula is still what a reader looks for.
    wanted = result.model.infected and all(one.kind == "disease_free" for one in result)
    outside = [
        Section(
            "Not feasible at these values",
            *equilibrium_blocks(one),
            detail=not (wanted and len(result.infeasible) == 1),
        )
        for one in result.infeasible
    ]
    return Section("Equilibria", *_overview(result), preface, *parts, *outside)


def _overview(result: Equilibria) -> Iterator[Block]:
    count = f"{len(result) or 'No'} feasible {'equilibria' if len(result) > 1 else 'equilibrium'}"
    outside = f", and {len(result.infeasible)} outside the ranges" if result.infeasible else ""
    yield Text(count, outside, ". The list is complete, by exact algebra." if result.complete else ".")
    if len(result.totals) > _MOST_TOTALS:
        yield Text(f"{len(result.totals)} conserved totals are eliminated.")
    elif result.totals:
        totals = [Text(total, " = ", value) for total, value in result.totals.items()]
        yield Text("Conserved, and eliminated from the eigenvalues: ", totals, ".")
    if result.counters:
        names = listed(result.counters) if len(result.counters) > 8 else list(map(sp.Symbol, result.counters))
        yield Text("Counters, which feed back into nothing and need not come to rest: ", names, ".")
    yield from (Note(note, tone="warning") for note in result.notes)
