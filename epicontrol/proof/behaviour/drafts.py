"""A confirmed statement written for the checker, and the search for its evidence."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.errors import EpicontrolError
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.algebra import Ratio, coefficients, factored, unknowns
from epicontrol.proof.checker.certificate import FORMAT, check_certificate, in_order, sealed
from epicontrol.proof.checker.claims import CLAIM, ClaimArgument, claim_sentences
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.checker.region import POSITIVE, ZERO, Region
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.conversion import to_text as ratio_text
from epicontrol.proof.documents import Document, may_be_zero, model_record
from epicontrol.proof.scope.algebra import Values, put, starred
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.signs.charts import auxiliary_names
from epicontrol.proof.signs.lemmas import Finder

_SECONDS = 60


@dataclass(frozen=True)
class Draft:
    """A statement without its evidence, which is only looked for when somebody wants the certificate."""

    statement: Document
    held: Values
    closed: frozenset[str]

    def certificate(self, model: Model) -> Certificate | None:
        """Return the certificate, if the checker accepts one."""
        try:
            return Certificate(Budget(_SECONDS).run(partial(self._document, model), "the certificate"))
        except EpicontrolError:
            return None

    def _document(self, model: Model) -> Document:
        record = model_record(model, self.held, set(self.closed))
        order = [*model.states, *model.parameters, *model.inputs, *self.statement["sizes"]]
        spare = list(auxiliary_names([*order, *(starred(name).name for name in model.states)]))
        parts = {"model": record, "statement": self.statement, "auxiliary": spare, "order": order}
        document = in_order({"format": FORMAT, "kind": CLAIM, "text": {}} | parts)
        finder = Finder()
        argument, steps = ClaimArgument(document, finder), []
        region, finder.states = argument.region(), list(argument.field)
        while step := next(_steps(region), None):
            region = argument.step(region, step)
            steps.append(step)
        argument.check(region)
        evidence = {"solved": steps, "signs": finder.written()}
        words, logs = set(re.findall(r"\w+", json.dumps(evidence))), json.dumps(self.statement).count("log(")
        used = [name for place, name in enumerate(spare) if name in words or place <= logs]
        document |= {"text": claim_sentences(document), "auxiliary": used, "evidence": evidence}
        check_certificate(document := sealed(document))
        return document


def _steps(region: Region) -> Iterator[Document]:
    """Yield ways to eliminate an unknown by an equation: first those with a plainly positive value."""
    options: list[tuple[tuple[int, ...], str, Ratio]] = []
    for poly in (fact.poly for fact in region.facts if fact.signs == ZERO and not region.is_empty):
        for index in sorted(unknowns(poly)):
            if len(terms := coefficients(poly, index)) == 2 and len(factored(poly)[1]) == 1:
                value, name = Ratio(-terms[0], terms[1]), region.ring.names[index]
                is_free = value.is_zero or region.signs(value.num * value.den) == POSITIVE
                size = len(value.num) + len(value.den)
                options.append(((not is_free, not name.endswith("_star"), size, len(options)), name, value))
    for _, name, value in sorted(options):
        with suppress(RejectedError):
            region.solve(name, value)
            yield {"solve": name, "value": ratio_text(region.ring, value)}


def written(part: sp.Expr | Relation) -> str:
    """Return a rational function, or a comparison of two, as the checker reads it."""
    if isinstance(part, Relation):
        return f"{written(part.left)} {part.operator} {written(part.right)}"
    require(is_rational(part), "the checker takes rational functions")
    return str(to_text(part))


def drafted(
    scope: Scope,
    claims: Callable[[], Iterable[Document]],
    given: Iterable[Relation] = (),
    resting: Sequence[str] = (),
) -> Draft | None:
    """Return a statement under the assumptions of a scope, or ``None`` if the checker cannot read it."""
    try:
        names, settable = {*scope.region.limits, *scope.fixed}, {*scope.model.parameters, *scope.model.inputs}
        sizes = sorted(symbol.name for symbol in names if symbol.name not in settable)
        inequalities = [r for r in scope.assumptions if r.operator != "=="]
        statement = {
            "held": {symbol.name: written(value) for symbol, value in scope.fixed.items()},
            "assumptions": list(map(written, inequalities)),
            "sizes": sizes,
            "counters": [],
            "given": [written(Relation(put(a, scope.fixed), s, put(b, scope.fixed))) for a, s, b in given],
            "resting": list(resting),
            "claims": list(claims()),
        }
    except EpicontrolError:
        return None
    return Draft(statement, scope.fixed, frozenset(may_be_zero(inequalities, scope.fixed)))
