"""Claims about the Jacobian, its characteristic polynomial and its eigenvalues."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from epicontrol.analysis.structure.reduction import jacobian_of
from epicontrol.core.errors import InputError, UndecidedError, listed
from epicontrol.exact import matrices
from epicontrol.exact.rational import Field, tidy
from epicontrol.model.grammar import Relation
from epicontrol.proof.claims.comparison import Pair, compare
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, places_of, stars, totals_for
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.scope.algebra import Values, put
from epicontrol.proof.scope.disease_free import exponent_hint
from epicontrol.proof.scope.inequalities import characteristic_factors
from epicontrol.proof.scope.sampling import value_at
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import require_smooth
from epicontrol.proof.scope.witness import witness


def _rates(scope: Scope, states: Sequence[str]) -> list[sp.Expr]:
    eliminated = totals_for(scope, states)
    return [put(scope.resolve(scope.model.equations[name]), eliminated) for name in states]


def jacobian(place: Locus, states: Sequence[str]) -> sp.Matrix:
    """Return the Jacobian in some states. One that is left out is taken from its total, if it has one."""
    rates = _rates(place.scope, states)
    require_smooth(rates, place.values, place.region)
    try:
        return jacobian_of(rates, states).applyfunc(place.of)
    except InputError:
        raise UndecidedError(f"the rates have no slope there{exponent_hint(place.scope.special)}") from None


def _places(claim: Claim, scope: Scope) -> list[Locus]:
    return [place.away_from_switches(*_rates(scope, claim.states)) for place in places_of(claim, scope)]


def characteristic(matrix: sp.Matrix) -> list[sp.Expr]:
    """Return the coefficients of det(zI - matrix), by falling powers."""
    field = Field(list(matrix))
    terms = matrices.characteristic([[field.ratio(entry) for entry in row] for row in matrix.tolist()])
    return [field.tidy(term) for term in terms]


def _polynomial(terms: Sequence[sp.Expr], variable: sp.Expr) -> sp.Expr:
    return sp.Add(*(term * variable**power for power, term in enumerate(reversed(terms))))


def check_jacobian(claim: Claim, scope: Scope) -> Finding:
    def pairs(place: Locus) -> Iterator[Pair]:
        matrix, eliminated = jacobian(place, claim.states), totals_for(scope, claim.states)
        for label, formula in claim.formulas.items():
            row, column = map(claim.states.index, label.split(", "))
            yield Pair(
                f"J[{label}]", place.of(put(put(formula, stars(scope)), eliminated)), matrix[row, column]
            )

    return compare(_places(claim, scope), pairs)


def check_polynomial(claim: Claim, scope: Scope) -> Finding:
    variable, formula, degree = claim.variable, claim.formulas[""], len(claim.states)
    written = formula.as_poly(variable, expand=True)
    if written is None or written.degree() != degree:
        cause = f"the states {listed(claim.states)} need a polynomial of degree {degree} in {variable}"
        raise InputError(
            cause, "If the paper leaves a state out, name the others with states = [...].", "value"
        )

    def pairs(place: Locus) -> Iterator[Pair]:
        parts = characteristic_factors(jacobian(place, claim.states))
        actual = sp.Mul(*(_polynomial(terms, variable) for terms in parts))
        yield Pair("", place.of(formula / written.LC()), actual, is_tidy=True)

    return compare(_places(claim, scope), pairs)


def check_symmetric(claim: Claim, scope: Scope) -> Finding:
    """Check the sum or the product of the eigenvalues."""

    def pairs(place: Locus) -> Iterator[Pair]:
        matrix = jacobian(place, claim.states)
        actual = matrix.trace() if claim.kind == "eigenvalue_sum" else characteristic(-matrix)[-1]
        yield Pair("", place.of(claim.formulas[""]), actual, is_real=False)

    return compare(_places(claim, scope), pairs)


def check_eigenvalues(claim: Claim, scope: Scope) -> Finding:
    """Divide the polynomial by each claimed root in turn, so that a repeated one must be repeated."""
    if len(claim.formulas) > len(claim.states):
        raise InputError(
            f"{len(claim.states)} states have no more eigenvalues than that", "List fewer.", "value"
        )

    def pairs(place: Locus) -> Iterator[Pair]:
        terms = characteristic(jacobian(place, claim.states))
        for label, formula in claim.formulas.items():
            root, quotient = place.of(formula), [sp.S.Zero]
            for term in terms:
                quotient.append(quotient[-1] * root + term)
            terms = quotient[1:-1]
            yield Pair(label, quotient[-1], sp.S.Zero, is_real=False)

    options = _places(claim, scope)
    finding = compare(options, pairs)
    if finding.verdict == "refuted" and len(options) == 1 and _is_complete(finding, options[0], claim):
        return _with_nearest(finding, claim, options[0])
    return replace(finding, corrections={}, reason=_REASONS.get(finding.verdict, finding.reason))


_REASONS = {
    "confirmed": "the characteristic polynomial is identically zero there",
    "refuted": "the characteristic polynomial is not zero there",
}


def _is_complete(finding: Finding, place: Locus, claim: Claim) -> bool:
    """Whether the witness gives every unknown of the Jacobian."""
    known = finding.witness.values if finding.witness else {}
    return all(symbol.name in known for symbol in jacobian(place, claim.states).free_symbols)


def _with_nearest(finding: Finding, claim: Claim, place: Locus) -> Finding:
    """Show the eigenvalue that was probably meant: the nearest that no earlier one has taken."""
    assert finding.witness is not None
    point = {sp.Symbol(name): value for name, value in finding.witness.values.items()}
    roots = [
        root
        for terms in characteristic_factors(jacobian(place, claim.states))
        for root in _roots(terms, point)
    ]
    for label, formula in claim.formulas.items():
        claimed = _number(place.of(formula), point)
        nearest = min(roots, key=lambda root, claimed=claimed: abs(root[0] - claimed))  # type: ignore[misc]
        roots.remove(nearest)
        if label in finding.corrections:
            break
    figures = {"claimed": claimed, "nearest eigenvalue": nearest[0]}
    reason = (
        f"value {label} is not among the eigenvalues that are left" if label else "it is not an eigenvalue"
    )
    return replace(finding, reason=reason, corrections={label: nearest[1]}, witness=witness(point, figures))


def _number(expression: sp.Expr, point: Values) -> complex:
    value = value_at(expression, point)
    return complex(math.nan if value is None else value)


def _roots(terms: Sequence[sp.Expr], point: Values) -> list[tuple[complex, sp.Expr | Relation]]:
    """Return each root at a point, with its formula; past degree 2, with its equation in z."""
    if len(terms) > 3:
        values = np.roots([_number(term, point) for term in terms])
        return [
            (complex(value), Relation(_polynomial(terms, sp.Symbol("z")), "==", sp.S.Zero))
            for value in values
        ]
    formulas = [tidy(-terms[1])]
    if len(terms) == 3:
        formulas = [(sign * sp.sqrt(tidy(terms[1] ** 2 - 4 * terms[2])) - terms[1]) / 2 for sign in (1, -1)]
    return [(_number(formula, point), formula) for formula in formulas]
