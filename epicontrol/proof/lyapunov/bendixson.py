"""The search for a Dulac function in the plane, and for a norm in which areas shrink in space.

A norm is a pattern of faces, written in some coordinates, times one positive function. Each candidate is
tried at sample points, and only those that pass are tried exactly.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from itertools import combinations, islice, permutations, product
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicontrol.proof.checker.algebra import Ratio, TooLargeError, determinant, factored, unknowns
from epicontrol.proof.checker.bendixson import (
    Face,
    Rows,
    at_rest,
    check_bendixson,
    check_face,
    components,
    jacobian_on,
    second_compound,
)
from epicontrol.proof.checker.cover import goal
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.lemmas import lemma_goal
from epicontrol.proof.checker.orbits import bounded_below
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NEGATIVE, NON_NEGATIVE, NON_ZERO, POSITIVE, ZERO, Fact, Region
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound, Node
from epicontrol.proof.signs.charts import Chart
from epicontrol.proof.signs.lemmas import Finder
from epicontrol.proof.signs.points import Array, Point, Sampled, sign_at

_DRAWS = 12_000
_SAMPLES = 500
_WIDEST = 6.0  # the natural logarithm of the largest value drawn
_ROUNDING = 1e-7
_MAX_EXACT = 4  # the candidates of one case that are tried exactly

Mask = NDArray[np.bool_]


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
        logs = rng.uniform(-1, 1, (_DRAWS, len(self.region.kinds))) * rng.uniform(1, _WIDEST, (_DRAWS, 1))
        for poly, signs in _own_facts(flow, self.region):
            if signs <= NON_NEGATIVE and signs != ZERO:
                logs = logs[Sampled(self.region, poly)(logs) > 0]
        self.logs = logs[:_SAMPLES]
        self._values: dict[tuple[str, str], Array] = {}
        self._growths: dict[tuple[str, str], Array] = {}

    def __call__(self, value: Ratio) -> Array:
        if (key := (str(value.num), str(value.den))) not in self._values:
            above, below = (Sampled(self.region, poly)(self.logs) for poly in (value.num, value.den))
            self._values[key] = above / below
        return self._values[key]

    def matrix(self, rows: Rows) -> Array:
        """Return one matrix for each point."""
        return np.array([[self(entry) for entry in row] for row in rows]).transpose(2, 0, 1)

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
    yield [Face(x, e + i), Face((one, o, -one), e + i), Face(plus, i), Face(z, e + i)]
    yield [Face(x, e), Face(plus, i), Face((o, one - (one + one) / k, one), i)]


class _Candidate(NamedTuple):
    """A norm, and for each face the sets of other faces that bound its rate at the samples."""

    faces: list[Face]
    others: list[list[tuple[int, ...]]]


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
        found = [value for place, value in enumerate(found) if value not in found[:place]]
        return [value for value in found if flow.varies(value) and self._is_positive(value)]

    def tree(self) -> Node | None:
        """Return one norm for all the constants, or else two."""
        everywhere = np.ones(len(self.samples.logs), dtype=bool)
        if not everywhere.any():
            return None
        if len(self.flow.field) == 2:
            plane = self._coordinates([Ratio(self.flow.region.ring.gens[x]) for x in self.flow.field])
            dulac = [[Face([self.one], self.one)]]
            return self._exact(self.flow, (c for p in plane for c in self._passing(p, dulac, everywhere)))
        systems = [
            system.reordered(order)
            for values in combinations(self.states, 3)
            for system in self._coordinates(values)
            for order in permutations(range(3))
        ]
        candidates = (
            candidate
            for system in systems
            for candidate in self._passing(system, [*_simple_norms(self.one, *system.values[1:])], everywhere)
        )
        return self._exact(self.flow, candidates) or next(filter(None, map(self._by_feedback, systems)), None)

    def _coordinates(self, values: Sequence[Ratio]) -> Iterator[_Coordinates]:
        """Yield some functions as coordinates, if they are such."""
        flow = self.flow
        gradients = [[flow.partial(value, state) for state in flow.field] for value in values]
        if 0 not in self.finder.signs(flow.region, determinant(gradients)):
            rates = [[flow.partial(rate, x) for x in flow.field] for rate in map(flow.rate, values)]
            yield _Coordinates(values, gradients, [components(row, gradients) for row in rates])

    def _by_feedback(self, system: _Coordinates) -> Node | None:
        """Return norms that hold the ratio k of `_feedback_norms`, with cases for k <= 1 and k > 1."""
        flow, (_, e, i), (of_s, of_e, of_i) = self.flow, system.values, system.jacobian
        if of_i[1].is_zero or flow.varies(k := -of_s[1] / of_i[1]) or not self._is_positive(k):
            return None
        # I/E is bounded on orbits if I is lost faster than E.
        bound, bounds = of_i[1] * e + (of_i[2] - of_e[1]) * i, []
        mask = np.ones(len(self.samples.logs), dtype=bool)
        if flow.is_affine(bound):
            with suppress(RejectedError):
                poly = goal(flow.region, "", bound).poly
                flow = bounded_below(flow, poly, self.finder)
                bounds, mask = [flow.region.ring.text(poly)], self.samples(bound) >= 0
        norms = [*_feedback_norms(self.one, e, i, k), *islice(_simple_norms(self.one, e, i), 1)]
        if whole := self._exact(flow, self._passing(system, norms, mask)):
            return whole | {"bounds": bounds}
        split = goal(flow.region, "", self.one - k).poly
        node: Node = {"bounds": bounds, "split": flow.region.ring.text(split)}
        is_low = self.samples(k) <= 1
        for name, signs, side in (("non-negative", NON_NEGATIVE, is_low), ("negative", NEGATIVE, ~is_low)):
            case = flow.given([Fact(split, signs)])
            node[name] = self._exact(case, self._passing(system, norms, mask & side))
            if node[name] is None:
                return None
        return node

    def _passing(self, system: _Coordinates, norms: Sequence[list[Face]], mask: Mask) -> Iterator[_Candidate]:
        """Yield the norms, each with its common functions, in which areas do not grow at the samples."""
        compound = self.samples.matrix(second_compound(system.jacobian))[mask]
        scale = np.abs(compound).sum(axis=(1, 2))
        allowed = self.growths[:, mask] + _ROUNDING * scale
        for faces in norms if mask.any() else ():
            alive, passes = np.arange(len(allowed)), []
            for rates in self._face_rates(faces, compound, mask):
                passes.append({others: (rate <= allowed).all(axis=1) for others, rate in rates.items()})
                alive = alive[np.any([np.zeros(len(allowed)), *passes[-1].values()], axis=0)[alive]]
                if not alive.size:
                    break
            for place in alive if alive.size and all(self._is_positive(f.weight) for f in faces) else ():
                common = reduce(mul, (self.factors[k] ** n for k, n in self.powers[place].items()), self.one)
                yield _Candidate(
                    [Face(system.in_states(form), weight * common) for form, weight in faces],
                    [[others for others, works in found.items() if works[place]] for found in passes],
                )

    def _face_rates(
        self, faces: Sequence[Face], compound: Array, mask: Mask
    ) -> Iterator[dict[tuple[int, ...], Array]]:
        """Yield for each face the Lozinskii bounds on its growth, by the other faces that are used."""
        forms = self.samples.matrix([face.form for face in faces])[mask]
        weights = np.array([self.samples(face.weight)[mask] for face in faces]).T
        for place, face in enumerate(faces):
            change, rates = forms[:, [place]] @ compound, {}
            for others in combinations([j for j in range(len(faces)) if j != place], len(face.form) - 1):
                if not determinant([faces[j].form for j in (place, *others)]).is_zero:
                    parts = np.linalg.solve(forms[:, [place, *others]].mT, change.mT)[..., 0]
                    push = (np.abs(parts[:, 1:]) * weights[:, list(others)]).sum(axis=1) / weights[:, place]
                    rates[others] = parts[:, 0] + push - self.samples.growth(face.weight)[mask]
            yield rates

    def _exact(self, flow: Dynamics, candidates: Iterator[_Candidate]) -> Node | None:
        """Return the first candidate that the checker accepts."""
        write = partial(to_text, flow.region.ring)
        for faces, options in islice(candidates, _MAX_EXACT):
            entries: list[Node] = []
            for place, (form, weight) in enumerate(faces):
                ways = (way for way in _ways(place, options[place]) if self._enters(flow, faces, place, way))
                if (way := next(ways, None)) is None:
                    break
                entries.append({"form": list(map(write, form)), "weight": write(weight), **way})
            else:
                return {"bounds": [], "faces": entries}
        return None

    def _enters(self, flow: Dynamics, faces: Sequence[Face], place: int, way: Node) -> bool:
        with suppress(RejectedError):
            check_face(flow, self.compound, faces, place, way, self.finder)
            return True
        return False


def _ways(place: int, options: Sequence[tuple[int, ...]]) -> Iterator[Node]:
    """Yield the ways to check a face. Leaning comes first, since it asks for no margin."""
    for others in options:
        for order in permutations(others):
            if order and order[0] < place:
                yield {"others": list(order), "leans": True}
        yield {"others": list(others)}
