"""A model as a document: the tables of the model file, checked and turned into a `System`, and back.

Every constructor and every transformation goes through here, so all are checked alike.
"""

from __future__ import annotations

import graphlib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import sympy as sp

from epicontrol.core.checks import choice, table
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.printing import to_number, to_text
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import parse
from epicontrol.model.quantities import join_entry, known_name, read_constant, read_name, split_entry
from epicontrol.model.system import NON_NEGATIVE, UNBOUNDED, Flow, Range, System

FORMAT = 1
MAX_STATES = 5000
MAX_EXPANDED_SIZE = 1_000_000
MAX_EXPANDED_DEPTH = 120
_TEXTS = ("name", "description", "time_unit")
_DECLARING = ("states", "parameters", "inputs", "definitions", "outputs")
_INFECTION = ("infected", "infected_inferred", "new_infections")
KEYS = ("format", *_TEXTS, *_INFECTION, "flows", "order", *_DECLARING, "equations", "groups")

Document: TypeAlias = dict[str, Any]


def read_document(document: Mapping[str, Any]) -> tuple[System, dict[str, sp.Rational], dict[str, sp.Expr]]:
    """Check a document, and return the structure, the values that are given and the initial values."""
    _check_keys(document)
    if not document.get("states") and document.get("equations"):
        document = {**document, "states": dict.fromkeys(document["equations"])}
    tables = _declarations(document)
    names = {TIME.name}.union(*tables.values())
    states = tuple(tables["states"])
    infected = _infected(document.get("infected"), states)
    flows = _flows(document.get("flows"), states, names)
    equations = _equations(document.get("equations"), flows, states, names)
    values, starts, ranges = _quantities(tables, _state_range(bool(flows or infected)), names)
    definitions, outputs = _definitions(tables, names)
    _check_size({**definitions, **outputs}, equations)
    system = System(
        name=_text(document, "name"),
        description=_text(document, "description"),
        time_unit=_text(document, "time_unit"),
        states=states,
        parameters=tuple(tables["parameters"]),
        inputs=tuple(tables["inputs"]),
        infected=infected,
        ranges=ranges,
        definitions=definitions,
        equations=equations,
        flows=flows,
        outputs=outputs,
        new_infections=_new_infections(document.get("new_infections"), infected, names),
        orders=_orders(document.get("order"), states, tables["parameters"]),
        groups=_groups(document.get("groups"), names),
        is_inferred=_flag(document, "infected_inferred"),
    )
    return system, values, starts


def as_document(system: System, values: Mapping[str, sp.Rational], starts: Mapping[str, sp.Expr]) -> Document:
    """Return a fresh document, still in sympy terms, to edit and read again."""
    state_range = _state_range(bool(system.flows or system.infected))
    orders = set(system.orders.values())
    return {
        "format": FORMAT,
        "name": system.name,
        "description": system.description,
        "time_unit": system.time_unit,
        "infected": list(system.infected),
        "infected_inferred": system.is_inferred or None,
        "order": dict(system.orders) if len(orders) > 1 else next(iter(orders), None),
        "flows": list(system.flows),
        "states": {n: join_entry(starts.get(n), system.ranges[n], state_range) for n in system.states},
        "parameters": {
            n: join_entry(values.get(n), system.ranges[n], NON_NEGATIVE) for n in system.parameters
        },
        "inputs": {n: join_entry(values[n], system.ranges[n], UNBOUNDED) for n in system.inputs},
        "definitions": dict(system.definitions),
        "equations": {} if system.flows else dict(system.equations),
        "new_infections": dict(system.new_infections or {}),
        "outputs": dict(system.outputs),
        "groups": {name: dict(members) for name, members in system.groups.items()},
    }


def as_plain(document: Mapping[str, Any]) -> Document:
    """Return a document as text and numbers alone, without its empty parts."""
    return {key: _plain(value) for key, value in document.items() if value not in (None, "", [], {})}


