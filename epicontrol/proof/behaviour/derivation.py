"""Deriving a formula under assumptions and a time limit, and saying what it rests on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError, located
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_autonomous, require_model
from epicontrol.model.types import Assumptions
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.vocabulary import Vocabulary

T = TypeVar("T")


def derive(
    work: Callable[[Scope], T],
    what: str,
    model: Model,
    assume: Assumptions,
    time_limit: float,
    used: Iterable[sp.Symbol] = (),
) -> T:
    """Return ``work(scope)``, or raise `UndecidedError`."""
    budget, vocabulary = Budget(time_limit), Vocabulary(require_model(model))
    require_autonomous(model, what)
    with located("assume"):
        assumptions = vocabulary.relations(assume)
    try:
        return budget.run(partial(_in_scope, work, model, assumptions, tuple(used)), what)
    except RejectedError as error:
        raise UndecidedError(error.cause) from None


def _in_scope(
    work: Callable[[Scope], T], model: Model, assumptions: Sequence[Relation], used: Sequence[sp.Symbol]
) -> T:
    scope = Scope(model, assumptions, used)
    if any(size.is_number for _, size in scope.reduced.totals):  # initial values must not fix a size
        scope = Scope(model, assumptions, used, shares=False)
    return work(scope)


def totals_of(scope: Scope) -> list[Relation]:
    """Return the conserved totals with their sizes."""
    return [Relation(members, "==", scope.resolve(size)) for members, size in scope.reduced.totals]


def qualified(reason: str, provisos: Iterable[Relation], assumptions: Iterable[Relation]) -> str:
    """Return a statement followed by all that it rests on."""
    needs, given = (dict.fromkeys(map(relation_text, part)) for part in (provisos, assumptions))
    reason += f", wherever {' and '.join(needs)}" * bool(needs)
    return reason + f", assuming {', '.join(given)}" * bool(given)


def as_sympy(relation: Relation) -> sp.Rel:
    """Return a comparison as sympy's, unevaluated."""
    return sp.Rel(relation.left, relation.right, relation.operator, evaluate=False)
