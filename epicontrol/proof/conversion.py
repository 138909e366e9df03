"""Between sympy expressions, the checker's exact rational functions, and text."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp

from epicontrol.core import printing
from epicontrol.core.errors import UndecidedError, quoted
from epicontrol.model.grammar import parse
from epicontrol.proof.checker.algebra import Poly, Ratio, Ring, factored
from epicontrol.proof.checker.wording import function_name

_MAX_FACTORED_TERMS = 2000
_FUNCTIONS = {"exp": sp.exp, "log": sp.log, "power": sp.Pow}


def irrational_part(expression: sp.Expr) -> sp.Expr | None:
    """Return the first part of an expression that is not a rational function with rational numbers."""
    for node in sp.preorder_traversal(expression):
        is_plain = node.is_Symbol or node.is_Rational or node.is_Add or node.is_Mul
        if not (is_plain or (node.is_Pow and node.exp.is_Integer)):
            return node
    return None


def is_rational(expression: sp.Expr) -> bool:
    """Return whether an expression is a ratio of polynomials with rational coefficients."""
    return irrational_part(expression) is None


class TermNames:
    """Names for the exponentials, logarithms and powers of expressions, and the way back.

    Attributes
    ----------
    records
        The table ``model.terms`` of a certificate. It grows as terms are named.
    steep
        Exponents that are known to be above 1.
    """

    def __init__(
        self, taken: Collection[str], states: Collection[str], records: dict[str, Any] | None = None
    ) -> None:
        self.taken, self.states = set(taken), set(map(sp.Symbol, states))
        self.records = {} if records is None else records
        self.steep: set[sp.Expr] = set()

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> TermNames:
        """Return those of a certificate, to whose table it adds."""
        model, statement = document["model"], document["statement"]
        tables = [model[key] for key in ("states", "parameters", "inputs")]
        tables += [statement.get("totals", ()), statement.get("sizes", ()), document["auxiliary"]]
        return cls([name for table in tables for name in table], model["states"], model.get("terms"))

    def declare(self, function: str, arguments: Sequence[str], **details: str) -> sp.Symbol:
        """Return the name of a term, new unless it is declared already."""
        record = {"function": function, "arguments": list(arguments), **details}
        known = (name for name, other in self.records.items() if other == record)
        fresh = (
            name
            for k in itertools.count(1)
            if (name := f"T{k}") not in self.taken and name not in self.records
        )
        self.records[name := next(known, None) or next(fresh)] = record
        return sp.Symbol(name)

    def named(self, node: sp.Expr) -> sp.Expr:
        """Return an expression with a name for each term. Other functions stay as they are."""
        if node.is_Add or node.is_Mul:
            return node.func(*map(self.named, node.args))
        if node.is_Pow and node.exp.is_Integer:
            return self.named(node.base) ** node.exp
        if isinstance(node, sp.tanh):
            return self.named((1 - sp.exp(-2 * node.args[0])) / (1 + sp.exp(-2 * node.args[0])))
        if node is sp.E:
            return self.declare("exp", ["1"])
        if node.is_Pow and node.exp.free_symbols & self.states:
            return self.named(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        if node.is_Pow and node.exp.is_Rational and node.exp > 1:
            # A root alone is not smooth at 0, but the whole power that multiplies it makes up for that.
            return self.named(node.base) ** int(node.exp) * self.named(node.base ** (node.exp % 1))
        if node.is_Pow and node.exp in self.steep:
            return self.named(node.base) * self.named(node.base ** (node.exp - 1))
        if node.is_Pow or isinstance(node, sp.exp | sp.log):
            arguments = [self.named(argument) for argument in node.args]
            if all(map(is_rational, arguments)):
                function = "power" if node.is_Pow else type(node).__name__
                return self.declare(function, [printing.to_text(argument) for argument in arguments])
        return node

    def written(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression with each term in the place of its name."""
        values: dict[sp.Symbol, sp.Expr] = {}
        for name, record in self.records.items():
            known = {*self.taken, *self.records}
            arguments = [parse(text, known).xreplace(values) for text in record["arguments"]]
            function = _FUNCTIONS.get(record["function"]) or sp.Function(function_name(name, record))
            values[sp.Symbol(name)] = function(*arguments)
        return expression.xreplace(values)


def ring_of(*expressions: sp.Basic) -> Ring:
    """Return the ring of the symbols of some expressions, in the order of their names."""
    return Ring(sorted({symbol.name for expression in expressions for symbol in expression.free_symbols}))


def grouped(poly: Poly, places: Sequence[int]) -> dict[tuple[int, ...], Poly]:
    """Return the coefficient of each product of powers of some unknowns."""
    groups: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
    for powers, number in poly.terms():
        rest = list(powers)
        for place in places:
            rest[place] = 0
        groups.setdefault(tuple(int(powers[place]) for place in places), {})[tuple(rest)] = number
    return {powers: poly.context().from_dict(terms) for powers, terms in groups.items()}


def from_sympy(ring: Ring, expression: sp.Expr) -> Ratio:
    """Return a sympy expression as a rational function in lowest terms."""

    @cache
    def convert(node: sp.Expr) -> Ratio:
        if node.is_Symbol:
            return ring.symbol(node.name)
        if node.is_Rational:
            return ring.number(int(node.p)) / ring.number(int(node.q))
        if node.is_Pow and node.exp.is_Integer:
            return convert(node.base) ** int(node.exp)
        if not (node.is_Add or node.is_Mul):
            raise UndecidedError(f"{quoted(node)} is not a rational function")
        total, *rest = map(convert, node.args)
        for value in rest:
            total = total + value if node.is_Add else total * value
        return total

    return convert(sp.S(expression))


def to_sympy(ring: Ring, value: Ratio) -> sp.Expr:
    """Return a rational function as a sympy expression, factored."""
    symbols = [sp.Symbol(name) for name in ring.names]

    def expanded(poly: Poly) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(int(number), *(symbols[i] ** int(n) for i, n in enumerate(powers) if n))
                for powers, number in poly.terms()
            )
        )

    (top, above), (bottom, below) = _factors(value.num), _factors(value.den)
    powers = [expanded(f) ** n for f, n in above] + [expanded(f) ** -n for f, n in below]
    return sp.Mul(sp.Rational(top, bottom), *powers)


def to_text(ring: Ring, value: Ratio) -> str:
    """Return a rational function, factored, as the checker's parser reads it."""

    def product(number: int, factors: list[tuple[Poly, int]]) -> list[str]:
        parts = [str(abs(number))] if abs(number) != 1 or not factors else []
        for factor, count in sorted(factors, key=lambda pair: (len(pair[0]), ring.text(pair[0]))):
            text = f"({ring.text(factor)})" if len(factor) > 1 else ring.text(factor)
            parts.append(f"{text}^{count}" if count > 1 else text)
        return parts

    number, factors = _factors(value.num)
    above = "-" * (number < 0) + "*".join(product(number, factors))
    if value.den.is_one():
        return ring.text(value.num) if len(factors) == 1 and factors[0][1] == 1 else above
    below = product(*_factors(value.den))
    return f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({'*'.join(below)})"


def _factors(poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
    if len(poly) > _MAX_FACTORED_TERMS:
        return 1, [(poly, 1)]
    number, factors = factored(poly)
    return int(number), [(factor, int(count)) for factor, count in factors]
