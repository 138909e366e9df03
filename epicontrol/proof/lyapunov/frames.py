"""The statements worth trying: which totals are constant, which bounds hold, and below which threshold."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.grammar import Relation
from epicontrol.model.model import system_of
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.flow import ReducedFlow, absorbs, is_kept, settle, unsolved
from epicontrol.proof.lyapunov.functions import linked
from epicontrol.proof.lyapunov.statement import GlobalStatement
from epicontrol.proof.scope.algebra import (
    Values,
    cancel,
    denominators,
    determinant,
    linear_in,
    monomials,
    ordered,
    put,
)
from epicontrol.proof.scope.conserved import linked_groups
from epicontrol.proof.scope.endemic import Step, solve_all
from epicontrol.proof.scope.parameters import POSITIVE, excess
from epicontrol.proof.scope.scope import Scope, without_roots

_MAX_CHOICES = 4


@dataclass(frozen=True)
class Question:
    """What was asked. An empty ``point`` is the endemic equilibrium."""

    scope: Scope
    point: Values
    is_disease_free: bool
    domain: tuple[Relation, ...]
    function: sp.Expr | None


class Frame(NamedTuple):
    """A statement without its function. Within the ``absorbing`` bounds is ``core``."""

    statement: GlobalStatement
    solved: tuple[Step, ...]
    absorbing: tuple[Relation, ...]
    core: ReducedFlow


def below_threshold(scope: Scope, operator: str) -> tuple[Relation, ...]:
    """Return R0 <= 1 or R0 < 1 as rational inequalities; in general, that V - F is an M-matrix."""
    generation = scope.generation
    found = []
    if generation.expression is not None:
        found = without_roots(Relation(scope.resolve(generation.expression), operator, sp.S.One))
    if not found or not all(is_rational(excess(relation)) for relation in found):
        net = (generation.V - generation.F).applyfunc(scope.resolve)
        if found and not all(map(is_rational, net)):
            return tuple(found)
        found = [
            Relation(-determinant(net.extract(places[:size], places[:size])), last, sp.S.Zero)
            for places in linked(net)
            for size, last in enumerate(["<"] * len(places[1:]) + [operator], start=1)
        ]
    return tuple(relation for relation in found if not scope.region.implies(relation))


def stated(question: Question, operator: str, threshold: Sequence[Relation]) -> GlobalStatement:
    """Return the statement on the states' ranges and the user's bounds, still without its totals."""
    scope, model = question.scope, question.scope.model
    counters = tuple(sp.Symbol(str(name)) for name in scope.reduced.counters)
    states = [state for state in map(sp.Symbol, model.states) if state not in counters]
    limits = [
        Relation(state, sign, end)
        for state in states
        for sign, end in zip((">=", "<="), system_of(model).ranges[state.name], strict=True)
        if end.is_finite
    ]
    domain = tuple(dict.fromkeys([*limits, *(r for r in question.domain if r.operator != "==")]))
    point = {state: question.point[state] for state in states} if question.point else {}
    base = GlobalStatement(
        model, (*scope.assumptions, *threshold), point, counters, {}, (*scope.sizes, *scope.extra), domain
    )
    return replace(base, threshold=operator, below=tuple(threshold))


def frames(question: Question, operator: str, threshold: Sequence[Relation]) -> Iterator[Frame]:
    """Yield frames, from the widest domain to the narrowest."""
    scope, base = question.scope, stated(question, operator, threshold)
    for totals in _totals(question):
        for eliminated in itertools.islice(_eliminations(question, totals, base.states), _MAX_CHOICES):
            statement = _with_floors(scope, replace(base, eliminated=eliminated))
            solved = solve_all(unsolved(statement, scope.prover)[1])[0]
            whole = Frame(statement, solved, (), settle(statement, solved, scope.prover))
            yield whole
            if not question.domain:
                yield from _bounded(whole, scope)


def _totals(question: Question) -> Iterator[list[sp.Expr]]:
    """Yield the constant totals, as expressions that are zero; then also those that tend to a size."""
    scope = question.scope
    given = [scope.resolve(r.left - r.right) for r in question.domain if r.operator == "=="]
    free = [(m, size) for m, size in scope.totals if not any(m.free_symbols & g.free_symbols for g in given)]
    conserved = {members for members, _ in scope.reduced.totals}
    yield given + [members - size for members, size in free if members in conserved]
    if not question.domain and len(free) > len(conserved):
        yield [members - size for members, size in free]


def _eliminations(
    question: Question, totals: Sequence[sp.Expr], states: Sequence[sp.Symbol]
) -> Iterator[Values]:
    """Yield a state for each total: one that the function lacks, or else an uninfected one, comes first."""
    infected, function = question.scope.model.infected, question.function or sp.S.Zero
    ranked = sorted(states, key=lambda s: (function.has(s), s.name in infected, -states.index(s)))
    options = [[state for state in ranked if total.has(state)][:2] for total in totals]
    found = False
    for chosen in itertools.product(*options):
        values: dict[sp.Symbol, sp.Expr] = {}
        for total, state in zip(totals, chosen, strict=True):
            if is_rational(total) and (line := linear_in(put(total, values), state)):
                values = {s: put(value, {state: line[1]}) for s, value in values.items()} | {state: line[1]}
        if len(values) == len(totals):
            found = True
            yield values
    if not found:
        cause = f"{', '.join(relation_text(r) for r in question.domain if r.operator == '==')} fixes no state"
        raise InputError(cause, 'Give independent linear totals, as in "S + I + R = 1".', "domain")


def _bounded(whole: Frame, scope: Scope) -> Iterator[Frame]:
    """Yield the frame with bounds that absorb every solution, and then with bounds that are only kept."""
    setting, candidates = whole.core, list(_bounds(whole, scope))
    absorbing: list[Relation] = []
    for bound in candidates * 2:  # one bound may need another
        if bound not in absorbing and absorbs(setting.within(absorbing), bound):
            absorbing.append(bound)
    for count in range(1, len(absorbing) + 1) if whole.statement.point else ():
        yield whole._replace(absorbing=tuple(absorbing[:count]), core=setting.within(absorbing[:count]))
    while candidates:
        core = setting.within(candidates)
        kept = [b for b, c in zip(candidates, core.constraints(candidates), strict=True) if is_kept(core, c)]
        if kept == candidates:
            statement = replace(whole.statement, domain=(*whole.statement.domain, *kept))
            yield Frame(statement, whole.solved, (), core)
            return
        candidates = kept


def _balances(scope: Scope, statement: GlobalStatement) -> Iterator[tuple[sp.Expr, sp.Expr, list[sp.Expr]]]:
    """Yield each open population N with N' = births - sum(loss * state): N, the births and the losses."""
    field = {state: scope.resolve(scope.model.equations[state.name]) for state in statement.states}
    for group in linked_groups(field):
        rate = sp.Add(*(field[state] for state in group))
        terms = (monomials(rate, group) if is_rational(rate) else None) or {}
        births = terms.pop((0,) * len(group), sp.S.Zero)
        losses = ordered(-coefficient for coefficient in terms.values())
        is_linear = len(terms) == len(group) > 1 and all(sum(powers) == 1 for powers in terms)
        is_open = statement.eliminated.keys().isdisjoint(group) and not sp.Tuple(births, *losses).has(*field)
        if is_linear and is_open and all(scope.region.signs(e) == POSITIVE for e in (births, *losses)):
            yield sp.Add(*group), births, losses


