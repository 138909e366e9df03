"""The trade-off curve between two costs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from epicontrol.optimal.tradeoff import TradeOff
from epicontrol.report.blocks import Figure, Note, Section, Table
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(TradeOff)
def _describe(curve: TradeOff) -> Section:
    local = "The weights {} gave only local optima: another point is better in both costs."
    return Section(
        "Trade-off between two costs",
        Table(
            ("weight", *curve.labels), zip(curve.weights, curve.first, curve.second, strict=True), digits=5
        ),
        *(Note(f"At the weight {w:g}: {reason}", tone="warning") for w, reason in curve.failures.items()),
        Note(local.format(curve.weights[curve.dominated].tolist()), tone="warning")
        if curve.dominated.any()
        else None,
        Figure(
            partial(_plot, curve),
            caption="Each point is an optimum, labelled with the weight of the second cost.",
        ),
    )


@draw.register(TradeOff)
def _plot(curve: TradeOff, ax: Axes) -> None:
    ax.plot(curve.second, curve.first, "o-")
    spans, last = [max(costs) - min(costs) or 1 for costs in (curve.second, curve.first)], None
    for weight, *point in zip(curve.weights, curve.second, curve.first, strict=True):
        if (
            last is None
            or max(abs(a - b) / span for a, b, span in zip(point, last, spans, strict=True)) > 0.06
        ):
            text = {"xytext": (5, 4), "textcoords": "offset points", "fontsize": "x-small", "color": MUTED}
            ax.annotate(f"{weight:.3g}", (point[0], point[1]), **text)  # type: ignore[arg-type]
            last = point
    ax.set(xlabel=literal(curve.labels[1]), ylabel=literal(curve.labels[0]))
    ax.margins(0.07)
