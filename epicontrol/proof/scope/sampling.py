"""Rational points of a set of parameters, the exact values of expressions there, and an oracle of signs."""

from __future__ import annotations

import itertools
import math
import operator
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import sympy as sp
from flint import acb, ctx, fmpq

from epicontrol.model.grammar import Relation
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.scope.algebra import Values, ordered
from epicontrol.proof.scope.parameters import ParameterSet, excess
from epicontrol.proof.signs.decision import Sign, decide_sign

Compiled: TypeAlias = Callable[[Mapping[str, fmpq]], Any]

_BITS = 256
_CONSTANTS = {sp.pi: acb.pi, sp.E: lambda: acb(1).exp(), sp.I: lambda: acb(0, 1)}


def value_at(expression: sp.Expr, point: Values) -> sp.Expr | None:
    """Return a rational, or else a float (perhaps complex) whose sign is certain; ``None`` if undefined.

    A float zero is a value too close to zero to tell.
    """
    values = {symbol.name: fmpq(n.p, n.q) for symbol, n in point.items() if n.is_Rational}
    try:
        with ctx.workprec(_BITS):
            value = _compiled(expression)(values)
    except (ZeroDivisionError, TypeError, ValueError):
        return None
    if isinstance(value, fmpq):
        return sp.Rational(int(value.p), int(value.q))
    if not value.is_finite():
        return None
    real, imaginary = (
        sp.Float(0 if part.contains(0) else part.mid().str(20, radius=False))
        for part in (value.real, value.imag)
    )
    return real + sp.I * imaginary if imaginary else real


def real_at(expression: sp.Expr, point: Values) -> sp.Expr | None:
    """Return `value_at`, or ``None`` where that is not real."""
    value = value_at(expression, point)
    return value if value is not None and value.is_Number else None


def meets(relation: Relation, point: Values) -> bool:
    """Return whether an inequality is certain to hold at a point."""
    room = real_at(excess(relation), point)
    return room is not None and bool(room.is_positive or (room is sp.S.Zero and "=" in relation.operator))


@lru_cache(maxsize=4096)
def _compiled(node: sp.Expr) -> Compiled:
    """Return closures over flint's numbers; sympy's own substitution is slow."""
    if node.is_Symbol:
        return operator.itemgetter(node.name)
    if node.is_Rational:
        constant = fmpq(node.p, node.q)
        return lambda values: constant
    if node in _CONSTANTS:
        return lambda values: _CONSTANTS[node]()
    name = type(node).__name__
    if not (
        node.is_Add or node.is_Mul or node.is_Pow or (name not in ("floor", "ceil") and hasattr(acb, name))
    ):
        return lambda values: _switched(node, values)
    parts = [_compiled(argument) for argument in node.args]
    if node.is_Pow:
        return lambda values: _power(parts[0](values), parts[1](values))
    combine: Any = (
        sum if node.is_Add else math.prod if node.is_Mul else lambda found: getattr(acb(*found), name)()
    )
    return lambda values: combine([part(values) for part in parts])


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, fmpq) and exponent.q == 1:
        return base ** int(exponent.p)
    return acb(base) ** acb(exponent)


def _switched(node: sp.Expr, values: Mapping[str, fmpq]) -> Any:
    """Let sympy choose the case of a maximum, a step or the like, exactly."""
    chosen = node.xreplace(
        {s: sp.Rational(int(values[s.name].p), int(values[s.name].q)) for s in node.free_symbols}
    )
    if chosen.func is node.func or not chosen.is_finite:
        raise ValueError
    return _compiled(chosen)(values)


Point: TypeAlias = dict[sp.Symbol, sp.Rational]

_TRIES = 400
_REPAIRS = 24
_PATIENCE = 24


def completed(point: Values, values: Values) -> Point:
    """Return a point with the values of the names that were solved for."""
    found = {
        symbol: real_at(value, point)
        for symbol, value in values.items()
        if value.free_symbols <= point.keys()
    }
    return {**point, **{symbol: value for symbol, value in found.items() if value is not None}}


def contains(region: ParameterSet, point: Values) -> bool:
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


def points(region: ParameterSet, preferred: Values | None = None) -> Iterator[Point]:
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


def _around_one(region: ParameterSet, rest: Point, rng: random.Random) -> Iterator[Point]:
    """A thin region escapes random draws; a counterexample to -1 > 0 is a point of it."""
    inside = decide(sp.S.NegativeOne, True, region).counterexample
    if inside is not None:
        moved = (nearby(rest | inside, inside, rng) for _ in range(_TRIES))
        yield from (point for point in (*moved, rest | inside) if contains(region, point))


@lru_cache(maxsize=64)
def some_points(region: ParameterSet) -> tuple[Point, ...]:
    """Return the first few of `points`."""
    return tuple(itertools.islice(points(region), 24))


def decide(expression: sp.Expr, strict: bool, region: ParameterSet) -> Sign:
    """Ask the sign prover about a region."""
    return decide_sign(expression, strict=strict, ranges=region.ranges, given=region.rational_given)


class Prover:
    """An oracle that searches, and remembers its answers."""

    def __init__(self) -> None:
        self._answers: dict[object, Sign | None] = {}

    def __call__(self, polynomial: sp.Expr, strict: bool, region: ParameterSet) -> bool:
        key = (polynomial, strict, tuple(region.limits.items()), region.given)
        if key not in self._answers:
            is_likely = all(meets(Relation(polynomial, ">=", sp.S.Zero), p) for p in some_points(region))
            self._answers[key] = decide(polynomial, strict, region) if is_likely else None
        answer = self._answers[key]
        return answer is not None and answer.verdict == "proved"
