"""Where a claim is made: at any state, at a given point, or at a kind of equilibrium."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epicontrol.analysis.equilibria.closed_forms import all_forms
from epicontrol.analysis.structure.infections import infection_flows
from epicontrol.analysis.structure.populations import populations
from epicontrol.core.errors import InputError, UndecidedError, listed
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import Relation
from epicontrol.model.model import system_of
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.checker.reading import require
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, put, starred
from epicontrol.proof.scope.conserved import Total, solved_for
from epicontrol.proof.scope.disease_free import exponent_hint
from epicontrol.proof.scope.endemic import endemic_equilibria, solve_all
from epicontrol.proof.scope.identity import is_zero
from epicontrol.proof.scope.parameters import ParameterSet, excess
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import at_point, switches
from epicontrol.proof.scope.vocabulary import R0


@dataclass(frozen=True)
class Locus:
    """The ``values`` of some states, which are admissible on the part of ``region`` where ``feasible`` holds.

    At an equilibrium with no closed form, its coordinates are unknowns in the place of some parameters.
    """

    scope: Scope
    region: ParameterSet
    values: Values
    feasible: tuple[Relation, ...] = ()
    is_explicit: bool = True

    def of(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression here. A state and its starred name are the same thing."""
        return at_point(put(self.scope.resolve(expression), stars(self.scope)), self.values, self.region)

    @property
    def admissible(self) -> ParameterSet:
        """The values at which this place exists."""
        return self.region.within(*self.feasible)

    def away_from_switches(self, *expressions: sp.Expr) -> Locus:
        """Leave out the points at which some expressions have no slope."""
        sides = (self.of(switch) for switch in switches(*expressions))
        apart = (Relation(side**2, ">", sp.S.Zero) for side in sides if not side.is_number)
        return replace(self, region=self.region.within(*apart))


def stars(scope: Scope) -> Values:
    """Return the state of each starred name, unless the model or the user has declared that name."""
    declared = {*system_of(scope.model).names, *map(str, scope.extra)}
    return {starred(n): sp.Symbol(n) for n in scope.model.states if starred(n).name not in declared}


def anywhere(
    scope: Scope,
    values: Values | None = None,
    more: Iterable[tuple[sp.Symbol, Range | None]] = (),
    totals: Iterable[Total] = (),
) -> Locus:
    """Return the place at which the states without ``values``, the time and ``more`` unknowns are free.

    Each of the ``totals`` that holds a free state takes one away.
    """
    ranges, values = system_of(scope.model).ranges, values or {}
    free = [state for state in map(sp.Symbol, scope.model.states) if state not in values]
    solved = solved_for(((put(members, values), size) for members, size in totals), free[::-1])
    limits = {state: ranges[state.name] for state in free if state not in solved}
    region = scope.region.with_unknowns(limits | {TIME: NON_NEGATIVE} | dict(more))
    region = region.within(*feasibility(scope, solved, is_endemic=False))
    return Locus(scope, region, {state: put(value, solved) for state, value in values.items()} | solved)


def places(
    scope: Scope, at: str | Values | None, totals: Iterable[Total] = (), *, as_one: bool = False
) -> list[Locus]:
    """Return what ``at`` names. Endemic equilibria can be several places, unless wanted ``as_one``.

    States that ``at`` leaves free keep to the ``totals``. If only some endemic equilibria have a formula,
    the last place is the `implicit` one.
    """
    if at == "endemic":
        found, is_complete = _endemic(scope)
        if found and is_complete and not (as_one and found[1:]):
            return found
        return [*([] if as_one else found), implicit(scope)]
    if at == "disease_free":
        values = {state: scope.resolve(value) for state, value in scope.disease_free.state.items()}
        return [replace(anywhere(scope, values), feasible=feasibility(scope, values, is_endemic=False))]
    assert not isinstance(at, str)
    return [anywhere(scope, given_point(scope, at or {}), totals=totals)]


def given_point(scope: Scope, at: Values) -> Values:
    """Return a table of formulas in which no state that it gives is left."""
    values = {state: scope.resolve(value) for state, value in at.items()}
    for _ in at:
        values = {state: put(value, values) if value.has(*at) else value for state, value in values.items()}
        if circular := [state for state, value in values.items() if value != state and value.has(state)]:
            raise UndecidedError(f"the point gives {listed(circular)} in terms of itself")
    return {state: value for state, value in values.items() if value != state}


def feasibility(scope: Scope, values: Values, *, is_endemic: bool) -> tuple[Relation, ...]:
    """Return the conditions for some values of states to be within their ranges."""
    found = []
    for state, value in values.items():
        low, high = system_of(scope.model).ranges[state.name]
        is_infected = is_endemic and state.name in scope.model.infected and value != 0
        found += [Relation(value, ">" if is_infected else ">=", low)] if low.is_finite else []
        found += [Relation(value, "<=", high)] if high.is_finite else []
    plain = ParameterSet(scope.region.limits)
    return tuple(r for r in found if not (excess(r).free_symbols <= plain.limits.keys() and plain.implies(r)))


