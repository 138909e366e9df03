"""A run in closed loop, with its verdict, warnings and curves; and the verdicts on one design."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from epicontrol.core.result import Result
from epicontrol.feedback.loop.response import LoopResponse, Summary, details_of
from epicontrol.feedback.loop.verdict import POSSIBLE
from epicontrol.linear.spec import REQUIREMENTS
from epicontrol.model.model import system_of
from epicontrol.report.blocks import URGENCY, Block, Facts, Figure, Items, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, MUTED, legend, time_label
from epicontrol.report.views.simulation.trajectory import draw_signals, main_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes


QUESTION = "Does the loop do what is required of it on the nonlinear model?"


def label(name: str, time_unit: str) -> str:
    """Return the name of a check as a table shows it."""
    if name not in REQUIREMENTS:
        return "States and inputs within their ranges" if name == POSSIBLE else name
    unit = time_label(time_unit)[6:-1] if REQUIREMENTS[name].unit == "time" else REQUIREMENTS[name].unit
    return f"{REQUIREMENTS[name].label} ({unit})" if unit else REQUIREMENTS[name].label


def verdict(subject: str, missed: Iterable[str], judged: bool = True) -> Note:
    """Return the sentence that says whether all is met."""
    names = [
        REQUIREMENTS[name].label.lower() if name in REQUIREMENTS else name
        for name in missed
        if name != POSSIBLE
    ]
    faults = ["is not physically possible"] * (POSSIBLE in missed) + [f"misses {'; '.join(names)}"] * bool(
        names
    )
    if faults:
        return Note(f"{subject} {' and '.join(faults)}.", tone="bad")
    return Note(
        f"{subject} {'meets every requirement' if judged else 'stays within every range'}.", tone="good"
    )


@describe.register(LoopResponse)
def _describe(response: LoopResponse) -> Section:
    return Section(
        "Nonlinear loop",
        *body(response),
        figure(response),
        question=QUESTION,
        key_figures=key_figures(response),
    )


def body(response: LoopResponse) -> list[Block | None]:
    """Return what is said of any run, without its curves."""
    unit, judged = response.model.time_unit, len(response.checks) > 1
    rows = [(label(c.name, unit), c.limit, _value(c.value), c.met) for c in response.checks]
    warnings = response.warnings
    return [
        verdict("On the nonlinear model, the loop", response.missed, judged),
        Figure(partial(_draw_diagram, response), caption="The loop on the nonlinear model."),
        Text(_setup(response)),
        Table(("check", "limit", "found", "met"), rows, digits=4) if judged else None,
        Items(warnings) if warnings else None,
        Facts(_figures(response), digits=4),
    ]


def key_figures(response: LoopResponse) -> dict[str, float | str | None]:
    """Return what was found for each requirement."""
    checks = (check for check in response.checks if check.name != POSSIBLE and check.value is not None)
    return {label(check.name, response.model.time_unit): _value(check.value) for check in checks}


def _draw_diagram(response: LoopResponse, ax: Axes) -> None:
    from epicontrol.report.diagrams.feedback import Stage, draw_feedback

    wiring = details_of(response).wiring
    actuator, reporting = wiring.actuator, wiring.reporting
    inputs, outputs = (
        ", ".join(n) if len(n) < 3 else f"{len(n)} signals" for n in (wiring.inputs, wiring.outputs)
    )
    ranges = {f"{low:g} to {high:g}" for low, high in zip(actuator.low, actuator.high, strict=True)}
    limits = [] if ranges == {"-inf to inf"} else [min(ranges) if len(ranges) == 1 else "a range each"]
    limits += ["rate"] * bool(np.isfinite(actuator.rate).any())
    bias = (
        f"with a bias of {wiring.bias[0]:.4g}"
        if wiring.is_siso and wiring.setpoints is not None and wiring.bias[0]
        else ""
    )
    stages = [
        Stage("controller", bias, "" if limits else inputs),
        *([Stage("limits", "; ".join(limits), inputs)] if limits else []),
        Stage("model", shorten(response.model.name, 30, placeholder=" …"), outputs),
    ]
    flaws = {"delay": reporting.delay, "period": reporting.period, "noise": reporting.noise.max(initial=0)}
    remark = ", ".join(f"{name} {size:g}" for name, size in flaws.items() if size)
    reference = None if wiring.setpoints is None else "set-point"
    draw_feedback(ax, reference, stages, Stage("reports", remark) if remark else None)


def _value(value: float | None) -> float | str | None:
    return "does not exist" if value is not None and math.isnan(value) else value


def _setup(response: LoopResponse) -> str:
    wiring = details_of(response).wiring
    reporting = wiring.reporting
    limits = zip(wiring.inputs, wiring.actuator.low, wiring.actuator.high, strict=True)
    driven = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in limits)
    parts = [f"Input {driven}", f"output {', '.join(list(wiring.outputs)[:8])}"]
    if wiring.setpoints is not None:
        parts.append(f"set-point {wiring.setpoints.values[-1, 0]:.5g}")
    parts += [f"a delay of {reporting.delay:g}"] * bool(reporting.delay)
    parts += [f"a sampling period of {reporting.period or 0:g}"] * bool(reporting.period)
    parts += [f"noise {reporting.noise.max():g}, seed {reporting.seed}"] * bool(reporting.noise.any())
    return f"{'; '.join(parts)}; {time_label(response.model.time_unit)} 0 to {response.t[-1]:.6g}."


def _figures(response: LoopResponse) -> dict[str, Any]:
    shown, figures = {check.name for check in response.checks}, {}
    # Step figures mean little for a run that starts far away and is judged by requirements.
    if response.metrics and (len(shown) == 1 or shown & set(REQUIREMENTS)):
        found = response.metrics._asdict().items()
        figures = {
            label(n, response.model.time_unit): v for n, v in found if n in REQUIREMENTS and n not in shown
        }
    wiring = details_of(response).wiring
    for name in (*list(wiring.outputs)[:4], *wiring.inputs[:4]):
        figures[f"{name}: first, lowest, highest, last"] = [
            response[name][0],
            response.lowest(name).value,
            response.peak(name).value,
            response[name][-1],
        ]
    return figures


def figure(response: LoopResponse, *more: Callable[[Axes], None]) -> Figure:
    """Return the output, the input and the states, one above another."""
    panels = [partial(_draw, response, kind=kind) for kind in ("output", "input", "states")]
    caption = "The output, the input and the states in closed loop."
    return Figure(*panels, *more, caption=caption, height=2.2, share_x=True)


@draw.register(LoopResponse)
def _plot(response: LoopResponse, ax: Axes, *signals: Any, **style: Any) -> None:
    kinds = {"output", "input", "states", "diagram"} - system_of(response.model).names
    if not signals or (len(signals) == 1 and signals[0] in kinds):
        _draw(response, ax, *signals, **style)
    else:
        draw_signals(response, ax, signals, **style)


def _draw(response: LoopResponse, ax: Axes, kind: str = "output", **style: Any) -> None:
    wiring = details_of(response).wiring
    if kind == "diagram":
        _draw_diagram(response, ax)
        return
    if kind == "states":
        draw_signals(response, ax, main_states(response), **style)
        if response.impossible:
            ax.axhline(0, color=BAD, linewidth=0.8)
    elif kind == "input":
        draw_signals(response, ax, wiring.inputs, **style)
        bottom, top = ax.get_ylim()
        for limit in {*wiring.actuator.low, *wiring.actuator.high}:
            if 2 * bottom - top <= limit <= 2 * top - bottom:
                ax.axhline(limit, color=MUTED, linestyle=":", linewidth=1)
    else:
        _draw_output(response, ax, style)
    ax.set_xlim(0, _shown(response))


def _draw_output(response: LoopResponse, ax: Axes, style: dict[str, Any]) -> None:
    wiring, bounds, prediction, _ = details_of(response)
    name = next(iter(wiring.outputs))
    if len(wiring.outputs) > 1 and bounds:
        name = bounds[0].signal
    draw_signals(response, ax, [name], **{"label": "nonlinear model"} | style)
    aimed = name == next(iter(wiring.outputs))
    if wiring.setpoints is not None and aimed:
        setpoint = wiring.setpoints(response.t)[:, 0]
        ax.step(response.t, setpoint, where="post", color=MUTED, linewidth=1, label="set-point")
    draw_bounds(response, ax, name)
    if prediction is not None and prediction.t.size and aimed:
        bottom, top = ax.get_ylim()
        ax.plot(prediction.t, prediction.output, "--", color="C1", linewidth=1.2, label="linear prediction")
        room = 0.3 * (top - bottom)
        ax.set_ylim(np.clip(ax.get_ylim(), bottom - room, top + room).tolist())
    legend(ax)


def draw_bounds(response: LoopResponse, ax: Axes, name: str) -> None:
    """Draw the limits that requirements put on a signal."""
    for k, bound in enumerate(bound for bound in details_of(response).bounds if bound.signal == name):
        text = None if k else "required"
        ax.plot([bound.start, bound.end], [bound.limit] * 2, ":", color=BAD, linewidth=1.3, label=text)


def _shown(response: LoopResponse) -> float:
    """Return the end of the picture, which leaves out a long tail in which nothing happens."""
    end, setpoints = float(response.t[-1]), details_of(response).wiring.setpoints
    if response.metrics is None or setpoints is None or details_of(response).bounds:
        return end
    return float(min(end, max(setpoints.times[-1], 0) + 3 * response.metrics.settling_time)) or end


_SUBJECTS = {"linear": "Linear", "nonlinear": "Nonlinear", "robustness": "Over the ranges"}
_ADVICE = " The nonlinear check used a step of its own choosing; give --step to make it count."


@describe.register(Summary)
def _describe_summary(summary: Summary) -> Section:
    deciding = " and ".join(", ".join(summary.decided_by).rsplit(", ", 1))
    advisory = summary.verdicts.get("nonlinear") is not None and "nonlinear" not in summary.decided_by
    notes = [_note(_SUBJECTS[name], result) for name, result in summary.results.items()]
    worst = next((tone for tone in URGENCY if any(note.tone == tone for note in notes)), URGENCY[-1])
    return Section(
        "Verdict",
        *notes,
        Text(
            f"The exit status follows the {deciding} verdict{'s' * ('and' in deciding)}.", _ADVICE * advisory
        ),
        verdict=Note(*(Text(*note.parts, " ") for note in notes), tone=worst),
    )


def _note(subject: str, result: Result | str) -> Note:
    if isinstance(result, str):
        return Note(f"{subject}: not checked; {result}.", tone="warning")
    if getattr(result, "stable", True) is False:
        return Note(f"{subject}: the loop is unstable.", tone="bad")
    return verdict(f"{subject}: the loop", getattr(result, "missed", ()))
