"""The parameter values that a statement covers, and the signs that hold on all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from epicontrol.core.errors import InputError
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, system_of
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, factors, linear_in, numerator, ordered, put

#: The signs, among -1, 0 and 1, that an expression may take. It may list more than it takes.
Signs: TypeAlias = frozenset[int]
#: Whether a polynomial is positive (``strict``) or non-negative on a region, with evidence.
Oracle: TypeAlias = Callable[[sp.Expr, bool, "ParameterSet"], bool]

POSITIVE, NEGATIVE, ZERO = frozenset({1}), frozenset({-1}), frozenset({0})
AT_LEAST_ZERO, AT_MOST_ZERO, ANY = POSITIVE | ZERO, NEGATIVE | ZERO, POSITIVE | NEGATIVE | ZERO


def product(parts: Iterable[tuple[Signs, int]]) -> Signs:
    """Return the signs of a product of powers; a possible division by zero leaves them all open."""
    result = POSITIVE
    for signs, exponent in parts:
        if exponent < 0 and 0 in signs:
            return ANY
        result = frozenset(a * b ** abs(exponent) for a in result for b in signs)
    return result


def total(parts: Iterable[Signs]) -> Signs:
    """Return the signs of a sum."""
    result = ZERO
    for signs in parts:
        if result | signs >= POSITIVE | NEGATIVE:
            return ANY
        result = frozenset(a or b for a in result for b in signs)
    return result


@lru_cache(maxsize=1024)
def excess(relation: Relation) -> sp.Expr:
    """Return the greater side of a comparison less the smaller."""
    difference = relation.left - relation.right
    return -difference if relation.operator.startswith("<") else difference


def _no_evidence(expression: sp.Expr, strict: bool, region: ParameterSet) -> bool:
    return False


@dataclass(frozen=True, eq=False)
class ParameterSet:
    """Unknowns, each positive (``None``) or within closed limits, and inequalities among them."""

    limits: Mapping[sp.Symbol, Range | None]
    given: tuple[Relation, ...] = ()
    oracle: Oracle = _no_evidence
    _known: dict[sp.Expr, Signs] = field(default_factory=dict, init=False)

    @property
    def ranges(self) -> dict[sp.Symbol, Range]:
        """The limits of the unknowns that have some, as the sign prover takes them."""
        return {symbol: limits for symbol, limits in self.limits.items() if limits is not None}

    @property
    def rational_given(self) -> list[Relation]:
        """The inequalities that the sign prover can use; leaving the others out only widens the region."""
        return [relation for relation in self.given if is_rational(excess(relation))]

    def typed(self) -> dict[sp.Symbol, sp.Dummy]:
        """Return, for each unknown, a symbol whose sign sympy knows."""
        kinds = (
            "positive" if r is None else "nonnegative" if r.low >= 0 else "real" for r in self.limits.values()
        )
        return {symbol: sp.Dummy(**{kind: True}) for symbol, kind in zip(self.limits, kinds, strict=True)}

    def within(self, *given: Relation) -> ParameterSet:
        """Return the part of the region where more inequalities hold."""
        return replace(self, given=(*self.given, *given))

    def with_unknowns(self, limits: Mapping[sp.Symbol, Range | None]) -> ParameterSet:
        """Return the region with more unknowns."""
        return replace(self, limits={**self.limits, **limits})

    def solved(self, symbol: sp.Symbol, value: sp.Expr) -> ParameterSet:
        """Return the region with an unknown replaced; its limits become conditions on the value."""
        rest = replace(self, limits={s: r for s, r in self.limits.items() if s != symbol}, given=())
        plain = replace(rest, oracle=_no_evidence)
        given = [*self.given, *as_relations(symbol, self.limits[symbol])]
        moved = (
            Relation(put(r.left, {symbol: value}), r.operator, put(r.right, {symbol: value})) for r in given
        )
        return rest.within(*(relation for relation in moved if not plain.implies(relation)))

    def implies(self, relation: Relation) -> bool:
        """Return whether an inequality is known to hold throughout."""
        return self.signs(excess(relation)) <= (AT_LEAST_ZERO if "=" in relation.operator else POSITIVE)

    def signs(self, expression: sp.Expr) -> Signs:
        """Return the signs that an expression may take."""
        if not is_rational(expression):
            return ANY
        number, parts = factors(expression)
        signs = [(self._factor_signs(factor), count) for factor, count in parts]
        return product([(frozenset({int(sp.sign(number))}), 1), *signs])

    def _factor_signs(self, factor: sp.Expr) -> Signs:
        if factor not in self._known:
            signs = self._evident_signs(factor)
            if 0 in signs and not (factor.is_Symbol and not self.given):
                signs &= self.proved_signs(factor)
            self._known[factor] = signs
        return self._known[factor]

    def proved_signs(self, polynomial: sp.Expr) -> Signs:
        """Return the signs that the oracle leaves possible."""
        for sign in (1, -1):
            for strict in (True, False):
                if self.oracle(sp.expand(sign * polynomial), strict, self):
                    return frozenset({sign} if strict else {sign, 0})
        return ANY

    def _evident_signs(self, node: sp.Expr) -> Signs:
        if node.is_Rational:
            return frozenset({int(sp.sign(node))})
        if node.is_Symbol:
            limits = self.limits[node]
            if limits is None:
                return POSITIVE
            return frozenset(range(int(sp.sign(limits.low)), int(sp.sign(limits.high)) + 1))
        if node.is_Pow:
            return product([(self._evident_signs(node.base), int(node.exp))])
        parts = [self._evident_signs(argument) for argument in node.args]
        return total(parts) if node.is_Add else product((signs, 1) for signs in parts)


def as_relations(symbol: sp.Symbol, limits: Range | None) -> list[Relation]:
    """Return the limits of an unknown as inequalities."""
    if limits is None:
        return [Relation(symbol, ">", sp.S.Zero)]
    return [
        Relation(symbol, sign, end) for sign, end in zip((">=", "<="), limits, strict=True) if end.is_finite
    ]


def admissible(model: Model, extra: Iterable[sp.Symbol] = ()) -> ParameterSet:
    """Return all values of a model's parameters and inputs, and of ``extra`` positive constants."""
    system = system_of(model)
    limits: dict[sp.Symbol, Range | None] = {}
    for name in (*system.parameters, *system.inputs):
        is_positive = name in system.parameters and system.ranges[name] == NON_NEGATIVE
        limits[sp.Symbol(name)] = None if is_positive else system.ranges[name]
    return ParameterSet(limits | dict.fromkeys(extra))


