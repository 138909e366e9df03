"""An optimal-control problem as the user states it: parsed and checked, and still symbolic."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import sympy as sp

from epicontrol.core.checks import finite, positive
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.model.model import Model, by_member, system_of
from epicontrol.model.quantities import read_range
from epicontrol.model.types import Bounds, ByName, Comparisons, Expression, Names, Schedule

Horizon: TypeAlias = float | Sequence[float | None] | Literal["free"] | None
"""The final time; ``(low, high)`` if it is free between limits; ``None`` or ``"free"`` if it is free."""

Constraints: TypeAlias = Comparisons | ByName[Expression]
"""Comparisons such as ``"I <= 0.1"``, or a table from expressions to their limits."""

InputLimits: TypeAlias = Names | ByName[Bounds | None]
"""Some inputs by name, or a table of them with ``(low, high)``."""

Kind: TypeAlias = Literal["path", "final", "budget"]
MAX_PERIODS = 2000
_LABELS = {"path": "{}", "final": "{} at the end", "budget": "integral of {}"}


@dataclass(frozen=True)
class Constraint:
    """``left <= right``, or ``left == right``; in a budget, ``left`` is an integrand."""

    label: str
    kind: Kind
    left: sp.Expr
    right: sp.Expr
    equality: bool = False

    @property
    def excess(self) -> sp.Expr:
        """What must not be positive. Not for a budget."""
        return self.left - self.right


@dataclass(frozen=True, eq=False)
class Statement:
    """The parts of a problem.

    Attributes
    ----------
    horizon
        The least and the greatest final time; equal if it is fixed.
    limits
        The range of each input that is optimised.
    schedules
        As `simulate` takes them, for what is not optimised.
    """

    model: Model
    cost: sp.Expr
    terminal_cost: sp.Expr
    horizon: tuple[float, float]
    constraints: tuple[Constraint, ...]
    limits: Mapping[str, tuple[float, float]]
    schedules: Mapping[str, Schedule]
    period: float | None

    @property
    def is_free(self) -> bool:
        """Whether the final time is optimised."""
        return self.horizon[0] < self.horizon[1]

    @property
    def labels(self) -> list[str]:
        """Each constraint as text."""
        return [constraint.label for constraint in self.constraints]


def read_cost(source: Expression | None, model: Model, where: str) -> sp.Expr:
    """Return a cost; ``None`` is no cost."""
    with located(where):
        return parse(0 if source is None else source, system_of(model).names)


def read_horizon(source: Horizon) -> tuple[float, float]:
    """Return the limits of the final time, from a number, a pair, or ``None`` or ``"free"``."""
    if source is None or (isinstance(source, str) and source == "free"):
        return 0.0, math.inf
    if not isinstance(source, tuple | list):
        return (positive(source, "horizon"),) * 2
    if len(source) != 2:
        raise InputError(f"{quoted(source)} is not a range", "Give a number or (low, high).", "horizon")
    low = 0.0 if source[0] is None else finite(source[0], "horizon")
    high = math.inf if source[1] in (None, math.inf) else positive(source[1], "horizon")
    if not 0 <= low <= high:
        raise InputError(f"{quoted(source)} is not a range of times", "Give 0 <= low <= high.", "horizon")
    return low, high


def read_period(source: float | None, horizon: tuple[float, float]) -> float | None:
    """Return the time for which inputs are held."""
    if source is None:
        return None
    period = positive(source, "period")
    if horizon[0] < horizon[1]:
        raise InputError("held inputs need a fixed horizon", "Give the horizon as a number.", "period")
    if horizon[1] / period > MAX_PERIODS:
        cause = f"the horizon holds more than the limit of {MAX_PERIODS:,} periods"
        raise InputError(cause, "Lengthen the period, or leave it out.", "period")
    return period


def read_limits(
    source: InputLimits | None, model: Model, scheduled: Iterable[str]
) -> dict[str, tuple[float, float]]:
    """Return the inputs to optimise, in the model's order, each with its range."""
    if source is None:
        source = [name for name in model.inputs if name not in set(scheduled)]
    if not isinstance(source, Mapping):
        source = dict.fromkeys(map(str, _each(source)))
    if not model.inputs or not source:
        remedy = "Declare one in the model, or turn a parameter into one with model.with_inputs."
        raise InputError("there is no input to optimise", remedy, "inputs")
    with located("inputs"):
        chosen = by_member(model, source, model.inputs, "input")
    if both := [name for name in scheduled if name in chosen]:
        raise InputError(f"{both[0]} is both optimised and scheduled", "Name it in one place.", "schedules")
    return {name: _narrowed(name, chosen[name], model) for name in model.inputs if name in chosen}


def _narrowed(name: str, source: Bounds | None, model: Model) -> tuple[float, float]:
    declared = system_of(model).ranges[name]
    if source is None:
        return declared.floats()
    with located(f"inputs.{name}"):
        given = read_range(source)
        low, high = (new if new.is_finite else old for new, old in zip(given, declared, strict=True))
        if not declared.low <= low <= high <= declared.high:
            cause = f"{given} reaches outside the model's range {declared}"
            raise InputError(cause, "Widen that range with model.with_inputs.")
    return float(low), float(high)


def read_constraints(source: Constraints | None, kind: Kind, model: Model, where: str) -> list[Constraint]:
    """Return the constraints in text, in a list of texts, or in a table of expressions and numbers.

    A table gives the value of a final condition, and the upper limit of the other kinds.
    """
    names = system_of(model).names
    with located(where):
        if isinstance(source, Mapping):
            sign = "==" if kind == "final" else "<="
            found = [Relation(parse(key, names), sign, parse(value, names)) for key, value in source.items()]
            return [_constraint(relation, kind, None) for relation in found]
        constraints = []
        for entry in _each(source):
            found = parse_relations(entry, names)
            typed = " ".join(entry.split()) if isinstance(entry, str) and len(found) == 1 else None
            constraints += [_constraint(relation, kind, typed) for relation in found]
        return constraints


def _constraint(relation: Relation, kind: Kind, typed: str | None) -> Constraint:
    left, operator, right = relation
    label = _LABELS[kind].format(typed or f"{to_text(left)} {operator} {to_text(right)}")
    if operator in (">", ">="):
        left, right = -left, -right
    return Constraint(label, kind, left, right, operator == "==")


def _each(source: object) -> list[Any]:
    if source is None:
        return []
    if isinstance(source, set | frozenset):
        return sorted(source, key=str)
    return list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
