"""The structure of a model: everything but its values, so that copies with other values share it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from epicontrol.core.errors import located
from epicontrol.model.algebra import TIME, substitute

T = TypeVar("T")


class Range(NamedTuple):
    """Closed limits, exact; an open end is sympy's infinity."""

    low: sp.Expr
    high: sp.Expr

    def floats(self) -> tuple[float, float]:
        return float(self.low), float(self.high)

    def __str__(self) -> str:
        return "[{:g}, {:g}]".format(*self.floats())


NON_NEGATIVE = Range(sp.S.Zero, sp.oo)
UNBOUNDED = Range(-sp.oo, sp.oo)


class Flow(NamedTuple):
    """Movement from one compartment to another.

    Attributes
    ----------
    source, target
        The names of the states. A birth has ``None`` as its source, and a death as its target.
    rate
        The amount that moves in a unit of time: ``beta*S*I``, and not the rate per person.
    """

    source: str | None
    target: str | None
    rate: sp.Expr


@dataclass(frozen=True, eq=False)
class System:
    """Names, ranges and expressions as declared: definitions are still symbols, until `expand`.

    Attributes
    ----------
    definitions
        In an order in which each needs only those before it.
    ranges
        Of every state, parameter and input.
    new_infections
        As the user gave them, or ``None`` when they are left to be inferred.
    orders
        The Caputo order of each state, a number or an expression of parameters. Empty if classical.
    is_inferred
        Whether ``infected`` was read from the equations, and not given. It is empty if that was not clear.
    groups
        Of a stratified model: for each unstratified name, its name in each group.
    """

    name: str
    description: str
    time_unit: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    infected: tuple[str, ...]
    ranges: Mapping[str, Range]
    definitions: Mapping[str, sp.Expr]
    equations: Mapping[str, sp.Expr]
    flows: tuple[Flow, ...]
    outputs: Mapping[str, sp.Expr]
    new_infections: Mapping[str, sp.Expr] | None
    orders: Mapping[str, sp.Expr]
    groups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    is_inferred: bool = False

    @cached_property
    def names(self) -> frozenset[str]:
        """Every name that an expression of this model may use."""
        declared = (self.states, self.parameters, self.inputs, self.definitions, self.outputs)
        return frozenset({TIME.name}.union(*declared))

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The ranges in floating point."""
        return {name: limits.floats() for name, limits in self.ranges.items()}

    def expand(self, expression: sp.Expr) -> sp.Expr:
        """Write definitions and outputs out, leaving states, parameters, inputs and time."""
        used = [symbol for symbol in expression.free_symbols if symbol.name in self._named]
        return substitute(expression, {s: self._expansion(s.name) for s in used}) if used else expression

    @cached_property
    def _named(self) -> dict[str, sp.Expr]:
        return {**self.definitions, **self.outputs}

    def _expansion(self, name: str) -> sp.Expr:
        """Write out one definition, and only those that it needs: a stratified model has thousands."""
        known: dict[str, sp.Expr] = self.__dict__.setdefault("_expansions", {})
        waiting = [name]
        while name not in known:
            expression = self._named[waiting[-1]]
            used = [symbol for symbol in expression.free_symbols if symbol.name in self._named]
            if missing := [symbol.name for symbol in used if symbol.name not in known]:
                waiting += missing
            elif (current := waiting.pop()) not in known:
                with located(current):
                    known[current] = substitute(expression, {symbol: known[symbol.name] for symbol in used})
        return known[name]

    @cached_property
    def rhs(self) -> dict[str, sp.Expr]:
        """The right-hand sides with definitions written out."""
        return {state: self.expand(expression) for state, expression in self.equations.items()}

    @cached_property
    def is_autonomous(self) -> bool:
        """Whether time is absent from the right-hand sides."""
        timed = {TIME}
        for name, expression in (*self.definitions.items(), *self.outputs.items()):
            if expression.free_symbols & timed:
                timed.add(sp.Symbol(name))
        return not any(expression.free_symbols & timed for expression in self.equations.values())

    def derived(self, make: Callable[[System], T]) -> T:
        """Return ``make(self)``, computed once for all models that share this structure."""
        cache: dict[Callable[[System], Any], T] = self.__dict__.setdefault("_derived", {})
        if make not in cache:
            cache[make] = make(self)
        return cache[make]

    def __getstate__(self) -> dict[str, Any]:
        # What is derived holds CasADi symbols, which do not pickle.
        return {item.name: getattr(self, item.name) for item in fields(self)}
