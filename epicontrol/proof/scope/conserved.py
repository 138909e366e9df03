"""The totals that a model conserves for all parameter values, and what stands for their sizes."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp

from epicontrol.analysis.structure.flows import sink_states
from epicontrol.analysis.structure.populations import (
    NAME_OF_A_SIZE,
    populations,
    size_parameters,
    starting_state,
)
from epicontrol.analysis.structure.reduction import Reduced
from epicontrol.core.printing import to_text
from epicontrol.exact.invariants import semiflows
from epicontrol.exact.rational import cancelling_sums
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.algebra import substitute
from epicontrol.model.document import in_dependency_order
from epicontrol.model.model import Model, starts_of, system_of, values_of
from epicontrol.proof.scope.algebra import Values

#: A weighted sum of states, and its size.
Total: TypeAlias = tuple[sp.Expr, sp.Expr]
_MAX_READINGS = 64


class Sizes:
    """Says what stands for the size of each population, and remembers what else could have.

    A size is a new positive symbol. With ``shares`` it is 1 if the initial values sum to 1, and a parameter
    if they are written to sum to it, or sum to one that divides the incidence. It stays a symbol if that is
    ``named``, or if ``assumed`` holds its states. ``chosen`` overrules all this.
    """

    def __init__(
        self,
        model: Model,
        named: Collection[sp.Symbol],
        assumed: Collection[sp.Symbol],
        chosen: Mapping[sp.Expr, sp.Expr],
        *,
        shares: bool,
    ) -> None:
        self._model, self._named, self._assumed = model, named, assumed
        self._chosen, self._shares = chosen, shares
        self._symbols: list[sp.Symbol] = []
        #: The new symbols in use, each with a likely value.
        self.constants: dict[sp.Symbol, sp.Rational] = {}
        self.taken: dict[sp.Expr, sp.Expr] = {}
        self._options: dict[sp.Expr, list[sp.Expr]] = {}

    def of(self, sums: Sequence[sp.Expr]) -> list[Total]:
        """Return weighted sums of states with their sizes. Those that need a symbol get the first names."""
        start = {sp.Symbol(name): value for name, value in starting_state(self._model).items()}
        values = {members: members.xreplace(start) for members in sums if members not in self.taken}
        reads = {members: self._read(members, value) for members, value in values.items()}
        for members in sorted(reads, key=lambda members: reads[members] is not None):
            symbol, read = self._symbol(members), reads[members]
            is_open = self._shares and not members.free_symbols <= {*self._assumed}
            size = read if is_open and read is not None and symbol not in self._named else symbol
            size = self.taken[members] = self._chosen.get(members, size)
            self._options[members] = [symbol, sp.S.One, *self._divisors(members)] if is_open else []
            if size.is_Symbol and size.name not in values_of(self._model):
                self.constants[size] = values[members] if values[members] > 0 else sp.S.One
        return [(members, self.taken[members]) for members in sums]

    def _divisors(self, members: sp.Expr) -> list[sp.Symbol]:
        return list(map(sp.Symbol, size_parameters(self._model, tuple(map(str, members.free_symbols)))))

    def _symbol(self, members: sp.Expr) -> sp.Symbol:
        system = system_of(self._model)
        names = (n for n in (*system.definitions, *system.outputs) if system.expand(sp.Symbol(n)) == members)
        taken = {*system.names, *map(str, self._symbols)}
        self._symbols.append(next(map(sp.Symbol, names), fresh_symbol("N", taken)))
        return self._symbols[-1]

    def _read(self, members: sp.Expr, value: sp.Rational) -> sp.Expr | None:
        model, starts = self._model, dict[sp.Symbol, sp.Expr]()
        written = in_dependency_order(
            {name: system_of(model).expand(e) for name, e in starts_of(model).items()}
        )
        for name, start in written.items():
            starts[sp.Symbol(name)] = substitute(start, starts)
        whole = sp.expand_mul(substitute(members, starts))
        if whole.is_Symbol and whole.name in model.parameters:
            return whole
        for divisor in self._divisors(members):
            if values_of(model)[divisor.name] == value and (value != 1 or NAME_OF_A_SIZE.match(divisor.name)):
                return divisor
        return value if value == 1 else None

    def readings(self) -> Iterable[dict[sp.Expr, sp.Expr]]:
        """Return the other sizes that other initial values, or another order of the states, could give."""
        shared = [symbol for symbol in self._symbols if symbol in self._named]
        options = [
            dict.fromkeys([*own, *shared] if own else [self.taken[m]]) for m, own in self._options.items()
        ]
        found = (dict(zip(self._options, sizes, strict=True)) for sizes in itertools.product(*options))
        return itertools.islice((reading for reading in found if reading != self.taken), _MAX_READINGS)


def depends_on(reading: Mapping[sp.Expr, sp.Expr]) -> str:
    """Say why a statement is undecided that fails at the sizes taken, and holds at others."""
    sizes = ", ".join(f"{to_text(members)} = {to_text(size)}" for members, size in reading.items())
    return f'it holds with assume = "{sizes}", but not for every size of the population'


def invariants(model: Model, states: Sequence[str]) -> list[list[sp.Rational]]:
    """Return a basis of the weights with which the rates of some states cancel identically."""
    found = []
    # Caputo derivatives of different orders may sum to zero, and conserve nothing.
    for order in dict.fromkeys(map(model.orders.get, states)):
        group = [name for name in states if model.orders.get(name) == order]
        for mix in cancelling_sums([model.equations[name] for name in group]):
            weights = dict(zip(group, mix, strict=True))
            found.append([weights.get(name, sp.S.Zero) for name in states])
    return found


def conserved_sums(model: Model, whole: Model) -> list[sp.Expr]:
    """Return independent conserved sums, all with positive weights: closed populations, then any others.

    ``whole`` is the model before any process was switched off, which says who belongs together.
    """
    if not (model.infected or model.initial):
        return []
    sinks = system_of(model).derived(sink_states) if model.infected else ()
    found = []
    for members in populations(whole).members if model.infected else ():
        groups = (members, [name for name in members if name not in sinks])
        closed = (group for group in groups if group[1:] and _is_closed(model, group))
        found += [sp.Add(*map(sp.Symbol, group)) for group in itertools.islice(closed, 1)]
    living = [name for name in model.states if name not in sinks]
    states = list(map(sp.Symbol, model.states))
    rays = semiflows(invariants(model, living))
    sums = (sp.Matrix(ray).dot(list(map(sp.Symbol, living))) / min(filter(None, ray)) for ray in rays)
    for members in sorted(sums, key=lambda total: sorted(map(states.index, total.free_symbols))):
        is_new = members.is_Add and not any(members.free_symbols <= known.free_symbols for known in found)
        if is_new and sp.Matrix([*found, members]).jacobian(states).rank() > len(found):
            found.append(members)
    return found


def _is_closed(model: Model, group: Sequence[str]) -> bool:
    net = sp.Add(*(model.equations[name] for name in group))
    return len(set(map(model.orders.get, group))) == 1 and bool(cancelling_sums([net]))


def solved_for(totals: Iterable[Total], states: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """Solve each total for the first of ``states`` that it holds; no value holds a solved state."""
    found: dict[sp.Symbol, sp.Expr] = {}
    for members, size in totals:
        rest = sp.expand_mul((members - size).xreplace(found))
        if (state := next((state for state in states if rest.has(state)), None)) is not None:
            change = {state: sp.expand_mul(state - rest / rest.coeff(state))}
            found = {name: sp.S(value.xreplace(change)) for name, value in found.items()} | change
    return found


def reduction(model: Model, totals: Sequence[Total], constants: Mapping[sp.Symbol, sp.Rational]) -> Reduced:
    """Return a model with a state of each total eliminated, and without its counters."""
    covered = {state.name for members, _ in totals for state in members.free_symbols}
    sinks = system_of(model).derived(sink_states) if model.infected else ()
    counters = tuple(name for name in sinks if name not in covered)
    susceptible = populations(model).susceptible
    rank = {name: (name in model.infected, name in susceptible, -n) for n, name in enumerate(model.states)}
    order = sorted(model.states, key=rank.__getitem__)
    solved = solved_for(totals, list(map(sp.Symbol, order)))
    eliminated = {state.name: value for state, value in solved.items()}
    kept = (name for name in model.states if name not in (*counters, *eliminated))
    equations = {name: substitute(model.equations[name], solved) for name in kept}
    return Reduced(equations, eliminated, tuple(totals), counters, {}, dict(constants))


def linked_groups(field: Values) -> list[tuple[sp.Symbol, ...]]:
    """Return the groups of states between which something flows: a term leaves one and enters another."""
    groups: list[set[sp.Symbol]] = []
    owners: dict[sp.Expr, dict[bool, set[sp.Symbol]]] = {}
    for state, rate in field.items():
        groups.append({state})
        for term in sp.Add.make_args(sp.expand_mul(rate)):
            number, rest = term.as_coeff_Mul()
            if rest.has(*field):
                owners.setdefault(rest, {True: set(), False: set()})[bool(number > 0)].add(state)
    for ends in owners.values():
        linked = ends[True] | ends[False] if ends[True] and ends[False] else set()
        joined = set().union(*(group for group in groups if group & linked))
        groups = [group for group in groups if not group & linked] + [joined] * bool(joined)
    members = [tuple(state for state in field if state in group) for group in groups]
    return sorted(members, key=lambda group: list(field).index(group[0]))
