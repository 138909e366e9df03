"""The Jacobian of a model and its characteristic polynomial, in general or at a point."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy as sp

from epicontrol.analysis.characteristic import CharacteristicPolynomial, polynomial_at
from epicontrol.analysis.reduction import read_symbols
from epicontrol.analysis.routh import MAX_DEGREE
from epicontrol.analysis.slopes import find_place, point_of, require_smooth, slopes
from epicontrol.analysis.steady import SteadyStates
from epicontrol.analysis.structure import structure
from epicontrol.analysis.values import float_matrix
from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError, located
from epicontrol.model.model import Model, require_autonomous, require_model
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


def characteristic_polynomial(
    model: Model, at: Any = None, *, symbols: Iterable[str] = (), time_limit: float = 10
) -> CharacteristicPolynomial:
    """Compute the characteristic polynomial of the Jacobian, factored and in terms of R0.

    Parameters
    ----------
    model, at, symbols, time_limit
        As for `jacobian`.

    Examples
    --------
    >>> import epicontrol as ec
    >>> polynomial = ec.characteristic_polynomial(ec.load("sis"), "endemic")
    >>> polynomial.expression, polynomial.conditions
    (beta - gamma + z, (R0 > 1,))
    """
    require_autonomous(model, "a characteristic polynomial")
    if len(structure(model).states) > MAX_DEGREE:
        cause = f"the polynomial would have a degree above the limit of {MAX_DEGREE}"
        raise InputError(cause, "Use the eigenvalues of ec.equilibria(model).")
    at = dict(zip(model.states, model.states, strict=True)) if at is None else at
    place = find_place(model, at, read_symbols(model, symbols), time_limit)
    return polynomial_at(model, place, at, time_limit)
