"""The view of step figures."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import positive
from epicontrol.linear.step import StepMetrics
from epicontrol.report.blocks import Facts, Figure, Note, Section
from epicontrol.report.display import describe, draw
from epicontrol.report.style import GOOD, MUTED, legend, time_label
from epicontrol.report.views.linear.formulas import known

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(StepMetrics)
def _describe(step: StepMetrics) -> Section:
    if not step.stable:
        return Section(
            "Step response", Note("The system is not stable, so the response has no figures.", tone="bad")
        )
    unit = time_label(step._time_unit).removeprefix("time")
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
    )


def plot_times(step: StepMetrics, horizon: float | None = None) -> Array:
    """Return times that show a stable response until well after it has settled."""
    if horizon is None:
        peak = step.peak_time if step.peak_time < 3 * step.settling_time else 0
        horizon = 1.5 * max(step.settling_time, peak) or 1.0
    knots = step._response.samples[0] + step._delay if step._response else np.zeros(0)
    knots = knots[knots < positive(horizon, "horizon")]
    return np.union1d(np.linspace(0, horizon, 600), knots[:: 1 + len(knots) // 1500])


@draw.register(StepMetrics)
def _draw(step: StepMetrics, ax: Axes, label: str = "output", horizon: float | None = None) -> None:
    ax.set(xlabel=time_label(step._time_unit), ylabel="change per unit step")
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
