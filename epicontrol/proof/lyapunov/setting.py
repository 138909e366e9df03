"""From a statement to a reduced system, its equilibrium and its domain, in independent unknowns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epicontrol.core.errors import quoted
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, system_of
from epicontrol.proof.checker.reading import require
from epicontrol.proof.conversion import irrational_part, is_rational
from epicontrol.proof.lyapunov.algebra import Values, cancel, is_affine, linear_in, numerator, put, rate_along
from epicontrol.proof.lyapunov.domain import Constraint, Domain
from epicontrol.proof.lyapunov.region import (
    AT_LEAST_ZERO,
    POSITIVE,
    Oracle,
    Region,
    Signs,
    admissible,
    assuming,
    excess,
    relation_text,
)
from epicontrol.proof.lyapunov.statement import Statement, starred


@dataclass(frozen=True)
class Equilibria:
    """All parameter values with an equilibrium: a region, the equations on it, and what they have given."""

    region: Region
    equations: tuple[sp.Expr, ...]
    values: Values

    def solved(self, number: int, symbol: sp.Symbol) -> Equilibria:
        """Use one equation to remove one unknown. No point is lost, as the slope is never zero."""
        require(0 <= number < len(self.equations) and symbol in self.region.limits, "a step names nothing")
        line = linear_in(self.equations[number], symbol)
        require(line and 0 not in self.region.signs(line[0]), f"equation {number} does not give {symbol}")
        assert line is not None
        change = {symbol: line[1]}
        equations = tuple(numerator(put(equation, change)) for equation in self.equations)
        values = {name: cancel(put(value, change)) for name, value in self.values.items()}
        return Equilibria(self.region.solved(symbol, line[1]), equations, values | change)


def endemic_equilibria(model: Model, field: Values, eliminated: Values, region: Region) -> Equilibria:
    """Return the equations of the equilibria of ``field`` at which every infected state is positive."""
    stars = {state: starred(state) for state in field}
    require(model.infected, "the model has no infected states")
    require(not {star.name for star in stars.values()} & system_of(model).names, "a name ends in _star")
    ranges = {state: system_of(model).ranges[state.name] for state in field}
    region = region.with_unknowns({stars[state]: ranges[state] for state in field})
    positive = {state for state in field if state.name in model.infected}
    while positive:
        for state in [state for state in field if state in positive]:
            low, high = ranges[state]
            limits = [Relation(stars[state], "<=", high)] if high.is_finite else []
            limits += [Relation(stars[state], ">=", low)] if low > 0 else []
            region = region.with_unknowns({stars[state]: None}).within(*limits)
        # A state that would be filling if it were empty is not empty.
        doubtful = [s for s in field if region.limits[stars[s]] is not None and ranges[s].low == 0]
        positive = {s for s in doubtful if region.signs(put(field[s], stars | {s: sp.S.Zero})) == POSITIVE}
    equations = [*field.values(), *(state - value for state, value in eliminated.items())]
    return Equilibria(region, tuple(numerator(put(equation, stars)) for equation in equations), {})


@dataclass(frozen=True)
class Setting:
    """A statement with its equations solved: ``x' = field[x]`` on ``domain`` rests at ``point``."""

    field: Values
    point: Values
    domain: Domain
    values: Values

    @property
    def region(self) -> Region:
        return self.domain.region

    def reduce(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression of the model's names in the remaining states and unknowns."""
        return put(expression, self.values)

    def constraints(self, relations: Iterable[Relation]) -> list[Constraint]:
        """Return linear inequalities in the remaining states."""
        found = []
        for relation in relations:
            room = self.reduce(excess(relation))
            is_linear = is_rational(room) and is_affine(room, self.domain.states)
            require(
                is_linear and relation.operator != "==", f"{relation_text(relation)} is not a linear bound"
            )
            found.append(Constraint(cancel(room), "=" not in relation.operator))
        return found

    def within(self, relations: Iterable[Relation]) -> Setting:
        """Return the setting on a smaller domain."""
        return replace(self, domain=self.domain.within(*self.constraints(relations)))


def unsolved(statement: Statement, oracle: Oracle) -> tuple[Values, Equilibria, Values]:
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
        return field, Equilibria(region, (), {}), fixed
    eliminated = {state: put(value, fixed) for state, value in statement.eliminated.items()}
    return field, endemic_equilibria(model, field, eliminated, region), fixed


def settle(statement: Statement, solved: Sequence[tuple[int, sp.Symbol]], oracle: Oracle) -> Setting:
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
    whole = Setting(reduced, {s: point[s] for s in states}, Domain(states, (), equilibria.region), values)
    for state, rate in reduced.items():
        require(cancel(put(rate, point)) == 0, f"{state}' is not zero at the equilibrium")
    return whole.within(statement.domain)


def face(setting: Setting, constraint: Constraint) -> tuple[sp.Symbol, sp.Expr] | None:
    """Return the face on which a constraint is tight, as a state and its value."""
    for state in setting.domain.states:
        line = linear_in(constraint.expression, state)
        if line and 0 not in setting.region.signs(line[0]):
            return state, line[1]
    return None


def is_kept(setting: Setting, constraint: Constraint, inward: Signs = AT_LEAST_ZERO) -> bool:
    """Return whether the field points inwards on a face, which is Nagumo's condition on a polyhedron."""
    if not setting.domain.varies(constraint.expression):
        return True
    if (side := face(setting, constraint)) is None:
        return False
    rate = cancel(rate_along(constraint.expression, setting.field))
    return setting.domain.at(*side).holds(put(rate, dict([side])), inward)


def absorbs(setting: Setting, bound: Relation) -> bool:
    """Return whether solutions beyond a bound move towards it, so that no complete bounded orbit is there."""
    (constraint,) = setting.constraints([bound])
    beyond = setting.domain.within(Constraint(cancel(-constraint.expression), strict=True))
    return (
        not constraint.strict and beyond.signs(rate_along(constraint.expression, setting.field)) == POSITIVE
    )
