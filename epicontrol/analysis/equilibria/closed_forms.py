"""Equilibria in terms of the parameters.

Given the force of infection most models are linear, so it is the last unknown, as by hand.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import sympy as sp

from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.infections import entry_states, infection_flows
from epicontrol.analysis.structure.reduction import Reduced, reduced_system
from epicontrol.core.errors import InputError
from epicontrol.exact.elimination import Subsystem, back_substituted, lies_in, polynomial_system, solutions
from epicontrol.exact.rational import Field, RationalFunction, coefficients, is_rational_in, tidy
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.algebra import substitute
from epicontrol.model.model import Model, system_of
from epicontrol.model.terms import equation_terms

Values: TypeAlias = Mapping[sp.Symbol, sp.Expr]
KINDS = ("disease_free", "endemic", "boundary", "equilibrium")
_AGREEMENT = 1e-7


@dataclass(frozen=True)
class ClosedForm:
    """An equilibrium, or a family of them, for parameters in general position.

    Attributes
    ----------
    state
        Every state but the counters. The ``free`` states and the ``unknown`` stand for themselves.
    unknown, coefficients
        A state that is a root of a polynomial, and that polynomial's coefficients by falling powers.
    force
        When the unknown is no state but the force of infection, what it is in the states.
    """

    kind: str
    state: Mapping[str, sp.Expr]
    free: tuple[str, ...] = ()
    unknown: str | None = None
    coefficients: tuple[sp.Expr, ...] = ()
    force: sp.Expr | None = None

    @property
    def polynomial(self) -> sp.Expr | None:
        """What is zero at the unknown."""
        return None if self.unknown is None else sp.Add(*self._terms())

    def _terms(self) -> list[sp.Expr]:
        return [c * sp.Symbol(self.unknown) ** n for n, c in enumerate(reversed(self.coefficients))]

    def _known(self, point: Mapping[str, float], values: Values) -> Values:
        known = {**values, **{sp.Symbol(name): sp.Rational(value) for name, value in point.items()}}
        if self.force is not None and math.isfinite(force := value_of(self.force, known)):
            known[sp.Symbol(self.unknown)] = sp.Rational(force)
        return known

    def fits(self, point: Mapping[str, float], values: Values) -> bool:
        """Whether this form gives a point at these values of the parameters."""
        known = self._known(point, values)
        terms = [value_of(term, known) for term in self._terms()]
        blur = 1e-13 * max(map(abs, point.values()))
        return (not terms or abs(sum(terms)) < _AGREEMENT * max(map(abs, terms))) and all(
            math.isclose(
                value_of(formula, known), point[name], rel_tol=_AGREEMENT, abs_tol=blur * bool(self.free)
            )
            for name, formula in self.state.items()
        )

    def points(self) -> list[Values]:
        """Return the state, or one for each root if the unknown solves a quadratic."""
        state = {sp.Symbol(name): value for name, value in self.state.items()}
        if self.unknown is None:
            return [state]
        swaps = ({sp.Symbol(self.unknown): root} for root in self._roots())
        return [{name: sp.S(value.xreplace(swap)) for name, value in state.items()} for swap in swaps]

    def _roots(self) -> list[sp.Expr]:
        a, b, c = self.coefficients
        return [(sign * sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]

    def root(self, point: Mapping[str, float], values: Values) -> Values:
        """Return the unknown with the root of its quadratic that gives ``point``; empty if there is none."""
        if len(self.coefficients) != 3:
            return {}
        known, unknown = self._known(point, values), sp.Symbol(self.unknown)
        return {unknown: min(self._roots(), key=lambda root: abs(value_of(root - unknown, known)))}


def value_of(expression: sp.Expr, values: Values) -> float:
    """Return an expression as a float; NaN where it is not a real number."""
    try:
        return float(substitute(expression, values).evalf(30))
    except (InputError, TypeError):
        return math.nan


def kind_of(model: Model, zeros: Collection[str]) -> str:
    """Name an equilibrium by the states that are zero in it."""
    if not model.infected:
        return "equilibrium"
    if all(state in zeros for state in model.infected):
        return "disease_free"
    return "boundary" if any(state in zeros for state in entry_states(model)) else "endemic"


@per_model
def closed_forms(
    model: Model, symbols: Collection[str] = (), *, special: bool = False, by_force: bool = False
) -> list[ClosedForm]:
    """Return the equilibria in symbols; only the disease-free ones if the rates are not rational.

    With ``by_force``, the force of infection is the unknown of last resort where that is simpler.
    """
    reduced = reduced_system(model, symbols, special=special)
    if is_rational_in(reduced.equations.values(), set(map(sp.Symbol, reduced.states))):
        return _forms(model, reduced, {}, with_force(model, reduced) if by_force else None)[0]
    return disease_free_forms(model, reduced)


def disease_free_forms(model: Model, reduced: Reduced) -> list[ClosedForm]:
    """Return the equilibria of the uninfected states when nobody is infected."""
    return _forms(model, reduced, dict.fromkeys(map(sp.Symbol, model.infected), sp.S.Zero))[0]


def all_forms(model: Model, reduced: Reduced) -> tuple[list[ClosedForm], bool]:
    """Return the equilibria of a reduced system that have a form, and whether there are no others."""
    return _forms(model, reduced, {})


def _forms(
    model: Model, reduced: Reduced, zeros: Values, forced: Forced | None = None
) -> tuple[list[ClosedForm], bool]:
    unknowns = [symbol for symbol in map(sp.Symbol, reduced.states) if symbol not in zeros]
    state = {name: sp.Symbol(name) for name in model.states if name not in reduced.counters}
    state = {name: reduced.eliminated.get(name, symbol).xreplace(zeros) for name, symbol in state.items()}
    try:
        equations = [substitute((forced or reduced).equations[symbol.name], zeros) for symbol in unknowns]
    except InputError:
        return [], False
    if not is_rational_in(equations, set(unknowns)):
        return [], False
    last = max(
        (index for index, symbol in enumerate(unknowns) if symbol.name in model.infected), default=None
    )
    if forced:
        last, unknowns, equations = (
            len(unknowns),
            [*unknowns, forced.symbol],
            [*equations, forced.symbol - forced.force],
        )
    field = Field([*equations, *state.values()], unknowns)
    system = polynomial_system(field, equations, len(unknowns), last)
    branches = list(solutions(system, separate=False))
    found = [branch for branch in branches if len(branch.implicit) <= 1]
    forms = [_form(model, field, branch, state) for branch in found]
    return [
        replace(form, force=forced.force) if forced and form.unknown == forced.symbol.name else form
        for branch, form in zip(found, forms, strict=True)
        if not any(lies_in(branch, b) and form.kind == f.kind for b, f in zip(found, forms, strict=True))
    ], len(found) == len(branches)


def _form(model: Model, field: Field, branch: Subsystem, state: Mapping[str, sp.Expr]) -> ClosedForm:
    ratios = {name: field.ratio(expression) for name, expression in state.items()}
    for index, value in back_substituted(branch).items():
        ratios = {name: ratio.substituted(index, value) for name, ratio in ratios.items()}
    kind = kind_of(model, [name for name, ratio in ratios.items() if not ratio])
    formulas = {name: field.tidy(ratio) for name, ratio in ratios.items()}
    free = tuple(field.generators[index].name for index in sorted(branch.free))
    if not branch.implicit:
        return ClosedForm(kind, formulas, free)
    ((index, poly),) = branch.implicit
    terms = coefficients(poly, index)[::-1]
    sign = 1 if terms[0].leading_coefficient() > 0 else -1
    return ClosedForm(
        kind,
        formulas,
        free,
        field.generators[index].name,
        tuple(field.tidy(RationalFunction(t * sign)) for t in terms),
    )


class Forced(NamedTuple):
    """The reduced equations, linear in the states once ``symbol`` stands for ``force``."""

    symbol: sp.Symbol
    force: sp.Expr
    equations: Mapping[str, sp.Expr]


def with_force(model: Model, reduced: Reduced) -> Forced | None:
    """Rewrite a model; ``None`` if more than one force is non-linear, or one state determines it."""
    system, states = system_of(model), set(map(sp.Symbol, model.states))
    flows = [flow for flow in infection_flows(model).certain if flow.source]
    if not flows:
        return None
    rate = sp.Add(*(flow.rate for flow in flows if flow.source == flows[0].source))
    force = tidy(substitute(system.expand(rate), reduced.held) / sp.Symbol(flows[0].source))
    swaps = {**reduced.held, **{sp.Symbol(state): rest for state, rest in reduced.eliminated.items()}}
    shown = tidy(substitute(force, swaps))
    if len(shown.free_symbols & states) < 2:
        return None
    symbol = fresh_symbol("lambda", system.names)
    equations = {}
    for state in reduced.states:
        terms = system.derived(equation_terms)[state]
        linear = system.expand(sp.Add(*(c * part for c, part in terms if part.is_Atom)))
        exposed = tidy(substitute(model.equations[state] - linear, reduced.held) / force)
        if any(exposed.diff(other).has(*states) for other in exposed.free_symbols & states):
            return None
        equations[state] = substitute(linear + exposed * symbol, swaps)
    return Forced(symbol, shown, equations)
