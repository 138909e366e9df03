"""Points of a region, and an oracle of signs."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.lyapunov.algebra import Values, ordered
from epicontrol.proof.lyapunov.region import Region, excess
from epicontrol.proof.lyapunov.search.evaluation import meets
from epicontrol.proof.signs import Sign, decide_sign

Point: TypeAlias = dict[sp.Symbol, sp.Rational]

_TRIES = 400
_REPAIRS = 24
_PATIENCE = 24


def contains(region: Region, point: Values) -> bool:
    """Return whether a point, which gives every unknown, is in a region."""
    for symbol, limits in region.limits.items():
        if not (point[symbol].p > 0 if limits is None else limits.low <= point[symbol] <= limits.high):
            return False
    return all(meets(relation, point) for relation in region.given)


def _draw(limits: Range | None, decades: float, rng: random.Random) -> sp.Rational:
    """A number of three digits, so that a witness can be typed again."""
    exponent = rng.uniform(-decades, decades)
    shift = math.floor(exponent) - 2
    size = sp.Rational(round(10 ** (exponent - shift)) * 10 ** max(shift, 0), 10 ** max(-shift, 0))
    if limits is None or limits == NON_NEGATIVE:
        return size
    low, high = limits
    if low.is_finite and high.is_finite:
        return low + (high - low) * sp.Rational(rng.randint(1, 999), 1000)
    return low + size if low.is_finite else high - size if high.is_finite else size * rng.choice((1, -1))


def nearby(point: Values, symbols: Iterable[sp.Symbol], rng: random.Random) -> Point:
    """Return a point with some coordinates moved, by anything from a millionth to a half."""
    reach = 10 ** rng.randint(3, 8)
    moves = {s: (point[s] or 1) * sp.Rational(rng.randint(-500, 500), reach) for s in ordered(symbols)}
    return {symbol: value + moves.get(symbol, 0) for symbol, value in point.items()}


def points(region: Region, preferred: Values | None = None) -> Iterator[Point]:
    """Yield points of a region, always the same: the preferred values, then moderate ones, then extremes."""
    rng, symbols, found = random.Random(0), ordered(region.limits), 0
    conditions = [(relation, ordered(excess(relation).free_symbols)) for relation in region.given]
    for attempt in range(_TRIES):
        decades = 0.5 if attempt < 8 else rng.choice((0.5, 1, 2, 4))
        point = {symbol: _draw(region.limits[symbol], decades, rng) for symbol in symbols}
        if preferred and attempt < 3:
            point |= {symbol: preferred[symbol] for symbol in symbols if symbol in preferred}
        for repair in range(_REPAIRS):
            broken = next((involved for r, involved in conditions if not meets(r, point)), None)
            if not broken:
                break
            symbol = rng.choice(broken)
            point[symbol] = _draw(region.limits[symbol], max(decades, 1 + repair / 16), rng)
        if contains(region, point):
            found += 1
            yield point
        if attempt == _PATIENCE and not found:
            yield from _around_one(region, point, rng)
            return


def _around_one(region: Region, rest: Point, rng: random.Random) -> Iterator[Point]:
    """A thin region escapes random draws; a counterexample to -1 > 0 is a point of it."""
    inside = decide(sp.S.NegativeOne, True, region).counterexample
    if inside is not None:
        moved = (nearby(rest | inside, inside, rng) for _ in range(_TRIES))
        yield from (point for point in (*moved, rest | inside) if contains(region, point))


@lru_cache(maxsize=64)
def some_points(region: Region) -> tuple[Point, ...]:
    """Return the first few of `points`."""
    return tuple(itertools.islice(points(region), 24))


def decide(expression: sp.Expr, strict: bool, region: Region) -> Sign:
    """Ask the sign prover about a region."""
    return decide_sign(expression, strict=strict, ranges=region.ranges, given=region.rational_given)


class Prover:
    """An oracle that searches, and remembers its answers."""

    def __init__(self) -> None:
        self._answers: dict[object, Sign | None] = {}

    def __call__(self, polynomial: sp.Expr, strict: bool, region: Region) -> bool:
        key = (polynomial, strict, tuple(region.limits.items()), region.given)
        if key not in self._answers:
            is_likely = all(meets(Relation(polynomial, ">=", sp.S.Zero), p) for p in some_points(region))
            self._answers[key] = decide(polynomial, strict, region) if is_likely else None
        answer = self._answers[key]
        return answer is not None and answer.verdict == "proved"
