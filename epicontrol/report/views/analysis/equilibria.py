"""Equilibria: each with its formulas and eigenvalues, and the list of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibria, Equilibrium, equilibrium_label, formula_of
from epicontrol.analysis.stability.characteristic import CharacteristicPolynomial
from epicontrol.core.errors import listed
from epicontrol.exact.rational import length
from epicontrol.model.model import require_values, system_of
from epicontrol.report.blocks import Block, Cell, Equation, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, GOOD, MUTED, literal
from epicontrol.report.views.analysis.phase_plane import draw_phase_plane
from epicontrol.report.views.analysis.stability import READABLE, by_falling_powers, polynomial_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 24
_MOST_TOTALS = 4
_MOST_EIGENVALUES = 8


@describe.register(Equilibrium)
def _describe_one(result: Equilibrium) -> Section:
    return Section(f"Equilibrium: {equilibrium_label(result)}", *equilibrium_blocks(result))


def equilibrium_blocks(result: Equilibrium) -> Iterator[Block]:
    """Yield the states with their formulas, and the eigenvalues."""
    if result.free and result.model.missing:
        yield Text(f"There is one for each value of {listed(result.free)}.")
    elif result.free:
        verdict = (
            "unstable"
            if result.stable is False
            else "not asymptotically stable, and has no root on the right"
        )
        yield Text(f"There is one for each value of {listed(result.free)}. The point shown is {verdict}.")
    yield _states(result)
    formula = formula_of(result)
    form, held = (formula.readable, formula.held) if formula else (None, {})
    if form and form.unknown and sum(map(length, form.coefficients)) <= 2 * READABLE:
        meaning = () if form.force is None else (" = ", form.force)
        yield Text("Here ", sp.Symbol(form.unknown), *meaning, " is a root of")
        yield Equation(by_falling_powers(form.coefficients, sp.Symbol(form.unknown)), 0)
    if fixed := [Text(n, " = ", v) for n, v in held.items() if n.name in result.model.parameters]:
        yield Text("The formulas hold for ", fixed, ".")
    if np.isnan(result.eigenvalues).any():
        yield Text("The rates have no derivative here, so there are no eigenvalues.")
    elif result.feasible and len(result.eigenvalues):
        shown = [z if z.imag else z.real for z in result.eigenvalues[:_MOST_EIGENVALUES].tolist()]
        more = len(result.eigenvalues) - len(shown)
        yield Text("Eigenvalues: ", shown, f", and {more} no further right." if more else ".")


def _states(result: Equilibrium) -> Table:
    if result.model.missing:
        cells = ([sp.Symbol(name), _formula(result, result.formulas or {}, name)] for name in result.state)
        return Table(["state", "formula"], cells)
    groups = {
        name: members
        for name, members in system_of(result.model).groups.items()
        if set(members.values()) <= result.state.keys() - result.growth.keys()
    }
    if len(result.state) > _MOST_ROWS and groups:
        sums = (
            [sp.Symbol(name), sum(result.state[m] for m in members.values())]
            for name, members in groups.items()
        )
        return Table(["state", "sum over the groups"], sums)
    formulas = result.formulas or {}
    rows = [
        [sp.Symbol(name), _value(result, name), _formula(result, formulas, name)] for name in result.state
    ]
    return (
        Table(["state", "value", "formula"], rows)
        if formulas
        else Table(["state", "value"], (r[:2] for r in rows))
    )


def _value(result: Equilibrium, name: str) -> Cell:
    if name not in result.growth:
        return result.state[name]
    return Text("changes at rate ", result.growth[name]) if result.growth[name] else "any"


def _formula(result: Equilibrium, formulas: Mapping[str, sp.Expr], name: str) -> Cell:
    if name not in formulas:
        return "counter"
    if formulas[name] == sp.Symbol(name):
        return "free" if result.free else "a root"
    return formulas[name] if length(formulas[name]) <= READABLE / 2 else "too long to show"


@draw.register(Equilibrium)
def _draw(result: Equilibrium, ax: Axes) -> None:
    require_values(result.model, "a plot of eigenvalues")
    values = result.eigenvalues
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.plot(values.real, values.imag, "x", color={True: GOOD, False: BAD, None: MUTED}[result.stable])
    unit = literal(f" (1/{result.model.time_unit})") if result.model.time_unit else ""
    ax.set(
        xlabel=f"real part{unit}",
        ylabel=f"imaginary part{unit}",
        title=f"Eigenvalues: {equilibrium_label(result)}",
    )


draw.register(Equilibria)(draw_phase_plane)


@describe.register(Equilibria)
def _describe(result: Equilibria) -> Section:
    numbers = next((formula.numbers for formula in map(formula_of, result) if formula), {})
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
            f"{number}. {equilibrium_label(one).capitalize()}",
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
    labels = [equilibrium_label(one) for one in result]
    verdict = Note("; ".join(labels).capitalize() or "No feasible equilibrium was found", ".")
    return Section("Equilibria", *_overview(result), preface, *parts, *outside, verdict=verdict)


def _overview(result: Equilibria) -> Iterator[Block]:
    count = f"{len(result) or 'No'} feasible {'equilibria' if len(result) > 1 else 'equilibrium'}"
    count = count.replace(" feasible", "") + " in closed form" if result.model.missing else count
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
