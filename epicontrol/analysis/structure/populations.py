"""The populations of an epidemic model, and the state in which nobody has met the infection yet."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.flows import flows_of, links, sink_states
from epicontrol.analysis.structure.infections import infection_flows
from epicontrol.core.errors import listed
from epicontrol.exact.graph import nearest, reachable
from epicontrol.model.model import Model, exact_initial, system_of, values_of

NAME_OF_A_SIZE = re.compile(r"N|[pP]op")


@dataclass(frozen=True)
class Populations:
    """How the compartments hang together.

    Attributes
    ----------
    members
        The groups of states between which people move.
    susceptible
        The states from which first infections are drawn.
    homes
        For each state that is reached through infection, the susceptible states its people came from.
    """

    members: tuple[tuple[str, ...], ...]
    susceptible: tuple[str, ...]
    homes: Mapping[str, tuple[str, ...]]

    def fully_susceptible(self, start: Mapping[str, float | sp.Rational]) -> dict[str, float | sp.Rational]:
        """Send everyone who has met the infection back home, in floats or in exact numbers."""
        state = dict(start)
        for name, homes in self.homes.items():
            total = sum(start[home] for home in homes)
            for home in homes:
                state[home] += start[name] * start[home] / total if total else start[name] / len(homes)
            state[name] = 0 * start[name]
        return state


@per_model
def populations(model: Model) -> Populations:
    """Work out the populations from the flows."""
    flows, place = flows_of(model), {state: index for index, state in enumerate(model.states)}
    onward, around = links(flows), links(flows, both_ways=True)
    touched = reachable(model.infected, onward)
    sources = {flow.source for flow in infection_flows(model).certain}
    ahead = {state: reachable([state], onward) for state in model.states if state in sources}
    # A class that is entered only after an infection, and can be infected again, is nobody's home.
    first = [s for s in ahead if s not in touched or all(o in ahead[s] for o in ahead if s in ahead[o])]
    origins = nearest(first, around)
    homes = {
        state: tuple(sorted(origins.get(state, ()), key=place.__getitem__))
        for state in model.states
        if state in touched and state not in first and (state in origins or state in model.infected)
    }
    members: list[tuple[str, ...]] = []
    seen: set[str] = set()
    for state in model.states:
        if state not in seen:
            members.append(tuple(sorted(reachable([state], around), key=place.__getitem__)))
            seen.update(members[-1])
    return Populations(tuple(members), tuple(first), homes)


def size_parameters(model: Model, members: tuple[str, ...]) -> list[str]:
    """Return the parameters that divide the rates at which a population is infected."""
    rates = (flow.rate for flow in infection_flows(model).certain if flow.target in members)
    powers = set().union(*(system_of(model).expand(rate).atoms(sp.Pow) for rate in rates))
    denominators = {str(power.base) for power in powers if power.base.is_Symbol and power.exp == -1}
    return [name for name in system_of(model).parameters if name in denominators]


@per_model
def starting_state(model: Model) -> Mapping[str, sp.Rational]:
    """Return the initial state, or else one in which each population has size 1, or its parameter N."""
    if exact_initial(model):
        return exact_initial(model)
    found, sinks = populations(model), system_of(model).derived(sink_states)
    start = dict.fromkeys(model.states, sp.S.Zero)
    for members in found.members:
        if homes := [state for state in members if state in found.susceptible]:
            sizes = [name for name in size_parameters(model, members) if NAME_OF_A_SIZE.match(name)]
            start[homes[0]] = values_of(model)[sizes[0]] if len(sizes) == 1 else sp.S.One
        elif members[0] not in (*model.infected, *sinks):
            start[members[0]] = sp.S.Half
    return start


def size_note(model: Model) -> str:
    """Say what `starting_state` assumed, if anything."""
    if exact_initial(model):
        return ""
    start = starting_state(model)
    unknown = {values_of(model)[name]: name for name in model.missing}
    counts = (start[state] for state in populations(model).susceptible if start[state])
    sizes = listed(unknown.get(count, f"{float(count):g}") for count in counts)
    return f"The model has no initial values, so the size of a closed population is taken as {sizes or 0}."
