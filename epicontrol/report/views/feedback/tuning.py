"""A controller tuned on the nonlinear loop."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epicontrol.feedback.tuning.search import Tuning
from epicontrol.report.blocks import Facts, Section, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.feedback.loop import verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMS = {
    "p": "kp",
    "pi": "kp + ki/s",
    "pid": "kp + ki/s + kd s/(filter_time s + 1)",
    "lead": "gain (s + zero)/(s + pole)",
    "lag": "gain (s + zero)/(s + pole)",
    "lead_lag": "gain (s + lead_zero)(s + lag_zero)/((s + lead_pole)(s + lag_pole))",
}


@describe.register(Tuning)
def _describe(tuning: Tuning) -> Section:
    form = f"The input is its bias plus C(set-point - reported output), with C = {_FORMS.get(tuning.kind)}. "
    name = tuning.kind.upper() if tuning.kind in ("p", "pi", "pid") else tuning.kind.replace("_", "-")
    biases = {f"bias of {name}": value for name, value in tuning.loop.bias.items()}
    return Section(
        f"Tuned {name} controller",
        verdict("The best controller found", tuning.missed),
        Text(form * (tuning.kind in _FORMS), f"The search ran the nonlinear loop {tuning.runs:,} times."),
        Facts({**tuning.parameters, **biases}),
        describe(tuning.response),
        describe(tuning.robustness) if tuning.robustness else None,
        question=f"Which {name} controller meets the requirements on the nonlinear model?",
        key_figures=tuning.parameters,
    )


@draw.register(Tuning)
def _draw(tuning: Tuning, ax: Axes, *signals: Any, **style: Any) -> None:
    draw(tuning.response, ax, *signals, **style)
