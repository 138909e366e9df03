"""Every real equilibrium at a model's values, in exact arithmetic."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import flint
import numpy as np
import sympy as sp

from epicontrol.analysis.structure.reduction import jacobian_of, reduced_system
from epicontrol.analysis.structure.values import at_values
from epicontrol.core.arrays import ComplexArray
from epicontrol.core.errors import UndecidedError
from epicontrol.exact.algebraic import Algebraic, evaluate, real_roots
from epicontrol.exact.eigenvalues import exact_spectrum
from epicontrol.exact.elimination import Subsystem, back_substituted, lies_in, polynomial_system, solutions
from epicontrol.exact.piecewise import Piece, Radicals, pieces
from epicontrol.exact.rational import Field, Poly, RationalFunction, as_rational, coefficients, is_rational_in
from epicontrol.exact.routh_hurwitz import Counts
from epicontrol.model.model import Model, exact_values, system_of

#: The value of each generator of the field.
Point: TypeAlias = dict[int, Algebraic]


class FoundEquilibrium(NamedTuple):
    """An equilibrium without its counters.

    ``counts`` is ``None`` where there is no Jacobian. ``degree`` is that of the algebraic numbers.
    """

    state: Mapping[str, float]
    eigenvalues: ComplexArray
    counts: Counts | None
    free: tuple[str, ...] = ()
    feasible: bool = True
    exact: Mapping[str, sp.Rational] | None = None
    degree: int | None = None


def exact_equilibria(model: Model, anchor: Mapping[str, sp.Rational]) -> tuple[list[FoundEquilibrium], bool]:
    """Return the equilibria, and whether the list is certainly complete.

    A family without infection is shown by ``anchor``, if it passes through that.
    """
    reduced = reduced_system(model)
    values = {**exact_values(model), **reduced.constants}
    # The second pass rounds the constants that the first splits off, as in sqrt(2*I).
    equations = tuple(at_values(at_values(e, values), {}) for e in reduced.equations.values())
    state = {name: sp.Symbol(name) for name in model.states if name not in reduced.counters}
    state |= {name: at_values(rest, values) for name, rest in reduced.eliminated.items()}
    searches = [
        _PieceSolver(model, reduced.states, state, piece, anchor) for piece in pieces(Piece(equations))
    ]
    found = [equilibrium for search in searches for equilibrium in search.equilibria()]
    return found, all(search.complete for search in searches)


class _PieceSolver:
    """The equilibria of one smooth piece."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        state: Mapping[str, sp.Expr],
        piece: Piece,
        anchor: Mapping[str, sp.Rational],
    ) -> None:
        roots = Radicals([*piece.equations, *piece.positive, *piece.kinks])
        unknowns = [*map(sp.Symbol, names), *roots.unknowns]
        equations = [*map(roots.removed, (*piece.equations, *piece.kinks)), *roots.definitions]
        if not is_rational_in([*equations, *map(roots.removed, piece.positive)], set(unknowns)):
            raise UndecidedError("the rates are not algebraic functions of the states")
        self.complete, self._model, self._names, self._anchor = True, model, names, anchor
        self._field = field = Field([], unknowns)
        self._system = polynomial_system(field, equations, len(unknowns))
        self._state = {name: field.ratio(expression) for name, expression in state.items()}
        self._positive = [field.ratio(roots.removed(gap)) for gap in piece.positive]
        self._roots = [field.ratio(symbol) for symbol in roots.unknowns]
        slopes = jacobian_of(piece.equations, names).tolist()
        self._jacobian = (
            None if piece.kinks else [[field.ratio(roots.removed(e)) for e in row] for row in slopes]
        )
        ranges = [(state[name], system_of(model).ranges[name]) for name in state]
        self._margins = [field.ratio(x - r.low) for x, r in ranges if r.low.is_finite]
        self._margins += [field.ratio(r.high - x) for x, r in ranges if r.high.is_finite]

    def equilibria(self) -> Iterator[FoundEquilibrium]:
        """Yield each isolated equilibrium, and one point of each family."""
        found = list(self._parts(self._system))
        for branch, point in found:
            if not (
                self._is_feasible(point) and any(self._absorbs(*other, branch, point) for other in found)
            ):
                yield self._described(self._anchored(branch, point), branch)

    def _absorbs(self, whole: Subsystem, sample: Point, part: Subsystem, point: Point) -> bool:
        """Whether one part is an edge of another. The disease-free end of an endemic line is kept."""
        return self._is_infected(sample) == self._is_infected(point) and lies_in(part, whole)

    def _parts(self, system: Subsystem) -> Iterator[tuple[Subsystem, Point]]:
        for branch in solutions(system):
            if branch.free:
                yield from self._family(branch)
            else:
                yield from ((branch, point) for point in self._points(branch))

    def _points(self, branch: Subsystem) -> Iterator[Point]:
        """Yield the real solutions of a case that has finitely many."""
        if len(branch.implicit) > 1:
            raise UndecidedError("the solutions could not be separated")
        index, poly = branch.implicit[0] if branch.implicit else (-1, None)
        for root in real_roots(_univariate(poly, index) if poly else flint.fmpq_poly([0, 1])):
            point = {index: root}
            try:
                for unknown, value in reversed(branch.steps):
                    point[unknown] = evaluate(value, point, root * 0)
                allowed = all(_at(gap, point).sign() > 0 for gap in self._positive)
            except ZeroDivisionError:
                continue
            allowed &= all(_at(RationalFunction(pole), point) for pole in self._system.nonzero)
            if allowed and all(_at(unknown, point).sign() >= 0 for unknown in self._roots):
                yield point

    def _slice(self, branch: Subsystem, values: Iterable[sp.Rational]) -> Iterator[Point]:
        """Yield the points of a family at which its free unknowns have these values."""
        gens = self._field.generators
        cuts = (
            self._field.ratio(gens[i] - value).numerator for i, value in zip(branch.free, values, strict=True)
        )
        for part in solutions(branch.reopened(*cuts)):
            yield from () if part.free else self._points(part)

    def _family(self, branch: Subsystem) -> Iterator[tuple[Subsystem, Point]]:
        """Yield a family with a point well inside the ranges or, failing that, what it has on their edges."""
        if any(len(branch.holds(p)) == 1 and not real_roots(_univariate(p, i)) for i, p in branch.implicit):
            return
        steps = back_substituted(branch)
        margins = [m for margin in (*self._margins, *self._roots) if (m := _after(margin, steps))]
        for values in self._samples(branch, [*margins, *(_after(gap, steps) for gap in self._positive)]):
            inside = [p for p in self._slice(branch, values) if all(_at(m, p).sign() > 0 for m in margins)]
            if inside:
                # Each root of a polynomial that holds no free unknown carries a family of its own.
                apart = not any(poly.degrees()[i] for _, poly in branch.implicit for i in branch.free)
                yield from ((branch, point) for point in inside[: None if apart else 1])
                return
        bounded = all(
            self._field.ratio(self._field.generators[i]).numerator in self._floors for i in branch.unknowns
        )
        outside = bounded and any(_is_never_positive(margin) for margin in margins)
        self.complete &= outside or (len(branch.free) == 1 and not branch.implicit)
        for place, margin in enumerate(margins):
            edge = branch.without(*(m.numerator for m in margins[:place])).reopened(margin.numerator)
            yield from (part for part in self._parts(edge) if self._is_feasible(part[1]))

    @property
    def _floors(self) -> list[Poly]:
        return [margin.numerator for margin in (*self._margins, *self._roots)]

    def _samples(
        self, branch: Subsystem, signs: Sequence[RationalFunction]
    ) -> Iterator[Sequence[sp.Rational]]:
        """Yield values of the free unknowns; along a rational curve, one between each two changes of sign."""
        count, size = (
            len(branch.free),
            max([1, *(abs(v) for v in self._anchor.values())]),
        )
        for scale in dict.fromkeys(
            s * sp.Rational(f) for f in ("1", "1/20", "1/1000", "20", "-1") for s in (size, 1)
        ):
            yield [scale / (count + 1 + place) for place in range(count)]
        if count == 1 and not branch.implicit:
            polys = (part for sign in signs for part in (sign.numerator, sign.denominator))
            factors = (_univariate(f, branch.free[0]) for poly in polys for f, _ in poly.factor()[1])
            cuts = sorted({sp.Rational(float(root)) for f in factors for root in real_roots(f)} | {sp.S.Zero})
            ends = [2 * cuts[0] - 1, *cuts, 2 * cuts[-1] + 1]
            yield from ([low + (high - low) * sp.Rational(3, 7)] for low, high in itertools.pairwise(ends))

    def _anchored(self, branch: Subsystem, point: Point) -> Point:
        """Return the anchor if a family holds it. Its zeros are imposed first, since the rest is rounded."""
        is_plain = branch.free and not branch.implicit and max(branch.free) < len(self._names)
        if not is_plain or self._is_infected(point):
            return point
        steps = back_substituted(branch)
        zeros = [
            _after(ratio, steps).numerator for name, ratio in self._state.items() if self._anchor[name] == 0
        ]
        for part in solutions(replace(branch, nonzero=()).reopened(*zeros)):
            for anchored in self._slice(part, [self._anchor[self._names[index]] for index in part.free]):
                if self._is_feasible(anchored):
                    return anchored
        return point

    def _is_feasible(self, point: Point) -> bool:
        return all(_at(margin, point).sign() >= 0 for margin in self._margins)

    def _is_infected(self, point: Point) -> bool:
        return any(_at(self._state[name], point) for name in self._model.infected)

    def _described(self, point: Point, branch: Subsystem) -> FoundEquilibrium:
        state = {name: _at(ratio, point) for name, ratio in self._state.items()}
        exact = {name: as_rational(x.rational) for name, x in state.items() if x.rational is not None}
        eigenvalues, counts = np.full(len(self._names), complex(math.nan)), None
        try:
            if self._jacobian is not None:
                eigenvalues, counts = exact_spectrum([[_at(e, point) for e in row] for row in self._jacobian])
        except ZeroDivisionError:
            pass  # a root of zero has no derivative
        floats = {name: float(exact.get(name, x)) for name, x in state.items()}
        free = tuple(self._name(index) for index in sorted(branch.free))
        return FoundEquilibrium(
            floats,
            eigenvalues,
            counts,
            free,
            self._is_feasible(point),
            exact if len(exact) == len(state) else None,
            next(iter(point.values())).root.modulus.degree(),
        )

    def _name(self, index: int) -> str:
        """Name a free unknown; one that stands for a root is named by a state under it."""
        if index < len(self._names):
            return self._names[index]
        definition = next(p for p in reversed(self._system.equations) if p.degrees()[index] > 1)
        return self._names[min(self._system.holds(definition))]


def _at(ratio: RationalFunction, point: Point) -> Algebraic:
    return evaluate(ratio, point, next(iter(point.values())) * 0)


def _after(ratio: RationalFunction, steps: Mapping[int, RationalFunction]) -> RationalFunction:
    for index, value in steps.items():
        ratio = ratio.substituted(index, value)
    return ratio


def _univariate(poly: Poly, index: int) -> Poly:
    return flint.fmpq_poly([c.leading_coefficient() if c else 0 for c in coefficients(poly, index)])


def _is_never_positive(ratio: RationalFunction) -> bool:
    return all(c < 0 for c in ratio.numerator.coeffs()) and all(c > 0 for c in ratio.denominator.coeffs())
