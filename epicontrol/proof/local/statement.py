"""From a model and its assumptions to a local statement, still without evidence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError, quoted
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, exact_values, system_of
from epicontrol.proof.assumptions import R0, positive_state, relation_text
from epicontrol.proof.checker.certificate import FORMAT
from epicontrol.proof.checker.region import NON_NEGATIVE as AT_LEAST_ZERO
from epicontrol.proof.checker.setting import LOCAL, Setting
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.conversion import TermNames
from epicontrol.proof.documents import (
    NUMERIC,
    Document,
    comparison_text,
    infection_texts,
    may_be_zero,
    model_record,
    rational_text,
)
from epicontrol.proof.local.structure import (
    add_threshold,
    conserved_totals,
    counters,
    other_populations,
    present,
)
from epicontrol.proof.signs.charts import auxiliary_names

MAX_STATES = 24


def require_provable(model: Model) -> None:
    """Raise `UndecidedError` for a model that the method does not reach, before any algebra."""
    if model.orders:
        cause = "the model is fractional (Caputo), and the Routh-Hurwitz conditions are those of order 1"
        remedy = (
            "ec.fractional_stability(model) applies Matignon's condition at the model's values. What is "
            "proved asymptotically stable at order 1 is so at any lower order that all states share."
        )
        raise UndecidedError(cause, remedy)
    if len(model.states) > MAX_STATES:
        cause = f"the model has {len(model.states):,} states, and proofs are limited to {MAX_STATES}"
        raise UndecidedError(cause, f"Prove the model before it is stratified. {NUMERIC}")


def draft(
    model: Model,
    equilibrium: str,
    assumptions: Sequence[Relation],
    general: Mapping[str, Document] | None = None,
) -> Document:
    """Return a certificate without its evidence. ``general`` declares the general functions."""
    held, others = _held(model, assumptions)
    terms = _term_names(model, general or {})
    terms.steep = _above_one(model, others) if equilibrium == "disease_free" else set()
    statement: Document = {
        "equilibrium": equilibrium,
        "held": {symbol.name: rational_text(value, {}, "an assumption") for symbol, value in held.items()},
        "assumptions": [],
        "counters": [],
        "totals": {},
    }
    document: Document = {
        "format": FORMAT,
        "kind": LOCAL,
        "model": model_record(model, held, may_be_zero(assumptions, held), terms=terms),
        "statement": statement,
        "auxiliary": auxiliary_names([*model.states, *model.parameters, *model.inputs, *terms.records]),
    }
    for symbol, value in held.items():
        if (
            value.is_number
            and not (limits := system_of(model).ranges[symbol.name]).low <= value <= limits.high
        ):
            cause = f"no values satisfy {symbol} = {value} and the range of {symbol} together"
            raise InputError(
                cause, "Check the assumption; a parameter without a range is positive.", "assume"
            )
    statement["counters"] = counters(Setting(document))
    statement["totals"] = conserved_totals(Setting(document))
    document["order"] = [*model.states, *model.parameters, *model.inputs, *statement["totals"]]
    if equilibrium == "endemic":
        named = {*present(Setting(document)), *(positive_state(model, relation) for relation in others)}
        statement["present"] = [name for name in Setting(document).states if name in named]
    elif "new_infections" not in document["model"]:
        infection_texts(model, held, terms)  # raises, with the reason why they are not known
    others = [relation for relation in others if not positive_state(model, relation)]
    of_r0 = [r for r in others if R0.name not in system_of(model).names and (r.left - r.right).has(R0)]
    statement["assumptions"] = [comparison_text(r, terms) for r in others if r not in of_r0]
    document["model"] |= {"terms": terms.records} if terms.records else {}
    statement["assumptions"] += other_populations(Setting(document))
    add_threshold(document)
    statement["assumptions"] += [_of_threshold(relation, document) for relation in of_r0]
    document["order"] += document["model"].get("terms", ())
    return document


def _term_names(model: Model, general: Mapping[str, Document]) -> TermNames:
    """Return the names of the general functions, and of their derivatives."""
    terms = TermNames(system_of(model).names, model.states, dict(general))
    for name, record in general.items():
        for state in record["arguments"]:
            terms.declare("general", record["arguments"], of=name, by=state)
    return terms


def _above_one(model: Model, assumptions: Sequence[Relation]) -> set[sp.Expr]:
    """Return what is plainly above 1, so that a power with that exponent is smooth at zero."""
    ranges = system_of(model).ranges
    lower = [(a, op, b) if ">" in op else (b, op, a) for a, op, b in assumptions if op != "=="]
    lower += [(sp.Symbol(name), ">=", ranges[name].low) for name in model.parameters]
    return {a for a, op, b in lower if b.is_Rational and (b > 1 or (b == 1 and "=" not in op))}


def _held(model: Model, assumptions: Sequence[Relation]) -> tuple[dict[sp.Symbol, sp.Expr], list[Relation]]:
    """Return the resting inputs and what equations fix, and the assumptions that are left."""
    named = {symbol for left, _, right in assumptions for symbol in left.free_symbols | right.free_symbols}
    values = exact_values(model)
    held = {s: value for s, value in values.items() if s.name in model.inputs and s not in named}
    others = []
    for relation in assumptions:
        sides = [(relation.left, relation.right), (relation.right, relation.left)]
        sides = [(a, substitute(b, held)) for a, b in sides if a in values and a not in held]
        fixed = [(a, b) for a, b in sides if b.free_symbols <= values.keys() - {a}]
        if relation.operator == "==" and fixed:
            held = {symbol: substitute(value, dict(fixed[:1])) for symbol, value in held.items()}
            held.update(fixed[:1])
        else:
            others.append(relation)
    return held, others


def _has_one_positive_root(document: Document) -> bool:
    threshold = Threshold(Setting(document))
    signs = threshold.region().signs
    return all(signs(term.num * term.den) <= AT_LEAST_ZERO for term in threshold.factors()[0])


def _of_threshold(relation: Relation, document: Document) -> str:
    """Return a comparison of R0 with a number as a comparison of parameters."""
    left, operator, right = relation
    if right == R0:
        left, operator, right = right, operator.translate(str.maketrans("<>", "><")), left
    factors = document["statement"].get("R0", [])
    has_formula = len(factors) == 1 and (len(factors[0]) == 1 or _has_one_positive_root(document))
    if left != R0 or not (right.is_Rational and right > 0) or not has_formula:
        cause = f"{quoted(relation_text(relation))} cannot be written in the parameters"
        raise InputError(cause, "Compare R0 with a positive number, where it has one formula.", "assume")
    # With z^m = a*z^(m-1) + ..., the root is above a number where the right side is the larger.
    top, *scales = (right**power for power in range(len(factors[0]), -1, -1))
    terms = [t if s == 1 else f"({s})*({t})" for t, s in zip(factors[0], scales, strict=True) if t != "0"]
    return f"{' + '.join(terms)} {operator} {top}"
