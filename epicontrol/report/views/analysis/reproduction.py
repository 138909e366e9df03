"""R0 and its matrices."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from epicontrol.analysis.reproduction.next_generation import NextGeneration
from epicontrol.analysis.reproduction.number import ReproductionNumber, derivation_of
from epicontrol.core.errors import listed
from epicontrol.model.model import system_of
from epicontrol.report.blocks import Block, Equation, Note, Section, Text
from epicontrol.report.display import describe


@describe.register(ReproductionNumber)
def _describe(result: ReproductionNumber) -> Section:
    is_basic, algebra = derivation_of(result)
    title, name = ("Basic", "R0") if is_basic else ("Effective", "R_e")
    notes = [Note(note, tone="warning") for note in result.notes]
    sides = [
        sp.Symbol(name),
        *([] if result.expression in (None, sp.oo) else [result.expression]),
        *([] if result.model.missing else [result.value]),
    ]
    if isinstance(algebra, str):
        blocks: list[Block] = [Text(f"This is the spectral radius of F/V in floating point: {algebra}.")]
    else:
        blocks = list(_derivation(result, algebra))
    return Section(
        f"{title} reproduction number",
        Equation(*sides),
        *blocks,
        *notes,
        key_figures={sp.Symbol(name): sides[-1]} if len(sides) > 1 else {},
    )


def _derivation(result: ReproductionNumber, algebra: NextGeneration) -> Iterator[Block]:
    if result.constants:
        yield Text("Here ", [Text(sp.Symbol(n), " = ", value) for n, value in result.constants.items()], ".")
    if not algebra.branches:
        yield Text("It is the largest eigenvalue of F/V, for which no closed form was found.")
    elif algebra.expression is sp.oo:
        yield Text("It is infinite, because the infected never stop being infectious.")
    elif len(algebra.branches) > 1:
        for symbol, branch in algebra.named(system_of(result.model).names).items():
            yield Equation(symbol, branch)
    origin = "given" if system_of(result.model).new_infections else "inferred"
    rates = [
        Text(rate, " into ", sp.Symbol(state)) for state, rate in result.new_infections.items() if rate != 0
    ]
    yield Text(f"New infections ({origin}): ", rates, ".")
    if algebra.held:
        yield Text(
            "The formulas take ", [Text(name, " = ", value) for name, value in algebra.held.items()], "."
        )
    point = [
        Text(sp.Symbol(name), " = ", value) for name, value in algebra.disease_free.items() if value != 0
    ]
    yield Section(
        "Next-generation matrices",
        Text(f"In the order {listed(result.model.infected)}, at ", point or "the origin", ":"),
        Equation(sp.Symbol("F"), algebra.F),
        Equation(sp.Symbol("V"), algebra.V),
        detail=True,
    )