def _plain(value: Any) -> Any:
    if value is None:
        return {}  # TOML has no null: a name without a value is an empty table
    if isinstance(value, Flow):
        route = f"{value.source or ''} -> {value.target or ''}".strip()
        return f"{route}: {to_text(value.rate)}"
    if isinstance(value, sp.Expr):
        return to_number(value) if value.is_Rational else to_text(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _state_range(compartmental: bool) -> Range:
    """Compartments hold populations; the states of any other ODE are just real."""
    return NON_NEGATIVE if compartmental else UNBOUNDED


def _check_keys(document: Mapping[str, Any]) -> None:
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        remedy = f"Write format = {FORMAT}, or upgrade epicontrol to read a later one."
        raise InputError(f"unknown format {quoted(version)}", remedy, "format")
    for key in document:
        if choice(key, (*KEYS, "strata"), "key") == "strata":
            raise InputError("only a model file of its own can hold it", "In Python, call stratify.", key)
    for section in (*_DECLARING, "equations"):
        for key, value in table(document.get(section), section).items():
            if key in ("flows", "infected") and isinstance(value, list) and section != "inputs":
                remedy = "Move it above the first [table] of the file."
                raise InputError(f"{key} stands inside [{section}]", remedy, f"{section}.{key}")


def _text(document: Mapping[str, Any], key: str) -> str:
    value = document.get(key) or ("model" if key == "name" else "")
    if not isinstance(value, str):
        raise InputError(f"{quoted(value)} is not text", "Put it in quotes.", key)
    return value


def _flag(document: Mapping[str, Any], key: str) -> bool:
    value = document.get(key)
    if value is not None and not isinstance(value, bool):
        raise InputError(f"{quoted(value)} is neither true nor false", "Write true, or leave it out.", key)
    return bool(value)


def _declarations(document: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {section: {} for section in _DECLARING}
    seen: dict[str, str] = {}
    for section in _DECLARING:
        for key, entry in table(document.get(section), section).items():
            with located(f"{section}.{key}"):
                name = read_name(key)
                if section == "outputs" and name in seen and str(entry) == name:
                    continue  # the output I = "I" adds nothing: a state is an output already
                if name in seen:
                    raise InputError(f"{name!r} is already among the {seen[name]}", "Rename one of them.")
            seen[name] = section
            tables[section][name] = entry
    if not 0 < len(tables["states"]) <= MAX_STATES:
        remedy = f"List from 1 to {MAX_STATES:,} states (the limit), each with its initial value."
        raise InputError(f"the model has {len(tables['states']):,} states", remedy, "states")
    return tables


def _sequence(source: object, where: str, example: str) -> Sequence[Any]:
    if source is None:
        return ()
    if isinstance(source, str | Mapping) or not isinstance(source, Iterable):
        raise InputError(f"{quoted(source)} is not a list", f"Write it as in {where} = {example}.", where)
    return list(source)


def _infected(source: object, states: Sequence[str]) -> tuple[str, ...]:
    entries = _sequence([source] if isinstance(source, str) else source, "infected", '["E", "I"]')
    known = dict.fromkeys(states)
    with located("infected"):
        chosen = {known_name(entry, known, "state") for entry in entries}
    return tuple(state for state in states if state in chosen)


def _flows(source: object, states: Sequence[str], names: Collection[str]) -> tuple[Flow, ...]:
    flows, known = [], dict.fromkeys(states)
    for number, entry in enumerate(_sequence(source, "flows", '["S -> I: beta*S*I"]'), start=1):
        with located(f"flow {number}"):
            *ends, rate = _split_flow(entry)
            start, end = (known_name(end, known, "state") if end else None for end in ends)
            if start == end:
                raise InputError(f"{quoted(entry)} moves nothing", "Give it two different ends.")
            flows.append(Flow(start, end, parse(rate, names)))
    return tuple(flows)


def _split_flow(entry: Any) -> Sequence[Any]:
    if isinstance(entry, str):
        route, colon, rate = entry.partition(":")
        ends = re.split(r"[-−–]>|[→⟶]", route)
        if colon and len(ends) == 2:
            return ends[0].strip(), ends[1].strip(), rate.strip()
    elif isinstance(entry, tuple) and len(entry) == 3:
        return entry
    raise InputError(f"{quoted(entry)} is not a flow", 'Write "S -> I: rate", "-> S: rate" or "S ->: rate".')


def _equations(
    source: object, flows: Sequence[Flow], states: Sequence[str], names: Collection[str]
) -> dict[str, sp.Expr]:
    if bool(flows) == bool(source):
        cause = (
            "the model has both flows and equations" if flows else "the model has no flows and no equations"
        )
        raise InputError(cause, "Give one of the two.")
    if flows:
        terms: dict[str | None, list[sp.Expr]] = {state: [] for state in (*states, None)}
        for flow in flows:
            terms[flow.source].append(-flow.rate)
            terms[flow.target].append(flow.rate)
        return {state: sp.Add(*terms[state]) for state in states}
    return _for_each_state(source, "equations", states, names)


def _by_state(
    source: object, section: str, states: Sequence[str], names: Collection[str]
) -> dict[str, sp.Expr]:
    found, known = {}, dict.fromkeys(states)
    kind = "infected state" if section == "new_infections" else "state"
    for key, entry in table(source, section).items():
        with located(f"{section}.{key}"):
            found[known_name(key, known, kind)] = parse(entry, names)
    return found


def _for_each_state(
    source: object, section: str, states: Sequence[str], names: Collection[str]
) -> dict[str, sp.Expr]:
    found = _by_state(source, section, states, names)
    if missing := [state for state in states if state not in found]:
        raise InputError(f"nothing is given for {listed(missing)}", "Give an entry for every state.", section)
    return {state: found[state] for state in states}


def _new_infections(
    source: object, infected: Sequence[str], names: Collection[str]
) -> dict[str, sp.Expr] | None:
    if not source:
        return None
    found = _by_state(source, "new_infections", infected, names)
    return {state: found.get(state, sp.S.Zero) for state in infected}


def _orders(source: object, states: Sequence[str], parameters: Collection[str]) -> dict[str, sp.Expr]:
    if source is None:
        return {}
    if isinstance(source, Mapping):
        return _for_each_state(source, "order", states, parameters)
    with located("order"):
        return dict.fromkeys(states, parse(source, parameters))


def _groups(source: object, names: Collection[str]) -> dict[str, dict[str, str]]:
    groups = {}
    for key, members in table(source, "groups").items():
        with located(f"groups.{key}"):
            groups[read_name(key)] = {
                str(g): known_name(n, names, "name") for g, n in table(members, "").items()
            }
    return groups


def _quantities(
    tables: Mapping[str, Mapping[str, Any]], state_range: Range, names: Collection[str]
) -> tuple[dict[str, sp.Rational], dict[str, sp.Expr], dict[str, Range]]:
    values, starts, ranges = {}, {}, {}
    for section, default in (("states", state_range), ("parameters", NON_NEGATIVE), ("inputs", UNBOUNDED)):
        for name, entry in tables[section].items():
            with located(f"{section}.{name}"):
                is_range = section == "inputs" and isinstance(entry, tuple | list)
                value, ranges[name] = split_entry({"range": entry} if is_range else entry, default)
                if section == "states":
                    starts[name] = None if value is None else parse(value, names)
                elif value is not None:
                    values[name] = read_constant(value)
                elif section == "inputs":
                    values[name] = min(max(sp.S.Zero, ranges[name].low), ranges[name].high)
    missing = [name for name, start in starts.items() if start is None]
    if 0 < len(missing) < len(starts):
        raise InputError(
            f"the initial value of {listed(missing)} is missing", "Give one for every state.", "states"
        )
    return values, {} if missing else starts, ranges


def _definitions(
    tables: Mapping[str, Mapping[str, Any]], names: Collection[str]
) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
    parsed: dict[str, dict[str, sp.Expr]] = {"definitions": {}, "outputs": {}}
    for section, found in parsed.items():
        for name, entry in tables[section].items():
            with located(f"{section}.{name}"):
                found[name] = parse(entry, names)
                used = sorted(s.name for s in found[name].free_symbols if s.name in tables["outputs"])
                if used and section == "definitions":
                    raise InputError(f"it uses the output {used[0]!r}", "Make that a definition too.")
        with located(section):
            parsed[section] = in_dependency_order(found)
    return parsed["definitions"], parsed["outputs"]


def in_dependency_order(expressions: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Order named expressions so that each uses only those before it."""
    needs = {
        n: sorted(s.name for s in e.free_symbols if s.name in expressions) for n, e in expressions.items()
    }
    place = {name: index for index, name in enumerate(expressions)}
    if all(place[used] < place[name] for name in needs for used in needs[name]):
        return dict(expressions)
    try:
        return {name: expressions[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    except graphlib.CycleError as error:
        raise InputError(
            f"{' -> '.join(error.args[1][:12])} is circular", "Give one of them a value."
        ) from None


def _check_size(definitions: Mapping[str, sp.Expr], equations: Mapping[str, sp.Expr]) -> None:
    """Refuse definitions that build on each other until nothing could write them out."""
    measured: dict[sp.Basic, tuple[int, int]] = {}

    def measure(node: sp.Basic) -> tuple[int, int]:
        if node not in measured:
            parts = [measure(argument) for argument in node.args]
            measured[node] = 1 + sum(size for size, _ in parts), 1 + max((d for _, d in parts), default=0)
        return measured[node]

    for name, expression in (*definitions.items(), *equations.items()):
        size, depth = measure(expression)
        if size > MAX_EXPANDED_SIZE or depth > MAX_EXPANDED_DEPTH:
            cause = f"written out, it exceeds {MAX_EXPANDED_SIZE:,} terms or {MAX_EXPANDED_DEPTH} levels"
            raise InputError(cause, "Simplify the definitions.", name)
        if name in definitions:
            measured[sp.Symbol(name)] = size, depth
