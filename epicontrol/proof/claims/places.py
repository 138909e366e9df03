"""Where a claim is made: at any state, at a given point, or at a kind of equilibrium."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epicontrol.analysis.closed_forms import ClosedForm, closed_forms
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.checker.reading import require
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import Values, put
from epicontrol.proof.lyapunov.region import Region, excess
from epicontrol.proof.lyapunov.scope import Scope
from epicontrol.proof.lyapunov.search.elimination import solve_all
from epicontrol.proof.lyapunov.setting import endemic_equilibria
from epicontrol.proof.lyapunov.statement import starred


@dataclass(frozen=True)
class Place:
    """The ``values`` of some states, which are admissible on the part of ``region`` where ``feasible`` holds.

    At an equilibrium with no closed form, its coordinates are unknowns in the place of some parameters.
    """

    scope: Scope
    region: Region
    values: Values
    feasible: tuple[Relation, ...] = ()
    is_explicit: bool = True

    def of(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression here. A state and its starred name are the same thing."""
        states = {starred(name): sp.Symbol(name) for name in self.scope.model.states}
        return substitute(put(self.scope.resolve(expression), states), self.values)

    @property
    def admissible(self) -> Region:
        """The values at which this place exists."""
        return self.region.within(*self.feasible)


def anywhere(
    scope: Scope, values: Values | None = None, more: Iterable[tuple[sp.Symbol, Range | None]] = ()
) -> Place:
    """Return the place at which the states without ``values``, the time and ``more`` unknowns are free."""
    ranges, values = scope.model._system.ranges, values or {}
    free = {state: ranges[state.name] for state in map(sp.Symbol, scope.model.states) if state not in values}
    return Place(scope, scope.region.with_unknowns(free | {TIME: NON_NEGATIVE} | dict(more)), values)


def places(scope: Scope, at: str | Values | None, *, as_one: bool = False) -> list[Place]:
    """Return what ``at`` names. Endemic equilibria can be several places, unless wanted ``as_one``."""
    if at == "endemic":
        found = _endemic(scope)
        return found if found and not (as_one and found[1:]) else [implicit(scope)]
    if at == "disease_free":
        at = {sp.Symbol(name): value for name, value in scope.generation.disease_free.items()}
    assert not isinstance(at, str)
    return [anywhere(scope, {state: scope.resolve(value) for state, value in (at or {}).items()})]


def feasibility(scope: Scope, values: Values, *, is_endemic: bool) -> tuple[Relation, ...]:
    """Return the conditions for some values of states to be within their ranges."""
    found = []
    for state, value in values.items():
        low, high = scope.model._system.ranges[state.name]
        is_infected = is_endemic and state.name in scope.model.infected and value != 0
        found += [Relation(value, ">" if is_infected else ">=", low)] if low.is_finite else []
        found += [Relation(value, "<=", high)] if high.is_finite else []
    plain = Region(scope.region.limits)
    return tuple(r for r in found if not (excess(r).free_symbols <= plain.limits.keys() and plain.implies(r)))


def _endemic(scope: Scope) -> list[Place]:
    forms = [form for form in closed_forms(scope.special, scope.inputs) if form.kind == "endemic"]
    if any(form.free or len(form.coefficients) > 3 for form in forms):
        return []
    found = [
        {s: scope.resolve(value) for s, value in state.items()} for form in forms for state in _roots(form)
    ]
    return [replace(anywhere(scope, v), feasible=feasibility(scope, v, is_endemic=True)) for v in found]


def _roots(form: ClosedForm) -> Iterator[Values]:
    state = {sp.Symbol(name): value for name, value in form.state.items()}
    if form.unknown is None:
        yield state
        return
    a, b, c = form.coefficients
    for sign in (1, -1):
        root = (sign * sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a)
        yield {name: put(value, {sp.Symbol(form.unknown): root}) for name, value in state.items()}


def implicit(scope: Scope) -> Place:
    """Return every endemic equilibrium at once, with its coordinates among the unknowns."""
    model, reduced = scope.model, scope.reduced
    field = {
        sp.Symbol(n): scope.resolve(model.equations[n]) for n in model.states if n not in reduced.counters
    }
    require(
        all(map(is_rational, field.values())),
        "the endemic equilibrium of rates that are not rational has no formula",
    )
    eliminated = {sp.Symbol(name): scope.resolve(value) for name, value in reduced.eliminated.items()}
    try:
        solved = solve_all(endemic_equilibria(model, field, eliminated, scope.region))[1]
    except InputError as error:  # the paper's fault, perhaps, and no reason to skip its other claims
        raise UndecidedError(error.cause) from None
    values = {state: put(starred(state), solved.values) for state in field} | {**solved.values}
    counters = {sp.Symbol(name): model._system.ranges[name] for name in reduced.counters}
    return Place(
        scope, solved.region.with_unknowns(counters | {TIME: NON_NEGATIVE}), values, is_explicit=False
    )


def totals_for(scope: Scope, absent: Sequence[str]) -> Values:
    """Return, for each constant total, one of the ``absent`` states in terms of the others."""
    found: dict[sp.Symbol, sp.Expr] = {}
    for members, size in scope.totals:
        if state := next(
            (s for s in map(sp.Symbol, reversed(absent)) if members.has(s) and s not in found), None
        ):
            found[state] = put(state - (members - size) / members.coeff(state), found)
    return found
