"""A model in symbols, with its conserved totals eliminated and its counters left out."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.conservation import Total, structure
from epicontrol.analysis.structure.populations import size_parameters
from epicontrol.core.errors import InputError, listed
from epicontrol.exact.rational import Field
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.algebra import derivative, substitute
from epicontrol.model.model import Model, starts_of, system_of, values_of
from epicontrol.model.quantities import known_name, no_values
from epicontrol.model.types import Names


@dataclass(frozen=True)
class Reduced:
    """The equations that are left to study.

    Attributes
    ----------
    eliminated
        The states that a total fixes, in terms of the others.
    totals
        Each conserved sum, and its size.
    held
        The inputs and parameters that are replaced, and by what.
    constants
        The values of the symbols brought in for sizes.
    """

    equations: Mapping[str, sp.Expr]
    eliminated: Mapping[str, sp.Expr]
    totals: tuple[tuple[sp.Expr, sp.Expr], ...]
    counters: tuple[str, ...]
    held: Mapping[sp.Symbol, sp.Expr]
    constants: Mapping[sp.Symbol, sp.Rational]

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states that are left."""
        return tuple(self.equations)

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """The Jacobian in the states that are left."""
        return jacobian_of(self.equations.values(), self.states)


def jacobian_of(expressions: Iterable[sp.Expr], states: Collection[str]) -> sp.Matrix:
    """Differentiate expressions by states."""
    rows = [[derivative(expression, sp.Symbol(state)) for state in states] for expression in expressions]
    return sp.Matrix(len(rows), len(states), [entry for row in rows for entry in row])


def read_symbols(model: Model, symbols: Names) -> tuple[str, ...]:
    """Check the ``symbols`` argument: the inputs that are to stay symbols whatever they rest at."""
    names = symbols if isinstance(symbols, Iterable) and not isinstance(symbols, str) else [symbols]
    return tuple(known_name(name, values_of(model), "input") for name in names)


def zero_parameters(model: Model, symbols: Collection[str]) -> dict[sp.Symbol, sp.Expr]:
    """Return the parameters that are zero, ready to substitute."""
    return {sp.Symbol(n): value for n, value in values_of(model).items() if value == 0 and n not in symbols}


@per_model
def reduced_system(model: Model, symbols: Collection[str] = (), *, special: bool = False) -> Reduced:
    """Reduce a model. With ``special``, the parameters that are zero are put in too."""
    found, held = structure(model), _held(model, symbols)
    if special:
        held |= zero_parameters(model, symbols)
    for total in found.totals:
        held |= _balancing(model, total, held)
        if model.infected and total.value == 0:
            raise InputError(
                f"the population {listed(total.weights)} is empty", "Give it initial values above 0."
            )
    constants: dict[sp.Symbol, sp.Rational] = {}
    sizes = [size_symbol(model, total.weights, total.value, constants) for total in found.totals]
    eliminated = {
        total.eliminated: size - total.expression + sp.Symbol(total.eliminated)
        for total, size in zip(found.totals, sizes, strict=True)
    }
    swaps = held | {sp.Symbol(state): rest for state, rest in eliminated.items()}
    equations = {state: substitute(model.equations[state], swaps) for state in found.states}
    totals = tuple((total.expression, size) for total, size in zip(found.totals, sizes, strict=True))
    return Reduced(equations, eliminated, totals, found.counters, held, constants)


def _held(model: Model, symbols: Collection[str]) -> dict[sp.Symbol, sp.Expr]:
    """Return the inputs that rest at 0 or 1, and the parameters that are powers of states."""
    values, exponents = values_of(model), exponent_names(model)
    names = [name for name in system_of(model).inputs if values[name] in (0, 1) and name not in symbols]
    return {sp.Symbol(name): values[name] for name in values if name in names or name in exponents}


def exponent_names(model: Model) -> set[str]:
    """Return the names in the powers of states, refusing any without a value: the algebra needs them."""
    states = set(map(sp.Symbol, model.states))
    powers = set().union(*(rhs.atoms(sp.Pow) for rhs in model.equations.values()))
    names = {s.name for p in powers if p.base.free_symbols & states for s in p.exp.free_symbols}
    if missing := [name for name in model.missing if name in names]:
        raise no_values(missing, "algebra with a power of a state")
    return names


def _balancing(model: Model, total: Total, held: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Return what must be put in for a total to be conserved in symbols too, such as deaths = births."""
    net = substitute(sp.Add(*(w * model.equations[state] for state, w in total.weights.items())), held)
    field = Field([net])
    net = field.expanded(field.ratio(net).numerator)
    values = {
        sp.Symbol(n): value for n, value in values_of(model).items() if sp.Symbol(n) in net.free_symbols
    }
    zeros = {symbol: value for symbol, value in values.items() if value == 0}
    first = {value: symbol for symbol, value in reversed(values.items())}
    twins = {symbol: first[value] for symbol, value in values.items() if first[value] != symbol}
    return next((swaps for swaps in (zeros, twins | zeros) if sp.expand(net.xreplace(swaps)) == 0), values)


def size_symbol(
    model: Model, members: Collection[str], value: sp.Rational, constants: dict[sp.Symbol, sp.Rational]
) -> sp.Expr:
    """Return what stands for the size of a population: a parameter, 1, or a symbol added to ``constants``."""
    system = system_of(model)
    used = {symbol.name for state in members for symbol in starts_of(model).get(state, sp.S.One).free_symbols}
    for name in [*size_parameters(model, tuple(members)), *(n for n in system.parameters if n in used)]:
        if values_of(model)[name] == value:
            return sp.Symbol(name)
    if value in (0, 1):
        return value
    whole = sp.Add(*map(sp.Symbol, members))
    names = [
        name for name in (*system.definitions, *system.outputs) if system.expand(sp.Symbol(name)) == whole
    ]
    symbol = sp.Symbol(names[0]) if names else fresh_symbol("N", system.names | set(map(str, constants)))
    constants[symbol] = value
    return symbol
