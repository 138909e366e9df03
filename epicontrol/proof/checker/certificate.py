"""Checking a whole certificate of local stability."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from epicontrol.core.errors import located
from epicontrol.proof.checker.cover import check_cover
from epicontrol.proof.checker.endemic import Curve, Existence, endemic_goals, endemic_region
from epicontrol.proof.checker.reading import distinct, part, require, texts
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.checker.wording import EXISTENCE, sentences

FORMAT = 1
KIND = "local_stability"


def sealed(document: dict[str, Any]) -> dict[str, Any]:
    """Return a document with the digest of its content."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return content | {"sha256": hashlib.sha256(text.encode()).hexdigest()}


def check_seal(document: dict[str, Any]) -> None:
    """Reject an edit that the mathematics cannot notice, such as another name. This is no signature."""
    require(sealed(document) == document, "the content was changed after the certificate was made")


def in_order(document: dict[str, Any]) -> dict[str, Any]:
    """Return a document with each table of names in its stated order, which JSON itself does not keep."""
    place = {name: index for index, name in enumerate(texts(document, "order"))}

    def arranged(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        keys = sorted(node, key=place.__getitem__) if node.keys() <= place.keys() else node
        return {key: arranged(node[key]) for key in keys}

    return arranged(document)  # type: ignore[no-any-return]


def check_certificate(document: dict[str, Any]) -> None:
    """Raise `RejectedError` unless every link from the equations to the statement holds."""
    require((part(document, "format", int), part(document, "kind", str)) == (FORMAT, KIND), "unknown kind")
    document = in_order(document)
    setting, evidence = Setting(document), part(document, "evidence", dict)
    equilibrium = part(setting.statement, "equilibrium", str)
    require(equilibrium in ("disease_free", "endemic"), "the statement is of no known equilibrium")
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
    require(part(document, "text", dict) == sentences(document), "the text is not that of the statement")
    check_seal(document)


def check_existence(setting: Setting, evidence: dict[str, Any]) -> None:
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
            check_cover(endemic_region(setting), record, link.necessity_goals)
        else:
            constants = setting.region((), link.constants(ends=ends))
            check_cover(constants, part(record, "converse", dict), link.converse_goals)
            check_cover(link.above(ends=ends), part(record, "root", dict), Curve(setting, record).goals)
