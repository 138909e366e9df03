"""One claim: its table of keys, checked and parsed."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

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
    "bifurcation": ((), ("parameter", "converse", "w", "v")),
    "endemic_polynomial": (("variable",), ()),
    "endemic_count": ((), ()),
    "hopf": (("parameter",), ("at",)),
    "invariant_region": ((), ("attracting",)),
    "persistence": ((), ()),
    "derivative": (("function",), ("at", "domain")),
}
PROPERTIES = ("stable", "exists", "spiral")
DIRECTIONS = ("forward", "backward")
_COMPARISONS = {
    "threshold": "R0 < 1",
    "persistence": "R0 > 1",
    "identity": "a = b",
    "inequality": "a <= b",
    "invariant_region": "S + I <= 1",
}
#: Where a kind of claim is made if it does not say.
_PLACES = {"bifurcation": "disease_free"} | dict.fromkeys(
    ("endemic_polynomial", "endemic_count", "hopf"), "endemic"
)
_OF_ORDER_ONE = (
    "solution",
    "costate",
    "control",
    "lyapunov",
    "bifurcation",
    "hopf",
    "invariant_region",
    "persistence",
    "derivative",
)
_MAX_DEGREE = 40
_SHAPES = {
    "equilibrium": "state",
    "solution": "state",
    "costate": "state",
    "control": "input",
}
#: A value as it was written, and its formulas and comparisons with the abbreviations written out.
Parts: TypeAlias = tuple[dict[str, Any], dict[str, sp.Expr], tuple[Relation, ...]]


@dataclass(frozen=True)
class Claim:
    """A claim, with every abbreviation written out except in ``written``.

    ``formulas`` are labelled by a state, an input, an entry ``"S, I"`` or a number. ``subject`` is the
    function of a derivative, or what the variable of an endemic polynomial stands for; ``steps`` holds the
    ``=`` or ``<=`` before each line; ``scaling`` one entry of each null vector.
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
    subject: sp.Expr = sp.S.Zero
    steps: tuple[str, ...] = ()
    direction: str = ""
    scaling: Mapping[str, tuple[str, sp.Expr]] = field(default_factory=dict)
    attracting: bool = False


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
        own = {*map(str, costates.values()), *[str(variable)] * (kind == "characteristic_polynomial")}
        if taken := sorted(own & {*system_of(model).names, *symbols, *definitions}):
            raise InputError(f"{listed(taken)} already has a meaning", "Give the variable another name.")
        abbreviations = {**definitions, **table(entry.get("definitions"), "definitions")}
        is_plain = not own and "definitions" not in entry
        vocabulary = shared if is_plain else Vocabulary(model, abbreviations, [*symbols, *own])
        states = _states(entry.get("states", model.states), model)
        with located("assume"):
            assumptions = (*vocabulary.relations(assume), *vocabulary.relations(entry.get("assume")))
        if kind in _READERS:
            parts, more = _READERS[kind](entry, vocabulary)
        else:
            sources, more = _sources(entry, kind, model, states), {}
            with located("value"):
                parts = _parsed(sources, kind, vocabulary)
        at = read_point(vocabulary, entry["at"], "at") if "at" in entry else _PLACES.get(kind)
        meanings = {
            symbol: vocabulary.expression(symbol)
            for symbol in ordered(symbols_of(*parts[0].values()))
            if symbol.name in vocabulary.names
        }
        claim = Claim(
            name, kind, *parts, assumptions, at, states, variable, **_options(entry, vocabulary) | more
        )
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
    if "at" in entry or kind in (
        "equilibrium",
        "R0",
        "critical_value",
        "invariant_region",
        "persistence",
        *_PLACES,
    ):
        require_autonomous(model, "an equilibrium")
    if kind in _OF_ORDER_ONE or (kind == "threshold" and entry.get("property") != "exists"):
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
            with located(key if key in entry else "value"):
                value = {known_name(entry.get(key, known[0] if known else ""), known, key): value}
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


def _parsed(sources: Mapping[str, Any], kind: str, vocabulary: Vocabulary) -> Parts:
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
    if kind != "invariant_region" and any((r.operator == "==") != (kind == "identity") for r in found):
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
    flags = {"converse": entry.get("converse", True), "attracting": entry.get("attracting", False)}
    for key, flag in flags.items():
        if not isinstance(flag, bool):
            raise InputError(f"{quoted(flag)} is not true or false", "Write it without quotes.", key)
    return {
        "cost": cost,
        "initial": initial,
        "domain": read_domain(vocabulary, entry.get("domain")),
        "property": choice(entry.get("property", "stable"), PROPERTIES, "property"),
    } | flags


def _is_comparison(value: Any) -> bool:
    return isinstance(value, sp.Rel) or (isinstance(value, str) and bool(re.search("[<=>]", value)))


