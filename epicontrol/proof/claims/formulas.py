"""Claims about equilibria, R0, and plain identities."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epicontrol.core.errors import EpicontrolError, InputError, UndecidedError, listed
from epicontrol.core.printing import to_text
from epicontrol.exact.rational import tidy
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.grammar import Relation
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.claims.comparison import Pair, are_equal, compare, witness_at
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, anywhere, feasibility, kind_at, places, places_of, stars
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.claims.spectrum import characteristic
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.prover import EQUILIBRIA
from epicontrol.proof.scope.algebra import linear_in, numerator
from epicontrol.proof.scope.inequalities import holds, opposite
from epicontrol.proof.scope.parameters import excess
from epicontrol.proof.scope.sampling import points, real_at, some_points
from epicontrol.proof.scope.scope import Scope, without_roots
from epicontrol.proof.scope.singularities import provisos
from epicontrol.proof.scope.vocabulary import symbols_of


def check_equilibrium(claim: Claim, scope: Scope) -> Finding:
    """Put a whole point into the equations; compare single coordinates with the model's own equilibrium."""
    model, general = scope.model, anywhere(scope)
    values = {sp.Symbol(name): general.of(formula) for name, formula in claim.formulas.items()}
    needed = [name for name in model.states if name not in scope.reduced.counters]
    varying = (*map(sp.Symbol, model.states), TIME)
    is_whole = set(needed) <= claim.formulas.keys() and not any(v.has(*varying) for v in values.values())
    kind = kind_at(scope, values)

    def coordinates(place: Locus) -> Iterator[Pair]:
        for name, formula in claim.formulas.items():
            yield Pair(name, place.of(formula), place.of(sp.Symbol(name)))

    if not is_whole or claim.at not in (None, kind):
        if claim.at is None:
            cause = f"it does not give all of {listed(needed)} in terms of parameters"
            raise InputError(cause, 'Give them all, or say which equilibrium with at = "endemic".', "value")
        require(
            isinstance(claim.at, str),
            "a table for at is not known to be an equilibrium; give it as the value",
        )
        return compare(places(scope, claim.at), coordinates)
    finding = _whole_point(anywhere(scope, values))
    with suppress(EpicontrolError, RejectedError):  # the right coordinates say more, if the model has them
        # Extinction is an equilibrium with no infected, but it is not the disease-free one.
        is_single = claim.at == "disease_free" and scope.disease_free.freedom == len(scope.reduced.totals)
        is_named = (finding.verdict != "confirmed" or is_single) and kind in EQUILIBRIA
        if is_named and (other := compare(places(scope, kind), coordinates)).verdict == "refuted":
            return other if finding.verdict == "refuted" or claim.at else finding
    return finding


def _whole_point(place: Locus) -> Finding:
    """Check that a point rests, lies on the totals and can be within the ranges."""
    scope, values = place.scope, place.values
    sums = [(members, place.of(members), scope.resolve(size)) for members, size in scope.reduced.totals]
    # A point with a free constant of the user's, such as S0, says itself what the total is.
    free = [symbol for symbol in scope.extra if symbol not in scope.sizes]
    own = {
        members: Relation(members, "==", tidy(total)) for members, total, _ in sums if tidy(total).has(*free)
    }
    rates = [Pair(f"{s}'", sp.S.Zero, place.of(scope.model.equations[s.name])) for s in values]
    finding = compare([place], lambda _: rates)
    if finding.verdict == "refuted":
        return replace(finding, reason=f"{listed(finding.corrections)} is not zero there", corrections={})
    totals = [Pair(to_text(members), total, size) for members, total, size in sums if members not in own]
    if totals and (other := compare([place], lambda _: totals)).verdict != "confirmed":
        reason = f"it does not lie on the total {listed(other.corrections)}"
        return replace(other, reason=reason) if other.verdict == "refuted" else other
    if finding.verdict == "undecided":
        return finding
    feasible = feasibility(scope, values, is_endemic=True)
    if not some_points(place.region.within(*feasible)):
        return Finding(
            "undecided", "it solves the equations, but was outside the states' ranges at all values tried"
        )
    limits = [relation_text(relation) for relation in feasible if not holds(relation, place.region)]
    reason = "every right-hand side is identically zero there"
    reason += f" (it is within the states' ranges only if {' and '.join(limits)})" * bool(limits)
    defined = provisos(place.region.within(*feasible), *values.values())
    return replace(
        finding, reason=reason, _assumptions=tuple(own.values()), _provisos=finding._provisos + defined
    )


