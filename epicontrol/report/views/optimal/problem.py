"""An optimal-control problem: its statement, and Pontryagin's conditions as a textbook sets them out."""

from __future__ import annotations

import math
from collections.abc import Iterator

import sympy as sp

from epicontrol.model.algebra import TIME
from epicontrol.model.model import system_of
from epicontrol.optimal.pontryagin import Conditions
from epicontrol.optimal.problem import OptimalControl, formulation_of
from epicontrol.optimal.statement import Statement
from epicontrol.report.blocks import Block, Equation, Facts, Section, Table, Text
from epicontrol.report.display import describe

_MOST_LISTED = 8


@describe.register(OptimalControl)
def _describe_problem(problem: OptimalControl) -> Section:
    return Section(
        f"Optimal control of {problem.model.name}", *statement_blocks(formulation_of(problem).statement)
    )


def statement_blocks(statement: Statement) -> list[Block]:
    """Return the cost, and what the inputs must respect."""
    low, high = statement.horizon
    unit = f" ({statement.model.time_unit})" if statement.model.time_unit else ""
    limits = [_range(name, *ends) for name, ends in statement.limits.items()]
    facts = {
        f"final time T{unit}": f"free, {_range('T', low, high)}" if statement.is_free else high,
        "inputs": _few(limits),
        "held for": statement.period,
        "at rest": _few(
            [n for n in statement.model.inputs if n not in {*statement.limits, *statement.schedules}]
        ),
        "scheduled": _few(list(statement.schedules)),
        "constraints": _few(statement.labels),
    }
    return [Equation(sp.Symbol("J"), _cost(statement)), Facts({k: v for k, v in facts.items() if v})]


def _cost(statement: Statement) -> sp.Expr:
    end, states = sp.Symbol("T"), system_of(statement.model).names - set(statement.model.parameters)
    running = sp.Integral(statement.cost, (TIME, 0, end)) if statement.cost != 0 else 0
    at_end = {s: sp.Symbol(f"{s.name}(T)") for s in statement.terminal_cost.free_symbols if s.name in states}
    return running + statement.terminal_cost.xreplace(at_end | {TIME: end})


def _range(name: str, low: float, high: float) -> str:
    if math.isinf(low):
        return f"{name} unlimited" if math.isinf(high) else f"{name} <= {high:g}"
    return f"{name} >= {low:g}" if math.isinf(high) else f"{low:g} <= {name} <= {high:g}"


def _few(items: list[str]) -> str:
    more = [f"and {len(items) - _MOST_LISTED} more"] if len(items) > _MOST_LISTED else []
    return "; ".join(items[:_MOST_LISTED] + more)


@describe.register(Conditions)
def _describe_conditions(found: Conditions) -> Section:
    costates = found.costates
    return Section(
        "Pontryagin's conditions",
        Text("The Hamiltonian:"),
        Equation(sp.Symbol("H"), found.hamiltonian),
        *_multipliers(found),
        Text("The costate equations:"),
        *(Equation(sp.Derivative(costates[n], TIME), slope) for n, slope in found.costate_equations.items()),
        *_laws(found),
        Text("Transversality, at the final time T:"),
        *(Equation(sp.Symbol(f"{costates[n]}(T)"), value) for n, value in found.transversality.items()),
        None if found.final_hamiltonian is None else Equation(sp.Symbol("H(T)"), found.final_hamiltonian),
    )


def _multipliers(found: Conditions) -> Iterator[Block]:
    if found.multipliers:
        caption = (
            "The multiplier of an inequality is never negative, and is 0 where the inequality is slack. "
            "That of a path constraint varies in time."
        )
        yield Table(
            ("multiplier", "constraint"),
            ((s, label) for label, s in found.multipliers.items()),
            caption=caption,
        )


def _laws(found: Conditions) -> Iterator[Block]:
    if found.held:
        yield Text("In each period, an input between its limits makes the integral of its slope 0:")
    else:
        yield Text("The inputs minimise H within their limits:")
    for name, law in found.control_law.items():
        slope = found.gradients[name]
        if law is None or found.held:
            yield Equation(f"slope of H in {name}", slope)
        else:
            yield Equation(sp.Symbol(f"{name}^*"), law)
        if not found.held and not slope.has(sp.Symbol(name)):
            yield Text("H is linear in ", sp.Symbol(name), ". Where its slope stays 0, the arc is singular.")
