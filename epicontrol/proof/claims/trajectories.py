"""Claims about all solutions: a region that holds them, persistence, and a derivative along them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epicontrol.analysis.structure.reduction import jacobian_of
from epicontrol.core.errors import UndecidedError, listed
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import Relation
from epicontrol.model.model import system_of
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.behaviour.persistence import prove_persistence
from epicontrol.proof.behaviour.region import Polyhedron
from epicontrol.proof.checker.reading import require
from epicontrol.proof.claims.comparison import Pair, compare, witness_at
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, feasibility, implicit, places, relied_on, stars
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, ordered, put, rate_along, starred
from epicontrol.proof.scope.conserved import solved_for
from epicontrol.proof.scope.inequalities import failures, holds, hurwitz_conditions, opposite
from epicontrol.proof.scope.parameters import ParameterSet, excess
from epicontrol.proof.scope.sampling import completed, real_at, some_points
from epicontrol.proof.scope.scope import Scope, without_roots
from epicontrol.proof.scope.singularities import at_point, is_met, provisos, require_smooth, switches
from epicontrol.proof.scope.witness import witness

_ZERO = sp.S.Zero


def check_invariant_region(claim: Claim, scope: Scope) -> Finding:
    """The region is the states within their ranges that meet the comparisons."""
    bounds = tuple(Relation(scope.resolve(a), sign, scope.resolve(b)) for a, sign, b in claim.relations)
    # An assumption on R0 ties the parameters to the size of a closed population.
    sizes = (Relation(members, "==", size) for members, size in relied_on(claim, scope))
    bounds = tuple(dict.fromkeys((*bounds, *sizes)))
    whole = Polyhedron(scope, scope.region, bounds)
    for bound in bounds:
        require(excess(bound).has(*whole.field), f"{relation_text(bound)} holds no state; assume it instead")
    for case in whole.cases():
        if way := case.exit():
            found = witness(completed(way.point, scope.fixed), {"inward rate": real_at(way.rate, way.point)})
            return Finding("refuted", f"solutions leave it across {relation_text(way.side)}", witness=found)
    require(any(case.has_points() for case in whole.cases()), "no state was found that lies in it")
    pulls = [case.pulls() for case in whole.cases()] if claim.attracting else [None]
    reason = "no solution leaves it, as the flow points inwards on every side"
    if claim.attracting:
        require(None not in pulls, f"{reason}, but it was not shown to attract")
        totals = [relation_text(bound) for bound in bounds if bound.operator == "=="]
        reason += f", and every solution{f' with {listed(totals)}' * bool(totals)} approaches it"
        reason += " if it lasts for all time" * (not whole.is_bounded)
    return Finding("confirmed", reason, _provisos=whole.provisos, _draft=whole.draft(pulls[0]))


def check_persistence(claim: Claim, scope: Scope) -> Finding:
    """Where the condition holds, the infected stay above one positive level in the long run."""
    within = Scope(scope.model, (*claim.assumptions, *claim.relations), scope.named, scope.extra)
    rates = {name: within.resolve(rate) for name, rate in within.reduced.equations.items()}
    (free,) = places(within, "disease_free")
    require_smooth(rates.values(), free.values, free.region)
    matrix = jacobian_of(rates.values(), list(rates)).applyfunc(free.of)
    suspects = [free.admissible]
    with suppress(UndecidedError):
        below = Relation(within.resolve(within.reproduction_number), "<", sp.S.One)
        if not all(holds(opposite(part), free.admissible) for part in without_roots(below)):
            suspects.append(free.admissible.within(below))
    for point in (point for region in suspects for point in some_points(region)[:8]):
        there = matrix.xreplace(point)
        if all(entry.is_Rational for entry in there) and all(room > 0 for room in hurwitz_conditions(there)):
            reason = "the condition holds, but the disease-free state attracts the solutions near it"
            return Finding("refuted", reason, witness=witness(completed(point, within.fixed), {}))
    certificate = prove_persistence(within)
    domain = [
        side for side in certificate.to_dict()["statement"]["domain"] if " > " in side or " <= " in side
    ]
    reason = f"where it holds, every solution that starts with {', '.join(domain)} keeps "
    reason += f"{listed(scope.model.infected)} above one positive level in the long run"
    return Finding("confirmed", reason, _certificate=certificate)


class _Apart(Locus):
    """Any state, beside an equilibrium whose coordinates are the starred names."""

    def of(self, expression: sp.Expr) -> sp.Expr:
        return at_point(self.scope.resolve(expression), self.values, self.region)


def check_derivative(claim: Claim, scope: Scope) -> Finding:
    """Compare each line with the one before it, and the first with the derivative along solutions."""
    place, needs = _apart(claim, scope)
    field = {sp.Symbol(name): rate for name, rate in scope.model.equations.items()}
    function = scope.resolve(claim.subject)
    require(not function.has(TIME), "the function depends on t")
    require(not any(s.has(*field) for s in switches(function)), "the function has a corner or a jump")
    last, doubts = rate_along(function, field), list[str]()
    for (label, line), sign in zip(claim.formulas.items(), claim.steps, strict=True):
        source = "the derivative" if label == "line 1" else "the line before it"
        finding = (_equal if sign == "=" else _above)(place, label, line, last)
        if finding.verdict == "refuted":
            rank = f" (undecided before it: {listed(doubts)})" if doubts else ", the first that is wrong,"
            fault = f"{label}{rank} {'is not equal to' if sign == '=' else 'can be less than'} {source}"
            slip = finding.reason.removeprefix(f"{label} ")
            return replace(finding, reason=fault + f": it {slip}" * slip.startswith(("lacks", "has")))
        doubts += [label] * (finding.verdict == "undecided")
        needs += finding._provisos
        last = line
    require(not doubts, f"no counterexample was found to {listed(doubts)}, and no proof; other lines follow")
    reason = "every line follows" + " under the equilibrium relations" * (claim.at is not None)
    reason += f", for states with {', '.join(map(relation_text, claim.domain))}" * bool(claim.domain)
    return Finding("confirmed", reason, _provisos=needs)


def _equal(place: Locus, label: str, line: sp.Expr, last: sp.Expr) -> Finding:
    return compare([place], lambda _: [Pair(label, place.of(line), place.of(last))])


def _above(place: Locus, label: str, line: sp.Expr, last: sp.Expr) -> Finding:
    relation = Relation(place.of(line), ">=", place.of(last))
    if holds(relation, place.region):
        return Finding("confirmed", "", _provisos=provisos(place.region, relation.left, relation.right))
    for point in failures(relation, place.region, place.scope.preferred):
        figures = {label: real_at(relation.left, point), "before it": real_at(relation.right, point)}
        return Finding("refuted", "", witness=witness_at(place, point, dict(figures), [excess(relation)]))
    return Finding("undecided", "")


def _apart(claim: Claim, scope: Scope) -> tuple[Locus, tuple[Relation, ...]]:
    """Return free states on the totals and the domain, and what had to be taken for granted."""
    states, needs = list(map(sp.Symbol, scope.model.states)), list[Relation]()
    region, values = scope.region, dict[sp.Symbol, sp.Expr]()
    if claim.at == "endemic" and not all(
        is_rational(scope.resolve(f)) for f in scope.model.equations.values()
    ):
        region, solved = _by_parameters(scope)
        values |= solved
        needs += [Relation(starred(s), ">", _ZERO) for s in states if starred(s) in region.limits]
    elif claim.at is not None:
        home = implicit(scope) if claim.at == "endemic" else places(scope, claim.at)[0]
        region = home.admissible
        values |= {starred(s) if s in states else s: value for s, value in home.values.items()}
        require(len(stars(scope)) == len(states), "a declared name ends in _star")
        require(not sp.Tuple(*values.values()).has(*states), "the point is given in terms of the states")
    domain = [Relation(scope.resolve(a), sign, scope.resolve(b)) for a, sign, b in claim.domain]
    totals = [*relied_on(replace(claim, at=None), scope), *((a, b) for a, sign, b in domain if sign == "==")]
    taken = solved_for(((put(a, values), put(b, values)) for a, b in totals), states[::-1])
    ranges = system_of(scope.model).ranges
    region = region.with_unknowns({state: ranges[state.name] for state in states})
    region = replace(region, limits={s: limits for s, limits in region.limits.items() if s not in taken})
    values |= taken
    sides = (Relation(put(a, values), sign, put(b, values)) for a, sign, b in domain if sign != "==")
    region = region.within(*feasibility(scope, taken, is_endemic=False), *sides)
    require(some_points(region), "no admissible values were found")
    return _Apart(scope, region, values), tuple(needs)


def _by_parameters(scope: Scope) -> tuple[ParameterSet, Values]:
    """Solve each equation of a positive equilibrium for a parameter, whatever functions the rates hold."""
    live = [sp.Symbol(name) for name in scope.model.states if name not in scope.reduced.counters]
    point, ranges = {state: starred(state) for state in live}, system_of(scope.model).ranges
    region = scope.region.with_unknowns(dict.fromkeys(point.values()))
    region = region.within(*feasibility(scope, point, is_endemic=True))
    require(all(ranges[state.name].low >= 0 for state in live), "a state may be negative")
    equations = [*map(scope.resolve, scope.reduced.equations.values())]
    equations += [members - scope.resolve(size) for members, size in scope.reduced.totals]
    values: dict[sp.Symbol, sp.Expr] = {}
    for equation in equations:
        rest = put(put(equation, point), values)
        options = [
            s for s in ordered(rest.free_symbols & scope.region.limits.keys()) if not rest.diff(s).has(s)
        ]
        options.sort(key=lambda symbol: sum(other.has(symbol) for other in equations))
        symbol = next((s for s in options if is_met(Relation(rest.diff(s), "!=", _ZERO), region)), None)
        if symbol is None or switches(rest):
            raise UndecidedError("the equilibrium relations could not be solved for parameters")
        value = -put(rest, {symbol: _ZERO}) / rest.diff(symbol)
        region = region.solved(symbol, value)
        values = {name: put(known, {symbol: value}) for name, known in values.items()} | {symbol: value}
    return region, values
