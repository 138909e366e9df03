"""A solution with its evidence, its shadow prices and its curves; and what any other schedule costs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from epicontrol.core.errors import UndecidedError
from epicontrol.model.types import Expression
from epicontrol.optimal.evidence import Evidence
from epicontrol.optimal.outcome import Outcome
from epicontrol.optimal.pontryagin import derive
from epicontrol.optimal.solution import Solution, statement_of
from epicontrol.report.blocks import Block, Draw, Facts, Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, legend, literal, time_label
from epicontrol.report.views.optimal.problem import statement_blocks
from epicontrol.report.views.simulation.trajectory import draw_signals, main_states
from epicontrol.simulation.trajectory import main_signals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 16
_MOST_PANELS = 3
_MOST_STATES_DERIVED = 12


@describe.register(Solution)
def _describe(best: Solution) -> Section:
    facts: dict[str, object] = {"least cost J": f"{best.cost:.9g}"}
    if statement_of(best).is_free:
        facts["final time T"] = best.horizon
    facts["method"] = f"{best.method}, {best.steps:,} intervals, {best.iterations:,} iterations"
    facts |= {f"{name} switches at": list(times[:12]) for name, times in best.switches.items() if times}
    caption = "The optimal inputs, and the states under them."
    if _limits(best, [*statement_of(best).limits, *main_states(best)]):
        caption += " A dashed line is a constraint."
    return Section(
        f"Optimal control of {best.model.name}",
        *statement_blocks(statement_of(best)),
        Facts(facts),
        *(Note(note, tone="warning") for note in (*best.notes, *(f"{w}." for w in best.warnings))),
        Table(("signal", "start", "peak", f"at {best.model.time_unit or 'time'}", "end"), _signals(best)),
        *_constraints(best),
        Figure(*_panels(best), caption=caption, height=2.1, share_x=True),
        describe(best.evidence),
        _conditions(best),
        question=f"Which inputs to {best.model.name} give the least cost?",
        key_figures={
            "Least cost J": best.cost,
            "Relative difference in a replay": f"{best.evidence.cost_difference:.1e}",
        },
    )


def _signals(best: Solution) -> Iterator[tuple[object, ...]]:
    start, end = best.at(0), best.final
    for name in main_signals(best):
        if name in statement_of(best).limits or np.ptp(best[name]) > 0:
            peak = best.peak(name)
            yield sp.Symbol(name), start[name], peak.value, float(f"{peak.time:.4g}"), end[name]


def _constraints(best: Solution) -> Iterator[Block]:
    stated, violations = statement_of(best).labels, best.evidence.violations
    rows = [
        (label, price, f"{violations.get(label, 0):.2g}")
        for label, price in best.prices.items()
        if price or label in stated
    ]
    if rows:
        caption = "The shadow price is the fall in cost for each unit by which the constraint is relaxed."
        yield Table(
            ("constraint", "shadow price", "violation in the replay"), rows, caption=caption, digits=5
        )


def _conditions(best: Solution) -> Section | None:
    if len(best.model.states) > _MOST_STATES_DERIVED:
        return None
    try:
        derived = describe(derive(statement_of(best), 10))
    except UndecidedError as error:
        return Section("Pontryagin's conditions", Text(str(error)), detail=True)
    caption = "The costates: what one more unit of each state would add to the cost."
    figure = Figure(partial(_costates, best), caption=caption, height=2.6)
    return Section(derived.title, *derived.blocks, figure, detail=True)


def _panels(best: Solution) -> list[Draw]:
    inputs, main = list(statement_of(best).limits), main_states(best)
    groups = [[name] for name in inputs] if len(inputs) <= _MOST_PANELS else [inputs]
    sizes = {name: np.abs(best[name]).max() for name in main}
    small = [name for name in main if 0 < sizes[name] < max(sizes.values()) / 8]
    return [
        *(partial(_signals_panel, best, names) for names in groups),
        *(partial(_signals_panel, best, names, colours=main) for names in (main, small) if names),
    ]


@draw.register(Solution)
def _plot(best: Solution, ax: Axes, *signals: Expression, **line: Any) -> None:
    """By default the inputs. ``"states"`` and ``"costates"`` draw all of those."""
    if signals == ("costates",):
        return _costates(best, ax)
    named = {(): list(statement_of(best).limits), ("states",): main_states(best)}
    return _signals_panel(best, named.get(signals, signals), ax, **line)  # type: ignore[arg-type]


def _signals_panel(best: Solution, signals: Sequence[Expression], ax: Axes, **line: Any) -> None:
    draw_signals(best, ax, signals[:_MOST_CURVES], **line)
    if set(signals) <= set(statement_of(best).limits) and len(signals) > _MOST_PANELS:
        ax.set_ylabel("inputs")
    for limit in _limits(best, signals):
        ax.plot(best.t, best[limit], "--", color=BAD, linewidth=0.9)


def _limits(best: Solution, signals: Sequence[Expression]) -> list[sp.Expr]:
    """Return the limits that path constraints set on these signals, or on a multiple such as ``0.05*I``."""
    constants, limits = set(map(sp.Symbol, best.model.parameters)), []
    for constraint in (c for c in statement_of(best).constraints if c.kind == "path"):
        sides = constraint.left, constraint.right
        limited, limit = sides if constraint.left.free_symbols - constants else sides[::-1]
        factor, signal = limited.as_independent(*(limited.free_symbols - constants), as_Add=False)
        if str(signal) in signals:
            limits.append(limit / factor)
        elif str(limited) in signals:
            limits.append(limit)
    return limits


def _costates(best: Solution, ax: Axes) -> None:
    shown = list(best.costates.items())[:_MOST_CURVES]
    for name, values in shown:
        ax.plot(best.t, values, label=literal(name))
    ax.set(xlabel=time_label(best.model.time_unit), ylabel="costate (cost per unit)")
    ax.margins(x=0)
    legend(ax)


@describe.register(Evidence)
def _describe_evidence(evidence: Evidence) -> Section:
    facts = {
        "replayed cost": f"{evidence.replayed_cost:.9g}",
        "its relative difference": f"{evidence.cost_difference:.1e}",
        "largest relative difference of a state": f"{evidence.state_difference:.1e}",
        "drift of the Hamiltonian": f"{evidence.hamiltonian_drift:.1e}",
        "minimum-principle residual": f"{evidence.minimum_principle:.1e}",
    }
    how = ", restarted in each interval" if evidence.restarted else ""
    return Section("Evidence", Facts(facts, caption=f"The inputs replayed through LSODA{how}."))


@describe.register(Outcome)
def _describe_outcome(outcome: Outcome) -> Section:
    return Section(
        f"A schedule for {outcome.trajectory.model.name}",
        Facts({"cost J": outcome.cost, "feasible": outcome.feasible}, digits=9),
        Table(("constraint", "violation"), outcome.violations.items()) if outcome.violations else None,
        key_figures={"Cost J": outcome.cost, "Feasible": outcome.feasible},
    )


@draw.register(Outcome)
def _plot_outcome(outcome: Outcome, ax: Axes, *signals: Expression, **line: Any) -> None:
    draw(outcome.trajectory, ax, *signals, **line)
