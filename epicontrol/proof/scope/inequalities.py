"""Deciding one inequality on a region, and the inequalities that make a matrix stable."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import sympy as sp

from epicontrol.analysis.stability.routh import routh
from epicontrol.exact import matrices
from epicontrol.exact.rational import Field, monic_factors
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.grammar import Relation
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, cancel, factors, ordered, put
from epicontrol.proof.scope.parameters import (
    AT_LEAST_ZERO,
    AT_MOST_ZERO,
    NEGATIVE,
    POSITIVE,
    ParameterSet,
    excess,
)
from epicontrol.proof.scope.sampling import Point, meets, points

_SAMPLES = 100


def holds(relation: Relation, region: ParameterSet) -> bool:
    """Return whether an inequality is shown to hold at every point of a region where it is defined."""
    room, is_strict = excess(relation), "=" not in relation.operator
    if region.implies(relation):
        return True
    functions = ordered(_functions(room))
    unknowns = {
        node: fresh_symbol(f"f{n}", list(map(str, region.limits))) for n, node in enumerate(functions)
    }
    wider = region.with_unknowns({unknowns[node]: _limits(node, region) for node in functions})
    # Limits are closed, and would let in the zero that an exponential never reaches.
    lifted = (unknowns[node] for node in functions if isinstance(node, sp.exp))
    wider = wider.within(*(Relation(f, ">", sp.S.Zero) for f in lifted if wider.limits[f] == (0, 1)))
    return region.oracle(cancel(put(room, unknowns)), is_strict, wider if functions else region)


def _functions(node: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the outermost parts that are not rational."""
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
        yield from (part for argument in node.args for part in _functions(argument))
    elif not is_rational(node):
        yield node


def _limits(node: sp.Expr, region: ParameterSet) -> Range | None:
    """Return limits that hold every value of a function."""
    typed = put(node, region.typed())
    low, high = (sp.S.Zero if typed.is_nonnegative else -sp.oo), sp.oo
    if isinstance(node, sp.sin | sp.cos | sp.tanh):
        low, high = max(low, sp.S.NegativeOne), sp.S.One
    elif isinstance(node, sp.exp) and region.signs(node.args[0]) <= AT_LEAST_ZERO:
        low = sp.S.One
    elif isinstance(node, sp.exp) and region.signs(node.args[0]) <= AT_MOST_ZERO:
        high = sp.S.One
    return None if typed.is_positive and (low, high) == NON_NEGATIVE else Range(low, high)


def opposite(relation: Relation) -> Relation:
    """Return the inequality that holds just where another fails."""
    return Relation(excess(relation), "<" if "=" in relation.operator else "<=", sp.S.Zero)


def essential(relation: Relation, region: ParameterSet) -> Relation:
    """Drop the factors whose sign never changes."""
    room = excess(relation)
    if not is_rational(room):
        return relation
    number, parts = factors(room)
    kept = sp.sign(number)
    for factor, count in parts:
        signs = region.signs(factor)
        kept *= 1 if signs == POSITIVE else (-1) ** abs(count) if signs == NEGATIVE else factor**count
    return Relation(kept, relation.operator.replace("<", ">"), sp.S.Zero)


def failures(relation: Relation, region: ParameterSet, preferred: Values) -> Iterator[Point]:
    """Yield points of a region at which an inequality fails: by chance, then by aiming at them."""
    broken = opposite(relation)
    yield from (
        point for point in itertools.islice(points(region, preferred), _SAMPLES) if meets(broken, point)
    )
    yield from points(region.within(broken))


def characteristic_factors(matrix: sp.Matrix) -> list[list[sp.Expr]]:
    """Return the monic irreducible factors of det(zI - matrix), repeats included, by falling powers."""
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
