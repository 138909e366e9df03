"""The Jacobian in symbols, at a point that is known in symbols."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.analysis.equilibrium import Equilibrium
from epicontrol.analysis.points import names_equilibrium, read_state, resolve_equilibrium, state_values
from epicontrol.analysis.rational import length, tidy
from epicontrol.analysis.reduction import reduced_system
from epicontrol.analysis.terms import is_small
from epicontrol.analysis.values import with_signs
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.model.algebra import derivative, substitute
from epicontrol.model.model import Model


class Place(NamedTuple):
    """A point in symbols, as far as it is known so.

    Attributes
    ----------
    state
        ``None`` when the point is known in numbers only.
    root
        A state that stays in ``state``, and the root of a quadratic that it stands for.
    numbers
        The reproduction numbers in which to write results.
    """

    state: Mapping[str, sp.Expr] | None
    held: Mapping[sp.Symbol, sp.Expr]
    root: Mapping[sp.Symbol, sp.Expr]
    numbers: Mapping[sp.Symbol, sp.Expr]
    equilibrium: Equilibrium | None


def find_place(model: Model, at: Any, symbols: tuple[str, ...], time_limit: float) -> Place:
    """Read ``at``, for symbolic work."""
    if names_equilibrium(at):
        found = resolve_equilibrium(model, at, symbols=symbols, time_limit=time_limit)
        if found.model is model or found.model == model:
            return _place_of(found)
        at = found.state
    state = read_state(model, at)
    held = reduced_system(model, symbols).held if is_small(model) else {}
    return Place(state if is_small(model) else None, held, {}, {}, None)


def _place_of(found: Equilibrium) -> Place:
    formula = found._formula
    if formula is None or not formula.is_explicit:
        return Place(None, {}, {}, {}, found)
    return Place(formula.form.state, formula.held, formula.root, formula.numbers, found)


def point_of(model: Model, place: Place, at: Any) -> dict[str, float]:
    """Return the point of a place in numbers."""
    if place.equilibrium is not None or isinstance(at, Equilibrium):
        return (place.equilibrium or at).state
    return state_values(model, read_state(model, at))


def slopes(model: Model, place: Place | None = None) -> sp.Matrix:
    """Return the Jacobian in all states, with no time limit, and with the root of a place left a symbol."""
    states = list(map(sp.Symbol, model.states))
    held = place.held if place else {}
    point = {sp.Symbol(name): value for name, value in ((place and place.state) or {}).items()}
    matrix = sp.zeros(len(states))
    for row, rhs in enumerate(model.equations.values()):
        terms = [(term, term.free_symbols) for term in sp.Add.make_args(substitute(rhs, held))]
        for column, state in enumerate(states):
            if parts := [derivative(term, state) for term, symbols in terms if state in symbols]:
                matrix[row, column] = _entry(
                    [with_signs(_at(part, point), model) for part in parts], is_small(model)
                )
    return matrix


def _at(expression: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        return substitute(expression, point)
    except InputError:
        raise _no_derivative() from None


def _no_derivative() -> UndecidedError:
    return UndecidedError("the rates have no derivative at this point", "Look for a root or a quotient of 0.")


def _entry(parts: list[sp.Expr], is_worth_tidying: bool) -> sp.Expr:
    if not is_worth_tidying:
        return sp.Add(*parts)
    return min(sp.Add(*map(tidy, parts)), tidy(sp.Add(*parts)), key=length)


def require_smooth(place: Place) -> None:
    """Refuse an equilibrium at which the rates have a kink or an infinite slope."""
    if place.equilibrium is not None and any(value != value for value in place.equilibrium.eigenvalues):
        raise _no_derivative()
