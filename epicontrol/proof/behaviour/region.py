"""A polyhedron of states that no solution leaves, and that every solution approaches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError, listed
from epicontrol.core.printing import to_text
from epicontrol.core.result import Result
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_classical, require_model, system_of
from epicontrol.model.types import Assumptions
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.behaviour.derivation import as_sympy, derive, qualified, totals_of
from epicontrol.proof.behaviour.drafts import Draft, drafted, written
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, cancel, is_affine, ordered, put, rate_along
from epicontrol.proof.scope.conserved import linked_groups
from epicontrol.proof.scope.inequalities import failures, holds
from epicontrol.proof.scope.parameters import POSITIVE, ParameterSet, assuming, excess
from epicontrol.proof.scope.sampling import Point, completed, some_points
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import at_point, provisos

_ZERO = sp.S.Zero
_MAX_CASES = 24


@dataclass(frozen=True, repr=False, eq=False)
class InvariantRegion(Result):
    """The answer of `invariant_region`.

    Attributes
    ----------
    bounds : tuple of sympy relations
        With the ranges of the states, they make up the region.
    attracting : bool
        Whether every solution that has the conserved totals was shown to approach it.
    unbounded : tuple of str
        The states for which no bound was found, such as cumulative deaths.
    reason : str
        The statement, with all that it rests on.
    """

    model: Model
    bounds: tuple[sp.Basic, ...]
    attracting: bool
    unbounded: tuple[str, ...]
    reason: str
    _draft: Draft | None = None

    _json = "model=model.name bounds=_bounds attracting unbounded reason"

    @property
    def _bounds(self) -> list[str]:
        return [relation_text(Relation(bound.lhs, bound.rel_op, bound.rhs)) for bound in self.bounds]

    @cached_property
    def certificate(self) -> Certificate | None:
        """The evidence for `verify`, made when first read; ``None`` unless rates and bounds are rational."""
        return self._draft.certificate(self.model) if self._draft else None


class Exit(NamedTuple):
    """A point of a side at which the flow points outwards, with this rate."""

    side: Relation
    point: Point
    rate: sp.Expr


class Pull(NamedTuple):
    """Beyond a side g >= 0, g' >= -rate*g + the earlier sides times their ``weights``."""

    side: Relation
    rate: sp.Expr
    weights: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Polyhedron:
    """The states within their ranges that meet some linear ``bounds``, for the parameters of ``region``."""

    scope: Scope
    region: ParameterSet
    bounds: tuple[Relation, ...]

    @cached_property
    def field(self) -> Values:
        return {
            sp.Symbol(name): self.scope.resolve(rate) for name, rate in self.scope.model.equations.items()
        }

    @cached_property
    def orthant(self) -> ParameterSet:
        """The parameters, with all states within their ranges."""
        ranges = system_of(self.scope.model).ranges
        return self.region.with_unknowns({state: ranges[state.name] for state in self.field})

    @property
    def sides(self) -> list[Relation]:
        """The bounds as inequalities, an equation being two."""
        return [
            bound._replace(operator=sign)
            for bound in self.bounds
            for sign in (("<=", ">=") if bound.operator == "==" else (bound.operator,))
        ]

    @property
    def provisos(self) -> tuple[Relation, ...]:
        """What the rates and the bounds need to be defined, where that may fail within the ranges."""
        return provisos(self.orthant, *self.field.values(), *map(excess, self.bounds))

    @property
    def is_bounded(self) -> bool:
        """Whether it plainly has a ceiling for every state that acts on the rates."""
        ranges, rooms = system_of(self.scope.model).ranges, list(map(excess, self.sides))
        acting = [s for s in self.field if any(rate.has(s) for rate in self.field.values())]
        ceilings = [room for room in rooms if all(room.diff(s).is_nonpositive for s in self.field)]
        return all(ranges[s.name].low.is_finite for s in self.field) and all(
            ranges[s.name].high.is_finite or any(room.has(s) for room in ceilings) for s in acting
        )

    def has_points(self) -> bool:
        """Return whether a state is found in it, for some parameters."""
        region = self.orthant.within(*(bound for bound in self.bounds if bound.operator != "=="))
        with suppress(InputError):
            return bool(some_points(assuming(region, [b for b in self.bounds if b.operator == "=="])[0]))
        return False

    def cases(self) -> Iterator[Polyhedron]:
        """Yield one polyhedron for each choice in the minima and maxima of parameters in the bounds."""
        nodes = ordered(node for bound in self.bounds for node in excess(bound).atoms(sp.Min, sp.Max))
        choices = list(itertools.islice(itertools.product(*(node.args for node in nodes)), _MAX_CASES + 1))
        require(len(choices) <= _MAX_CASES, "the bounds hold too many minima and maxima")
        for choice in choices:
            taken = dict(zip(nodes, choice, strict=True))
            order = [
                Relation(value, "<=" if isinstance(node, sp.Min) else ">=", other)
                for node, value in taken.items()
                for other in node.args
                if other != value
            ]
            bounds = tuple(Relation(put(a, taken), sign, put(b, taken)) for a, sign, b in self.bounds)
            for room in map(excess, (*bounds, *order)):
                is_linear = is_rational(room) and is_affine(room, list(self.field))
                require(is_linear, f"{to_text(room)} is not linear in the states and rational")
            require(not any(excess(r).has(*self.field) for r in order), "a minimum or maximum holds a state")
            yield Polyhedron(self.scope, self.region.within(*order), bounds)

    def exit(self) -> Exit | None:
        """Return where solutions leave, or ``None`` if Nagumo's condition holds on every side."""
        self._require_lipschitz()
        ranges, left = system_of(self.scope.model).ranges, []
        walls = [
            Relation(state, sign, end)
            for state in self.field
            for sign, end in zip((">=", "<="), ranges[state.name], strict=True)
            if end.is_finite
        ]
        for side in [side for side in (*self.sides, *walls) if excess(side).has(*self.field)]:
            face, change = self._face(side, [_closed(other) for other in self.sides if other != side])
            try:
                rate = at_point(rate_along(excess(side), self.field), change, face)
            except InputError:
                raise UndecidedError(f"the rates are not defined on the side {relation_text(side)}") from None
            inward = Relation(cancel(rate) if is_rational(rate) else rate, ">=", _ZERO)
            if _holds(inward, face):
                continue
            # An open side is not in the region: its witness must have points of the region beside it.
            is_open = "=" not in side.operator
            others = [
                other._replace(operator=other.operator[0]) if is_open else other
                for other in (*self.sides, *walls)
                if cancel(excess(other) - excess(side)) != 0
            ]
            for point in failures(inward, self._face(side, others)[0], self.scope.preferred):
                return Exit(side, completed(point, change), inward.left)
            left.append(relation_text(side))
        require(not left, f"no solution was found to leave it, and no proof that all keep {listed(left)}")
        return None

    def _require_lipschitz(self) -> None:
        """Nagumo's theorem needs solutions to be unique."""
        rates = sp.Tuple(*self.field.values())
        rough = (sp.Heaviside, sp.sign, sp.Piecewise, sp.floor, sp.ceiling, sp.Mod, sp.asin, sp.acos)
        require(not rates.has(*rough), "the rates may jump or have no slope, so solutions need not be unique")
        for node in ordered(rates.atoms(sp.Pow)):
            if not node.exp.is_Integer and node.base.has(*self.field):
                options = Relation(node.exp, ">=", sp.S.One), Relation(node.base, ">", _ZERO)
                cause = f"{to_text(node)} may have no slope at zero, so solutions need not be unique"
                require(any(holds(option, self.orthant) for option in options), cause)

    def _face(self, side: Relation, others: Sequence[Relation]) -> tuple[ParameterSet, Values]:
        room = excess(side)
        for state in reversed(list(self.field)):
            if room.has(state) and 0 not in self.region.signs(slope := cancel(room.diff(state))):
                value = cancel(-put(room, {state: _ZERO}) / slope)
                return self.orthant.within(*others).solved(state, value), {state: value}
        raise UndecidedError(f"every state may drop out of {relation_text(side)}")

    def pulls(self) -> list[Pull] | None:
        """Return why each inequality is approached, in an order in which each needs only earlier ones."""
        if replace(self, bounds=()).exit() is not None:
            return None
        found: list[Pull] = []
        waiting = [b for b in self.bounds if b.operator != "==" and not _holds(_closed(b), self.orthant)]
        while waiting:
            pull = next(filter(None, (self.pull(side, found) for side in waiting)), None)
            if pull is None:
                return None
            found.append(pull)
            waiting.remove(pull.side)
        return found

    def pull(self, side: Relation, earlier: Sequence[Pull]) -> Pull | None:
        """Look for a linear differential inequality that draws solutions to a side."""
        room = excess(side)
        rate = rate_along(room, self.field)
        rate = cancel(rate) if is_rational(rate) else rate
        linear = _coefficients(rate, list(self.field), 1)
        totals = [_closed(other) for other in self.sides if other._replace(operator="==") in self.bounds]
        beyond = self.orthant.within(Relation(room, "<=", _ZERO), *totals)

        def feed(other: sp.Expr) -> sp.Expr:
            parts = (cancel(c / other.diff(s)) for s, c in linear.items() if other.has(s) and not room.has(s))
            return sp.Add(*(part for part in parts if self.region.signs(part) <= {0, 1}))

        fed = tuple(feed(excess(pull.side)) for pull in earlier)
        own = [cancel(sign * c / room.diff(s)) for s, c in linear.items() if room.has(s) for sign in (-1, 1)]
        terms = [term for value in own for term in sp.Add.make_args(sp.expand(value))]
        rates = [k for k in dict.fromkeys((*own, *terms)) if self.region.signs(k) == POSITIVE]
        for weights in dict.fromkeys((tuple(_ZERO for _ in earlier), fed)):
            supply = sp.Add(*(w * excess(p.side) for w, p in zip(weights, earlier, strict=True)))
            for k in dict.fromkeys((*rates, *(k + sum(weights) for k in rates))):
                if _holds(Relation(rate + k * room - supply, ">=", _ZERO), beyond):
                    return Pull(side, k, weights)
        return None

    def draft(self, pulls: Sequence[Pull] | None) -> Draft | None:
        """Return the statement for a certificate."""

        def claims() -> list[dict[str, object]]:
            steps = [
                {"side": written(p.side), "rate": written(p.rate), "weights": list(map(written, p.weights))}
                for p in pulls or ()
            ]
            return [{"invariant": list(map(written, self.bounds)), "attracting": steps}]

        return drafted(self.scope, claims)


