"""The view of the stable gains."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from epicontrol.linear.gains import StableGains
from epicontrol.report.blocks import Figure, Note, Section, Table
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, legend
from epicontrol.report.views.linear.plots import root_locus

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(StableGains)
def _describe(gains: StableGains) -> Section:
    if gains.intervals:
        verdict = Note(
            f"The loop is stable for {' or '.join(_range(*ends) for ends in gains.intervals)}.", tone="good"
        )
    else:
        verdict = Note("No constant gain makes the loop stable.", tone="bad")
    table = Table(("Gain at the edge", "Frequency there"), gains.boundaries) if gains.boundaries else None
    return Section(
        "Stable gains",
        verdict,
        table,
        Figure(lambda ax: draw(gains, ax), caption="The root locus, and where it crosses the axis."),
    )


def _range(low: float, high: float) -> str:
    if math.isinf(low):
        return "every K" if math.isinf(high) else f"K < {high:.6g}"
    return f"K > {low:.6g}" if math.isinf(high) else f"{low:.6g} < K < {high:.6g}"


@draw.register(StableGains)
def _draw(gains: StableGains, ax: Axes) -> None:
    ends = [end for interval in gains.intervals for end in interval]
    sign = -1 if ends and max(ends) < -min(ends) else 1
    root_locus(gains._loop, ax, gains._time_unit, None, sign)
    for gain, frequency in gains.boundaries:
        if gain * sign > 0 and math.isfinite(frequency):
            ax.plot([0, 0], [frequency, -frequency], "D", color=BAD, markersize=5, label=f"K = {gain:.6g}")
            reach = max(ax.get_ylim()[1], 1.2 * frequency)
            ax.set_ylim(-reach, reach)
    legend(ax, loc="upper left")
