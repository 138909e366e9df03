"""That solutions stay in a compact part of the domain."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import sympy as sp

from epicontrol.core.errors import listed
from epicontrol.proof.checker.reading import require
from epicontrol.proof.lyapunov.algebra import Values, cancel, factors, is_affine, monomials
from epicontrol.proof.lyapunov.domain import Domain
from epicontrol.proof.lyapunov.region import AT_LEAST_ZERO, AT_MOST_ZERO, NEGATIVE, POSITIVE
from epicontrol.proof.lyapunov.setting import Setting
from epicontrol.proof.lyapunov.statement import Term


def populations(field: Values) -> list[tuple[sp.Symbol, ...]]:
    """Return the groups of states between which something flows: a term leaves one and enters another."""
    groups: list[set[sp.Symbol]] = []
    owners: dict[sp.Expr, dict[bool, set[sp.Symbol]]] = {}
    for state, rate in field.items():
        groups.append({state})
        for term in sp.Add.make_args(sp.expand_mul(rate)):
            number, rest = term.as_coeff_Mul()
            if rest.has(*field):
                owners.setdefault(rest, {True: set(), False: set()})[bool(number > 0)].add(state)
    for ends in owners.values():
        linked = ends[True] | ends[False] if ends[True] and ends[False] else set()
        joined = set().union(*(group for group in groups if group & linked))
        groups = [group for group in groups if not group & linked] + [joined] * bool(joined)
    members = [tuple(state for state in field if state in group) for group in groups]
    return sorted(members, key=lambda group: list(field).index(group[0]))


def check_bounded(setting: Setting, function: Sequence[Term]) -> None:
    """Reject unless the level sets of a sum of terms, the domain and the losses bound every solution."""
    domain = setting.domain
    ceilings = [-constraint.expression for constraint in domain.constraints]
    logarithms = [t.argument for t in function if t.shape == "entropy" and _is_constant(t.weight, domain)]
    _check_barriers(domain, logarithms)
    powers = (_base(term.value, domain) for term in function if term.shape != "entropy")
    for bounded in (*logarithms, *powers):
        ceilings += [bounded, -bounded]
    ceilings = [ceiling for ceiling in ceilings if is_affine(ceiling, domain.states)]
    loose = list(domain.states)
    while loose:
        found = next(_newly_bounded(setting, ceilings, loose), None)
        require(found, f"{listed(loose)} could not be shown to stay bounded")
        loose = [state for state in loose if state not in (found or ())]


def _is_constant(weight: sp.Expr, domain: Domain) -> bool:
    """Whether a weight is free of the states, and never zero."""
    return not domain.varies(cancel(weight)) and 0 not in domain.region.signs(cancel(weight))


def _base(term: sp.Expr, domain: Domain) -> sp.Expr:
    """Return what a term is a constant times a power of, and so bounds; zero if there is no such thing."""
    varying = [(factor, count) for factor, count in factors(term)[1] if domain.varies(factor)]
    if len(varying) != 1 or varying[0][1] < 0:
        return sp.S.Zero
    return varying[0][0] if _is_constant(term / sp.Pow(*varying[0]), domain) else sp.S.Zero


def _check_barriers(domain: Domain, logarithms: Sequence[sp.Expr]) -> None:
    """An open side of the domain must be one towards which the function grows without limit."""
    for expression, strict in domain.constraints:
        if strict and domain.varies(expression):
            is_barred = any(not domain.varies(cancel(argument / expression)) for argument in logarithms)
            require(is_barred, f"the function does not keep solutions away from {expression} = 0")


def _newly_bounded(
    setting: Setting, ceilings: Sequence[sp.Expr], loose: Sequence[sp.Symbol]
) -> Iterator[Collection[sp.Symbol]]:
    domain = setting.domain
    floored = {state for state in loose if domain.signs(state) <= AT_LEAST_ZERO}
    above, below = set(), set(floored)
    for ceiling in ceilings:
        slopes = {state: slope for state in loose if (slope := cancel(ceiling.diff(state))) != 0}
        signs = {state: domain.region.signs(slope) for state, slope in slopes.items()}
        if len(signs) == 1 or all(s in floored and signs[s] <= AT_LEAST_ZERO for s in signs):
            above |= {state for state in signs if signs[state] == POSITIVE}
            below |= {state for state in signs if signs[state] == NEGATIVE}
    if above & below:
        yield above & below
    if len(floored) == len(loose):
        for group in (*((state,) for state in loose), *populations(setting.field), domain.states):
            if set(group) & floored and _is_drained(setting, group, loose):
                yield group


def _is_drained(setting: Setting, group: Sequence[sp.Symbol], loose: Sequence[sp.Symbol]) -> bool:
    """Whether the group's total W obeys W' <= a - b W, with a and b > 0 set by the bounded states."""
    parts = monomials(sp.Add(*(setting.field[state] for state in group)), loose)
    if parts is None:
        return False
    losses = (tuple(int(other == state) for other in loose) for state in group if state in loose)
    signs = setting.domain.signs
    return all(signs(parts.get(powers, sp.S.Zero)) == NEGATIVE for powers in losses) and all(
        signs(coefficient) <= AT_MOST_ZERO for powers, coefficient in parts.items() if any(powers)
    )
