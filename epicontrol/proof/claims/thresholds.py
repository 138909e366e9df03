"""Claims that are inequalities: when an equilibrium exists, is stable or is a spiral."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from epicontrol.analysis.rational import tidy
from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.model.grammar import Relation, parse_relations
from epicontrol.model.model import exact_values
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
from epicontrol.proof.lyapunov.scope import Scope, symbols_of, without_roots
from epicontrol.proof.lyapunov.search.evaluation import real_at
from epicontrol.proof.lyapunov.search.sampling import Point, some_points
from epicontrol.proof.prover import prove

_WORDS = {"exists": "exists", "stable": "exists and is stable", "spiral": "exists and is a spiral"}


def _opposite(relation: Relation) -> Relation:
    """Return the strict reverse of an inequality."""
    return Relation(excess(relation), "<", sp.S.Zero)


def _at(place: Place, relations: Sequence[Relation]) -> list[Relation]:
    return [
        part for a, sign, b in relations for part in without_roots(Relation(place.of(a), sign, place.of(b)))
    ]


def check_inequality(claim: Claim, scope: Scope) -> Finding:
    """At several endemic equilibria, it must hold at each."""
    (place,) = places(scope, claim.at, as_one=True)
    region = place.admissible
    require(some_points(region), "no admissible values were found at which the equilibrium exists")
    left = [relation for relation in _at(place, claim.relations) if not holds(relation, region)]
    for relation in left:
        for point in failures(relation, region, scope.preferred):
            found = witness_at(place, point, _sides(claim, place, point), [relation.left, relation.right])
            return Finding("refuted", "it fails at admissible values", witness=found)
    _require_none(left)
    return Finding("confirmed", "its sign is proved for all admissible values")


def _require_none(left: Sequence[Relation]) -> None:
    texts = (quoted(relation_text(relation), 120) for relation in left)
    require(not left, f"no counterexample was found, and no proof of {listed(texts, 3)}")


def check_threshold(claim: Claim, scope: Scope) -> Finding:
    """The condition implies the property and, but for its boundary, the property implies the condition."""
    (place,) = places(scope, claim.at, as_one=True)
    words, condition = _WORDS[claim.property], _at(place, claim.relations)
    reason = f"the equilibrium {words} where it holds" + ", and not where the reverse does" * claim.converse
    if claim.property == "stable" and scope.reduced.totals:
        reason += "; eigenvalues that are always zero are left aside"
    require(claim.converse or some_points(place.region.within(*condition)), "the condition is never met")
    is_large = claim.property == "stable" and len(scope.reduced.states) > 3
    if isinstance(claim.at, str) and (is_large or not place.is_explicit) and _follows_from_r0(claim, scope):
        return Finding("confirmed", reason)
    needs, left = _needs(claim, place), []
    for relation, region, fault in _implications(claim, place, condition, needs):
        if not holds(relation, region):
            left.append(relation)
            for point in failures(relation, region, scope.preferred):
                found = witness_at(place, point, _sides(claim, place, point), [])
                return Finding("refuted", fault, _right_conditions(place, needs), found)
    require(
        place.is_explicit, "no counterexample was found, and the endemic equilibrium has no single formula"
    )
    _require_none(left)
    return Finding("confirmed", reason)


def _implications(
    claim: Claim, place: Place, condition: Sequence[Relation], needs: Sequence[Relation]
) -> Iterator[tuple[Relation, Region, str]]:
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
    (free,), number = places(scope, "disease_free"), scope.generation.expression
    if claim.property == "spiral" or number is None:
        return False
    stated = _at(free, claim.relations)
    usual = _at(free, [Relation(number, ">" if claim.at == "endemic" else "<", sp.S.One)])
    for given, wanted in ((stated, usual), (usual, stated)):
        if not all(relation in given or holds(relation, free.region.within(*given)) for relation in wanted):
            return False
    names = exact_values(scope.model).keys()
    assume = [relation_text(relation) for relation in scope.assumptions if symbols_of(relation) <= names]
    assume += [f"{name} + 1 > {name}" for name in scope.inputs]  # naming an input sets it free
    certificate = prove(scope.model, str(claim.at), assume=assume).certificate
    if certificate is None:
        return False
    statement = certificate.to_dict()["statement"]
    if claim.at == "endemic" and not {"if", "only if"} <= {*statement["existence"]}:
        return False
    return _meets_provisos(statement["disease_free"]["provided"], free, stated)


def _meets_provisos(provisos: Sequence[str], free: Place, stated: Sequence[Relation]) -> bool:
    """`prove` may speak only of the values at which the disease-free state is positive; a claim is of all."""
    try:
        needed = [r for text in provisos for r in parse_relations(text, free.scope.model._system.names)]
    except InputError:  # it names a total of the prover's own
        return False
    return all(holds(relation, free.region.within(*stated)) for relation in _at(free, needed))


def _excluded(relation: Relation, needs: Sequence[Relation], region: Region) -> bool:
    outside = region.within(_opposite(relation))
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
    values = {state: value for state, value in place.values.items() if state.name in scope.model.states}
    found = list(feasibility(scope, values, is_endemic=claim.at != "disease_free"))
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


def _right_conditions(place: Place, needs: Sequence[Relation]) -> dict[str, Relation]:
    """Return the property as inequalities in the parameters, none of which the others imply."""
    kept = list(needs) if place.is_explicit else []
    for need in sorted(kept, key=lambda need: -sp.count_ops(need.left)):
        others = [other for other in kept if other is not need]
        if others and place.region.within(*others).implies(need):
            kept = others
    shown = (need._replace(left=tidy(need.left)) for need in kept)
    return {f"condition {n}" if kept[1:] else "": need for n, need in enumerate(shown, start=1)}


def _sides(claim: Claim, place: Place, point: Point) -> dict[str, object]:
    figures: dict[str, object] = {}
    for (left, _, right), label in zip(claim.relations, claim.written, strict=True):
        for side, value in (("left", left), ("right", right)):
            if not value.is_number and (number := real_at(place.of(value), point)) is not None:
                figures[f"{side} side {label}".strip()] = number
    return figures
