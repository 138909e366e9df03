"""The view of stability margins."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from epicontrol.core.checks import choice
from epicontrol.linear.margins import Margins
from epicontrol.report.blocks import Facts, Figure, Note, Section
from epicontrol.report.display import describe, draw
from epicontrol.report.views.linear.formulas import known, root_list
from epicontrol.report.views.linear.plots import LOOP_PLOTS, draw_loop
from epicontrol.report.views.linear.spec import line_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Margins)
def _describe(margins: Margins) -> Section:
    if margins.stable:
        verdict = Note("The closed loop is stable.", tone="good")
    else:
        verdict = Note("The closed loop is NOT stable, whatever the margins below suggest.", tone="bad")
    facts = {
        "Phase margin (degrees)": margins.phase_margin,
        "Gain crossover frequency": known(margins.gain_crossover),
        "Gain margin (dB)": margins.gain_margin_db,
        "Phase crossover frequency": known(margins.phase_crossover),
        line_label("delay_margin", margins._time_unit): margins.delay_margin,
        "Clockwise encirclements of −1": margins.encirclements,
        "Unstable open-loop poles": margins.unstable_poles,
        "Slow closed-loop poles" if margins._loop.delay else "Closed-loop poles": root_list(
            margins.closed_loop_poles
        ),
    }
    if len(margins.cancelled_modes):
        facts["Cancelled modes"] = root_list(margins.cancelled_modes)
    figure = Figure(
        *(partial(draw_loop, margins, kind=kind) for kind in ("bode", "nyquist")),
        columns=2,
        caption="Bode and Nyquist plots of the open loop.",
    )
    return Section("Margins", verdict, Facts(facts, digits=5), figure)


@draw.register(Margins)
def _draw(margins: Margins, ax: Axes, kind: str = "bode") -> None:
    draw_loop(margins, ax, choice(kind, LOOP_PLOTS, "plot"))
