"""Writing a model's expressions for each group, with the groups coupled by their contacts.

`TermSplitter` tells which terms are contacts between people, and `Copier` writes the copies. A group with a
share w of the population is a scaled copy of the whole: a term f(x) becomes w f(x/w). That leaves ``gamma*I``
and ``beta*S*I/(S + I + R)`` as they are, and shares out births.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import exact, substitute
from epicontrol.model.system import System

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


class ContactTerm(NamedTuple):
    """``own * pressure``. The pressure is what the infected exert on whoever they meet; 1 if no one meets."""

    own: sp.Expr
    pressure: sp.Expr


class TermSplitter:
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

    def terms(self, expression: sp.Expr, source: str | None = None) -> list[ContactTerm]:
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

    def _term(self, product: sp.Expr, source: sp.Symbol | None) -> ContactTerm:
        factors = sp.Mul.make_args(product)
        carriers = [factor for factor in factors if self._vanishes(factor)]
        if source in carriers and len(carriers) > 1:
            carriers.remove(source)  # the infected can be infected again
        hosts = [f for f in factors if f not in carriers and self._is_host(f)]
        if len(carriers) > 1 and not hosts and source is None:
            cause = f"in {quoted(to_text(product))} it is unclear who infects whom"
            raise InputError(cause, "Write the model with flows.")
        if not (carriers and hosts):
            return ContactTerm(product, sp.S.One)
        far = [f for f in factors if f not in hosts and f.free_symbols & (self.infected | self.remote)]
        return ContactTerm(sp.Mul(*(factor for factor in factors if factor not in far)), sp.Mul(*far))

    def _is_host(self, factor: sp.Expr) -> bool:
        if factor.is_Pow:
            return not factor.exp.could_extract_minus_sign() and factor.base in self.states
        if self._is_population(factor):
            return False
        return bool(factor in self.states or (factor.is_Add and factor.free_symbols & self.states))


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
        self.splitter = TermSplitter(system.states, system.infected, infectiousness, counts, living)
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

    def _gains(self) -> Iterator[ContactTerm]:
        system = self.system
        for flow in system.flows:
            if flow.target in system.infected:
                yield from self.terms(flow.rate, flow.source)
        for state in () if system.flows else system.infected:
            yield from (
                t for t in self.terms(system.equations[state]) if not t.own.could_extract_minus_sign()
            )

    def terms(self, expression: sp.Expr, source: str | None = None) -> list[ContactTerm]:
        """Return the terms of an expression as declared."""
        return self.splitter.terms(self.system.expand(expression), source)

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
        if not self.system.expand(expression).free_symbols & self.splitter.infected:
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
    def _contacts(self) -> dict[sp.Symbol, set[ContactTerm]]:
        found: dict[sp.Symbol, set[ContactTerm]] = {}
        for term in self._gains():
            if term.pressure != 1:
                for host in sorted(self.splitter.states.intersection(sp.Mul.make_args(term.own)), key=str):
                    found.setdefault(host, set()).add(term)
        return found

    def _is_part(self, term: ContactTerm, contact: ContactTerm) -> bool:
        """Whether a term is a contact, but for factors such as ``1 - u`` that hold an input."""
        inputs = set(map(sp.Symbol, self.system.inputs))
        part, whole = (set(sp.Mul.make_args(one.own)) for one in (term, contact))
        only_inputs = all(factor.free_symbols & inputs for factor in whole - part)
        return term.pressure == contact.pressure and part <= whole and only_inputs

    def _numbered(self, copies: Sequence[sp.Expr], met: Sequence[ContactTerm]) -> list[sp.Expr]:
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
