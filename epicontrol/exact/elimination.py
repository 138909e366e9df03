"""All solutions of a polynomial system, by factoring and eliminating one unknown after another.

Whenever a step needs something to be non-zero, the case in which it is zero is followed too, so
no solution is lost. Generators after the unknowns are parameters, taken to be in general position.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epicontrol.exact.algebraic import evaluate
from epicontrol.exact.invariants import null_space
from epicontrol.exact.rational import Field, Poly, RationalFunction, cleared, coefficients, generators

_MOST_SHEARS = 6


@dataclass(frozen=True)
class Subsystem:
    """One case of a system; `solutions` returns those that have no ``equations`` left.

    Attributes
    ----------
    unknowns
        The generators that are not yet eliminated. The last is kept for as long as can be.
    nonzero
        Irreducible polynomials that do not vanish in this case.
    steps
        Substitutions in the order made; taken backwards, they give every unknown.
    implicit
        Each is an unknown, and a polynomial of higher degree that ties it to those that come after.
    focus
        The unknown whose degree is being lowered.
    """

    unknowns: tuple[int, ...]
    equations: tuple[Poly, ...]
    nonzero: tuple[Poly, ...] = ()
    steps: tuple[tuple[int, RationalFunction], ...] = ()
    implicit: tuple[tuple[int, Poly], ...] = ()
    focus: int | None = None
    shears: int = 0

    @property
    def free(self) -> tuple[int, ...]:
        """The unknowns that nothing ties down."""
        return tuple(index for index in self.unknowns if index not in dict(self.implicit))

    def holds(self, poly: Poly) -> list[int]:
        """Return the unknowns that a polynomial holds."""
        degrees = poly.degrees()
        return [index for index in self.unknowns if degrees[index] > 0]

    def doubtful(self, poly: Poly) -> list[Poly]:
        """Return the factors by which a non-zero polynomial could vanish here, the simplest first."""
        factors = (factor for factor, _ in poly.factor()[1]) if self.holds(poly) else ()
        return sorted((f for f in factors if self.holds(f) and f not in self.nonzero), key=_size)

    def without(self, *polys: Poly) -> Subsystem:
        """Return the case in which none of these vanishes."""
        for poly in polys:
            self = replace(self, nonzero=(*self.nonzero, *self.doubtful(poly)))
        return self

    def reopened(self, *polys: Poly) -> Subsystem:
        """Return the case with more equations, and with the implicit ones open again."""
        equations = (*self.equations, *(poly for _, poly in self.implicit), *polys)
        return replace(self, equations=equations, implicit=(), focus=None)


def _size(poly: Poly) -> tuple[int, int]:
    return len(poly), int(poly.total_degree())


def solutions(system: Subsystem, *, separate: bool = True) -> Iterator[Subsystem]:
    """Yield disjoint cases that together hold every complex solution.

    With ``separate``, a case with finitely many solutions is brought down to one implicit equation.
    """
    waiting = [system]
    while waiting:
        branch = waiting.pop()
        if branch.equations:
            waiting.extend(reversed(list(_cases(branch))))
        elif separate and len(branch.implicit) > 1 and not branch.free and branch.shears < _MOST_SHEARS:
            waiting.extend(_sheared(branch))
        elif all(not _remainder(poly, branch.implicit).is_zero() for poly in branch.nonzero):
            yield branch


def _cases(branch: Subsystem) -> Iterable[Subsystem]:
    factored = [branch.doubtful(poly) for poly in branch.equations if not poly.is_zero()]
    if not all(factored):
        return ()
    factored.sort(key=lambda factors: (len(factors) == 1, sum(map(len, factors))))
    if not factored:
        return [replace(branch, equations=())]
    if len(factored[0]) > 1:
        rest = tuple(_product(factors) for factors in factored[1:])
        return [
            replace(branch, equations=(factor, *rest)).without(*factored[0][:place])
            for place, factor in enumerate(factored[0])
        ]
    equations: list[Poly] = []
    for (poly,) in factored:
        if poly not in equations:
            equations.append(poly)
    branch = replace(branch, equations=tuple(equations))
    linear = [
        (poly, index) for poly in equations for index in branch.holds(poly) if poly.degrees()[index] == 1
    ]
    return _solve_linear(branch, linear) if linear else _lower_degree(branch)


def _product(factors: Sequence[Poly]) -> Poly:
    return factors[0] * _product(factors[1:]) if len(factors) > 1 else factors[0]


def _solve_linear(branch: Subsystem, linear: Iterable[tuple[Poly, int]]) -> Iterator[Subsystem]:
    def cost(pair: tuple[Poly, int]) -> tuple[int, ...]:
        poly, index = pair
        slope, held = poly.derivative(index), branch.holds(poly)
        is_last = index == branch.unknowns[-1] and len(held) > 1
        return is_last, bool(branch.holds(slope)), len(held), len(slope), len(poly)

    poly, index = min(linear, key=cost)
    constant, slope = coefficients(poly, index)
    rest = replace(branch, equations=tuple(other for other in branch.equations if other is not poly))
    yield from _substituted(rest.without(slope), index, RationalFunction(-constant, slope))
    if branch.doubtful(slope):
        yield replace(rest, equations=(*rest.equations, slope, constant))


def _substituted(branch: Subsystem, index: int, value: RationalFunction) -> Iterator[Subsystem]:
    """Yield the case with ``value`` put in, unless that makes zero of something that is not."""
    branch = branch.reopened()
    changed = [cleared(poly, index, value) for poly in branch.nonzero if poly.degrees()[index] > 0]
    if not any(poly.is_zero() for poly in changed):
        stays = value.numerator.degrees()[index] > 0
        yield replace(
            branch,
            unknowns=tuple(other for other in branch.unknowns if other != index or stays),
            equations=tuple(cleared(poly, index, value) for poly in branch.equations),
            nonzero=tuple(poly for poly in branch.nonzero if poly.degrees()[index] <= 0),
            steps=(*branch.steps, (index, value)),
        ).without(*changed)


def _lower_degree(branch: Subsystem) -> Iterator[Subsystem]:
    """Take one step of Euclid's algorithm in one unknown, or set its only equation aside."""
    degrees = {i: sorted(d for p in branch.equations if (d := p.degrees()[i]) > 0) for i in branch.unknowns}
    present = [index for index in branch.unknowns if degrees[index]]
    index = min(present, key=lambda i: (i != branch.focus, i == branch.unknowns[-1], degrees[i]))
    holding = [poly for poly in branch.equations if poly.degrees()[index] > 0]
    others = tuple(poly for poly in branch.equations if poly.degrees()[index] <= 0)
    divisor, *rest = sorted(holding, key=lambda poly: (poly.degrees()[index], len(poly)))
    leading = coefficients(divisor, index)[-1]
    if rest:
        remainders = (_remainder(poly, [(index, divisor)]) for poly in rest)
        yield replace(branch, equations=(*others, divisor, *remainders), focus=index).without(leading)
    else:
        yield replace(branch, equations=others, implicit=(*branch.implicit, (index, divisor))).without(
            leading
        )
    if branch.doubtful(leading):
        lower = divisor - leading * divisor.context().gen(index) ** divisor.degrees()[index]
        yield replace(branch, equations=(*others, *rest, leading, lower), focus=index)


