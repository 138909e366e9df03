"""Reading what a user assumes of the parameters and inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import Model, system_of
from epicontrol.model.quantities import known_name, read_range

R0 = sp.Symbol("R0")
_MAX_ASSUMPTIONS = 200


def read_assumptions(model: Model, assume: Any, equilibrium: str) -> list[Relation]:
    """Return comparisons of parameters, inputs and R0, with the model's definitions written out.

    ``assume`` is a comparison, as text or in sympy; several, in a list or joined by commas or
    ``and``; or a table from names to values or to ``(low, high)``. Of the endemic equilibrium one may
    also assume that a state is positive.
    """
    system = system_of(model)
    with located("assume"):
        found = read_relations(assume, system.names | {R0.name})
        if len(found) > _MAX_ASSUMPTIONS:
            raise InputError(f"there are more than {_MAX_ASSUMPTIONS} assumptions", "Give fewer.")
        found = [Relation(system.expand(a), operator, system.expand(b)) for a, operator, b in found]
        for relation in found:
            names = {symbol.name for side in (relation.left, relation.right) for symbol in side.free_symbols}
            varying = sorted(names & {*model.states, "t"})
            if varying and not (equilibrium == "endemic" and positive_state(model, relation)):
                cause = f"{quoted(relation_text(relation))} depends on {listed(varying)}"
                raise InputError(
                    cause, "Compare parameters and inputs, or assume 'X > 0' of an endemic state."
                )
    return found


def positive_state(model: Model, relation: Relation) -> str:
    """Return the state that a comparison says is positive, or nothing if it says something else."""
    left, operator, right = relation
    larger, smaller = (left, right) if operator == ">" else (right, left)
    is_about = operator in ("<", ">") and smaller.is_zero and larger.is_Symbol and larger.name in model.states
    return str(larger.name) if is_about else ""


def relation_text(relation: Relation) -> str:
    """Return a comparison as it is typed."""
    return f"{to_text(relation.left)} {relation.operator.replace('==', '=')} {to_text(relation.right)}"


def read_relations(source: Any, names: Collection[str]) -> list[Relation]:
    """Return comparisons of these names, given in any of the forms of `read_assumptions`."""
    if source is None:
        return []
    if isinstance(source, Mapping):
        return [
            r for key, value in source.items() for r in _entry(known_name(key, names, "name"), value, names)
        ]
    if isinstance(source, str):
        # A comma inside a function's brackets, or between digits, separates nothing.
        parts = re.split(r";|\band\b|,(?![^()]*\))(?!\d)", source)
        return [relation for text in parts if text.strip() for relation in parse_relations(text, names)]
    if source is True or source is sp.true:  # sympy settles p > 0 at once if p is declared positive
        return []
    if isinstance(source, sp.And):
        source = sorted(source.args, key=str)
    if isinstance(source, Iterable) and not isinstance(source, bytes):
        items = sorted(source, key=str) if isinstance(source, set | frozenset) else source
        return [relation for item in items for relation in read_relations(item, names)]
    return parse_relations(source, names)


def _entry(name: str, value: Any, names: Collection[str]) -> list[Relation]:
    symbol = sp.Symbol(name)
    if isinstance(value, str) or not isinstance(value, Sequence):
        return [Relation(symbol, "==", parse(value, names))]
    limits = zip((">=", "<="), read_range(value), strict=True)
    return [Relation(symbol, operator, end) for operator, end in limits if end.is_finite]
