"""The standard Lyapunov functions, and the sums of terms that show a function to be one."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from epicontrol.exact.rational import tidy
from epicontrol.proof.checker.stability import blocks
from epicontrol.proof.conversion import from_sympy, is_rational, ring_of
from epicontrol.proof.lyapunov.combination import combine
from epicontrol.proof.lyapunov.flow import ReducedFlow
from epicontrol.proof.lyapunov.statement import GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.algebra import (
    cancel,
    determinant,
    factors,
    is_affine,
    monomials,
    ordered,
    put,
    rate_along,
    starred,
)
from epicontrol.proof.scope.conserved import linked_groups
from epicontrol.proof.scope.parameters import AT_LEAST_ZERO, POSITIVE, ParameterSet


class Atoms:
    """Builds terms from *shapes*: the parts of an expression's terms that depend on the states."""

    def __init__(self, statement: GlobalStatement, setting: ReducedFlow) -> None:
        self.setting, self.domain, self.states = setting, setting.domain, setting.domain.states
        #: The equilibrium as a reader writes it: a formula, or S_star.
        self.point = setting.point if statement.point else {state: starred(state) for state in self.states}

    def shapes(self, expression: sp.Expr) -> set[sp.Expr]:
        """Return the shapes of a rational function, over its one denominator."""
        below = sp.Mul(
            *(f**-count for f, count in factors(expression)[1] if count < 0 and self.domain.varies(f))
        )
        terms = monomials(cancel(expression * below), self.states) or {}
        return {sp.Mul(*map(sp.Pow, self.states, powers)) / below for powers in terms}

    def shapes_of_function(self, function: sp.Expr) -> set[sp.Expr]:
        """Return the shapes of a function with logarithms."""
        logarithms = function.atoms(sp.log)
        inside = {factor for node in logarithms for factor, _ in factors(node.args[0])[1]}
        return self.shapes(put(function, dict.fromkeys(logarithms, sp.S.Zero))) | inside

    def shapes_of_rate(self, function: sp.Expr) -> set[sp.Expr]:
        """Return the shapes of the derivative along solutions, term by term and as a whole."""
        found, rates = set(), []
        for state, rate in self.setting.field.items():
            if (slope := function.diff(state)) != 0 and is_rational(slope):
                parts = {
                    shape for term in sp.Add.make_args(sp.expand_mul(rate)) for shape in self.shapes(term)
                }
                found |= {a * b for a in self.shapes(slope) for b in parts}
                rates.append(slope * rate)
        return found | self.shapes(sp.Add(*rates))

    def simple(self, shapes: Iterable[sp.Expr]) -> list[LyapunovTerm]:
        """Return z - 1 - log z for shapes that are positive, and products that vanish at the equilibrium."""
        shapes = [shape for shape in ordered(shapes) if self.domain.varies(shape)]
        divisors = [f for s in shapes for f, count in factors(s)[1] if count < 0 and not f.is_Symbol]
        divisors += [q / state for q in ordered(divisors) for state in self.states if q.has(state)]
        ratios = [
            shape / put(shape, self.point)
            for shape in ordered([*shapes, *divisors, *(1 / divisor for divisor in divisors)])
            if self.domain.signs(shape) == POSITIVE
        ]
        walls = [c.expression for c in self.domain.constraints if self._vanishes(c.expression)]
        products = [
            wall * shape / state
            for wall, shape, state in itertools.product(walls, shapes, self.states)
            if not wall.is_Symbol and wall.has(state) and self._is_weight(shape / state)
        ]
        shapes += [shape for product in products for shape in self.shapes(product)]
        products += [shape for shape in shapes if self._is_weight(shape) and self._vanishes(shape)]
        return [
            *(LyapunovTerm(sp.S.One, "entropy", ratio) for ratio in ratios),
            *map(LyapunovTerm, ordered(products)),
        ]

    def squares(self, shapes: Iterable[sp.Expr], forms: Iterable[sp.Expr] = ()) -> list[LyapunovTerm]:
        """Return squares of displacements, of totals and of other ``forms``, with weights from the shapes."""
        found = []
        for state in self.states:
            weights = (shape / state**count for shape in shapes for count in (1, 2))
            shift = state - self.point[state]
            found += [
                LyapunovTerm(w, "square", shift) for w in ordered([sp.S.One, *weights]) if self._is_weight(w)
            ]
        totals = [form for group in self.totals() for form in (group, *(group - s for s in group.args))]
        others = (form - put(form, self.point) for form in (*totals, *forms) if not form.is_Symbol)
        return found + [LyapunovTerm(sp.S.One, "square", form) for form in ordered(others) if form != 0]

    def totals(self) -> list[sp.Expr]:
        """Return the sum of each population of several states."""
        return [sp.Add(*group) for group in linked_groups(self.setting.field) if len(group) > 1]

    def completed_squares(self, expression: sp.Expr) -> list[sp.Expr]:
        """Return the linear forms that an expression squares, as written and by completing the square."""
        powers = [node.base for node in expression.atoms(sp.Pow) if node.exp == 2 and is_rational(node.base)]
        written = [base for base in powers if self.domain.varies(base) and is_affine(base, self.states)]
        plain = put(expression, dict.fromkeys(expression.atoms(sp.log), sp.S.Zero))
        terms = (monomials(plain, self.states) or {}).items()
        form = sp.Add(*(c * sp.Mul(*map(sp.Pow, self.states, p)) for p, c in terms if sum(p) == 2))
        return [*written, *_completed(form, self.states)]

    def readable(self, expression: sp.Expr) -> sp.Expr:
        """Return a rational function, with coordinates of the equilibrium where they shorten it."""
        expression = cancel(self.setting.reduce(expression))
        values = {self.point[s]: value for s, value in self.setting.point.items() if self.point[s] != value}
        swaps = [
            (s**n, v**n)
            for s, v in values.items()
            if self.setting.region.signs(v) == POSITIVE
            for n in (1, -1)
        ]
        stars = sp.S.One
        while True:
            options = [(sp.S.One, expression), *((star, cancel(expression / value)) for star, value in swaps)]
            star, expression = min(options, key=lambda option: option[1].count(sp.Symbol))
            if star == 1:
                return stars * tidy(expression)
            stars *= star

    def _is_weight(self, shape: sp.Expr) -> bool:
        return self.domain.signs(shape) <= AT_LEAST_ZERO

    def _vanishes(self, expression: sp.Expr) -> bool:
        return bool(cancel(put(expression, self.setting.point)) == 0)


