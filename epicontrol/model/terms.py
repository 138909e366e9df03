"""The terms of a model's equations."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import sympy as sp

from epicontrol.model.system import System

#: Above this many states, definitions stay folded and no symbolic algebra is tried.
SMALL = 24
_LONGEST_SUM = 12
_MOST_TERMS = 200


class Summand(NamedTuple):
    """A summand: a ``coefficient`` free of states, times the ``part`` that holds them."""

    coefficient: sp.Expr
    part: sp.Expr


class Splitter:
    """Splits the expressions of one system into terms. Get it from ``system.derived``."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._states = {sp.Symbol(name): frozenset([name]) for name in system.states}
        self._folded: dict[sp.Symbol, sp.Expr] = {}
        for name, expression in (*system.definitions.items(), *system.outputs.items()):
            if states := self.states_in(expression):
                self._states[sp.Symbol(name)] = states
                if len(system.states) <= SMALL:
                    self._folded[sp.Symbol(name)] = expression.xreplace(self._folded)

    def states_in(self, expression: sp.Expr) -> frozenset[str]:
        """Return the states on which an expression depends, directly or through definitions."""
        return frozenset().union(*(self._states.get(symbol, ()) for symbol in expression.free_symbols))

    def terms(self, expression: sp.Expr) -> list[Summand]:
        """Multiply an expression out, short of its coefficients and of factors such as ``1 - x``."""
        return self._split(expression.xreplace(self._folded) if self._folded else expression)

    def is_remainder(self, factor: sp.Expr) -> bool:
        """Whether a factor reads ``N - I - R``: those who are left to be infected."""
        signs = {(bool(self.states_in(term)), term.could_extract_minus_sign()) for term in factor.args}
        return bool(factor.is_Add) and signs == {(False, False), (True, True)}

    def _split(self, expression: sp.Expr) -> list[Summand]:
        if expression.is_Add:
            return [term for summand in expression.args for term in self._split(summand)]
        factors = sp.Mul.make_args(expression)
        varying = [factor for factor in factors if self.states_in(factor)]
        coefficient = sp.Mul(*(factor for factor in factors if factor not in varying))
        choices = [self._opened(factor, alone=len(varying) == 1) for factor in varying]
        if len(varying) > 1 and math.prod(map(len, choices)) > _MOST_TERMS:
            return [Summand(coefficient, sp.Mul(*varying))]
        return [
            Summand(sp.Mul(coefficient, *(t.coefficient for t in picked)), sp.Mul(*(t.part for t in picked)))
            for picked in itertools.product(*choices)
        ]

    def _opened(self, factor: sp.Expr, alone: bool) -> list[Summand]:
        if factor.is_Add and (alone or (len(factor.args) <= _LONGEST_SUM and not self.is_remainder(factor))):
            return self._split(factor)
        return [Summand(sp.S.One, factor)]


def equation_terms(system: System) -> dict[str, list[Summand]]:
    """Return the terms of each right-hand side."""
    splitter = system.derived(Splitter)
    return {state: splitter.terms(expression) for state, expression in system.equations.items()}
