"""From a statement to a reduced system, its equilibrium and its domain, in independent unknowns."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import quoted
from epicontrol.model.grammar import Relation
from epicontrol.model.system import NON_NEGATIVE, UNBOUNDED, Range
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import require
from epicontrol.proof.conversion import irrational_part, is_rational
from epicontrol.proof.lyapunov.statement import GlobalStatement
from epicontrol.proof.scope.algebra import (
    Values,
    cancel,
    factors,
    is_affine,
    linear_in,
    monomials,
    put,
    rate_along,
    starred,
)
from epicontrol.proof.scope.endemic import EquilibriumSet, endemic_equilibria
from epicontrol.proof.scope.parameters import (
    ANY,
    AT_LEAST_ZERO,
    POSITIVE,
    Oracle,
    ParameterSet,
    Signs,
    admissible,
    assuming,
    excess,
    product,
    total,
)

_MAX_CHARTS = 48
_LIMITS: Mapping[Signs, Range | None] = {POSITIVE: None, AT_LEAST_ZERO: NON_NEGATIVE, ANY: UNBOUNDED}


class Side(NamedTuple):
    """``expression > 0`` if strict, otherwise ``expression >= 0``."""

    expression: sp.Expr
    strict: bool = False

    @property
    def signs(self) -> Signs:
        return POSITIVE if self.strict else AT_LEAST_ZERO

    @property
    def relation(self) -> Relation:
        return Relation(self.expression, ">" if self.strict else ">=", sp.S.Zero)

    def at(self, state: sp.Symbol, value: sp.Expr) -> Side:
        """Return the constraint with a state replaced."""
        return Side(cancel(put(self.expression, {state: value})), self.strict)


@dataclass(frozen=True, eq=False)
class Domain:
    """The states that meet some constraints."""

    states: tuple[sp.Symbol, ...]
    constraints: tuple[Side, ...]
    region: ParameterSet
    _known: dict[sp.Expr, Signs] = field(default_factory=dict, init=False)

    def within(self, *constraints: Side) -> Domain:
        """Return the part where more constraints hold."""
        return replace(self, constraints=(*self.constraints, *constraints))

    def closure(self) -> Domain:
        """Return the domain with its open sides closed."""
        return replace(self, constraints=tuple(Side(c.expression) for c in self.constraints))

    def at(self, state: sp.Symbol, value: sp.Expr) -> Domain:
        """Return the section on which a state has a value, in the other states."""
        constraints = tuple(constraint.at(state, value) for constraint in self.constraints)
        return Domain(tuple(other for other in self.states if other != state), constraints, self.region)

    def varies(self, expression: sp.Expr) -> bool:
        """Return whether an expression holds a state."""
        return not expression.free_symbols.isdisjoint(self.states)

    def joint(self) -> ParameterSet:
        """Return the states and the parameters as one region."""
        own = self._own_signs()
        rest = (c.relation for c in self.constraints if c.expression not in own and self.varies(c.expression))
        return self.region.with_unknowns({state: _LIMITS[own[state]] for state in self.states}).within(*rest)

    def signs(self, expression: sp.Expr) -> Signs:
        """Return the signs that a rational function may take, read from its coefficients."""
        number, parts = factors(expression)
        signs = [(self._factor_signs(factor), count) for factor, count in parts]
        return product([(frozenset({int(sp.sign(number))}), 1), *signs])

    def holds(self, expression: sp.Expr, wanted: Signs) -> bool:
        """Return whether a rational function has these signs alone; the oracle does what `signs` cannot."""
        if self.signs(expression) <= wanted:
            return True
        joint = self.joint()
        for factor, _ in factors(expression)[1]:
            if self.varies(factor) and 0 in self._known[factor] and not factor.is_Symbol:
                self._known[factor] &= joint.proved_signs(factor)
        return self.signs(expression) <= wanted

    def term_signs(self, polynomial: sp.Expr) -> dict[sp.Expr, Signs]:
        """Return each term of a polynomial in the states, with its signs."""
        own, found, terms = self._own_signs(), {}, monomials(polynomial, self.states)
        if terms is None:
            return {polynomial: ANY}
        for powers, coefficient in terms.items():
            used = [(state, count) for state, count in zip(self.states, powers, strict=True) if count]
            parts = [(self.region.signs(coefficient), 1), *((own[state], count) for state, count in used)]
            found[coefficient * sp.Mul(*(state**count for state, count in used))] = product(parts)
        return found

    def _own_signs(self) -> dict[sp.Symbol, Signs]:
        own = dict.fromkeys(self.states, ANY)
        for constraint in self.constraints:
            if constraint.expression in own:
                own[constraint.expression] &= constraint.signs
        return own

    def _factor_signs(self, factor: sp.Expr) -> Signs:
        if factor not in self._known:
            signs = ANY if self.varies(factor) else self.region.signs(factor)
            walls = [c for c in self.constraints if not c.expression.is_Symbol and self.varies(c.expression)]
            for chart, polynomial in itertools.islice(self._charts(factor, walls), _MAX_CHARTS):
                if 0 not in signs or not self.varies(factor):
                    break
                signs &= total(chart.term_signs(polynomial).values())
            self._known[factor] = signs or ANY  # no sign at all: the domain is empty for some parameters
        return self._known[factor]

    def _charts(self, polynomial: sp.Expr, walls: Sequence[Side]) -> Iterator[tuple[Domain, sp.Expr]]:
        """Yield a polynomial in other coordinates: the distance from a wall takes the place of a state."""
        yield self, polynomial
        for place, wall in enumerate(walls):
            if not is_affine(wall.expression, self.states):
                continue
            for state in self.states:
                slope = cancel(wall.expression.diff(state)) if polynomial.has(state) else sp.S.Zero
                if 0 in self.region.signs(slope):
                    continue
                value = (state - put(wall.expression, {state: sp.S.Zero})) / slope
                kept = tuple(c for c in self.constraints if c.expression.is_Symbol and c.expression != state)
                chart = replace(self, constraints=(*kept, Side(state, wall.strict)))
                later = [other.at(state, value) for other in walls[place + 1 :]]
                yield from chart._charts(put(polynomial, {state: value}), later)


@dataclass(frozen=True)
class ReducedFlow:
    """A statement with its equations solved: ``x' = field[x]`` on ``domain`` rests at ``point``."""

    field: Values
    point: Values
    domain: Domain
    values: Values

    @property
    def region(self) -> ParameterSet:
        return self.domain.region

    def reduce(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression of the model's names in the remaining states and unknowns."""
        return put(expression, self.values)

    def constraints(self, relations: Iterable[Relation]) -> list[Side]:
        """Return linear inequalities in the remaining states."""
        found = []
        for relation in relations:
            room = self.reduce(excess(relation))
            is_linear = is_rational(room) and is_affine(room, self.domain.states)
            require(
                is_linear and relation.operator != "==", f"{relation_text(relation)} is not a linear bound"
            )
            found.append(Side(cancel(room), "=" not in relation.operator))
        return found

    def within(self, relations: Iterable[Relation]) -> ReducedFlow:
        """Return the setting on a smaller domain."""
        return replace(self, domain=self.domain.within(*self.constraints(relations)))


def unsolved(statement: GlobalStatement, oracle: Oracle) -> tuple[Values, EquilibriumSet, Values]:
    """Return the right-hand sides, the conditions on the equilibrium, and what the assumptions fix."""
    model = statement.model
    require(not {size.name for size in statement.sizes} & set(model.ranges), "a size has a name of the model")
    region, fixed = assuming(admissible(model, statement.sizes), statement.assumptions)
    region = replace(region, oracle=oracle)
    field = {state: put(model.equations[state.name], fixed) for state in statement.states}
    for state, rate in field.items():
        require(rate.free_symbols <= {*field, *region.limits}, f"{state}' depends on time or on a counter")
        require(is_rational(rate), f"{state}' is not rational: it holds {quoted(irrational_part(rate))}")
    if statement.point:
        return field, EquilibriumSet(region, (), {}), fixed
    eliminated = {state: put(value, fixed) for state, value in statement.eliminated.items()}
    return field, endemic_equilibria(model, field, eliminated, region), fixed


def settle(
    statement: GlobalStatement, solved: Sequence[tuple[int, sp.Symbol]], oracle: Oracle
) -> ReducedFlow:
    """Return the setting of a statement, after checking its totals and its equilibrium."""
    field, equilibria, fixed = unsolved(statement, oracle)
    for number, symbol in solved:
        equilibria = equilibria.solved(number, symbol)
    states = tuple(state for state in field if state not in statement.eliminated)
    constants = {name: put(value, equilibria.values) for name, value in fixed.items()} | {**equilibria.values}
    point = {state: put(statement.point.get(state, starred(state)), constants) for state in field}
    unknowns = equilibria.region.limits.keys()
    require(all(value.free_symbols <= unknowns for value in point.values()), "the equilibrium is not a point")
    values = constants | {
        starred(state): value for state, value in point.items() if starred(state) not in unknowns
    }
    for state, value in statement.eliminated.items():
        values[state] = put(value, constants)
        is_total = state in field and values[state].free_symbols <= {*states, *unknowns}
        require(is_total and is_affine(values[state], states), f"{state} is not given by a total")
    reduced = {state: put(put(field[state], constants), values) for state in states}
    for state in statement.eliminated:
        drift = put(field[state], values) - rate_along(values[state], reduced)
        require(cancel(drift) == 0, f"the total that gives {state} does not stay constant")
        require(cancel(put(values[state], point) - point[state]) == 0, "the equilibrium has another total")
    whole = ReducedFlow(reduced, {s: point[s] for s in states}, Domain(states, (), equilibria.region), values)
    for state, rate in reduced.items():
        require(cancel(put(rate, point)) == 0, f"{state}' is not zero at the equilibrium")
    return whole.within(statement.domain)


def face(setting: ReducedFlow, constraint: Side) -> tuple[sp.Symbol, sp.Expr] | None:
    """Return the face on which a constraint is tight, as a state and its value."""
    for state in setting.domain.states:
        line = linear_in(constraint.expression, state)
        if line and 0 not in setting.region.signs(line[0]):
            return state, line[1]
    return None


def is_kept(setting: ReducedFlow, constraint: Side, inward: Signs = AT_LEAST_ZERO) -> bool:
    """Return whether the field points inwards on a face, which is Nagumo's condition on a polyhedron."""
    if not setting.domain.varies(constraint.expression):
        return True
    if (side := face(setting, constraint)) is None:
        return False
    rate = cancel(rate_along(constraint.expression, setting.field))
    return setting.domain.at(*side).holds(put(rate, dict([side])), inward)


def absorbs(setting: ReducedFlow, bound: Relation) -> bool:
    """Return whether solutions beyond a bound move towards it, so that no complete bounded orbit is there."""
    (constraint,) = setting.constraints([bound])
    beyond = setting.domain.within(Side(cancel(-constraint.expression), strict=True))
    return (
        not constraint.strict and beyond.signs(rate_along(constraint.expression, setting.field)) == POSITIVE
    )