def _bifurcation(entry: Mapping[str, Any], vocabulary: Vocabulary) -> tuple[Parts, dict[str, Any]]:
    """Read a direction, the condition for a backward bifurcation, or a table of a and b."""
    value, scaling = entry["value"], {}
    for key in [key for key in ("w", "v") if key in entry]:
        with located(key):
            if len(row := table(entry[key], "")) != 1 or not (
                isinstance(value, Mapping) and {"w", "v"} <= entry.keys()
            ):
                remedy = (
                    "With a or b as the value, give one entry of each, as in w = { I = 1 } and v = { I = 1 }."
                )
                raise InputError("it does not fix the scaling", remedy)
            ((state, source),) = row.items()
            scaling[key] = known_name(state, vocabulary.model.states, "state"), vocabulary.expression(source)
    with located("value"):
        if isinstance(value, Mapping) and value:
            sources = {choice(key, ("a", "b"), "coefficient"): source for key, source in value.items()}
            return _parsed(sources, "bifurcation", vocabulary), {"scaling": scaling}
        if value and isinstance(value, list | tuple):
            return _parsed({str(n): part for n, part in enumerate(value)}, "inequality", vocabulary), {}
        if _is_comparison(value):
            return _parsed({"": value}, "inequality", vocabulary), {}
        direction = choice(value, DIRECTIONS, "direction")
    return ({"": sp.Symbol(direction)}, {}, ()), {"direction": direction}


def _polynomial(entry: Mapping[str, Any], vocabulary: Vocabulary) -> tuple[Parts, dict[str, Any]]:
    """Read the coefficients, by falling powers of a state or of an abbreviation."""
    with located("variable"):
        variable = sp.Symbol(known_name(entry["variable"], vocabulary.names, "state or definition"))
    with located("value"):
        written = _parsed({"": entry["value"]}, "endemic_polynomial", vocabulary)[0]
        terms = _powers(written[""], variable)
        if not terms[1:]:
            raise InputError(
                f"it is not a sum of powers of {variable}",
                f'Write it as in "a*{variable}^2 + b*{variable} + c".',
            )
        formulas = {f"power {n}": vocabulary.expression(term) for n, term in reversed(list(enumerate(terms)))}
    return (written, formulas, ()), {"subject": vocabulary.expression(variable)}


def _powers(formula: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Return the coefficients by rising powers, or nothing. Nothing is expanded: reading has no limit."""
    terms: dict[int, sp.Expr] = {}
    for term in sp.Add.make_args(formula):
        coefficient, rest = term.as_independent(variable, as_Add=False)
        base, power = rest.as_base_exp() if term.has(variable) else (variable, sp.S.Zero)
        if base != variable or not (power.is_Integer and 0 <= power <= _MAX_DEGREE):
            return []
        terms[int(power)] = terms.get(int(power), sp.S.Zero) + coefficient
    return [terms.get(power, sp.S.Zero) for power in range(max(terms) + 1)]


def _count(entry: Mapping[str, Any], _: Vocabulary) -> tuple[Parts, dict[str, Any]]:
    value = entry["value"]
    numbers = list(value) if isinstance(value, list | tuple) else [1 if value == "unique" else value]
    if not numbers or not all(type(number) is int and number >= 0 for number in numbers):
        remedy = 'Give a whole number, "unique", or the possible numbers, as in [0, 1].'
        raise InputError(f"{quoted(value)} is not a number of equilibria", remedy, "value")
    formulas = {str(place + 1) * bool(numbers[1:]): sp.Integer(n) for place, n in enumerate(numbers)}
    return (formulas, formulas, ()), {}


def _hopf(entry: Mapping[str, Any], vocabulary: Vocabulary) -> tuple[Parts, dict[str, Any]]:
    """Read the critical value of the parameter, or an equation."""
    with located("value"):
        if _is_comparison(entry["value"]):
            parts = _parsed({"": entry["value"]}, "identity", vocabulary)
            if len(parts[2]) != 1:
                raise InputError("it is not one equation", 'Write it as in "a1*a2 = a3".')
            return parts, {}
        written, formulas, _ = _parsed({"": entry["value"]}, "hopf", vocabulary)
    return (written, {}, (Relation(sp.Symbol(str(entry["parameter"])), "==", formulas[""]),)), {}


def _derivative(entry: Mapping[str, Any], vocabulary: Vocabulary) -> tuple[Parts, dict[str, Any]]:
    """Read lines, each of which may start with = or <=."""
    value, sources, steps = entry["value"], {}, []
    for number, line in enumerate(value if isinstance(value, list | tuple) and value else [value], start=1):
        start = re.match(r"\s*(<=|≤|=)", line) if isinstance(line, str) else None
        sources[f"line {number}"] = line[start.end() :] if start else line
        steps.append("<=" if start and start[1] != "=" else "=")
    with located("function"):
        function = _parsed({"": entry["function"]}, "derivative", vocabulary)[1][""]
    with located("value"):
        return _parsed(sources, "derivative", vocabulary), {"subject": function, "steps": tuple(steps)}


#: The kinds whose value has a shape of its own. Each reader also returns further fields of the claim.
_READERS: Mapping[str, Callable[[Mapping[str, Any], Vocabulary], tuple[Parts, dict[str, Any]]]] = {
    "bifurcation": _bifurcation,
    "endemic_polynomial": _polynomial,
    "endemic_count": _count,
    "hopf": _hopf,
    "derivative": _derivative,
}
