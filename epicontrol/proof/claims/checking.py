"""Checking claims, each within its own time limit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError, located, quoted
from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.claims import dynamics, formulas, spectrum, thresholds
from epicontrol.proof.claims.claim import Claims
from epicontrol.proof.claims.finding import ClaimsReport, Finding
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.lyapunov.global_stability import Request, answer
from epicontrol.proof.lyapunov.scope import Scope, symbols_of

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
        with located(f"claim {number}" + f" ({quoted(claim.name)})" * (claim.name != f"claim {number}")):
            finding = (_lyapunov if claim.kind == "lyapunov" else _within)(claims, claim, budget)
        findings.append(replace(finding, name=claim.name, kind=claim.kind, claimed=claim.written))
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
    scope = Scope(model, claim.assumptions, used, map(sp.Symbol, claims._symbols), at_rest=at_rest)
    finding = _CHECKS[claim.kind](claim, scope)
    totals = [Relation(members, "==", size) for members, size in scope.reduced.totals] if scope.totals else []
    return replace(finding, _assumptions=(*scope.assumptions, *totals))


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
            return replace(finding, corrections={"a function that works": other.function})
    return finding
