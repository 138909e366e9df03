"""The eigenvalues of a matrix of algebraic numbers, and on which side of the axis each lies, for certain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import flint
import numpy as np

from epicontrol.core.arrays import ComplexArray
from epicontrol.exact.algebraic import PRECISION, Algebraic
from epicontrol.exact.matrices import Rows, characteristic, diagonal_blocks
from epicontrol.exact.routh_hurwitz import Counts, routh_rows


class _TooWideError(ArithmeticError):
    """An interval holds zero, so only exact arithmetic can tell its sign."""


def sorted_eigenvalues(values: Iterable[complex]) -> ComplexArray:
    """Order eigenvalues by falling real part, the upper of a pair first."""
    array = np.array(list(values), dtype=complex)
    return array[np.lexsort((-array.imag, -array.real))]


def exact_spectrum(matrix: Rows) -> tuple[ComplexArray, Counts]:
    """Return the eigenvalues, each to full precision, and their counts by the Routh table."""
    eigenvalues: list[complex] = []
    totals = np.zeros(3, dtype=int)
    for block in diagonal_blocks(matrix):
        try:
            terms, counts = _by_intervals(block)
        except _TooWideError:
            exact = characteristic(block)
            terms, counts = [_nearly(term) for term in exact], routh_rows(exact).counts(Algebraic.sign)
        roots = _roots(terms)
        roots.real[counts.right : counts.right + counts.axis] = 0
        eigenvalues.extend(roots)
        totals += counts
    return sorted_eigenvalues(eigenvalues), Counts(*totals.tolist())


def _by_intervals(block: Rows) -> tuple[list[flint.fmpq], Counts]:
    with flint.ctx.workprec(PRECISION):
        balls = flint.arb_mat([[entry.ball() for entry in row] for row in block]).charpoly().coeffs()[::-1]
        return [_middle(ball) for ball in balls], routh_rows(balls, lambda b: bool(_sign(b))).counts(_sign)


def _sign(ball: flint.arb) -> int:
    if not (ball > 0 or ball < 0):
        raise _TooWideError
    return 1 if ball > 0 else -1


def _middle(ball: flint.arb) -> flint.fmpq:
    mantissa, exponent = ball.mid().man_exp()
    return flint.fmpq(mantissa) * flint.fmpq(2) ** int(exponent)


def _nearly(number: Algebraic) -> flint.fmpq:
    with flint.ctx.workprec(PRECISION):
        return _middle(number.ball()) if number.rational is None else number.rational


def _roots(terms: Sequence[flint.fmpq]) -> ComplexArray:
    with flint.ctx.workprec(80):
        found = [
            complex(root)
            for root, times in flint.fmpq_poly(terms[::-1]).complex_roots()
            for _ in range(times)
        ]
    # Rounding the coefficients can split a repeated real root into a pair, but only this little.
    return sorted_eigenvalues(z.real if abs(z.imag) < 1e-15 * abs(z) else z for z in found)
