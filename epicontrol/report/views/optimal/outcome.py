"""What a given schedule costs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epicontrol.model.model import Expression
from epicontrol.optimal.outcome import Outcome
from epicontrol.report.blocks import Facts, Section, Table
from epicontrol.report.display import describe, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Outcome)
def _describe(outcome: Outcome) -> Section:
    return Section(
        f"A schedule for {outcome.trajectory.model.name}",
        Facts({"cost J": outcome.cost, "feasible": outcome.feasible}, digits=9),
        Table(("constraint", "violation"), outcome.violations.items()) if outcome.violations else None,
    )


@draw.register(Outcome)
def _plot(outcome: Outcome, ax: Axes, *signals: Expression, **line: Any) -> None:
    draw(outcome.trajectory, ax, *signals, **line)