def _before_infection(claim: Claim, scope: Scope) -> Locus:
    """Return the disease-free state. A formula in the parameters alone can do without one."""
    try:
        return places(scope, "disease_free")[0]
    except UndecidedError:
        if claim.formulas[""].has(*map(sp.Symbol, scope.model.states), *stars(scope)):
            raise
        return anywhere(scope)


def check_reproduction_number(claim: Claim, scope: Scope) -> Finding:
    place, generation = _before_infection(claim, scope), scope.next_generation
    claimed = place.of(claim.formulas[""])
    if generation.expression is None:
        pencil = (claimed * generation.V - generation.F).applyfunc(place.of)
        pair = Pair("det(R0 V - F)", characteristic(-pencil)[-1], sp.S.Zero)
        finding = compare([place], lambda _: [pair])
        if finding.verdict == "refuted":
            return replace(
                finding, reason="it is not an eigenvalue of the next-generation matrix", corrections={}
            )
        return Finding("undecided", "R0 has no closed form to compare it with")
    actual = place.of(generation.expression)
    finding = compare([place], lambda _: [Pair("", claimed, actual)])
    if finding.verdict == "confirmed" and is_rational(actual):
        # A spectral radius is never negative, though its formula may be if a share has no range.
        sign = Relation(actual, ">=", sp.S.Zero)
        return (
            finding
            if holds(sign, place.admissible)
            else replace(finding, _provisos=(*finding._provisos, sign))
        )
    for power, words in ((2, "square"), (sp.S.Half, "square root")) if finding.verdict == "refuted" else ():
        if are_equal(Pair("", claimed, actual**power), place.region):
            reason = (
                f"it is the {words} of the next-generation R0: another number, with the same threshold at 1"
            )
            return replace(finding, reason=reason)
    return finding


def check_critical_value(claim: Claim, scope: Scope) -> Finding:
    """Check that R0 is 1 when a parameter has the claimed value."""
    place, parameter = _before_infection(claim, scope), claim.variable
    number, claimed = place.of(scope.reproduction_number), place.of(claim.formulas[""])
    if not number.has(parameter):
        raise InputError(
            f"R0 does not depend on {parameter} here", "Name a parameter that is free.", "parameter"
        )
    rest = excess(without_roots(Relation(number, "==", sp.S.One))[0])
    if is_rational(rest) and (line := linear_in(numerator(rest), parameter)):
        value, pair = line[1], Pair("", claimed, line[1])
    else:
        value = tidy(claimed)
        require(not value.has(parameter), f"the value of {parameter} depends on {parameter} itself")
        pair = Pair("R0 there", sp.S.One, substitute(number, {parameter: value}))
    finding = compare([place], lambda _: [pair])
    return _attained(finding, place, parameter, value) if finding.verdict == "confirmed" else finding


def _attained(finding: Finding, place: Locus, parameter: sp.Symbol, value: sp.Expr) -> Finding:
    """Say for which other parameters the range and the assumptions let a parameter take a value."""
    moved = place.admissible.solved(parameter, value)
    others = replace(moved, given=tuple(r for r in place.region.given if parameter not in symbols_of(r)))
    limits = [
        relation for relation in moved.given if relation not in others.given and not holds(relation, others)
    ]
    texts = " and ".join(dict.fromkeys(map(relation_text, limits)))
    if some_points(moved):
        reason = "R0 is 1 there" + f" ({parameter} can take that value only if {texts})" * bool(limits)
        return replace(finding, reason=reason)
    reason = f"R0 is 1 there, but {parameter} can take that value only if {texts}"
    point = next(points(place.admissible, place.scope.preferred))
    if (
        any(holds(opposite(limit), others) for limit in limits)
        and (number := real_at(value, point)) is not None
    ):
        found = witness_at(place, point, {f"claimed {parameter}": number}, [value])
        return Finding("refuted", f"{reason}, which is never so", witness=found)
    return Finding("undecided", f"{reason}, which was not so at any values tried")


def check_identity(claim: Claim, scope: Scope) -> Finding:
    """The right side of each equation is the claim, and the left is what it is about."""

    def pairs(place: Locus) -> Iterator[Pair]:
        for label, (left, _, right) in zip(claim.written, claim.relations, strict=True):
            yield Pair(label, place.of(right), place.of(left))

    return compare(places_of(claim, scope), pairs)
