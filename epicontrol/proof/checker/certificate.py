"""Checking a whole certificate."""

from __future__ import annotations

import hashlib
import json

from epicontrol.core.errors import located
from epicontrol.proof.checker.claims import CLAIM, check_claim, claim_sentences
from epicontrol.proof.checker.cover import check_cover
from epicontrol.proof.checker.endemic import Existence, endemic_goals, endemic_region
from epicontrol.proof.checker.global_stability import check_global
from epicontrol.proof.checker.korobeinikov import check_korobeinikov
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.persistence import PERSISTENCE, check_uniform_persistence, persistence_sentences
from epicontrol.proof.checker.reading import Unchecked, distinct, only, part, require, texts
from epicontrol.proof.checker.setting import GLOBAL, LOCAL, Setting
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.checker.wording import EXISTENCE, sentences

FORMAT = 2
KINDS = (LOCAL, GLOBAL, CLAIM, PERSISTENCE)


def sealed(document: dict[str, Unchecked]) -> dict[str, Unchecked]:
    """Return a document with the digest of its content."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return content | {"sha256": hashlib.sha256(text.encode()).hexdigest()}


def check_seal(document: dict[str, Unchecked]) -> None:
    """Reject an edit that the mathematics cannot notice, such as another name. This is no signature."""
    require(sealed(document) == document, "the content was changed after the certificate was made")


def in_order(document: dict[str, Unchecked]) -> dict[str, Unchecked]:
    """Return a document with each table of names in its stated order, which JSON itself does not keep."""
    place = {name: index for index, name in enumerate(texts(document, "order"))}

    def arranged(node: Unchecked) -> Unchecked:
        if not isinstance(node, dict):
            return node
        keys = sorted(node, key=place.__getitem__) if node.keys() <= place.keys() else node
        return {key: arranged(node[key]) for key in keys}

    return arranged(document)  # type: ignore[no-any-return]


def check_certificate(document: dict[str, Unchecked]) -> None:
    """Raise `RejectedError` unless every link from the equations to the statement holds."""
    require(
        part(document, "format", int) == FORMAT and document.get("kind") in KINDS,
        "unknown kind",
    )
    only(document, "format kind text model statement auxiliary order evidence sha256")
    only(
        part(document, "model", dict), "name states parameters inputs infected equations new_infections terms"
    )
    document = in_order(document)
    if document["kind"] == LOCAL:
        check_local(document)
    else:
        records = iter(part(part(document, "evidence", dict), "signs", list))
        if document["kind"] == CLAIM:
            check_claim(document, Lemmas(records))
        elif document["kind"] == PERSISTENCE:
            check_uniform_persistence(document, Lemmas(records))
        else:
            only(
                part(document, "statement", dict),
                "equilibrium threshold held assumptions counters sizes domain function",
            )
            is_general = document["evidence"].get("theorem") == "korobeinikov"
            (check_korobeinikov if is_general else check_global)(document, Lemmas(records))
        require(not list(records), "there are lemmas that no step calls for")
    text = {CLAIM: claim_sentences, PERSISTENCE: persistence_sentences}.get(document["kind"], sentences)(
        document
    )
    require(part(document, "text", dict) == text, "the text is not that of the statement")
    check_seal(document)


def check_local(document: dict[str, Unchecked]) -> None:
    """Check a statement of local stability."""
    setting, evidence = Setting(document), part(document, "evidence", dict)
    equilibrium = part(setting.statement, "equilibrium", str)
    require(equilibrium in ("disease_free", "endemic"), "the statement is of no known equilibrium")
    keys = "equilibrium held assumptions counters totals" + " present existence" * (equilibrium == "endemic")
    only(setting.statement, keys + " disease_free R0" * ("disease_free" in setting.statement))
    if equilibrium == "disease_free" or "disease_free" in setting.statement:
        threshold = Threshold(setting)
        if "R0" in setting.statement:
            threshold.factors()
    if equilibrium == "disease_free":
        check_cover(threshold.region(), part(evidence, "stability", dict), threshold.goals)
    else:
        goals = endemic_goals(setting, evidence)
        cases = check_cover(endemic_region(setting), part(evidence, "stability", dict), goals)
        with located("existence"):
            check_existence(setting, evidence)
            require(("never" in setting.statement["existence"]) == (not cases), "it is misstated")


def check_existence(setting: Setting, evidence: dict[str, Unchecked]) -> None:
    """Check each thing that the statement says of when an endemic equilibrium exists."""
    for claim in distinct(setting.statement, "existence", EXISTENCE):
        if claim == "never":
            continue
        record = part(evidence, claim, dict)
        if claim == "formula":
            point = setting.places(setting.table(record, "state", setting.states, ()))
            is_at_rest = all(residual.substitute(point).is_zero for residual in setting.residuals)
            require(is_at_rest, "the endemic state does not satisfy the equations")
            continue
        link, ends = Existence(Threshold(setting)), claim == "if"
        if claim == "only if":
            check_cover(link.equilibria(record), record, link.necessity_goals)
        else:
            constants = setting.region((), link.constants(ends=ends))
            check_cover(constants, part(record, "converse", dict), link.converse_goals)
            check_cover(link.above(ends=ends), part(record, "root", dict), link.root_goals(record))
