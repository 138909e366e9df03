"""Strategies in a table of ICERs, and on the cost-effectiveness plane."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.report.blocks import Cell, Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, legend, literal
from epicontrol.studies.cost_effectiveness import CostEffectiveness, Strategy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICTS = {None: "efficient", "dominated": "dominated", "extended": "extendedly dominated"}


def strategy_name(strategy: Strategy) -> Cell:
    """Return the controls as symbols, joined by plus signs."""
    parts = [part for name in strategy.controls for part in (" + ", sp.Symbol(name))]
    return Text(*parts[1:]) if parts else "no control"


@describe.register(CostEffectiveness)
def _describe(found: CostEffectiveness) -> Section:
    rows = ((strategy_name(s), s.objective, s.averted, s.cost, s.icer, _VERDICTS[s.dominance]) for s in found)
    return Section(
        "Cost-effectiveness",
        Text(
            "Each combination of the controls is optimised while the others rest. Its cost is the part of J "
            "that the controls cause, and its effect the new infections that it averts, of ",
            found.infections,
            " with no control. Neither is discounted.",
        ),
        Table(("strategy", "J", "infections averted", "cost", "ICER", "verdict"), rows, digits=4),
        Text(
            "The ICER is the added cost of each added infection averted, against the efficient strategy "
            "above. A strategy is dominated if another averts as many for no more, and extendedly dominated "
            "if a mix of two others does."
        ),
        *(
            Note(f"{name} is left out, and might dominate others: {reason}.", tone="warning")
            for name, reason in found.missing.items()
        ),
        Figure(
            partial(_draw, found), caption="The cost-effectiveness plane. The ICERs are the line's slopes."
        ),
    )


@draw.register(CostEffectiveness)
def _draw(found: CostEffectiveness, ax: Axes) -> None:
    for dominance, style, colour in ((None, "o-", "C0"), ("extended", "s", "C1"), ("dominated", "x", MUTED)):
        if points := [(s.averted, s.cost) for s in found if s.dominance == dominance]:
            ax.plot(*np.transpose(points), style, color=colour, label=_VERDICTS[dominance])
    spans = np.ptp([(s.averted, s.cost) for s in found], axis=0)
    labelled: list[tuple[float, float]] = []
    for s in sorted(found, key=lambda s: s.dominance is not None):
        point = (s.averted, s.cost)
        if all((np.abs(np.subtract(point, other)) > spans * (0.12, 0.05)).any() for other in labelled):
            name = literal(s.name)
            ax.annotate(name, point, (-4, 5), textcoords="offset points", ha="right", fontsize="small")
            labelled.append(point)
    ax.set(xlabel="infections averted", ylabel="cost of the controls")
    ax.margins(0.12)
    legend(ax)
