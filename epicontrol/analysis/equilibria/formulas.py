"""Matching each computed equilibrium with its closed form, when that is first asked for."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy as sp

from epicontrol.analysis.equilibria.closed_forms import KINDS, ClosedForm, closed_forms, disease_free_forms
from epicontrol.analysis.equilibria.exact import FoundEquilibrium
from epicontrol.analysis.equilibria.general import in_general_position
from epicontrol.analysis.reproduction.next_generation import next_generation
from epicontrol.analysis.structure.flows import is_small
from epicontrol.analysis.structure.reduction import reduced_system, zero_parameters
from epicontrol.core.budget import Budget
from epicontrol.core.errors import EpicontrolError, UndecidedError
from epicontrol.exact.rational import length
from epicontrol.exact.rewriting import rewritten
from epicontrol.model.model import Model, exact_values, system_of

#: A root of a polynomial of higher degree is not worth a formula, and is slow to find in symbols.
_HIGHEST_DEGREE = 4
_LONGEST_QUADRATIC = 300


@dataclass(frozen=True)
class Formula:
    """The closed form of one equilibrium.

    Attributes
    ----------
    root
        The unknown of the form and the root that it is, if that is the root of a quadratic.
    readable
        The form in terms of ``numbers``: R0, or the number of each strain.
    held
        The inputs and parameters that are replaced, and by what.
    """

    form: ClosedForm
    root: Mapping[sp.Symbol, sp.Expr]
    readable: ClosedForm
    numbers: Mapping[sp.Symbol, sp.Expr]
    held: Mapping[sp.Symbol, sp.Expr]

    @property
    def is_explicit(self) -> bool:
        """Whether nothing is left to solve but a quadratic whose root can be written out."""
        terms = self.form.coefficients
        return (len(terms) < 3 or bool(self.root)) and sum(map(length, terms)) <= _LONGEST_QUADRATIC


def reproduction_numbers(model: Model, symbols: Sequence[str]) -> dict[sp.Symbol, sp.Expr]:
    """Return the symbols in which results are written, or none if R0 has no closed form."""
    with suppress(EpicontrolError):
        return next_generation(model, symbols).named(system_of(model).names) if model.infected else {}
    return {}


class Formulas:
    """The closed forms of a list of equilibria, worked out together and once."""

    def __init__(
        self, model: Model, symbols: Sequence[str], time_limit: float, wanted: Sequence[FoundEquilibrium]
    ) -> None:
        self.model, self.symbols, self.time_limit, self._wanted = model, symbols, time_limit, wanted

    @cached_property
    def found(self) -> list[Formula | None]:
        """The formula of each equilibrium; ``None`` where none was found in time."""
        found: list[Formula | None] = [None] * len(self._wanted)
        if not is_small(self.model):
            return found
        budget = Budget(self.time_limit)
        cases = (False, True) if zero_parameters(self.model, self.symbols) else (False,)
        for general, special in itertools.product((False, True), cases):
            reachable = (self._is_within_reach(one, general) for one in self._wanted)
            if any(can and _difficulty(formula) > 3 for can, formula in zip(reachable, found, strict=True)):
                with suppress(UndecidedError):
                    better = budget.run(
                        partial(self._matched, general, special), "the closed forms", share=0.7
                    )
                    found = [min(pair, key=_difficulty) for pair in zip(found, better, strict=True)]
        return found

    def _is_within_reach(self, one: FoundEquilibrium, general: bool) -> bool:
        if general:
            return one.degree is not None and one.degree <= _HIGHEST_DEGREE
        return bool(self.model.infected) and not any(one.state[name] for name in self.model.infected)

    def _matched(self, general: bool, special: bool) -> list[Formula | None]:
        model, reduced = self.model, reduced_system(self.model, self.symbols, special=special)
        forms = (
            closed_forms(model, self.symbols, special=special, by_force=True)
            if general
            else disease_free_forms(model, reduced)
        )
        values = {**exact_values(model), **reduced.constants}
        numbers = {
            name: e.xreplace(reduced.held) for name, e in reproduction_numbers(model, self.symbols).items()
        }
        matches = [
            next(
                (form for form in forms if len(form.free) == len(one.free) and form.fits(one.state, values)),
                None,
            )
            for one in self._wanted
        ]
        readable = {id(form): _readable(form, numbers) for form in forms if form in matches}
        return [
            Formula(form, form.root(one.state, values), readable[id(form)], numbers, reduced.held)
            if form
            else None
            for one, form in zip(self._wanted, matches, strict=True)
        ]


class GeneralFormulas(Formulas):
    """The closed forms of a model that lacks values: all that positive parameters do not rule out."""

    def __init__(self, model: Model, symbols: Sequence[str], time_limit: float) -> None:
        super().__init__(in_general_position(model), symbols, time_limit, ())

    @cached_property
    def found(self) -> list[Formula | None]:
        """The formulas; the disease-free ones alone if the others are not found in time."""
        budget = Budget(self.time_limit)
        with suppress(UndecidedError):
            return budget.run(partial(self._listed, general=True), "the closed forms", share=0.7)
        return budget.run(partial(self._listed, general=False), "the closed forms")

    def _listed(self, general: bool) -> list[Formula | None]:
        model, reduced = self.model, reduced_system(self.model, self.symbols)
        forms = (
            closed_forms(model, self.symbols, by_force=True)
            if general
            else disease_free_forms(model, reduced)
        )
        numbers = {n: e.xreplace(reduced.held) for n, e in reproduction_numbers(model, self.symbols).items()}
        forms = sorted(filter(self._may_be_feasible, forms), key=lambda form: KINDS.index(form.kind))
        return [Formula(form, {}, _readable(form, numbers), numbers, reduced.held) for form in forms]

    def _may_be_feasible(self, form: ClosedForm) -> bool:
        ranges = system_of(self.model).ranges
        signs = {sp.Symbol(n): sp.Dummy(positive=True) for n, limits in ranges.items() if limits.low >= 0}
        return not any(ranges[n].low >= 0 and e.xreplace(signs).is_negative for n, e in form.state.items())


def _readable(form: ClosedForm, numbers: Mapping[sp.Symbol, sp.Expr]) -> ClosedForm:
    state = {name: rewritten(expression, numbers) for name, expression in form.state.items()}
    return replace(
        form, state=state, coefficients=tuple(rewritten(term, numbers) for term in form.coefficients)
    )


def _difficulty(formula: Formula | None) -> float:
    return float("inf") if formula is None else len(formula.form.coefficients)
