"""The stability of an equilibrium of a Caputo model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epicontrol.analysis.equilibria import sector
from epicontrol.analysis.equilibria.listing import equilibria
from epicontrol.analysis.equilibria.points import resolve_point
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.conservation import structure
from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result
from epicontrol.model.fractional import fractional
from epicontrol.model.model import Model
from epicontrol.model.numeric import vector
from epicontrol.model.types import Expression, Point, Values


@dataclass(frozen=True, repr=False, eq=False)
class FractionalStability(Result):
    """Whether an equilibrium of a Caputo model is locally asymptotically stable.

    Attributes
    ----------
    state : dict of float
        The equilibrium.
    eigenvalues : ndarray
        Of the Jacobian without conserved totals and counters, by falling real part.
    orders : dict of float
        The order of each state that is left.
    stable : bool or None
        ``None`` where the linearization cannot tell.
    critical_order : float or None
        With this Jacobian, a common order gives stability exactly when it is below this. It is 0 if
        none does, above 1 if every order does, and ``None`` if the orders differ or an eigenvalue is 0.
    """

    model: Model
    state: Mapping[str, float]
    eigenvalues: ComplexArray
    orders: Mapping[str, float]
    stable: bool | None
    critical_order: float | None

    _json = "stable critical_order orders state eigenvalues"

    @property
    def order(self) -> float | None:
        """The common order, or ``None`` if the orders differ."""
        distinct = set(self.orders.values()) or {1.0}
        return distinct.pop() if len(distinct) == 1 else None


def fractional_stability(
    model: Model, at: Point | None = None, *, order: Expression | Values | None = None
) -> FractionalStability:
    """Test an equilibrium by Matignon's condition: every eigenvalue must have ``|arg| > order pi/2``.

    So a spiral that is unstable in the classical model is stable below a critical order. Where the
    orders differ the condition does not apply, and the roots of ``det(diag(s^order) - J)`` in the right
    half-plane are counted instead.

    Parameters
    ----------
    model
        A fractional model, or a classical one, which has order 1.
    at
        ``"endemic"``, ``"disease_free"``, an equilibrium from `equilibria`, or the value of each state.
        By default the only equilibrium, or else the endemic one.
    order
        As in `fractional`, in place of the model's own.

    Returns
    -------
    FractionalStability
        The verdict, the eigenvalues and the critical order.

    References
    ----------
    D. Matignon (1996), Stability results for fractional differential equations with applications to control
    processing, Computational Engineering in Systems Applications 2, 963-968.

    W. Deng, C. Li and J. Lü (2007), Stability analysis of linear fractional differential system with multiple
    time delays, Nonlinear Dynamics 48, 409-416.

    Examples
    --------
    >>> spiral = Model.from_equations({"x": "x/10 + y", "y": "y/10 - x"})
    >>> result = fractional_stability(spiral, order=0.9)
    >>> result.stable, round(result.critical_order, 4)
    (True, 0.9365)
    """
    model = model if order is None else fractional(model, order)
    point = resolve_point(model, _usual_equilibrium(model) if at is None else at)
    steady = SteadyStates(model)
    x = _equilibrium_near(steady, vector(point))
    orders = {state: model.orders.get(state, 1.0) for state in structure(model).states}
    eigenvalues = steady.eigenvalues(x)
    stable = sector.caputo_stable(steady.reduced_jacobian(x), list(orders.values()))
    comparable = len(set(orders.values())) <= 1 and np.isfinite(eigenvalues).all()
    critical = sector.critical_order(eigenvalues) if comparable else None
    state = dict(zip(model.states, x.tolist(), strict=True))
    return FractionalStability(model, state, eigenvalues, orders, stable, critical)


def _usual_equilibrium(model: Model) -> Point:
    found = equilibria(model)
    if len(found) == 1:
        return found[0]
    if any(equilibrium.kind == "endemic" for equilibrium in found):
        return "endemic"
    raise InputError(f"the model has {len(found)} equilibria", "Pick one from ec.equilibria(model).", "at")


def _equilibrium_near(steady: SteadyStates, x: Array) -> Array:
    """Return the equilibrium that rounded figures stand for, and refuse a point that is none."""
    if steady.residual(x) < 1e-9:
        return x
    root = steady.refine(x)
    if root is None or not np.allclose(root, x, rtol=0.02, atol=1e-4 * np.abs(x).max()):
        raise InputError("the state is not an equilibrium", "Pick one from ec.equilibria(model).", "at")
    return root
