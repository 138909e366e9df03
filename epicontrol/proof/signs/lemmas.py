"""Finding the lemmas that give a polynomial its sign, factor by factor."""

from __future__ import annotations

import random
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import reduce
from itertools import islice
from typing import NamedTuple

from flint import fmpq

from epicontrol.proof.checker.algebra import (
    Poly,
    Ratio,
    TooLargeError,
    cleared,
    coefficients,
    factored,
    unknowns,
)
from epicontrol.proof.checker.cover import SignGoal
from epicontrol.proof.checker.lemmas import Lemmas, lemma_goal
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import (
    ANY,
    NON_NEGATIVE,
    NON_ZERO,
    POSITIVE,
    RELATIONS,
    ZERO,
    Region,
    Signs,
    product_signs,
)
from epicontrol.proof.conversion import grouped, to_text
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound, Node
from epicontrol.proof.signs.charts import Chart
from epicontrol.proof.signs.points import Point, sign_at

_MAX_CHARTS = 48
_NONE = Signs()
_DRAWS = 120
_SAMPLES = 24


class Known(NamedTuple):
    """Signs, and the lemmas that show them."""

    signs: Signs
    lemmas: tuple[Node, ...] = ()


class _Wall(NamedTuple):
    """A linear bound of the states: in the present coordinates, and in the region's own."""

    current: Poly
    original: Poly
    signs: Signs


