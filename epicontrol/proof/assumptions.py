"""Reading what a user assumes of the parameters and inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp

from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import Model, system_of
from epicontrol.model.quantities import known_name, read_range

R0 = sp.Symbol("R0")
_MAX_ASSUMPTIONS = 200
_SHAPES = ("increasing", "decreasing", "concave")
_SHAPE_REMEDY = (
    "Give the model a definition such as f = beta*S*I, and assume 'f is increasing' or 'f is concave in I'."
)


def read_shapes(model: Model, assume: Any) -> tuple[dict[str, dict[str, Any]], Any]:
    """Return the definitions that stand for any function of some shape, and the other assumptions.

    "f is increasing in S and concave in I" makes ``f`` any function of the states that its formula
    holds, which is zero when the formula is. Without "in", it is said of the states that make it zero.
    """
    records: dict[str, dict[str, Any]] = {}
    word = "|".join([*_SHAPES, "in", *map(re.escape, model.states)])
    # A state that is compared, as in "and S > 0", begins the next assumption.
    clause = rf"(\w+)\s+is\s+(\w+(?:(?:\s|,|\band\b)+(?:{word})\b(?=\s*(?:$|[,;\w])))*)"

    def take(match: re.Match[str]) -> str:
        name, words = match[1], [w for w in re.findall(r"\w+", match[2]) if w not in ("in", "and")]
        record = records[name] = records.get(name) or _general(model, name)
        for shape, *states in map(str.split, re.split(rf" (?=(?:{'|'.join(_SHAPES)})\b)", " ".join(words))):
            if shape not in _SHAPES:
                raise InputError(f"{quoted(shape)} is not one of {listed(_SHAPES)}", _SHAPE_REMEDY)
            if strays := sorted(set(states) - set(record["arguments"])):
                raise InputError(f"{name} does not depend on {listed(strays)}", "Check its definition.")
            said = {*record[shape], *(states or record["zero"] or record["arguments"])}
            record[shape] = [state for state in record["arguments"] if state in said]
        if clash := sorted(
            {*record["decreasing"]} & {*record["increasing"], *record["zero"], *record["concave"]}
        ):
            cause = (
                f"{name} cannot decrease in {listed(clash)}, as it increases, is concave or starts from zero"
            )
            raise InputError(cause, "Say in which states it is increasing, and in which decreasing.")
        return ""

    def rest(source: Any) -> Any:
        if isinstance(source, str):
            return re.sub(clause, take, source)
        return [rest(item) for item in source] if isinstance(source, list | tuple) else source

    with located("assume"):
        return records, rest(assume)


def _general(model: Model, name: str) -> dict[str, Any]:
    system = system_of(model)
    formula = system.expand(sp.Symbol(name)) if name in system.definitions else sp.S.Zero
    if not (states := [state for state in model.states if formula.has(sp.Symbol(state))]):
        raise InputError(f"{quoted(name)} is not a definition that holds a state", _SHAPE_REMEDY)
    positive, zero = {s: sp.Dummy(positive=True) for s in formula.free_symbols}, []
    for state in states:
        with suppress(InputError):
            zero += [state] * (substitute(formula, positive | {sp.Symbol(state): sp.S.Zero}) == 0)
    return {"function": "general", "arguments": states, "zero": zero} | {shape: [] for shape in _SHAPES}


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
