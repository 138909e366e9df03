"""Reading the terms of a model: which are contacts between people, and how each grows with the population."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, quoted
from epicontrol.core.printing import to_text

MAX_TERMS = 2000


def degree(expression: sp.Expr, sized: Collection[sp.Symbol]) -> sp.Expr | None:
    """Return d if scaling the ``sized`` symbols by k scales the expression by k^d, and otherwise None.

    >>> S, I, N = sp.symbols("S I N")
    >>> degree(S * I / N, {S, I}), degree(S * I / N, {S, I, N}), degree(S / (1 + I), {S, I})
    (2, 1, None)
    """
    if not any(symbol in sized for symbol in expression.free_symbols):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    parts = [degree(argument, sized) for argument in expression.args]
    if None in parts:
        return None
    if expression.is_Mul:
        return sp.Add(*parts)
    if expression.is_Pow and parts[1] == 0:
        return parts[0] * expression.exp
    same = len(set(parts)) == 1 and (
        parts[0] == 0 or isinstance(expression, sp.Add | sp.Min | sp.Max | sp.Abs)
    )
    return parts[0] if same else None


class Term(NamedTuple):
    """``own * pressure``. The pressure is what the infected exert on whoever they meet; 1 if no one meets."""

    own: sp.Expr
    pressure: sp.Expr


class Reader:
    """Splits expressions of one model, with definitions written out, into terms.

    The ``remote`` parameters belong to the pressure, and so do ``counts``, as N does in ``beta*S*I/N``.
    The ``living`` states are those that act on any, which the dead and the counters do not.
    """

    def __init__(
        self,
        states: Collection[str],
        infected: Collection[str],
        remote: Collection[str],
        counts: Collection[str],
        living: Collection[sp.Symbol],
    ) -> None:
        self.living = set(living)
        self.states, self.infected = set(map(sp.Symbol, states)), set(map(sp.Symbol, infected))
        self.remote = set(map(sp.Symbol, (*remote, *counts)))

    def terms(self, expression: sp.Expr, source: str | None = None) -> list[Term]:
        """Return the terms of a sum. ``source`` is the compartment that a flow leaves."""
        found = []
        for product in self._products(expression):
            found.append(self._term(product, sp.Symbol(source) if source else None))
            if len(found) > MAX_TERMS:
                raise InputError(f"a rate has more than {MAX_TERMS:,} terms", "Simplify it.")
        return found

    def _products(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        """Multiply out the sums of states, so that the answer does not depend on where brackets stand."""
        for term in sp.Add.make_args(expression):
            factors = sp.Mul.make_args(term)
            sums = (f for f in factors if f.is_Add and f.free_symbols & self.states and not self._is_whole(f))
            chosen = next(sums, None)
            if chosen is None or not term.free_symbols & self.infected:
                yield term
            else:
                rest = sp.Mul(*(factor for factor in factors if factor is not chosen))
                for part in chosen.args:
                    yield from self._products(rest * part)

    def _is_whole(self, total: sp.Expr) -> bool:
        """Whether a sum means something that its terms do not, as ``1 - exp(-I)`` and ``N - I`` do."""
        cancels = self._vanishes(total) and not all(map(self._vanishes, total.args))
        return cancels or self._is_remainder(total) or self._is_population(total)

    def _is_population(self, total: sp.Expr) -> bool:
        """Whether a sum counts all the living alike, as crowding does in ``(mu + k*N)*I``."""
        if not total.is_Add:
            return False
        _, counted = total.as_independent(*self.states, as_Add=True)
        parts = [part.as_independent(*self.states, as_Add=False) for part in sp.Add.make_args(counted)]
        held = {state for _, state in parts}
        alike = len({weight for weight, _ in parts}) == 1 and self.living <= held <= self.states
        return bool(alike and held - self.infected and not self._is_remainder(total))

    def _is_remainder(self, total: sp.Expr) -> bool:
        """Whether a sum is the susceptibles by another name, as ``N - I`` or ``1 - I/N`` is."""
        rest, taken = total.as_independent(*self.states, as_Add=True)
        parts = [part.as_independent(*self.states, as_Add=False) for part in sp.Add.make_args(taken)]
        alike = len({weight for weight, _ in parts}) == 1 and all(state.is_Symbol for _, state in parts)
        signs = parts[0][0].could_extract_minus_sign() and not rest.could_extract_minus_sign()
        return bool(alike and signs and rest != 0 and not rest.is_Add and total.free_symbols & self.infected)

    def _vanishes(self, factor: sp.Expr) -> bool:
        """Whether a factor is zero without infection."""
        if factor.is_Pow:
            return not factor.exp.could_extract_minus_sign() and self._vanishes(factor.base)
        return bool(
            factor.free_symbols & self.infected and factor.xreplace(dict.fromkeys(self.infected, 0)) == 0
        )

    def _term(self, product: sp.Expr, source: sp.Symbol | None) -> Term:
        factors = sp.Mul.make_args(product)
        carriers = [factor for factor in factors if self._vanishes(factor)]
        if source in carriers and len(carriers) > 1:
            carriers.remove(source)  # the infected can be infected again
        hosts = [f for f in factors if f not in carriers and self._is_host(f)]
        if len(carriers) > 1 and not hosts and source is None:
            cause = f"in {quoted(to_text(product))} it is unclear who infects whom"
            raise InputError(cause, "Write the model with flows.")
        if not (carriers and hosts):
            return Term(product, sp.S.One)
        far = [f for f in factors if f not in hosts and f.free_symbols & (self.infected | self.remote)]
        return Term(sp.Mul(*(factor for factor in factors if factor not in far)), sp.Mul(*far))

    def _is_host(self, factor: sp.Expr) -> bool:
        if factor.is_Pow:
            return not factor.exp.could_extract_minus_sign() and factor.base in self.states
        if self._is_population(factor):
            return False
        return bool(factor in self.states or (factor.is_Add and factor.free_symbols & self.states))
