"""The parts of a certificate that both provers write: the model, comparisons, and the seal."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import sympy as sp

from epicontrol.analysis.structure.infections import new_infections
from epicontrol.core.errors import InputError, UndecidedError, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, system_of
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.checker.certificate import in_order, sealed
from epicontrol.proof.checker.wording import sentences
from epicontrol.proof.conversion import TermNames, irrational_part, is_rational

Document: TypeAlias = dict[str, Any]

NUMERIC = "ec.equilibria(model) gives the stability at the model's values, and ec.stability_map over a grid."


def finished(document: Document, evidence: Document) -> Document:
    """Put the parts in the order of reading, with only the auxiliary names that are used, and seal them."""
    words = set(re.findall(r"\w+", json.dumps(evidence)))
    least = max(1, document["statement"].get("function", "").count("log("))
    auxiliary = [name for place, name in enumerate(document["auxiliary"]) if name in words or place < least]
    full = in_order(document | {"auxiliary": auxiliary, "evidence": evidence})
    return sealed({"format": full["format"], "kind": full["kind"], "text": sentences(full)} | full)


def model_record(
    model: Model,
    held: Mapping[sp.Symbol, sp.Expr],
    closed: set[str],
    counters: Collection[str] = (),
    terms: TermNames | None = None,
) -> Document:
    """Return what a proof rests on: names, ranges and equations, with the definitions written out.

    ``closed`` are the parameters without a range that may be zero. A counter may have any equation.
    What is not rational is declared in ``terms``, or refused if there are none.
    """
    ranges = system_of(model).ranges
    positive = {name for name in model.parameters if ranges[name] == NON_NEGATIVE} - closed
    plain, back = _keeping(model, terms)
    rates = {
        n: rate.xreplace(back)
        for n, rate in plain.equations.items()
        if n not in counters or is_rational(rate)
    }
    record: Document = {
        "name": model.name,
        "states": {name: _ends(ranges[name]) for name in rates},
        "parameters": {n: "positive" if n in positive else _ends(ranges[n]) for n in model.parameters},
        "inputs": {name: _ends(ranges[name]) for name in model.inputs},
        "infected": list(model.infected),
        "equations": {
            n: rational_text(rate, held, f"the equation of {n}", terms) for n, rate in rates.items()
        },
    }
    # The endemic statement can do without R0.
    with suppress(InputError, UndecidedError):
        record["new_infections"] = infection_texts(model, held, terms)
    if terms and terms.records:
        record["terms"] = terms.records
    return record


def infection_texts(
    model: Model, held: Mapping[sp.Symbol, sp.Expr], terms: TermNames | None = None
) -> dict[str, str]:
    """Return the rate of new infections into each infected state."""
    model, back = _keeping(model, terms)
    rates = new_infections(model).items()
    return {
        name: rational_text(system_of(model).expand(rate).xreplace(back), held, "the new infections", terms)
        for name, rate in rates
    }


def _keeping(model: Model, terms: TermNames | None) -> tuple[Model, dict[sp.Symbol, sp.Expr]]:
    """Return a model with mass action for each general function, and what turns that back into its name.

    So the flows that are new infections are recognized as in any other model.
    """
    back, taken = {}, system_of(model).names
    for name, record in terms.records.items() if terms else ():
        if "zero" in record:
            rate = next(text for k in itertools.count(1) if (text := name + "_" * k + "rate") not in taken)
            states = sp.Mul(*map(sp.Symbol, record["zero"]))
            model = model.with_definitions({name: sp.Symbol(rate) * states}, parameters={rate: 1})
            back[sp.Symbol(rate)] = sp.Symbol(name) / states
    return model, back


def _ends(limits: Range) -> list[str | None]:
    return [str(end) if end.is_finite else None for end in limits]


def rational_text(
    expression: sp.Expr, held: Mapping[sp.Symbol, sp.Expr], where: str, terms: TermNames | None = None
) -> str:
    """Return an expression as text. Held values are put in only if that makes it rational."""
    if irrational_part(expression) is not None:
        expression = substitute(expression, held)
        expression = terms.named(expression) if terms else expression
    if (part := irrational_part(expression)) is None:
        return to_text(expression)
    cause = f"{where} holds {quoted(to_text(part))}, and proofs need rational functions"
    cause += ", exponentials, logarithms or powers" if terms else ""
    remedy = (
        "Make a constant term a parameter of its own, or fix an exponent with an assumption, as in 'p == 2'."
    )
    raise UndecidedError(cause, f"{remedy} {NUMERIC}")


def may_be_zero(assumptions: Sequence[Relation], held: Mapping[sp.Symbol, sp.Expr]) -> set[str]:
    """``p == 0`` and ``p >= 0`` lift the rule that a parameter without a range is positive."""
    lower = [
        (left, right) if op == ">=" else (right, left)
        for left, op, right in assumptions
        if op in (">=", "<=")
    ]
    return {name.name for name, value in (*lower, *held.items()) if name.is_Symbol and value.is_zero}


def comparison_text(relation: Relation, terms: TermNames | None = None) -> str:
    left, right = (
        rational_text(side, {}, "an assumption", terms) for side in (relation.left, relation.right)
    )
    return f"{left} {relation.operator} {right}"
