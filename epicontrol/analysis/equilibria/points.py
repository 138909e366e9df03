"""Resolving the ``at`` argument to a point. `epicontrol.model.arguments` reads its syntax."""

from __future__ import annotations

from typing import TypeGuard

import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibria, Equilibrium, equilibria
from epicontrol.analysis.structure.flows import sink_states
from epicontrol.analysis.structure.populations import starting_state
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.arguments import POINT_FORMS, read_state, state_values
from epicontrol.model.model import (
    Model,
    require_model,
    system_of,
)
from epicontrol.model.types import Point


def names_equilibrium(at: Point) -> TypeGuard[str | Equilibrium]:
    """Whether ``at`` is an equilibrium or the kind of one, rather than a state spelt out."""
    return isinstance(at, Equilibrium) or (isinstance(at, str) and at != "initial")


def resolve_equilibrium(
    model: Model, at: str | Equilibrium, *, symbols: tuple[str, ...] = (), time_limit: float = 10
) -> Equilibrium:
    """Return the equilibrium that ``at`` is or names; the options are those of `equilibria`."""
    if isinstance(at, Equilibrium) and at.model.states == require_model(model).states:
        return at
    if not isinstance(at, str):
        raise InputError(f"{quoted(at)} is not an equilibrium of this model", POINT_FORMS, "at")
    found = equilibria(model, symbols=symbols, time_limit=time_limit)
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


def resolve_state(model: Model, at: Point) -> dict[str, sp.Expr]:
    """Return a state that is spelt out, as expressions of the parameters. Counters may be left out."""
    counters = system_of(require_model(model)).derived(sink_states)
    return read_state(model, at, {name: starting_state(model)[name] for name in counters})


def resolve_point(model: Model, at: Point) -> dict[str, float]:
    """Return the value of every state at the point that ``at`` gives."""
    if names_equilibrium(at):
        return dict(resolve_equilibrium(model, at).state)
    return state_values(model, resolve_state(model, at))
