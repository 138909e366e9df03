"""What a certificate of global stability asserts, and the evidence that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model
from epicontrol.proof.lyapunov.algebra import Values

SHAPES = ("plain", "square", "entropy")


def starred(state: object) -> sp.Symbol:
    """Return the symbol of a state's value at the equilibrium."""
    return sp.Symbol(f"{state}_star")


class Term(NamedTuple):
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
    def zero(self) -> sp.Expr:
        """A rational function that vanishes exactly where the term does."""
        z = self.argument
        return self.weight * (z - 1 if self.shape == "entropy" else z if self.shape == "square" else 1)


@dataclass(frozen=True)
class Statement:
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
    """

    model: Model
    assumptions: tuple[Relation, ...]
    point: Values
    counters: tuple[sp.Symbol, ...]
    eliminated: Values
    sizes: tuple[sp.Symbol, ...]
    domain: tuple[Relation, ...]
    function: sp.Expr = sp.S.Zero

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The states that the statement speaks of."""
        return tuple(state for state in map(sp.Symbol, self.model.states) if state not in self.counters)


@dataclass(frozen=True)
class Evidence:
    """What the search found, and the checker only has to confirm.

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
    function: tuple[Term, ...] = ()
    decrease: tuple[Term, ...] = ()
