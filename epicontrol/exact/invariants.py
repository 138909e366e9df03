"""Linear invariants: the weighted sums in which polynomials cancel, and those with no negative weight."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mat, fmpz_mat

#: Whole weights with no common divisor.
Weights: TypeAlias = list[int]


def null_space(rows: Iterable[Sequence[Any]], width: int) -> list[Weights]:
    """Return a basis of the vectors that some rational rows take to zero.

    The last weight of each that is not zero is positive, and is zero in all the others.
    """
    if not width:
        return []
    entries = [[fmpq(int(value.numerator), int(value.denominator)) for value in row] for row in rows]
    basis, count = fmpq_mat([*entries, [0] * width]).numer_denom()[0].nullspace()
    vectors = [list(map(int, vector)) for vector in basis.transpose().tolist()[:count]]
    return [_primitive(vector, next(weight for weight in reversed(vector) if weight)) for vector in vectors]


def _primitive(vector: Sequence[int], sign: int = 1) -> Weights:
    divisor = math.gcd(*vector) * (1 if sign > 0 else -1)
    return [weight // divisor for weight in vector]


def linear_invariants(numerators: Sequence[Any]) -> list[Weights]:
    """Return a basis of the weights with which flint polynomials sum to zero."""
    columns = [poly.to_dict() for poly in numerators]
    monomials = sorted({powers for column in columns for powers in column})
    return null_space(([column.get(powers, 0) for column in columns] for powers in monomials), len(columns))


def semiflows(invariants: Sequence[Sequence[Any]]) -> list[Weights]:
    """Return the combinations of some invariants that have no negative weight, and no smaller such part.

    They are the minimal P-semiflows of a Petri net, found by the elimination of Martínez and Silva (1982).

    >>> semiflows([[1, 1, 0], [0, -1, 1]])
    [[1, 1, 0], [1, 0, 1]]
    """
    size = len(invariants[0]) if invariants else 0
    rays = [[int(i == j) for j in range(size)] for i in range(size)]
    for normal in null_space(invariants, size):
        heights = [(ray, sum(a * b for a, b in zip(ray, normal, strict=True))) for ray in rays]
        level = [ray for ray, height in heights if not height]
        level += [
            [up * b - down * a for a, b in zip(high, low, strict=True)]
            for high, up in heights
            for low, down in heights
            if up > 0 > down
        ]
        supports = {frozenset(i for i, weight in enumerate(ray) if weight): ray for ray in level}
        rays = [_primitive(ray) for own, ray in supports.items() if not any(s < own for s in supports)]
    return sorted(rays, key=lambda ray: [not weight for weight in ray])


def independent(vectors: Iterable[Weights]) -> list[Weights]:
    """Return those of some vectors that the ones before them do not span."""
    chosen: list[Weights] = []
    for vector in vectors:
        if fmpz_mat([*chosen, vector]).rank() > len(chosen):
            chosen.append(vector)
    return chosen
