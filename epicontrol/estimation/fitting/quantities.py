"""Functions of the unknowns for which a fit gives an interval: expressions and R0, at any time."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.core.errors import ConvergenceError, InputError, listed, quoted
from epicontrol.estimation.fitting.joint import DataSet, Joint, in_set, tagged
from epicontrol.estimation.fitting.predictor import in_unknowns, initial_state
from epicontrol.estimation.fitting.problem import FitProblem, with_time
from epicontrol.estimation.observations import Link, Observation, Series
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import normal_name, parse
from epicontrol.model.model import system_of
from epicontrol.model.numeric import numeric, to_casadi
from epicontrol.model.types import Expression
from epicontrol.numerics.nlp import Evaluator
from epicontrol.simulation.schedules import driven

Quantity: TypeAlias = Callable[[Array], float]
#: The model time of each data set at which a quantity is taken; ``None`` for that of its initial values.
When: TypeAlias = Callable[[DataSet], float | None]

# Quantities are differentiated by differences, which magnify the integrator's error.
_TOLERANCE = 1e-11


def at_time(time: float | None) -> When:
    """Return the same model time for every data set."""
    return lambda _: time


def read_quantity(
    joint: Joint, sets: Sequence[DataSet], source: Expression, when: When, estimates: Array
) -> Quantity:
    """Return an expression of the model's names, R0 and estimated times, as a function of the unknowns.

    ``beta[north]`` is the value in that data set. A name without a set must be the same in all of ``sets``.
    """
    labelled = {one.label: one for one in joint.sets if one.label is not None}
    placed: dict[str, tuple[str, DataSet]] = {}

    def placeholder(match: re.Match[str]) -> str:
        one = labelled[choice(match[2].strip(), labelled, "data set")]
        name = choice(normal_name(match[1]), _names(one.problem), "name")
        placed[word := f"{name}_of_set_{joint.sets.index(one)}"] = name, one
        return word

    text = (
        re.sub(r"(\w+)\[([^\]]*)\]", placeholder, source) if labelled and isinstance(source, str) else source
    )
    expression = parse(text, {*placed, *set.intersection(*(_names(one.problem) for one in sets))})
    symbols, parts = sorted(expression.free_symbols, key=str), []
    for symbol in symbols:
        name, owners = (
            (placed[symbol.name][0], [placed[symbol.name][1]])
            if symbol.name in placed
            else (symbol.name, [*sets])
        )
        found = [_named(one, name, when(one), estimates) for one in owners]
        if len(found) > 1 and not _agree(found, joint, estimates):
            remedy = f"Name one, as in {quoted(tagged(name, owners[0].label))}."
            raise InputError(f"{name} differs between the data sets", remedy)
        parts.append(found[0])
    if expression.is_Symbol:
        return parts[0]
    x = ca.SX.sym("x", len(symbols))
    value = to_casadi([expression], {symbol: x[k] for k, symbol in enumerate(symbols)})
    function = Evaluator(ca.Function("quantity", [x], [ca.densify(value)]))
    return lambda values: float(function(np.array([part(values) for part in parts]))[0])


def _names(problem: FitProblem) -> set[str]:
    return {*system_of(problem.model).names, *problem.unknowns.names, "R0"}


def _agree(quantities: Sequence[Quantity], joint: Joint, estimates: Array) -> bool:
    """Whether they are one function of the unknowns: equal at the estimates, and on either side of them."""
    unknowns = joint.unknowns
    z, nudge = unknowns.coordinates(estimates), np.linspace(0.01, 0.02, len(estimates))
    found = np.array([[one(unknowns.values(z + side * nudge)) for side in (0, 1, -1)] for one in quantities])
    return bool(np.allclose(found, found[0], rtol=1e-9, atol=0))


def _named(one: DataSet, name: str, time: float | None, estimates: Array) -> Quantity:
    """Return one name of a data set's model."""
    problem, unknowns = one.problem, one.problem.unknowns
    if name in unknowns.names and unknowns.is_time[k := unknowns.names.index(name)]:
        return lambda values: float(problem.clock.moment(one.own(values)[k]))
    fitted = one.own(estimates)
    with in_set(one.label):
        if name == "R0" and name not in system_of(problem.model).names:
            function = _reproduction_number(problem, time, fitted)
        else:
            function = values_at(problem, [name], time, fitted)
    return lambda values: float(function(one.own(values))[0])


