"""The views of a linear loop, of a design, and of its difference equation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.core.arrays import ComplexArray
from epicontrol.core.checks import choice
from epicontrol.linear.assessment import CONSTANTS, Assessment, plant_of
from epicontrol.linear.design.result import Design
from epicontrol.linear.discrete import Discrete
from epicontrol.linear.margins import open_loop_of
from epicontrol.linear.plant import Plant
from epicontrol.linear.spec import REQUIREMENTS, pole_region
from epicontrol.linear.step import plot_times
from epicontrol.linear.systems import read_controller, time_unit_of
from epicontrol.report.blocks import Block, Cell, Facts, Figure, Items, Note, Section, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, legend, literal, time_label
from epicontrol.report.views.linear.formulas import formula, known, root_list
from epicontrol.report.views.linear.plots import LOOP_PLOTS, draw_locus, draw_loop, locus_windows
from epicontrol.report.views.linear.spec import check_table, requirement_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Assessment)
def _describe(loop: Assessment) -> Section:
    return Section(
        "Linear loop",
        *_opening(loop),
        *_findings(loop),
        question=_question(loop),
        key_figures=_key_figures(loop),
    )


def _question(loop: Assessment) -> str:
    return f"Is the linear loop stable{', and does it meet the specification' * bool(loop.spec.limits)}?"


def _key_figures(loop: Assessment) -> dict[str, Cell]:
    names = loop.spec.limits or ("settling_time", "overshoot", "phase_margin")
    return {requirement_label(n, loop.check.time_unit): known(loop.figures[n]) for n in names if loop.stable}


def _opening(loop: Assessment) -> Iterator[Block]:
    """Yield the verdict, the plant and the controller."""
    if not loop.stable:
        yield Note("The closed loop is NOT stable.", tone="bad")
    elif loop.missed:
        missed = ", ".join(REQUIREMENTS[name].phrase for name in loop.missed)
        yield Note(f"The linear loop is stable, but misses the specification: {missed}.", tone="bad")
    else:
        yield Note(
            f"The linear loop is stable{' and meets the specification' * bool(loop.check.lines)}.",
            tone="good",
        )
    yield Figure(partial(_draw, loop, kind="diagram"), caption="The linear loop, in changes from rest.")
    yield formula("G(s)", plant_of(loop))
    yield formula("C(s)", read_controller(loop.controller))


def _findings(loop: Assessment) -> Iterator[Block]:
    """Yield the check, the other figures and the plots."""
    unit = loop.check.time_unit
    if loop.stable and loop.check.lines:
        yield check_table(loop.check)
    others = {
        requirement_label(name, unit): known(value)
        for name, value in loop.figures.items()
        if loop.stable and name not in loop.spec.limits and (name not in CONSTANTS or 0 < value < np.inf)
    }
    poles = {f"{'Slow c' if loop.delay else 'C'}losed-loop poles": root_list(loop.margins.closed_loop_poles)}
    if len(loop.margins.cancelled_modes):
        poles["Cancelled modes"] = root_list(loop.margins.cancelled_modes)
    yield Facts(others | poles, digits=4)
    if (room := _largest_step(loop)) == 0:
        yield Note(f"{loop.plant.input} is at a limit of its range, so it can move one way only.")
    elif math.isfinite(room):
        limit = f"In the linear loop, {loop.plant.input} stays in its range for steps either way of at most "
        yield Note(limit, float(f"{room:.3g}"), ". To check a step on the model itself, use ec.Loop.")
    yield from _plots(loop)


def _plots(loop: Assessment) -> Iterator[Figure]:
    kinds = ["step"] * loop.stable + ["input"] * math.isfinite(loop.figures["effort"])
    if kinds:
        caption = f"The output{' and the input' * ('input' in kinds)} after a unit step of the set-point."
        yield Figure(
            *(partial(_draw, loop, kind=kind) for kind in kinds), columns=2, height=2.4, caption=caption
        )
    if loop.delay:  # the root locus is then only approximate, and the Nyquist plot exact
        panels = (partial(_draw, loop, kind=kind) for kind in ("bode", "nyquist"))
        yield Figure(*panels, columns=2, height=3.4, caption="Bode and Nyquist plots of the open loop.")
        return
    yield Figure(partial(_draw, loop, kind="bode"), caption="Bode plot of the open loop, with its margins.")
    locus = (open_loop_of(loop.margins), loop.margins.closed_loop_poles, region := pole_region(loop.spec))
    shaded = (
        " Shaded: where the specification puts the poles of a second-order system. That is a guide, since"
        " zeros and other poles also shape the response; the verdict comes from the response itself."
    )
    yield Figure(
        *(partial(draw_locus, *locus, loop.check.time_unit, reach) for reach in locus_windows(*locus)),
        columns=2,
        height=2.9,
        caption="The root locus." + shaded * any(region),
    )


def _largest_step(loop: Assessment) -> float:
    """The size of set-point step, in the worse direction, at which the input would reach a limit."""
    if not (isinstance(loop.plant, Plant) and loop.stable and loop.plant.input in loop.plant.model.ranges):
        return math.inf
    if math.isinf(loop.figures["effort"]):
        return math.inf
    low, high = loop.plant.model.ranges[loop.plant.input]
    return min(loop.plant.input_value - low, high - loop.plant.input_value) / loop.figures["effort"]


@draw.register(Assessment)
def _draw(loop: Assessment, ax: Axes, kind: str = "step") -> None:
    names = (loop.plant.input, loop.plant.output) if isinstance(loop.plant, Plant) else ("input", "output")
    if choice(kind, ("step", "input", *LOOP_PLOTS, "diagram"), "plot") == "step":
        _step(loop, ax, literal(names[1] + ", as reported" * bool(loop.delay)))
    elif kind == "input":
        t = plot_times(loop.step) if loop.stable else np.zeros(0)
        ax.plot(np.append(0, t), np.append(0, loop.input_response(t)), color="C1")
        ax.set(xlabel=time_label(loop.check.time_unit), ylabel=literal(f"change of {names[0]} per unit step"))
    elif kind == "diagram":
        from epicontrol.report.diagrams.feedback import Stage, draw_feedback

        remark = f"plant, with a delay of {loop.delay:g}" if loop.delay else "plant"
        stages = [
            Stage(sp.Symbol("C(s)"), "controller", names[0]),
            Stage(sp.Symbol("G(s)"), remark, names[1]),
        ]
        draw_feedback(ax, "set-point", stages, None)
    else:
        draw_loop(loop.margins, ax, kind, pole_region(loop.spec))


def _step(loop: Assessment, ax: Axes, label: str) -> None:
    draw(loop.step, ax, label)
    if not loop.stable:
        return
    if loop.spec.overshoot is not None:
        top = loop.step.final_value * (1 + loop.spec.overshoot / 100)
        ax.axhline(top, color=BAD, linestyle="--", linewidth=0.9, label="overshoot limit")
    if loop.spec.settling_time is not None:
        ax.axvline(loop.spec.settling_time, color=BAD, linestyle=":", linewidth=1.1, label="settling limit")
    legend(ax, loc="lower right")


@describe.register(Design)
def _describe_design(design: Design) -> Section:
    parameters = {name.replace("_", " "): _cell(value) for name, value in design.parameters.items()}
    return Section(
        f"{design.kind[0].upper()}{design.kind[1:]} design",
        *_opening(design),
        Items(design.steps, numbered=True) if design.steps else Facts(parameters),
        *(Note(text, tone="info" if design.meets_spec else "warning") for text in design.notes),
        *_findings(design),
        question=_question(design),
        key_figures=_key_figures(design),
    )


def _cell(value: float | complex | ComplexArray) -> Cell:
    return root_list(value) if isinstance(value, np.ndarray) else value


@describe.register(Discrete)
def _describe_discrete(rule: Discrete) -> Section:
    terms = [(-a, f"u[k−{j}]") for j, a in enumerate(rule.denominator) if j]
    terms += [(b, f"e[k−{j}]" if j else "e[k]") for j, b in enumerate(rule.numerator)]
    # Ten digits, because a slow controller's coefficients nearly cancel.
    right = " ".join(f"{'+−'[bool(value < 0)]} {abs(value):.10g} {name}" for value, name in terms if value)
    facts = {
        "Sampling period" + time_label(time_unit_of(rule)).removeprefix("time"): rule.period,
        "Method": rule.method,
    }
    verdict = None
    if rule.stable is not None:
        text = (
            f"The sampled linear loop is {'stable' if rule.stable else 'NOT stable'}: its spectral radius is "
        )
        verdict = Note(text, rule.spectral_radius, ".", tone="good" if rule.stable else "bad")
    return Section(
        "Discrete controller",
        Text(f"u[k] = {right.removeprefix('+ ') or 0}"),
        Text("Here e is the set-point less the reported output, and u the change from the operating input."),
        Facts(facts),
        verdict,
    )
