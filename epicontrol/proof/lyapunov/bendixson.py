"""The search for a Dulac function in the plane, and for a norm in which areas shrink in space.

A norm is a pattern of faces, written in some coordinates, times one positive function. Each candidate is
tried at sample points, and only those that pass are tried exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from itertools import combinations, islice, permutations, product
from operator import mul
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from epicontrol.proof.checker.algebra import Poly, Ratio, TooLargeError, determinant, factored, unknowns
from epicontrol.proof.checker.bendixson import (
    SIDES,
    Face,
    Rows,
    at_rest,
    check_bendixson,
    check_face,
    components,
    face_rates,
    jacobian_on,
    second_compound,
)
from epicontrol.proof.checker.cover import goal
from epicontrol.proof.checker.dynamics import Dynamics, bounded_below
from epicontrol.proof.checker.lemmas import lemma_goal
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_ZERO, POSITIVE, ZERO, Fact, Region
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound, Node
from epicontrol.proof.signs.charts import Chart
from epicontrol.proof.signs.lemmas import Finder
from epicontrol.proof.signs.points import Array, Point, Sampled, sign_at

_DRAWS = 4000
_FIRST = 120  # the samples at which most candidates fail
_HALVINGS = 4
_WIDEST = 6.0  # the natural logarithm of the largest value drawn
_ROUNDING = 1e-7
_MAX_EXACT = 4  # the candidates of one case that are tried exactly

T = TypeVar("T")
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]
Others = tuple[int, ...]


def find_bendixson(flow: Dynamics, finder: Finder) -> Node | None:
    """Return a record that `check_bendixson` accepts, or ``None``."""
    if not flow.is_permanent or not 0 < len(flow.field) <= 3:
        return None
    with suppress(RejectedError, TooLargeError):
        jacobian = jacobian_on(flow, finder)
        areas = _AreaSearch(flow, jacobian, finder).tree() if len(flow.field) > 1 else {}
        if areas is not None:
            record = {"equilibria": _no_saddle(flow, jacobian, finder), "areas": areas}
            check_bendixson(flow, record, finder)
            return record
    return None


def _own_facts(flow: Dynamics, region: Region) -> list[Fact]:
    """Return the facts about what the equations hold, which leaves out those about an unknown equilibrium."""
    used = {*flow.field, *flow.composites}.union(*(rate.unknowns() for rate in flow.field.values()))
    return [fact for fact in region.facts if unknowns(fact.poly) <= used]


def _no_saddle(flow: Dynamics, jacobian: Rows, finder: Finder) -> list[Node]:
    """Return the lemma that det(-J) is positive at every equilibrium, if it needs the equations."""
    region, volume = at_rest(flow, jacobian)
    poly, facts = goal(region, "", volume).poly, _own_facts(flow, region)
    if finder.signs(region, volume) == POSITIVE:
        return []
    equations = [fact for fact in facts if fact.signs in (ZERO, NON_ZERO)]
    for kept in (equations, facts)[: 1 + (len(facts) > len(equations))]:
        wide = region.widened(poly, [fact.poly for fact in kept])

        def refutes(point: Point, facts: Sequence[Fact] = wide.facts) -> bool:
            return sign_at(poly, point) <= 0 and all(sign_at(p, point) in signs for p, signs in facts)

        search = CaseSearch(lambda inner: [lemma_goal(inner, poly, ">")], refutes, states=list(flow.field))
        with suppress(CounterexampleFound):
            if cases := search.cover(Chart(wide)):
                given = [region.ring.text(fact.poly) for fact in kept]
                return [
                    {"polynomial": region.ring.text(poly), "relation": ">", "given": given, "cases": cases}
                ]
    raise RejectedError("an equilibrium may be a saddle")


class _Samples:
    """Random points of a region, with the values of functions there."""

    def __init__(self, flow: Dynamics) -> None:
        self.flow, self.region, rng = flow, flow.region, np.random.default_rng(0)
        facts = _own_facts(flow, self.region)
        walls = [Sampled(self.region, poly) for poly, signs in facts if signs in (POSITIVE, NON_NEGATIVE)]

        def holds(logs: Array) -> Mask:
            return np.asarray(np.all([np.ones(len(logs)), *(wall(logs) > 0 for wall in walls)], axis=0))

        drawn = rng.uniform(-1, 1, (_DRAWS, len(self.region.kinds))) * rng.uniform(1, _WIDEST, (_DRAWS, 1))
        self.logs = drawn[is_inside := holds(drawn)]
        if 0 < len(self.logs) < _DRAWS:
            # A point outside is drawn in to the boundary, where a false inequality most often shows.
            inner, outer = rng.choice(self.logs, _DRAWS - len(self.logs)), drawn[~is_inside]
            for _ in range(_HALVINGS):
                is_in = holds(middle := (inner + outer) / 2)[:, None]
                inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
            self.logs = rng.permutation(np.vstack([self.logs, inner]))
        self._values: dict[tuple[str, str], Array] = {}
        self._growths: dict[tuple[str, str], Array] = {}

    def __call__(self, value: Ratio) -> Array:
        if (key := (str(value.num), str(value.den))) not in self._values:
            above, below = (Sampled(self.region, poly)(self.logs) for poly in (value.num, value.den))
            self._values[key] = above / below
        return self._values[key]

    def matrix(self, rows: Rows, places: Places) -> Array:
        """Return one matrix for each of some points."""
        return np.array([[self(entry)[places] for entry in row] for row in rows]).transpose(2, 0, 1)

    def growth(self, value: Ratio) -> Array:
        """Return the rate of the logarithm of a function."""
        if (key := (str(value.num), str(value.den))) not in self._growths:
            self._growths[key] = self(self.flow.rate(value)) / self(value)
        return self._growths[key]


class _Coordinates(NamedTuple):
    """Functions of the states, with their gradients and the Jacobian of the flow in them."""

    values: Sequence[Ratio]
    gradients: Rows
    jacobian: Rows

    def reordered(self, order: Sequence[int]) -> _Coordinates:
        jacobian = [[self.jacobian[i][j] for j in order] for i in order]
        return _Coordinates([self.values[i] for i in order], [self.gradients[i] for i in order], jacobian)

    def in_states(self, form: Sequence[Ratio]) -> list[Ratio]:
        """Return a form of the areas in these coordinates as one of the areas in the states."""
        pairs = list(combinations(range(len(self.values)), 2))
        minors = [[g[c] * h[d] - g[d] * h[c] for g, h in combinations(self.gradients, 2)] for c, d in pairs]
        return [reduce(Ratio.__add__, map(mul, form, column)) for column in minors]


def _simple_norms(one: Ratio, e: Ratio, i: Ratio) -> Iterator[list[Face]]:
    """Yield norms of the areas (X, Y, Z) in the planes SE, SI and EI of coordinates (S, E, I)."""
    o = one - one
    x, y, z, plus, minus = (one, o, o), (o, one, o), (o, o, one), (o, one, one), (o, one, -one)
    for first, second in ((e, i), (one, one)):
        # The first of all is Li and Muldowney's (1995), for the SEIR model.
        yield [Face(x, first), Face(plus, second), Face(minus, second)]
        yield [Face(x, first), Face(y, second), Face(z, second)]
    yield [Face((one, a, b), one) for a in (one, -one) for b in (one, -one)]


def _feedback_norms(one: Ratio, e: Ratio, i: Ratio, k: Ratio) -> Iterator[list[Face]]:
    """Yield norms for where E lowers the rate of S, by k times as much as it raises that of I.

    With waning immunity the first serves if k <= 1 and the second if not. The third is for vertical
    transmission (Li, Smith and Wang 2001).
    """
    o = one - one
    x, z, plus, minus = (one, o, o), (o, o, one), (o, one, one), (o, one, -one)
    yield [Face((one, o, k), e + k * i), Face((one, o, -k), e + k * i), Face(plus, i), Face(minus, i)]
    yield [Face(x, e + i), Face((one, o, -one), e + i), Face(plus, i), Face(z, i)]
    yield [Face(x, e), Face(plus, i), Face((o, one - (one + one) / k, one), i)]


class _Case(NamedTuple):
    """A part of the flow, the samples that lie in it, and the bounds on orbits that it rests on."""

    flow: Dynamics
    mask: Mask
    bounds: tuple[str, ...] = ()


class _Candidate(NamedTuple):
    """A norm, and for each face the samples at which each set of other faces bounds its rate."""

    faces: list[Face]
    works: list[dict[Others, Mask]]


class _AreaSearch:
    """The search for a node that `check_areas` accepts."""

    def __init__(self, flow: Dynamics, jacobian: Rows, finder: Finder) -> None:
        self.flow, self.finder, self.compound = flow, finder, second_compound(jacobian)
        self.samples, self.one = _Samples(flow), flow.region.ring.number(1)
        region = flow.region
        states = (region.values[state] for state in flow.point if state not in flow.composites)
        self.states = [x for x in states if flow.varies(x) and x.unknowns() <= {*region.kinds}]
        self.factors = self._positive_factors()
        # The common function is a product of powers of a few of those.
        is_planar = len(flow.field) == 2
        self.powers = [
            dict(zip(places, counts, strict=True))
            for size in range(4 if is_planar else 3)
            for places in combinations(range(len(self.factors)), size)
            for counts in product((1, -1, 2) if is_planar else (1, -1), repeat=size)
        ]
        growths, still = list(map(self.samples.growth, self.factors)), np.zeros(len(self.samples.logs))
        self.growths = np.array([sum((n * growths[k] for k, n in p.items()), still) for p in self.powers])

    def _is_positive(self, value: Ratio) -> bool:
        return (
            bool((self.samples(value) > 0).all()) and self.finder.signs(self.flow.region, value) == POSITIVE
        )

    def _positive_factors(self) -> list[Ratio]:
        """Return the states, and the factors of the equations' denominators and terms, that are positive."""
        flow, found = self.flow, [*self.states]
        found += [Ratio(flow.region.ring.gens[index]) for index in flow.composites]
        found += [Ratio(factor) for rate in flow.field.values() for factor, _ in factored(rate.den)[1]]
        return [value for value in _distinct(found) if flow.varies(value) and self._is_positive(value)]

    def tree(self) -> Node | None:
        """Return one norm for all the constants, or else two."""
        flow = self.flow
        whole = _Case(flow, np.ones(len(self.samples.logs), dtype=bool))
        if len(flow.field) == 2:
            (plane,) = self._coordinates([Ratio(flow.region.ring.gens[x]) for x in flow.field])
            return self._exact(whole, self._passing(plane, [[Face([self.one], self.one)]], whole.mask))
        systems = [
            system.reordered(order)
            for values in combinations(self.states, 3)
            for system in self._coordinates(values)
            for order in permutations(range(3))
        ]
        # Orbits may keep to where an entry of the Jacobian has one sign.
        for entry in _distinct(entry for system in systems for entry in system.jacobian[0][1:]):
            whole = self._within(self._within(whole, entry), -entry)
        candidates = (
            candidate
            for system in systems
            for candidate in self._passing(system, [*_simple_norms(self.one, *system.values[1:])], whole.mask)
        )
        found = self._exact(whole, candidates)
        return found or next(filter(None, (self._by_feedback(system, whole) for system in systems)), None)

    def _within(self, case: _Case, bound: Ratio) -> _Case:
        """Return the case where a linear function is not negative, if that is new and all orbits obey it."""
        flow, holds = case.flow, self.samples(bound) >= 0
        beyond = case.mask & ~holds
        if flow.varies(bound) and beyond.any() and (case.mask & holds).any() and flow.is_affine(bound):
            with suppress(RejectedError):
                if (self.samples.growth(bound)[beyond] < 0).all():
                    poly = goal(flow.region, "", bound).poly
                    inner = bounded_below(flow, poly, self.finder)
                    return _Case(inner, case.mask & holds, (*case.bounds, flow.region.ring.text(poly)))
        return case

    def _sides(self, case: _Case, poly: Poly) -> dict[str, _Case]:
        is_above = self.samples(Ratio(poly)) >= 0
        return {
            name: _Case(case.flow.given([Fact(poly, signs)]), case.mask & side)
            for (name, signs), side in zip(SIDES.items(), (is_above, ~is_above), strict=True)
        }

    def _coordinates(self, values: Sequence[Ratio]) -> Iterator[_Coordinates]:
        """Yield some functions as coordinates, if they are such."""
        flow = self.flow
        gradients = [[flow.partial(value, state) for state in flow.field] for value in values]
        if 0 not in self.finder.signs(flow.region, determinant(gradients)):
            rates = [[flow.partial(rate, x) for x in flow.field] for rate in map(flow.rate, values)]
            yield _Coordinates(values, gradients, [components(row, gradients) for row in rates])

    def _by_feedback(self, system: _Coordinates, case: _Case) -> Node | None:
        """Return norms that hold the ratio k of `_feedback_norms`, with cases for k <= 1 and k >= 1."""
        region, (_, e, i), (of_s, of_e, of_i) = case.flow.region, system.values, system.jacobian
        if of_i[1].is_zero or case.flow.varies(k := -of_s[1] / of_i[1]) or not self._is_positive(k):
            return None
        # I/E is bounded on orbits if I is lost faster than E.
        case = self._within(case, of_i[1] * e + (of_i[2] - of_e[1]) * i)
        norms = [*islice(_simple_norms(self.one, e, i), 1), *_feedback_norms(self.one, e, i, k)]
        if whole := self._exact(case, self._passing(system, norms, case.mask)):
            return whole
        sides = self._sides(case, split := goal(region, "", self.one - k).poly)
        found = {
            name: [*islice(self._passing(system, norms, side.mask), _MAX_EXACT)]
            for name, side in sides.items()
        }
        if not all(found.values()):
            return None
        nodes = {name: self._exact(side, found[name]) for name, side in sides.items()}
        return (
            {"bounds": [*case.bounds], "split": region.ring.text(split), **nodes}
            if all(nodes.values())
            else None
        )

    def _passing(self, system: _Coordinates, norms: Sequence[list[Face]], mask: Mask) -> Iterator[_Candidate]:
        """Yield the norms, each with its common functions, in which areas do not grow at the samples."""
        compound, places = second_compound(system.jacobian), np.flatnonzero(mask)
        for faces in norms if places.size else ():
            alive = np.arange(len(self.growths))
            for some, place in product((places[:_FIRST], places), range(len(faces))):
                least = np.min([*self._face_bounds(faces, place, compound, some).values()], axis=0)
                alive = alive[(least <= self.growths[np.ix_(alive, some)]).all(axis=1)]
                if not alive.size:
                    break
            if not alive.size or not all(self._is_positive(face.weight) for face in faces):
                continue
            every = np.arange(len(mask))
            bounds = [self._face_bounds(faces, place, compound, every) for place in range(len(faces))]
            for place in alive:
                common = reduce(mul, (self.factors[k] ** n for k, n in self.powers[place].items()), self.one)
                yield _Candidate(
                    [Face(system.in_states(form), weight * common) for form, weight in faces],
                    [{others: at <= self.growths[place] for others, at in b.items()} for b in bounds],
                )

    def _face_bounds(
        self, faces: Sequence[Face], place: int, compound: Rows, at: Places
    ) -> dict[Others, Array]:
        """Return Lozinskii's bounds on the growth of a face, by the other faces that are used."""
        matrices, forms = (self.samples.matrix(rows, at) for rows in (compound, [f.form for f in faces]))
        weights = self.samples.matrix([[face.weight for face in faces]], at)[:, 0]
        allowed = self.samples.growth(faces[place].weight)[at] + _ROUNDING * np.abs(matrices).sum(axis=(1, 2))
        change, bounds = forms[:, [place]] @ matrices, {}
        for others in combinations([j for j in range(len(faces)) if j != place], len(compound) - 1):
            if np.linalg.det(basis := forms[:, [place, *others]]).all():
                parts = np.linalg.solve(basis.mT, change.mT)[..., 0]
                push = (np.abs(parts[:, 1:]) * weights[:, list(others)]).sum(axis=1) / weights[:, place]
                bounds[others] = parts[:, 0] + push - allowed
        return bounds

    def _exact(self, case: _Case, candidates: Iterable[_Candidate]) -> Node | None:
        """Return the first candidate that the checker accepts."""
        write = partial(to_text, case.flow.region.ring)
        for candidate in islice(candidates, _MAX_EXACT):
            entries: list[Node] = []
            for place, (form, weight) in enumerate(candidate.faces):
                way = self._way(case, candidate, place) or self._two_ways(case, candidate, place)
                if way is None:
                    break
                entries.append({"form": list(map(write, form)), "weight": write(weight), **way})
            else:
                return {"bounds": [*case.bounds], "faces": entries}
        return None

    def _way(self, case: _Case, candidate: _Candidate, place: int) -> Node | None:
        """Return how a face is checked. Leaning comes first, since it asks for no margin."""
        for others in (o for o, works in candidate.works[place].items() if works[case.mask].all()):
            leaning = [{"others": [*o], "leans": True} for o in permutations(others) if o and o[0] < place]
            for way in (*leaning, {"others": [*others]}):
                with suppress(RejectedError):
                    check_face(case.flow, self.compound, candidate.faces, place, way, self.finder)
                    return way
        return None

    def _two_ways(self, case: _Case, candidate: _Candidate, place: int) -> Node | None:
        """The best other faces change where the multiple of one of them passes through zero."""
        works = candidate.works[place]
        bases = ([candidate.faces[j].form for j in (place, *others)] for others in works)
        links = (link for basis in bases for link in face_rates(case.flow, self.compound, basis)[1:])
        for split in _distinct(factor for link in links for factor, _ in factored(link.num)[1]):
            sides = self._sides(case, split)
            if all(s.mask.any() and any(at[s.mask].all() for at in works.values()) for s in sides.values()):
                ways = {name: self._way(side, candidate, place) for name, side in sides.items()}
                if all(ways.values()):
                    return {"split": case.flow.region.ring.text(split), **ways}
        return None


def _distinct(values: Iterable[T]) -> list[T]:
    """Polynomials cannot be hashed."""
    listed = list(values)
    return [value for place, value in enumerate(listed) if value not in listed[:place]]
