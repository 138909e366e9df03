"""The one reader of ``input=``, ``output=``, ``at=`` and ``inputs=``.

Finding the equilibrium that ``at="endemic"`` names is left to `epicontrol.analysis`.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard

import sympy as sp

from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import parse
from epicontrol.model.model import (
    Model,
    by_member,
    document_of,
    exact_initial,
    exact_value,
    require_initial,
    require_model,
    system_of,
    values_of,
)
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Expression, Expressions, HasState, Names, Point, Schedule, Schedules

POINT_FORMS = (
    'Give "endemic", "disease_free", "initial", one of ec.equilibria(model), or a value for each state.'
)


def is_list(given: object) -> TypeGuard[Iterable[Any]]:
    """Whether an argument holds several items; text is one."""
    return (
        isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    )


def read_input(model: Model, given: Names | None) -> str:
    """Return the one input, parameter or group of them that is named; by default the only input."""
    return _only(_input_names(model, given), "input")


def read_inputs(model: Model, given: Names | None) -> tuple[Model, tuple[str, ...]]:
    """Return the model in which each name is one input, and the names; by default the only input's."""
    names = _input_names(model, given)
    for name in names:
        if name not in values_of(model):
            model = _with_common_input(model, name)
    return _as_inputs(model, names), names


def input_members(model: Model, name: str) -> list[str]:
    """Return the inputs or parameters that a name stands for: itself, or its name in each group."""
    names = [name] if name in values_of(model) else system_of(model).groups.get(name, {}).values()
    return [each for each in dict.fromkeys(names) if each in values_of(model)]


def read_output(model: Model, given: Expressions | None) -> str:
    """Return the text of one output; by default the only output, or else the only infected state."""
    return _only(list(read_outputs(model, given)), "output").strip()


def read_outputs(model: Model, given: Expressions | None) -> dict[str, sp.Expr]:
    """Return the text of each output, with its expression; the default is that of `read_output`."""
    system = system_of(model)
    sources = _chosen(given, list(system.outputs or model.infected or model.states), "output")
    with located("output"):
        parsed = [(source, parse(source, system.names)) for source in sources]
    return {str(source) if isinstance(source, str) else to_text(value): value for source, value in parsed}


def read_point(model: Model, at: Point, *, parameters: bool = True) -> tuple[Model, Point]:
    """Split a point into the model with the values that it sets, and what it says of the states.

    A table may set inputs beside the states, and a result brings the inputs at which it was found.
    Either may set parameters too, unless ``parameters`` is false.
    """
    current = {**model.inputs, **(model.parameters if parameters else {})}
    if isinstance(at, Mapping):
        rest = {str(name): value for name, value in at.items()}
        values = {name: rest.pop(name) for name in current if name in rest}
        return model.with_parameters(values), rest
    if not isinstance(at, HasState):
        return model, at
    brought = {**getattr(at, "model", model).inputs, **getattr(at, "inputs", {})}
    if hasattr(at, "input") and hasattr(at, "input_value") and at.input in current:
        brought[at.input] = at.input_value
    changed = {
        name: value
        for name, value in brought.items()
        if current.get(name) != value and not current.keys().isdisjoint(input_members(model, name))
    }
    return model.with_parameters(changed), dict(at.state)


def read_state(model: Model, at: Point, defaults: Mapping[str, sp.Expr] | None = None) -> dict[str, sp.Expr]:
    """Return a state that is ``"initial"`` or spelt out, as expressions of the parameters.

    Only the states that have ``defaults`` may be left out.
    """
    states = require_model(model).states
    if isinstance(at, str) and at == "initial":
        require_initial(model)
        return dict(exact_initial(model))
    with located("at"):
        if hasattr(at, "items"):
            entries = list(at.items())
        elif len(values := list(at) if is_list(at) else []) == len(states):
            entries = list(zip(states, values, strict=True))
        else:
            raise InputError(f"{quoted(at)} is not a point of the {len(states)} states", POINT_FORMS)
        given = dict(defaults or {})
        given |= {known_name(name, states, "state"): model.expression(source) for name, source in entries}
        if missing := [name for name in states if name not in given]:
            raise InputError(f"the value of {listed(missing)} is missing", "Give one for every state.")
    return {name: given[name] for name in states}


