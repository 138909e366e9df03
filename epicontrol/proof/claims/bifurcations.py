"""Claims about the bifurcation at R0 = 1, a Hopf threshold, and the endemic equilibria's number."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epicontrol.analysis.structure.reduction import jacobian_of
from epicontrol.core.errors import InputError, UndecidedError, listed, quoted
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.behaviour.direction import CentreManifold, centre_manifold
from epicontrol.proof.behaviour.polynomial import eliminant, in_powers
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.claims.comparison import Pair, are_equal, compare, witness_at
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, implicit, places, stars
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.claims.spectrum import characteristic
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import (
    Values,
    cancel,
    determinant,
    linear_in,
    numerator,
    ordered,
    put,
    solve_linear,
)
from epicontrol.proof.scope.inequalities import essential, failures, holds
from epicontrol.proof.scope.parameters import ParameterSet, assuming, excess
from epicontrol.proof.scope.sampling import Point, completed, contains, decide, points, real_at, some_points
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import is_met, provisos
from epicontrol.proof.scope.vocabulary import symbols_of
from epicontrol.proof.scope.witness import witness

_ZERO = sp.S.Zero
_SAMPLES = 40
_MAX_HOPF_STATES = 6


def check_bifurcation(claim: Claim, scope: Scope) -> Finding:
    """Judge a direction, the condition for a backward bifurcation, or the coefficients a and b."""
    centre = centre_manifold(scope, claim.variable)
    free = {s: put(scope.resolve(value), centre.critical) for s, value in scope.disease_free.state.items()}
    place = Locus(scope, centre.region, free | {**centre.critical})
    if claim.formulas:
        finding = (_exactly if claim.scaling else _up_to_scale)(claim, centre, place)
    else:
        finding = _direction(claim, centre, place)
    return replace(finding, _provisos=(*centre.provisos, *finding._provisos))


def _direction(claim: Claim, centre: CentreManifold, place: Locus) -> Finding:
    backward, region = centre.backward, place.region
    condition = [Relation(place.of(a), sign, place.of(b)) for a, sign, b in claim.relations]
    rooms = list(map(excess, condition))
    require(all(is_rational(room) and cancel(room) != 0 for room in rooms), "the condition is not rational")
    wanted = backward._replace(operator="<" if claim.direction == "forward" else ">")
    inside, other = region.within(*condition), "backward" if claim.direction == "forward" else "forward"
    duties = [(wanted, inside, f"the bifurcation is {other}" + " although the condition holds" * bool(rooms))]
    for room in rooms if claim.converse else ():
        fault = "the bifurcation is backward although the condition fails"
        duties.append((Relation(room, ">=", _ZERO), region.within(backward), fault))
    right = {"condition for a backward one": backward} if symbols_of(backward) else {}
    left = [duty for duty in duties if not holds(*duty[:2])]
    for relation, part, fault in left:  # where a is just zero, it does not show the other direction
        for point in failures(
            relation._replace(operator=f"{relation.operator[0]}="), part, place.scope.preferred
        ):
            found = witness_at(place, point, {"a": real_at(centre.a, point)}, [])
            return Finding("refuted", fault, right, found)
    for relation, part, _ in left:
        is_weak = holds(relation._replace(operator=f"{relation.operator[0]}="), part)
        require(
            is_weak, f"no counterexample was found, and no proof of {quoted(relation_text(relation), 120)}"
        )
    require(some_points(inside), "no admissible values were found that meet the condition at R0 = 1")
    reason = f"a {wanted.operator} 0, so the bifurcation at R0 = 1 is {claim.direction or 'backward'}"
    if rooms:
        reason = f"where it holds {reason}" + "; where the reverse holds a <= 0" * claim.converse
    needs = (*[backward._replace(operator="!=")] * bool(left), *provisos(region, *rooms))
    return Finding("confirmed", reason, _provisos=needs)


def _exactly(claim: Claim, centre: CentreManifold, place: Locus) -> Finding:
    scales = {}
    for vector, (state, entry) in claim.scaling.items():
        if (own := getattr(centre, vector).get(state, _ZERO)) == 0:
            raise InputError(f"its entry for {state} is zero or left out", "Scale an infected state.", vector)
        scales[vector] = place.of(entry) / own
    right = {"a": centre.a * scales["v"] * scales["w"] ** 2, "b": centre.b * scales["v"] * scales["w"]}
    return compare([place], lambda _: (Pair(n, place.of(f), right[n]) for n, f in claim.formulas.items()))


def _up_to_scale(claim: Claim, centre: CentreManifold, place: Locus) -> Finding:
    """The two null vectors can be scaled to multiply a and b by any two positive numbers."""
    right, scales = {"a": centre.a, "b": centre.b}, {}
    for name, formula in claim.formulas.items():
        claimed = place.of(formula)
        require(is_rational(claimed), f"{name} is not rational")
        scale = scales[name] = cancel(claimed / right[name])
        if scale != 0 and holds(Relation(scale, ">", _ZERO), place.region):
            continue
        apart = place.region.within(Relation(right[name] ** 2, ">", _ZERO))
        for point in failures(Relation(claimed * right[name], ">", _ZERO), apart, place.scope.preferred):
            figures = {
                f"claimed {name}": real_at(claimed, point),
                f"right {name}": real_at(right[name], point),
            }
            found = witness_at(place, point, dict(figures), [])
            reason = f"{name} has the wrong sign, which no scaling of the eigenvectors mends"
            return Finding("refuted", reason, {name: right[name]}, found)
        raise UndecidedError(f"{name} had the right sign at all values tried, but that was not proved")
    factors = " and ".join(f"{name} times {to_text(scale)}" for name, scale in scales.items())
    unit = next(state for state, entry in centre.v.items() if entry == centre.w[state] == 1)
    reason = (
        f"it is right up to the scaling of the eigenvectors, so only its sign is checked: it is {factors} "
        f"for w[{unit}] = v[{unit}] = 1 and the parameter {centre.parameter}"
    )
    return Finding(
        "confirmed", reason, _provisos=provisos(place.region, *map(place.of, claim.formulas.values()))
    )


def check_endemic_polynomial(claim: Claim, scope: Scope) -> Finding:
    """Every endemic equilibrium must be a root."""
    terms, meaning = list(map(scope.resolve, claim.formulas.values())), put(claim.subject, stars(scope))
    if sp.Tuple(*terms).has(*stars(scope), *stars(scope).values()):
        raise InputError("a coefficient holds a state", "Write the coefficients in parameters.", "value")
    require(all(map(is_rational, terms)), "a coefficient is not rational")
    require(any(map(cancel, terms)), "the polynomial is zero, and says nothing")
    ours, x = None, sp.Symbol("#x")
    with suppress(UndecidedError, RejectedError):
        ours = eliminant(scope, meaning)
    if ours and ours.coefficients[1:]:
        scale = cancel(in_powers(terms, x) / in_powers(ours.coefficients, x))
        if not scale.has(x):
            reason = "its positive roots" + " that put the states within their ranges" * bool(ours.limits)
            needs = provisos(scope.region, *terms, 1 / scale)
            return Finding("confirmed", f"{reason} are the endemic equilibria, one for each", _provisos=needs)
    place = implicit(scope)
    finding = compare([place], lambda _: [Pair("value", place.of(in_powers(terms, meaning)), _ZERO)])
    if finding.verdict == "confirmed":
        return replace(finding, reason="every endemic equilibrium is a root, though it may have other roots")
    if finding.verdict == "undecided":
        return finding
    right = {"": in_powers(ours.coefficients, claim.variable)} if ours else {}
    return replace(
        finding, reason="an endemic equilibrium is not a root", corrections=right, _is_partial=False
    )


def check_endemic_count(claim: Claim, scope: Scope) -> Finding:
    """Count the positive roots by the signs of the coefficients and of the discriminant."""
    found, region, left = eliminant(scope), scope.region, []
    allowed = {int(number) for number in claim.formulas.values()}

    def suspects() -> Iterator[Point]:
        yield from itertools.islice(points(region, scope.preferred), _SAMPLES)
        for counts, given in found.patterns(region):
            if not counts <= allowed:
                answer = decide(sp.S.NegativeOne, True, region.within(*given))
                if answer.verdict != "proved":
                    left.append(given)
                    yield some_points(region)[0] | (answer.counterexample or {})
                    if all(relation.operator != "==" for relation in given):
                        yield from some_points(region.within(*given))

    for point in suspects():
        if contains(region, point) and (count := found.count_at(point)) not in (None, *allowed):
            where = witness(completed(point, scope.fixed), {"endemic equilibria": count})
            right = {"polynomial": in_powers(found.coefficients, found.meaning)}
            return Finding("refuted", f"their number is {count} at admissible values", right, where)
    case = " and ".join(map(relation_text, left[0])) if left else ""
    require(
        not left, f"no counterexample was found, and no count{f' where {quoted(case, 200)}' * bool(case)}"
    )
    numbers, degree = " or ".join(map(str, sorted(allowed))), len(found.coefficients) - 1
    reason = f"the number of equilibria with {listed(scope.model.infected)} positive is {numbers}"
    return Finding("confirmed", f"{reason}, by the signs in a polynomial of degree {degree}")


def check_hopf(claim: Claim, scope: Scope) -> Finding:
    """Liu's (1994) criterion: the last Hurwitz determinant crosses zero while the others stay positive."""
    (place,), parameter = places(scope, claim.at, as_one=True), claim.variable
    rates = {name: scope.resolve(rate) for name, rate in scope.reduced.equations.items()}
    require(1 < len(rates) <= _MAX_HOPF_STATES, f"it needs 2 to {_MAX_HOPF_STATES} independent states")
    require(
        all(is_rational(e) for e in (*rates.values(), *place.values.values())), "the rates are not rational"
    )
    require(all(sp.Symbol(name) in place.values for name in rates), "the point does not give every state")
    is_at_rest = all(are_equal(Pair("", place.of(rate), _ZERO), place.region) for rate in rates.values())
    require(is_at_rest, "the point is not an equilibrium")
    matrix = jacobian_of(rates.values(), list(rates))
    general = characteristic(matrix)
    terms = [cancel(place.of(term)) for term in general]
    *earlier, last = (determinant(_hurwitz(terms, size)) for size in range(1, len(rates)))
    there = _on_threshold(claim, place)
    finding = compare([there], lambda _: [Pair("Hurwitz determinant", _ZERO, put(last, there.values))])
    if finding.verdict == "refuted":
        level = essential(Relation(last, ">", _ZERO), place.admissible).left
        line = linear_in(level, parameter) if place.is_explicit else None
        right = Relation(parameter, "==", line[1]) if line else Relation(level, "==", _ZERO)
        reason = "no pair of eigenvalues is imaginary there" + ", or anywhere" * level.is_number
        finding = replace(finding, reason=reason, corrections={} if level.is_number else {"threshold": right})
    if finding.verdict != "confirmed":
        return _unless_several(finding, claim, place)
    for room in (terms[-1], *earlier):
        need = Relation(put(room, there.values), ">", _ZERO)
        if not (holds(Relation(room, ">", _ZERO), place.admissible) or holds(need, there.region)):
            for point in failures(need._replace(operator=">="), there.region, scope.preferred):
                found = witness_at(there, point, {"Hurwitz condition": real_at(need.left, point)}, [])
                reason = "an eigenvalue has a positive real part there, so stability does not change"
                return _unless_several(Finding("refuted", reason, witness=found), claim, place)
            raise UndecidedError("the other eigenvalues were not shown to have negative real parts")
    # The equilibrium moves with the parameter, as the implicit function theorem says.
    push = sp.Matrix([-place.of(rate.diff(parameter)) for rate in rates.values()])
    moves = dict(zip(map(sp.Symbol, rates), solve_linear(matrix.applyfunc(place.of), push), strict=True))
    slopes = [
        place.of(term.diff(parameter)) + sp.Add(*(place.of(term.diff(s)) * m for s, m in moves.items()))
        for term in general
    ]
    speed = put(_slope(_hurwitz(terms, len(rates) - 1), _hurwitz(slopes, len(rates) - 1)), there.values)
    require(not are_equal(Pair("", speed, _ZERO), there.region), f"the pair does not move with {parameter}")
    crossing = essential(Relation(speed, ">", _ZERO), there.region)._replace(operator="!=")
    limits = _limits(there)
    needs = (*limits, *[crossing] * (not is_met(crossing, there.region)), *finding._provisos)
    reason = (
        f"a simple pair of eigenvalues crosses the imaginary axis there as {parameter} moves, and any others "
        "have negative real parts"
    )
    return Finding("confirmed", reason, _provisos=needs)


