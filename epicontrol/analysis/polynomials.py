"""The conditions of an equilibrium as a polynomial system."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from epicontrol.analysis.elimination import Branch
from epicontrol.analysis.rational import Field, as_rational, generators


def is_rational_in(expressions: Iterable[sp.Expr], unknowns: Collection[sp.Symbol]) -> bool:
    """Whether the unknowns stand under no root and in no function."""
    parts = set().union(*map(generators, expressions)).difference(unknowns)
    return not any(part.free_symbols.intersection(unknowns) for part in parts)


def polynomial_system(
    field: Field, equations: Sequence[sp.Expr], count: int, last: int | None = None
) -> Branch:
    """Return ``equations = 0`` in the first ``count`` generators, with denominators kept from zero."""
    unknowns = sorted(range(count), key=lambda index: index == last)
    sums = _simpler_sums(equations, set(field.generators[:count]))
    polys = tuple(field.ratio(equation).above for equation in (*equations, *sums))
    below = sorted({p.base for e in equations for p in e.atoms(sp.Pow) if p.exp.is_negative}, key=str)
    poles = [base for base in below if generators(base) <= set(field.generators)]
    return Branch(tuple(unknowns), polys).without(*(field.ratio(base).above for base in poles))


def _simpler_sums(equations: Sequence[sp.Expr], unknowns: set[sp.Symbol]) -> list[sp.Expr]:
    """Return sums of equations in which every non-linear term cancels, such as that of the population."""
    rows = [sp.expand_mul(equation, deep=False).as_coefficients_dict() for equation in equations]
    terms = dict.fromkeys(term for row in rows for term in row)
    bent = [term for term in terms if not (part := term.as_independent(*unknowns)[1]).is_Symbol and part != 1]
    if not bent:
        return []
    mixes = null_space([[row.get(term, 0) for row in rows] for term in bent], len(rows))
    return [
        sp.Add(
            *(
                weight * size * term
                for weight, row in zip(mix, rows, strict=True)
                for term, size in row.items()
            )
        )
        for mix in mixes
        if sum(map(bool, mix)) > 1
    ]


def cancelling_sums(expressions: Sequence[sp.Expr]) -> list[list[sp.Rational]]:
    """Return a basis of the numerical weights with which expressions sum to zero.

    The last weight of each that is not zero is zero in all the others.
    """
    field = Field(expressions)
    ratios, common = [field.ratio(expression) for expression in expressions], field.context.constant(1)
    for ratio in ratios:
        common *= ratio.below / ratio.below.gcd(common)
    polys = [ratio.above * (common / ratio.below) for ratio in ratios]
    monomials = sorted({monomial for poly in polys for monomial in poly.monoms()})
    return null_space([[as_rational(poly[monomial]) for poly in polys] for monomial in monomials], len(polys))


def null_space(rows: Sequence[Sequence[sp.Rational]], width: int) -> list[list[sp.Rational]]:
    """Return a basis of the vectors that every row takes to zero."""
    matrix = sp.Matrix([*rows, [0] * width]).to_DM().to_field()
    return list(matrix.nullspace().to_Matrix().tolist()) if width else []
