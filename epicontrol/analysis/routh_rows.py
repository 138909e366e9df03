"""The Routh table over any exact numbers.

A row that begins with k zeros is multiplied by 1 + (-s^2)^k, which is positive on the imaginary axis
and so moves no root across it (Benidir and Picinbono 1990). The usual epsilon does move them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from epicontrol.analysis.spectrum import Counts


class Rows(NamedTuple):
    """The rows by falling powers, and the powers whose rows were all zero, or began with zero."""

    rows: list[list[Any]]
    zero_rows: tuple[int, ...]
    zero_pivots: tuple[int, ...]

    def counts(self, sign: Callable[[Any], int]) -> Counts:
        """Count the roots by the changes of sign in the first column."""
        degree, signs = len(self.rows) - 1, [sign(row[0]) for row in self.rows]
        changes = [above != below for above, below in itertools.pairwise(signs)]
        # The row above the first zero row holds the roots that are symmetric about the origin.
        symmetric = self.zero_rows[0] + 1 if self.zero_rows else 0
        axis = symmetric - 2 * sum(changes[degree - symmetric :])
        return Counts(sum(changes), axis, degree - sum(changes) - axis)


def routh_rows(coefficients: Sequence[Any], is_nonzero: Callable[[Any], bool] = bool) -> Rows:
    """Build the table of a polynomial whose first coefficient is not zero."""
    degree, zero = len(coefficients) - 1, coefficients[0] * 0
    rows, zero_rows, zero_pivots = [list(coefficients[::2])], [], []
    for power in range(degree - 1, -1, -1):
        row = list(coefficients[1::2]) if len(rows) == 1 else _next_row(rows[-2], [*rows[-1], zero])
        zeros = next((place for place, entry in enumerate(row) if is_nonzero(entry)), None)
        if zeros is None:
            zero_rows.append(power)
            row = [rows[-1][place] * (power + 1 - 2 * place) for place in range(len(row))]
        elif zeros:
            zero_pivots.append(power)
            row = [a + b * (-1) ** zeros for a, b in zip(row, row[zeros:] + [zero] * zeros, strict=True)]
        rows.append(row)
    return Rows(rows, tuple(zero_rows), tuple(zero_pivots))


def _next_row(older: Sequence[Any], newer: Sequence[Any]) -> list[Any]:
    share = older[0] / newer[0]
    return [older[place] - share * newer[place] for place in range(1, len(older))]
