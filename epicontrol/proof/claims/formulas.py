"""Claims about equilibria, R0, and plain identities."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epicontrol.analysis.closed_forms import kind_of
from epicontrol.core.errors import EpicontrolError, InputError, listed
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation
from epicontrol.proof.claims.comparison import Pair, are_equal, compare
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Place, anywhere, feasibility, places
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.claims.spectrum import characteristic
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import linear_in, numerator
from epicontrol.proof.lyapunov.global_stability import EQUILIBRIA
from epicontrol.proof.lyapunov.region import excess
from epicontrol.proof.lyapunov.scope import Scope, without_roots
from epicontrol.proof.lyapunov.search.sampling import some_points


def check_equilibrium(claim: Claim, scope: Scope) -> Finding:
    """Put a whole point into the equations; compare single coordinates with the model's own equilibrium."""
    model, general = scope.model, anywhere(scope)
    values = {sp.Symbol(name): general.of(formula) for name, formula in claim.formulas.items()}
    needed = [name for name in model.states if name not in scope.reduced.counters]
    is_whole = set(needed) <= claim.formulas.keys() and not any(v.has(*values) for v in values.values())
    kind = kind_of(model, [state.name for state, value in values.items() if value == 0])

    def coordinates(place: Place) -> Iterator[Pair]:
        for name, formula in claim.formulas.items():
            yield Pair(name, place.of(formula), place.of(sp.Symbol(name)))

    if not is_whole or claim.at not in (None, kind):
        if claim.at is None:
            cause = f"it does not give all of {listed(needed)} in terms of parameters"
            raise InputError(cause, 'Give them all, or say which equilibrium with at = "endemic".', "value")
        return compare(places(scope, claim.at), coordinates)
    place = anywhere(scope, values)
    finding = compare([place], lambda p: (Pair(f"{n}'", sp.S.Zero, p.of(model.equations[n])) for n in needed))
    if finding.verdict == "confirmed":
        if some_points(place.region.within(*feasibility(scope, values, is_endemic=True))):
            return replace(finding, reason="every right-hand side is identically zero there")
        finding = Finding(
            "undecided", "it solves the equations, but was outside the states' ranges at all values tried"
        )
    elif finding.verdict == "refuted":
        finding = replace(finding, reason=f"{listed(finding.corrections)} is not zero there", corrections={})
    with suppress(EpicontrolError):  # the right coordinates say more, if the model has them
        if kind in EQUILIBRIA and (other := compare(places(scope, kind), coordinates)).verdict == "refuted":
            return other
    return finding


def check_reproduction_number(claim: Claim, scope: Scope) -> Finding:
    (place,), generation = places(scope, "disease_free"), scope.generation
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
    for power, words in ((2, "square"), (sp.S.Half, "square root")) if finding.verdict == "refuted" else ():
        if are_equal(Pair("", claimed, actual**power), place.region):
            reason = (
                f"it is the {words} of the next-generation R0: another number, with the same threshold at 1"
            )
            return replace(finding, reason=reason)
    return finding


def check_critical_value(claim: Claim, scope: Scope) -> Finding:
    """Check that R0 is 1 when a parameter has the claimed value."""
    (place,), parameter = places(scope, "disease_free"), claim.variable
    number, claimed = place.of(scope.reproduction_number), place.of(claim.formulas[""])
    if not number.has(parameter):
        raise InputError(
            f"R0 does not depend on {parameter} here", "Name a parameter that is free.", "parameter"
        )
    rest = excess(without_roots(Relation(number, "==", sp.S.One))[0])
    if is_rational(rest) and (line := linear_in(numerator(rest), parameter)):
        return compare([place], lambda _: [Pair("", claimed, line[1])])
    pair = Pair("R0 there", sp.S.One, substitute(number, {parameter: claimed}))
    return compare([place], lambda _: [pair])


def check_identity(claim: Claim, scope: Scope) -> Finding:
    """The right side of each equation is the claim, and the left is what it is about."""

    def pairs(place: Place) -> Iterator[Pair]:
        for label, (left, _, right) in zip(claim.written, claim.relations, strict=True):
            yield Pair(label, place.of(right), place.of(left))

    return compare(places(scope, claim.at), pairs)
