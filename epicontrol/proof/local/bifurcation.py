"""The direction of the bifurcation at R0 = 1, and the assumption that would leave out a counterexample."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from math import prod

from flint import fmpq_mat

from epicontrol.core.errors import UndecidedError
from epicontrol.proof.checker.algebra import Poly, Ratio, Ring, coefficients, determinant, factored
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import ZERO, Region
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import Matrix, submatrix
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.conversion import to_text
from epicontrol.proof.local.structure import total_weights
from epicontrol.proof.signs.points import Point, evaluate, sign_at

_MAX_TERMS = 60


def at_fixed_totals(setting: Setting, jacobian: Matrix) -> Matrix:
    """Return J - W'W, in which the zero eigenvalues of the totals W have become negative."""
    rows, number = total_weights(setting), setting.ring.number
    return [
        [entry - number(sum(row[i] * row[j] for row in rows)) for j, entry in enumerate(line)]
        for i, line in enumerate(jacobian)
    ]


def subcritical_r0(threshold: Threshold, point: Point) -> float | None:
    """Return R0 at a point, if it is certainly below 1."""
    entries = [[[evaluate(e, point) for e in row] for row in matrix] for matrix in (threshold.F, threshold.V)]
    if any(value is None for matrix in entries for row in matrix for value in row):
        return None
    new, transitions = map(fmpq_mat, entries)
    if not transitions.det():
        return None
    sizes = [abs(root) for root, _ in (new * transitions.inv()).charpoly().complex_roots()]
    return max(map(float, sizes)) if all(size < 1 for size in sizes) else None


def above_threshold(setting: Setting, point: Point) -> str:
    """Return ``"R0 > 1"`` if it can be assumed and leaves out this endemic equilibrium, or else nothing."""
    if len(setting.statement.get("R0", ())) != 1:
        return ""
    return "" if subcritical_r0(Threshold(setting), point) is None else "R0 > 1"


def forward_condition(threshold: Threshold, point: Point) -> str:
    """Return the condition for a forward bifurcation, if it is short and the point breaks it.

    It is a < 0 in theorem 4.1 of Castillo-Chavez and Song (2004), with one transmission rate
    eliminated by R0 = 1.
    """
    setting, found = threshold.setting, []
    critical = threshold.generation_polynomial.substitute({setting.ring.z: setting.ring.number(1)}).num
    region = setting.region((), setting.hypotheses(ends=False))
    rates = {index for row in threshold.F for entry in row for index in entry.unknowns()}
    rates -= {index for row in threshold.V for entry in row for index in entry.unknowns()}
    rates -= {index for value in threshold.state.values() for index in value.unknowns()}
    for index in sorted(index for index in rates if critical.degrees()[index] == 1):
        rest, slope = coefficients(critical, index)
        with suppress(RejectedError, UndecidedError):
            poly = _signed_part(region, _curvature(threshold, {index: Ratio(-rest, slope)}))
            if 1 < len(poly) <= _MAX_TERMS and sign_at(poly, point) > 0:
                found.append(poly)
    return _negative_text(setting.ring, min(found, key=len)) if found else ""


def _curvature(threshold: Threshold, critical: dict[int, Ratio]) -> Ratio:
    """Return v.f''(w, w), for the left and right null vectors of the Jacobian at the critical value."""
    setting, zero = threshold.setting, threshold.setting.ring.number(0)
    jacobian = [[entry.substitute(critical) for entry in row] for row in threshold.jacobian]
    infected = submatrix(jacobian, threshold.inside)
    for first, place in enumerate(threshold.inside):
        # The minor is not zero just for a state that takes part in transmission.
        if len(infected) == 1 or not determinant(_without(infected, first)).is_zero:
            right = _null_vector(at_fixed_totals(setting, jacobian), place, setting.ring)
            left = _null_vector(list(zip(*infected, strict=True)), first, setting.ring)
            break
    else:
        return zero
    places, total = [setting.ring.index[name] for name in setting.states], zero
    for weight, name in zip(left, setting.infected, strict=True):
        for i, entry in enumerate(setting.jacobian[setting.states.index(name)]):
            for j, place in enumerate(places):
                second = entry.derivative(place).substitute(threshold.point).substitute(critical)
                total += weight * second * right[i] * right[j]
    return total


def _without(matrix: Matrix, place: int) -> list[list[Ratio]]:
    return submatrix(matrix, [i for i in range(len(matrix)) if i != place])


def _null_vector(matrix: Matrix, place: int, ring: Ring) -> list[Ratio]:
    """Return the null vector that is 1 at one place, by Cramer's rule."""
    rest, column = _without(matrix, place), [-row[place] for i, row in enumerate(matrix) if i != place]
    found = [
        determinant([[*row[:j], c, *row[j + 1 :]] for row, c in zip(rest, column, strict=True)])
        / determinant(rest)
        for j in range(len(rest))
    ]
    return [*found[:place], ring.number(1), *found[place:]]


def _signed_part(region: Region, value: Ratio) -> Poly:
    """Return a polynomial with the sign of a function, without the factors whose sign is known."""
    number, factors = factored(value.num * value.den)
    odd = [(factor, region.signs(factor) - ZERO) for factor, count in factors if count % 2]
    parts = (min(signs) if len(signs) == 1 else factor for factor, signs in odd)
    return prod(parts, start=region.ring.one * (1 if number > 0 else -1))


def _negative_text(ring: Ring, poly: Poly) -> str:
    sides: Sequence[Poly] = [
        ring.context.from_dict({powers: abs(n) for powers, n in poly.terms() if n * sign > 0})
        for sign in (1, -1)
    ]
    return " < ".join(to_text(ring, Ratio(side)) for side in sides)
