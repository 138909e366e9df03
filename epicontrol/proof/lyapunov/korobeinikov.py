"""Setting out a global statement about a general incidence, for Korobeinikov's theorem."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from epicontrol.core.errors import UndecidedError
from epicontrol.model.grammar import parse, parse_relations
from epicontrol.model.model import Model
from epicontrol.model.types import Assumptions
from epicontrol.proof.assumptions import read_assumptions
from epicontrol.proof.checker.certificate import check_certificate
from epicontrol.proof.checker.korobeinikov import DrivenSystem, check_korobeinikov
from epicontrol.proof.checker.setting import GLOBAL, Setting
from epicontrol.proof.conversion import TermNames
from epicontrol.proof.documents import Document, finished
from epicontrol.proof.local.statement import draft, require_provable
from epicontrol.proof.lyapunov.statement import GlobalStatement
from epicontrol.proof.signs.lemmas import Finder


def by_korobeinikov(
    model: Model, equilibrium: str, assume: Assumptions, general: Mapping[str, Document]
) -> tuple[GlobalStatement, Document]:
    """Return the statement with its certificate. The checker's `RejectedError` names what does not fit."""
    require_provable(model)
    assumptions, is_endemic = read_assumptions(model, assume, "disease_free"), equilibrium == "endemic"
    local = draft(model, equilibrium, assumptions, general)
    if local["statement"]["totals"]:
        raise UndecidedError("the theorem needs births and deaths")
    statement = {key: local["statement"][key] for key in ("held", "assumptions", "counters")} | {
        "equilibrium": "endemic" if is_endemic else local["statement"]["disease_free"]["state"],
        "threshold": "" if is_endemic else "<=",
        "sizes": [],
        "domain": DrivenSystem(Setting(local)).domain(is_endemic=is_endemic),
        "function": "",
    }
    document, finder = local | {"kind": GLOBAL, "statement": statement}, Finder()
    check_korobeinikov(document, finder)
    document = finished(document, {"theorem": "korobeinikov", "signs": finder.written()})
    check_certificate(document)
    names, written = Setting(document).ring.names, TermNames.of(document).written
    state = {} if is_endemic else document["statement"]["equilibrium"]
    point = {sp.Symbol(name): written(parse(text, names)) for name, text in state.items()}
    domain = tuple(relation for text in statement["domain"] for relation in parse_relations(text, names))
    counters = tuple(map(sp.Symbol, statement["counters"]))
    return GlobalStatement(model, tuple(assumptions), point, counters, {}, (), domain), document
