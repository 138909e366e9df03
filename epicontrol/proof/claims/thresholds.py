"""Claims that are inequalities: when an equilibrium exists, is stable or is a spiral."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from epicontrol.core.errors import InputError, listed
from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.reading import require
from epicontrol.proof.claims.comparison import Pair, are_equal, witness_at
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Place, feasibility, places
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.claims.spectrum import jacobian
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import factors
from epicontrol.proof.lyapunov.inequalities import characteristic_factors, failures, holds, hurwitz
from epicontrol.proof.lyapunov.region import NEGATIVE, POSITIVE, Region, excess, relation_text
from epicontrol.proof.lyapunov.scope import Scope, without_roots
from epicontrol.proof.lyapunov.search.sampling import Point, contains, real_at, some_points

_WORDS = {"exists": "exists", "stable": "exists and is stable", "spiral": "exists and is a spiral"}


def opposite(relation: Relation) -> Relation:
    """Return the strict reverse of an inequality."""
    return Relation(excess(relation), "<", sp.S.Zero)


def _at(place: Place, relations: Sequence[Relation]) -> list[Relation]:
    return [
        part for a, sign, b in relations for part in without_roots(Relation(place.of(a), sign, place.of(b)))
    ]


def check_inequality(claim: Claim, scope: Scope) -> Finding:
    """At several endemic equilibria, it must hold at each."""
    left, options = [], [place for place in places(scope, claim.at) if some_points(place.admissible)]
    for place in options:
        for relation in _at(place, claim.relations):
            if not holds(relation, place.admissible):
                left.append(relation)
                for point in failures(relation, place.admissible, scope.preferred):
                    figures = {
                        "left side": real_at(relation.left, point),
                        "right side": real_at(relation.right, point),
                    }
                    found = witness_at(place, point, figures, [relation.left, relation.right])
                    return Finding("refuted", "it fails at admissible values", witness=found)
    require(options, "no admissible values were found at which the equilibrium exists")
    require(not left, f"no counterexample was found, and no proof of {listed(map(relation_text, left))}")
    return Finding("confirmed", "its sign is proved for all admissible values")


def check_threshold(claim: Claim, scope: Scope) -> Finding:
    """The condition implies the property and, but for its boundary, the property implies the condition."""
    options = places(scope, claim.at)
    usable = [place for place in options if len(options) == 1 or some_points(place.admissible)]
    require(
        len(usable) == 1 and usable[0].is_explicit, "the endemic equilibrium has no single formula; try prove"
    )
    place, words = usable[0], _WORDS[claim.property]
    region, needs = place.region, _needs(claim, place)
    condition = [Relation(excess(relation), ">", sp.S.Zero) for relation in _at(place, claim.relations)]
    inside, having = region.within(*condition), region.within(*needs)
    steps = [
        (need, inside, f"the condition holds, but it is not so that the equilibrium {words}")
        for need in needs
    ]
    for relation in condition if claim.converse else ():
        steps.append(
            (
                relation._replace(operator=">="),
                having,
                f"the equilibrium {words} although the condition fails",
            )
        )
    left = []
    for relation, where, reason in steps:
        if holds(relation, where) or (where is having and _excluded(relation, needs, region)):
            continue
        left.append(relation)
        for point in failures(relation, where, scope.preferred):
            if not any(contains(other.admissible, point) for other in options if other is not place):
                return _refuted(claim, place, needs, point, reason)
    require(
        len(options) == 1, "the endemic equilibrium is a root of a quadratic, and no counterexample was found"
    )
    require(not left, f"no counterexample was found, and no proof of {listed(map(relation_text, left))}")
    require(claim.converse or some_points(inside), "no admissible values were found that meet the condition")
    return Finding(
        "confirmed",
        f"the equilibrium {words} where it holds" + ", and not where the reverse does" * claim.converse,
    )


def _excluded(relation: Relation, needs: Sequence[Relation], region: Region) -> bool:
    outside = region.within(opposite(relation))
    return any(outside.signs(excess(need)) == NEGATIVE for need in needs)


def _needs(claim: Claim, place: Place) -> list[Relation]:
    """Return the inequalities that together are the property, without those that always hold."""
    scope = place.scope
    states = [name for name in scope.model.states if name not in scope.reduced.counters]
    if not isinstance(claim.at, str):
        rates = (Pair("", place.of(scope.model.equations[name]), sp.S.Zero) for name in states)
        if not all(are_equal(rate, place.region) for rate in rates):
            raise InputError(
                "the point is not an equilibrium", "Check it with a claim of kind equilibrium.", "at"
            )
    found = list(feasibility(scope, place.values, is_endemic=claim.at != "disease_free"))
    if claim.property != "exists":
        parts = characteristic_factors(jacobian(place, states))
        # Eigenvalues that are always zero belong to constant totals, and to lines of equilibria.
        parts = [terms for terms in parts if terms != [1, 0] or not scope.reduced.totals]
        rooms = (
            _spiral(parts) if claim.property == "spiral" else [c for terms in parts for c in hurwitz(terms)]
        )
        found += [Relation(room, ">", sp.S.Zero) for room in rooms]
    plain = (_essential(relation, place.region) for relation in found)
    return [relation for relation in dict.fromkeys(plain) if not place.region.implies(relation)]


def _spiral(parts: Sequence[Sequence[sp.Expr]]) -> list[sp.Expr]:
    curved = [terms for terms in parts if len(terms) > 2]
    require(
        len(curved) <= 1 and all(len(terms) <= 4 for terms in curved),
        "there are too many eigenvalues to tell a spiral",
    )
    if not curved:
        return [sp.S.NegativeOne]
    if len(curved[0]) == 3:
        return [4 * curved[0][2] - curved[0][1] ** 2]
    _, b, c, d = curved[0]
    return [27 * d**2 + 4 * c**3 + 4 * b**3 * d - b**2 * c**2 - 18 * b * c * d]


def _essential(relation: Relation, region: Region) -> Relation:
    """Drop the factors whose sign never changes."""
    room = excess(relation)
    if not is_rational(room):
        return relation
    number, parts = factors(room)
    kept = sp.sign(number)
    for factor, count in parts:
        signs = region.signs(factor)
        kept *= 1 if signs == POSITIVE else (-1) ** abs(count) if signs == NEGATIVE else factor**count
    return Relation(kept, relation.operator.replace("<", ">"), sp.S.Zero)


def _refuted(claim: Claim, place: Place, needs: Sequence[Relation], point: Point, reason: str) -> Finding:
    kept = list(needs)
    for need in sorted(needs, key=lambda need: -sp.count_ops(need.left)):
        others = [other for other in kept if other is not need]
        if others and place.region.within(*others).implies(need):
            kept = others
    figures: dict[str, object] = {}
    for (left, _, right), label in zip(claim.relations, claim.written, strict=True):
        for side, value in (("left", left), ("right", right)):
            if not value.is_number and (number := real_at(place.of(value), point)) is not None:
                figures[f"{side} side {label}".strip()] = number
    corrections = {f"condition {n}" if kept[1:] else "": need for n, need in enumerate(kept, start=1)}
    return Finding("refuted", reason, corrections, witness_at(place, point, figures, []))
