"""A confirmed claim in the words of the checker, for its certificate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy as sp

from epicontrol.core.errors import EpicontrolError
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation
from epicontrol.proof.behaviour.drafts import Draft, drafted, written
from epicontrol.proof.behaviour.polynomial import in_powers
from epicontrol.proof.checker.reading import require
from epicontrol.proof.claims.places import given_point, relied_on, stars, totals_for
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.documents import Document
from epicontrol.proof.scope.algebra import Values, put
from epicontrol.proof.scope.scope import Scope

_KINDS = "equilibrium jacobian R0 critical_value identity inequality endemic_polynomial derivative".split()


def draft_of(claim: Claim, scope: Scope) -> Draft | None:
    """Return what the checker is to replay, if it has a form for it."""
    if claim.kind not in _KINDS or not all(
        map(is_rational, map(scope.resolve, scope.model.equations.values()))
    ):
        return None
    try:
        return _draft(claim, scope)
    except EpicontrolError:
        return None


def _draft(claim: Claim, scope: Scope) -> Draft | None:
    model, starred = scope.model, {state: star for star, state in stars(scope).items()}
    require(len(starred) == len(model.states), "a declared name ends in _star")
    at = "disease_free" if claim.kind in ("R0", "critical_value") else claim.at
    live = (
        [name for name in model.states if name not in scope.reduced.counters]
        if at or claim.kind == "equilibrium"
        else []
    )
    values = {sp.Symbol(name): scope.resolve(formula) for name, formula in claim.formulas.items()}
    is_whole = claim.kind == "equilibrium" and set(live) <= claim.formulas.keys()
    is_whole = is_whole and not sp.Tuple(*values.values()).has(*starred, *starred.values())
    point: Values = {}
    if is_whole:
        point = values
    elif at == "disease_free":
        point = scope.disease_free.state
    elif isinstance(at, Mapping):
        point = given_point(scope, at)
    is_starred = at is not None or claim.kind in ("equilibrium", "jacobian")
    totals = [Relation(members, "==", size) for members, size in relied_on(claim, scope)]
    given = [Relation(state, "==", value) for state, value in point.items()]
    resting = live if at == "endemic" and not is_whole else []
    given += [Relation(sp.Symbol(name), ">", sp.S.Zero) for name in model.infected if resting]
    given += [] if is_whole or at == "disease_free" else totals
    given += [Relation(claim.variable, "==", values[sp.Symbol("")])] if claim.kind == "critical_value" else []
    names = starred if is_starred else {}
    given = [_moved(relation, scope, names) for relation in given]
    if claim.kind == "derivative":
        given += [_moved(relation, scope, {}) for relation in (*totals, *claim.domain)]

    def claims() -> Iterator[Document]:
        if is_whole or at == "disease_free":
            yield from ({"rests": name} for name in live)
        if not is_whole:
            yield from _claims(claim, scope, names)

    return drafted(scope, claims, dict.fromkeys(given), resting)


def _moved(relation: Relation, scope: Scope, names: Values) -> Relation:
    left, right = (put(scope.resolve(side), names) for side in (relation.left, relation.right))
    return Relation(left, relation.operator, right)


def _claims(claim: Claim, scope: Scope, names: Values) -> Iterator[Document]:
    formulas = {label: put(scope.resolve(formula), names) for label, formula in claim.formulas.items()}
    if claim.kind == "derivative":
        lines = zip(claim.steps, map(scope.resolve, claim.formulas.values()), strict=True)
        function = to_text(scope.resolve(claim.subject))
        yield {"function": function, "lines": [f"{sign} {written(line)}" for sign, line in lines]}
    elif claim.kind == "jacobian":
        require(not totals_for(scope, claim.states), "the checker differentiates the equations as they are")
        yield from ({"entry": label.split(", "), "is": written(entry)} for label, entry in formulas.items())
    elif claim.kind in ("R0", "critical_value"):
        number = scope.resolve(scope.reproduction_number)
        power = next((n for n in range(1, len(scope.model.infected) + 1) if is_rational(number**n)), 1)
        yield {"R0": written(formulas[""] ** power if claim.kind == "R0" else sp.S.One), "power": power}
    elif claim.kind == "equilibrium":
        yield from ({"holds": written(Relation(names[sp.Symbol(n)], "==", f))} for n, f in formulas.items())
    elif claim.kind == "endemic_polynomial":
        value = in_powers(list(formulas.values()), put(scope.resolve(claim.subject), names))
        yield {"holds": written(Relation(value, "==", sp.S.Zero))}
    else:
        yield from ({"holds": written(_moved(relation, scope, names))} for relation in claim.relations)
