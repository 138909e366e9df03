"""The search for a Dulac function in the plane, and for a norm in which areas shrink in space.

A norm is a pattern of faces, written in some coordinates, times one positive function. Each candidate is
tried at sample points, and only those that pass are tried exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from itertools import chain, combinations, islice, permutations, product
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
_FIRST = 200  # the samples at which most candidates fail
_HALVINGS = 4
_MAX_SPLITS = 2
_MAX_DIFFERENCES = 150
_WIDEST = 6.0  # the natural logarithm of the largest value drawn
_ROUNDING = 1e-7
_MAX_EXACT = 4  # the candidates of one case that are tried exactly

T = TypeVar("T")
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]
Others = tuple[int, ...]
#: The exact proof of what holds at the samples, put off until every case does.
_Plan = Callable[[], Node | None]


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


def _patterns(one: Ratio, e: Ratio, i: Ratio, k: Ratio | None) -> Iterator[list[Face]]:
    """Yield norms of the areas (X, Y, Z) in the planes SE, SI and EI of coordinates (S, E, I).

    E may lower the rate of S, by k times as much as it raises that of I.
    """
    o = one - one
    x, y, z, plus, minus = (one, o, o), (o, one, o), (o, o, one), (o, one, one), (o, one, -one)
    for first, second in ((e, i), (one, one)):
        # The first of all is Li and Muldowney's (1995), for the SEIR model.
        yield [Face(x, first), Face(plus, second), Face(minus, second)]
        yield [Face(x, first), Face(y, second), Face(z, second)]
    yield [Face(x, e), Face(plus, i), Face(z, i)]
    yield [Face((one, a, b), one) for a in (one, -one) for b in (one, -one)]
    if k is not None:
        # The first is for vertical transmission (Li, Smith and Wang 2001), the others for waning immunity.
        yield [Face(x, e), Face(plus, i), Face((o, one - (one + one) / k, one), i)]
        yield [Face(x, e + i), Face((one, o, -one), e + i), Face(plus, i), Face(z, i)]
        for c in (k, one):
            yield [Face((one, o, c), e + c * i), Face((one, o, -c), e + c * i), Face(plus, i), Face(minus, i)]


class _Norm(NamedTuple):
    """Faces in some coordinates, and the second compound of the Jacobian in these."""

    system: _Coordinates
    compound: Rows
    faces: list[Face]


@dataclass(frozen=True, eq=False)
class _Case:
    """The part of a flow where some facts hold, its samples, and the bounds on orbits that it adds."""

    whole: Dynamics
    mask: Mask
    bounds: tuple[str, ...] = ()
    facts: tuple[Fact, ...] = ()

    @cached_property
    def flow(self) -> Dynamics:
        return self.whole.given(self.facts)


class _NormCandidate(NamedTuple):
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
        """Return one norm for all the constants, or else a few."""
        flow, one = self.flow, self.one
        case = _Case(flow, np.ones(len(self.samples.logs), dtype=bool))
        if not case.mask.any():
            return None
        if len(flow.field) == 2:
            (plane,) = self._coordinates([Ratio(flow.region.ring.gens[x]) for x in flow.field])
            return self._exact(case, self._passing([_Norm(plane, self.compound, [Face([one], one)])], case))
        systems = [
            system.reordered(order)
            for values in combinations(self.states, 3)
            for system in self._coordinates(values)
            for order in permutations(range(3))
        ]
        # Orbits may keep to where an entry of the Jacobian has one sign.
        for entry in _distinct(entry for system in systems for entry in system.jacobian[0][1:]):
            case = self._within(self._within(case, entry), -entry)
        norms, splits = [], []
        for system in systems:
            (_, e, i), (_, of_e, of_i), k = system.values, system.jacobian, self._feedback(system)
            compound = second_compound(system.jacobian)
            norms += [_Norm(system, compound, faces) for faces in _patterns(one, e, i, k)]
            if k is not None:
                splits.append(goal(flow.region, "", one - k).poly)
                # I/E is bounded on orbits if I is lost faster than E.
                case = self._within(case, of_i[1] * e + (of_i[2] - of_e[1]) * i)
        return self._by_cases(case, norms, _distinct([*splits, *self._differences(systems)]))

    def _feedback(self, system: _Coordinates) -> Ratio | None:
        """Return the ratio k of `_patterns`, if it is a positive constant."""
        lowering, raising = -system.jacobian[0][1], system.jacobian[2][1]
        if raising.is_zero or self.flow.varies(k := lowering / raising):
            return None
        return k if self._is_positive(k) else None

    def _differences(self, systems: Sequence[_Coordinates]) -> Iterator[Poly]:
        """Yield the differences between constant rates of the flow, and then those from sums of two."""
        entries = _distinct(entry for system in systems for row in system.jacobian for entry in row)
        context = self.flow.region.ring.context
        terms = [
            [Ratio(context.from_dict({n: 1}), entry.den) for n in entry.num.monoms()] for entry in entries
        ]
        terms = [[term for term in own if not self.flow.varies(term)] for own in terms]
        rates = _distinct(term for own in terms for term in own)
        sums = _distinct(a + b for own in terms for a, b in combinations(own, 2))
        for a, b in islice(chain(combinations(rates, 2), product(rates, sums)), _MAX_DIFFERENCES):
            yield goal(self.flow.region, "", a - b).poly

    def _by_cases(self, case: _Case, norms: Sequence[_Norm], splits: Sequence[Poly]) -> Node | None:
        """Return a norm for the whole of a case, or one for each of a few parts."""
        some = np.flatnonzero(case.mask)[:_FIRST]
        failures = np.array([self._lozinskii(norm, some) > self.growths[:, some] for norm in norms])

        @cache
        def failures_everywhere(place: int) -> Mask:
            return self._lozinskii(norms[place], np.arange(len(case.mask))) > self.growths

        def serving(part: _Case) -> Iterator[_Norm]:
            likely = np.asarray((~failures[:, :, part.mask[some]]).all(axis=2)).any(axis=1)
            for place in np.flatnonzero(likely).tolist():
                if not np.all((failures_everywhere(place) & part.mask).any(axis=1)):
                    yield norms[place]

        found = (plan for n in range(_MAX_SPLITS + 1) for plan in self._plans(case, serving, splits, n))
        return next(filter(None, (plan() for plan in islice(found, _MAX_EXACT))), None)

    def _plans(
        self, case: _Case, serving: Callable[[_Case], Iterator[_Norm]], splits: Sequence[Poly], depth: int
    ) -> Iterator[_Plan]:
        """Yield proofs with this many splits, each of which settles one of its sides."""
        if not depth and next(serving(case), None):
            yield lambda: self._exact(case, self._passing(serving(case), case))
        for split in splits if depth else ():
            sides = self._sides(case, split)
            orders = permutations(SIDES) if all(side.mask.any() for side in sides.values()) else ()
            for near, far in islice(orders, depth):  # at the last split the two orders are the same
                for first in self._plans(sides[near], serving, splits, 0):
                    for second in islice(self._plans(sides[far], serving, splits, depth - 1), 1):
                        yield partial(_joined, case, split, {near: first, far: second})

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
            name: _Case(case.whole, case.mask & side, (), (*case.facts, Fact(poly, signs)))
            for (name, signs), side in zip(SIDES.items(), (is_above, ~is_above), strict=True)
        }

    def _coordinates(self, values: Sequence[Ratio]) -> Iterator[_Coordinates]:
        """Yield some functions as coordinates, if they are such."""
        flow = self.flow
        gradients = [[flow.partial(value, state) for state in flow.field] for value in values]
        if 0 not in self.finder.signs(flow.region, determinant(gradients)):
            rates = [[flow.partial(rate, x) for x in flow.field] for rate in map(flow.rate, values)]
            yield _Coordinates(values, gradients, [components(row, gradients) for row in rates])

    def _passing(self, norms: Iterable[_Norm], case: _Case) -> Iterator[_NormCandidate]:
        """Yield the norms, each with its common functions, in which areas do not grow at the samples."""
        every, places = np.arange(len(case.mask)), np.flatnonzero(case.mask)
        for norm in norms:
            serving = np.flatnonzero((self._lozinskii(norm, places) <= self.growths[:, places]).all(axis=1))
            if not serving.size or not all(self._is_positive(face.weight) for face in norm.faces):
                continue
            bounds = self._face_bounds(norm, every)
            for place in serving:
                common = reduce(mul, (self.factors[k] ** n for k, n in self.powers[place].items()), self.one)
                yield _NormCandidate(
                    [Face(norm.system.in_states(form), weight * common) for form, weight in norm.faces],
                    [{others: at <= self.growths[place] for others, at in b.items()} for b in bounds],
                )

    def _lozinskii(self, norm: _Norm, at: Places) -> Array:
        """Return Lozinskii's measure at some samples: the fastest rate at which the norm can grow."""
        least = [np.min([*bounds.values()], axis=0) for bounds in self._face_bounds(norm, at)]
        return np.asarray(np.max(least, axis=0))

    def _face_bounds(self, norm: _Norm, at: Places) -> list[dict[Others, Array]]:
        """Return for each face the bounds on its growth, by the other faces that are used."""
        faces, samples = norm.faces, self.samples
        compound, forms = (samples.matrix(rows, at) for rows in (norm.compound, [f.form for f in faces]))
        weights = samples.matrix([[face.weight for face in faces]], at)[:, 0]
        changes, noise = forms @ compound, _ROUNDING * np.abs(compound).sum(axis=(1, 2))
        bounds: list[dict[Others, Array]] = [{} for _ in faces]
        for basis in map(list, combinations(range(len(faces)), len(norm.compound))):
            if np.linalg.det(forms[:, basis]).all():
                rates = changes[:, basis] @ np.linalg.inv(forms[:, basis])
                sizes = np.where(np.eye(len(basis), dtype=bool), rates, np.abs(rates))
                growths = (sizes * weights[:, None, basis]).sum(axis=2) / weights[:, basis]
                for place, growth in zip(basis, growths.T, strict=True):
                    others = tuple(other for other in basis if other != place)
                    bounds[place][others] = growth - samples.growth(faces[place].weight)[at] - noise
        return bounds

    def _exact(self, case: _Case, candidates: Iterable[_NormCandidate]) -> Node | None:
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

    def _way(self, case: _Case, candidate: _NormCandidate, place: int) -> Node | None:
        """Return how a face is checked. Leaning comes first, since it asks for no margin."""
        for others in (o for o, works in candidate.works[place].items() if works[case.mask].all()):
            leaning: list[Node] = [
                {"others": [*o], "leans": True} for o in permutations(others) if o and o[0] < place
            ]
            ways: list[Node] = [*leaning, {"others": [*others]}]
            for way in ways:
                with suppress(RejectedError):
                    check_face(case.flow, self.compound, candidate.faces, place, way, self.finder)
                    return way
        return None

    def _two_ways(self, case: _Case, candidate: _NormCandidate, place: int) -> Node | None:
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


def _joined(case: _Case, split: Poly, plans: dict[str, _Plan]) -> Node | None:
    node: Node = {"bounds": [*case.bounds], "split": case.flow.region.ring.text(split)}
    for name, plan in plans.items():
        node[name] = plan()
        if node[name] is None:
            return None
    return node


def _distinct(values: Iterable[T]) -> list[T]:
    """Polynomials cannot be hashed."""
    listed = list(values)
    return [value for place, value in enumerate(listed) if value not in listed[:place]]
