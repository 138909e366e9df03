"""Several solutions side by side: those of several methods, and a Pareto front."""

from __future__ import annotations

from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

from epicontrol.model.types import Expression
from epicontrol.optimal.comparison import Comparison
from epicontrol.optimal.pareto import TradeOff
from epicontrol.optimal.solution import statement_of
from epicontrol.report.blocks import Figure, Items, Note, Section, Table
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, literal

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
    panels = [partial(_plot, found, signal=name) for name in list(statement_of(found.best).limits)[:3]]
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
    signal = signal or next(iter(statement_of(found.best).limits))
    for (label, solution), style in zip(found.solutions.items(), cycle(("-", "--", "-.", ":"))):
        draw(solution, ax, signal, label=literal(label), linestyle=style)


@describe.register(TradeOff)
def _describe_front(front: TradeOff) -> Section:
    local = "The weights {} gave only local optima: another point is better in both costs."
    return Section(
        "Pareto front of two costs",
        Table(
            ("weight", *front.labels), zip(front.weights, front.first, front.second, strict=True), digits=5
        ),
        *(Note(f"At the weight {w:g}: {reason}", tone="warning") for w, reason in front.failures.items()),
        Note(local.format(front.weights[front.dominated].tolist()), tone="warning")
        if front.dominated.any()
        else None,
        Figure(
            partial(_plot_front, front),
            caption="Each point is an optimum, labelled with the weight of the second cost.",
        ),
    )


@draw.register(TradeOff)
def _plot_front(front: TradeOff, ax: Axes) -> None:
    ax.plot(front.second, front.first, "o-")
    spans, last = [max(costs) - min(costs) or 1 for costs in (front.second, front.first)], None
    for weight, *point in zip(front.weights, front.second, front.first, strict=True):
        if (
            last is None
            or max(abs(a - b) / span for a, b, span in zip(point, last, spans, strict=True)) > 0.06
        ):
            text = {"xytext": (5, 4), "textcoords": "offset points", "fontsize": "x-small", "color": MUTED}
            ax.annotate(f"{weight:.3g}", (point[0], point[1]), **text)  # type: ignore[arg-type]
            last = point
    ax.set(xlabel=literal(front.labels[1]), ylabel=literal(front.labels[0]))
    ax.margins(0.07)
