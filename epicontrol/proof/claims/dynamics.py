"""Claims about solutions in closed form, and about Pontryagin's conditions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from epicontrol.analysis.rational import tidy
from epicontrol.core.errors import InputError, listed
from epicontrol.model.algebra import TIME, derivative, substitute
from epicontrol.model.system import UNBOUNDED, Range
from epicontrol.proof.claims.comparison import Pair, compare
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Place, anywhere, places, totals_for
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import Values, linear_in, monomials, numerator, put
from epicontrol.proof.lyapunov.scope import Scope


def check_solution(claim: Claim, scope: Scope) -> Finding:
    """Put functions of time into the equations, or into their linearization if ``at`` is given."""
    states = list(map(sp.Symbol, scope.model.states))
    absent = totals_for(scope, [name for name in scope.model.states if name not in claim.formulas])
    sizes = totals_for(scope, scope.model.states)  # a formula may hold N, which stands for a sum of states
    curves = {
        sp.Symbol(n): tidy(put(scope.resolve(f), sizes)) if f.has(*states) else scope.resolve(f)
        for n, f in claim.formulas.items()
    }
    field = _field(claim, scope, absent)
    needed = set().union(*(rate.free_symbols for rate in field.values())) - curves.keys()
    if strays := [s for s in states if s in needed or any(curve.has(s) for curve in curves.values())]:
        raise InputError(f"it depends on {listed(strays)}", "Give each as a formula in t.", "value")
    if strays := [name for name in claim.initial if name not in claim.formulas]:
        raise InputError(f"the claim gives no solution for {listed(strays)}", "Leave it out.", "initial")
    starts = {sp.Symbol(name): scope.resolve(value) for name, value in claim.initial.items()}

    def pairs(place: Place) -> Iterator[Pair]:
        for state, curve in curves.items():
            yield Pair(f"d{state}/dt", derivative(curve, TIME), substitute(field[state], curves))
        for state, start in starts.items():
            yield Pair(f"{state}(0)", substitute(curves[state], {TIME: sp.S.Zero}), start)

    finding = compare([anywhere(scope)], pairs)
    if finding.verdict == "confirmed":
        return replace(finding, reason="it solves the equations" + " and starts as given" * bool(starts))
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


def _field(claim: Claim, scope: Scope, absent: Values) -> Values:
    rates = {sp.Symbol(name): scope.resolve(scope.model.equations[name]) for name in claim.formulas}
    if claim.at is None:
        return {state: tidy(put(rate, absent)) if absent else rate for state, rate in rates.items()}
    place, *others = places(scope, claim.at)
    if others or not place.is_explicit:
        raise InputError("this equilibrium has no single formula", "Give the point as a table.", "at")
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


def _hamiltonian(claim: Claim, scope: Scope) -> tuple[sp.Expr, Place]:
    """Return H = cost + costates . f, and the place where the costates take any values."""
    terms = (costate * scope.model.equations[state.name] for state, costate in claim.costates.items())
    place = anywhere(scope, more=((costate, UNBOUNDED) for costate in claim.costates.values()))
    return place.of(claim.cost + sp.Add(*terms)), place


def check_costates(claim: Claim, scope: Scope) -> Finding:
    """Each costate's derivative is minus that of the Hamiltonian by its state."""
    hamiltonian, place = _hamiltonian(claim, scope)
    pairs = []
    for name, formula in claim.formulas.items():
        slope = -derivative(hamiltonian, sp.Symbol(name))
        shown = sp.collect(sp.expand_mul(slope, deep=False), list(claim.costates.values()), tidy)
        pairs.append(Pair(f"{claim.costates[sp.Symbol(name)]}'", place.of(formula), shown, is_tidy=True))
    return compare([place], lambda _: pairs)


def check_control(claim: Claim, scope: Scope) -> Finding:
    """Between its limits, an optimal input makes the Hamiltonian stationary."""
    hamiltonian, place = _hamiltonian(claim, scope)
    ranges = scope.model._system.ranges
    laws = {sp.Symbol(name): _unclipped(place.of(f), ranges[name]) for name, f in claim.formulas.items()}
    pairs = []
    for control, law in laws.items():
        slope = substitute(derivative(hamiltonian, control), {u: e for u, e in laws.items() if u != control})
        if not slope.has(control):
            cause = (
                f"the Hamiltonian is linear in {control}, or free of it, so no formula makes it stationary"
            )
            raise InputError(cause, "Check the cost; a bang-bang control is not such a claim.", "cost")
        line = linear_in(numerator(slope), control) if is_rational(slope) else None
        stationary = Pair(f"dH/d{control}", sp.S.Zero, substitute(slope, {control: law}))
        pairs.append(Pair(control.name, law, line[1]) if line else stationary)
    finding = compare([place], lambda _: pairs)
    return (
        replace(finding, reason="it makes the Hamiltonian stationary")
        if finding.verdict == "confirmed"
        else finding
    )


def _unclipped(law: sp.Expr, limits: Range) -> sp.Expr:
    for head, end in ((sp.Max, limits.low), (sp.Min, limits.high)):
        if isinstance(law, head) and len(law.args) == 2 and end in law.args:
            return _unclipped(next(argument for argument in law.args if argument != end), limits)
    return law
