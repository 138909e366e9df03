"""Linear algebra over any exact numbers: rational functions, algebraic numbers or balls.

An entry is false only when it is known to be zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

from epicontrol.exact.graph import reachable

#: An exact number of any kind that has the four operations.
Entry: TypeAlias = Any
Rows: TypeAlias = Sequence[Sequence[Entry]]


def diagonal_blocks(matrix: Rows) -> list[list[list[Entry]]]:
    """Return the diagonal blocks of the block triangular form; their eigenvalues are the matrix's."""
    following = {i: [j for j, entry in enumerate(row) if entry] for i, row in enumerate(matrix)}
    ahead = {i: reachable([i], following) for i in following}
    groups = dict.fromkeys(tuple(sorted(j for j in ahead[i] if i in ahead[j])) for i in ahead)
    return [[[matrix[i][j] for j in group] for i in group] for group in groups]


def dot(left: Sequence[Entry], right: Sequence[Entry], zero: Entry) -> Entry:
    """Return the sum of the products, as far as the shorter goes."""
    return sum((a * b for a, b in zip(left, right, strict=False) if a and b), zero)


def characteristic(matrix: Rows) -> list[Entry]:
    """Return the coefficients of det(z - matrix) by falling powers, without dividing (Berkowitz)."""
    zero = matrix[0][0] * 0
    found = [zero + 1]
    for size, row in enumerate(matrix):
        column, steps = [matrix[i][size] for i in range(size)], [zero + 1, -row[size]]
        for power in range(size):
            if power:
                column = [dot(matrix[i], column, zero) for i in range(size)]
            steps.append(-dot(row, column, zero))
        found = [dot(steps[k::-1], found, zero) for k in range(size + 2)]
    return found


def determinant(matrix: Rows) -> Entry:
    """Return the determinant, by elimination."""
    rows, product = [list(row) for row in matrix], matrix[0][0] * 0 + 1
    while rows:
        place = next((place for place, row in enumerate(rows) if row[0]), None)
        if place is None:
            return product * 0
        pivot = rows.pop(place)
        product = product * pivot[0] * (-1) ** place
        rows = [_less(row, pivot, 0)[1:] for row in rows]
    return product


def solve(matrix: Rows, right: Rows) -> list[list[Entry]]:
    """Return X with ``matrix X = right``; a singular matrix raises ``ZeroDivisionError``."""
    size, rows = len(matrix), [[*a, *b] for a, b in zip(matrix, right, strict=True)]
    for column in range(size):
        place = next((place for place in range(column, size) if rows[place][column]), column)
        rows[column], rows[place] = rows[place], rows[column]
        pivot = [entry / rows[column][column] for entry in rows[column]]
        rows = [pivot if i == column else _less(row, pivot, column) for i, row in enumerate(rows)]
    return [row[size:] for row in rows]


def _less(row: list[Entry], pivot: list[Entry], column: int) -> list[Entry]:
    if not row[column]:
        return row
    share = row[column] / pivot[column]
    return [a - share * b if b else a for a, b in zip(row, pivot, strict=True)]
