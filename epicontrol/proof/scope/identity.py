"""An exact test that an expression is zero.

Whatever is not rational becomes a new unknown, after rewriting that holds wherever the expression is
defined. So "zero" is certain, while "not zero" may only mean that a relation was missed.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable

import sympy as sp

from epicontrol.proof.checker.algebra import Ratio, coefficients
from epicontrol.proof.conversion import from_sympy, is_rational, ring_of
from epicontrol.proof.scope.algebra import cancel, factors
from epicontrol.proof.scope.parameters import AT_LEAST_ZERO, AT_MOST_ZERO, POSITIVE, ParameterSet

_MAX_FACTORED = 10**12


class Kernels:
    """Rewrites expressions as rational functions of their symbols and of new unknowns."""

    def __init__(self, region: ParameterSet) -> None:
        self.region = region
        self.unknowns: dict[Hashable, sp.Symbol] = {}
        self.roots: list[tuple[sp.Symbol, int, sp.Expr]] = []

    def rational(self, node: sp.Expr) -> sp.Expr:
        """Return an expression with an unknown for each logarithm, root, power or other function."""
        if is_rational(node):
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self.rational, node.args))
        if node.is_Pow or isinstance(node, sp.exp) or node is sp.E:
            return self._power(*node.as_base_exp())
        if isinstance(node, sp.log):
            return self._logarithm(self.rational(node.args[0]))
        if (branch := self._branch(node)) is not None:
            return self.rational(branch)
        if isinstance(node, sp.Piecewise):
            return self._unknown(node)
        arguments = [cancel(self.rational(argument)) for argument in node.args]
        return self._unknown((node.func, (frozenset if node.func in (sp.Min, sp.Max) else tuple)(arguments)))

    def _unknown(self, key: Hashable) -> sp.Symbol:
        # No declared name holds a "#".
        return self.unknowns.setdefault(key, sp.Symbol(f"#{len(self.unknowns)}"))

    def _signs(self, expression: sp.Expr) -> frozenset[int]:
        is_plain = expression.free_symbols <= self.region.limits.keys()
        return self.region.signs(expression) if is_plain else AT_LEAST_ZERO | AT_MOST_ZERO

    def _logarithm(self, argument: sp.Expr) -> sp.Expr:
        """Split by factors; each unknown stands for the logarithm of an absolute value."""
        number, parts = factors(argument)
        return sp.Add(*(count * self._unknown((sp.log, part)) for part, count in (*_primes(number), *parts)))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        base = base if base is sp.E else cancel(self.rational(base))
        result = sp.S.One
        for term in sp.Add.make_args(sp.expand(cancel(self.rational(exponent)))):
            number, rest = term.as_coeff_Mul()
            if rest != 1 or base is sp.E:
                result *= self._unknown((sp.Pow, base, cancel(rest / number.q))) ** number.p
            else:
                result *= self._root(base, number.q) ** number.p
        return result

    def _root(self, base: sp.Expr, degree: int) -> sp.Expr:
        """Take positive factors out of a root; what is left may be negative, and stays whole."""
        if degree == 1 or base == 0:
            return base
        number, parts = factors(base)
        result, rest = sp.S.One, sp.sign(number)
        for part, count in (*_primes(number), *parts):
            signs = self._signs(part)
            sign = 1 if signs <= AT_LEAST_ZERO else -1 if signs <= AT_MOST_ZERO else 0
            if sign:
                result *= self._radical(sign * part, degree) ** count
            rest *= sp.S(sign or part) ** count
        return result if rest == 1 else result * self._radical(rest, degree)

    def _radical(self, base: sp.Expr, degree: int) -> sp.Symbol:
        if (degree, base) not in self.unknowns:
            self.roots.append((self._unknown((degree, base)), degree, base))
        return self.unknowns[degree, base]

    def _branch(self, node: sp.Expr) -> sp.Expr | None:
        """Return the one case of an absolute value, a minimum, a step or the like that the region allows."""
        if isinstance(node, sp.Heaviside | sp.sign):
            values = {node.func(sign, *node.args[1:]) for sign in self._signs(node.args[0])}
            return values.pop() if len(values) == 1 else None
        if isinstance(node, sp.Piecewise):
            truths = {c: {c.func(sign, 0) for sign in self._signs(c.lhs - c.rhs)} for c in node.atoms(sp.Rel)}
            chosen = node.xreplace({c: truth.pop() for c, truth in truths.items() if len(truth) == 1})
            return None if chosen == node else chosen
        if isinstance(node, sp.Abs):
            cases, sign = (node.args[0], -node.args[0]), 1
        elif isinstance(node, sp.Min | sp.Max):
            cases, sign = node.args, 1 if isinstance(node, sp.Max) else -1
        else:
            return None
        for one, other in itertools.permutations(cases, 2):
            if self._signs(sign * (one - other)) <= POSITIVE | {0}:
                return (sp.Max if sign > 0 else sp.Min)(*(case for case in cases if case is not other))
        return None


def _primes(number: sp.Rational) -> list[tuple[sp.Expr, int]]:
    size = abs(number)
    if not 0 < max(size.p, size.q) * size.p < _MAX_FACTORED:
        return [(size, 1)]
    return [(sp.Integer(prime), int(count)) for prime, count in sp.factorrat(size).items()]


def is_zero(expression: sp.Expr, region: ParameterSet) -> bool:
    """Return whether an expression is shown to vanish at every point of a region where it is defined.

    >>> a, b = sp.symbols("a b")
    >>> is_zero(sp.sqrt(a**2 * b) - a * sp.sqrt(b), ParameterSet({a: None, b: None}))
    True
    """
    kernels = Kernels(region)
    formal = kernels.rational(expression)
    ring = ring_of(formal, *(part for root, _, base in kernels.roots for part in (root, base)))
    rest = from_sympy(ring, formal).num
    for root, degree, base in reversed(kernels.roots):
        unknown, power, value = ring.symbol(root.name), from_sympy(ring, base), ring.number(0)
        for exponent, part in enumerate(coefficients(rest, ring.index[root.name])):
            value += Ratio(part) * power ** (exponent // degree) * unknown ** (exponent % degree)
        rest = value.num
    return bool(rest.is_zero())