def state_values(model: Model, state: Mapping[str, sp.Expr]) -> dict[str, float]:
    """Evaluate a state that is given in terms of the parameters."""
    for name, value in state.items():
        if used := sorted(symbol.name for symbol in value.free_symbols if symbol.name in state):
            raise InputError(f"the value of {name} uses the state {used[0]}", "Give a number.", "at")
    return {name: float(exact_value(model, value)) for name, value in state.items()}


def read_schedules(model: Model, inputs: Schedules | None) -> tuple[Model, dict[str, Schedule]]:
    """Return the model that holds what it can of ``inputs``, and the tables and functions that are left.

    A constant becomes a value of that model and an expression a definition. A parameter that has a
    table or a function becomes an input.
    """
    system = system_of(model)
    constants: dict[str, sp.Expr] = {}
    formulas: dict[str, sp.Expr] = {}
    varying: dict[str, Schedule] = {}
    orders = {symbol.name for order in system.orders.values() for symbol in order.free_symbols}
    with located("inputs"):
        for name, source in by_member(model, inputs, values_of(model), "input or parameter").items():
            if name in orders and not isinstance(source, numbers.Number):
                raise InputError("the order of a derivative cannot vary in time", "Give a number.", name)
            if isinstance(source, str | sp.Expr | numbers.Number):
                with located(name):
                    expression = parse(source, system.names)
                (constants if expression.is_number else formulas)[name] = expression
            else:
                varying[name] = source
        if constants:
            model = model.with_parameters(constants)
        if formulas:
            model = model.with_definitions(formulas)
    return _as_inputs(model, varying), varying


def _chosen(given: Expressions | None, offered: Sequence[str], kind: str) -> list[Expression]:
    if given is None and len(offered) != 1:
        remedy = f"Give {kind}= one of: {listed(offered)}." if offered else f"Name it with {kind}=."
        raise InputError(f"no {kind} is chosen", remedy, kind)
    items = list(offered if given is None else given if is_list(given) else [given])
    if not items or len(set(map(str, items))) < len(items):
        raise InputError(f"{quoted(given)} cannot be used", f"Name each {kind} once.", kind)
    return items


def _only(names: Sequence[str], kind: str) -> str:
    if len(names) != 1:
        raise InputError(f"a plant has one {kind}, not {len(names)}", "Linearize once for each.", kind)
    return names[0]


def _input_names(model: Model, given: Names | None) -> tuple[str, ...]:
    system = system_of(model)
    whole = {member: name for name in system.groups for member in input_members(model, name)}
    inputs = list(dict.fromkeys(whole.get(name, name) for name in system.inputs))
    if given is None and not inputs:
        raise InputError("the model has no inputs", f"Give input= one of: {listed(system.parameters)}.")
    known = dict.fromkeys([*system.inputs, *whole.values(), *system.parameters])
    return tuple(known_name(name, known, "input or parameter") for name in _chosen(given, inputs, "input"))


def _as_inputs(model: Model, names: Iterable[str]) -> Model:
    system = system_of(model)
    promoted = {name: system.ranges[name] for name in names if name in system.parameters}
    return model.with_inputs(promoted) if promoted else model


def _with_common_input(model: Model, name: str) -> Model:
    """Return a stratified model with one input that moves all groups by as much, and rests at their mean."""
    members, values, ranges = input_members(model, name), values_of(model), system_of(model).ranges
    mean = sum(values[member] for member in members) / len(members)
    offsets = {member: values[member] - mean for member in members}
    low = max(ranges[member].low - offset for member, offset in offsets.items())
    high = min(ranges[member].high - offset for member, offset in offsets.items())
    document = document_of(model)
    del document["groups"][name]
    for member, offset in offsets.items():
        document["inputs" if member in model.inputs else "parameters"].pop(member)
        document["definitions"][member] = sp.Symbol(name) + offset
    document["inputs"][name] = {"value": mean, "range": (low, high)}
    return Model.from_dict(document)
