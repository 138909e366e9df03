"""Terms that cannot be negative, out of which a function or its decrease might be built."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from epicontrol.analysis.rational import tidy
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import cancel, factors, is_affine, monomials, ordered, put
from epicontrol.proof.lyapunov.boundedness import populations
from epicontrol.proof.lyapunov.region import AT_LEAST_ZERO, POSITIVE
from epicontrol.proof.lyapunov.setting import Setting
from epicontrol.proof.lyapunov.statement import Statement, Term, starred


class Atoms:
    """Builds terms from *shapes*: the parts of an expression's terms that depend on the states."""

    def __init__(self, statement: Statement, setting: Setting) -> None:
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

    def simple(self, shapes: Iterable[sp.Expr]) -> list[Term]:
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
        return [*(Term(sp.S.One, "entropy", ratio) for ratio in ratios), *map(Term, ordered(products))]

    def squares(self, shapes: Iterable[sp.Expr], forms: Iterable[sp.Expr] = ()) -> list[Term]:
        """Return squares of displacements, of totals and of other ``forms``, with weights from the shapes."""
        found = []
        for state in self.states:
            weights = (shape / state**count for shape in shapes for count in (1, 2))
            shift = state - self.point[state]
            found += [Term(w, "square", shift) for w in ordered([sp.S.One, *weights]) if self._is_weight(w)]
        totals = [form for group in self.totals() for form in (group, *(group - s for s in group.args))]
        others = (form - put(form, self.point) for form in (*totals, *forms) if not form.is_Symbol)
        return found + [Term(sp.S.One, "square", form) for form in ordered(others) if form != 0]

    def totals(self) -> list[sp.Expr]:
        """Return the sum of each population of several states."""
        return [sp.Add(*group) for group in populations(self.setting.field) if len(group) > 1]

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
