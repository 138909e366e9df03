"""What became of a statement of global stability."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import sympy as sp

from epicontrol.core.result import Result, plain
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.lyapunov.region import relation_text
from epicontrol.proof.lyapunov.statement import Evidence, Statement
from epicontrol.proof.lyapunov.witness import Witness


@dataclass(frozen=True, repr=False, eq=False)
class GlobalProof(Result):
    """The answer of `prove_global`.

    Attributes
    ----------
    equilibrium : str
        ``"disease_free"``, ``"endemic"`` or ``"given"``.
    verdict : str
        ``"proved"``, ``"refuted"`` or ``"undecided"``.
    statement : str
        What the verdict is about, in words.
    reason : str
        Why it is refuted or undecided; empty if proved.
    function : sympy.Expr or None
        The Lyapunov function. ``S_star`` is the value of S at the equilibrium.
    certificate : Certificate or None
        Of a proved statement: the evidence, which `verify` rechecks.
    counterexample : Witness or None
        Of a refuted statement: exact ``values``, and the ``figures`` computed there.
    """

    model: Model
    equilibrium: str
    verdict: Literal["proved", "refuted", "undecided"]
    statement: str
    reason: str = ""
    function: sp.Expr | None = None
    certificate: Certificate | None = None
    counterexample: Witness | None = None
    _statement: Statement | None = None
    _evidence: Evidence = field(default_factory=Evidence)
    _cases: tuple[tuple[Relation, ...], ...] = ()

    @property
    def domain(self) -> tuple[str, ...]:
        """The starting states that the verdict covers, as inequalities and totals."""
        return tuple(map(relation_text, self._statement.sides)) if self._statement else ()

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What is assumed of the parameters and inputs, besides their ranges."""
        return tuple(map(relation_text, self._statement.assumptions)) if self._statement else ()

    @property
    def derivative(self) -> sp.Expr | None:
        """Of a proved statement: the derivative of the function along solutions, as a sum of signed terms."""
        return -sp.Add(*(term.value for term in self._evidence.decrease)) if self.certificate else None

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict and its grounds as plain data, without the certificate."""
        names = (
            "equilibrium",
            "verdict",
            "statement",
            "reason",
            "assumptions",
            "domain",
            "function",
            "derivative",
        )
        found = {name: plain(getattr(self, name)) for name in names}
        return (
            {"model": self.model.name}
            | found
            | {"counterexample": self.counterexample and self.counterexample.to_dict()}
        )
