"""Dividing a region into cases, parametrizing each, and proving or refuting some goals on it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from epicontrol.proof.checker.algebra import Poly, Ratio, TooLargeError, coefficients, factored, unknowns
from epicontrol.proof.checker.cover import BRANCHES, KINDS, MAX_WRITTEN_TERMS, Goals, SignGoal, measures
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import (
    ANY,
    NON_NEGATIVE,
    NON_ZERO,
    POSITIVE,
    RELATIONS,
    ZERO,
    Fact,
    Region,
)
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.charts import Chart, eliminate, moves, opened, simplest
from epicontrol.proof.signs.evidence import Evidence, evident, find_evidence
from epicontrol.proof.signs.points import Point, descend, original

Node: TypeAlias = dict[str, Any]


class Gap(NamedTuple):
    """A condition that was not decided, the case it belongs to, and the unknowns it is written in."""

    name: str
    relation: str
    polynomial: str | dict[str, Any] | None
    terms: int
    case: tuple[str, ...]
    values: dict[str, str]


def proved_case(chart: Chart, conditions: Sequence[tuple[SignGoal, Evidence]]) -> Node:
    """Return a finished case as a certificate holds it."""
    region = chart.region
    return {
        "steps": chart.record(),
        "unknowns": {region.ring.names[index]: KINDS[len(signs)] for index, signs in region.kinds.items()},
        "values": _values(region),
        "conditions": [
            {
                "name": goal.name,
                "relation": goal.relation,
                "polynomial": _written(region, goal),
                "evidence": evidence,
            }
            for goal, evidence in conditions
        ],
    }


def impossible_case(chart: Chart) -> Node | None:
    """Close a case whose facts contradict each other."""
    region = chart.region
    if region.is_empty:
        return {"steps": chart.record(), "impossible": True}
    for fact, signs in region.facts:
        for poly in {ZERO: (fact, -fact), NON_ZERO: ()}.get(signs, (-fact,)):
            wanted = NON_NEGATIVE - region.signs(poly)
            if len(poly) <= MAX_WRITTEN_TERMS and (evidence := find_evidence(region, poly, wanted)):
                record = {"polynomial": region.ring.text(poly), "evidence": evidence}
                return {"steps": chart.record(), "impossible": record}
    return None


def _written(region: Region, goal: SignGoal) -> str | dict[str, Any]:
    return (
        measures(goal.poly) if len(goal.poly) > MAX_WRITTEN_TERMS else to_text(region.ring, Ratio(goal.poly))
    )


def _values(region: Region) -> dict[str, str]:
    ring = region.ring
    return {
        ring.names[i]: to_text(ring, value) for i, value in region.values.items() if i not in region.kinds
    }


def open_case(chart: Chart, failure: SignGoal | str, case: tuple[str, ...]) -> Gap:
    """Return the goal that failed, or the reason why there was none."""
    region, relations = chart.region, {POSITIVE: ">", NON_NEGATIVE: ">=", ZERO: "="}
    facts = [fact for fact in region.facts if fact.signs in relations and len(fact.poly) <= MAX_WRITTEN_TERMS]
    case = tuple(
        dict.fromkeys([*case, *(f"{region.ring.text(p)} {relations[signs]} 0" for p, signs in facts)])
    )
    if isinstance(failure, str):
        return Gap(failure, "", None, 0, case, _values(region))
    return Gap(
        failure.name, failure.relation, _written(region, failure), len(failure.poly), case, _values(region)
    )


def first_split(chart: Chart, states: Collection[int]) -> Poly | None:
    """Return a polynomial whose sign must be known before a chart is sought."""
    region = chart.region
    gens, equations = region.ring.gens, [poly for poly, signs in region.facts if signs == ZERO]
    absorbed = [move.fact for move in moves(chart) if move.rank == 0]
    closed = [f.poly for f in region.facts if f.signs == NON_NEGATIVE and f not in absorbed]
    signed = [gens[index] for index, kind in region.kinds.items() if kind == ANY]
    bound = set[int]().union(*map(unknowns, equations))
    loose = [gens[i] for i in states if region.kinds.get(i) == NON_NEGATIVE and i in bound]
    loose.sort(key=lambda poly: not region.given([Fact(poly, ZERO)]).is_empty)
    products = [found[0][0] for poly in equations if len(found := factored(poly)[1]) > 1]
    return next((poly for poly in (*closed, *signed, *loose, *products) if _is_open(region, poly)), None)


def second_split(chart: Chart, failure: SignGoal | str) -> tuple[Chart, Poly] | None:
    """Return a split that may help where every chart failed."""
    if isinstance(failure, str):
        return None
    return next(((chart, p) for p in _splits(chart.region, failure) if _is_open(chart.region, p)), None)


def _splits(region: Region, failure: SignGoal) -> Iterator[Poly]:
    gens, facts = region.ring.gens, [fact for fact in region.facts if fact.signs != NON_ZERO]
    used = unknowns(failure.poly).union(*(unknowns(fact.poly) for fact in facts))
    if facts or len(region.signs(failure.poly)) < 3:
        vanishing = (gens[i] for i in sorted(used) if region.kinds[i] == NON_NEGATIVE)
        yield from sorted(vanishing, key=lambda gen: failure.poly % gen != 0)
    for poly, signs in facts:
        if signs == NON_NEGATIVE:
            yield poly
        if len(factors := factored(poly)[1]) > 1:
            yield from (factor for factor, _ in factors)
        linear = [c for i, n in enumerate(poly.degrees()) if n == 1 for c in coefficients(poly, i)[::-1]]
        yield from sorted((c for c in linear if len(c) < len(poly)), key=len)[-1:]


def _is_open(region: Region, poly: Poly) -> bool:
    return len(region.signs(poly)) > 1


_MAX_CASES = 2000
_MAX_RETRIES = 4
# Once a chart has no fact left, an elimination is given up if it grows this much larger.
_GROWTH, _SMALL = 2, 60
_LONG, _MORE_ORDERS = 380, 12


class CounterexampleFound(Exception):
    """A point that refutes the statement, in the original quantities."""

    def __init__(self, point: Point) -> None:
        super().__init__()
        self.point = point


@dataclass
class CaseSearch:
    """The search for one tree of cases.

    Attributes
    ----------
    refutes
        Whether a point, in the original quantities, is a counterexample.
    probe
        Likely counterexamples on a chart, to try before its goals are computed.
    rank
        Puts charts in the order worth trying, where the goals are costly.
    states
        Unknowns that are split into zero and positive at the outset.
    is_thorough
        Whether to search for evidence where a sign is not evident.
    largest
        The size of the longest chart to try.
    """

    goals: Goals
    refutes: Callable[[Point], bool] = lambda point: False
    probe: Callable[[Region], Iterable[Point]] = lambda region: ()
    rank: Callable[[Sequence[Chart]], Iterable[Chart]] | None = None
    states: Collection[int] = ()
    is_thorough: bool = True
    largest: float = math.inf
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    deadline: float = float("inf")
    gaps: list[Gap] = field(default_factory=list)
    cases: int = 0

    def cover(self, chart: Chart, case: tuple[str, ...] = (), retries: int = _MAX_RETRIES) -> Node | None:
        """Return the tree, or ``None`` after adding to `gaps`. A counterexample is raised."""
        chart = opened(chart)
        if chart.region.is_empty:
            return {"steps": chart.record(), "impossible": True}
        self.cases += 1
        if self.cases > _MAX_CASES or self._is_late:
            self.gaps.append(Gap("the time or the limit on cases ran out", "", None, 0, case, {}))
            return None
        if (poly := first_split(chart, self.states)) is not None:
            return self._split(chart, poly, case, retries)
        node, failures = self._parametrize(chart)
        if node:
            return node
        if retries and not self._is_late and (retry := second_split(*failures[0])):
            return self._split(*retry, case, retries - 1)
        self.gaps.append(open_case(*failures[0], case))
        return None

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def charts(self, chart: Chart) -> Iterator[Chart]:
        """Yield the different parametrizations that several orders of elimination give, up to a size."""
        size, seen, largest = len(chart.region.ring.names), [], self.largest
        is_state = np.array([index in self.states for index in range(size)])
        # What stands in few equations is best eliminated, since its value then spreads the least.
        equations = [unknowns(poly) for poly, signs in chart.region.facts if signs == ZERO and self.states]
        spread = np.array([sum(index in used for used in equations) for index in range(size)])
        orders = [100.0 * is_state + 20 * spread, -100.0 * is_state, *self.rng.uniform(0, 8, (4, size))]
        # Costly goals grow so fast with the chart that a long one is worth more tries.
        more = (self.rng.uniform(0, 30, size) + 10 * spread for _ in range(_MORE_ORDERS if self.rank else 0))
        for number, order in enumerate(chain(orders[: None if self.is_thorough else 3], more)):
            if number >= len(orders) and (not _LONG < largest < math.inf or self._is_late):
                return
            new = eliminate(chart, order.tolist(), largest)
            if new.size <= largest and new.region.values not in seen:
                if self.states and not any(_leftover(new)):
                    largest = min(largest, _GROWTH * new.size + _SMALL)
                seen.append(new.region.values)
                yield new

    def regions(self, region: Region) -> Iterator[Region]:
        """Yield parametrizations that together cover a region."""
        chart = opened(Chart(region))
        if chart.region.is_empty:
            return
        if (poly := first_split(chart, self.states)) is not None:
            for signs in BRANCHES.values():
                yield from self.regions(chart.region.given([Fact(poly, signs)]))
        elif not (best := min(simplest(self.charts(chart)), key=_leftover).region).is_empty:
            yield best

    def _split(self, chart: Chart, poly: Poly, case: tuple[str, ...], retries: int) -> Node | None:
        text = chart.region.ring.text(poly)
        inners = {name: chart.region.given([Fact(poly, signs)]) for name, signs in BRANCHES.items()}
        inners = {name: inner for name, inner in inners.items() if not inner.is_empty}
        node: Node = {"steps": chart.record(), "split": text}
        is_state = any(poly == chart.region.ring.gens[index] for index in self.states)
        # The zero branch of a state is mostly impossible, and quickly so.
        for name, inner in sorted(inners.items(), key=lambda item: item[0] != "zero" or not is_state):
            relation = {"positive": ">", "zero": "=", "negative": "<"}[name]
            within = (*case, f"{text} {relation} 0") if len(inners) > 1 else case
            node[name] = self.cover(Chart(inner), within, retries)
            if node[name] is None and not self.is_thorough:
                break
        return None if None in node.values() else node

    def _parametrize(self, start: Chart) -> tuple[Node | None, list[tuple[Chart, SignGoal | str]]]:
        charts: list[Chart] = []
        for chart in self.charts(start):
            if chart.region.is_empty:
                return impossible_case(chart), []
            if not charts:
                with suppress(RejectedError):  # a denominator that is zero here is for the goals to report
                    self._refute(chart.region, self.probe(chart.region))
                # Where the goals are cheap, trying them costs less than looking for a better chart.
                is_quick = not self.rank and not _leftover(chart)[0]
                if is_quick and isinstance(outcome := self._conditions(chart, evident), dict):
                    return outcome, []
            charts.append(chart)
        if not charts:
            return None, [(start, "every parametrization is too long")]
        fewest = min(map(_leftover, charts))
        return self._close([chart for chart in charts if _leftover(chart) == fewest])

    def _close(self, charts: Sequence[Chart]) -> tuple[Node | None, list[tuple[Chart, SignGoal | str]]]:
        """Try each chart with evident signs alone, and then the most promising with a search."""
        if closed := next(filter(None, map(impossible_case, charts[: 3 if self.is_thorough else 1])), None):
            return closed, []
        failures: list[tuple[Chart, SignGoal | str]] = []
        for chart in (self.rank or simplest)(charts):
            outcome = self._conditions(chart, evident)
            if isinstance(outcome, dict):
                return outcome, []
            failures.append((chart, outcome))
            if isinstance(outcome, SignGoal) and len(failures) <= 2 and self.is_thorough:
                self._refute(chart.region, descend(chart.region, outcome.poly, self.rng))
            if self._is_late or isinstance(outcome, str):
                break
        for chart, _ in sorted((f for f in failures if isinstance(f[1], SignGoal)), key=_doubt)[:3]:
            if self._is_late or not self.is_thorough:
                break
            outcome = self._conditions(chart, find_evidence)
            if isinstance(outcome, dict):
                return outcome, []
            if isinstance(outcome, SignGoal):
                self._refute(chart.region, descend(chart.region, outcome.poly, self.rng))
            failures = [(old, outcome if old is chart else failure) for old, failure in failures]
        return None, failures

    def _conditions(self, chart: Chart, find: Callable[..., Any]) -> Node | SignGoal | str:
        """Return the finished case, or the first goal that fails, or why there are no goals."""
        region, conditions = chart.region, []
        try:
            for goal in self.goals(region):
                evidence = find(region, goal.poly, RELATIONS[goal.relation])
                if not evidence:
                    return goal
                conditions.append((goal, evidence))
        except (TooLargeError, RejectedError) as error:
            return error.cause
        return proved_case(chart, conditions)

    def _refute(self, region: Region, points: Iterable[Point]) -> None:
        for point in points:
            if (values := original(region, point)) is not None and self.refutes(values):
                raise CounterexampleFound(values)


def _leftover(chart: Chart) -> tuple[int, int]:
    signs = [fact.signs for fact in chart.region.facts if fact.signs != NON_ZERO]
    return (-1, -1) if chart.region.is_empty else (signs.count(ZERO), len(signs))


def _doubt(failure: tuple[Chart, Any]) -> int:
    return sum(number < 0 for number in failure[1].poly.coeffs())
