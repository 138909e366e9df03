"""The endemic equilibria as the roots of one polynomial, and their number."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from epicontrol.analysis.structure.infections import infection_flows, require_infected
from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError, located
from epicontrol.core.printing import to_text
from epicontrol.core.result import Result
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_model, system_of
from epicontrol.model.types import Assumptions, Expression
from epicontrol.proof.behaviour.derivation import derive, qualified, totals_of
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import (
    Values,
    cancel,
    denominators,
    factors,
    linear_in,
    monomials,
    numerator,
    ordered,
    put,
    starred,
)
from epicontrol.proof.scope.endemic import endemic_equilibria
from epicontrol.proof.scope.inequalities import essential
from epicontrol.proof.scope.parameters import NEGATIVE, POSITIVE, ParameterSet, as_relations, excess
from epicontrol.proof.scope.sampling import Point, decide, some_points
from epicontrol.proof.scope.scope import Scope, without_roots
from epicontrol.proof.scope.vocabulary import Vocabulary, symbols_of

_ZERO = sp.S.Zero
_SIGNS = {1: ">", 0: "==", -1: "<"}
_MAX_PATTERNS = 250


@dataclass(frozen=True, repr=False, eq=False)
class EndemicPolynomial(Result):
    """The answer of `endemic_polynomial`.

    Attributes
    ----------
    variable, meaning : sympy expression
        The unknown, and what it is in the states: one of them, or the force of infection.
    coefficients : tuple of sympy expressions
        By falling powers.
    state : dict
        Each state in terms of a root.
    counts : dict
        For ``"R0 > 1"`` and ``"R0 < 1"``, the numbers of endemic equilibria that were not ruled out. It is
        empty if that takes more than half of the time.
    reason : str
        The statement, with all that it rests on.
    """

    model: Model
    variable: sp.Symbol
    meaning: sp.Expr
    coefficients: tuple[sp.Expr, ...]
    state: Mapping[str, sp.Expr]
    counts: Mapping[str, tuple[int, ...]]
    reason: str

    _json = "model=model.name variable meaning coefficients state counts reason"

    @property
    def expression(self) -> sp.Expr:
        """The polynomial."""
        return in_powers(self.coefficients, self.variable)


def in_powers(terms: Sequence[sp.Expr], variable: sp.Expr) -> sp.Expr:
    """Return the polynomial with these coefficients, by falling powers."""
    return sp.Add(*(term * variable**power for power, term in enumerate(reversed(terms))))


@dataclass(frozen=True)
class Eliminant:
    """The endemic equilibria, one for each positive root of a polynomial that meets some ``limits``."""

    variable: sp.Symbol
    meaning: sp.Expr
    coefficients: tuple[sp.Expr, ...]
    state: Values
    limits: tuple[Relation, ...]

    def doubts(self, region: ParameterSet) -> list[Relation]:
        """Return the limits that a positive root may break, for some parameters of a region."""
        root = Relation(in_powers(self.coefficients, self.variable), "==", _ZERO)
        roots = region.with_unknowns({self.variable: None}).within(root)
        return [r for r in self.limits if decide(excess(r), "=" not in r.operator, roots).verdict != "proved"]

    def count_at(self, point: Point) -> int | None:
        """Return the exact number at rational values, or ``None`` if a root may lie on a limit."""
        x = self.variable
        poly = sp.Poly([put(term, point) for term in self.coefficients], x, domain="QQ")
        if poly.is_zero:
            return None
        poly, count = poly.terms_gcd()[1].sqf_part(), 0
        rooms = [sp.fraction(sp.cancel(put(excess(limit), point))) for limit in self.limits]
        if any(side.has(sp.zoo, sp.nan) for room in rooms for side in room):
            return None
        signs = [sp.Poly(above * below, x, domain="QQ") for above, below in rooms]
        for (low, high), _ in poly.intervals(eps=sp.Rational(1, 10**40) if signs else None, inf=0):
            if any(sign.is_zero or sign.count_roots(low, high) for sign in signs):
                return None
            count += all(sign.eval(low) > 0 for sign in signs)
        return count

    def patterns(self, region: ParameterSet) -> Iterator[tuple[set[int], list[Relation]]]:
        """Yield conditions that cover a region, each with the numbers of equilibria that it allows.

        Descartes' rule gives them. It is exact if all roots are real, as a discriminant tells to degree 3.
        """
        doubts = self.doubts(region)
        for counts, given in self._patterns(region):
            yield counts.union(range(max(counts))) if doubts else counts, given

    def _patterns(self, region: ParameterSet) -> Iterator[tuple[set[int], list[Relation]]]:
        options = [sorted(region.signs(term), reverse=True) for term in self.coefficients]
        choices = list(itertools.islice(itertools.product(*options), _MAX_PATTERNS + 1))
        require(len(choices) <= _MAX_PATTERNS, "too many coefficients have no fixed sign")
        for signs in choices:
            rows = zip(self.coefficients, signs, options, strict=True)
            given = [Relation(term, _SIGNS[sign], _ZERO) for term, sign, own in rows if own[1:]]
            places = [place for place, sign in enumerate(signs) if sign]
            if not places:
                yield {-1}, given  # every number is a root
                continue
            changes = sum(signs[a] != signs[b] for a, b in itertools.pairwise(places))
            terms = self.coefficients[places[0] : places[-1] + 1]
            if changes < 2 or len(terms) > 4:
                yield set(range(changes % 2, changes + 1)), given
                continue
            tied = {1} if changes == 2 else {1, 2}
            for sign, counts in ((1, {changes}), (-1, {changes % 2}), (0, tied)):
                yield counts, [*given, Relation(_discriminant(terms), _SIGNS[sign], _ZERO)]

    def counts(self, region: ParameterSet) -> tuple[int, ...]:
        """Return the numbers of equilibria that are not ruled out on a region; none, if all may occur."""
        found = {count for point in some_points(region) if (count := self.count_at(point)) is not None}
        for counts, given in sorted(self.patterns(region), key=lambda pattern: -max(pattern[0])):
            # A discriminant is slow to search, and seldom rules out what the signs allow.
            signs = [relation for relation in given if relation.left in self.coefficients]
            if counts <= found or decide(sp.S.NegativeOne, True, region.within(*signs)).verdict == "proved":
                continue
            found |= counts
            found |= set(range(min(found), max(found)))
        return () if -1 in found else tuple(sorted(found))


def _discriminant(terms: Sequence[sp.Expr]) -> sp.Expr:
    if len(terms) == 3:
        return terms[1] ** 2 - 4 * terms[0] * terms[2]
    a, b, c, d = terms
    return 18 * a * b * c * d - 4 * b**3 * d + b**2 * c**2 - 4 * a * c**3 - 27 * a**2 * d**2


def endemic_polynomial(
    model: Model, variable: Expression | None = None, *, assume: Assumptions = (), time_limit: float = 60
) -> EndemicPolynomial:
    """Derive the polynomial whose positive roots give the equilibria with every infected state positive.

    Parameters
    ----------
    variable
        The unknown: a state, or a formula such as the force of infection. By default it is the one of
        these that gives the simplest polynomial.
    assume
        Comparisons of parameters and inputs. An input rests unless one of them names it.
    time_limit
        Seconds, after which `UndecidedError` is raised, as it is if the states cannot be eliminated.

    Returns
    -------
    EndemicPolynomial

    Examples
    --------
    >>> import epicontrol as ec
    >>> endemic_polynomial(ec.load("seir")).counts
    {'R0 > 1': (1,), 'R0 < 1': (0,)}
    """
    with located("variable"):
        meaning = None if variable is None else Vocabulary(require_model(model)).expression(variable)
    used = () if meaning is None else symbols_of(meaning)
    budget = Budget(time_limit)
    ask = partial(derive, what="the endemic polynomial", model=model, assume=assume, used=used)
    found = ask(partial(_polynomial, meaning, ""), time_limit=time_limit)
    with suppress(UndecidedError):  # the polynomial is worth having without the counts
        found = ask(partial(_polynomial, found.meaning, "><"), time_limit=max(budget.remaining / 2, 1e-3))
    return found


def _polynomial(meaning: sp.Expr | None, sides: str, scope: Scope) -> EndemicPolynomial:
    found, counts = eliminant(scope, meaning), {}
    for sign in sides:
        with suppress(UndecidedError, RejectedError):
            side = Relation(scope.resolve(scope.reproduction_number), sign, sp.S.One)
            region = scope.region.within(*without_roots(side))
            if some_points(region) and (numbers := found.counts(region)):
                counts[f"R0 {sign} 1"] = numbers
    name = to_text(found.variable) + f" = {to_text(found.meaning)}" * (found.variable != found.meaning)
    reason = f"the endemic equilibria correspond one to one to the positive roots in {name}"
    reason += " that put the states within their ranges" * bool(found.limits)
    reason = qualified(reason, (), (*scope.assumptions, *totals_of(scope), *scope.choices))
    state = {symbol.name: value for symbol, value in found.state.items()}
    return EndemicPolynomial(
        scope.model, found.variable, found.meaning, found.coefficients, state, counts, reason
    )


def eliminant(scope: Scope, meaning: sp.Expr | None = None) -> Eliminant:
    """Return the polynomial in a given quantity, or else the simplest in an infected state or a force."""
    require_infected(scope.model, "an endemic equilibrium")
    if meaning is not None:
        return _eliminated(scope, scope.resolve(meaning))
    found, cause = list[Eliminant](), ""
    for option in dict.fromkeys((*map(sp.Symbol, reversed(scope.model.infected)), *_forces(scope))):
        try:
            found.append(_eliminated(scope, option))
        except RejectedError as error:
            cause = cause or error.cause
        if found and not found[-1].limits and len(found[-1].coefficients) <= 3:
            break
    require(found, cause)
    return min(found, key=lambda one: (bool(one.limits), len(one.coefficients)))


def _forces(scope: Scope) -> Iterator[sp.Expr]:
    """Yield the rates at which the members of a class are infected."""
    rates: dict[str, sp.Expr] = {}
    for source, _, rate in infection_flows(scope.special).certain:
        if source:
            rates[source] = rates.get(source, _ZERO) + scope.resolve(system_of(scope.model).expand(rate))
    yield from ordered(cancel(rate / sp.Symbol(name)) for name, rate in rates.items() if is_rational(rate))


def _eliminated(scope: Scope, meaning: sp.Expr) -> Eliminant:
    """Solve for one state after another. No slope is zero at an equilibrium, so none is lost."""
    model, reduced = scope.model, scope.reduced
    live = [name for name in model.states if name not in reduced.counters]
    field = {sp.Symbol(name): scope.resolve(model.equations[name]) for name in live}
    require(all(map(is_rational, (meaning, *field.values()))), "the rates are not rational, so no polynomial")
    require(meaning.has(*field), f"{to_text(meaning)} is not a function of the states")
    totals = {sp.Symbol(name): scope.resolve(value) for name, value in reduced.eliminated.items()}
    whole = endemic_equilibria(model, field, totals, scope.region)
    stars, plain = {s: starred(s) for s in field}, replace(whole.region, given=scope.region.given)
    for below in denominators(sp.Tuple(meaning, *field.values())):
        require(0 not in plain.signs(put(below, stars)), f"{to_text(below)} may be zero at an equilibrium")
    require(plain.signs(put(meaning, stars)) == POSITIVE, f"{to_text(meaning)} may not be positive")
    if meaning in field:
        shown, x, equations = meaning, stars[meaning], list(whole.equations)
    else:
        shown = x = fresh_symbol("x", {*system_of(model).names, *map(str, plain.limits)})
        plain = plain.with_unknowns({x: None})
        equations = _with_force(whole.equations, put(meaning, stars), x, plain, list(stars.values()))
    unknowns, values = [s for s in stars.values() if s != x], {s: s for s in stars.values()}
    bounds = [r for star in stars.values() for r in as_relations(star, plain.limits[star])]
    while True:
        equations = list(dict.fromkeys(_stripped(e, plain) for e in equations if e != 0))
        if 1 in equations or not unknowns:
            break
        symbol, slope, value = _step(equations, unknowns, plain)
        bounds += [Relation(slope**2, ">", _ZERO)] * (0 in plain.signs(slope))
        unknowns.remove(symbol)
        equations = [numerator(put(equation, {symbol: value})) for equation in equations]
        values = {star: cancel(put(known, {symbol: value})) for star, known in values.items()}
    if 1 in equations:
        return Eliminant(shown, meaning, (sp.S.One,), {}, ())
    require(len(equations) == 1, "the equations do not come down to one polynomial")
    parts = monomials(equations[0], [x]) or {}
    terms = [parts.get((power,), _ZERO) for power in range(max(parts)[0], -1, -1)]
    sign = -1 if scope.region.signs(terms[0]) <= NEGATIVE | {0} else 1
    bounds += [r for r in whole.region.given if r not in scope.region.given]
    free, back = ParameterSet({**scope.region.limits, shown: None}), {x: shown}
    rooms = (r._replace(left=put(put(excess(r), values), back), right=_ZERO) for r in bounds)
    limits = [r._replace(operator=r.operator.replace("<", ">")) for r in rooms]
    limits = [essential(limit, free) for limit in limits if not free.implies(limit)]
    state = {s: put(values[star], back) for s, star in stars.items()}
    return Eliminant(shown, meaning, tuple(sign * t for t in terms), state, tuple(limits))


def _with_force(
    equations: Sequence[sp.Expr], force: sp.Expr, x: sp.Symbol, region: ParameterSet, states: list[sp.Symbol]
) -> list[sp.Expr]:
    """Write the equations in the force of infection, by solving its definition for one of its parameters."""

    def degree(found: Sequence[sp.Expr]) -> int:
        return sum(max(map(sum, monomials(e, states) or ()), default=0) for e in found)

    definition, options = numerator(x - force), [list(equations)]
    for symbol in ordered(force.free_symbols - set(states)):
        if (line := linear_in(definition, symbol)) and 0 not in region.signs(line[0]):
            options.append([_stripped(numerator(put(e, {symbol: line[1]})), region) for e in equations])
    return [*min(options, key=degree), definition]


def _stripped(equation: sp.Expr, region: ParameterSet) -> sp.Expr:
    """Return an equation without its repeated factors, and those that are never zero."""
    if equation == 0:
        return equation
    return sp.Mul(*(factor for factor, _ in factors(equation)[1] if 0 in region.signs(factor)))


def _step(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], region: ParameterSet
) -> tuple[sp.Symbol, sp.Expr, sp.Expr]:
    """Prefer a value that is plainly positive, so that every positive root gives an equilibrium."""
    plain = ParameterSet(region.limits)
    options: list[tuple[tuple[int, ...], int, int, sp.Symbol, sp.Expr, sp.Expr]] = []
    for equation, symbol in itertools.product(equations, unknowns):
        if line := linear_in(equation, symbol):
            slope, value = line
            others = len(value.free_symbols.intersection(unknowns))
            cost = (not plain.signs(value) <= {0, 1}, sp.denom(value).has(*unknowns), others)
            options.append((cost, sp.count_ops(value), len(options), symbol, slope, value))
    for *_, symbol, slope, value in sorted(options):
        if 0 not in region.signs(slope):
            return symbol, slope, value
    for *_, symbol, slope, value in sorted(options):
        if 0 not in region.signs(slope * value):  # then the equation itself keeps the slope from zero
            return symbol, slope, value
    raise RejectedError("the states could not be eliminated one by one")
