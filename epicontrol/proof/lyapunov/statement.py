"""What a certificate of global stability asserts, and the evidence that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model
from epicontrol.proof.scope.algebra import Values


class LyapunovTerm(NamedTuple):
    """A weight times 1, times a square, or times z - 1 - log z, which is positive but at z = 1."""

    weight: sp.Expr
    shape: str = "plain"
    argument: sp.Expr = sp.S.One

    @property
    def value(self) -> sp.Expr:
        z = self.argument
        return self.weight * (
            z - 1 - sp.log(z) if self.shape == "entropy" else z**2 if self.shape == "square" else 1
        )

    @property
    def piece(self) -> sp.Expr:
        """The value as Volterra wrote it: x - x* - x* log(x/x*)."""
        x, rest = self.argument.as_numer_denom()
        if self.shape == "entropy" and rest.is_Symbol:
            return self.weight / rest * (x - rest - rest * sp.log(self.argument))
        return sp.expand_mul(self.value, deep=False) if self.shape == "entropy" else self.value


@dataclass(frozen=True)
class GlobalStatement:
    """Under ``assumptions``, ``function`` shows an equilibrium to be globally stable in ``domain``.

    Attributes
    ----------
    point
        The equilibrium. If empty, it is any equilibrium with every infected state positive.
    counters
        States that act on no other, and that the statement leaves out.
    eliminated
        States that a constant total gives in terms of the others.
    sizes
        New positive constants: the sizes of closed populations.
    threshold, below
        ``"<="`` or ``"<"``, and those of the assumptions that stand for that comparison of R0 with 1.
    """

    model: Model
    assumptions: tuple[Relation, ...]
    point: Values
    counters: tuple[sp.Symbol, ...]
    eliminated: Values
    sizes: tuple[sp.Symbol, ...]
    domain: tuple[Relation, ...]
    function: sp.Expr = sp.S.Zero
    threshold: str = ""
    below: tuple[Relation, ...] = ()

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The states that the statement speaks of."""
        return tuple(state for state in map(sp.Symbol, self.model.states) if state not in self.counters)

    @property
    def sides(self) -> list[Relation]:
        """The inequalities of the domain, and its totals with the states on the left."""
        totals = []
        for state, value in self.eliminated.items():
            size, members = sp.expand(state - value).as_independent(*self.states, as_Add=True)
            totals.append(Relation(members, "==", -size))
        return [*self.domain, *totals]


@dataclass(frozen=True)
class Descent:
    """What the search for a function found.

    Attributes
    ----------
    solved
        For an unknown equilibrium: pairs of the number of an equation and the unknown that it gives.
    absorbing
        Bounds that every solution comes to obey; the function need only work within them.
    function, decrease
        The function less its value at the equilibrium, and minus its derivative, as sums of terms.
    """

    solved: tuple[tuple[int, sp.Symbol], ...] = ()
    absorbing: tuple[Relation, ...] = ()
    function: tuple[LyapunovTerm, ...] = ()
    decrease: tuple[LyapunovTerm, ...] = ()
