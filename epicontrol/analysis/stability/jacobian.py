"""The Jacobian of a model in symbols, in general or at a point."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibrium, formula_of
from epicontrol.analysis.equilibria.points import names_equilibrium, resolve_equilibrium, resolve_state
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.flows import is_small
from epicontrol.analysis.structure.reduction import read_symbols, reduced_system
from epicontrol.analysis.structure.values import float_matrix, with_signs
from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError, UndecidedError, located
from epicontrol.exact.rational import length, tidy
from epicontrol.model.algebra import derivative, substitute
from epicontrol.model.arguments import state_values
from epicontrol.model.model import Model, require_model
from epicontrol.model.numeric import vector
from epicontrol.model.types import Names, Point


class SymbolicPoint(NamedTuple):
    """A point in symbols, as far as it is known so.

    Attributes
    ----------
    state
        ``None`` when the point is known in numbers only.
    source
        The equilibrium, or the state as it was spelt out.
    held
        The inputs and parameters that are replaced, and by what.
    root
        A state that stays in ``state``, and the root of a quadratic that it stands for.
    numbers
        The reproduction numbers in which to write results.
    """

    state: Mapping[str, sp.Expr] | None
    source: Equilibrium | Mapping[str, sp.Expr]
    held: Mapping[sp.Symbol, sp.Expr] = {}
    root: Mapping[sp.Symbol, sp.Expr] = {}
    numbers: Mapping[sp.Symbol, sp.Expr] = {}

    @property
    def equilibrium(self) -> Equilibrium | None:
        """The equilibrium, if the point is one of the model's."""
        return self.source if isinstance(self.source, Equilibrium) else None

    def values(self, model: Model) -> Array:
        """Return the point in numbers."""
        source = self.source
        return vector(source.state if isinstance(source, Equilibrium) else state_values(model, source))


def jacobian(
    model: Model, at: Point | None = None, *, symbols: Names = (), time_limit: float = 10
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

    Returns
    -------
    sympy.Matrix
        With every state, conserved totals and counters included.

    Examples
    --------
    >>> import epicontrol as ec
    >>> ec.jacobian(ec.load("seir"), "disease_free")[1, :]
    Matrix([[0, -mu - sigma, beta, 0]])
    """
    names, budget = read_symbols(require_model(model), symbols), Budget(time_limit)
    if at is None:
        return budget.run(lambda: symbolic_jacobian(model), "the Jacobian")
    place = symbolic_point(model, at, names, time_limit)
    if place.state is None:
        return float_matrix(SteadyStates(model).jacobian(place.values(model)))
    with located("at"):
        return Budget(time_limit).run(
            lambda: symbolic_jacobian(model, place).xreplace(place.root), "the Jacobian"
        )


def symbolic_point(model: Model, at: Point, symbols: tuple[str, ...], time_limit: float) -> SymbolicPoint:
    """Resolve ``at`` for symbolic work, refusing an equilibrium at a kink or an infinite slope."""
    if names_equilibrium(at):
        found = resolve_equilibrium(model, at, symbols=symbols, time_limit=time_limit)
        if found.model is model or found.model == model:
            if np.isnan(found.eigenvalues).any():
                raise _no_derivative()
            formula = formula_of(found)
            if formula is None or not formula.is_explicit:
                return SymbolicPoint(None, found)
            return SymbolicPoint(formula.form.state, found, formula.held, formula.root, formula.numbers)
        at = found.state
    state = resolve_state(model, at)
    if not is_small(model):
        return SymbolicPoint(None, state)
    return SymbolicPoint(state, state, reduced_system(model, symbols).held)


def symbolic_jacobian(model: Model, place: SymbolicPoint | None = None) -> sp.Matrix:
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