def _completed(form: sp.Expr, states: Sequence[sp.Symbol]) -> Iterator[sp.Expr]:
    for state in states:
        if (pivot := cancel(form.diff(state, 2))) != 0:
            line = cancel(form.diff(state) / pivot)
            form = cancel(form - pivot * line**2 / 2)
            yield line


def _times_adjugate(row: sp.Matrix, matrix: sp.Matrix) -> list[sp.Expr]:
    """Cramer's rule, without its division."""
    return [determinant(sp.Matrix.vstack(matrix[:i, :], row, matrix[i + 1 :, :])) for i in range(matrix.rows)]


def linked(matrix: sp.Matrix) -> list[list[int]]:
    """Return the places of the diagonal blocks of the block triangular form."""
    ring = ring_of(matrix)
    return blocks([[from_sympy(ring, entry) for entry in row] for row in matrix.tolist()])


def linear_weights(new: sp.Matrix, transfers: sp.Matrix, region: ParameterSet) -> Iterator[list[sp.Expr]]:
    """Yield weights w of the infected states with w (F - V) <= 0 below the threshold.

    If every new infection starts alike, F has one independent row b, and w = b V^-1 (Shuai and van den
    Driessche 2013). Otherwise rows of the adjugate of V - F do the same without the Perron vector.
    """
    net, size = transfers - new, transfers.rows
    rows = [new.row(i) for i in range(size) if not new.row(i).is_zero_matrix]
    options = [_times_adjugate(row, transfers) for row in rows[:1]]
    by_block = [sp.S.Zero] * size
    for places in linked(net):
        last = _times_adjugate(sp.eye(len(places))[-1, :], net.extract(places, places))
        for place, weight in zip(places, last, strict=True):
            by_block[place] = weight
    options += [by_block, _times_adjugate(sp.ones(1, size), net)]
    for option in options:
        weights = [cancel(weight) for weight in option]
        unit = next((weight for weight in weights if region.signs(weight) == POSITIVE), None)
        if unit is not None and all(region.signs(weight) <= AT_LEAST_ZERO for weight in weights):
            yield [cancel(weight / unit) for weight in weights]


