"""Pontryagin's conditions, as a textbook sets them out."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from epicontrol.model.algebra import TIME
from epicontrol.optimal.pontryagin import Conditions
from epicontrol.report.blocks import Block, Equation, Section, Table, Text
from epicontrol.report.display import describe


@describe.register(Conditions)
def _describe(found: Conditions) -> Section:
    costates = found.costates
    return Section(
        "Pontryagin's conditions",
        Text("The Hamiltonian:"),
        Equation(sp.Symbol("H"), found.hamiltonian),
        *_multipliers(found),
        Text("The costate equations:"),
        *(Equation(sp.Derivative(costates[n], TIME), slope) for n, slope in found.costate_equations.items()),
        *_laws(found),
        Text("Transversality, at the final time T:"),
        *(Equation(sp.Symbol(f"{costates[n]}(T)"), value) for n, value in found.transversality.items()),
        None if found.final_hamiltonian is None else Equation(sp.Symbol("H(T)"), found.final_hamiltonian),
    )


def _multipliers(found: Conditions) -> Iterator[Block]:
    if found.multipliers:
        caption = (
            "The multiplier of an inequality is never negative, and is 0 where the inequality is slack. "
            "That of a path constraint varies in time."
        )
        yield Table(
            ("multiplier", "constraint"),
            ((s, label) for label, s in found.multipliers.items()),
            caption=caption,
        )


def _laws(found: Conditions) -> Iterator[Block]:
    if found.held:
        yield Text("In each period, an input between its limits makes the integral of its slope 0:")
    else:
        yield Text("The inputs minimise H within their limits:")
    for name, law in found.control_law.items():
        slope = found.gradients[name]
        if law is None or found.held:
            yield Equation(f"slope of H in {name}", slope)
        else:
            yield Equation(sp.Symbol(f"{name}^*"), law)
        if not found.held and not slope.has(sp.Symbol(name)):
            yield Text("H is linear in ", sp.Symbol(name), ". Where its slope stays 0, the arc is singular.")