def assuming(region: ParameterSet, assumptions: Iterable[Relation]) -> tuple[ParameterSet, Values]:
    """Return the region under some assumptions, and the unknowns that their equations fix."""
    fixed: dict[sp.Symbol, sp.Expr] = {}
    inequalities = []
    assumptions = tuple(assumptions)
    # "mu >= 0" lets in the zero that a parameter without a range otherwise lacks, as it does for `prove`.
    closed = {excess(relation) for relation in assumptions if relation.operator in ("<=", ">=")}
    region = region.with_unknowns(
        {
            symbol: NON_NEGATIVE
            for symbol, limits in region.limits.items()
            if limits is None and symbol in closed
        }
    )
    for relation in assumptions:
        if relation.operator != "==":
            inequalities.append(relation)
            continue
        left, right = put(relation.left, fixed), put(relation.right, fixed)
        if left == right:
            continue
        symbol, value = _solution(region, left, right, relation)
        if value == 0 and region.limits[symbol] is None:
            region = region.with_unknowns({symbol: NON_NEGATIVE})  # "mu = 0" switches a process off
        region = region.solved(symbol, value)
        fixed = {name: put(known, {symbol: value}) for name, known in fixed.items()} | {symbol: value}
    moved = (Relation(put(r.left, fixed), r.operator, put(r.right, fixed)) for r in inequalities)
    return region.within(*moved), fixed


def _solution(
    region: ParameterSet, left: sp.Expr, right: sp.Expr, source: Relation
) -> tuple[sp.Symbol, sp.Expr]:
    if left in region.limits and not right.has(left):
        return left, right
    if is_rational(left - right):
        difference = numerator(left - right)
        for symbol in ordered(difference.free_symbols):
            line = linear_in(difference, symbol)
            if line and 0 not in region.signs(line[0]):
                return symbol, line[1]
    cause = f"the assumption {relation_text(source)} cannot be solved for one parameter"
    raise InputError(cause, 'Write it as "name = value", and fix each name once.', "assume")
