"""Pontryagin's necessary conditions, in symbols.

With ``H = L + lambda . f`` and the constraints adjoined, an optimum has ``lambda' = -dH/dx``, inputs that
minimise ``H`` within their limits, and ``lambda(T)`` equal to the gradient of the terminal terms.

See Bryson and Ho (1975), Applied Optimal Control, chapters 2 and 3.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError
from epicontrol.core.result import Result
from epicontrol.model.algebra import TIME, derivative, exact
from epicontrol.model.arguments import read_schedules
from epicontrol.model.model import system_of
from epicontrol.optimal.statement import Statement

MAX_STATES = 40


@dataclass(frozen=True, repr=False, eq=False)
class Conditions(Result):
    """What every optimum must satisfy. They are necessary, and not sufficient.

    Attributes
    ----------
    hamiltonian
        With the path constraints and the budgets adjoined.
    costates, multipliers
        The symbol of the costate of each state, and of the multiplier of each constraint.
    costate_equations
        For each state, the time derivative of its costate.
    gradients
        For each input, the derivative of the Hamiltonian: its switching function, if it enters linearly.
    control_law
        For each input, the value that minimises the Hamiltonian within its limits; ``None`` where
        that has no closed form.
    transversality
        For each state, its costate at the final time.
    final_hamiltonian
        What the Hamiltonian equals at a free final time; ``None`` if that time is fixed.
    held
        Whether the inputs are held. Then the law holds for the integral of `gradients` over each period.

    Examples
    --------
    >>> import epicontrol as ec
    >>> problem = ec.OptimalControl(ec.load("sir"), cost="I^2 + u^2/2", horizon=365)
    >>> problem.conditions().control_law["u"]
    Min(1, Max(0, S*(-lambda_R + lambda_S)))
    """

    hamiltonian: sp.Expr
    costates: Mapping[str, sp.Symbol]
    multipliers: Mapping[str, sp.Symbol]
    costate_equations: Mapping[str, sp.Expr]
    gradients: Mapping[str, sp.Expr]
    control_law: Mapping[str, sp.Expr | None]
    transversality: Mapping[str, sp.Expr]
    final_hamiltonian: sp.Expr | None
    held: bool


OptimalityConditions = Conditions  # its name in `epicontrol`, where two results are called Conditions


def derive(statement: Statement, time_limit: float) -> Conditions:
    """Return the conditions of a problem, within a time budget."""
    if len(statement.model.states) > MAX_STATES:
        cause = f"the conditions of more than {MAX_STATES} states are too long to read"
        raise UndecidedError(cause, "Derive them for the unstratified model. The solvers do not need them.")
    return Budget(time_limit).run(partial(_derive, statement), "deriving the conditions")


def _derive(statement: Statement) -> Conditions:
    model = read_schedules(statement.model, statement.schedules)[0]
    expand, taken = system_of(model).expand, system_of(model).names
    costates = {name: _fresh(f"lambda_{name}", taken) for name in model.states}
    multipliers = {c.label: _fresh(f"nu_{k}", taken) for k, c in enumerate(statement.constraints, 1)}
    terms: dict[str, list[sp.Expr]] = {"path": [], "budget": [], "final": []}
    for c in statement.constraints:
        spent = c.left if c.left.free_symbols - set(map(sp.Symbol, model.parameters)) else -c.right
        terms[c.kind].append(multipliers[c.label] * expand(spent if c.kind == "budget" else c.excess))
    flow = [_signed(costates[name], slope) for name, slope in model.equations.items()]
    hamiltonian = sp.Add(expand(statement.cost), *flow, *terms["path"], *terms["budget"])
    end = sp.Add(expand(statement.terminal_cost), *terms["final"])
    tidy = partial(_tidy, adjoint={*costates.values(), *multipliers.values()})
    gradients = {name: tidy(derivative(hamiltonian, sp.Symbol(name))) for name in statement.limits}
    signs = {sp.Symbol(n): sp.Float(model.parameters[n]) for n in model.parameters if n not in model.missing}
    signs |= {
        sp.Symbol(x): sp.Dummy(positive=True)
        for x in (*model.states, *model.missing)
        if system_of(model).ranges[x].floats()[0] >= 0
    }
    return Conditions(
        hamiltonian,
        costates,
        multipliers,
        {name: tidy(-derivative(hamiltonian, sp.Symbol(name))) for name in model.states},
        gradients,
        {
            name: _law(sp.Symbol(name), gradients[name], limits, tidy, signs)
            for name, limits in statement.limits.items()
        },
        {name: derivative(end, sp.Symbol(name)) for name in model.states},
        -derivative(end, TIME) if statement.is_free else None,
        statement.period is not None,
    )


def _signed(costate: sp.Symbol, slope: sp.Expr) -> sp.Expr:
    """Return their product, with the sign in front if every term of the slope is negative."""
    falling = all(term.could_extract_minus_sign() for term in sp.Add.make_args(slope))
    return sp.Mul(-1, costate, -slope) if falling else costate * slope


def _fresh(name: str, taken: frozenset[str]) -> sp.Symbol:
    return _fresh(f"{name}_", taken) if name in taken else sp.Symbol(name)


def _tidy(expression: sp.Expr, adjoint: set[sp.Symbol]) -> sp.Expr:
    """Group by rate, as in ``beta*I*(lambda_S - lambda_I)``: each flow moves value between two costates."""
    weights: dict[sp.Expr, sp.Expr] = {}
    used = sorted(adjoint & expression.free_symbols, key=str)
    for symbol in used:
        for term in sp.Add.make_args(expression.diff(symbol)):
            number, rate = term.as_coeff_Mul()
            weights[rate] = weights.get(rate, 0) + number * symbol
    rates: dict[sp.Expr, sp.Expr] = {}
    for rate, weight in weights.items():
        common, rest = weight.primitive()
        sign = -1 if rest.could_extract_minus_sign() else 1
        rates[sign * rest] = rates.get(sign * rest, 0) + sign * common * rate
    grouped = [
        _product(weight, sp.factor(rate) if rate.count_ops() < 40 else rate) for weight, rate in rates.items()
    ]
    return sp.Add(expression.xreplace(dict.fromkeys(used, sp.S.Zero)), *grouped)


def _product(weight: sp.Expr, rate: sp.Expr) -> sp.Expr:
    flipped = weight.is_Add and rate.could_extract_minus_sign()
    return (-weight) * (-rate) if flipped else weight * rate


def _law(
    u: sp.Symbol,
    gradient: sp.Expr,
    limits: tuple[float, float],
    tidy: Callable[[sp.Expr], sp.Expr],
    signs: Mapping[sp.Symbol, sp.Expr],
) -> sp.Expr | None:
    """``signs`` has what stands for each name when the sign of the curvature is asked."""
    low, high = (exact(end) if abs(end) < float("inf") else None for end in limits)
    curvature = derivative(gradient, u)
    if curvature.has(u):
        return None
    if curvature.xreplace(signs).is_nonpositive:
        if low is None or high is None:
            return None
        # The slope of a parabola's chord is its own slope half way.
        chord = gradient.xreplace({u: (low + high) / 2})
        return sp.Piecewise((high, sp.Lt(chord, 0, evaluate=False)), (low, True))
    law = tidy(-gradient.xreplace({u: sp.S.Zero})) / curvature
    law = law if low is None else sp.Max(low, law, evaluate=False)
    return law if high is None else sp.Min(high, law, evaluate=False)
