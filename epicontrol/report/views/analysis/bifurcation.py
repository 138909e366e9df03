"""A bifurcation diagram: stable branches solid, unstable ones dashed, and the points between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.analysis.bifurcation.curves import ParameterInterval
from epicontrol.analysis.bifurcation.diagram import Bifurcation, Branch
from epicontrol.analysis.structure.parameter import FreeParameter
from epicontrol.core.arrays import Array
from epicontrol.model.grammar import parse
from epicontrol.model.model import system_of
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.types import Expression
from epicontrol.numerics.nlp import Evaluator
from epicontrol.report.blocks import Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STABILITY = {True: ("stable", "-", "C0"), False: ("unstable", "--", "C1"), None: ("undecided", ":", MUTED)}
_MARKERS = {"transcritical": "o", "pitchfork": "^", "fold": "s", "hopf": "D", "degenerate": "X"}
_DIRECTIONS = {
    "forward": Note("The bifurcation at R0 = 1 is forward: near it, infection persists only where R0 > 1."),
    "backward": Note(
        "The bifurcation at R0 = 1 is backward: an established infection can persist where R0 < 1.",
        tone="warning",
    ),
}
_NO_CYCLES = "In a Caputo model a pair leaves Matignon's sector at a Hopf point, but no exact cycle is born."


@describe.register(Bifurcation)
def _describe(result: Bifurcation) -> Section:
    name, height = sp.Symbol(result.parameter), _height(result, result.output)
    points = [(_title(p.kind), p.value, height(p.value, vector(p.state)), p.frequency) for p in result.points]
    columns = 4 if any(point.frequency for point in result.points) else 3
    stretches = [
        (branch.kind.replace("_", "-"), *sorted(branch.values[[first, last]]), _STABILITY[stable][0])
        for branch in result.branches
        for stable, first, last in _stretches(branch)
    ]
    return Section(
        f"Bifurcations of {result.model.name} in {result.parameter}",
        _DIRECTIONS.get(result.direction or ""),
        Table(
            ("point", name, str(result.output), "frequency")[:columns],
            (p[:columns] for p in points),
            digits=7,
        )
        if points
        else Text("No change of stability was found from {:g} to {:g}.".format(*result.within)),
        Text(_NO_CYCLES) if columns == 4 and result.model.orders else None,
        Table(("branch", "from", "to", "stability"), stretches) if stretches else None,
        *(Note(note, ".", tone="warning") for note in result.notes),
        Figure(partial(_draw, result), caption=f"Equilibria against {result.parameter}.", height=3.6),
        question=f"How do the equilibria change with {result.parameter}?",
        key_figures={
            "Points": [Text(kind, " at ", name, " = ", value) for kind, value, *_ in points[:6]] or "none"
        },
    )


def _title(kind: str) -> str:
    return "Hopf" if kind == "hopf" else kind


def _stretches(branch: Branch) -> Iterator[tuple[bool | None, int, int]]:
    """Return each run of one stability, with its first and last point."""
    first = 0
    for stable, run in groupby(b if a is None else a for a, b in pairwise(branch.stable)):
        last = first + len(list(run))
        yield stable, first, last
        first = last


def _height(result: Bifurcation, output: Expression) -> Callable[[float, Array], float]:
    """Return the output as a function of the parameter and the state."""
    form, varied = numeric(result.model), FreeParameter(result.model, result.parameter)
    column = ca.densify(form.convert([parse(output, system_of(result.model).names)]))
    evaluate = Evaluator(form.function("output", column))
    return lambda value, x: float(evaluate(0.0, x, *varied(value)[:2])[0])


@draw.register(Bifurcation)
def _draw(result: Bifurcation, ax: Axes, output: Expression | None = None) -> None:
    output = result.output if output is None else output
    height, interval = _height(result, output), ParameterInterval(*result.within)
    labelled: set[str] = set()
    inner: list[float] = []
    for branch in result.branches:
        x = np.transpose(list(branch.states.values()))
        y = np.array([height(value, state) for value, state in zip(branch.values, x, strict=True)])
        inner += [v for v, at in zip(y, branch.values, strict=True) if 0.02 < interval.position(at) < 0.98]
        for stable, first, last in _stretches(branch):
            label, style, colour = _STABILITY[stable]
            part = slice(first, last + 1)
            ax.plot(
                branch.values[part], y[part], style, color=colour, label="" if label in labelled else label
            )
            labelled.add(label)
    for kind, marker in _MARKERS.items():
        if found := [(p.value, height(p.value, vector(p.state))) for p in result.points if p.kind == kind]:
            ax.plot(*np.transpose(found), marker, color="black", mfc="white", label=_title(kind), zorder=3)
    ax.set(xlabel=literal(result.parameter), ylabel=literal(f"{output} at equilibrium"))
    ax.set(xscale="log" if interval.logarithmic else "linear", xlim=result.within)
    _leave_out_poles(ax, np.array(inner))
    legend(ax)


def _leave_out_poles(ax: Axes, inner: Array) -> None:
    """A branch that runs off to infinity at an end must not flatten all the others."""
    inner = inner[np.isfinite(inner)]
    if inner.size and 0 < 50 * (span := np.ptp(inner)) < np.ptp(ax.get_ylim()):
        ax.set_ylim(inner.min() - span / 20, inner.max() + span / 20)
