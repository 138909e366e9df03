"""Checking a tree of cases that covers a region, and the conditions in each case.

A node holds ``steps`` and then one of: ``split``, a polynomial with a node for each sign that it may
have; ``conditions``, the evidence for each goal; or ``impossible``, when no point is left.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from epicontrol.core.errors import located, quoted
from epicontrol.proof.checker.algebra import Poly, Ratio, times
from epicontrol.proof.checker.evidence import check_evidence
from epicontrol.proof.checker.parser import parse_polynomial
from epicontrol.proof.checker.reading import Unchecked, part, require
from epicontrol.proof.checker.region import NEGATIVE, NON_NEGATIVE, POSITIVE, RELATIONS, ZERO, Fact, Region

BRANCHES = {"positive": POSITIVE, "zero": ZERO, "negative": NEGATIVE}
KINDS = {1: "positive", 2: "non-negative", 3: "real"}
#: A polynomial of more terms is recorded by its measures alone, and recomputed by the checker.
MAX_WRITTEN_TERMS = 60


class SignGoal(NamedTuple):
    """``poly relation 0``, to be shown on a region."""

    name: str
    poly: Poly
    relation: str = ">"


Goals: TypeAlias = Callable[[Region], Iterable[SignGoal]]


def goal(region: Region, name: str, value: Ratio, relation: str = ">") -> SignGoal:
    """Return the goal that a rational function, known to be defined, has a sign."""
    signs = region.signs(value.den) - ZERO
    return SignGoal(
        name, value.num * min(signs) if len(signs) == 1 else times(value.num, value.den), relation
    )


def measures(poly: Poly) -> dict[str, Unchecked]:
    """Return what a certificate records of a polynomial too long to write."""
    return {"terms": len(poly), "degree": int(poly.total_degree()), "sum": str(sum(poly.coeffs()))}


def apply_step(region: Region, step: Unchecked) -> Region:
    """Return the region after one step."""
    if isinstance(step, dict) and "forget" in step:
        return region.forget(parse_polynomial(step["forget"], region.ring, region.names))
    value = region.read(part(step, "value", str))
    if "let" in step:
        return region.let(part(step, "let", str), value)
    return region.solve(part(step, "solve", str), value)


def check_cover(region: Region, node: Unchecked, goals: Goals) -> int:
    """Reject, unless the goals hold on all of the region. Return the number of cases that have points."""
    for step in part(node, "steps", list):
        require(not region.is_empty, "a step follows a contradiction")
        region = apply_step(region, step)
    if "split" in node:
        poly, cases = parse_polynomial(node["split"], region.ring, region.names), 0
        for name, signs in BRANCHES.items():
            inner = region.given([Fact(poly, signs)])
            if name in node or not inner.is_empty:
                with located(f"where {quoted(node['split'])} is {name}"):
                    cases += check_cover(inner, part(node, name, dict), goals)
        return cases
    if "impossible" in node:
        _check_impossible(region, node["impossible"])
        return 0
    _check_case(region, node, goals)
    return 1


def _check_impossible(region: Region, record: Unchecked) -> None:
    """Either the facts contradict each other outright, or evidence contradicts one of them."""
    if record is True:
        require(region.is_empty, "a case said to be impossible is not")
        return
    poly = parse_polynomial(part(record, "polynomial", str), region.ring, region.names)
    check_evidence(region, poly, NON_NEGATIVE - region.signs(poly), part(record, "evidence", dict))


def _check_case(region: Region, node: Unchecked, goals: Goals) -> None:
    names = region.ring.names
    kinds = {names[index]: KINDS[len(signs)] for index, signs in region.kinds.items()}
    require(part(node, "unknowns", dict) == kinds, "the unknowns are not those that the steps leave")
    values = {name: region.read(text) for name, text in part(node, "values", dict).items()}
    moved = {names[index]: value for index, value in region.values.items() if index not in region.kinds}
    require(values == moved, "the values are not those that the steps give")
    recorded = iter(part(node, "conditions", list))
    for name, poly, relation in goals(region):
        with located(name):
            entry = next(recorded, None)
            require(entry is not None, "the condition is missing")
            is_named = (part(entry, "name", str), part(entry, "relation", str)) == (name, relation)
            require(is_named, "another condition stands in its place")
            if len(poly) > MAX_WRITTEN_TERMS:
                is_same = part(entry, "polynomial", dict) == measures(poly)
            else:
                is_same = region.read(part(entry, "polynomial", str)) == Ratio(poly)
            require(is_same, "the polynomial is not the one that the equations give")
            check_evidence(region, poly, RELATIONS[relation], part(entry, "evidence", dict))
    require(next(recorded, None) is None, "there is a condition that the statement does not call for")
