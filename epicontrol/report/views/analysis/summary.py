"""The whole analysis of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from epicontrol.analysis.summary import Analysis
from epicontrol.core.errors import listed
from epicontrol.report.blocks import Equation, Figure, Note, Section, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.analysis.equilibria import equilibria_section
from epicontrol.report.views.analysis.phase_plane import Limits, draw_phase_plane, is_planar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Analysis)
def _describe(result: Analysis) -> Section:
    found, order = result.equilibria, Text(f"In the order {listed(result.model.states, 24)}:")
    plane = Figure(lambda ax: draw_phase_plane(found, ax), caption="The flow and its equilibria.", height=4)
    return Section(
        result.model.name,
        Section("Model", *describe(result.model).blocks, detail=True),
        None if result.reproduction_number is None else describe(result.reproduction_number),
        *(Note(note, tone="warning") for note in result.notes),
        equilibria_section(found, result.polynomials),
        None
        if result.jacobian is None
        else Section("Jacobian", order, Equation(sp.Symbol("J"), result.jacobian)),
        Section("Phase portrait", plane, detail=True) if is_planar(found) else None,
    )


@draw.register(Analysis)
def _draw(
    result: Analysis, ax: Axes, x: str | None = None, y: str | None = None, limits: Limits | None = None
) -> None:
    draw_phase_plane(result.equilibria, ax, x, y, limits)
