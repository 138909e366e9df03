"""The direction of the bifurcation at R0 = 1, from the centre manifold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import sympy as sp

from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.reduction import jacobian_of
from epicontrol.core.errors import InputError, UndecidedError, located
from epicontrol.core.result import Result
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_classical, require_model, system_of
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Assumptions
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.behaviour.derivation import as_sympy, derive, qualified, totals_of
from epicontrol.proof.checker.reading import require
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import (
    Values,
    cancel,
    determinant,
    factors,
    linear_in,
    ordered,
    put,
    solve_linear,
)
from epicontrol.proof.scope.disease_free import exponent_hint
from epicontrol.proof.scope.inequalities import essential, failures, holds, hurwitz_conditions
from epicontrol.proof.scope.parameters import POSITIVE, ParameterSet
from epicontrol.proof.scope.sampling import some_points
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import at_point, provisos, require_smooth, switches

Direction = Literal["forward", "backward", "either", "undecided"]
_ZERO = sp.S.Zero


@dataclass(frozen=True, repr=False, eq=False)
class BifurcationDirection(Result):
    """The answer of `bifurcation_direction`.

    Attributes
    ----------
    direction : str
        ``"forward"`` or ``"backward"`` for all admissible values, ``"either"`` if both occur, or
        ``"undecided"`` if the sign of ``a`` was not settled. The formulas hold in each case.
    reason : str
        The statement, with all that it rests on.
    parameter : str
        The bifurcation parameter, by which ``b`` differentiates.
    critical : dict
        The parameter that R0 = 1 eliminates from the formulas, with its value.
    a, b : sympy expression
        Castillo-Chavez and Song's coefficients, for the eigenvectors ``w`` and ``v``.
    condition : sympy inequality
        The bifurcation is backward where this holds, and forward where the reverse does. It is sympy's
        ``true`` or ``false`` if ``a`` plainly has one sign.
    w, v : dict
        The right and the left null vector by state, each with one infected entry set to 1.
    """

    model: Model
    direction: Direction
    reason: str
    parameter: str
    critical: Mapping[str, sp.Expr]
    a: sp.Expr
    b: sp.Expr
    condition: sp.Basic
    w: Mapping[str, sp.Expr]
    v: Mapping[str, sp.Expr]

    _json = "model=model.name direction reason parameter critical a b condition=_condition w v"

    @property
    def _condition(self) -> str:
        if not self.condition.is_Relational:
            return str(self.condition).lower()
        return relation_text(Relation(self.condition.lhs, self.condition.rel_op, self.condition.rhs))


class CentreManifold(NamedTuple):
    """The flow ``c' = (a*c^2/2 + b*(parameter - critical)*c)/(v.w)`` along ``w``, at R0 = 1.

    ``region`` holds the other parameters, within the ``provisos`` that the theorem needs.
    """

    parameter: sp.Symbol
    critical: Values
    region: ParameterSet
    provisos: tuple[Relation, ...]
    w: Mapping[str, sp.Expr]
    v: Mapping[str, sp.Expr]
    a: sp.Expr
    b: sp.Expr

    @property
    def backward(self) -> Relation:
        """``a > 0``, without the factors whose sign never changes, and with gains and losses apart."""
        room = essential(Relation(self.a, ">", _ZERO), self.region).left
        terms = sp.Add.make_args(room)
        losses = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
        return Relation(cancel(room + losses), ">", cancel(losses))


def bifurcation_direction(
    model: Model, parameter: str | None = None, *, assume: Assumptions = (), time_limit: float = 60
) -> BifurcationDirection:
    """Derive whether endemic equilibria branch off above R0 = 1 (forward) or below it (backward).

    The method is theorem 4.1 of Castillo-Chavez and Song (2004), with its hypotheses checked.

    Parameters
    ----------
    parameter
        The bifurcation parameter; by default a transmission rate.
    assume
        Comparisons of parameters and inputs. An input rests unless one of them names it.
    time_limit
        Seconds, after which `UndecidedError` is raised, as it is if the theorem does not apply.

    Returns
    -------
    BifurcationDirection

    Examples
    --------
    >>> import epicontrol as ec
    >>> bifurcation_direction(ec.load("seir")).direction
    'forward'
    """
    what = "the direction of the bifurcation"
    require_classical(require_model(model), what)
    with located("parameter"):
        names = [*model.parameters, *model.inputs]
        used = [] if parameter is None else [sp.Symbol(known_name(parameter, names, "parameter"))]
    return derive(partial(_direction, next(iter(used), None)), what, model, assume, time_limit, used)


def _direction(parameter: sp.Symbol | None, scope: Scope) -> BifurcationDirection:
    centre = centre_manifold(scope, parameter)
    backward, region = centre.backward, centre.region
    direction: Direction = "undecided"
    reason = f"backward where {relation_text(backward)}, and forward where the reverse holds"
    if holds(backward._replace(operator="<"), region):
        direction, reason = "forward", "forward for all admissible values"
    elif holds(backward, region):
        direction, reason = "backward", "backward for all admissible values"
    elif all(any(True for _ in failures(backward._replace(operator=s), region, {})) for s in ("<=", ">=")):
        direction = "either"
    given = (*scope.assumptions, *totals_of(scope), *scope.choices)
    return BifurcationDirection(
        scope.model,
        direction,
        qualified(f"the bifurcation at R0 = 1 is {reason}", centre.provisos, given),
        centre.parameter.name,
        {symbol.name: value for symbol, value in centre.critical.items()},
        centre.a,
        centre.b,
        as_sympy(backward),
        centre.w,
        centre.v,
    )


def centre_manifold(scope: Scope, parameter: sp.Symbol | None) -> CentreManifold:
    """Return a and b where zero is a simple eigenvalue, and the others have negative real parts."""
    point = {state: scope.resolve(value) for state, value in scope.disease_free.state.items()}
    rates = {name: scope.resolve(rate) for name, rate in scope.reduced.equations.items()}
    infected = list(scope.model.infected)
    require(rates.keys() >= set(infected), "a conserved total holds infected states alone")
    others = [name for name in rates if name not in infected]
    require_smooth(rates.values(), point, scope.region)

    def there(expression: sp.Expr) -> sp.Expr:
        try:
            value = at_point(expression, point, scope.region)
        except InputError:
            cause = f"the rates are not smooth at the disease-free state{exponent_hint(scope.special)}"
            raise UndecidedError(cause) from None
        require(is_rational(value), "the derivatives at the disease-free state are not rational")
        return cancel(value)

    def block(rows: Sequence[str], columns: Sequence[str]) -> sp.Matrix:
        if not (rows and columns):
            return sp.zeros(len(rows), len(columns))
        return jacobian_of([rates[name] for name in rows], columns).applyfunc(there)

    require(not any(s.has(*point) for s in switches(*rates.values())), "the rates switch with the states")
    require(not any(block(infected, others)), "infection arises where nobody is infected")
    growth = block(infected, infected)
    symbol, value, ties = _critical(scope, growth, parameter)
    parameter, critical = parameter or symbol, {symbol: value}

    def at_threshold(matrix: sp.Matrix) -> sp.Matrix:
        return matrix.applyfunc(lambda entry: cancel(put(entry, critical)))

    inner, rest = at_threshold(growth), at_threshold(block(others, others))
    region = scope.region.solved(symbol, value)
    require(some_points(region), "no admissible values were found at which R0 = 1")
    pivot, needs = _perron(inner, region)
    rooms = hurwitz_conditions(rest) if others else []
    require(all(rooms), "the disease-free states form a continuum, so zero is not a simple eigenvalue")
    needs += _doubtful([Relation(room, ">", _ZERO) for room in rooms] + ties, region)
    region = region.within(*needs)
    require(some_points(region), "no values were found at which the other eigenvalues are stable")
    right, left = _null_vector(inner, pivot), _null_vector(inner.T, pivot)
    drift = at_threshold(block(others, infected)) * sp.Matrix(right)
    w = dict(zip([*infected, *others], [*right, *solve_linear(rest, -drift)], strict=True))
    v = dict(zip(infected, left, strict=True))
    bends = (
        v[k] * w[i] * w[j] * put(there(rates[k].diff(sp.Symbol(i), sp.Symbol(j))), critical)
        for k in infected
        for i in w
        for j in w
        if rates[k].has(sp.Symbol(i)) and rates[k].has(sp.Symbol(j))
    )
    a = cancel(sp.Add(*bends))
    require(a != 0, "a is always zero, so terms of higher order decide the direction")
    # The disease-free state may move with the parameter, so this is the derivative of the whole entry.
    b = cancel((sp.Matrix(left).T * at_threshold(growth.diff(parameter)) * sp.Matrix(right))[0])
    if b == 0:
        raise InputError(f"R0 does not depend on {parameter} here", "Name another.", "parameter")
    shown = (*needs, *provisos(region, a, b))
    w, v = {name: w[name] for name in rates}, {name: v.get(name, _ZERO) for name in rates}
    return CentreManifold(parameter, critical, region, tuple(dict.fromkeys(shown)), w, v, a, b)


def _critical(
    scope: Scope, growth: sp.Matrix, wanted: sp.Symbol | None
) -> tuple[sp.Symbol, sp.Expr, list[Relation]]:
    """Solve det(F - V) = 0 for a parameter; the last result says that no solution is lost."""
    parts = [f for f, count in factors(determinant(growth))[1] if count > 0 and 0 in scope.region.signs(f)]
    new = sp.Tuple(*map(system_of(scope.model).expand, new_infections(scope.special).values()))
    resting = sp.Tuple(*scope.disease_free.state.values())
    options: list[tuple[tuple[bool, ...], int, sp.Symbol, sp.Expr, tuple[sp.Expr, sp.Expr]]] = []
    for part in [part for part in parts if wanted is None or part.has(wanted)]:
        for symbol in ordered(part.free_symbols - scope.sizes.keys()):
            if line := linear_in(part, symbol):
                is_free = scope.region.limits[symbol] is None and scope.region.signs(line[1]) == POSITIVE
                is_usual = symbol.name.startswith(("beta", "β"))
                rank = (symbol != wanted, not is_free, not new.has(symbol), resting.has(symbol), not is_usual)
                options.append((rank, len(options), symbol, part, line))
    if not options and wanted is not None and not any(part.has(wanted) for part in parts):
        raise InputError(
            f"R0 does not depend on {wanted} here", "Name a parameter that is free.", "parameter"
        )
    require(options, "R0 = 1 could not be solved for a parameter")
    *_, symbol, part, (slope, value) = min(options)
    remainder = put(part, {symbol: _ZERO})
    is_whole = 0 not in scope.region.signs(slope) or 0 not in scope.region.signs(remainder)
    return symbol, value, [] if is_whole else [Relation(slope**2, ">", _ZERO)]


def _doubtful(needs: Sequence[Relation], region: ParameterSet) -> list[Relation]:
    return list(dict.fromkeys(essential(need, region) for need in needs if not holds(need, region)))


def _perron(matrix: sp.Matrix, region: ParameterSet) -> tuple[int, list[Relation]]:
    """Return a state without which the infection dies out, and what was not shown of that.

    Zero is then the simple, dominant eigenvalue of this singular Metzler matrix.
    """
    places = range(matrix.rows)
    links = [Relation(matrix[i, j], ">=", _ZERO) for i in places for j in places if i != j]

    def choices() -> Iterator[tuple[int, list[Relation]]]:
        for pivot in reversed(places):
            kept = [place for place in places if place != pivot]
            minors = [determinant(-matrix[kept[:n], kept[:n]]) for n in range(1, matrix.rows)]
            if all(minors):
                yield pivot, (left := _doubtful([Relation(minor, ">", _ZERO) for minor in minors], region))
                if not left:
                    return

    best = min(choices(), key=lambda choice: len(choice[1]), default=None)
    if best is None:
        raise UndecidedError("zero is not a simple eigenvalue at R0 = 1")
    return best[0], best[1] + _doubtful(links, region)


def _null_vector(matrix: sp.Matrix, pivot: int) -> list[sp.Expr]:
    kept = [place for place in range(matrix.rows) if place != pivot]
    found = solve_linear(matrix[kept, kept], -matrix[kept, [pivot]]) if kept else []
    return [*found[:pivot], sp.S.One, *found[pivot:]]
