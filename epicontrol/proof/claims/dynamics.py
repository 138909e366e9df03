"""Claims about solutions in closed form."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError, listed
from epicontrol.core.printing import to_text
from epicontrol.exact.rational import tidy
from epicontrol.model.algebra import TIME, derivative, substitute
from epicontrol.model.grammar import Relation
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import require
from epicontrol.proof.claims.comparison import Pair, compare
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, anywhere, places, stars, totals_for
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, linear_in, monomials, ordered, put
from epicontrol.proof.scope.identity import is_zero
from epicontrol.proof.scope.inequalities import holds
from epicontrol.proof.scope.parameters import AT_LEAST_ZERO, ParameterSet
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import is_met, provisos, require_smooth

_POSITIONS = {sp.Heaviside: (sp.S.Zero, sp.S.One), sp.sign: (sp.S.NegativeOne, sp.S.Zero, sp.S.One)}
_MAX_TIED = 4


def check_solution(claim: Claim, scope: Scope) -> Finding:
    """Put functions of time into the equations, or into their linearization if ``at`` is given."""
    states = list(map(sp.Symbol, scope.model.states))
    absent = totals_for(scope, list(claim.formulas))
    sizes = totals_for(scope, [])  # a formula may hold N, which stands for a sum of states
    centre = None if claim.at is None else _centre(claim, scope)
    starred = {star: centre.of(star) for star in stars(scope)} if centre else {}
    curves = {sp.Symbol(name): scope.resolve(put(f, starred)) for name, f in claim.formulas.items()}
    curves = {s: tidy(put(curve, sizes)) if curve.has(*states) else curve for s, curve in curves.items()}
    field = _field(claim, scope, absent, centre)
    needed = set().union(*(rate.free_symbols for rate in field.values())) - curves.keys()
    if strays := [s for s in states if s in needed or any(curve.has(s) for curve in curves.values())]:
        raise InputError(f"it depends on {listed(strays)}", "Give each as a formula in t.", "value")
    if strays := [name for name in claim.initial if name not in claim.formulas]:
        raise InputError(f"the claim gives no solution for {listed(strays)}", "Leave it out.", "initial")
    starts = {sp.Symbol(name): scope.resolve(put(value, starred)) for name, value in claim.initial.items()}

    def pairs(place: Locus) -> Iterator[Pair]:
        for state, curve in curves.items():
            yield Pair(f"d{state}/dt", derivative(curve, TIME), substitute(field[state], curves))
        for state, start in starts.items():
            yield Pair(f"{state}(0)", substitute(curves[state], {TIME: sp.S.Zero}), start)

    place, rates = anywhere(scope), [substitute(rate, curves) for rate in field.values()]
    finding = compare([place.away_from_switches(*curves.values(), *rates)], pairs)
    if finding.verdict == "confirmed":
        for curve in curves.values():
            _require_continuous(curve, place.region)
        slopes = (derivative(curve, TIME) for curve in curves.values())
        needs = _lasting([*curves.values(), *slopes, *rates], place.region)
        reason = f"it solves the {'linearized ' * bool(centre)}equations for all t >= 0"
        return replace(finding, reason=reason + " and starts as given" * bool(starts), _provisos=needs)
    if finding.verdict == "undecided":
        return finding
    reason = f"{listed(finding.corrections)} of the formula is not what the model requires"
    solved = {
        s.name: _solved(s, field[s], starts.get(s, put(curves[s], {TIME: 0})))
        for s in curves
        if len(curves) == 1
    }
    return replace(
        finding,
        reason=reason,
        corrections={n: e for n, e in solved.items() if e is not None} or finding.corrections,
    )


def _require_continuous(curve: sp.Expr, region: ParameterSet) -> None:
    """Differentiation ignores jumps, so show that there is none: where a switch turns, it changes nothing."""
    steps = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod, sp.Rel)
    turning = {node: _turn(node) for node in ordered(curve.atoms(*steps)) if node.has(TIME)}
    for node, moment in turning.items():
        is_on = isinstance(node, sp.Heaviside) and region.signs(node.args[0]) <= AT_LEAST_ZERO
        if is_on or holds(Relation(moment, "<", sp.S.Zero), region):
            continue
        # Any switch that may turn at the same moment is tried in all its positions.
        tied = [other for other, when in turning.items() if 0 in region.signs(when - moment)]
        if len(tied) > _MAX_TIED:
            raise _may_jump(node)
        positions = [(sp.true, sp.false) if other.is_Relational else _POSITIONS[other.func] for other in tied]
        first, *others = (
            put(curve.xreplace(dict(zip(tied, choice, strict=True))), {TIME: moment})
            for choice in itertools.product(*positions)
        )
        if not all(is_zero(first - other, region) for other in others):
            raise _may_jump(node)


def _may_jump(node: sp.Basic) -> UndecidedError:
    text = (
        to_text(node)
        if isinstance(node, sp.Expr)
        else relation_text(Relation(node.lhs, node.rel_op, node.rhs))
    )
    return UndecidedError(f"it may jump where {text} switches, and a solution is continuous")


def _turn(node: sp.Basic) -> sp.Expr:
    """Return the one moment at which a step or a comparison turns."""
    side = node.lhs - node.rhs if node.is_Relational else node.args[0]
    if (
        (node.is_Relational or node.func in _POSITIONS)
        and is_rational(side)
        and (line := linear_in(side, TIME))
    ):
        return line[1]
    raise _may_jump(node)


def _lasting(parts: Sequence[sp.Expr], region: ParameterSet) -> tuple[Relation, ...]:
    """Show that some functions of time are finite and real for all t >= 0, and return the values left out.

    Those are values of the parameters at which a formula has no value at any time.
    """
    left = []
    for need in provisos(region, *parts):
        if need.operator == "!=" and not need.left.has(TIME):
            left.append(need)
            continue
        cause = f"it solves the equations only while {relation_text(need)}, which was not shown to last"
        cause += "; an assume may settle that"
        # Whether an exponential grows or decays is often what keeps a denominator from zero.
        slopes = ordered(node.args[0].diff(TIME) for node in need.left.atoms(sp.exp))
        rates = [rate for rate in slopes if rate != 0 and not rate.has(TIME) and 0 in region.signs(rate)]
        require(len(rates) == 1 and is_rational(rates[0]), cause)
        require(all(is_met(need, region.within(Relation(rates[0], s, sp.S.Zero))) for s in "<>"), cause)
        left.append(Relation(rates[0], "!=", sp.S.Zero))
    return tuple(left)


def _centre(claim: Claim, scope: Scope) -> Locus:
    place, *others = places(scope, claim.at)
    if others or not place.is_explicit:
        raise InputError("this equilibrium has no single formula", "Give the point as a table.", "at")
    return place


def _field(claim: Claim, scope: Scope, absent: Values, place: Locus | None) -> Values:
    rates = {sp.Symbol(name): scope.resolve(scope.model.equations[name]) for name in claim.formulas}
    if place is None:
        return {state: tidy(put(rate, absent)) if absent else rate for state, rate in rates.items()}
    require_smooth(rates.values(), place.values, place.region)
    states = list(map(sp.Symbol, scope.model.states))
    return {
        state: place.of(rate)
        + sp.Add(*(tidy(place.of(derivative(rate, s))) * (s - place.of(s)) for s in states))
        for state, rate in rates.items()
    }


def _solved(state: sp.Symbol, rate: sp.Expr, start: sp.Expr) -> sp.Expr | None:
    """Return the solution of a linear or a logistic equation."""
    terms = monomials(rate, [state]) if is_rational(rate) and not rate.has(TIME) else None
    if not terms or (1,) not in terms:
        return None
    growth = terms.pop((1,))
    if terms.keys() <= {(0,)}:
        limit = tidy(-terms.get((0,), sp.S.Zero) / growth)
        return limit + (start - limit) * sp.exp(growth * TIME)
    if terms.keys() == {(2,)}:
        limit = tidy(-growth / terms[2,])
        return limit * start / (start + (limit - start) * sp.exp(-growth * TIME))
    return None