class Finder(Lemmas):
    """Searches where the checker would read, and keeps what it finds in ``records``.

    A factor of the constants alone gets a search by cases. One with states is written in distances from the
    sides of the domain, and searched by cases only where a step of the proof depends on it.
    """

    def __init__(self) -> None:
        super().__init__(())
        self.records: list[list[Node]] = []
        self.states: Collection[int] = ()
        self._is_patient = True
        self._covers: dict[Hashable, Known] = {}
        self._factors: dict[tuple[Region, str, bool], Known] = {}

    def next(self, region: Region, poly: Poly, wanted: Signs) -> list[Node] | None:
        for is_thorough in (False, True)[: 1 + self._is_patient]:
            if (found := self.known(region, poly, is_thorough, wanted)).signs <= wanted:
                self.records.append(list({_key(lemma): lemma for lemma in found.lemmas}.values()))
                return self.records[-1]
        return None

    def written(self) -> list[list[Node]]:
        """Return the records as a certificate holds them, with the cases of each lemma once."""
        seen: set[int] = set()

        def once(lemma: Node) -> Node:
            is_repeated = id(lemma) in seen
            seen.add(id(lemma))
            return {key: value for key, value in lemma.items() if key != "cases" or not is_repeated}

        return [list(map(once, lemmas)) for lemmas in self.records]

    @contextmanager
    def guessing(self, *, is_patient: bool = False) -> Iterator[None]:
        """Leave out the slow search while steps are only tried."""
        before, self._is_patient = self._is_patient, is_patient
        try:
            yield
        finally:
            self._is_patient = before

    def signs(self, region: Region, value: Ratio) -> Signs:
        """Return the signs that are quickly shown of a function that is defined. Nothing is recorded."""
        below = self.known(region, value.den).signs - ZERO
        return product_signs(self.known(region, value.num).signs, below)

    def known(self, region: Region, poly: Poly, is_thorough: bool = False, enough: Signs = _NONE) -> Known:
        """Return what is shown of a polynomial, stopping once its signs are among ``enough``."""
        direct = region.signs(poly)
        if poly.is_constant() or 0 not in direct:
            return Known(direct)
        number, factors = factored(poly)
        factors.sort(key=lambda pair: len(pair[0]))
        parts = [Known(region.signs(factor)) for factor, _ in factors]
        signs = direct
        for place, (factor, _) in enumerate(factors):
            parts[place] = self._factor(region, factor, is_thorough)
            powers = (
                Signs(s**count for s in part.signs) for part, (_, count) in zip(parts, factors, strict=True)
            )
            signs = direct & reduce(product_signs, powers, Signs({1 if number > 0 else -1}))
            if signs <= enough:
                break
        return Known(signs, tuple(lemma for part in parts for lemma in part.lemmas))

    def _factor(self, region: Region, factor: Poly, is_thorough: bool) -> Known:
        key = (region, str(factor), is_thorough)
        if key not in self._factors:
            self._factors[key] = found = Known(region.signs(factor))  # which also ends any circular search
            for other in self._attempts(region, factor, is_thorough) if 0 in found.signs else ():
                if not found.signs <= other.signs:
                    found = Known(found.signs & other.signs, (*found.lemmas, *other.lemmas))
                if 0 not in found.signs:
                    break
            self._factors[key] = found
        return self._factors[key]

    def _attempts(self, region: Region, factor: Poly, is_thorough: bool) -> Iterator[Known]:
        is_constant = unknowns(factor).isdisjoint(self.states)
        if is_constant and len(factor) == 1 and region.kinds[min(unknowns(factor))] == NON_NEGATIVE:
            yield from self._by_equations(region, min(unknowns(factor)))
        if not is_constant:
            walls = [_Wall(poly, poly, signs) for poly, signs in region.facts if self._is_wall(poly, signs)]
            # Equations first, then the walls that bring in fewest other states.
            walls.sort(
                key=lambda w: (
                    w.signs != ZERO,
                    len(unknowns(w.current).intersection(self.states) - unknowns(factor)),
                )
            )
            axes = {
                i: _Wall(region.ring.gens[i], region.ring.gens[i], region.kinds[i])
                for i in self._free(region)
            }
            for chart in islice(
                self._charts(region, factor, Known(POSITIVE), region.ring.one, axes, walls), _MAX_CHARTS
            ):
                yield self._by_terms(region, factor, *chart)
                # The states that no wall has replaced may stay in the coefficients, if those factor.
                moved = {i: axis for i, axis in chart[3].items() if axis is not axes[i]}
                if moved and len(moved) < len(axes):
                    yield self._by_terms(region, factor, *chart[:3], moved)
            for state in sorted(unknowns(factor) & axes.keys()):
                yield self._by_terms(
                    region, factor, factor, Known(POSITIVE), region.ring.one, {state: axes[state]}
                )
        if is_constant or is_thorough:
            for facts in self._premises(region, factor):
                yield self._by_cases(region.widened(factor, facts), factor)

    def _free(self, region: Region) -> list[int]:
        return [index for index in self.states if index in region.kinds]

    def _is_wall(self, poly: Poly, signs: Signs) -> bool:
        is_linear = all(sum(powers[i] for i in self.states) <= 1 for powers in poly.monoms())
        return signs <= NON_NEGATIVE and is_linear and not unknowns(poly).isdisjoint(self.states)

    def _charts(
        self,
        region: Region,
        poly: Poly,
        known: Known,
        scale: Poly,
        axes: dict[int, _Wall],
        walls: Sequence[_Wall],
    ) -> Iterator[tuple[Poly, Known, Poly, dict[int, _Wall]]]:
        """Yield ``scale*factor`` in coordinates of which some are distances from walls."""
        yield poly, known, scale, axes
        for place, wall in enumerate(walls):
            for state in sorted(unknowns(poly) & unknowns(wall.current) & axes.keys()):
                rest, slope = coefficients(wall.current, state)
                signs, lemmas = self.known(region, slope)
                if len(signs) != 1 or 0 in signs:
                    continue
                # Not in lowest terms, so that each power of the slope is accounted for.
                value = Ratio(region.ring.one)
                value.num, value.den = (region.ring.gens[state] - rest) * min(signs), slope * min(signs)
                degree = int(poly.degrees()[state])
                later = [
                    _Wall(cleared(w.current, state, value, 1), w.original * value.den, w.signs)
                    for w in walls[place + 1 :]
                ]
                inner = Known(POSITIVE, (*known.lemmas, *lemmas))
                moved = cleared(poly, state, value, degree)
                yield from self._charts(
                    region, moved, inner, scale * value.den**degree, axes | {state: wall}, later
                )

    def _by_terms(
        self, region: Region, factor: Poly, poly: Poly, known: Known, scale: Poly, axes: dict[int, _Wall]
    ) -> Known:
        """Return the signs of a polynomial whose terms all have the same."""
        terms, seen, lemmas = [], set[int](), list(known.lemmas)
        for powers, coefficient in grouped(poly, list(axes)).items():
            used = [(axis, count) for axis, count in zip(axes.values(), powers, strict=True) if count]
            signs, more = self._plainly(region, coefficient)
            signs = reduce(
                product_signs, (Signs(s**count for s in axis.signs) for axis, count in used), signs
            )
            seen |= signs
            if seen >= NON_ZERO:
                return Known(ANY)
            lemmas += more
            terms.append(
                (reduce(lambda total, pair: total * pair[0].original ** pair[1], used, coefficient), signs)
            )
        sign, ring = -1 if -1 in seen else 1, region.ring
        relation = ">" if any(0 not in signs for _, signs in terms) else ">="
        parts = [{"weight": "1", "fact": to_text(ring, Ratio(term * sign))} for term, _ in terms]
        lemmas.append(_sum(ring.text(factor * sign), relation, ring.text(scale), parts))
        return Known(Signs(sign * s for s in RELATIONS[relation]), tuple(lemmas))

    def _plainly(self, region: Region, poly: Poly) -> Known:
        """Return the signs by factors, of which only those of the constants are searched."""
        if unknowns(poly).isdisjoint(self.states):
            return self.known(region, poly)
        content = reduce(lambda a, b: a.gcd(b), grouped(poly, list(self.states)).values())
        signs, lemmas = self.known(region, content)
        return Known(product_signs(signs, region.signs(poly / content)), lemmas)

    def _premises(self, region: Region, factor: Poly) -> Iterator[list[Poly]]:
        """Yield the inequalities among the factor's own unknowns, and then all that are linked to it."""
        is_constant = unknowns(factor).isdisjoint(self.states)
        facts = [
            poly
            for poly, signs in region.facts
            if signs not in (ZERO, NON_ZERO) and (not is_constant or unknowns(poly).isdisjoint(self.states))
        ]
        used = unknowns(factor)
        own = [poly for poly in facts if unknowns(poly) <= used]
        if own or len(factor) > 1:
            yield own
        for _ in facts:
            used = used.union(*(unknowns(poly) for poly in facts if unknowns(poly) & used))
        if len(linked := [poly for poly in facts if unknowns(poly) <= used]) > len(own):
            yield linked

    def _by_cases(self, region: Region, factor: Poly) -> Known:
        key = (str(factor), region.key)
        if key not in self._covers:
            self._covers[key] = next(_covers(region, factor), Known(ANY))
        return self._covers[key]

    def _by_equations(self, region: Region, index: int) -> Iterator[Known]:
        """Yield that an unknown is positive, as one of its equations would fail if it were zero."""
        ring = region.ring
        for equation in (poly for poly, signs in region.facts if signs == ZERO and index in unknowns(poly)):
            rest = coefficients(equation, index)[0]
            signs, lemmas = self.known(region, rest)
            if len(signs) == 1 and 0 not in signs:
                parts = [{"weight": "1", "fact": ring.text(poly * min(signs))} for poly in (rest, -equation)]
                lemma = _sum(ring.text((rest - equation) * min(signs)), ">", "1", parts)
                yield Known(POSITIVE, (*lemmas, lemma))