def _holds(relation: Relation, region: ParameterSet) -> bool:
    """Show a weak inequality without asking, as `holds` does, whether each of its factors can be zero."""
    if ParameterSet(region.limits).implies(relation):
        return True
    room = excess(relation)
    return region.oracle(cancel(room), False, region) if is_rational(room) else holds(relation, region)


def _closed(side: Relation) -> Relation:
    return side._replace(operator=side.operator[0] + "=")


def _coefficients(rate: sp.Expr, states: Sequence[sp.Symbol], power: int) -> dict[sp.Symbol, sp.Expr]:
    """Return the coefficient of this power of each state, among the terms that hold nothing else."""
    found = dict.fromkeys(states, _ZERO)
    for term in sp.Add.make_args(sp.expand(rate)):
        constant, rest = term.as_independent(*states, as_Add=False)
        for state in states:
            found[state] += constant if rest == state**power and is_rational(constant) else _ZERO
    # Over a common denominator the terms cannot be told apart, so take the slopes on the axes.
    for state in states if power == 1 and not any(found.values()) else ():
        with suppress(InputError):
            axis = substitute(rate, {other: _ZERO for other in states if other != state})
            slope = substitute((cancel(axis) if is_rational(axis) else axis).diff(state), {state: _ZERO})
            found[state] = slope if is_rational(slope) else _ZERO
    return {state: cancel(value) for state, value in found.items() if value != 0}


