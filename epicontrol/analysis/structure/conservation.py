"""Conserved totals and counters: the states that an equilibrium cannot pin down."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.flows import sink_states
from epicontrol.analysis.structure.populations import populations, starting_state
from epicontrol.analysis.structure.values import at_values
from epicontrol.core.arrays import Array
from epicontrol.exact.invariants import null_space
from epicontrol.exact.piecewise import SWITCHES
from epicontrol.model.model import Model, exact_initial, exact_values, system_of
from epicontrol.model.numeric import evaluate_along, numeric, probe_values, vector
from epicontrol.model.terms import SMALL, equation_terms
from epicontrol.numerics.nlp import Evaluator

_CANCELLED = 1e-11


class Total(NamedTuple):
    """A weighted sum of states that keeps its ``value``, and so fixes the ``eliminated`` state."""

    weights: Mapping[str, sp.Rational]
    value: sp.Rational
    eliminated: str

    @property
    def expression(self) -> sp.Expr:
        """The sum, in the symbols of the states."""
        return sp.Add(*(weight * sp.Symbol(state) for state, weight in self.weights.items()))


@dataclass(frozen=True)
class ModelStructure:
    """What is conserved and what only counts, at given values.

    Attributes
    ----------
    counters
        States that feed back into nothing and belong to no total.
    states
        The states of the reduced system: neither counters nor eliminated.
    """

    totals: tuple[Total, ...]
    counters: tuple[str, ...]
    states: tuple[str, ...]
    susceptible: tuple[str, ...]


class Conservation:
    """Tells which of a model's possible totals are conserved at any values, in microseconds."""

    def __init__(self, model: Model) -> None:
        self._model, self._rhs = model, Evaluator(numeric(model).rhs)
        self._candidates = [total for total in _candidates(model) if _has_one_order(model, total)]
        self._weights = weight_matrix(model, self._candidates)
        size = max(np.abs(vector(starting_state(model))).max(), 1.0)
        shares = np.random.default_rng(0).uniform(0.2, 1, (3, len(model.states)))
        self._probes = shares * np.array([[1 / len(model.states)], [size], [1e3 * size]])
        self._found: dict[bytes, ModelStructure] = {}

    def at(self, u: Array, p: Array) -> ModelStructure:
        """Return the structure at these inputs and parameters."""
        rates = np.array([self._rhs(0.0, probe, u, p) for probe in self._probes])
        rates = rates[np.isfinite(rates).all(axis=1)].T
        cancels = np.abs(self._weights @ rates) <= _CANCELLED * (np.abs(self._weights) @ np.abs(rates))
        kept = cancels.all(axis=1) & bool(rates.size)
        if kept.tobytes() not in self._found:
            self._found[kept.tobytes()] = self._structure(self._candidates[i] for i in np.flatnonzero(kept))
        return self._found[kept.tobytes()]

    def _structure(self, conserved: Iterable[Total]) -> ModelStructure:
        model, totals = self._model, list[Total]()
        covered: set[str] = set()
        for total in conserved:
            if not model.infected or covered.isdisjoint(total.weights):
                totals.append(total)
                covered.update(total.weights)
        sinks = system_of(model).derived(sink_states) if model.infected else ()
        counters = tuple(state for state in sinks if state not in covered)
        gone = {*counters, *(total.eliminated for total in totals)}
        kept = tuple(state for state in model.states if state not in gone)
        return ModelStructure(tuple(totals), counters, kept, populations(model).susceptible)


@per_model
def structure(model: Model) -> ModelStructure:
    """Return the totals and counters of a model at its own values."""
    return Conservation(model).at(*probe_values(model))


def lifting(model: Model) -> NDArray[np.object_]:
    """Return the exact matrix from a change of the reduced states to one of all that keeps every total."""
    found = structure(model)
    lift = np.eye(len(model.states), dtype=object)
    for total in found.totals:
        row = model.states.index(total.eliminated)
        lift[row] = [-total.weights.get(state, 0) for state in model.states]
    return lift[:, [model.states.index(state) for state in found.states]]


