"""Reading the ``at`` argument: the point about which something is taken."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from epicontrol.analysis.equilibria import Equilibria, equilibria
from epicontrol.analysis.equilibrium import Equilibrium
from epicontrol.analysis.populations import starting_state
from epicontrol.analysis.terms import sink_states
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, exact_initial, require_initial, require_model, system_of
from epicontrol.model.quantities import known_name

_FORMS = 'Give "endemic", "disease_free", "initial", one of ec.equilibria(model), or a value for each state.'


def names_equilibrium(at: Any) -> bool:
    """Whether ``at`` is an equilibrium or the kind of one, rather than a state spelt out."""
    return isinstance(at, Equilibrium) or (isinstance(at, str) and at != "initial")


def resolve_equilibrium(model: Model, at: str | Equilibrium, **options: Any) -> Equilibrium:
    """Return the equilibrium that ``at`` is or names; the options are those of `equilibria`."""
    if isinstance(at, Equilibrium) and at.model.states == require_model(model).states:
        return at
    if not isinstance(at, str):
        raise InputError(f"{quoted(at)} is not an equilibrium of this model", _FORMS, "at")
    found = equilibria(model, **options)
    with located("at"):
        return _interior(found) if at == "endemic" and not model.infected else found[at]


def _interior(found: Equilibria) -> Equilibrium:
    """Stand in for the endemic state of a model that names no infected, never by one that may lack them."""
    inner = [each for each in found if not each.free and all(value > 0 for value in each.state.values())]
    alone = [each for each in found if not each.free and len(found) == 1 and not found.infeasible]
    if len(inner or alone) != 1 or not found.complete:
        cause = "the model names no infected states, and has no one equilibrium with every state positive"
        raise InputError(cause, "Give one of ec.equilibria(model), or a value for each state.")
    return (inner or alone)[0]


def read_state(model: Model, at: Any) -> dict[str, sp.Expr]:
    """Return a state that is spelt out, as expressions of the parameters. Counters may be left out."""
    states = require_model(model).states
    if isinstance(at, str):
        require_initial(model)
        return dict(exact_initial(model))
    with located("at"):
        if not hasattr(at, "items"):
            values = list(at) if isinstance(at, Iterable) else []
            if len(values) != len(states):
                raise InputError(f"{quoted(at)} is not a point of the {len(states)} states", _FORMS)
            at = dict(zip(states, values, strict=True))
        given = {known_name(name, states, "state"): _value(model, source) for name, source in at.items()}
        idle = {name: starting_state(model)[name] for name in system_of(model).derived(sink_states)}
        if missing := [name for name in states if name not in given and name not in idle]:
            raise InputError(f"the value of {listed(missing)} is missing", "Give one for every state.")
    return {name: (idle | given)[name] for name in states}


def _value(model: Model, source: Any) -> sp.Expr:
    value = parse(source, system_of(model).names)
    return value if value.is_number else system_of(model).expand(value)


def resolve_point(model: Model, at: Any) -> dict[str, float]:
    """Return the value of every state at the point that ``at`` gives."""
    if names_equilibrium(at):
        return dict(resolve_equilibrium(model, at).state)
    return state_values(model, read_state(model, at))


def state_values(model: Model, state: Mapping[str, sp.Expr]) -> dict[str, float]:
    """Evaluate a state that is given in terms of the parameters."""
    for name, value in state.items():
        if used := sorted(symbol.name for symbol in value.free_symbols if symbol.name in state):
            raise InputError(f"the value of {name} uses the state {used[0]}", "Give a number.", "at")
    return {name: float(model._evaluate(value)) for name, value in state.items()}