def _limits(place: Locus) -> list[Relation]:
    """Return what a place asks beyond the assumptions, with no condition that the others imply."""
    stated, plain = place.scope.region.given, ParameterSet(place.region.limits)
    found = [essential(r, plain) for r in place.region.given if r not in stated]
    kept = list(dict.fromkeys(r._replace(left=sp.Mul(*sp.fraction(r.left))) for r in found))
    wide = replace(place.region, given=tuple(r for r in place.region.given if r in stated))
    for limit in sorted(kept, key=lambda r: ("=" not in r.operator, -sp.count_ops(r.left))):
        others = [other for other in kept if other != limit]
        kept = others if holds(limit, wide.within(*others)) else kept
    return kept


def _hurwitz(terms: Sequence[sp.Expr], size: int) -> sp.Matrix:
    """Return a leading block of the Hurwitz matrix."""
    return sp.Matrix(size, size, lambda i, j: terms[k] if 0 <= (k := 2 * j - i + 1) < len(terms) else 0)


def _slope(matrix: sp.Matrix, change: sp.Matrix) -> sp.Expr:
    """Return the derivative of a determinant, row by row."""
    rows = range(matrix.rows)
    parts = (sp.Matrix.vstack(matrix[:i, :], change[i, :], matrix[i + 1 :, :]) for i in rows)
    return cancel(sp.Add(*map(determinant, parts)))