def _sum(polynomial: str, relation: str, multiplier: str, parts: list[Node]) -> Node:
    evidence = {"by": "sum", "multiplier": multiplier, "parts": parts, "rest": {"by": "coefficients"}}
    return {"polynomial": polynomial, "relation": relation, "evidence": evidence}


def _key(lemma: Node) -> tuple[str, str]:
    return lemma["polynomial"], lemma["relation"]


def _covers(region: Region, factor: Poly) -> Iterator[Known]:
    """Yield the sign of a factor, if a tree of cases shows it. Samples tell which is worth the search."""
    seen = {sign_at(factor, point) for point in islice(_samples(region), _SAMPLES)}
    for sign, relation in ((1, ">"), (1, ">="), (-1, ">"), (-1, ">=")):
        poly, wanted = factor * sign, RELATIONS[relation]
        if not {sign * s for s in seen} <= wanted:
            continue

        def goals(inner: Region, poly: Poly = poly, relation: str = relation) -> list[SignGoal]:
            return [lemma_goal(inner, poly, relation)]

        def refutes(point: Point, poly: Poly = poly, wanted: Signs = wanted) -> bool:
            if not _contains(region, point) or sign_at(poly, point) in wanted:
                return False
            seen.add(sign_at(factor, point))
            return True

        with suppress(CounterexampleFound, RejectedError, TooLargeError):
            if cases := CaseSearch(goals, refutes).cover(Chart(region)):
                given = [region.ring.text(fact.poly) for fact in region.facts]
                lemma = {
                    "polynomial": region.ring.text(poly),
                    "relation": relation,
                    "given": given,
                    "cases": cases,
                }
                yield Known(Signs(sign * s for s in wanted), (lemma,))


def sample_points(region: Region) -> list[Point]:
    """Return some points that meet a region's inequalities."""
    loose = replace(region, facts=tuple(fact for fact in region.facts if fact.signs != ZERO))
    return list(islice(_samples(loose, 20 * _DRAWS), _SAMPLES))


def _contains(region: Region, point: Point) -> bool:
    has_signs = all((point[i] > 0) - (point[i] < 0) in kind for i, kind in region.kinds.items())
    return has_signs and all(sign_at(poly, point) in signs for poly, signs in region.facts)


def _samples(region: Region, draws: int = _DRAWS) -> Iterator[Point]:
    rng = random.Random(0)
    for draw in range(draws):
        reach = 2 + draw % _DRAWS // 12
        point = {
            index: fmpq(rng.randint(16, 31), 16)
            * fmpq(2) ** rng.randint(-reach, reach)
            * rng.choice(sorted(kind - ZERO))
            for index, kind in region.kinds.items()
        }
        if _contains(region, point):
            yield point