def invariant_region(model: Model, *, assume: Assumptions = (), time_limit: float = 60) -> InvariantRegion:
    """Derive the usual region, such as ``S + I + R <= Lambda/mu``, that solutions approach and never leave.

    Each population is bounded by its gains over its least rate of loss. Invariance is shown by
    Nagumo's condition on each side, and attraction by a linear differential inequality.

    Parameters
    ----------
    assume
        Comparisons of parameters and inputs. An input rests unless one of them names it.
    time_limit
        Seconds, after which `UndecidedError` is raised, as it is if no such region is found.

    Returns
    -------
    InvariantRegion

    Examples
    --------
    >>> import epicontrol as ec
    >>> model = ec.Model.from_equations(
    ...     {"S": "b - beta*S*I - mu*S", "I": "beta*S*I - (mu + alpha)*I"},
    ...     parameters={"b": 1, "beta": 2, "mu": 0.1, "alpha": 0.2},
    ...     infected=["I"],
    ... )
    >>> invariant_region(model).bounds
    (I + S <= b/mu,)
    """
    require_classical(require_model(model), "an invariant region")
    return replace(derive(_region, "an invariant region", model, assume, time_limit), model=model)


def usual_region(scope: Scope) -> tuple[Polyhedron, Values]:
    """Return an invariant polyhedron that bounds as many states as possible, and their ceilings."""
    whole = Polyhedron(scope, scope.region, tuple(totals_of(scope)))
    if way := whole.exit():
        raise UndecidedError(f"solutions can break {relation_text(way.side)}", "See check_conditions.")
    ceilings = {state: system_of(scope.model).ranges[state.name].high for state in whole.field}
    ceilings = {state: high for state, high in ceilings.items() if high.is_finite}
    for members, _, size in whole.bounds:
        ceilings |= {state: size / members.coeff(state) for state in members.free_symbols}
    live = {s: rate for s, rate in whole.field.items() if s.name not in scope.reduced.counters}
    groups = [tuple(s for s in group if s not in ceilings) for group in linked_groups(live)]
    groups += [(state,) for group in groups if group[1:] for state in group]
    while (wider := next(_extensions(whole, groups, ceilings), None)) is not None:
        whole, (members, _, size) = wider, wider.bounds[-1]
        ceilings = dict.fromkeys(members.free_symbols, size) | ceilings
    return whole, ceilings


