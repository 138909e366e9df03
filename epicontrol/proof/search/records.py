"""Cases as plain data: those that are closed, for a certificate, and those that are left open."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.cover import KINDS, MAX_WRITTEN_TERMS, Goal, measures
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_ZERO, POSITIVE, ZERO, Region
from epicontrol.proof.conversion import to_text
from epicontrol.proof.search.evidence import Evidence, find_evidence
from epicontrol.proof.search.moves import Chart

Node: TypeAlias = dict[str, Any]


class Gap(NamedTuple):
    """A condition that was not decided, the case it belongs to, and the unknowns it is written in."""

    name: str
    relation: str
    polynomial: str | dict[str, Any] | None
    terms: int
    case: tuple[str, ...]
    values: dict[str, str]


def proved_case(chart: Chart, conditions: Sequence[tuple[Goal, Evidence]]) -> Node:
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


def _written(region: Region, goal: Goal) -> str | dict[str, Any]:
    return (
        measures(goal.poly) if len(goal.poly) > MAX_WRITTEN_TERMS else to_text(region.ring, Ratio(goal.poly))
    )


def _values(region: Region) -> dict[str, str]:
    ring = region.ring
    return {
        ring.names[i]: to_text(ring, value) for i, value in region.values.items() if i not in region.kinds
    }


def open_case(chart: Chart, failure: Goal | str, case: tuple[str, ...]) -> Gap:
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
