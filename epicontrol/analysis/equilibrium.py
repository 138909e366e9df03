"""One equilibrium."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from epicontrol.analysis.formulas import Formula, Formulas
from epicontrol.core.arrays import ComplexArray
from epicontrol.core.result import Result, plain
from epicontrol.model.model import Model


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Result):
    """A state at rest, or a continuum of them, with its linear stability.

    Attributes
    ----------
    kind
        ``"disease_free"``, ``"endemic"``, or ``"boundary"`` when infection is present but absent from a
        strain or group. It is ``"equilibrium"`` in a model that names no infected states.
    state
        The value of every state. A counter has its initial value, and its rate is in ``growth``.
    eigenvalues
        Of the Jacobian without conserved totals and counters, by falling real part. They are NaN
        where the rates have no derivative.
    stable
        Whether it is asymptotically stable; ``None`` when the linearization cannot tell. A Caputo
        model is judged by Matignon's condition.
    type
        ``"node"``, ``"saddle"``, ``"spiral"``, ``"centre"``, or ``"degenerate"`` with a zero eigenvalue
        or no derivative.
    feasible
        Whether every state is within its range.
    free
        Of a continuum, the states that can be chosen. All else then describes one point of it: without
        infection, the one at which R0 is taken.
    exact
        The states but for counters as rationals, when they are rational and were found exactly.
    residual
        The largest net rate at ``state``, as a share of the flows that it is the balance of.
    """

    model: Model
    kind: str
    state: dict[str, float]
    eigenvalues: ComplexArray
    stable: bool | None
    type: str
    feasible: bool
    free: tuple[str, ...]
    exact: Mapping[str, sp.Rational] | None
    growth: Mapping[str, float]
    residual: float
    _formulas: Formulas
    _place: int

    @property
    def _formula(self) -> Formula | None:
        return self._formulas.found[self._place]

    @property
    def expressions(self) -> Mapping[str, sp.Expr] | None:
        """The states but for counters in terms of the parameters; ``None`` without a closed form."""
        formula = self._formula
        if formula is None or not formula.is_explicit:
            return None
        return {name: expression.xreplace(formula.root) for name, expression in formula.form.state.items()}

    @property
    def formulas(self) -> Mapping[str, sp.Expr] | None:
        """The same in terms of R0 and, if there is a `polynomial`, of its root."""
        return self._formula.readable.state if self._formula else None

    @property
    def polynomial(self) -> sp.Expr | None:
        """The polynomial, in a state or in the force ``lambda``, at whose root the formulas hold."""
        return self._formula.readable.polynomial if self._formula else None

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the formulas as plain data."""
        numbers = ("kind", "state", "eigenvalues", "stable", "type", "feasible", "free", "growth", "residual")
        return dict(plain({n: getattr(self, n) for n in (*numbers, "expressions", "formulas", "polynomial")}))