def _region(scope: Scope) -> InvariantRegion:
    whole, ceilings = usual_region(scope)
    require(ceilings, "no bound was found for any population")
    pulls = [case.pulls() for case in whole.cases()]
    is_attracting = all(found is not None for found in pulls)
    free = tuple(state.name for state in whole.field if state not in ceilings)
    bounds = ", ".join(map(relation_text, whole.bounds))
    reason = "no solution leaves the states' ranges" + f" with {bounds}" * bool(bounds)
    if is_attracting and any(pulls):
        is_closed = bool(scope.reduced.totals)
        reason += f", and every solution{' with these totals' * is_closed} approaches that region"
        reason += " if it lasts for all time" * (not whole.is_bounded)
    reason += f" (no bound was found for {listed(free)})" if free else ""
    return InvariantRegion(
        scope.model,
        tuple(map(as_sympy, whole.bounds)),
        is_attracting,
        free,
        qualified(reason, whole.provisos, scope.assumptions),
        whole.draft(pulls[0]),
    )


def _extensions(
    whole: Polyhedron, groups: Sequence[Sequence[sp.Symbol]], ceilings: Values
) -> Iterator[Polyhedron]:
    """Yield the polyhedron with one more bound, for a group that has a state without one."""
    for group in groups:
        for size in _ceilings(whole, group, ceilings) if not set(group) <= ceilings.keys() else ():
            wider = replace(whole, bounds=(*whole.bounds, Relation(sp.Add(*group), "<=", size)))
            with suppress(RejectedError, UndecidedError):
                if all(case.exit() is None for case in wider.cases()):
                    yield wider


def _ceilings(whole: Polyhedron, group: Sequence[sp.Symbol], ceilings: Values) -> Iterator[sp.Expr]:
    """Yield likely bounds of a total: gains over losses, a carrying capacity, or the whole of a share."""
    states, signs = list(whole.field), whole.region.signs
    rate = sp.expand(sp.Add(*(whole.field[state] for state in group)))
    linear, square = _coefficients(rate, states, 1), _coefficients(rate, states, 2)
    gain = rate.as_independent(*states, as_Add=True)[0]
    gain += sp.Add(*(c * ceilings[s] for s, c in linear.items() if s in ceilings and signs(c) <= {0, 1}))
    logistic = [s for s in group if s in linear and s in square and signs(-square[s]) == POSITIVE]
    losses = [-linear.get(state, _ZERO) for state in group if state not in logistic]
    if logistic and gain == 0:
        yield cancel(-linear[logistic[0]] / square[logistic[0]])
    if losses and all(signs(loss) == POSITIVE for loss in losses):
        # Papers drop what only some classes lose, as in Lambda/mu.
        shared = set.intersection(*(set(sp.Add.make_args(sp.expand(loss))) for loss in losses))
        common = sp.Add(*shared)
        least = [a for a in ordered(losses) if not any(b != a and signs(a - b) <= {0, 1} for b in losses)]
        for loss in [common] * (signs(common) == POSITIVE) + [sp.Min(*least or losses)]:
            peak = sp.Add(*((linear[s] + loss) ** 2 / (-4 * square[s]) for s in logistic))
            if (size := (gain + peak) / loss) != 0:
                yield cancel(size) if is_rational(size) else size
    yield sp.S.One
    if not group[1:]:  # the capacity in a gain such as beta*I*(N - I)
        parts = (node + group[0] for node in whole.field[group[0]].atoms(sp.Add))
        yield from ordered(part for part in parts if not part.has(*states))
