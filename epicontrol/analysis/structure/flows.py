"""The flows that the terms of a model's equations stand for."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.analysis.structure.cache import per_model
from epicontrol.core.arrays import Array
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import Numeric, probe_values
from epicontrol.model.system import Flow, System
from epicontrol.model.terms import SMALL, Splitter, equation_terms
from epicontrol.numerics.nlp import Evaluator

_NUDGE = 1e-6


def _coefficient_function(system: System) -> ca.Function:
    form = system.derived(Numeric)
    terms = itertools.chain.from_iterable(system.derived(equation_terms).values())
    return form.function("coefficients", ca.densify(form.convert(term.coefficient for term in terms)))


def _interior_sizes(model: Model) -> Array:
    """Evaluate every coefficient with 0 and 1 moved inwards, so that ``u`` and ``1 - p`` show their signs."""
    u, p = (np.where(v == 0, _NUDGE, np.where(v == 1, 1 - _NUDGE, v)) for v in probe_values(model))
    return Evaluator(system_of(model).derived(_coefficient_function))(0.0, 0.0, u, p)


class _Entry:
    """A gain or a loss of one state; ``size`` is what is not yet accounted for."""

    def __init__(self, state: str, coefficient: sp.Expr, size: float, system: System) -> None:
        self.state, self.is_gain, self.size = state, size > 0, abs(size)
        self.coefficient = coefficient if self.is_gain else -coefficient
        self.symbols = system.expand(coefficient).free_symbols


@per_model
def flows_of(model: Model) -> tuple[Flow, ...]:
    """Return a model's flows or, from its equations, the flows into each state.

    A gain comes from the state that loses the same function of the states, at a rate no smaller.
    """
    system = system_of(model)
    if system.flows:
        return system.flows
    sizes = iter(_interior_sizes(model).tolist())
    columns: dict[sp.Expr, list[_Entry]] = defaultdict(list)
    for state, terms in system.derived(equation_terms).items():
        for term in terms:
            columns[term.part].append(_Entry(state, term.coefficient, next(sizes), system))
    sinks = set(system.derived(sink_states))
    return tuple(
        Flow(source, gain.state, gain.coefficient * part)
        for part, entries in columns.items()
        for source, gain in _matched(_netted(entries), sinks, set(system.infected))
    )


def _netted(entries: Sequence[_Entry]) -> list[_Entry]:
    """Join ``beta - p*beta`` into one gain."""
    kept = list(entries)
    for gain in (entry for entry in entries if entry.is_gain):
        for loss in [entry for entry in kept if not entry.is_gain and entry.state == gain.state]:
            if gain.symbols < loss.symbols and gain.symbols and loss.size < gain.size:
                gain.coefficient, gain.size = gain.coefficient - loss.coefficient, gain.size - loss.size
                kept.remove(loss)
    return kept


def _matched(
    entries: Sequence[_Entry], sinks: set[str], infected: set[str]
) -> Iterable[tuple[str | None, _Entry]]:
    gains = [entry for entry in entries if entry.is_gain]
    losses = [entry for entry in entries if not entry.is_gain]

    def preference(pair: tuple[_Entry, _Entry]) -> tuple[bool, ...]:
        gain, loss = pair
        related = bool(gain.symbols & loss.symbols) or not gain.symbols
        same = gain.coefficient == loss.coefficient
        return (
            not related,
            gain.state in sinks,
            not same,
            not gain.symbols <= loss.symbols,
            loss.state in infected,
        )

    sources: dict[_Entry, str] = {}
    for gain, loss in sorted(itertools.product(gains, losses), key=preference):
        pool = [other for other in losses if other.state == loss.state]
        available = sum(other.size for other in pool)
        if gain not in sources and gain.state != loss.state and gain.size <= available * (1 + 1e-6):
            sources[gain] = loss.state
            for other in pool:
                other.size *= max(1 - gain.size / available, 0.0)
    return ((sources.get(gain), gain) for gain in gains)


def links(flows: Iterable[Flow], *, both_ways: bool = False) -> dict[str, set[str]]:
    """Return the states to which each state sends a flow."""
    following = defaultdict(set)
    for source, target, _ in flows:
        if source and target:
            following[source].add(target)
            if both_ways:
                following[target].add(source)
    return dict(following)


def sink_states(system: System, needed: Iterable[str] | None = None) -> tuple[str, ...]:
    """Return the states that feed back into nothing, not even into themselves, and are not ``needed``.

    By default the infected are needed.
    """
    splitter, kept = system.derived(Splitter), set(system.infected if needed is None else needed)
    needs = {state: splitter.states_in(expression) for state, expression in system.equations.items()}
    live = set(system.states)
    while idle := live - kept.union(*(needs[state] for state in live)):
        live -= idle
    return tuple(state for state in system.states if state not in live)


def is_small(model: Model) -> bool:
    """Whether symbolic algebra is worth trying. Groups multiply the degree, so they halve the limit."""
    return len(model.states) <= (SMALL // 2 if system_of(model).groups else SMALL)
