"""One claim: its table of keys, checked and parsed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from epicontrol.core.checks import choice, table
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import Model, require_autonomous, require_classical, system_of
from epicontrol.model.quantities import known_name, read_name
from epicontrol.proof.lyapunov.prover import read_domain, read_point
from epicontrol.proof.scope.algebra import Values, ordered
from epicontrol.proof.scope.vocabulary import Vocabulary, symbols_of

_COMMON = ("kind", "name", "value", "assume", "definitions")
#: The further keys of each kind of claim: those that it needs, and those that it may have.
KINDS: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "equilibrium": ((), ("at", "state")),
    "jacobian": ((), ("at", "states", "row", "column")),
    "R0": ((), ()),
    "characteristic_polynomial": (("at", "variable"), ("states",)),
    "eigenvalue": (("at",), ("states",)),
    "eigenvalue_sum": (("at",), ("states",)),
    "eigenvalue_product": (("at",), ("states",)),
    "threshold": (("at",), ("property", "converse")),
    "critical_value": (("parameter",), ()),
    "solution": ((), ("state", "initial", "at")),
    "costate": (("cost",), ("state", "costates")),
    "control": (("cost",), ("input", "costates")),
    "lyapunov": (("at",), ("domain",)),
    "identity": ((), ("at",)),
    "inequality": ((), ("at",)),
}
PROPERTIES = ("stable", "exists", "spiral")
_COMPARISONS = {"threshold": "R0 < 1", "identity": "a = b", "inequality": "a <= b"}
_SHAPES = {
    "equilibrium": "state",
    "solution": "state",
    "costate": "state",
    "control": "input",
}


@dataclass(frozen=True)
class Claim:
    """A claim, with every abbreviation written out except in ``written``.

    ``formulas`` are labelled by a state, an input, an entry ``"S, I"`` or a number.
    """

    name: str
    kind: str
    written: Mapping[str, sp.Expr | Relation]
    formulas: Mapping[str, sp.Expr]
    relations: tuple[Relation, ...]
    assumptions: tuple[Relation, ...]
    at: str | Values | None
    states: tuple[str, ...]
    variable: sp.Symbol | None = None
    cost: sp.Expr = sp.S.Zero
    costates: Values = field(default_factory=dict)
    initial: Mapping[str, sp.Expr] = field(default_factory=dict)
    domain: tuple[Relation, ...] = ()
    property: str = "stable"
    converse: bool = True
    abbreviations: Values = field(default_factory=dict)


def names_in(source: Any, where: str) -> list[Any]:
    """Return one name, or a list of them, as a list."""
    if isinstance(source, str | sp.Symbol):
        return [source]
    if not isinstance(source, Sequence):
        raise InputError(f"{quoted(source)} is not a list of names", 'Write it as in ["S", "I"].', where)
    return list(source)


def read_claim(
    entry: Any,
    number: int,
    shared: Vocabulary,
    definitions: Mapping[str, Any],
    symbols: Sequence[str],
    assume: Any,
) -> Claim:
    """Check one table of a claims file; the last four arguments are what all claims share."""
    model, entry = shared.model, table(entry, f"claim {number}")
    name = entry.get("name", f"claim {number}")
    with located(position(number, name)):
        if not isinstance(name, str):
            raise InputError(f"{quoted(name)} is not text", "Put it in quotes.", "name")
        kind = _read_kind(entry, model)
        costates = _costates(entry.get("costates", "lambda"), model) if "cost" in entry else {}
        variable = _variable(entry, model)
        own = {*map(str, costates.values()), *[str(variable)] * ("variable" in entry)}
        if taken := sorted(own & {*system_of(model).names, *symbols, *definitions}):
            raise InputError(f"{listed(taken)} already has a meaning", "Give the variable another name.")
        abbreviations = {**definitions, **table(entry.get("definitions"), "definitions")}
        is_plain = not own and "definitions" not in entry
        vocabulary = shared if is_plain else Vocabulary(model, abbreviations, [*symbols, *own])
        states = _states(entry.get("states", model.states), model)
        with located("assume"):
            assumptions = (*vocabulary.relations(assume), *vocabulary.relations(entry.get("assume")))
        sources = _sources(entry, kind, model, states)
        with located("value"):
            parts = _parsed(sources, kind, vocabulary)
        at = read_point(vocabulary, entry["at"], "at") if "at" in entry else None
        meanings = {
            symbol: vocabulary.expression(symbol) for symbol in ordered(symbols_of(*parts[0].values()))
        }
        claim = Claim(name, kind, *parts, assumptions, at, states, variable, **_options(entry, vocabulary))
        if (kind, claim.property) == ("threshold", "stable") and any("=" in r.operator for r in parts[2]):
            raise InputError("on the boundary the eigenvalues decide nothing", "Write < or >.", "value")
    return replace(claim, costates=costates, abbreviations={s: e for s, e in meanings.items() if e != s})


def position(number: int, name: object) -> str:
    """Return how a message points to a claim."""
    return f"claim {number}" + f" ({quoted(name)})" * (name != f"claim {number}")


def _read_kind(entry: Mapping[str, Any], model: Model) -> str:
    for key in entry:
        choice(key, {*_COMMON, *(key for keys in KINDS.values() for group in keys for key in group)}, "key")
    if "kind" not in entry:
        raise InputError("the kind is missing", f"Give kind = one of {listed(KINDS, 20)}.")
    spelt = {name.lower(): name for name in KINDS} | {"reproduction_number": "R0"}
    kind = choice(spelt.get(str(entry["kind"]).lower().replace(" ", "_"), entry["kind"]), KINDS, "kind")
    needed, optional = KINDS[kind]
    if missing := [key for key in ("value", *needed) if entry.get(key) is None]:
        raise InputError(f"{listed(missing)} is missing", f"This kind needs {listed(('value', *needed))}.")
    if strays := [key for key in entry if key not in (*_COMMON, *needed, *optional)]:
        remedy = f"It takes {listed((*_COMMON, *needed, *optional))}."
        raise InputError(f"a claim of kind {kind} has no {listed(strays)}", remedy)
    if "at" in entry or kind in ("equilibrium", "R0", "critical_value"):
        require_autonomous(model, "an equilibrium")
    if kind in ("solution", "costate", "control", "lyapunov") or (
        kind == "threshold" and entry.get("property") != "exists"
    ):
        require_classical(model, f"a claim of kind {kind}")
    return kind


def _costates(source: Any, model: Model) -> Values:
    with located("costates"):
        names = (
            [f"{source}_{state}" for state in model.states]
            if isinstance(source, str)
            else names_in(source, "")
        )
        found = [sp.Symbol(read_name(name)) for name in names]
        if len(found) != len(model.states) or len(set(found)) != len(found):
            raise InputError(
                "there must be one costate for each state", f"Name those of {listed(model.states)}."
            )
    return dict(zip(map(sp.Symbol, model.states), found, strict=True))


def _variable(entry: Mapping[str, Any], model: Model) -> sp.Symbol | None:
    if "parameter" in entry:
        with located("parameter"):
            return sp.Symbol(known_name(entry["parameter"], [*model.parameters, *model.inputs], "parameter"))
    with located("variable"):
        return sp.Symbol(read_name(entry["variable"])) if "variable" in entry else None


def _states(source: Any, model: Model) -> tuple[str, ...]:
    with located("states"):
        states = tuple(known_name(name, model.states, "state") for name in names_in(source, ""))
        if not states or len(set(states)) < len(states):
            raise InputError("the list is empty or repeats a state", "Name each state once.")
    return states


def _sources(entry: Mapping[str, Any], kind: str, model: Model, states: Sequence[str]) -> dict[str, Any]:
    """Return the parts of the value, still unparsed, by their labels."""
    value = entry["value"].tolist() if hasattr(entry["value"], "tolist") else entry["value"]
    if kind == "jacobian":
        return _entries(entry, value, states)
    if kind in _SHAPES:
        key = _SHAPES[kind]
        known = list(model.inputs if key == "input" else model.states)
        if key in entry or (len(known) == 1 and not isinstance(value, Mapping)):
            value = {entry.get(key, known[0] if known else ""): value}
        elif isinstance(value, list | tuple) and len(value) == len(known):
            value = dict(zip(known, value, strict=True))
        if not isinstance(value, Mapping) or not value:
            remedy = f'Give a table from each {key} to its formula, or name one with {key} = "...".'
            raise InputError(f"it does not say which {key} has which formula", remedy, "value")
        with located("value"):
            return {known_name(name, known, key): source for name, source in value.items()}
    if isinstance(value, list | tuple) and value and kind in ("eigenvalue", *_COMPARISONS):
        return {str(place): source for place, source in enumerate(value, start=1)}
    return {"": value}


def _entries(entry: Mapping[str, Any], value: Any, states: Sequence[str]) -> dict[str, Any]:
    rows, columns = (
        [_index(entry[key], states, key)] if key in entry else states for key in ("row", "column")
    )
    flat = [value] if not isinstance(value, list | tuple) else list(value)
    if all(isinstance(row, list | tuple) and len(row) == len(columns) for row in flat):
        flat = [item for row in flat for item in row]
    elif min(len(rows), len(columns)) > 1:
        flat = []
    if len(flat) != len(rows) * len(columns):
        cause = f"it must have {len(rows)} row(s) of {len(columns)}, for the states {listed(states)}"
        raise InputError(cause, "Name fewer states with states = [...], or one row or column.", "value")
    labels = (f"{row}, {column}" for row in rows for column in columns)
    return dict(zip(labels, flat, strict=True))


def _index(source: Any, states: Sequence[str], key: str) -> str:
    with located(key):
        if type(source) is not int:
            return known_name(source, states, "state")
        if not 1 <= source <= len(states):
            raise InputError(
                f"there is no {key} {source}", f"Count from 1 to {len(states)}, or name the state."
            )
    return states[source - 1]


def _parsed(
    sources: Mapping[str, Any], kind: str, vocabulary: Vocabulary
) -> tuple[dict[str, Any], dict[str, sp.Expr], tuple[Relation, ...]]:
    if kind not in _COMPARISONS:
        written = {}
        for label, source in sources.items():
            with located(label):
                if isinstance(source, list | tuple | Mapping):
                    raise InputError(
                        f"{quoted(source)} is not one formula", "Give one expression, in quotes."
                    )
                written[label] = parse(source, vocabulary.names)
        return written, {label: vocabulary.expression(formula) for label, formula in written.items()}, ()
    found = [
        relation for source in sources.values() for relation in parse_relations(source, vocabulary.names)
    ]
    if any((relation.operator == "==") != (kind == "identity") for relation in found):
        remedy = f'Write it as in "{_COMPARISONS[kind]}".'
        raise InputError(f"the comparison does not suit a claim of kind {kind}", remedy)
    labels = [str(place + 1) for place in range(len(found))] if found[1:] else [""]
    return dict(zip(labels, found, strict=True)), {}, vocabulary.relations(list(sources.values()))


def _options(entry: Mapping[str, Any], vocabulary: Vocabulary) -> dict[str, Any]:
    with located("cost"):
        cost = vocabulary.expression(entry.get("cost", 0))
    with located("initial"):
        starts = table(entry.get("initial"), "").items()
        initial = {
            known_name(s, vocabulary.model.states, "state"): vocabulary.expression(e) for s, e in starts
        }
    if not isinstance(converse := entry.get("converse", True), bool):
        raise InputError(f"{quoted(converse)} is not true or false", "Write it without quotes.", "converse")
    return {
        "cost": cost,
        "initial": initial,
        "domain": read_domain(vocabulary, entry.get("domain")),
        "property": choice(entry.get("property", "stable"), PROPERTIES, "property"),
        "converse": converse,
    }
