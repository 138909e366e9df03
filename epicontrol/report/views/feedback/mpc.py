"""A run under model predictive control."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from epicontrol.feedback.mpc.closed_loop import MPCResponse
from epicontrol.report.blocks import Facts, Section
from epicontrol.report.display import describe
from epicontrol.report.style import literal, time_label
from epicontrol.report.views.feedback.loop import QUESTION, body, figure, key_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(MPCResponse)
def _describe(response: MPCResponse) -> Section:
    estimated = [name for name in response.estimates if name not in response.model.states][:3]
    facts = {
        "Running cost": response.cost,
        "Steps": len(response.decisions),
        "Failed steps": len(response.failures),
    }
    facts |= {f"Last estimate of {name}": response.estimates[name][-1] for name in estimated}
    panels = (partial(_draw_estimate, response, name=name) for name in estimated)
    return Section(
        "Model predictive control",
        *body(response),
        Facts(facts),
        figure(response, *panels),
        question=QUESTION,
        key_figures=key_figures(response) | {"Running cost": response.cost},
    )


def _draw_estimate(response: MPCResponse, ax: Axes, name: str) -> None:
    ax.step([decision.time for decision in response.decisions], response.estimates[name], where="post")
    ax.set(xlabel=time_label(response.model.time_unit), ylabel=literal(f"estimate of {name}"))
