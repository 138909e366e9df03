"""Claims about Pontryagin's conditions: the costates, and the control that minimises the Hamiltonian."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from epicontrol.core.errors import InputError, listed
from epicontrol.exact.piecewise import SWITCHES
from epicontrol.exact.rational import tidy
from epicontrol.model.algebra import derivative, substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import system_of
from epicontrol.model.system import UNBOUNDED, Range
from epicontrol.proof.checker.reading import require
from epicontrol.proof.claims.comparison import Pair, compare
from epicontrol.proof.claims.finding import Finding
from epicontrol.proof.claims.places import Locus, anywhere, relied_on
from epicontrol.proof.claims.reading import Claim
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, linear_in, numerator
from epicontrol.proof.scope.inequalities import holds
from epicontrol.proof.scope.parameters import ParameterSet
from epicontrol.proof.scope.sampling import some_points
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import provisos, switches


def _hamiltonian(claim: Claim, scope: Scope) -> tuple[sp.Expr, Locus]:
    """Return H = cost + costates . f, and the place where the costates take any values."""
    terms = (costate * scope.model.equations[state.name] for state, costate in claim.costates.items())
    costates = ((costate, UNBOUNDED) for costate in claim.costates.values())
    hamiltonian = scope.resolve(claim.cost + sp.Add(*terms))
    place = anywhere(scope, more=costates, totals=relied_on(claim, scope))
    return hamiltonian, place.away_from_switches(hamiltonian)


def check_costates(claim: Claim, scope: Scope) -> Finding:
    """Each costate's derivative is minus that of the Hamiltonian by its state."""
    hamiltonian, place = _hamiltonian(claim, scope)
    pairs = []
    for name, formula in claim.formulas.items():
        slope = place.of(-derivative(hamiltonian, sp.Symbol(name)))
        shown = sp.collect(sp.expand_mul(slope, deep=False), list(claim.costates.values()), tidy)
        pairs.append(Pair(f"{claim.costates[sp.Symbol(name)]}'", place.of(formula), shown, is_tidy=True))
    return compare([place], lambda _: pairs)


def check_control(claim: Claim, scope: Scope) -> Finding:
    """An optimal input makes a convex Hamiltonian stationary, or is that value clipped to its limits."""
    hamiltonian, place = _hamiltonian(claim, scope)
    hamiltonian, ranges = place.of(hamiltonian), system_of(scope.model).ranges
    written = {sp.Symbol(name): place.of(formula) for name, formula in claim.formulas.items()}
    if fixed := [control for control in written if control in scope.fixed]:
        raise InputError(f"{listed(fixed)} is fixed by an assumption", "Leave the input free.", "assume")
    laws = {control: _unclipped(law, ranges[control.name]) for control, law in written.items()}
    pairs = [_stationary(hamiltonian, control, laws) for control in laws]
    finding = compare([place], lambda _: pairs)
    if finding.verdict == "refuted" and any(law.has(*SWITCHES) for law in laws.values()):
        # The limits may be written in another way.
        is_solved = all(pair.label == control.name for pair, control in zip(pairs, laws, strict=True))
        require(is_solved, "its switches are not min and max with the input's limits")
        clipped = [
            Pair(pair.label, law, _clipped(pair.actual, ranges[pair.label]), is_tidy=True)
            for pair, law in zip(pairs, written.values(), strict=True)
        ]
        if compare([place], lambda _: clipped).verdict != "refuted":
            return Finding("undecided", "write its limits as in min(max(formula, low), high)")
    if finding.verdict != "confirmed":
        return finding
    _require_minimum(hamiltonian, laws, [u for u in laws if laws[u] != written[u]], place.region)
    loose = [u for u, law in written.items() if not _is_clipped(law, ranges[u.name])]
    reason = "it minimises the Hamiltonian" + f" where it keeps {listed(loose)} within limits" * bool(loose)
    return replace(finding, reason=reason)


def _stationary(hamiltonian: sp.Expr, control: sp.Symbol, laws: Values) -> Pair:
    slope = substitute(derivative(hamiltonian, control), {u: e for u, e in laws.items() if u != control})
    if not slope.has(control):
        cause = f"the Hamiltonian is linear in {control}, or free of it, so no formula makes it stationary"
        raise InputError(cause, "Check the cost; a bang-bang control is not such a claim.", "cost")
    if is_rational(slope) and (line := linear_in(numerator(slope), control)):
        return Pair(control.name, laws[control], line[1])
    return Pair(f"dH/d{control}", sp.S.Zero, substitute(slope, {control: laws[control]}))


def _require_minimum(
    hamiltonian: sp.Expr, laws: Values, clipped: Sequence[sp.Symbol], region: ParameterSet
) -> None:
    """A stationary point of a convex function is its minimum, and clipping it is right for an input alone."""
    controls = list(laws)
    require(
        not any(s.has(*controls) for s in switches(hamiltonian)), "the Hamiltonian switches with the input"
    )
    require(
        not any(law.has(*controls) for law in laws.values()), "a formula holds an input that it is to give"
    )
    hessian = sp.hessian(hamiltonian, controls).applyfunc(tidy)
    for place, control in enumerate(controls):
        is_coupled = any(entry != 0 for other, entry in enumerate(hessian.row(place)) if other != place)
        cause = f"the inputs are coupled, so clipping {control} need not minimise the Hamiltonian"
        require(not (is_coupled and control in clipped), cause)
    # A stationary point beyond the limits says where the minimum is only if H is convex that far.
    wide = region.with_unknowns(dict.fromkeys(clipped, UNBOUNDED))
    gaps = [need for need in provisos(wide, hamiltonian) if need.left.has(*clipped)]
    subsets = (c for n in range(len(controls)) for c in itertools.combinations(range(len(controls)), n + 1))
    minors = (hessian.extract(list(rows), list(rows)).det() for rows in subsets)
    if gaps or not all(holds(Relation(minor, ">=", sp.S.Zero), wide) for minor in minors):
        is_concave = all(holds(Relation(entry, "<=", sp.S.Zero), region) for entry in hessian.diagonal())
        require(
            not is_concave, "it makes the Hamiltonian greatest, not least; negate a payoff and its costates"
        )
        require(False, "it makes the Hamiltonian stationary, which was not shown to be a minimum")
    inside = region
    for control, law in laws.items():
        inside = inside.solved(control, law)
    require(some_points(inside), "it makes the Hamiltonian stationary, but never within the input's limits")


def _unclipped(law: sp.Expr, limits: Range) -> sp.Expr:
    for head, end in ((sp.Max, limits.low), (sp.Min, limits.high)):
        if isinstance(law, head) and len(law.args) == 2 and end in law.args:
            return _unclipped(next(argument for argument in law.args if argument != end), limits)
    return law


def _clipped(law: sp.Expr, limits: Range) -> sp.Expr:
    return sp.Min(sp.Max(law, limits.low), limits.high)


def _is_clipped(law: sp.Expr, limits: Range) -> bool:
    core = _unclipped(law, limits)
    return law in (_clipped(core, limits), sp.Max(sp.Min(core, limits.high), limits.low))
