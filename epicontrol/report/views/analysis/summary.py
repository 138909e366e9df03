"""The whole analysis of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from epicontrol.analysis.summary import Analysis
from epicontrol.core.errors import listed
from epicontrol.model.model import Model, system_of
from epicontrol.report.blocks import Equation, Figure, Note, Section, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.analysis.equilibria import equilibria_section
from epicontrol.report.views.analysis.phase_plane import Limits, draw_phase_plane, is_planar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST = 110


@describe.register(Analysis)
def _describe(result: Analysis) -> Section:
    found = result.equilibria
    plane = Figure(lambda ax: draw_phase_plane(found, ax), caption="The flow and its equilibria.", height=4)
    return Section(
        result.model.name,
        Section("Model", *describe(result.model).blocks, detail=True),
        None if result.reproduction_number is None else describe(result.reproduction_number),
        *(Note(note, tone="warning") for note in result.notes),
        equilibria_section(found, result.polynomials),
        None if result.jacobian is None else _jacobian(result.model, result.jacobian),
        Section("Phase portrait", plane, detail=True)
        if not result.model.missing and is_planar(found)
        else None,
        question=f"Where can {result.model.name} come to rest, and is it stable there?",
    )


def _jacobian(model: Model, matrix: sp.Matrix) -> Section:
    """Show the matrix with sums such as N folded again; a terminal leaves out one too wide for it."""
    sums = {model.expression(name): sp.Symbol(name) for name in system_of(model).definitions}
    sums = {whole: name for whole, name in sums.items() if whole.is_Add}
    rests = {
        whole - part: name - part
        for whole, name in sums.items()
        for part in whole.args
        if len(whole.args) > 3
    }
    matrix = matrix.xreplace(rests | sums)
    width = sum(max(len(str(entry)) for entry in column) + 2 for column in matrix.T.tolist())
    order = Text(f"In the order {listed(model.states, 24)}:")
    return Section("Jacobian", order, Equation(sp.Symbol("J"), matrix), detail=width > _WIDEST)


@draw.register(Analysis)
def _draw(
    result: Analysis, ax: Axes, x: str | None = None, y: str | None = None, limits: Limits | None = None
) -> None:
    draw_phase_plane(result.equilibria, ax, x, y, limits)