def weight_matrix(model: Model, totals: Iterable[Total]) -> Array:
    """Return the weights of the totals, a row for each."""
    place, totals = {state: index for index, state in enumerate(model.states)}, list(totals)
    matrix = np.zeros((len(totals), len(place)))
    for row, total in zip(matrix, totals, strict=True):
        row[[place[state] for state in total.weights]] = [float(w) for w in total.weights.values()]
    return matrix


def _has_one_order(model: Model, total: Total) -> bool:
    """Caputo derivatives of different orders may sum to zero, and conserve nothing."""
    return len({model.orders.get(state) for state in total.weights}) == 1


def _candidates(model: Model) -> list[Total]:
    if not model.infected:
        return _linear_invariants(model) if model.initial and len(model.states) <= 4 * SMALL else []
    found, sinks = populations(model), set(system_of(model).derived(sink_states))
    start, totals = starting_state(model), []
    infected, susceptible = set(model.infected), set(found.susceptible)
    for members in found.members:
        living = tuple(state for state in members if state not in sinks)
        for states in dict.fromkeys([members, living]):
            if len(states) > 1 and not _leaks_by_a_switch(model, states):
                last = max(reversed(states), key=lambda s: (s not in infected, s not in susceptible))
                totals.append(Total(dict.fromkeys(states, sp.S.One), sum(start[s] for s in states), last))
    return totals


def _leaks_by_a_switch(model: Model, states: Iterable[str]) -> bool:
    """A term such as ``max(I - K, 0)`` may be zero at every probe, and still not be zero."""
    if len(model.states) > SMALL or not any(rhs.has(*SWITCHES) for rhs in model.equations.values()):
        return False
    net: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for state in states:
        for term in system_of(model).derived(equation_terms)[state]:
            net[term.part] += at_values(system_of(model).expand(term.coefficient), exact_values(model))
    return any(size != 0 and part.has(*SWITCHES) for part, size in net.items())


def _linear_invariants(model: Model) -> list[Total]:
    """Return a basis of the weighted sums in which all terms cancel, each with a state of its own."""
    system, values = system_of(model), exact_values(model)
    rows: dict[sp.Expr, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(model.states))
    for index, terms in enumerate(system.derived(equation_terms).values()):
        for term in terms:
            rows[term.part][index] += at_values(system.expand(term.coefficient), values)
    totals = []
    for row in null_space(list(rows.values()), len(model.states)):
        weights = {state: weight for state, weight in zip(model.states, row, strict=True) if weight}
        *_, last = weights
        weights = {state: sp.Rational(weight, weights[last]) for state, weight in weights.items()}
        totals.append(Total(weights, sum(w * exact_initial(model)[s] for s, w in weights.items()), last))
    return [total for total in totals if len(total.weights) > 1]


def conserved_subspace(model: Model, moving: list[int]) -> tuple[Array, Array]:
    """Split the space of the ``moving`` states into where the flow points, and the sums that it conserves.

    Both are orthonormal columns. A set-point needs every sum that is conserved whatever the inputs are, in a
    model of any size, and needs no names for them. So this is the null space of sampled rates, in floats.
    """
    n, random = len(moving), np.random.default_rng(0)
    count, size = 2 * n + 20, max(map(abs, model.initial.values()), default=0) or 1
    x = size * 10 ** random.uniform(-3, 0, (count, len(model.states)))
    u = vector(model.inputs) + random.uniform(0, 0.5, (count, len(model.inputs)))
    f = evaluate_along(numeric(model).rhs, np.zeros(count), x, u, vector(model.parameters))[:, moving]
    f = f[np.isfinite(f).all(axis=1)]
    if len(f) <= n or not n:
        return np.eye(n), np.zeros((n, 0))
    scale = np.abs(f).max(axis=0) + 1e-300
    _, singular, rows = np.linalg.svd(f / scale, full_matrices=False)
    totals = (rows[singular <= 1e-12 * singular[0]] / scale).T
    if not totals.size:
        return np.eye(n), totals
    both = np.linalg.qr(totals / np.abs(totals).max(axis=0), mode="complete")[0]
    return both[:, totals.shape[1] :], both[:, : totals.shape[1]]
