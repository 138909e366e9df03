"""The views of step figures, margins and stable gains."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epicontrol.core.checks import choice
from epicontrol.linear.margins import Margins, StableGains, open_loop_of
from epicontrol.linear.step import StepMetrics, plot_times
from epicontrol.linear.systems import time_unit_of
from epicontrol.report.blocks import Facts, Figure, Note, Section, Table
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, GOOD, MUTED, legend, time_label
from epicontrol.report.views.linear.formulas import known, root_list
from epicontrol.report.views.linear.plots import LOOP_PLOTS, draw_loop, root_locus
from epicontrol.report.views.linear.spec import requirement_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(StepMetrics)
def _describe_step(step: StepMetrics) -> Section:
    if not step.stable:
        return Section(
            "Step response", Note("The system is not stable, so the response has no figures.", tone="bad")
        )
    unit = time_label(time_unit_of(step)).removeprefix("time")
    facts = {
        f"Rise time{unit}": known(step.rise_time),
        f"Settling time, {100 * step.band:g} %{unit}": step.settling_time,
        "Overshoot (%)": known(step.overshoot),
        "Undershoot (%)": known(step.undershoot),
        "Peak": step.peak,
        f"Peak time{unit}": step.peak_time if math.isfinite(step.peak_time) else None,
        "Final value": step.final_value,
    }
    return Section(
        "Step response",
        Facts(facts, digits=5),
        Figure(lambda ax: draw(step, ax), caption="The response to a unit step, with its settling band."),
        key_figures=dict(list(facts.items())[:3]),
    )


@draw.register(StepMetrics)
def _draw_step(step: StepMetrics, ax: Axes, label: str = "output", horizon: float | None = None) -> None:
    ax.set(xlabel=time_label(time_unit_of(step)), ylabel="change per unit step")
    if not step.stable:
        ax.text(
            0.5,
            0.5,
            "not stable: the response does not settle",
            ha="center",
            color=MUTED,
            transform=ax.transAxes,
        )
        return
    t = plot_times(step, horizon)
    (line,) = ax.plot(np.append(0, t), np.append(0, step.response(t)), label=label)
    width = step.band * abs(step.final_value or step.peak)
    ax.axhspan(step.final_value - width, step.final_value + width, color=GOOD, alpha=0.13, linewidth=0)
    if step.settling_time <= t[-1]:
        settled = f"settled at {step.settling_time:.4g}"
        ax.plot(
            step.settling_time, step.response(step.settling_time), "o", color=line.get_color(), label=settled
        )
    legend(ax)


@describe.register(Margins)
def _describe_margins(margins: Margins) -> Section:
    if margins.stable:
        verdict = Note("The closed loop is stable.", tone="good")
    else:
        verdict = Note("The closed loop is NOT stable, whatever the margins below suggest.", tone="bad")
    facts = {
        "Phase margin (degrees)": margins.phase_margin,
        "Gain crossover frequency": known(margins.gain_crossover),
        "Gain margin (dB)": margins.gain_margin_db,
        "Phase crossover frequency": known(margins.phase_crossover),
        requirement_label("delay_margin", time_unit_of(margins)): margins.delay_margin,
        "Clockwise encirclements of −1": margins.encirclements,
        "Unstable open-loop poles": margins.unstable_poles,
        "Slow closed-loop poles" if open_loop_of(margins).delay else "Closed-loop poles": root_list(
            margins.closed_loop_poles
        ),
    }
    if len(margins.cancelled_modes):
        facts["Cancelled modes"] = root_list(margins.cancelled_modes)
    headline = {name: facts[name] for name in ("Phase margin (degrees)", "Gain margin (dB)")}
    figure = Figure(
        *(partial(draw_loop, margins, kind=kind) for kind in ("bode", "nyquist")),
        columns=2,
        caption="Bode and Nyquist plots of the open loop.",
    )
    return Section("Margins", verdict, Facts(facts, digits=5), figure, key_figures=headline)


@draw.register(Margins)
def _draw_margins(margins: Margins, ax: Axes, kind: str = "bode") -> None:
    draw_loop(margins, ax, choice(kind, LOOP_PLOTS, "plot"))


@describe.register(StableGains)
def _describe_gains(gains: StableGains) -> Section:
    if gains.intervals:
        verdict = Note(
            f"The loop is stable for {' or '.join(_range(*ends) for ends in gains.intervals)}.", tone="good"
        )
    else:
        verdict = Note("No constant gain makes the loop stable.", tone="bad")
    table = Table(("Critical gain", "Frequency"), gains.boundaries) if gains.boundaries else None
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
def _draw_gains(gains: StableGains, ax: Axes) -> None:
    ends = [end for interval in gains.intervals for end in interval]
    sign = -1 if ends and max(ends) < -min(ends) else 1
    root_locus(open_loop_of(gains), ax, time_unit_of(gains), None, sign)
    for gain, frequency in gains.boundaries:
        if gain * sign > 0 and math.isfinite(frequency):
            ax.plot([0, 0], [frequency, -frequency], "D", color=BAD, markersize=5, label=f"K = {gain:.6g}")
            reach = max(ax.get_ylim()[1], 1.2 * frequency)
            ax.set_ylim(-reach, reach)
    legend(ax, loc="upper left")
