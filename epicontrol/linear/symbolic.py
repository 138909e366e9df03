"""The transfer function of a model, in its parameters."""

from __future__ import annotations

import itertools

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.points import names_equilibrium, resolve_equilibrium
from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError
from epicontrol.exact.matrices import characteristic, dot
from epicontrol.exact.rational import Field, RationalFunction, monic_factors
from epicontrol.linear.statespace import reached
from epicontrol.model.algebra import derivative, exact
from epicontrol.model.arguments import input_members
from epicontrol.model.model import Model, values_of
from epicontrol.model.types import Point

MAX_STATES = 12


def symbolic_transfer(
    model: Model, at: Point, name: str, output: str, delay: float, time_limit: float
) -> sp.Expr:
    """Return ``C (sI - A)^-1 B + D`` in lowest terms, with the closed form of the equilibrium put in."""
    budget = Budget(time_limit)
    if len(model.states) > MAX_STATES:
        cause = f"a symbolic transfer function is limited to {MAX_STATES} states, not {len(model.states)}"
        raise UndecidedError(cause, "Use .ss, .poles and .zeros.")
    point = _point(model, at)
    s = sp.Symbol("s_" if "s" in values_of(model) else "s")
    rational = budget.run(lambda: _derive(model, point, name, output, s), "the symbolic transfer function")
    return rational * sp.exp(-exact(delay) * s)


def _point(model: Model, at: Point) -> dict[sp.Symbol, sp.Expr]:
    """The symbolic point. As in all symbolic results, an input resting at 0 or 1 is that number."""
    closed = resolve_equilibrium(model, at).expressions if names_equilibrium(at) else None
    forms = closed or {}
    starred = {sp.Symbol(state): sp.Symbol(f"{state}_eq") for state in model.states}
    point = {state: sp.S(forms.get(state.name, star)).xreplace(starred) for state, star in starred.items()}
    return point | {sp.Symbol(u): values_of(model)[u] for u in model.inputs if values_of(model)[u] in (0, 1)}


def _derive(model: Model, point: dict[sp.Symbol, sp.Expr], name: str, output: str, s: sp.Symbol) -> sp.Expr:
    columns = [*([state] for state in model.states), input_members(model, name)]
    slopes = [
        [sp.Add(*(derivative(row, sp.Symbol(x)) for x in names)).xreplace(point) for names in columns]
        for row in (*model.equations.values(), model.expression(output))
    ]
    field = Field((entry for row in slopes for entry in row), first=[s])
    whole = [[field.ratio(entry) for entry in row] for row in slopes]
    links = np.array([[bool(entry) for entry in row] for row in whole])
    inner = links[:-1, :-1]
    kept = np.flatnonzero(reached(inner, links[:-1, -1]) & reached(inner.T, links[-1, :-1]))
    if not len(kept):
        return field.tidy(whole[-1][-1])
    a = [[whole[i][j] for j in kept] for i in kept]
    b, c, d = [whole[i][-1] for i in kept], [whole[-1][j] for j in kept], whole[-1][-1]
    denominator = characteristic(a)
    # adj(sI - A) B by falling powers of s, from the Cayley-Hamilton recursion.
    numerator, column = [d], b
    for term in denominator[1:]:
        numerator.append(dot(c, column, d * term))
        column = [dot(row, column, entry * term) for row, entry in zip(a, b, strict=True)]
    numerator = list(itertools.dropwhile(lambda term: not term, numerator))
    if not numerator:
        return sp.S.Zero
    return field.tidy(numerator[0]) * _factored(field, numerator, s) / _factored(field, denominator, s)


def _factored(field: Field, terms: list[RationalFunction], s: sp.Symbol) -> sp.Expr:
    """A polynomial as monic factors, each written one way only, so that common ones cancel."""
    factors = (
        sp.Add(*(field.tidy(term) * s**k for k, term in enumerate(reversed(factor)))) ** power
        for factor, power in monic_factors(terms)
    )
    return sp.Mul(*factors)
