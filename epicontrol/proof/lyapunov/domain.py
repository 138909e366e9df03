"""A set of states, and the signs that hold on it for all parameter values of a region."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.model.system import NON_NEGATIVE, UNBOUNDED, Range
from epicontrol.proof.lyapunov.algebra import cancel, factors, is_affine, monomials, put
from epicontrol.proof.lyapunov.region import ANY, AT_LEAST_ZERO, POSITIVE, Region, Signs, product, total

_MAX_CHARTS = 48
_LIMITS: Mapping[Signs, Range | None] = {POSITIVE: None, AT_LEAST_ZERO: NON_NEGATIVE, ANY: UNBOUNDED}


class Constraint(NamedTuple):
    """``expression > 0`` if strict, otherwise ``expression >= 0``."""

    expression: sp.Expr
    strict: bool = False

    @property
    def signs(self) -> Signs:
        return POSITIVE if self.strict else AT_LEAST_ZERO

    @property
    def relation(self) -> Relation:
        return Relation(self.expression, ">" if self.strict else ">=", sp.S.Zero)

    def at(self, state: sp.Symbol, value: sp.Expr) -> Constraint:
        """Return the constraint with a state replaced."""
        return Constraint(cancel(put(self.expression, {state: value})), self.strict)


@dataclass(frozen=True, eq=False)
class Domain:
    """The states that meet some constraints."""

    states: tuple[sp.Symbol, ...]
    constraints: tuple[Constraint, ...]
    region: Region
    _known: dict[sp.Expr, Signs] = field(default_factory=dict, init=False)

    def within(self, *constraints: Constraint) -> Domain:
        """Return the part where more constraints hold."""
        return replace(self, constraints=(*self.constraints, *constraints))

    def closure(self) -> Domain:
        """Return the domain with its open sides closed."""
        return replace(self, constraints=tuple(Constraint(c.expression) for c in self.constraints))

    def at(self, state: sp.Symbol, value: sp.Expr) -> Domain:
        """Return the section on which a state has a value, in the other states."""
        constraints = tuple(constraint.at(state, value) for constraint in self.constraints)
        return Domain(tuple(other for other in self.states if other != state), constraints, self.region)

    def varies(self, expression: sp.Expr) -> bool:
        """Return whether an expression holds a state."""
        return not expression.free_symbols.isdisjoint(self.states)

    def joint(self) -> Region:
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

    def _charts(self, polynomial: sp.Expr, walls: Sequence[Constraint]) -> Iterator[tuple[Domain, sp.Expr]]:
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
                chart = replace(self, constraints=(*kept, Constraint(state, wall.strict)))
                later = [other.at(state, value) for other in walls[place + 1 :]]
                yield from chart._charts(put(polynomial, {state: value}), later)
