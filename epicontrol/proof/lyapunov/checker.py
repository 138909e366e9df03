"""The certificate of global stability: writing it, and rechecking it from the model's equations."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import Model
from epicontrol.model.quantities import read_name
from epicontrol.proof.checker.certificate import check_seal, sealed
from epicontrol.proof.checker.reading import RejectedError, distinct, part, require, texts
from epicontrol.proof.lyapunov.argument import check_argument
from epicontrol.proof.lyapunov.region import Region, relation_text
from epicontrol.proof.lyapunov.statement import SHAPES, Evidence, Statement, Term, starred
from epicontrol.proof.signs import check_sign

FORMAT = 1
KIND = "global_stability"


class Fact(NamedTuple):
    """The sign prover's evidence that a polynomial is positive (``strict``) or non-negative."""

    polynomial: sp.Expr
    strict: bool
    evidence: Any


def as_document(statement: Statement, evidence: Evidence, facts: Iterable[Fact]) -> dict[str, Any]:
    """Return a certificate as plain data."""
    document = {
        "format": FORMAT,
        "kind": KIND,
        "model": statement.model.to_dict(),
        "statement": {
            "assumptions": [relation_text(relation) for relation in statement.assumptions],
            "equilibrium": _table(statement.point) or "endemic",
            "counters": [state.name for state in statement.counters],
            "sizes": [size.name for size in statement.sizes],
            "eliminated": _table(statement.eliminated),
            "domain": [relation_text(relation) for relation in statement.domain],
            "function": to_text(statement.function),
        },
        "evidence": {
            "solved": [{"equation": number, "unknown": symbol.name} for number, symbol in evidence.solved],
            "absorbing": [relation_text(relation) for relation in evidence.absorbing],
            "function": _written(evidence.function),
            "decrease": _written(evidence.decrease),
            "signs": [
                {"polynomial": to_text(fact.polynomial), "strict": fact.strict, "evidence": fact.evidence}
                for fact in facts
            ],
        },
    }
    return sealed(document)


def _table(values: Mapping[sp.Symbol, sp.Expr]) -> dict[str, str]:
    return {symbol.name: to_text(value) for symbol, value in values.items()}


def _written(terms: Sequence[Term]) -> list[dict[str, str]]:
    return [
        {"weight": to_text(term.weight)}
        | ({} if term.shape == "plain" else {term.shape: to_text(term.argument)})
        for term in terms
    ]


def read_certificate(document: Mapping[str, Any]) -> tuple[Statement, Evidence, list[Fact]]:
    """Return the parts of a certificate, unchecked."""
    require(part(document, "format", int) == FORMAT and document.get("kind") == KIND, "the format is unknown")
    statement, names = _read_statement(document)
    return statement, *_read_evidence(part(document, "evidence", dict), names)


def check_global(document: Mapping[str, Any]) -> None:
    """Raise `RejectedError` at the first link, from the equations to the statement, that fails."""
    used: set[int] = set()

    def recorded(polynomial: sp.Expr, strict: bool, region: Region) -> bool:
        scope: dict[str, Any] = {"ranges": region.ranges, "given": region.rational_given}
        for place, fact in enumerate(facts):
            if fact[:2] == (polynomial, strict) and check_sign(
                polynomial, fact.evidence, strict=strict, **scope
            ):
                used.add(place)
                return True
        return False

    try:
        statement, evidence, facts = read_certificate(document)
        check_argument(statement, evidence, recorded)
    except InputError as error:
        raise RejectedError(str(error)) from None
    require(len(used) == len(facts), "the evidence for a sign does not hold, or belongs to no step")
    check_seal(dict(document))


def _read_statement(document: Mapping[str, Any]) -> tuple[Statement, set[str]]:
    model, table = Model.from_dict(part(document, "model", dict)), part(document, "statement", dict)
    require(not model.orders, "the model is fractional")
    counters = distinct(table, "counters", model.states)
    states = {name for name in model.states if name not in counters}
    sizes = [read_name(name) for name in texts(table, "sizes")]
    stars = {starred(name).name for name in states}
    constants = {*model.parameters, *model.inputs, *sizes}
    require(states and not stars & {*constants, *model.states}, "no state is left, or a name ends in _star")
    names = constants | states | stars
    point = {} if table.get("equilibrium") == "endemic" else part(table, "equilibrium", dict)
    require(set(point) == states or table["equilibrium"] == "endemic", "the equilibrium lacks a state")
    eliminated = part(table, "eliminated", dict)
    require(set(eliminated) < states, "what is eliminated is not a state")
    statement = Statement(
        model,
        _relations(table, "assumptions", constants),
        {sp.Symbol(name): parse(part(point, name, str), constants) for name in point},
        tuple(map(sp.Symbol, counters)),
        {sp.Symbol(name): parse(part(eliminated, name, str), constants | states) for name in eliminated},
        tuple(map(sp.Symbol, sizes)),
        _relations(table, "domain", names),
        parse(part(table, "function", str), names),
    )
    return statement, names


def _read_evidence(table: Mapping[str, Any], names: Collection[str]) -> tuple[Evidence, list[Fact]]:
    steps = part(table, "solved", list)
    evidence = Evidence(
        tuple((part(step, "equation", int), sp.Symbol(part(step, "unknown", str))) for step in steps),
        _relations(table, "absorbing", names),
        tuple(_term(entry, names) for entry in part(table, "function", list)),
        tuple(_term(entry, names) for entry in part(table, "decrease", list)),
    )
    facts = [
        Fact(parse(part(entry, "polynomial", str), names), part(entry, "strict", bool), entry.get("evidence"))
        for entry in part(table, "signs", list)
    ]
    return evidence, facts


def _relations(table: Mapping[str, Any], key: str, names: Collection[str]) -> tuple[Relation, ...]:
    return tuple(relation for text in texts(table, key) for relation in parse_relations(text, names))


def _term(entry: Any, names: Collection[str]) -> Term:
    weight = parse(part(entry, "weight", str), names)
    shapes = [key for key in entry if key != "weight"]
    require(len(shapes) <= 1 and set(shapes) <= set(SHAPES[1:]), "a term has an unknown shape")
    return Term(weight, shapes[0], parse(part(entry, shapes[0], str), names)) if shapes else Term(weight)
