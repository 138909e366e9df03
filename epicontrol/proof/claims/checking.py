"""Checking claims, each within its own time limit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.errors import EpicontrolError, UndecidedError, located
from epicontrol.exact.rational import length
from epicontrol.exact.rewriting import in_terms_of
from epicontrol.model.grammar import Relation
from epicontrol.proof.behaviour.derivation import qualified
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.claims import (
    bifurcations,
    dynamics,
    formulas,
    pontryagin,
    spectrum,
    thresholds,
    trajectories,
)
from epicontrol.proof.claims.claim import Claims
from epicontrol.proof.claims.finding import ClaimsReport, Finding
from epicontrol.proof.claims.places import relied_on, stars
from epicontrol.proof.claims.reading import Claim, position
from epicontrol.proof.claims.statements import draft_of
from epicontrol.proof.lyapunov.prover import Request, answer, grounds_of
from epicontrol.proof.scope.algebra import Values
from epicontrol.proof.scope.conserved import depends_on
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.vocabulary import R0, symbols_of

_CHECKS: Mapping[str, Callable[[Claim, Scope], Finding]] = {
    "equilibrium": formulas.check_equilibrium,
    "jacobian": spectrum.check_jacobian,
    "R0": formulas.check_reproduction_number,
    "characteristic_polynomial": spectrum.check_polynomial,
    "eigenvalue": spectrum.check_eigenvalues,
    "eigenvalue_sum": spectrum.check_symmetric,
    "eigenvalue_product": spectrum.check_symmetric,
    "threshold": thresholds.check_threshold,
    "critical_value": formulas.check_critical_value,
    "solution": dynamics.check_solution,
    "costate": pontryagin.check_costates,
    "control": pontryagin.check_control,
    "identity": formulas.check_identity,
    "inequality": thresholds.check_inequality,
    "bifurcation": bifurcations.check_bifurcation,
    "endemic_polynomial": bifurcations.check_endemic_polynomial,
    "endemic_count": bifurcations.check_endemic_count,
    "hopf": bifurcations.check_hopf,
    "invariant_region": trajectories.check_invariant_region,
    "persistence": trajectories.check_persistence,
    "derivative": trajectories.check_derivative,
}
#: The kinds that may be about any state, and then need no totals.
_GENERAL = ("jacobian", "costate", "control", "identity", "inequality", "invariant_region", "derivative")


def check_claims(claims: Claims, *, time_limit: float = 60) -> ClaimsReport:
    """Confirm or refute each claim; one that takes more than ``time_limit`` seconds is undecided."""
    findings = []
    for number, claim in enumerate(claims._claims, start=1):
        budget = Budget(time_limit)
        with located(claims._source), located(position(number, claim.name)):
            finding = (_lyapunov if claim.kind == "lyapunov" else _within)(claims, claim, budget)
        meanings = {s: e for s, e in claim.abbreviations.items() if e != R0}
        finding = replace(finding, _model=claims.model)
        findings.append(
            replace(finding, name=claim.name, kind=claim.kind, claimed=claim.written, _meanings=meanings)
        )
    return ClaimsReport(claims.title, claims.model, tuple(findings))


def _within(claims: Claims, claim: Claim, budget: Budget) -> Finding:
    try:
        finding, readings = budget.run(lambda: _check(claims, claim), "the check")
    except (UndecidedError, RejectedError) as error:
        return _qualified(Finding("undecided", error.cause, _assumptions=claim.assumptions))
    # The initial values chose the sizes, so they must not be what refutes a claim.
    for reading in readings:
        with suppress(EpicontrolError, RejectedError):
            other, _ = budget.run(partial(_check, claims, claim, reading), "the check", share=0.5)
            if other.verdict == "confirmed":
                rest = tuple(relation for relation in other._assumptions if relation in finding._assumptions)
                return _qualified(Finding("undecided", depends_on(reading), _assumptions=rest))
    return _qualified(finding)


def _qualified(finding: Finding) -> Finding:
    """Put all that a verdict rests on into its reason."""
    reason = finding.reason + " at one endemic equilibrium (others are not ruled out)" * finding._is_partial
    needs = finding._provisos if finding.verdict == "confirmed" else ()
    return replace(finding, reason=qualified(reason, needs, finding._assumptions))


def _check(
    claims: Claims, claim: Claim, reading: Values | None = None
) -> tuple[Finding, list[Mapping[sp.Expr, sp.Expr]]]:
    """Return the finding and, if it is a refutation, the other sizes that the populations could have."""
    model, point = claims.model, claim.at.values() if isinstance(claim.at, Mapping) else ()
    used = symbols_of(*claim.formulas.values(), *claim.relations, *point, *claim.initial.values(), claim.cost)
    used |= symbols_of(claim.subject, *claim.domain, *(entry for _, entry in claim.scaling.values()))
    used |= {claim.variable, *map(sp.Symbol, claim.formulas)} - {None}
    is_general = claim.kind in _GENERAL
    at_rest = not is_general or isinstance(claim.at, str) or len(claim.states) < len(model.states)
    extra = [
        *map(sp.Symbol, claims._symbols),
        *[claim.variable] * (claim.kind == "characteristic_polynomial"),
    ]
    scope = Scope(model, claim.assumptions, used, extra, at_rest=at_rest, reading=reading)
    _require_a_point(claim, scope)
    finding = _CHECKS[claim.kind](claim, scope)
    if finding.verdict == "confirmed" and not (finding._draft or finding._is_partial):
        finding = replace(finding, _draft=draft_of(claim, scope))
    shorter = {label: _abbreviated(part, claim, scope) for label, part in finding.corrections.items()}
    totals = {members: Relation(members, "==", size) for members, size in relied_on(claim, scope)}
    totals |= {total.left: total for total in finding._assumptions}
    is_of_r0 = (
        claim.at == "disease_free"
        or claim.kind in ("R0", "critical_value", "persistence")
        or R0 in scope.named
    )
    assumptions = (*scope.assumptions, *totals.values(), *(scope.choices if is_of_r0 else ()))
    others = scope.other_readings() if finding.verdict == "refuted" else ()
    finding = replace(finding, _assumptions=tuple(dict.fromkeys(assumptions)), _abbreviated=shorter)
    return finding, list(others)


def _require_a_point(claim: Claim, scope: Scope) -> None:
    """A starred name is a state's value at a point that the claim gives, or on the optimal path."""
    formulas = symbols_of(*claim.formulas.values(), *claim.relations, *claim.initial.values())
    formulas |= symbols_of(claim.subject, *claim.domain)
    elsewhere = symbols_of(claim.cost, *(claim.at.values() if isinstance(claim.at, Mapping) else ()))
    for star, state in stars(scope).items():
        if claim.kind in ("costate", "control"):
            has_value = state not in formulas
        elif isinstance(claim.at, Mapping):
            has_value = claim.at.get(state, state) != state
        else:
            has_value = claim.at is not None or claim.kind in ("R0", "critical_value")
        if star in elsewhere or (star in formulas and not has_value):
            raise UndecidedError(
                f'{star} has no value here; say where the claim is made, as with at = "endemic", '
                f"or list {star} under symbols"
            )


