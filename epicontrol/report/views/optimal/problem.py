"""The statement of an optimal-control problem."""

from __future__ import annotations

import math

import sympy as sp

from epicontrol.model.algebra import TIME
from epicontrol.model.model import system_of
from epicontrol.optimal.problem import OptimalControl
from epicontrol.optimal.statement import Statement
from epicontrol.report.blocks import Block, Equation, Facts, Section
from epicontrol.report.display import describe

_MOST_LISTED = 8


@describe.register(OptimalControl)
def _describe(problem: OptimalControl) -> Section:
    return Section(f"Optimal control of {problem.model.name}", *statement_blocks(problem._statement))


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
        "constraints": _few([condition.label for condition in statement.conditions]),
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
