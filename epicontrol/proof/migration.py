"""Certificates of format 1, brought to today's format. Nothing here is trusted: the result is checked."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import Model
from epicontrol.model.quantities import read_name
from epicontrol.proof.checker.certificate import FORMAT, check_certificate, check_seal, in_order
from epicontrol.proof.checker.lyapunov import SHAPES
from epicontrol.proof.checker.reading import RejectedError, distinct, only, part, require, texts
from epicontrol.proof.checker.setting import LOCAL, Setting
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.checker.wording import UNSIGNED, claim, sentences
from epicontrol.proof.documents import Document, finished
from epicontrol.proof.local.existence import search_necessity, search_sufficiency
from epicontrol.proof.local.stability import Refutation, search_stability
from epicontrol.proof.local.structure import other_populations
from epicontrol.proof.lyapunov.certification import certify, draft
from epicontrol.proof.lyapunov.statement import Descent, GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.algebra import starred
from epicontrol.proof.signs.charts import auxiliary_names
from epicontrol.proof.signs.lemmas import Finder


def upgraded(document: Document, seconds: float) -> Document:
    """Return the same statement as a certificate of today's format, with its missing steps found anew."""
    try:
        if document["kind"] == LOCAL:
            new = _local(in_order(document), seconds)
        else:
            new = certify(*_read_global(document), Finder())
    except InputError as error:
        raise RejectedError(str(error)) from None
    check_seal(document)
    return new


def _local(document: Document, seconds: float) -> Document:
    """Format 1 took every total as positive, even a difference such as B - S - I."""
    setting, evidence = Setting(document), part(document, "evidence", dict)
    new = {key: value for key, value in document.items() if key not in ("text", "sha256")} | {
        "format": FORMAT
    }
    if len(setting.populations) < len(setting.totals):
        # Only what positive totals imply may be added, or the statement would be weaker than it was.
        implied = [text for text in other_populations(setting) if "-" not in text]
        new["statement"] = setting.statement | {
            "assumptions": [*texts(setting.statement, "assumptions"), *implied]
        }
        new["auxiliary"] = auxiliary_names(setting.ring.names[: -len(setting.auxiliary) or None])
        with suppress(LookupError, TypeError, AttributeError):
            evidence = _proved_again(new, seconds)
    elif "only if" in evidence and "disease_free" in setting.statement and Threshold(setting).provided:
        # Format 1 did not show that the provisos are defined.
        new["auxiliary"] = auxiliary_names(setting.ring.names[: -len(setting.auxiliary) or None])
        evidence = evidence | search_necessity(new, ())
    try:
        new = finished(new, evidence)
    except (LookupError, TypeError, AttributeError):
        raise RejectedError("the statement is malformed") from None
    check_certificate(new)
    require(part(document, "text", dict) == _old_words(document), "the text is not that of the statement")
    return new


def _proved_again(document: Document, seconds: float) -> Document:
    found = search_stability(document, (), {}, 0, seconds / 2)
    cause = "it takes a difference of totals as positive"
    if isinstance(found, Refutation):
        values = ", ".join(f"{name} = {value}" for name, value in found.values.items())
        raise RejectedError(f"{cause}, and without that its statement is false at {values}")
    if isinstance(found, list):
        raise UndecidedError(f"{cause}, and no proof was found without that")
    if set(document["statement"].get("existence", ())) - {"never"}:
        return found | search_sufficiency(document, ()) | search_necessity(document, ())
    return found


def _old_words(document: Document) -> dict[str, str]:
    """Return the sentences of format 1, which left provisos to the scope."""
    statement, words = document["statement"], sentences(document) | {"claim": claim(document)}
    provisos = "".join(f" and {text}" for text in statement.get("disease_free", {}).get("provided", ()))
    if "threshold" in words:
        words["threshold"] = words["threshold"].removesuffix(f" {UNSIGNED}")
    if "existence" in words:
        shorter = words["existence"].replace(", and the rates are defined at them", "")
        words["existence"] = shorter.replace(f"R0 > 1{provisos}", "R0 > 1")
    for name in statement["totals"].keys() - set(Setting(document).populations):
        total = f"{name} = {statement['totals'][name]}"
        words["scope"] = words["scope"].replace(total, f"{total} > 0")
    return words


def restated(document: Document) -> Document:
    """Return what a global certificate of format 1 says, in today's format and without the new steps."""
    new = draft(_read_global(document)[0])
    return new | {"text": sentences(new), "evidence": document["evidence"]}


def _read_global(document: Mapping[str, Any]) -> tuple[GlobalStatement, Descent]:
    """Return the statement and the function of a global certificate of format 1, unchecked."""
    only(document, "format kind model statement evidence sha256")
    only(
        part(document, "statement", dict), "assumptions equilibrium counters sizes eliminated domain function"
    )
    statement, names = _read_statement(document)
    table = part(document, "evidence", dict)
    solved = (
        (part(s, "equation", int), sp.Symbol(part(s, "unknown", str))) for s in part(table, "solved", list)
    )
    sums = (
        tuple(_term(entry, names) for entry in part(table, key, list)) for key in ("function", "decrease")
    )
    return statement, Descent(tuple(solved), _relations(table, "absorbing", names), *sums)


def _read_statement(document: Mapping[str, Any]) -> tuple[GlobalStatement, set[str]]:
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
    statement = GlobalStatement(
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


def _relations(table: Mapping[str, Any], key: str, names: Collection[str]) -> tuple[Relation, ...]:
    return tuple(relation for text in texts(table, key) for relation in parse_relations(text, names))


def _term(entry: Any, names: Collection[str]) -> LyapunovTerm:
    weight = parse(part(entry, "weight", str), names)
    shapes = [key for key in entry if key != "weight"]
    require(len(shapes) <= 1 and set(shapes) <= set(SHAPES[1:]), "a term has an unknown shape")
    return (
        LyapunovTerm(weight, shapes[0], parse(part(entry, shapes[0], str), names))
        if shapes
        else LyapunovTerm(weight)
    )
