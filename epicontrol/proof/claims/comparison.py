"""Two expressions are the same by exact algebra, or differ at a point, or neither is shown."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.core.printing import to_text
from epicontrol.exact.rational import tidy
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, implicit
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values
from epicontrol.proof.scope.identity import is_zero
from epicontrol.proof.scope.inequalities import holds, opposite
from epicontrol.proof.scope.parameters import ParameterSet
from epicontrol.proof.scope.sampling import Point, completed, contains, points, real_at, value_at
from epicontrol.proof.scope.singularities import provisos, switches
from epicontrol.proof.scope.witness import Witness, witness

_SAMPLES = 60
_MAX_SWITCHES = 2
_SHORT = 8  # operations in a factor or a term that is worth pointing out


class Pair(NamedTuple):
    """What is claimed and what is so.

    If ``is_real``, points where either is not real do not count; if ``is_tidy``, ``actual`` is shown as is.
    """

    label: str
    claimed: sp.Expr
    actual: sp.Expr
    is_real: bool = True
    is_tidy: bool = False

    def at(self, point: Values) -> tuple[sp.Expr, sp.Expr] | None:
        claimed, actual = (
            (real_at if self.is_real else value_at)(side, point) for side in (self.claimed, self.actual)
        )
        return None if claimed is None or actual is None else (claimed, actual)

    def differs(self, point: Values) -> bool:
        return self.at(point) is not None and bool(value_at(self.claimed - self.actual, point))


def compare(places: Sequence[Locus], pairs_at: Callable[[Locus], Iterable[Pair]]) -> Finding:
    """Confirm what holds at one of the places; refute what, for some values, fails at all that exist."""
    if places[1:] and not places[-1].is_explicit:
        whole, some = compare(places[-1:], pairs_at), compare(places[:-1], pairs_at)
        is_partial = whole.verdict != "confirmed" and some.verdict == "confirmed"
        return replace(some, _is_partial=True) if is_partial else whole
    with suppress(UndecidedError, RejectedError):  # what holds at every root is best shown without the roots
        if places[1:] and (whole := compare([implicit(places[0].scope)], pairs_at)).verdict == "confirmed":
            return whole
    cases = [_case(place, pairs_at).without(are_equal) for place in places]
    finding = _confirmation(cases) or next(_refutations(cases), None)
    finding = finding or _confirmation([case.without(_by_cases).without(_simplifies) for case in cases])
    if finding is not None:
        return finding
    if any(pair.at(point) for case in cases for point in _points(case.place) for pair in case.pairs):
        return Finding("undecided", "the sides agree at every point tried, but were not shown to be the same")
    return Finding("undecided", "no admissible values were found at which both sides are defined")


class _Comparison(NamedTuple):
    """The pairs at one place, and those of them that are still in doubt."""

    place: Locus
    pairs: Sequence[Pair]
    doubts: Sequence[Pair]

    def without(self, settles: Callable[[Pair, ParameterSet], bool]) -> _Comparison:
        """Drop what is settled. One point first saves expanding what is plainly false."""
        point, region = next(_points(self.place), None), self.place.admissible
        doubts = [
            p for p in self.doubts if (point is not None and p.differs(point)) or not settles(p, region)
        ]
        return self._replace(doubts=doubts)

    def holds(self) -> bool:
        return not self.doubts and any(all(p.at(point) for p in self.pairs) for point in _points(self.place))


def _refutations(cases: Sequence[_Comparison]) -> Iterator[Finding]:
    for case in cases:
        for point in _points(case.place) if case.doubts else ():
            present = (other for other in cases if contains(other.place.admissible, point))
            if all(any(pair.differs(point) for pair in other.doubts) for other in present):
                yield _refutation(case.place, case.doubts, point)


def _case(place: Locus, pairs_at: Callable[[Locus], Iterable[Pair]]) -> _Comparison:
    try:
        pairs = list(pairs_at(place))
    except InputError as error:
        if error.cause == "division by zero":
            raise RejectedError("a denominator is zero there, so the claim says nothing") from None
        raise
    return _Comparison(place, pairs, pairs)


def are_equal(pair: Pair, region: ParameterSet) -> bool:
    """Return whether exact algebra shows the sides to be equal."""
    return is_zero(pair.claimed - pair.actual, region)


def _by_cases(pair: Pair, region: ParameterSet) -> bool:
    """Return whether the sides are equal in each position of their switches."""
    turning = [switch for switch in switches(pair.claimed, pair.actual) if is_rational(switch)]
    # Of two switches that turn together, one is enough.
    sides = list(dict.fromkeys(min(switch, -switch, key=str) for switch in turning))
    if not 0 < len(sides) <= _MAX_SWITCHES:
        return False

    def equal(part: ParameterSet, rest: Sequence[sp.Expr]) -> bool:
        if not rest:
            return are_equal(pair, part)
        is_apart = any(Relation(side**2, ">", sp.S.Zero) in region.given for side in (rest[0], -rest[0]))
        splits = [(">", "<")] if is_apart else [(">=", "<"), (">", "<=")]
        return any(
            all(equal(part.within(Relation(rest[0], sign, sp.S.Zero)), rest[1:]) for sign in split)
            for split in splits
        )

    return equal(region, sides)


def _simplifies(pair: Pair, region: ParameterSet) -> bool:
    """Sympy knows relations that `is_zero` does not, such as those among sines and cosines."""
    difference = pair.claimed - pair.actual
    if is_rational(difference):
        return False
    # Its rules for switches, and for roots and logarithms of what may be negative, are not trusted.
    parts = difference.atoms(sp.Pow, sp.Function, sp.Min, sp.Max)
    doubtful = {part: sp.Dummy() for part in parts if _is_doubtful(part, region)}
    difference = difference.xreplace(doubtful).xreplace(region.typed())
    return any(sp.simplify(form) == 0 for form in (difference, difference.rewrite(sp.exp)))


def _is_doubtful(node: sp.Expr, region: ParameterSet) -> bool:
    if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_Integer):
        return not holds(Relation(node.args[0], ">=", sp.S.Zero), region)
    return isinstance(node, sp.Piecewise | sp.Heaviside | sp.Min | sp.Max | sp.floor | sp.ceiling | sp.Mod)


def _points(place: Locus) -> Iterator[Point]:
    return itertools.islice(points(place.admissible, place.scope.preferred), _SAMPLES)


def _confirmation(cases: Sequence[_Comparison]) -> Finding | None:
    case = next((case for case in cases if case.holds()), None)
    if case is None:
        return None
    region = case.place.admissible
    needs = [n for p in case.pairs for n in provisos(region, p.claimed, p.actual, is_real=p.is_real)]
    return Finding(
        "confirmed",
        "the two sides are identical",
        _is_partial=any(other.doubts and not _is_empty(other.place) for other in cases),
        _provisos=tuple(needs),
    )


def _is_empty(place: Locus) -> bool:
    """Whether a place is shown never to exist; that no sample lies in it is not enough."""
    return next(_points(place), None) is None and any(
        holds(opposite(r), place.region) for r in place.feasible
    )


def witness_at(place: Locus, point: Values, figures: dict[str, object], about: Iterable[sp.Expr]) -> Witness:
    """Return the parameters, and whatever else the expressions that it is ``about`` depend on."""
    used = set().union(*(expression.free_symbols for expression in about))
    states = set(map(sp.Symbol, place.scope.model.states))
    if used & states:  # a state that is taken from a total needs all the others
        used = used.union(*(value.free_symbols for value in place.values.values()))
    unused = {*states, TIME} - used
    kept = completed({symbol: value for symbol, value in point.items() if symbol not in unused}, place.values)
    return witness(completed(kept, place.scope.fixed), figures)


def _refutation(place: Locus, doubts: Sequence[Pair], point: Point) -> Finding:
    first = next(pair for pair in doubts if pair.differs(point))
    wrong = [first, *(p for p in doubts if p is not first and any(map(p.differs, _points(place))))]
    sides = zip(("claimed", "right"), first.at(point) or (), strict=True)
    figures: dict[str, object] = {f"{side} {first.label}".strip(): value for side, value in sides}
    found = witness_at(place, point, figures, [first.claimed, first.actual])
    corrections = {p.label: p.actual if p.is_tidy else tidy(p.actual) for p in wrong}
    return Finding("refuted", _hint(first), corrections, found, _is_partial=not place.is_explicit)


def _hint(pair: Pair) -> str:
    """Say what the slip was, when it is short."""
    subject = f"{pair.label} " if pair.label else "it "
    if pair.claimed != 0 and pair.actual != 0:
        ratio, rest = tidy(pair.actual / pair.claimed), tidy(pair.actual - pair.claimed)
        if ratio == -1:
            return f"{subject}has the wrong sign"
        slip = min((ratio, rest), key=sp.count_ops)
        if sp.count_ops(slip) <= min(_SHORT, sp.count_ops(tidy(pair.actual))):
            return f"{subject}lacks the {'factor' if slip is ratio else 'term'} {to_text(slip)}"
    return f"{subject}differs from what the model gives"
