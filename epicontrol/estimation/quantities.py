"""Functions of the unknowns for which a fit gives an interval: expressions and R0."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, listed
from epicontrol.estimation.predictor import in_unknowns, initial_state
from epicontrol.estimation.problem import Problem
from epicontrol.model.grammar import parse
from epicontrol.model.model import require_autonomous
from epicontrol.model.numeric import Evaluator, numeric

Quantity: TypeAlias = Callable[[Array], float]


def read_quantity(problem: Problem, source: Any, time: float) -> Quantity:
    """Return R0, or an expression of parameters and initial values, with the rates that hold at ``time``."""
    if str(source) == "R0" and "R0" not in problem.model._system.names:
        return _reproduction_number(problem, time)
    function = _evaluator(problem, [parse(source, problem.model._system.names)], time)
    return lambda values: float(function(values)[0])


def _evaluator(problem: Problem, expressions: list[sp.Expr], time: float) -> Evaluator:
    model, names = problem.model, problem.unknowns.names
    form, z = numeric(model), ca.SX.sym("z", len(names))
    start = ca.substitute(initial_state(model, z, names), form.t, 0)
    found = ca.substitute(ca.substitute(form.convert(expressions), form.t, time), form.x, start)
    found = ca.substitute(
        found, ca.vertcat(form.u, form.p), ca.vertcat(ca.SX(0, 1), *in_unknowns(model, z, names))
    )
    return Evaluator(ca.Function("quantity", [z], [ca.densify(found)]))


def _reproduction_number(problem: Problem, time: float) -> Quantity:
    from epicontrol.analysis.steady import SteadyStates

    base = problem.base
    require_autonomous(base, "R0")
    if scheduled := [name for name in problem.inputs if name not in base.inputs]:
        raise InputError(f"R0 needs constant rates, but {listed(scheduled)} varies", "Use changes instead.")
    current = {
        name: pieces[bisect_right(problem.changes[name], time)] for name, pieces in problem.pieces.items()
    }
    names = (*base._system.inputs, *base._system.parameters, *base.states)
    vectors = _evaluator(problem, [sp.Symbol(current.get(name, name)) for name in names], time)
    steady, cuts = SteadyStates(base), np.cumsum([len(base.inputs), len(base.parameters)])
    return lambda values: float(steady.reproduction_number(*np.split(vectors(values), cuts)))
