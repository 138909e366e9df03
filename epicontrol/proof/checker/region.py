"""A set of parameter values and states, and the steps that describe it in other unknowns.

Every step keeps one invariant. For each point of the set that we began with, there are values of
the unknowns that have the stated signs, satisfy the facts, and give that point through `values`,
with no denominator zero. So what holds on the last region holds on the first.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import (
    Poly,
    Ratio,
    Ring,
    cleared,
    coefficients,
    factored,
    times,
    unknowns,
)
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import Unchecked, require

#: The signs that a quantity may have.
Signs = frozenset[int]
POSITIVE, ZERO, NEGATIVE = Signs({1}), Signs({0}), Signs({-1})
NON_NEGATIVE, NON_ZERO, ANY = POSITIVE | ZERO, POSITIVE | NEGATIVE, POSITIVE | ZERO | NEGATIVE
NON_POSITIVE = NEGATIVE | ZERO
RELATIONS = {
    ">": POSITIVE,
    ">=": NON_NEGATIVE,
    "==": ZERO,
    "!=": NON_ZERO,
    "<": NEGATIVE,
    "<=": NON_POSITIVE,
}


class Fact(NamedTuple):
    """A polynomial, and the signs that it may have."""

    poly: Poly
    signs: Signs


def product_signs(left: Signs, right: Signs) -> Signs:
    """Return the signs that a product may have."""
    return Signs(a * b for a in left for b in right)


def evident_signs(poly: Poly, kinds: Mapping[int, Signs]) -> Signs:
    """Return what the coefficients alone say of a polynomial's sign, given those of the unknowns."""
    if poly.is_zero():
        return ZERO
    numbers, used = poly.coeffs(), unknowns(poly)
    sign = 1 if min(numbers) > 0 else -1 if max(numbers) < 0 else 0
    signed = [index for index in used if -1 in kinds[index]]
    if not sign or (signed and any(powers[i] % 2 for powers in poly.monoms() for i in signed)):
        return ANY
    may_vanish = {index: 0 for index in used if 0 in kinds[index]}
    return Signs({sign, 0} if may_vanish and poly.subs(may_vanish).is_zero() else {sign})


def fact_of(value: Ratio, signs: Signs) -> list[Fact]:
    """Return what it means for a rational function to be defined and to have one of these signs."""
    poly = value.num if signs in (ZERO, NON_ZERO) else times(value.num, value.den)
    return [Fact(value.den, NON_ZERO), Fact(poly, signs)]


