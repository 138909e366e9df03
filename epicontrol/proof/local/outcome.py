"""What the prover answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

from epicontrol.core.result import Result
from epicontrol.model.model import Model
from epicontrol.proof.certificate import Certificate


@dataclass(frozen=True, repr=False, eq=False)
class Counterexample(Result):
    """Exact values at which a statement is false.

    Attributes
    ----------
    parameters
        The value of every parameter and input, as sympy rationals. ``model.with_parameters`` takes them.
        Where rates are not rational, some may be expressions such as ``3*exp(1/2)``.
    state
        The equilibrium, exact too, without the states on which no equation depends.
    eigenvalues
        Those of the Jacobian, rightmost first, without the zeros that conserved totals bring.
    reproduction_number
        R0 at these values, for the disease-free statement.
    model
        The model with these values, starting at the equilibrium.
    """

    parameters: Mapping[str, sp.Expr]
    state: Mapping[str, sp.Expr]
    eigenvalues: tuple[complex, ...]
    reproduction_number: float | None
    model: Model

    _json = "parameters state eigenvalue eigenvalues reproduction_number"

    @property
    def eigenvalue(self) -> complex:
        """The offending eigenvalue: the one of largest real part."""
        return self.eigenvalues[0]


@dataclass(frozen=True)
class Remainder:
    """A condition that was neither proved nor refuted.

    Attributes
    ----------
    name
        Which condition it is, or why there is none to show.
    relation
        What the polynomial should be to zero: ``">"``, ``">="`` or ``"!="``.
    polynomial
        The polynomial, or ``None`` if it has more than 60 terms.
    terms
        Its number of terms.
    case
        The signs that mark out the case in which it arose.
    values
        The states and parameters that were replaced, in terms of the polynomial's unknowns.
    """

    name: str
    relation: str
    polynomial: sp.Expr | None
    terms: int
    case: tuple[str, ...]
    values: Mapping[str, sp.Expr]


@dataclass(frozen=True, repr=False, eq=False)
class Proof(Result):
    """The verdict on a statement about all parameter values.

    Attributes
    ----------
    equilibrium
        ``"disease_free"`` or ``"endemic"``.
    verdict
        ``"proved"``, ``"refuted"`` or ``"undecided"``.
    statement
        The claim, in words.
    scope
        The values that it is made for: how each parameter and input is treated.
    existence
        Of a proved endemic statement: what is proved of when the equilibrium exists.
    certificate
        Of a proved statement; the checker has accepted it.
    counterexample
        Of a refuted statement.
    remaining
        Of an undecided statement: the conditions that are left.
    reason
        Why it is undecided, and what to do; or what to know about the verdict.
    """

    model: Model
    equilibrium: str
    verdict: Literal["proved", "refuted", "undecided"]
    statement: str
    scope: str = ""
    existence: str = ""
    certificate: Certificate | None = None
    counterexample: Counterexample | None = None
    remaining: tuple[Remainder, ...] = field(default=())
    reason: str = ""

    _json = (
        "model=model.name equilibrium verdict statement scope existence reason counterexample remaining "
        "certificate"
    )
