"""Several methods side by side."""

from __future__ import annotations

from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

from epicontrol.model.model import Expression
from epicontrol.optimal.comparison import Comparison
from epicontrol.report.blocks import Figure, Items, Note, Section, Table
from epicontrol.report.display import describe, draw
from epicontrol.report.style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADER = ("method", "cost", "replayed cost", "drift of H", "minimum principle", "intervals", "iterations")


@describe.register(Comparison)
def _describe(found: Comparison) -> Section:
    rows = (
        (
            label,
            f"{s.cost:.9g}",
            f"{s.evidence.replayed_cost:.9g}",
            f"{s.evidence.hamiltonian_drift:.1e}",
            f"{s.evidence.minimum_principle:.1e}",
            s.steps,
            s.iterations,
        )
        for label, s in found.solutions.items()
    )
    remarks = [f"{label}: {reason}." for label, reason in found.failures.items()]
    remarks += [f"{label}: {note}" for label, s in found.solutions.items() for note in s.notes]
    panels = [partial(_plot, found, signal=name) for name in list(found.best._statement.limits)[:3]]
    return Section(
        f"The methods compared on {found.best.model.name}",
        _verdict(found),
        Table(_HEADER, rows),
        Items(remarks) if remarks else None,
        Figure(*panels, caption="The input by each method.", height=2.4, share_x=True),
    )


def _verdict(found: Comparison) -> Note:
    if found.spread is None:
        return Note("Only one method found a solution, so that none confirms it.", tone="warning")
    if found.agree:
        return Note(f"The methods agree on the cost to {found.spread:.1e}.", tone="good")
    return Note(f"The costs differ by {found.spread:.1e}: there may be several local optima.", tone="warning")


@draw.register(Comparison)
def _plot(found: Comparison, ax: Axes, signal: Expression | None = None) -> None:
    signal = signal or next(iter(found.best._statement.limits))
    for (label, solution), style in zip(found.solutions.items(), cycle(("-", "--", "-.", ":"))):
        draw(solution, ax, signal, label=literal(label), linestyle=style)
