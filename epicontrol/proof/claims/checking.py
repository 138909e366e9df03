"""Checking claims, each within its own time limit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from epicontrol.analysis.rational import length
from epicontrol.analysis.readable import in_terms_of
from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError, located
from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.claims import dynamics, formulas, spectrum, thresholds
from epicontrol.proof.claims.claim import Claims
from epicontrol.proof.claims.finding import ClaimsReport, Finding
from epicontrol.proof.claims.places import totals_for
from epicontrol.proof.claims.reading import Claim, position
from epicontrol.proof.lyapunov.global_stability import Request, answer
from epicontrol.proof.lyapunov.scope import R0, Scope, symbols_of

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
    "costate": dynamics.check_costates,
    "control": dynamics.check_control,
    "identity": formulas.check_identity,
    "inequality": thresholds.check_inequality,
}


def check_claims(claims: Claims, *, time_limit: float = 60) -> ClaimsReport:
    """Confirm or refute each claim; one that takes more than ``time_limit`` seconds is undecided."""
    findings = []
    for number, claim in enumerate(claims._claims, start=1):
        budget = Budget(time_limit)
        with located(claims._source), located(position(number, claim.name)):
            finding = (_lyapunov if claim.kind == "lyapunov" else _within)(claims, claim, budget)
        meanings = {s: e for s, e in claim.abbreviations.items() if e != R0}
        findings.append(
            replace(finding, name=claim.name, kind=claim.kind, claimed=claim.written, _meanings=meanings)
        )
    return ClaimsReport(claims.title, claims.model, tuple(findings))


def _within(claims: Claims, claim: Claim, budget: Budget) -> Finding:
    try:
        return budget.run(lambda: _check(claims, claim), "the check")
    except (UndecidedError, RejectedError) as error:
        return Finding("undecided", error.cause, _assumptions=claim.assumptions)


def _check(claims: Claims, claim: Claim) -> Finding:
    model, point = claims.model, claim.at.values() if isinstance(claim.at, Mapping) else ()
    used = symbols_of(*claim.formulas.values(), *claim.relations, *point, *claim.initial.values(), claim.cost)
    used |= {claim.variable, *map(sp.Symbol, claim.formulas)} - {None}
    is_general = claim.kind in ("jacobian", "costate", "control", "identity", "inequality")
    at_rest = not is_general or isinstance(claim.at, str) or len(claim.states) < len(model.states)
    extra = [
        *map(sp.Symbol, claims._symbols),
        *[claim.variable] * (claim.kind == "characteristic_polynomial"),
    ]
    scope = Scope(model, claim.assumptions, used, extra, at_rest=at_rest)
    finding = _CHECKS[claim.kind](claim, scope)
    shorter = {label: _abbreviated(part, claim, scope) for label, part in finding.corrections.items()}
    return replace(finding, _assumptions=(*scope.assumptions, *_totals(claim, scope)), _abbreviated=shorter)


def _totals(claim: Claim, scope: Scope) -> list[Relation]:
    """Return the totals that a verdict rests on: the conserved ones, and any that stood in for a state."""
    if not scope.totals:
        return []
    model, kept = scope.model, claim.formulas if claim.kind == "solution" else claim.states
    replaced = totals_for(scope, [name for name in model.states if name not in kept])
    needed = [state for state in replaced if any(model.equations[name].has(state) for name in kept)]
    conserved = [members for members, _ in scope.reduced.totals]
    return [Relation(m, "==", size) for m, size in scope.totals if m in conserved or m.has(*needed)]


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
    assumptions = proof._statement.assumptions if proof._statement else claim.assumptions
    if proof.verdict == "proved":
        return Finding(
            "confirmed",
            proof.statement.rstrip(".").replace("The", "the", 1),
            proof=proof,
            _assumptions=assumptions,
        )
    finding = Finding(
        proof.verdict, proof.reason, witness=proof.counterexample, proof=proof, _assumptions=assumptions
    )
    if proof.verdict == "refuted" and budget.remaining:
        other = answer(Request(claims.model, claim.at, None, (), claim.assumptions, extra), budget)
        if other.verdict == "proved":
            return replace(finding, corrections={"function": other.function})
    return finding
