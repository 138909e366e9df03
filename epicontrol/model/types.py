"""What public functions take, by name. `epicontrol.model.arguments` reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias, TypeVar, runtime_checkable

import sympy as sp

from epicontrol.core.arrays import Array

T = TypeVar("T")


@runtime_checkable
class HasState(Protocol):
    """A result that lies at one point: an equilibrium, an operating point or a plant."""

    @property
    def state(self) -> Mapping[str, float]:
        """The value of each state."""


Name: TypeAlias = str | sp.Symbol
"""The name of a state, a parameter, an input or an output."""

Names: TypeAlias = Name | Iterable[Name]
"""One name, or several."""

Expression: TypeAlias = str | float | sp.Expr
"""A number, text in the model grammar such as ``"beta*S*I"`` or ``"1/14"``, or a sympy expression."""

Expressions: TypeAlias = Expression | Iterable[Expression]
"""One expression, or several."""

ByName: TypeAlias = Mapping[str, T] | Mapping[sp.Symbol, T]
"""A table with an entry for each of some names."""

Values: TypeAlias = ByName[Expression]
"""A table of values, such as ``{"beta": 0.5, "gamma": "1/4"}``."""

Bounds: TypeAlias = Sequence[Expression | None]
"""``(low, high)``; ``None`` or an infinity leaves an end open."""

Declaration: TypeAlias = Expression | Bounds | Mapping[str, Expression | Bounds] | None
"""A value, the range of an input, or ``{"value": ..., "range": (low, high)}``."""

PerSignal: TypeAlias = T | Sequence[T] | Array | ByName[T]
"""One value for all signals, a list in their order, or a table by name."""

Point: TypeAlias = str | HasState | Values | Sequence[Expression] | Array
"""``"endemic"``, ``"disease_free"``, ``"initial"``, a result that has a state, or each state's value."""

Schedule: TypeAlias = (
    Expression | Mapping[float, Expression] | Iterable[Sequence[Expression]] | Array | Callable[..., float]
)
"""A number, an expression, ``{time: value}`` or pairs of them, ``f(t)`` or ``f(t, state)``."""

Schedules: TypeAlias = ByName[Schedule]
"""A schedule for each of some inputs or parameters."""

Comparisons: TypeAlias = str | sp.Basic | Iterable[str | sp.Basic]
"""Such as ``"I <= 0.01"``, as text or in sympy; several in a list, or joined by commas or ``and``."""

Assumptions: TypeAlias = Comparisons | ByName[Expression | Bounds]
"""Comparisons, or a table from names to values or to ``(low, high)``."""