def _on_threshold(claim: Claim, place: Locus) -> Locus:
    left, _, right = claim.relations[0]
    equation = Relation(place.of(left), "==", place.of(right))
    try:
        region, fixed = assuming(place.admissible, [equation])
    except InputError:
        region, fixed = _solved_apart(place.admissible, excess(equation), claim.variable)
    require(fixed, "the equation always holds, so it is no threshold")
    require(some_points(region), "no admissible values were found on the threshold")
    return Locus(place.scope, region, {s: put(v, fixed) for s, v in place.values.items()} | {**fixed})


def _solved_apart(region: ParameterSet, level: sp.Expr, wanted: sp.Symbol) -> tuple[ParameterSet, Values]:
    """Solve an equation whose slope may vanish, on the part of a region where it does not."""
    require(is_rational(level), "the threshold is not rational, nor solved for a parameter")
    level = numerator(essential(Relation(level, ">", _ZERO), region).left)
    require(not level.is_number, "no admissible values are on the threshold")
    for symbol in sorted(ordered(level.free_symbols), key=lambda symbol: symbol != wanted):
        if (line := linear_in(level, symbol)) and line[1] != 0:
            return region.within(Relation(line[0] ** 2, ">", _ZERO)).solved(symbol, line[1]), {
                symbol: line[1]
            }
    raise UndecidedError("the threshold could not be solved for a parameter")


def _unless_several(finding: Finding, claim: Claim, place: Locus) -> Finding:
    """A threshold in parameters alone may be that of another endemic equilibrium than the witness."""
    scope = place.scope
    is_tied = not symbols_of(*claim.relations).isdisjoint({*stars(scope), *stars(scope).values()})
    if finding.witness is None or place.is_explicit or is_tied:
        return finding
    point = {sp.Symbol(name): value for name, value in finding.witness.values.items()}
    is_alone = all(value.is_Rational for value in point.values()) and eliminant(scope).count_at(point) == 1
    require(is_alone, "it fails at one of several endemic equilibria; write it in that one's coordinates")
    return finding
