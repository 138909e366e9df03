"""Writing a model's expressions for one group.

A group with a share w of the population is a scaled copy of the whole: a term f(x) becomes
w f(x/w). That leaves ``gamma*I`` and ``beta*S*I/(S + I + R)`` as they are, and shares out births.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.model.algebra import exact, substitute
from epicontrol.model.strata.terms import Reader, Term, degree
from epicontrol.model.system import System


class Copier:
    """Copies expressions into groups, and collects the contact sums that the copies use.

    ``members`` gives each name that differs by group its name in every group, and ``counts`` are
    those among them that grow with the population.
    """

    def __init__(
        self,
        system: System,
        members: Mapping[str, Sequence[str]],
        shares: Sequence[sp.Rational],
        counts: Collection[str],
        infectiousness: Collection[str],
    ) -> None:
        self.system, self.shares = system, shares
        self.sized = set(map(sp.Symbol, (*system.states, *counts)))
        self.renaming = [
            {sp.Symbol(name): sp.Symbol(names[group]) for name, names in members.items()}
            for group in range(len(shares))
        ]
        living = {s for rate in system.rhs.values() for s in rate.free_symbols if s.name in system.states}
        self.reader = Reader(system.states, system.infected, infectiousness, counts, living)
        self.pressures = {pressure: number for number, pressure in enumerate(self._pressures(), start=1)}
        self.prefix = "contact"
        while any(name.startswith(self.prefix) for name in system.names):
            self.prefix += "x"

    def _pressures(self) -> dict[sp.Expr, None]:
        found = dict.fromkeys(term.pressure for term in self._gains() if term.pressure != 1)
        if not found:
            remedy = "Name the infected states, and write infection as a product such as beta*S*I."
            raise InputError(
                "no term of the model is a contact between the susceptible and the infected", remedy
            )
        return found

    def _gains(self) -> Iterator[Term]:
        system = self.system
        for flow in system.flows:
            if flow.target in system.infected:
                yield from self.terms(flow.rate, flow.source)
        for state in () if system.flows else system.infected:
            yield from (
                t for t in self.terms(system.equations[state]) if not t.own.could_extract_minus_sign()
            )

    def terms(self, expression: sp.Expr, source: str | None = None) -> list[Term]:
        """Return the terms of an expression as declared."""
        return self.reader.terms(self.system.expand(expression), source)

    def spread(self, expression: sp.Expr, source: str | None = None) -> list[sp.Expr]:
        """Return an expression in each group, with infection coming from all groups."""
        terms = self.terms(expression, source)
        met = [term for term in terms if term.pressure in self.pressures]
        if not met:
            return self.local(self.system.expand(expression))
        own = sp.Add(*(term.own * term.pressure for term in terms if term not in met))
        mixed = own + sp.Add(*(term.own * self._sum(term.pressure) for term in met))
        return self._numbered(self.local(mixed), met)

    def force(self, expression: sp.Expr) -> list[sp.Expr] | None:
        """Return what each group meets, if an expression is a force of infection: a contact less its host."""
        if not self.system.expand(expression).free_symbols & self.reader.infected:
            return None
        for host, contacts in self._contacts.items():
            terms = self.terms(host * expression)
            # A prevalence, such as I/N, has no rate in it.
            has_rate = all(sp.numer(term.own / host).free_symbols for term in terms)
            if has_rate and all(any(self._is_part(term, c) for c in contacts) for term in terms):
                mixed = sp.Add(*(term.own / host * self._sum(term.pressure) for term in terms))
                return self._numbered(self.local(mixed, weight=0), terms)
        return None

    @cached_property
    def _contacts(self) -> dict[sp.Symbol, set[Term]]:
        found: dict[sp.Symbol, set[Term]] = {}
        for term in self._gains():
            if term.pressure != 1:
                for host in sorted(self.reader.states.intersection(sp.Mul.make_args(term.own)), key=str):
                    found.setdefault(host, set()).add(term)
        return found

    def _is_part(self, term: Term, contact: Term) -> bool:
        """Whether a term is a contact, but for factors such as ``1 - u`` that hold an input."""
        inputs = set(map(sp.Symbol, self.system.inputs))
        part, whole = (set(sp.Mul.make_args(one.own)) for one in (term, contact))
        only_inputs = all(factor.free_symbols & inputs for factor in whole - part)
        return term.pressure == contact.pressure and part <= whole and only_inputs

    def _numbered(self, copies: Sequence[sp.Expr], met: Sequence[Term]) -> list[sp.Expr]:
        """Give each group's copy its own contact sums."""
        sums = [self._sum(term.pressure) for term in met]
        return [
            copy.xreplace({total: sp.Symbol(f"{total}_{group}") for total in sums})
            for group, copy in enumerate(copies, start=1)
        ]

    def local(self, expression: sp.Expr, weight: int = 1) -> list[sp.Expr]:
        """Return w^weight f(x/w) for each group."""
        terms = [(term, degree(term, self.sized)) for term in sp.Add.make_args(expression)]
        return [
            sp.Add(*(self._scaled(term, power, share, weight) for term, power in terms)).xreplace(renaming)
            for share, renaming in zip(self.shares, self.renaming, strict=True)
        ]

    def _scaled(self, term: sp.Expr, power: sp.Expr | None, share: sp.Rational, weight: int) -> sp.Expr:
        if power is not None and power.is_Integer:
            return term * share ** (weight - power)
        return share**weight * substitute(term, {symbol: symbol / share for symbol in self.sized})

    def _sum(self, pressure: sp.Expr) -> sp.Symbol:
        return sp.Symbol(f"{self.prefix}{self.pressures[pressure]}")

    def contact_sums(self, contacts: Array | None) -> dict[str, sp.Expr]:
        """Return the definitions of what each group exerts, and of what each group meets."""
        rows = [self.shares] if contacts is None else [list(map(exact, row)) for row in contacts.tolist()]
        definitions: dict[str, sp.Expr] = {}
        for pressure in self.pressures:
            name = self._sum(pressure).name
            exerted = {f"{name}_from_{g}": e for g, e in enumerate(self.local(pressure, weight=0), start=1)}
            symbols = list(map(sp.Symbol, exerted))
            sums = [_weighted_sum(row, symbols) for row in rows]
            sums += [sp.Symbol(f"{name}_1")] * (len(self.shares) - len(sums))
            definitions |= exerted | {f"{name}_{group}": total for group, total in enumerate(sums, start=1)}
        return definitions


def _weighted_sum(weights: Sequence[sp.Rational], symbols: Sequence[sp.Symbol]) -> sp.Expr:
    # These products are canonical as they stand, and sympy takes ten times as long to find that out.
    pairs = ((weight, symbol) for weight, symbol in zip(weights, symbols, strict=True) if weight)
    return sp.Add(*(s if w is sp.S.One else sp.Mul(w, s, evaluate=False) for w, s in pairs))
