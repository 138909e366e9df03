"""Matching each computed equilibrium with its closed form, when that is first asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import sympy as sp

from epicontrol.analysis.closed_forms import ClosedForm, closed_forms, disease_free_forms
from epicontrol.analysis.next_generation import next_generation
from epicontrol.analysis.readable import rewritten
from epicontrol.analysis.reduction import Reduced, reduced_system, zero_parameters
from epicontrol.analysis.terms import is_small
from epicontrol.core.budget import Budget
from epicontrol.core.errors import EpicontrolError, UndecidedError
from epicontrol.model.model import Model, exact_values

#: An equilibrium to be matched: its states, and how many of them are free.
Wanted: TypeAlias = tuple[Mapping[str, float], int]


@dataclass(frozen=True)
class Formula:
    """The closed form of one equilibrium.

    Attributes
    ----------
    solved
        The states in the parameters alone, as far as that can be.
    readable
        The form in terms of ``numbers``: R0, or the number of each strain.
    special
        Whether it holds only with the parameters that are zero put in.
    """

    form: ClosedForm
    solved: Mapping[str, sp.Expr]
    readable: ClosedForm
    numbers: Mapping[sp.Symbol, sp.Expr]
    special: bool

    @property
    def is_explicit(self) -> bool:
        """Whether nothing worse than a quadratic is left to solve."""
        return len(self.form.coefficients) <= 3


def reproduction_numbers(model: Model, symbols: Sequence[str]) -> dict[sp.Symbol, sp.Expr]:
    """Return the symbols in which results are written, or none if R0 has no closed form."""
    with suppress(EpicontrolError):
        return next_generation(model, symbols).named(model._system.names) if model.infected else {}
    return {}


class Formulas:
    """The closed forms of a list of equilibria, worked out together and once."""

    def __init__(
        self, model: Model, symbols: Sequence[str], time_limit: float, wanted: Sequence[Wanted]
    ) -> None:
        self.model, self.symbols, self.time_limit, self._wanted = model, symbols, time_limit, wanted

    @cached_property
    def found(self) -> list[Formula | None]:
        """The formula of each equilibrium; ``None`` where none was found in time."""
        found: list[Formula | None] = [None] * len(self._wanted)
        if not is_small(self.model):
            return found
        budget, cases = (
            Budget(self.time_limit),
            [False, True][: 1 + bool(zero_parameters(self.model, self.symbols))],
        )
        stages = [(self._general, special) for special in cases]
        for solve, special in stages + [(self._disease_free, special) for special in cases]:
            if all(formula and formula.is_explicit for formula in found):
                break
            with suppress(UndecidedError):
                better = budget.run(partial(self._matched, solve, special), "the closed forms", share=0.6)
                found = [min(pair, key=_difficulty) for pair in zip(found, better, strict=True)]
        return found

    def _general(self, reduced: Reduced, special: bool) -> list[ClosedForm]:
        return closed_forms(self.model, self.symbols, special=special)

    def _disease_free(self, reduced: Reduced, special: bool) -> list[ClosedForm]:
        return disease_free_forms(self.model, reduced) if self.model.infected else []

    def _matched(
        self, solve: Callable[[Reduced, bool], list[ClosedForm]], special: bool
    ) -> list[Formula | None]:
        reduced = reduced_system(self.model, self.symbols, special=special)
        forms, values = solve(reduced, special), {**exact_values(self.model), **reduced.constants}
        numbers = reproduction_numbers(self.model, self.symbols)
        shown = {name: number.xreplace(reduced.held) for name, number in numbers.items()}
        readable: dict[int, ClosedForm] = {}
        found: list[Formula | None] = []
        for point, freedom in self._wanted:
            form = next(
                (form for form in forms if len(form.free) == freedom and form.fits(point, values)), None
            )
            if form and id(form) not in readable:
                used = shown if len(form.coefficients) <= 3 else {}  # nobody reads the states of a cubic
                state = {name: rewritten(expression, used) for name, expression in form.state.items()}
                terms = tuple(rewritten(term, used) for term in form.coefficients)
                readable[id(form)] = replace(form, state=state, coefficients=terms)
            found.append(
                Formula(form, form.solved(point, values), readable[id(form)], shown, special)
                if form
                else None
            )
        return found


def _difficulty(formula: Formula | None) -> float:
    return float("inf") if formula is None else len(formula.form.coefficients)
