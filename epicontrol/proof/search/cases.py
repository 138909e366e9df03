"""Dividing a region into cases, parametrizing each, and proving or refuting some goals on it."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epicontrol.proof.checker.algebra import Poly, TooLargeError
from epicontrol.proof.checker.cover import BRANCHES, Goal, Goals
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_ZERO, RELATIONS, ZERO, Fact, Region
from epicontrol.proof.search.evidence import evident, find_evidence
from epicontrol.proof.search.moves import Chart, eliminate, opened, simplest
from epicontrol.proof.search.points import Point, descend, original
from epicontrol.proof.search.records import Gap, Node, impossible_case, open_case, proved_case
from epicontrol.proof.search.splits import first_split, second_split

_MAX_CASES = 2000
_MAX_RETRIES = 4


class Found(Exception):
    """A point that refutes the statement, in the original quantities."""

    def __init__(self, point: Point) -> None:
        super().__init__()
        self.point = point


@dataclass
class Search:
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
    """

    goals: Goals
    refutes: Callable[[Point], bool] = lambda point: False
    probe: Callable[[Region], Iterable[Point]] = lambda region: ()
    rank: Callable[[Sequence[Chart]], Iterable[Chart]] | None = None
    states: Collection[int] = ()
    is_thorough: bool = True
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    deadline: float = float("inf")
    gaps: list[Gap] = field(default_factory=list)
    cases: int = 0

    def cover(self, chart: Chart, case: tuple[str, ...] = (), retries: int = _MAX_RETRIES) -> Node | None:
        """Return the tree, or ``None`` after adding to `gaps`. Raise `Found` on a counterexample."""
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
        """Yield the different parametrizations that several orders of elimination give."""
        size, seen = len(chart.region.ring.names), []
        is_state = np.array([index in self.states for index in range(size)])
        orders = [100.0 * is_state, -100.0 * is_state, *self.rng.uniform(0, 8, (4, size))]
        for order in orders[: None if self.is_thorough else 3]:
            new = eliminate(chart, order.tolist())
            if new.region.values not in seen:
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

    def _parametrize(self, start: Chart) -> tuple[Node | None, list[tuple[Chart, Goal | str]]]:
        charts: list[Chart] = []
        for chart in self.charts(start):
            if chart.region.is_empty:
                return impossible_case(chart), []
            if not charts:
                with suppress(RejectedError):  # a denominator that is zero here is for the goals to report
                    self._refute(chart.region, self.probe(chart.region))
                # Where the goals are cheap, trying them costs less than looking for a better chart.
                is_quick = not self.rank and not any(_leftover(chart))
                if is_quick and isinstance(outcome := self._conditions(chart, evident), dict):
                    return outcome, []
            charts.append(chart)
        fewest = min(map(_leftover, charts))
        return self._close([chart for chart in charts if _leftover(chart) == fewest])

    def _close(self, charts: Sequence[Chart]) -> tuple[Node | None, list[tuple[Chart, Goal | str]]]:
        """Try each chart with evident signs alone, and then the most promising with a search."""
        if closed := next(filter(None, map(impossible_case, charts[: 3 if self.is_thorough else 1])), None):
            return closed, []
        failures: list[tuple[Chart, Goal | str]] = []
        for chart in (self.rank or simplest)(charts):
            outcome = self._conditions(chart, evident)
            if isinstance(outcome, dict):
                return outcome, []
            failures.append((chart, outcome))
            if isinstance(outcome, Goal) and len(failures) <= 2 and self.is_thorough:
                self._refute(chart.region, descend(chart.region, outcome.poly, self.rng))
            if self._is_late or isinstance(outcome, str):
                break
        for chart, _ in sorted((f for f in failures if isinstance(f[1], Goal)), key=_doubt)[:3]:
            if self._is_late or not self.is_thorough:
                break
            outcome = self._conditions(chart, find_evidence)
            if isinstance(outcome, dict):
                return outcome, []
            if isinstance(outcome, Goal):
                self._refute(chart.region, descend(chart.region, outcome.poly, self.rng))
            failures = [(old, outcome if old is chart else failure) for old, failure in failures]
        return None, failures

    def _conditions(self, chart: Chart, find: Callable[..., Any]) -> Node | Goal | str:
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
                raise Found(values)


def _leftover(chart: Chart) -> tuple[int, int]:
    signs = [fact.signs for fact in chart.region.facts if fact.signs != NON_ZERO]
    return (-1, -1) if chart.region.is_empty else (signs.count(ZERO), len(signs))


def _doubt(failure: tuple[Chart, Any]) -> int:
    return sum(number < 0 for number in failure[1].poly.coeffs())
