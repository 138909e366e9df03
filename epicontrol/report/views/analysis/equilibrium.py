"""One equilibrium."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibrium
from epicontrol.core.errors import listed
from epicontrol.exact.rational import length
from epicontrol.model.model import system_of
from epicontrol.report.blocks import Block, Cell, Equation, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, GOOD, MUTED, literal
from epicontrol.report.views.analysis.characteristic import READABLE, by_falling_powers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 24
_MOST_EIGENVALUES = 8


def label(result: Equilibrium) -> str:
    """Return the kind and the verdict in words, as in "endemic, stable spiral"."""
    kind = {"disease_free": "disease-free", "equilibrium": ""}.get(result.kind, result.kind)
    if not result.feasible:
        return "not feasible"
    if result.free:
        return f"{kind} continuum".strip()
    verdict = {True: "stable ", False: "unstable ", None: ""}[result.stable] + result.type
    if result.stable is None:
        verdict += " (linearization undecided)"
    elif result.model.orders:
        verdict = verdict.split()[0] + " (Matignon)"
    return f"{kind}, {verdict}" if kind else verdict


@describe.register(Equilibrium)
def _describe(result: Equilibrium) -> Section:
    return Section(f"Equilibrium: {label(result)}", *equilibrium_blocks(result))


def equilibrium_blocks(result: Equilibrium) -> Iterator[Block]:
    """Yield the states with their formulas, and the eigenvalues."""
    if result.free:
        verdict = (
            "unstable"
            if result.stable is False
            else "not asymptotically stable, and has no root on the right"
        )
        yield Text(f"There is one for each value of {listed(result.free)}. The point shown is {verdict}.")
    yield _states(result)
    form, held = (result._formula.readable, result._formula.held) if result._formula else (None, {})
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
    values = result.eigenvalues
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.plot(values.real, values.imag, "x", color={True: GOOD, False: BAD, None: MUTED}[result.stable])
    unit = literal(f" (1/{result.model.time_unit})") if result.model.time_unit else ""
    ax.set(xlabel=f"real part{unit}", ylabel=f"imaginary part{unit}", title=f"Eigenvalues: {label(result)}")