def values_at(
    problem: FitProblem, names: Sequence[str], time: float | None, fitted: Array
) -> Callable[[Array], Array]:
    """Return names of the model at ``time``, along its run, as a function of the data set's unknowns."""
    symbols = [TIME if name == TIME.name else sp.Symbol(name) for name in names]
    form = numeric(driven(problem.model, problem.inputs, 1.0)[0])
    if time is None or time <= problem.earliest or not ca.depends_on(form.convert(symbols), form.x):
        return _with_initial_state(problem, symbols, time, fitted)
    links = (Link(s.name, s, Observation(s.name), False, False) for s in symbols)
    series = [Series.without_data(link, np.array([time])) for link in links]
    predictor = problem.predictor(series).refined(fitted, 1e-5)
    if not np.isfinite(predictor.values(fitted, _TOLERANCE)).all():
        raise ConvergenceError("the fitted model cannot be integrated that far", "Choose an earlier time.")
    return lambda values: predictor.values(values, _TOLERANCE)


def _with_initial_state(
    problem: FitProblem, symbols: Sequence[sp.Expr], time: float | None, fitted: Array
) -> Callable[[Array], Array]:
    """Return expressions of the rates that hold at ``time`` and of the initial state."""
    (model, drive), unknowns = driven(problem.model, problem.inputs, 1.0), problem.unknowns
    time = problem.begin(fitted) if time is None else time
    form, z = numeric(model), ca.SX.sym("z", len(fitted))
    constants = in_unknowns(model, z, unknowns.names)
    for place, steps in drive.steps.items():
        constants[place] = float(steps(time))
    found = ca.substitute(form.convert(symbols), form.t, time)
    found = ca.substitute(found, form.x, initial_state(model, z, unknowns))
    found = ca.substitute(found, ca.vertcat(form.u, form.p), ca.vertcat(ca.SX(0, 1), *constants))
    function = Evaluator(ca.Function("quantity", [z], [ca.densify(found)]))
    # A rate is that of the period in which the estimates put `time`; else it would jump with a change.
    return lambda values: function(np.where(unknowns.is_time, fitted, values))


def _reproduction_number(problem: FitProblem, time: float | None, fitted: Array) -> Callable[[Array], Array]:
    """Return R0 of the model whose rates stay for ever as they are at ``time``."""
    from epicontrol.analysis.equilibria.steady import SteadyStates

    base, clock = problem.base, "t_"
    scheduled = [name for name in problem.inputs if name not in base.inputs]
    if time is None and (scheduled or not system_of(base).is_autonomous):
        cause = f"R0 needs constant rates, but {listed(scheduled) or 'the model'} varies in time"
        raise InputError(cause, 'Say when to take the rates, as in interval("R0", at=10).')
    frozen = driven(base, problem.inputs, 1.0)[0]
    while clock in system_of(frozen).names:
        clock += "_"
    if not system_of(frozen).is_autonomous:
        frozen = with_time(frozen, sp.Symbol(clock), [clock])
    names = (*frozen.inputs, *frozen.parameters, *frozen.states)
    symbols = [TIME if name == clock else sp.Symbol(name) for name in names]
    vectors = _with_initial_state(problem, symbols, time, fitted)
    steady, cuts = SteadyStates(frozen), np.cumsum([len(frozen.inputs), len(frozen.parameters)])
    return lambda values: np.array([steady.reproduction_number(*np.split(vectors(values), cuts))])