def _abbreviated(correction: sp.Expr | Relation, claim: Claim, scope: Scope) -> sp.Expr | Relation:
    """Return a correction in the abbreviations that the claim itself uses, if that is shorter."""
    if isinstance(correction, Relation):
        return correction
    meanings = {name: scope.resolve(meaning) for name, meaning in claim.abbreviations.items()}
    forms = (
        in_terms_of(correction, meaning, name) for name, meaning in meanings.items() if not meaning.is_number
    )
    return min((correction, *forms), key=length)


def _lyapunov(claims: Claims, claim: Claim, budget: Budget) -> Finding:
    assert claim.at is not None
    extra = tuple(map(sp.Symbol, claims._symbols))
    proof = answer(
        Request(claims.model, claim.at, claim.formulas[""], claim.domain, claim.assumptions, extra), budget
    )
    assumptions = grounds.statement.assumptions if (grounds := grounds_of(proof)) else claim.assumptions
    if proof.verdict == "proved":
        reason = proof.statement.rstrip(".").replace("The", "the", 1)
        finding = Finding("confirmed", reason, proof=proof, _assumptions=assumptions)
        return finding if all(text in reason for text in finding.assumptions) else _qualified(finding)
    reason = proof.reason.rstrip(".")
    finding = _qualified(
        Finding(proof.verdict, reason, {}, proof.counterexample, proof, _assumptions=assumptions)
    )
    if proof.verdict == "refuted" and budget.remaining:
        other = answer(Request(claims.model, claim.at, None, (), claim.assumptions, extra), budget)
        if other.verdict == "proved":
            return replace(finding, corrections={"function": other.function})
    return finding
