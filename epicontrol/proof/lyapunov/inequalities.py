"""Deciding one inequality on a region, and the inequalities that make a matrix stable."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import sympy as sp

from epicontrol.analysis import matrices
from epicontrol.analysis.rational import Field, monic_factors
from epicontrol.analysis.routh import routh
from epicontrol.analysis.values import SWITCHES
from epicontrol.model.grammar import Relation
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import Values, cancel, put
from epicontrol.proof.lyapunov.region import Region, excess
from epicontrol.proof.lyapunov.search.sampling import Point, meets, points

_SAMPLES = 100


def holds(relation: Relation, region: Region) -> bool:
    """Return whether an inequality is shown to hold at every point of a region where it is defined."""
    room, is_strict = excess(relation), "=" not in relation.operator
    if is_rational(room):
        return region.implies(relation) or region.oracle(cancel(room), is_strict, region)
    # What is continuous and not negative inside a region is not negative on its edge either.
    typed = put(room, region.typed(interior=not is_strict and not room.has(*SWITCHES)))
    return any(form.is_positive if is_strict else form.is_nonnegative for form in (typed, sp.factor(typed)))


def failures(relation: Relation, region: Region, preferred: Values) -> Iterator[Point]:
    """Yield points of a region at which an inequality fails: by chance, then by aiming at them."""
    broken = Relation(excess(relation), "<" if "=" in relation.operator else "<=", sp.S.Zero)
    yield from (
        point for point in itertools.islice(points(region, preferred), _SAMPLES) if meets(broken, point)
    )
    yield from points(region.within(broken))


def characteristic_factors(matrix: sp.Matrix) -> list[list[sp.Expr]]:
    """Return the monic irreducible factors of det(zI - matrix), by falling powers, each as often as it divides."""
    field = Field(list(matrix), [sp.Dummy("z")])
    blocks = matrices.diagonal_blocks([[field.ratio(entry) for entry in row] for row in matrix.tolist()])
    parts = (part for block in blocks for part in monic_factors(matrices.characteristic(block)))
    return sorted(([field.tidy(t) for t in terms] for terms, count in parts for _ in range(count)), key=len)


def hurwitz(terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return what must be positive for a monic polynomial to be stable (Liénard and Chipart)."""
    degree = len(terms) - 1
    return [*terms[1:], *(routh(list(terms)).determinants[degree - 2 : 0 : -2] if degree > 2 else ())]


def hurwitz_conditions(matrix: sp.Matrix) -> list[sp.Expr]:
    """Return what must be positive for every eigenvalue to have a negative real part."""
    return [room for terms in characteristic_factors(matrix) for room in hurwitz(terms)]