def _remainder(poly: Poly, divisors: Iterable[tuple[int, Poly]]) -> Poly:
    """Return the pseudo-remainder by each divisor in turn."""
    for index, divisor in divisors:
        degree, leading = divisor.degrees()[index], coefficients(divisor, index)[-1]
        while (excess := poly.degrees()[index] - degree) >= 0:
            top = coefficients(poly, index)[-1]
            common = top.gcd(leading)
            poly = poly * (leading / common) - divisor * (top / common) * poly.context().gen(index) ** excess
    return poly


def _sheared(branch: Subsystem) -> Iterator[Subsystem]:
    """Tilt the last unknown until no two solutions share a value of it; then it determines the others."""
    *others, last = branch.unknowns
    gens = branch.implicit[0][1].context().gens()
    tilted = gens[last] + sum((branch.shears + 2) ** place * gens[i] for place, i in enumerate(others, 1))
    return _substituted(replace(branch, shears=branch.shears + 1), last, RationalFunction(tilted))


def back_substituted(branch: Subsystem) -> dict[int, RationalFunction]:
    """Return every eliminated unknown as a rational function of those that are left."""
    values: dict[int, RationalFunction] = {}
    for index, value in branch.steps:
        values = {other: ratio.substituted(index, value) for other, ratio in values.items()}
        values.setdefault(index, value)
    return values


def lies_in(part: Subsystem, whole: Subsystem) -> bool:
    """Whether a case is only the edge of a larger family, split off on the way."""
    if len(part.free) >= len(whole.free) or not part.steps:
        return False
    gens = list(map(RationalFunction, part.steps[0][1].numerator.context().gens()))
    mine = dict(enumerate(gens)) | back_substituted(part)
    needs = [gens[index] - value for index, value in back_substituted(whole).items()]
    try:
        gaps = [
            evaluate(need, mine, gens[0] * 0)
            for need in (*needs, *(RationalFunction(p) for _, p in whole.implicit))
        ]
    except ZeroDivisionError:
        return False
    return all(_remainder(gap.numerator, part.implicit).is_zero() for gap in gaps)


def polynomial_system(
    field: Field, equations: Sequence[sp.Expr], count: int, last: int | None = None
) -> Subsystem:
    """Return ``equations = 0`` in the first ``count`` generators, with denominators kept from zero."""
    unknowns = sorted(range(count), key=lambda index: index == last)
    sums = _simpler_sums(equations, set(field.generators[:count]))
    polys = tuple(field.ratio(equation).numerator for equation in (*equations, *sums))
    denominators = sorted({p.base for e in equations for p in e.atoms(sp.Pow) if p.exp.is_negative}, key=str)
    poles = [base for base in denominators if generators(base) <= set(field.generators)]
    return Subsystem(tuple(unknowns), polys).without(*(field.ratio(base).numerator for base in poles))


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