def kind_at(scope: Scope, values: Values) -> str:
    """Name an equilibrium by the states that are zero in it; no value of the model's shuts a way in."""
    model, zeros = scope.model, {state.name for state, value in values.items() if value == 0}
    if not model.infected:
        return "equilibrium"
    if zeros >= set(model.infected):
        return "disease_free"
    given = system_of(model).new_infections
    rates = given.items() if given else [flow[1:] for flow in infection_flows(scope.special).certain]
    entries = {state for state, rate in rates if scope.resolve(system_of(model).expand(rate)) != 0}
    return "boundary" if zeros & (entries or set(model.infected)) else "endemic"


def _endemic(scope: Scope) -> tuple[list[Locus], bool]:
    """Return the endemic equilibria that have a formula, and whether there are no others."""
    forms, is_complete = all_forms(scope.special, scope.reduced)
    forms = [f for f in forms if kind_at(scope, {sp.Symbol(n): v for n, v in f.state.items()}) == "endemic"]
    solvable = [form for form in forms if not form.free and len(form.coefficients) <= 3]
    found = [{s: scope.resolve(v) for s, v in state.items()} for form in solvable for state in form.points()]
    return [
        replace(anywhere(scope, values), feasible=feasibility(scope, values, is_endemic=True))
        for values in found
    ], is_complete and solvable == forms


def implicit(scope: Scope) -> Locus:
    """Return every endemic equilibrium at once, with its coordinates among the unknowns."""
    model, reduced = scope.model, scope.reduced
    field = {
        sp.Symbol(n): scope.resolve(model.equations[n]) for n in model.states if n not in reduced.counters
    }
    if not all(map(is_rational, field.values())):
        cause = "the endemic equilibrium of rates that are not rational has no formula"
        raise UndecidedError(cause + exponent_hint(scope.special))
    require(len(stars(scope)) == len(model.states), "a declared name ends in _star")
    eliminated = {sp.Symbol(name): scope.resolve(value) for name, value in reduced.eliminated.items()}
    try:
        solved = solve_all(endemic_equilibria(model, field, eliminated, scope.region))[1]
    except InputError as error:  # the paper's fault, perhaps, and no reason to skip its other claims
        raise UndecidedError(error.cause) from None
    values = {state: put(starred(state), solved.values) for state in field} | {**solved.values}
    counters = {sp.Symbol(name): system_of(model).ranges[name] for name in reduced.counters}
    return Locus(
        scope, solved.region.with_unknowns(counters | {TIME: NON_NEGATIVE}), values, is_explicit=False
    )


def totals_for(scope: Scope, kept: Sequence[str]) -> Values:
    """Return, for each total with states other than the ``kept`` ones, one of them in terms of the rest.

    It is one that the kept equations do not hold, or else not a susceptible one, whatever their order.
    """
    model = scope.model
    absent = [sp.Symbol(name) for name in reversed(model.states) if name not in kept]
    if not (absent and scope.totals):
        return {}
    rates = sp.Tuple(*(scope.resolve(model.equations[name]) for name in kept))
    susceptible = populations(model).susceptible
    rank = {state: (rates.has(state), state.name in susceptible) for state in absent}
    found = solved_for(scope.totals, sorted(absent, key=rank.__getitem__))
    for state, value in found.items():
        rivals = (other for other in absent if value.has(other) and rank[other] == rank[state])
        for other in rivals:
            if not all(is_zero(put(rate, found).diff(other), scope.region) for rate in rates):
                cause = f"either {state} or {other} could be taken from their total, to different effect"
                raise UndecidedError(f"{cause}; name one of them among the states")
    return found


def relied_on(claim: Claim, scope: Scope) -> list[Total]:
    """Return the totals that a verdict rests on: the conserved ones, and any that stands in for a state.

    A claim may give a point, or a solution, that has another total, if nothing in it needs that total.
    """
    kept = list(claim.formulas if claim.kind == "solution" else claim.states)
    held = scope.named.union(*(scope.model.equations[name].free_symbols for name in kept))
    needed = [state for state in totals_for(scope, kept) if state in held]
    conserved = [members for members, _ in scope.reduced.totals] if scope.totals else []
    found = [
        (members, size) for members, size in scope.totals if members in conserved or members.has(*needed)
    ]
    given = given_point(scope, claim.at) if isinstance(claim.at, Mapping) else {}
    if claim.kind == "solution" and claim.at is None:
        given = {sp.Symbol(name): scope.resolve(formula) for name, formula in claim.formulas.items()}
    for members, size in [total for total in found if total[0].free_symbols <= given.keys()]:
        if not is_zero(put(members, given) - size, scope.region):
            is_idle = not (members.has(*needed) or R0 in scope.named)
            require(
                is_idle, f"it does not lie on the total {to_text(members)} = {to_text(size)}, which it needs"
            )
            found.remove((members, size))
    return found


def places_of(claim: Claim, scope: Scope, *, as_one: bool = False) -> list[Locus]:
    """Return where a claim is made."""
    return places(scope, claim.at, relied_on(claim, scope), as_one=as_one)
