"""Claims that are inequalities: when an equilibrium exists, is stable or is a spiral."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError, listed, quoted
from epicontrol.exact.rational import tidy
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import exact_values, system_of
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import require
from epicontrol.proof.checker.wording import spelled_out
from epicontrol.proof.claims.comparison import Pair, are_equal, witness_at
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, feasibility, places, places_of, stars
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.claims.spectrum import jacobian
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.local.prover import prove
from epicontrol.proof.scope.algebra import ordered, put
from epicontrol.proof.scope.conserved import invariants
from epicontrol.proof.scope.identity import is_zero
from epicontrol.proof.scope.inequalities import characteristic_factors, essential, failures, holds, hurwitz
from epicontrol.proof.scope.parameters import NEGATIVE, ParameterSet, excess
from epicontrol.proof.scope.sampling import Point, real_at, some_points
from epicontrol.proof.scope.scope import Scope, without_roots
from epicontrol.proof.scope.singularities import provisos
from epicontrol.proof.scope.vocabulary import symbols_of

_WORDS = {"exists": "exists", "stable": "exists and is stable", "spiral": "exists and is a spiral"}


def _reverse(relation: Relation) -> Relation:
    """Return the strict reverse of an inequality."""
    return Relation(excess(relation), "<", sp.S.Zero)


def _at(place: Locus, relations: Sequence[Relation]) -> list[Relation]:
    return [
        part for a, sign, b in relations for part in without_roots(Relation(place.of(a), sign, place.of(b)))
    ]


def check_inequality(claim: Claim, scope: Scope) -> Finding:
    """At several endemic equilibria, it must hold at each."""
    (place,) = places_of(claim, scope, as_one=True)
    region = place.admissible
    require(some_points(region), "no admissible values were found at which the equilibrium exists")
    left = [relation for relation in _at(place, claim.relations) if not holds(relation, region)]
    for relation in left:
        for point in failures(relation, region, scope.preferred):
            found = witness_at(place, point, _sides(claim, place, point), [relation.left, relation.right])
            return Finding("refuted", "it fails at admissible values", witness=found)
    _require_none(left)
    is_limited = not place.is_explicit or not all(holds(r, place.region) for r in place.feasible)
    reason = "its sign is proved for all admissible values" + " at which the equilibrium exists" * is_limited
    return Finding("confirmed", reason, _provisos=provisos(region, *_sides_at(place, claim.relations)))


def _sides_at(place: Locus, relations: Sequence[Relation]) -> list[sp.Expr]:
    return [place.of(side) for left, _, right in relations for side in (left, right)]


def _require_none(left: Sequence[Relation]) -> None:
    texts = (quoted(relation_text(relation), 120) for relation in left)
    require(not left, f"no counterexample was found, and no proof of {listed(texts, 3)}")


def check_threshold(claim: Claim, scope: Scope) -> Finding:
    """The condition implies the property and, but for its boundary, the property implies the condition."""
    (place,) = places_of(claim, scope, as_one=True)
    words, condition = _WORDS[claim.property], _at(place, claim.relations)
    reason = f"the equilibrium {words} where it holds" + ", and not where the reverse does" * claim.converse
    if claim.property == "stable":
        reason += _zeros_aside(claim, scope)
    require(claim.converse or some_points(place.region.within(*condition)), "the condition is never met")
    for room in map(excess, condition) if claim.converse else ():
        # The converse leaves the boundary open, which says nothing if the boundary is not thin.
        values = (real_at(room, point) for point in some_points(place.region))
        ties = [value for value in values if value is not None and value.is_zero]
        require(len(ties) < 2, "its two sides are equal over a whole range of values, where it says nothing")
    is_large = claim.property == "stable" and len(scope.reduced.states) > 3
    if isinstance(claim.at, str) and (is_large or not place.is_explicit) and _follows_from_r0(claim, scope):
        return Finding("confirmed", reason)
    needs, signs = _needs(claim, place)
    left = []
    for relation, region, fault in _implications(claim, place, condition, needs):
        if not holds(relation, region):
            left.append(relation)
            # Where a Hurwitz condition is just zero, the eigenvalues do not show instability.
            wanted = relation._replace(operator=">=") if relation in signs else relation
            for point in failures(wanted, region, scope.preferred):
                found = witness_at(place, point, _sides(claim, place, point), [])
                return Finding("refuted", fault, _right_conditions(place, needs), found)
            for point in failures(relation, region, scope.preferred) if wanted != relation else ():
                ends = listed(f"{s} = {point[s]}" for s in ordered(relation.left.free_symbols))
                cause = f"the condition holds at {ends}" if ends else "the condition can hold"
                raise UndecidedError(f"{cause}, where an eigenvalue has real part zero and decides nothing")
    require(
        place.is_explicit, "no counterexample was found, and the endemic equilibrium has no single formula"
    )
    _require_none(left)
    defined = (
        *provisos(place.region, *_sides_at(place, claim.relations)),
        *provisos(place.region.within(*condition), *place.values.values(), *(excess(need) for need in needs)),
    )
    return Finding("confirmed", reason, _provisos=defined)


def _conserved(scope: Scope) -> int:
    """Return the number of independent sums that the flow conserves; each keeps one eigenvalue at zero."""
    return len(invariants(scope.special, [s for s in scope.model.states if s not in scope.reduced.counters]))


def _zeros(claim: Claim, scope: Scope) -> int:
    """Return how many zero eigenvalues belong to a continuum of equilibria through the point."""
    if isinstance(claim.at, Mapping) and scope.model.infected:
        is_free = all(claim.at.get(sp.Symbol(name)) == 0 for name in scope.model.infected)
    else:
        is_free = claim.at == "disease_free"
    with suppress(UndecidedError):
        return max(_conserved(scope), scope.disease_free.freedom if is_free else 0)
    return _conserved(scope)


def _zeros_aside(claim: Claim, scope: Scope) -> str:
    conserved = _conserved(scope)
    if _zeros(claim, scope) > conserved:
        return "; it is one of a continuum of equilibria, and so stable but not asymptotically"
    return "; that is among states with the same totals, each of which keeps an eigenvalue at zero" * bool(
        conserved
    )


def _implications(
    claim: Claim, place: Locus, condition: Sequence[Relation], needs: Sequence[Relation]
) -> Iterator[tuple[Relation, ParameterSet, str]]:
    """Yield what must hold, where, and what it would mean if it did not."""
    words = _WORDS[claim.property]
    inside, having = place.region.within(*condition), place.region.within(*needs)
    # One of several equilibria may lack the property while another has it.
    for need in needs if place.is_explicit else ():
        yield need, inside, f"the condition holds, but it is not so that the equilibrium {words}"
    for relation in condition if claim.converse else ():
        if not _excluded(relation, needs, place.region):
            weak = Relation(excess(relation), ">=", sp.S.Zero)
            yield weak, having, f"the equilibrium {words} although the condition fails"


def _follows_from_r0(claim: Claim, scope: Scope) -> bool:
    """Whether the condition is the usual one on R0, and `prove`, which needs no formula, confirms that."""
    states = {*map(sp.Symbol, scope.model.states), *stars(scope)}
    is_endemic = claim.at == "endemic"
    if claim.property == "spiral" or (is_endemic and symbols_of(*claim.relations) & states):
        return False
    try:
        (free,), number = places(scope, "disease_free"), scope.reproduction_number
    except UndecidedError:
        return False
    stated = _at(free, claim.relations)
    usual = _at(free, [Relation(number, ">" if is_endemic else "<", sp.S.One)])
    for given, wanted in ((stated, usual), (usual, stated)):
        if not all(relation in given or holds(relation, free.region.within(*given)) for relation in wanted):
            return False
    if provisos(free.region, *_sides_at(free, claim.relations), free.of(number)):
        return False
    names = exact_values(scope.model).keys()
    usable = (r for r in scope.assumptions if symbols_of(r) <= names and is_rational(excess(r)))
    assume = [*map(relation_text, usable), *(f"{name} + 1 > {name}" for name in scope.inputs)]  # sets it free
    proof = prove(scope.model, str(claim.at), assume=assume)
    if proof.verdict != "proved" or proof.certificate is None:
        return False
    statement = (document := proof.certificate.to_dict())["statement"]
    record = statement.get("disease_free", {"state": {}, "provided": []})
    if any(spelled_out(document, text) != text for text in (*record["state"].values(), *record["provided"])):
        return False
    if is_endemic and not {"if", "only if"} <= {*statement["existence"]}:
        return False
    return _is_covered(statement, free, free.region if is_endemic else free.region.within(*stated))


def _is_covered(statement: Mapping[str, Any], free: Locus, region: ParameterSet) -> bool:
    """Whether `prove` spoke of our disease-free state, and of all of a region: it may have provisos."""
    record, totals = statement["disease_free"], statement["totals"]
    names = {*system_of(free.scope.model).names, *totals}
    sizes = {sp.Symbol(name): parse(total, names) for name, total in totals.items()}
    same = (Relation(sp.Symbol(name), "==", parse(value, names)) for name, value in record["state"].items())
    signs = (Relation(sp.Symbol(n), "==" if n in record["empty"] else ">", sp.S.Zero) for n in record["free"])
    provided = (relation for text in record["provided"] for relation in parse_relations(text, names))
    for left, sign, right in (*same, *signs, *provided):
        need = Relation(free.of(put(left, sizes)), sign, free.of(put(right, sizes)))
        if not (is_zero(excess(need), region) if sign == "==" else holds(need, region)):
            return False
    return all(holds(relation, region) for relation in free.feasible)


def _excluded(relation: Relation, needs: Sequence[Relation], region: ParameterSet) -> bool:
    outside = region.within(_reverse(relation))
    return any(outside.signs(excess(need)) == NEGATIVE for need in needs)


def _needs(claim: Claim, place: Locus) -> tuple[list[Relation], list[Relation]]:
    """Return the inequalities that together are the property, and those of them that are Hurwitz's.

    What always holds is left out.
    """
    scope = place.scope
    states = [name for name in scope.model.states if name not in scope.reduced.counters]
    if not isinstance(claim.at, str):
        if missing := [name for name in states if sp.Symbol(name) not in (claim.at or {})]:
            raise UndecidedError(f"the point gives no value for {listed(missing)}")
        rates = (Pair("", place.of(scope.model.equations[name]), sp.S.Zero) for name in states)
        if not all(are_equal(rate, place.region) for rate in rates):
            raise InputError(
                "the point is not an equilibrium", "Check it with a claim of kind equilibrium.", "at"
            )
    values = {state: value for state, value in place.values.items() if state.name in scope.model.states}
    found = list(feasibility(scope, values, is_endemic=claim.at != "disease_free"))
    rooms = []
    if claim.property == "spiral":
        rooms = _spiral(characteristic_factors(jacobian(place, states)))
    elif claim.property == "stable":
        parts = characteristic_factors(jacobian(place, states))
        require(
            parts.count([1, 0]) <= _zeros(claim, scope),
            "more eigenvalues are always zero than conserved totals account for, so they decide nothing",
        )
        rooms = [room for terms in parts if terms != [1, 0] for room in hurwitz(terms)]
    limits = [essential(relation, place.region) for relation in found]
    signs = [essential(Relation(room, ">", sp.S.Zero), place.region) for room in rooms]
    needs = [relation for relation in dict.fromkeys((*limits, *signs)) if not place.region.implies(relation)]
    return needs, [relation for relation in signs if relation not in limits and claim.property == "stable"]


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


def _right_conditions(place: Locus, needs: Sequence[Relation]) -> dict[str, Relation]:
    """Return the property as inequalities in the parameters, none of which the others imply."""
    kept = list(needs) if place.is_explicit else []
    for need in sorted(kept, key=lambda need: -sp.count_ops(need.left)):
        others = [other for other in kept if other is not need]
        if others and place.region.within(*others).implies(need):
            kept = others
    shown = (need._replace(left=tidy(need.left)) for need in kept)
    return {f"condition {n}" if kept[1:] else "": need for n, need in enumerate(shown, start=1)}


def _sides(claim: Claim, place: Locus, point: Point) -> dict[str, object]:
    figures: dict[str, object] = {}
    for (left, _, right), label in zip(claim.relations, claim.written, strict=True):
        for side, value in (("left", left), ("right", right)):
            if not value.is_number and (number := real_at(place.of(value), point)) is not None:
                figures[f"{side} side {label}".strip()] = number
    return figures
