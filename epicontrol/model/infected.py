"""Which states are infected, read from the equations.

They are the states on a cycle of transmission: those who infect others by contact, and the stages that lead
from that contact back to them. A later stage that infects nobody, such as isolation, counts if its people
have yet to recover or die of the disease. Whether it counts does not change R0.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import listed
from epicontrol.exact.graph import reachable
from epicontrol.model.quantities import stand_in
from epicontrol.model.system import NON_NEGATIVE, System
from epicontrol.model.terms import Splitter, equation_terms

_MOST_STATES = 200


class Inference(NamedTuple):
    """The infected ``states``, if that is clear; else none, and the groups that are ``candidates``."""

    states: tuple[str, ...] = ()
    candidates: tuple[tuple[str, ...], ...] = ()


class _Change(NamedTuple):
    """A term of the equation of ``state``: ``size`` times ``part``, which grows with its ``drivers``.

    ``rates`` are the symbols of its coefficient.
    """

    state: str
    size: float
    part: sp.Expr
    drivers: frozenset[str]
    rates: frozenset[sp.Symbol]


class _Contact(NamedTuple):
    """``agents`` move people from ``sources`` to ``target``; a transfer if all who leave arrive."""

    target: str
    agents: frozenset[str]
    sources: frozenset[str]
    is_transfer: bool


def infer_infected(system: System) -> Inference:
    """Return what the equations show, whatever the values are and whichever states are named."""
    return system.derived(_inference) if len(system.states) <= _MOST_STATES else Inference()


def inference_note(system: System) -> str:
    """Say that the infected states were inferred, or how to name them if there are none; else nothing."""
    if system.is_inferred and system.infected:
        return (
            f"The infected states ({listed(system.infected)}) were not given, and are inferred from the "
            "equations: they transmit, or are stages of the same illness. Name others with with_infected."
        )
    return "" if system.infected else f"No infected states are named. {how_to_name(system)}"


def how_to_name(system: System) -> str:
    """Return the remedy for a model that names no infected states."""
    found = infer_infected(system)
    groups = [found.states] if found.states else found.candidates
    names = ", ".join(f'"{name}"' for name in (groups[0][:12] if groups else ("E", "I")))
    remedy = f"Name them, as in infected = [{names}] or with_infected([{names}])."
    if found.states:
        return f"The equations suggest {listed(found.states)}. {remedy}"
    if groups:
        return f"The candidates are {' or '.join(f'({listed(group)})' for group in groups[:12])}. {remedy}"
    return f"No term reads as transmission, so any of {listed(system.states)} is a candidate. {remedy}"


def _inference(system: System) -> Inference:
    changes = _changes(system)
    splitter = system.derived(Splitter)
    following: dict[str, set[str]] = defaultdict(set)
    meetings = []
    for gain in (change for change in changes if change.size > 0):
        if len(gain.drivers) > 1 or any(map(splitter.is_remainder, sp.Mul.make_args(gain.part))):
            meetings.append(gain)
        else:
            for driver in gain.drivers:
                following[driver].add(gain.state)
    fed = {change.state for change in changes if change.size > 0 and not change.drivers}
    contacts = [_contact(gain, changes, reachable([gain.state], following) - fed) for gain in meetings]
    for contact in contacts:
        for agent in contact.agents:
            following[agent].add(contact.target)
    ahead = {state: reachable([state], following) for state in system.states}
    cycles: dict[frozenset[str], list[_Contact]] = defaultdict(list)
    for contact in contacts:
        if contact.agents & ahead[contact.target]:
            cycles[frozenset(s for s in ahead[contact.target] if contact.target in ahead[s])].append(contact)
    found = _chosen(cycles, system.states)
    susceptible = {state for contact in contacts for state in contact.sources} - set(found.states)
    spilled = {
        contact.target
        for contact in contacts
        if contact.is_transfer and contact.sources & susceptible and contact.agents & set(found.states)
    }
    ill = _with_later_stages(set(found.states), spilled - susceptible, susceptible, changes)
    return found._replace(states=tuple(state for state in system.states if state in ill))


def _changes(system: System) -> list[_Change]:
    """Return the terms, with their signs at a point where the states are small."""
    point = {sp.Symbol(n): sp.Float(stand_in(n, system.ranges.get(n, NON_NEGATIVE))) for n in system.names}
    point |= {sp.Symbol(n): sp.Float(stand_in(n, NON_NEGATIVE)) / 1e4 for n in system.states}
    splitter, parts, changes = system.derived(Splitter), {}, []
    for state, terms in system.derived(equation_terms).items():
        for coefficient, part in terms:
            if part not in parts:
                parts[part] = _drivers(system.expand(part), splitter.states_in(part), point)
            # A named rate is positive, though it may be a difference or be switched off at this point.
            written = _value(coefficient, point) or (-1 if coefficient.could_extract_minus_sign() else 1)
            full = system.expand(coefficient)
            size = math.copysign(_value(full, point) or 1e-9, written)
            sign, drivers = parts[part]
            changes.append(_Change(state, sign * size, part, drivers, frozenset(full.free_symbols)))
    return changes


def _value(expression: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> float:
    try:
        value = float(expression.xreplace(point))
    except (TypeError, ValueError, ArithmeticError):
        return 0.0
    return value if math.isfinite(value) else 0.0


def _drivers(
    part: sp.Expr, states: Iterable[str], point: Mapping[sp.Symbol, sp.Expr]
) -> tuple[float, frozenset[str]]:
    """Return the sign of a function of the states, and the states with which its size grows."""
    base = _value(part, point)
    doubled = {s.name: _value(part, {**point, s: 2 * point[s]}) for s in map(sp.Symbol, states)}
    drivers = frozenset(name for name, value in doubled.items() if abs(value) > 1.01 * abs(base))
    return -1.0 if base < 0 else 1.0, drivers


def _contact(gain: _Change, changes: Sequence[_Change], produced: set[str]) -> _Contact:
    """Tell who is infected from who infects. ``produced`` are the states that the target leads to."""
    losses = [c for c in changes if c.size < 0 and c.state in gain.drivers and len(gain.drivers) > 1]
    sources = {c.state for c in losses if c.part == gain.part} or {
        c.state for c in losses if c.drivers == gain.drivers
    }
    if sources == gain.drivers:
        # Both are used up, as a virus is when it enters a cell.
        sources = sources - produced or sources - {gain.state}
    sizes = [c.size for c in changes if c.part == gain.part and (c.size > 0 or c.state in sources)]
    is_transfer = abs(sum(sizes)) < 1e-9 * gain.size
    return _Contact(gain.state, gain.drivers - sources, frozenset(sources), is_transfer)


def _chosen(cycles: Mapping[frozenset[str], Sequence[_Contact]], order: Sequence[str]) -> Inference:
    """Leave out the cycles that are births, predators or an immune response."""

    def ordered(states: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted(states, key=order.index))

    sources = {cycle: {s for c in contacts for s in c.sources} for cycle, contacts in cycles.items()}
    drawing = [cycle for cycle in cycles if sources[cycle]]
    if not drawing:
        # The susceptible have no equation, as in b*I*(N - I).
        groups = tuple(map(ordered, cycles))
        return Inference(groups[0]) if len(groups) == 1 else Inference((), groups)
    taken = frozenset().union(*drawing)
    kept = [cycle for cycle in drawing if sources[cycle] - taken]
    moving = [cycle for cycle in kept if any(contact.is_transfer for contact in cycles[cycle])]
    staged = [cycle for cycle in kept if len(cycle) > 1 and cycle not in moving]
    if moving and not staged:
        return Inference(ordered(frozenset().union(*moving)))
    if len(staged) == 1 and not moving:
        return Inference(ordered(staged[0]))
    return Inference((), tuple(ordered(cycle - sources[cycle] or cycle) for cycle in kept or drawing))


def _with_later_stages(
    infected: set[str], spilled: set[str], susceptible: set[str], changes: Sequence[_Change]
) -> set[str]:
    """Add the stages whose people die faster than the susceptible, or go on to where the infected recover.

    ``spilled`` are entered by contact with the infected, as in a host that passes nothing on.
    """
    linear = [change for change in changes if change.part.is_Symbol]
    exits: dict[str, set[sp.Symbol]] = defaultdict(set)
    for loss in (c for c in linear if c.size < 0 and c.drivers == {c.state}):
        exits[loss.state] |= loss.rates
    deaths, onward = {state: set(rates) for state, rates in exits.items()}, defaultdict(set)
    for gain in (change for change in linear if change.size > 0):
        for source in gain.drivers - {gain.state}:
            if gain.rates & exits[source]:
                onward[source].add(gain.state)
                deaths[source] -= gain.rates
    healthy = susceptible.union(*(onward[state] for state in susceptible))
    natural = [deaths.get(state, set()) for state in susceptible]

    def is_ill(state: str, entered: set[str]) -> bool:
        dies = any(usual < deaths.get(state, set()) and (usual or onward[state]) for usual in natural)
        return dies or any(after in entered or not onward[after] for after in onward[state] - healthy - ill)

    ill = set(infected)
    ill |= {state for state in spilled if onward[state] - healthy or is_ill(state, set())}
    while True:
        entered = {after for state in ill for after in onward[state]} - ill - healthy
        if not (more := {state for state in entered if is_ill(state, entered)}):
            return ill
        ill |= more
