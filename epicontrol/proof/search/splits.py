"""Where to divide a region into cases."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from epicontrol.proof.checker.algebra import Poly, coefficients, factored, unknowns
from epicontrol.proof.checker.cover import Goal
from epicontrol.proof.checker.region import ANY, NON_NEGATIVE, NON_ZERO, ZERO, Fact, Region
from epicontrol.proof.search.moves import Chart, moves


def first_split(chart: Chart, states: Collection[int]) -> Poly | None:
    """Return a polynomial whose sign must be known before a chart is sought."""
    region = chart.region
    gens, equations = region.ring.gens, [poly for poly, signs in region.facts if signs == ZERO]
    absorbed = [move.fact for move in moves(chart) if move.rank == 0]
    closed = [f.poly for f in region.facts if f.signs == NON_NEGATIVE and f not in absorbed]
    signed = [gens[index] for index, kind in region.kinds.items() if kind == ANY]
    loose = [gens[i] for i in states if region.kinds.get(i) == NON_NEGATIVE and equations]
    loose.sort(key=lambda poly: not region.given([Fact(poly, ZERO)]).is_empty)
    products = [found[0][0] for poly in equations if len(found := factored(poly)[1]) > 1]
    return next((poly for poly in (*closed, *signed, *loose, *products) if _is_open(region, poly)), None)


def second_split(chart: Chart, failure: Goal | str) -> tuple[Chart, Poly] | None:
    """Return a split that may help where every chart failed."""
    if isinstance(failure, str):
        return None
    return next(((chart, p) for p in _splits(chart.region, failure) if _is_open(chart.region, p)), None)


def _splits(region: Region, failure: Goal) -> Iterator[Poly]:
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
