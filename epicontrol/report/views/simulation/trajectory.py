"""A simulation: its peaks, its end and its curves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from epicontrol.model.model import system_of
from epicontrol.model.types import Expression
from epicontrol.report.blocks import Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, legend, literal, time_label
from epicontrol.simulation.trajectory import Trajectory, fine_samples, main_signals, path_of, signals_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES = 12


@describe.register(Trajectory)
def _describe(run: Trajectory) -> Section:
    start, end, unit = run.at(0), run.final, run.model.time_unit
    peaks = {name: run.peak(name) for name in main_signals(run)}
    rows = ((sp.Symbol(n), start[n], peak.value, round(peak.time, 6), end[n]) for n, peak in peaks.items())
    accuracy = "" if run.error is None else f", estimated relative error {run.error:.1e}"
    watched = [name for name in run.model.infected if name in peaks] or list(peaks)
    panels = [
        partial(draw_signals, run, signals=signals, colours=main_states(run)) for signals in _panels(run)
    ]
    return Section(
        f"Simulation of {run.model.name}",
        Text(f"From time 0 to {path_of(run).t[-1]:g}; {run.method}, {run.steps:,} steps{accuracy}."),
        *(Note(warning, ".", tone="warning") for warning in run.warnings),
        Table(("signal", "start", "peak", f"at {unit or 'time'}", "end"), rows),
        Figure(*panels, caption=f"{run.model.name} over time.", height=2 + 1.2 / len(panels), share_x=True),
        question=f"How does {run.model.name} run its course?",
        key_figures={
            f"Peak of {name}": Text(peaks[name].value, f" at {unit or 'time'} ", peaks[name].time)
            for name in watched[:3]
        },
    )


def main_states(run: Trajectory) -> list[str]:
    """Return the states, or for a stratified model their totals."""
    groups, states = system_of(run.model).groups, set(run.model.states)
    totals = [name for name, members in groups.items() if states >= set(members.values())]
    return (totals or list(run.model.states))[:_MAX_CURVES]


def _panels(run: Trajectory) -> list[list[str]]:
    """The states; again those too small to see among them; the outputs; the inputs that move."""
    main = main_states(run)
    sizes = {name: np.abs(run[name]).max() for name in main}
    small = [name for name in main if 0 < sizes[name] < max(sizes.values()) / 25]
    others = [name for name in main_signals(run) if name not in main and name not in run.model.states]
    moving = [[name] for name in others if np.ptp(run[name]) > 0]
    return [signals for signals in (main, small, *moving[:3]) if signals]


@draw.register(Trajectory)
def _plot(run: Trajectory, ax: Axes, *signals: Expression, **line: Any) -> None:
    draw_signals(run, ax, signals or main_states(run), **line)


def draw_signals(
    run: Trajectory, ax: Axes, signals: Sequence[Expression], colours: Sequence[Expression] = (), **line: Any
) -> None:
    """Draw signals over time. Given ``colours``, each takes the colour of its place in that list."""
    t, x = fine_samples(run)
    for signal, values in zip(signals, signals_at(run, signals, t, x).T, strict=True):
        colour = {"color": f"C{colours.index(signal)}" if signal in colours else MUTED} if colours else {}
        style: dict[str, Any] = {"label": literal(str(signal))} | colour | line
        ax.plot(t, values, **style)
    ax.set(xlabel=time_label(run.model.time_unit), ylabel=_quantity(run, signals))
    ax.margins(x=0)
    if len(signals) > 1 or "label" in line:
        legend(ax)


def _quantity(run: Trajectory, signals: Sequence[Expression]) -> str:
    model, names = run.model, [str(signal) for signal in signals]
    if not (model.infected or system_of(model).flows) or not set(names) <= {*model.states, *main_states(run)}:
        return literal(", ".join(names))
    unit = "share of the population" if abs(sum(model.initial.values()) - 1) < 1e-3 else "population"
    return literal(f"{names[0]} ({unit})") if len(names) == 1 else unit