def _least(scope: Scope, losses: Sequence[sp.Expr]) -> sp.Expr | None:
    return next((a for a in losses if all(-1 not in scope.region.signs(b - a) for b in losses)), None)


def _with_floors(scope: Scope, statement: GlobalStatement) -> GlobalStatement:
    """Keep a population that the rates divide by above a floor, which may be as low as one likes."""
    divisors = [d for state in statement.states for d in denominators(scope.model.equations[state.name])]
    for members, births, losses in _balances(scope, statement):
        if any(put(divisor, dict.fromkeys(members.args, sp.S.Zero)) == 0 for divisor in divisors):
            floor = fresh_symbol("N_min", {*system_of(scope.model).names, *map(str, statement.sizes)})
            statement = replace(
                statement,
                sizes=(*statement.sizes, floor),
                assumptions=(*statement.assumptions, Relation(floor, "<=", births / sp.Add(*losses))),
                domain=(*statement.domain, Relation(members, ">=", floor)),
            )
    return statement


def _bounds(whole: Frame, scope: Scope) -> Iterator[Relation]:
    """Yield the usual bounds: uninfected states at most at their disease-free level, and totals."""
    for state, value in whole.core.point.items() if whole.statement.point else ():
        if whole.core.region.signs(value) == POSITIVE:
            yield Relation(state, "<=", value)
    for members, births, losses in _balances(scope, whole.statement):
        if (least := _least(scope, losses)) is not None:
            yield Relation(members, "<=", cancel(births / least))
