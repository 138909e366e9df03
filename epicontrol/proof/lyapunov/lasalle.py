"""LaSalle's condition: the equilibrium is the only bounded orbit on which some functions stay zero.

The orbits are complete, so they may be followed backwards, and analytic, so a product stays zero only
if one of its factors does.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.lyapunov.algebra import (
    Values,
    cancel,
    denominators,
    determinant,
    factors,
    is_affine,
    linear_in,
    ordered,
    put,
    rate_along,
)
from epicontrol.proof.lyapunov.domain import Domain
from epicontrol.proof.lyapunov.region import (
    AT_LEAST_ZERO,
    AT_MOST_ZERO,
    NEGATIVE,
    POSITIVE,
    relation_text,
    total,
)
from epicontrol.proof.lyapunov.setting import Setting

MAX_CASES = 256


@dataclass(frozen=True)
class _Orbit:
    """What is known of an orbit: its equations of motion, what stays zero on it, and the states found."""

    field: Values
    domain: Domain
    zeros: tuple[sp.Expr, ...]
    found: tuple[Relation, ...] = ()

    def given(self, *zeros: sp.Expr, instead_of: sp.Expr | None = None) -> _Orbit:
        kept = (zero for zero in self.zeros if zero != instead_of)
        return _Orbit(self.field, self.domain, (*kept, *map(cancel, zeros)), self.found)

    def at(self, state: sp.Symbol, value: sp.Expr) -> _Orbit:
        """Use that a state equals ``value`` at all times, so that their derivatives are equal too."""
        rates = {other: cancel(put(rate, {state: value})) for other, rate in self.field.items()}
        own = rates.pop(state)
        zeros = [*(put(zero, {state: value}) for zero in self.zeros), own - rate_along(value, rates)]
        found = (*self.found, Relation(state, "==", value))
        return _Orbit(rates, self.domain.at(state, value), tuple(map(cancel, zeros)), found)


def largest_invariant_set(setting: Setting, zeros: Sequence[sp.Expr]) -> list[tuple[Relation, ...]]:
    """Return, case by case, how the states are found; reject if an orbit may avoid the equilibrium."""
    field = {state: cancel(rate) for state, rate in setting.field.items()}
    waiting = [_Orbit(field, setting.domain, ()).given(*zeros)]
    cases: list[tuple[Relation, ...]] = []
    for _ in range(MAX_CASES * (len(field) + 1)):
        if not waiting:
            return cases
        orbit = waiting.pop()
        if _is_impossible(orbit):
            continue
        if not orbit.field and _ends_at(orbit, setting.point):
            cases.append(orbit.found)
            continue
        branches = next(_deductions(orbit, setting.point), None)
        known = ", ".join(map(relation_text, orbit.found))
        cause = "other orbits may keep the function constant" + f", with {known}" * bool(known)
        require(branches is not None, f"LaSalle's condition is not shown: {cause}")
        waiting += reversed(branches or [])
    raise RejectedError(f"LaSalle's condition needs more than {MAX_CASES} cases")


def _is_impossible(orbit: _Orbit) -> bool:
    domain = orbit.domain
    if any(zero != 0 and 0 not in domain.signs(zero) for zero in orbit.zeros):
        return True
    constants = (c for c in domain.constraints if not domain.varies(c.expression))
    return any(not domain.region.signs(c.expression) & c.signs for c in constants)


def _ends_at(orbit: _Orbit, point: Values) -> bool:
    return all(cancel(put(value - state, point)) == 0 for state, _, value in orbit.found)


def _deductions(orbit: _Orbit, point: Values) -> Iterator[list[_Orbit]]:
    """Yield ways to go on, each a list of cases that together cover the orbit."""
    options = (_cases(orbit, zero) for zero in ordered(orbit.zeros) if zero != 0)
    several = []
    for cases in options:
        if cases is not None and len(cases) <= 1:
            yield cases
        elif cases is not None:
            several.append(cases)
    for zero in (*_pinned(orbit), *_at_rest(orbit, point)):
        if (cases := _cases(orbit, cancel(zero))) is not None:
            yield cases
    yield from several


def _cases(orbit: _Orbit, zero: sp.Expr) -> list[_Orbit] | None:
    """Return one case for each factor that may vanish, or ``None`` if a factor tells nothing."""
    cases = []
    for factor, count in factors(zero)[1]:
        if count > 0 and 0 in orbit.domain.signs(factor):
            case = _vanishing(orbit.given(instead_of=zero), factor)
            if case is None:
                return None
            cases.append(case)
    return cases


def _vanishing(orbit: _Orbit, factor: sp.Expr) -> _Orbit | None:
    terms = orbit.domain.term_signs(factor)
    if len(terms) > 1 and any(total(terms.values()) <= signs for signs in (AT_LEAST_ZERO, AT_MOST_ZERO)):
        return orbit.given(*terms)
    for state in orbit.domain.states:
        line = linear_in(factor, state)
        if line and 0 not in orbit.domain.signs(line[0]):
            return orbit.at(state, line[1])
    return None


def _pinned(orbit: _Orbit) -> Iterator[sp.Expr]:
    """Yield the constraints that leave no room."""
    for expression, _ in orbit.domain.constraints:
        if (
            orbit.domain.varies(expression)
            and total(orbit.domain.term_signs(expression).values()) <= AT_MOST_ZERO
        ):
            yield expression


def _at_rest(orbit: _Orbit, point: Values) -> Iterator[sp.Expr]:
    """Yield displacements that only shrink: followed backwards, one that is not zero would be unbounded."""
    shifts = [state - point[state] for state in orbit.field]
    for shift in (*shifts, sp.Add(*shifts)) if shifts else ():
        decay = cancel(rate_along(shift, orbit.field) / shift)
        is_multiple = all(cancel(put(divisor, point)) != 0 for divisor in denominators(decay))
        if is_multiple and orbit.domain.signs(decay) == NEGATIVE:
            yield shift
    if shifts and _is_stable_and_linear(orbit, point):
        yield shifts[0]


def _is_stable_and_linear(orbit: _Orbit, point: Values) -> bool:
    """Whether the motion is x' = A (x - point), where -A is an M-matrix."""
    states, rates, signs = list(orbit.field), list(orbit.field.values()), orbit.domain.region.signs
    if not all(is_affine(rate, states) and cancel(put(rate, point)) == 0 for rate in rates):
        return False
    matrix = (-sp.Matrix(rates).jacobian(states)).applyfunc(cancel)
    size = range(len(states))
    if not all(signs(matrix[i, j]) <= AT_MOST_ZERO for i in size for j in size if i != j):
        return False
    return all(signs(determinant(matrix[: k + 1, : k + 1])) == POSITIVE for k in size)
