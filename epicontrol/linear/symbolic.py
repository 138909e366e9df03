"""The transfer function of a model, in its parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from epicontrol.analysis.points import names_equilibrium, resolve_equilibrium
from epicontrol.analysis.rational import tidy
from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError
from epicontrol.linear.expansion import moved
from epicontrol.linear.statespace import reached
from epicontrol.model.algebra import derivative, exact
from epicontrol.model.model import Model

MAX_STATES = 12


def symbolic_transfer(
    model: Model, at: Any, name: str, output: str, delay: float, time_limit: float
) -> sp.Expr:
    """Return ``C (sI - A)^-1 B + D`` in lowest terms, with the closed form of the equilibrium put in."""
    budget = Budget(time_limit)
    if len(model.states) > MAX_STATES:
        cause = f"a symbolic transfer function is limited to {MAX_STATES} states, not {len(model.states)}"
        raise UndecidedError(cause, "Use .ss, .poles and .zeros.")
    point = _point(model, at)
    s = sp.Symbol("s_" if "s" in model._values else "s")
    rational = budget.run(lambda: _derive(model, point, name, output, s), "the symbolic transfer function")
    return rational * sp.exp(-exact(delay) * s)


def _point(model: Model, at: Any) -> dict[sp.Symbol, sp.Expr]:
    """The symbolic point. As in all symbolic results, an input resting at 0 or 1 is that number."""
    closed = resolve_equilibrium(model, at).expressions if names_equilibrium(at) else None
    forms = closed or {}
    starred = {sp.Symbol(state): sp.Symbol(f"{state}_eq") for state in model.states}
    point = {state: sp.S(forms.get(state.name, star)).xreplace(starred) for state, star in starred.items()}
    return point | {sp.Symbol(u): model._values[u] for u in model.inputs if model._values[u] in (0, 1)}


def _derive(model: Model, point: dict[sp.Symbol, sp.Expr], name: str, output: str, s: sp.Symbol) -> sp.Expr:
    rows = [*model.equations.values(), model.expression(output)]
    columns = [*([state] for state in model.states), moved(model, name)]
    whole = sp.Matrix(
        [
            [tidy(sum(derivative(row, sp.Symbol(x)) for x in by).xreplace(point)) for by in columns]
            for row in rows
        ]
    )
    links = np.array([[entry != 0 for entry in row] for row in whole.tolist()])
    inner = links[:-1, :-1]
    between = [
        *np.flatnonzero(reached(inner, links[:-1, -1]) & reached(inner.T, links[-1, :-1])).tolist(),
        -1,
    ]
    whole = whole.extract(between, between)
    if len(between) == 1:
        return whole[0, 0]
    # Expand with a letter for each entry: that is polynomial arithmetic, whatever the entries hold.
    letters = {entry: sp.Dummy() for entry in whole if not entry.is_Rational}
    whole = whole.applyfunc(lambda entry: letters.get(entry, entry))
    a, b, c, d = whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1], whole[-1, -1]
    below, shifted = (DomainMatrix.from_Matrix(m) for m in (a, a - b * c))
    below, shifted = (
        sp.Poly([m.domain.to_sympy(k) for k in m.charpoly()], s).as_expr() for m in (below, shifted)
    )
    entries = {letter: entry for entry, letter in letters.items()}
    ratio = tidy((sp.expand(shifted + (d - 1) * below) / below).xreplace(entries))
    return _by_powers(ratio, s)


def _by_powers(ratio: sp.Expr, s: sp.Symbol) -> sp.Expr:
    """Write each factor as a monic polynomial in ``s`` with factored coefficients."""
    constant, factors = sp.S.One, []
    for factor in sp.Mul.make_args(ratio):
        base, power = factor.as_base_exp()
        if not base.has(s):
            constant *= factor
            continue
        coefficients = sp.Poly(base, s).all_coeffs()
        constant *= coefficients[0] ** power
        terms = (tidy(each / coefficients[0]) * s**k for k, each in enumerate(reversed(coefficients)))
        factors.append(sp.Add(*terms) ** power)
    return sp.Mul(tidy(constant), *factors)