class LyapunovFunction(NamedTuple):
    """A function, with whichever of its two sums of terms came with it."""

    function: sp.Expr
    height: tuple[LyapunovTerm, ...] | None = None
    decrease: tuple[LyapunovTerm, ...] | None = None


def _scaled(
    terms: Sequence[LyapunovTerm], weights: Mapping[int, sp.Expr], start: int
) -> tuple[LyapunovTerm, ...]:
    used = ((weights[place], term) for place, term in enumerate(terms, start) if place in weights)
    return tuple(term._replace(weight=weight * term.weight) for weight, term in used)


def _stages(atoms: Atoms, infected: Sequence[sp.Symbol]) -> Iterator[tuple[list[LyapunovTerm], int, bool]]:
    """Yield pieces, how many of the first have weight 1, and whether squares may appear in the decrease."""
    classic = []
    for state in sorted(atoms.states, key=lambda state: state not in infected):
        if atoms.domain.signs(state) == POSITIVE:
            classic.append(LyapunovTerm(atoms.point[state], "entropy", state / atoms.point[state]))
        elif atoms.domain.signs(state) == AT_LEAST_ZERO and atoms.setting.point[state] == 0:
            classic.append(LyapunovTerm(state))
    forms = (*atoms.states, *atoms.totals())
    quadratic = [LyapunovTerm(sp.S.Half, "square", form - put(form, atoms.point)) for form in forms]
    if classic:
        yield classic, 1, False
        yield classic, 1, True
        yield classic[: max(len(infected), 1)] + quadratic, 1, True
        yield classic + quadratic, 1, True
    if not infected:
        yield quadratic, 1, True
        yield quadratic, len(atoms.states), True


def fitted(atoms: Atoms, infected: Sequence[sp.Symbol]) -> Iterator[LyapunovFunction]:
    """Yield weighted sums of Volterra, linear and quadratic pieces whose derivatives are sums of atoms."""
    setting = atoms.setting
    for pieces, fixed, with_squares in _stages(atoms, infected):
        reduced = [setting.reduce(piece.piece) for piece in pieces]
        shapes = {shape for piece in reduced for shape in atoms.shapes_of_rate(piece)}
        terms = atoms.simple(shapes) + (atoms.squares(shapes) if with_squares else [])
        rates = [rate_along(piece, setting.field) for piece in reduced]
        weights = combine([*rates, *(setting.reduce(t.value) for t in terms)], range(fixed), atoms.domain)
        if weights is not None:
            function = sp.Add(*(weights[p] * piece.piece for p, piece in enumerate(pieces) if p in weights))
            yield LyapunovFunction(
                function, _scaled(pieces, weights, 0), _scaled(terms, weights, len(pieces))
            )


def as_terms(atoms: Atoms, expression: sp.Expr, shapes: set[sp.Expr]) -> tuple[LyapunovTerm, ...] | None:
    """Return an expression as a sum of atoms, if that can be done."""
    simple = atoms.simple(shapes)
    for with_squares in (False, True):
        terms = simple + (atoms.squares(shapes, atoms.completed_squares(expression)) if with_squares else [])
        weights = combine([-expression, *(atoms.setting.reduce(t.value) for t in terms)], [0], atoms.domain)
        if weights is not None:
            return _scaled(terms, weights, 1)
    return None
