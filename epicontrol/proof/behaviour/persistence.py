"""The search for a proof that the infection is uniformly persistent."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.proof.behaviour.region import usual_region
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.certificate import check_certificate, sealed
from epicontrol.proof.checker.persistence import PERSISTENCE, check_uniform_persistence, persistence_sentences
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.documents import finished
from epicontrol.proof.lyapunov.frames import Question, stated
from epicontrol.proof.lyapunov.permanence import persistence_record
from epicontrol.proof.lyapunov.strategies import Attempt
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.signs.lemmas import Finder


def prove_persistence(scope: Scope) -> Certificate:
    """Return a certificate for all values that a scope admits, or reject with what was not shown."""
    try:
        return _proved(scope, ())
    except RejectedError:  # within the usual region, solutions need no other bound
        bounds = [b for b in usual_region(scope)[0].bounds if b.operator == "<=" and is_rational(b.right)]
        if not bounds:
            raise
        return _proved(scope, tuple(bounds))


def _proved(scope: Scope, bounds: tuple[Relation, ...]) -> Certificate:
    free = {state: scope.resolve(value) for state, value in scope.disease_free.state.items()}
    totals = {sp.Symbol(name): scope.resolve(value) for name, value in scope.reduced.eliminated.items()}
    statement = replace(stated(Question(scope, free, True, bounds, None), "", ()), eliminated=totals)
    finder = Finder()
    start = Attempt(statement, finder)
    attempt = start.on(start.opened(start.setting.infected))
    flow, sides = attempt.flow([Ratio(attempt.ring.gens[state]) for state in attempt.infected])
    with finder.guessing():
        attempt.confine(flow, sides)
        record = persistence_record(flow, attempt.infected, flow.point, finder, is_endemic=False)
    evidence = {key: attempt.record[key] for key in ("pivots", "bounded", "floors")} | {PERSISTENCE: record}
    finder.records.clear()  # the certificate holds only what the checker asks for
    check_uniform_persistence(attempt.document | {"evidence": evidence}, finder)
    document = finished(attempt.document, evidence | {"signs": finder.written()}) | {"kind": PERSISTENCE}
    document = sealed(document | {"text": persistence_sentences(document)})
    check_certificate(document)
    return Certificate(document)
