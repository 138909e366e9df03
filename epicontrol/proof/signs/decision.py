"""The sign of a rational function for all values of its unknowns: evidence, or a counterexample."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp

from epicontrol.core.errors import UndecidedError
from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.algebra import Ratio, Ring
from epicontrol.proof.checker.cover import SignGoal, check_cover, goal
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_ZERO, POSITIVE, RELATIONS, Fact, Region, fact_of
from epicontrol.proof.conversion import from_sympy, ring_of
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound
from epicontrol.proof.signs.charts import Chart, auxiliary_names
from epicontrol.proof.signs.points import Point, evaluate, sign_at

Ranges = Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]

_METHODS = {
    "factors": "factors",
    "product": "factors",
    "square": "squares",
    "mean": "AM-GM terms",
    "fact": "multiples of the assumptions",
    "subdivision": "subdivision",
}


@dataclass(frozen=True)
class Sign:
    """What became of a claim about a sign.

    Attributes
    ----------
    evidence
        Of a proved claim: plain data for `check_sign`.
    counterexample
        Of a refuted claim: the exact value of each symbol.
    """

    verdict: Literal["proved", "refuted", "undecided"]
    evidence: dict[str, Any] | None = None
    counterexample: dict[sp.Symbol, sp.Rational] | None = None

    @property
    def method(self) -> str:
        """The kinds of evidence used, in words."""
        return methods(self.evidence) if self.evidence else ""


def methods(evidence: Any) -> str:
    """Return the kinds of evidence in a part of a certificate, in words."""

    def walk(node: Any) -> Iterator[str]:
        if isinstance(node, list):
            yield from (word for item in node for word in walk(item))
        elif isinstance(node, dict):
            if node.get("by") == "sum" and not node["multiplier"].isdigit():
                yield "a positive multiplier"
            yield from (_METHODS[key] for key in (node.get("by"), *node) if key in _METHODS)
            yield from walk([item for key, item in node.items() if key not in ("values", "unknowns")])

    return ", ".join(sorted(set(walk(evidence)), key=str.lower)) or "signs of the coefficients"


class _Claim:
    def __init__(self, expression: sp.Expr, strict: bool, ranges: Ranges, given: Sequence[Relation]) -> None:
        names = ring_of(expression, *(side for r in given for side in (r.left, r.right))).names
        self.ring = ring = Ring(names, auxiliary_names(names))
        self.value, self.relation = from_sympy(ring, expression), ">" if strict else ">="
        # The written denominators count too: cancelling must not bring in points where it is undefined.
        divisors = [node.base for node in expression.atoms(sp.Pow) if node.exp.is_negative]
        self.facts = [Fact(from_sympy(ring, base).num, NON_ZERO) for base in sorted(divisors, key=str)]
        for name in names:
            self.facts += self._bounds(ring.symbol(name), ranges.get(sp.Symbol(name)))
        for left, operator, right in given:
            self.facts += fact_of(from_sympy(ring, left - right), RELATIONS[operator])
        self.region = Region.start(ring, names, self.facts)

    def _bounds(self, unknown: Ratio, limits: tuple[sp.Expr, sp.Expr] | None) -> Iterator[Fact]:
        if limits is None:
            yield Fact(unknown.num, POSITIVE)
            return
        for side, end in zip((1, -1), map(sp.S, limits), strict=True):
            if end.is_finite:
                yield Fact((unknown - from_sympy(self.ring, end)).num * side, NON_NEGATIVE)

    def goals(self, region: Region) -> list[SignGoal]:
        return [goal(region, "the expression", region.at(self.value), self.relation)]

    def refutes(self, point: Point) -> bool:
        value = evaluate(self.value, point)
        is_wrong = value is not None and (value <= 0 if self.relation == ">" else value < 0)
        return is_wrong and all(sign_at(poly, point) in signs for poly, signs in self.facts)


def decide_sign(
    expression: sp.Expr, *, strict: bool = True, ranges: Ranges | None = None, given: Iterable[Relation] = ()
) -> Sign:
    """Decide whether a rational function is positive, or not negative, wherever it is defined.

    It has no time limit of its own: call it under a `Budget`.

    Parameters
    ----------
    strict
        Whether zero is ruled out.
    ranges
        Closed limits of some symbols. The others are positive.
    given
        Equations and inequalities that the symbols satisfy.

    Examples
    --------
    >>> x, y = sp.symbols("x y")
    >>> decide_sign(x / y + y / x - 2, strict=False).verdict
    'proved'
    >>> decide_sign(x / y + y / x - 2).counterexample
    {x: 1, y: 1}
    """
    try:
        claim = _Claim(sp.S(expression), strict, ranges or {}, list(given))
        evidence = CaseSearch(claim.goals, claim.refutes).cover(Chart(claim.region))
        if evidence is None:
            return Sign("undecided")
        check_cover(claim.region, evidence, claim.goals)
    except CounterexampleFound as found:
        point = {claim.ring.names[i]: sp.Rational(int(v.p), int(v.q)) for i, v in found.point.items()}
        return Sign("refuted", counterexample={sp.Symbol(name): value for name, value in point.items()})
    except UndecidedError:
        return Sign("undecided")
    return Sign("proved", evidence)


def check_sign(
    expression: sp.Expr,
    evidence: Any,
    *,
    strict: bool = True,
    ranges: Ranges | None = None,
    given: Iterable[Relation] = (),
) -> bool:
    """Return whether the checker accepts the evidence of `decide_sign` for this claim."""
    try:
        claim = _Claim(sp.S(expression), strict, ranges or {}, list(given))
        check_cover(claim.region, evidence, claim.goals)
    except (RejectedError, UndecidedError):
        return False
    return True