@dataclass(frozen=True, eq=False)
class Region:
    """Unknowns with their signs, facts about them, and the original quantities in terms of them."""

    ring: Ring
    kinds: Mapping[int, Signs]
    values: Mapping[int, Ratio]
    facts: tuple[Fact, ...] = ()
    solved: tuple[tuple[int, Ratio], ...] = ()
    is_empty: bool = False

    @classmethod
    def start(cls, ring: Ring, names: Iterable[str], facts: Iterable[Fact]) -> Region:
        """Return the set of real values of ``names`` that satisfy the facts."""
        values = {ring.index[name]: ring.symbol(name) for name in names}
        return cls(ring, dict.fromkeys(values, ANY), values).given(facts)

    @cached_property
    def names(self) -> dict[str, Ratio]:
        """The unknowns by name."""
        return {self.ring.names[index]: Ratio(self.ring.gens[index]) for index in self.kinds}

    @property
    def spare_names(self) -> list[str]:
        """The names that a new unknown may take."""
        return [name for name in self.ring.spare if self.ring.index[name] not in (*self.kinds, *self.values)]

    @property
    def key(self) -> Hashable:
        """The same for two regions just if they have the same unknowns, signs and facts."""
        return self.ring.names, tuple(self.kinds.items()), tuple((str(p), signs) for p, signs in self.facts)

    def read(self, text: Unchecked) -> Ratio:
        """Parse an expression of the unknowns."""
        return parse(text, self.ring, self.names)

    def at(self, value: Ratio) -> Ratio:
        """Return a function of the original quantities in terms of the unknowns."""
        for index, replacement in self.solved:
            value = value.substitute({index: replacement})
        return value

    def signs(self, poly: Poly) -> Signs:
        """Return the signs that a polynomial may have, by its coefficients, its factors and the facts."""
        evident = evident_signs(poly, self.kinds)
        if len(evident) == 1:
            return evident
        number, factors = factored(poly)
        found = POSITIVE if number > 0 else NEGATIVE
        for factor, count in factors:
            own = self._factor_signs(factor)
            found = product_signs(found, Signs(sign**count for sign in own))
        return found & evident & self._factor_signs(poly / abs(number)) & self._core_signs(number, factors)

    def _core_signs(self, number: Any, factors: Sequence[tuple[Poly, int]]) -> Signs:
        """A fact may be about the product of just those factors whose own sign is open."""
        core, rest = self.ring.one, POSITIVE if number > 0 else NEGATIVE
        for factor, count in factors:
            if (own := self._factor_signs(factor)) >= NON_ZERO and count % 2:
                core *= factor
            else:
                rest = product_signs(rest, Signs(sign**count for sign in own))
        return product_signs(rest, self._factor_signs(core))

    def _factor_signs(self, poly: Poly) -> Signs:
        found = evident_signs(poly, self.kinds)
        for fact in self.facts:
            if fact.poly == poly:
                found &= fact.signs
            elif fact.poly == -poly:
                found &= product_signs(fact.signs, NEGATIVE)
        return found

    def given(self, facts: Iterable[Fact]) -> Region:
        """Return the part where more facts hold. All facts are rewritten in their simplest form."""
        if self.is_empty:
            return self
        region, waiting = self, [*self.facts, *facts]
        while True:
            before = region.kinds
            region = replace(region, facts=())
            # Facts that exclude zero come first, since only they can cancel factors of the others.
            for fact in sorted(waiting, key=lambda f: (0 in f.signs, len(f.signs), f.poly.total_degree())):
                for simple in region._simplified(fact):
                    region = region._with(simple)
                if region.is_empty:
                    return region
            if region.kinds == before:
                return region
            waiting = list(region.facts)

    def _simplified(self, fact: Fact) -> Iterator[Fact]:
        """Cancel the factors of known sign. If a product is not zero, none of its factors is."""
        evident = evident_signs(fact.poly, self.kinds)
        if evident <= fact.signs or len(evident) == 1:
            yield fact
            return
        number, factors = factored(fact.poly)
        rest = self.ring.one * (1 if number > 0 else -1)
        for factor, count in factors:
            own = self._factor_signs(factor)
            if 0 not in fact.signs:
                own -= ZERO
                yield Fact(factor, own)
            powered = Signs(sign**count for sign in own)
            if powered in (POSITIVE, NEGATIVE):
                rest *= min(powered)
            elif fact.signs != ZERO or 0 in own:
                rest *= factor if count % 2 or fact.signs == ZERO else factor**2
        if fact.signs != NON_ZERO:
            yield Fact(rest, fact.signs)

    def _with(self, fact: Fact) -> Region:
        known = self._factor_signs(fact.poly)
        poly, signs = fact.poly, fact.signs & known
        if not signs:
            return replace(self, is_empty=True)
        if signs == known:
            return self
        if -1 in signs and 1 not in signs:
            poly, signs = -poly, product_signs(signs, NEGATIVE)
        if signs in (POSITIVE, NON_NEGATIVE) and poly in self.ring.gens:
            return replace(self, kinds={**self.kinds, self.ring.gens.index(poly): signs})
        others = tuple(other for other in self.facts if other.poly not in (poly, -poly))
        return replace(self, facts=(*others, Fact(poly, signs)))

    def forget(self, poly: Poly) -> Region:
        """Return a wider region, without the fact about this polynomial."""
        kept = tuple(fact for fact in self.facts if fact.poly not in (poly, -poly))
        require(len(kept) < len(self.facts), "there is no such fact to forget")
        return replace(self, facts=kept)

    def widened(self, poly: Poly, kept: Sequence[Poly]) -> Region:
        """Return a region with only some facts, in the unknowns that they and a polynomial hold."""
        facts = tuple(fact for fact in self.facts if fact.poly in kept)
        used = unknowns(poly).union(*(unknowns(fact.poly) for fact in facts))
        kinds = {index: kind for index, kind in self.kinds.items() if index in used}
        return Region(self.ring, kinds, {index: Ratio(self.ring.gens[index]) for index in kinds}, facts)

    def let(self, name: str, value: Ratio) -> Region:
        """Name a quantity by a new unknown."""
        require(name in self.spare_names, f"{quoted(name)} is not a new auxiliary name")
        index = self.ring.index[name]
        below = self.signs(value.den)
        require(0 not in below, f"the denominator of {name} may be zero")
        signs = product_signs(self.signs(value.num), below)
        kind = next(kind for kind in (POSITIVE, NON_NEGATIVE, ANY) if signs <= kind)
        definition = Fact(self.ring.gens[index] * value.den - value.num, ZERO)
        return replace(self, kinds={**self.kinds, index: kind}).given([definition])

    def solve(self, name: str, value: Ratio) -> Region:
        """Eliminate an unknown by an equation ``slope*unknown + rest = 0``, whose slope cannot be zero."""
        require(name in self.names, f"{quoted(name)} is not an unknown")
        index = self.ring.index[name]
        require(index not in value.unknowns(), f"the value of {name} holds {name}")
        equation = self.ring.gens[index] * value.den - value.num
        require(self.signs(equation) == ZERO, f"the equations do not give this value of {name}")
        # Where the numerator is not zero, the equation itself keeps the denominator from zero.
        known = 0 not in self.signs(value.den) or 0 not in self.signs(value.num)
        require(known, f"solving for {name} divides by what may be zero")
        facts = fact_of(value, self.kinds[index])
        for poly, signs in self.facts:
            degree = max(len(coefficients(poly, index)) - 1, 0)
            moved = cleared(poly, index, value, degree)
            is_signed = degree % 2 and signs not in (ZERO, NON_ZERO)
            facts.append(Fact(times(moved, value.den) if is_signed else moved, signs))
        kinds = {other: kind for other, kind in self.kinds.items() if other != index}
        region = Region(self.ring, kinds, self.values, (), (*self.solved, (index, value))).given(facts)
        if region.is_empty:
            return region
        below = [cleared(v.den, index, value, int(v.den.degrees()[index])) for v in self.values.values()]
        if any(poly.is_zero() for poly in below):
            return replace(region, is_empty=True)
        return replace(region, values={i: v.substitute({index: value}) for i, v in self.values.items()})
