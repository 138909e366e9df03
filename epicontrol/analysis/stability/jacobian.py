"""The Jacobian of a model in symbols, in general or at a point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibrium
from epicontrol.analysis.equilibria.points import names_equilibrium, resolve_equilibrium, resolve_state
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.flows import is_small
from epicontrol.analysis.structure.reduction import read_symbols, reduced_system
from epicontrol.analysis.structure.values import float_matrix, with_signs
from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError, UndecidedError, located
from epicontrol.exact.rational import length, tidy
from epicontrol.model.algebra import derivative, substitute
from epicontrol.model.arguments import state_values
from epicontrol.model.model import Model, require_model
from epicontrol.model.numeric import vector


def jacobian(
    model: Model, at: Any = None, *, symbols: Iterable[str] = (), time_limit: float = 10
) -> sp.Matrix:
    """Differentiate the right-hand sides by the states; rows and columns follow ``model.states``.

    Parameters
    ----------
    model
        Any model.
    at
        Left out, the Jacobian is in terms of the states, parameters and inputs. With ``"endemic"``,
        ``"disease_free"`` or an equilibrium, its closed form is put in. A value for each state, or
        ``"initial"``, is put in as given. The entries are floats for an equilibrium with no closed form,
        and at any point of a large model.
    symbols
        Inputs to keep as symbols at a point. Others that rest at 0 or 1 are replaced by that.
    time_limit
        Seconds for each symbolic step.

    Examples
    --------
    >>> import epicontrol as ec
    >>> ec.jacobian(ec.load("seir"), "disease_free")[1, :]
    Matrix([[0, -mu - sigma, beta, 0]])
    """
    names, budget = read_symbols(require_model(model), symbols), Budget(time_limit)
    if at is None:
        return budget.run(lambda: slopes(model), "the Jacobian")
    place = find_place(model, at, names, time_limit)
    require_smooth(place)
    if place.state is None:
        return float_matrix(SteadyStates(model).jacobian(vector(point_of(model, place, at))))
    with located("at"):
        return Budget(time_limit).run(lambda: slopes(model, place).xreplace(place.root), "the Jacobian")


class SymbolicPoint(NamedTuple):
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


def find_place(model: Model, at: Any, symbols: tuple[str, ...], time_limit: float) -> SymbolicPoint:
    """Read ``at``, for symbolic work."""
    if names_equilibrium(at):
        found = resolve_equilibrium(model, at, symbols=symbols, time_limit=time_limit)
        if found.model is model or found.model == model:
            return _place_of(found)
        at = found.state
    state = resolve_state(model, at)
    held = reduced_system(model, symbols).held if is_small(model) else {}
    return SymbolicPoint(state if is_small(model) else None, held, {}, {}, None)


def _place_of(found: Equilibrium) -> SymbolicPoint:
    formula = found._formula
    if formula is None or not formula.is_explicit:
        return SymbolicPoint(None, {}, {}, {}, found)
    return SymbolicPoint(formula.form.state, formula.held, formula.root, formula.numbers, found)


def point_of(model: Model, place: SymbolicPoint, at: Any) -> dict[str, float]:
    """Return the point of a place in numbers."""
    if place.equilibrium is not None or isinstance(at, Equilibrium):
        return (place.equilibrium or at).state
    return state_values(model, resolve_state(model, at))


def slopes(model: Model, place: SymbolicPoint | None = None) -> sp.Matrix:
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


def require_smooth(place: SymbolicPoint) -> None:
    """Refuse an equilibrium at which the rates have a kink or an infinite slope."""
    if place.equilibrium is not None and any(value != value for value in place.equilibrium.eigenvalues):
        raise _no_derivative()
