"""The model and the hypotheses of a certificate, as exact objects."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from flint import fmpq_mat

from epicontrol.core.errors import located, quoted
from epicontrol.proof.checker.algebra import Ratio, Ring, TooLargeError
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import Unchecked, distinct, part, require, texts
from epicontrol.proof.checker.region import NON_ZERO, RELATIONS, Fact, Region, evident_signs, fact_of
from epicontrol.proof.checker.terms import Term, Terms

MAX_STATES = 40
LOCAL, GLOBAL = "local_stability", "global_stability"

#: ``value relation 0``, with a name for messages.
Condition = tuple[str, Ratio, str]


def star(state: str) -> str:
    """Return the name of a state's value at the equilibrium."""
    return f"{state}_star"


def chord(term: str) -> str:
    """Return the name of the slope of a term's chord."""
    return f"{term}_chord"


class Setting:
    """The equations with held values put in, without the counters.

    Attributes
    ----------
    states
        Those that are not counters.
    constants
        The parameters, inputs and sizes that are not held, and the conserved totals.
    totals
        Of a local statement: each conserved total, by the name of its value.
    terms
        What is not rational. A name is in scope, and in a region, wherever the states that it holds are.
    """

    def __init__(self, document: Unchecked) -> None:
        self.model, self.statement = part(document, "model", dict), part(document, "statement", dict)
        tables = [part(self.model, key, dict) for key in ("states", "parameters", "inputs")]
        if len(tables[0]) > MAX_STATES:
            raise TooLargeError(f"the model has {len(tables[0])} states, and the limit is {MAX_STATES}")
        is_global, held = document["kind"] == GLOBAL, part(self.statement, "held", dict)
        totals = {} if is_global else part(self.statement, "totals", dict)
        sizes = texts(self.statement, "sizes") if is_global else []
        terms = part(self.model, "terms", dict) if "terms" in self.model else {}
        stars = [star(name) for name in (*tables[0], *terms)] * is_global
        self.auxiliary, self.evidence = texts(document, "auxiliary"), document.get("evidence")
        self.ring = Ring(
            [
                *(name for table in tables for name in table),
                *totals,
                *sizes,
                *terms,
                *stars,
                *(() if is_global else map(chord, terms)),
            ],
            self.auxiliary,
        )
        require(all(name.isidentifier() for name in self.ring.names), "a name is not valid")
        tables.append(dict.fromkeys(sizes, "positive"))
        self.bounds = {name: self._bounds(name, entry) for table in tables for name, entry in table.items()}
        self.settable = [*tables[1], *tables[2], *sizes]
        require(set(held) <= set(self.settable), "only a parameter or an input can be held")
        self.constants = [name for name in (*self.settable, *totals) if name not in held]
        self.names = self.symbols(name for name in self.settable if name not in held)
        self.names |= {name: parse(text, self.ring, self.names) for name, text in held.items()}
        for name in held:
            for _, room, relation in self.within(name, self.names[name]):
                is_within = room.unknowns() or evident_signs(room.num, {}) <= RELATIONS[relation]
                require(is_within, f"{name} is held outside its range")
        self.infected = distinct(self.model, "infected", tables[0])
        require(self.infected or is_global, "no state is infected")
        counters = distinct(self.statement, "counters", set(tables[0]) - set(self.infected))
        self.states = [name for name in tables[0] if name not in counters]
        self.names |= self.symbols(totals)
        self.terms = Terms(terms, self.ring, self.names | self.symbols(tables[0]), tables[0])
        self.names |= {term.name: term.value for term in self.terms.among(())}
        self.equations = self._equations(list(tables[0]), counters)
        require(self.terms.holds(self.equations.values()).isdisjoint(totals), "an equation holds a total")
        self.totals = self._totals(totals)

    def symbols(self, names: Iterable[str]) -> dict[str, Ratio]:
        """Return the unknown of each name."""
        return {name: self.ring.symbol(name) for name in names}

    def read(self, text: Unchecked, others: Iterable[str] = ()) -> Ratio:
        """Parse an expression of the parameters, inputs and totals, and of some other names."""
        known = self.symbols(others)
        return parse(text, self.ring, self.names | known | {t.name: t.value for t in self.terms.among(known)})

    def table(self, owner: Unchecked, key: str, names: list[str], others: Iterable[str]) -> dict[str, Ratio]:
        """Parse a table that has an expression for each of ``names``."""
        found, known = part(owner, key, dict), list(others)
        require(set(found) == set(names), f"{quoted(key)} has not one entry for each state")
        with located(key):
            return {name: self.read(found[name], known) for name in names}

    def places(self, values: Mapping[str, Ratio]) -> dict[int, Ratio]:
        """Return values by the places of their names, ready to substitute."""
        return {self.ring.index[name]: value for name, value in values.items()}

    def _bounds(self, name: str, entry: Unchecked) -> tuple[bool, Ratio | None, Ratio | None]:
        """Return whether a range holds positive values only, and its closed ends."""
        if entry == "positive":
            return True, None, None
        require(isinstance(entry, list) and len(entry) == 2, f"the range of {name} is not valid")
        low, high = (None if end is None else parse(end, self.ring, {}) for end in entry)
        return low is not None and low.num.leading_coefficient() > 0, low, high

    def _equations(self, states: list[str], counters: list[str]) -> dict[str, Ratio]:
        equations = self.table(self.model, "equations", states, states)
        used = self.terms.holds(equations.values())
        require(used.isdisjoint(counters), "a state that is left out acts on the equations")
        return {name: equations[name] for name in self.states}

    def _totals(self, totals: Mapping[str, Unchecked]) -> dict[str, Ratio]:
        """Check that the totals are independent sums of states that the equations keep constant."""
        found, zero, rows = {}, self.ring.number(0), []
        for name, text in totals.items():
            found[name] = total = parse(text, self.ring, self.symbols(self.states))
            require(total.den.is_one() and total.num.total_degree() == 1, f"{name} is not a sum of states")
            weights = [total.derivative(self.ring.index[state]) for state in self.states]
            change = sum((w * rate for w, rate in zip(weights, self.equations.values(), strict=True)), zero)
            require(change.is_zero, f"the equations do not conserve {name}")
            rows.append([sum(weight.num.coeffs()) for weight in weights])
        require(not rows or fmpq_mat(rows).rank() == len(rows), "the totals are not independent")
        return found

    @property
    def populations(self) -> list[str]:
        """The totals with no negative weight. One with such a weight is a difference, and has any sign."""
        return [name for name, total in self.totals.items() if min(total.num.coeffs()) > 0]

    @cached_property
    def varying(self) -> list[Term]:
        """The terms of the equations that hold a state."""
        return [term for term in self.terms.within(self.equations.values()) if term.name not in self.names]

    @cached_property
    def jacobian(self) -> list[list[Ratio]]:
        return [
            [self.terms.derivative(rate, name) for name in self.states] for rate in self.equations.values()
        ]

    @property
    def residuals(self) -> list[Ratio]:
        """What is zero at an equilibrium with the stated totals."""
        return [*self.equations.values(), *(total - self.names[name] for name, total in self.totals.items())]

    def within(self, name: str, value: Ratio, *, ends: bool = True) -> Iterator[Condition]:
        """Yield what it takes for a value to lie in the range of ``name``."""
        (is_positive, low, high), relation = self.bounds[name], ">=" if ends else ">"
        if is_positive:
            yield name, value, ">"
        if low is not None:
            yield (name if low.is_zero else f"{name} less its lower limit"), value - low, relation
        if high is not None:
            yield f"the upper limit of {name} less {name}", high - value, relation

    def comparison(self, text: str, others: Mapping[str, Ratio] | None = None) -> Condition:
        """Parse ``"left < right"``."""
        sides = re.split(r"(<=|>=|==|<|>)", text)
        require(len(sides) == 3, f"{quoted(text)} is not one comparison")
        left, right = (parse(side, self.ring, {**self.names, **(others or {})}) for side in sides[::2])
        difference = left - right
        return (
            (text, -difference, sides[1].replace("<", ">"))
            if "<" in sides[1]
            else (text, difference, sides[1])
        )

    def hypotheses(self, *, ends: bool = True) -> Iterator[Condition]:
        """Yield the conditions on the constants: ranges, assumptions, and that populations are positive."""
        for name in self.settable:
            yield from self.within(name, self.names[name], ends=ends or name not in self.constants)
        yield from map(self.comparison, texts(self.statement, "assumptions"))
        yield from ((name, self.names[name], ">") for name in self.populations)
        for term in self.terms.within(self.equations.values()):
            yield from term.defined() if term.name in self.names else ()

    def region(self, names: Iterable[str], conditions: Iterable[Condition]) -> Region:
        """Return the values of the constants, and of some other names, that meet the conditions."""
        given = [*names, *self.constants]
        terms = self.terms.among(given)
        region = Region.start(self.ring, [*given, *(term.name for term in terms)], facts_of(conditions))
        return self.terms.bounded(region, terms)

    def endemic_conditions(self) -> Iterator[Condition]:
        """Yield all that makes a state an endemic equilibrium."""
        yield from self.hypotheses()
        present = distinct(self.statement, "present", self.states)
        require(set(present) & set(self.infected), "no infected state is present")
        for name in self.states:
            yield from self.within(name, self.ring.symbol(name))
        yield from ((name, self.ring.symbol(name), ">") for name in present)
        yield from (condition for term in self.varying for condition in term.defined())
        yield from (("", residual, "==") for residual in self.residuals)


def facts_of(conditions: Iterable[Condition]) -> list[Fact]:
    """Return conditions as facts about polynomials."""
    found = (fact for _, value, relation in conditions for fact in fact_of(value, RELATIONS[relation]))
    return [fact for fact in found if not (fact.signs == NON_ZERO and fact.poly.is_one())]
