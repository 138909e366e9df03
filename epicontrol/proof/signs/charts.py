"""The steps that turn equations and inequalities into free positive unknowns."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from epicontrol.proof.checker.algebra import Poly, Ratio, coefficients, unknowns
from epicontrol.proof.checker.region import (
    ANY,
    NEGATIVE,
    NON_NEGATIVE,
    NON_ZERO,
    POSITIVE,
    ZERO,
    Fact,
    Region,
    evident_signs,
    product_signs,
)
from epicontrol.proof.conversion import to_text

_MAX_TERMS = 400


@dataclass(frozen=True, eq=False)
class Chart:
    """A region, and the steps that led to it."""

    region: Region
    steps: tuple[tuple[str, str, Ratio], ...] = ()

    def solve(self, index: int, value: Ratio) -> Chart:
        name = self.region.ring.names[index]
        return Chart(self.region.solve(name, value), (*self.steps, ("solve", name, value)))

    def forget(self, poly: Poly) -> Chart:
        return Chart(self.region.forget(poly), (*self.steps, ("forget", "", Ratio(poly))))

    def exchange(self, index: int, new: Ratio) -> Chart:
        """Put a new unknown, which is a Möbius function of an old one, in the old one's place."""
        name = self.region.spare_names[0]
        region = self.region.let(name, new)
        rest, slope = coefficients(region.names[name].num * new.den - new.num, index)
        chart = Chart(region, (*self.steps, ("let", name, new)))
        return chart if region.is_empty else chart.solve(index, Ratio(-rest, slope))

    @property
    def size(self) -> int:
        """The number of terms in the values."""
        return sum(len(value.num) + len(value.den) for value in self.region.values.values())

    def record(self) -> list[dict[str, str]]:
        """Return the steps as a certificate holds them."""
        ring = self.region.ring
        return [
            {kind: name, "value": to_text(ring, value)} if name else {kind: ring.text(value.num)}
            for kind, name, value in self.steps
        ]


def simplest(charts: Iterable[Chart]) -> list[Chart]:
    """Return charts in the order of their size."""
    return sorted(charts, key=lambda chart: chart.size)


class Move(NamedTuple):
    """A way to use up one fact. A ``rank`` of 0 leaves no inequality behind."""

    rank: int
    size: int
    unknown: int
    fact: Fact
    make: Callable[[], Chart]


def moves(chart: Chart) -> Iterator[Move]:
    """Yield a move for each fact and each unknown in which it is linear."""
    for fact in chart.region.facts:
        if fact.signs == NON_ZERO or len(fact.poly) > _MAX_TERMS:
            continue
        for index, degree in enumerate(fact.poly.degrees()):
            if degree == 1:
                found = (_solving if fact.signs == ZERO else _absorbing)(chart, fact, index)
                if found:
                    yield Move(found[0], len(fact.poly), index, fact, found[1])


def _solving(chart: Chart, fact: Fact, index: int) -> tuple[int, Callable[[], Chart]] | None:
    region = chart.region
    rest, slope = coefficients(fact.poly, index)
    value = Ratio(-rest, slope)
    above, below = evident_signs(value.num, region.kinds), evident_signs(value.den, region.kinds)
    is_safe = 0 not in above or 0 not in below or 0 not in region.signs(value.den)
    if not is_safe or value.den not in (slope, -slope):  # a product of equations must be split first
        return None
    is_clean = region.kinds[index] == ANY or product_signs(above, below) != ANY
    return (0 if is_clean else 2), lambda: chart.solve(index, value)


def _absorbing(chart: Chart, fact: Fact, index: int) -> tuple[int, Callable[[], Chart]] | None:
    region = chart.region
    rest, slope = coefficients(fact.poly, index)
    above, below = evident_signs(rest, region.kinds), evident_signs(slope, region.kinds)
    if len(below) != 1 or not region.spare_names:
        return None
    if region.kinds[index] == ANY or (below == POSITIVE and 1 not in above):
        # x > m becomes x = m*(1 + w) where m is positive, and else x = m + w.
        unit = -rest if above == NEGATIVE and len(rest) * len(slope) > 1 else slope * min(below)
        return 0, lambda: chart.exchange(index, Ratio(fact.poly, unit))
    if below == NEGATIVE and fact.signs == POSITIVE:
        # x < m becomes x = m*w/(1 + w), which leaves m > 0.
        new = Ratio(-slope * region.ring.gens[index], fact.poly)
        return (0 if above <= NON_NEGATIVE else 1), lambda: chart.exchange(index, new)
    return None


def _forced_move(chart: Chart) -> Move | None:
    """Return a move that every parametrization makes: on a fact of one unknown, or a signed unknown."""
    kinds = chart.region.kinds
    found = (m for m in moves(chart) if len(unknowns(m.fact.poly)) == 1 or kinds[m.unknown] == ANY)
    return min(found, key=lambda move: (move.fact.signs != ZERO, move.size), default=None)


def eliminate(chart: Chart, costs: Sequence[float], largest: float = math.inf) -> Chart:
    """Make the cheapest of the cleanest moves until none is left, or the chart is too large.

    Each unknown has its cost.
    """
    for _ in range(3 * len(chart.region.kinds)):
        options = [] if chart.region.is_empty or chart.size > largest else list(moves(chart))
        if not options:
            break
        chart = min(options, key=lambda move: (move.rank, move.size + costs[move.unknown])).make()
    return chart


def auxiliary_names(taken: Collection[str]) -> list[str]:
    """Return names for new unknowns, one more than could be in use at once."""
    names = (f"w{number}" for number in range(1, 2 * len(taken) + 2))
    return [name for name in names if name not in taken][: len(taken) + 1]


def opened(chart: Chart) -> Chart:
    """Make the moves that leave no choice."""
    while not chart.region.is_empty and (move := _forced_move(chart)):
        chart = move.make()
    return chart
