"""The search for a proof of when an endemic equilibrium exists."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpz_mat

from epicontrol.model.grammar import parse
from epicontrol.proof.checker.algebra import Poly, Ratio, TooLargeError, coefficients, factored
from epicontrol.proof.checker.cover import Goals
from epicontrol.proof.checker.endemic import Existence
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import ANY, POSITIVE, Region, evident_signs
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.conversion import from_sympy, to_text
from epicontrol.proof.local.bifurcation import subcritical_r0
from epicontrol.proof.local.stability import cover_widely, drawn_points
from epicontrol.proof.local.structure import solve_linear, total_weights
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound, Node
from epicontrol.proof.signs.points import Point, evaluate, original, rounded, sign_at

_MAX_CURVES = 4
_MAX_TERMS = 600
_MAX_FORMULA_TERMS = 120
_BOUNDS = (["tangent"], ["chord"], ["tangent", "chord"], ["secant"])


class _Candidate(NamedTuple):
    """States in terms of the level, and the polynomial of the level; ``None`` if they do not need one."""

    state: dict[str, Ratio]
    poly: Poly | None


def distinct_bounds(region: Callable[[Node], Region], choices: Iterable[list[str]]) -> Iterator[Node]:
    """Yield a record of no bounds on the terms, and then one for each choice that gives another region."""
    yield {}
    seen = {region({}).key}
    for bounds in choices:
        if (key := region({"bounds": bounds}).key) not in seen:
            seen.add(key)
            yield {"bounds": bounds}


def search_necessity(document: dict[str, Any], shares: Collection[str]) -> dict[str, Node]:
    """Return the evidence that an endemic equilibrium needs R0 > 1, if it is found."""
    setting = Setting(document)
    with suppress(RejectedError, TooLargeError):
        link = Existence(Threshold(setting))
        if not setting.terms and _has_two_thresholds(link):
            return {}
        search = CaseSearch(link.necessity_goals)
        search.states = [setting.ring.index[name] for name in setting.states]
        for record in distinct_bounds(link.equilibria, _BOUNDS):
            region = link.equilibria(record)
            if setting.varying:
                search.refutes = partial(_has_no_excess, link, region)
            with suppress(CounterexampleFound):
                if isinstance(node := cover_widely(search, region, shares), dict):
                    return {"only if": node | record}
    return {}


def _has_two_thresholds(link: Existence) -> bool:
    """Whether two eigenvalues of F/V can exceed 1 at once, as in two groups: then the excess is negative."""
    constants = link.setting.region((), link.constants(ends=False))
    region = next(CaseSearch(lambda region: (), is_thorough=False).regions(constants), None)
    return any(
        (evaluate(link.excess, point) or 0) < 0 and subcritical_r0(link.threshold, point) is None
        for seed in range(3)
        for point in drawn_points(region, np.random.default_rng(seed))
    )


def _has_no_excess(link: Existence, region: Region, point: Point) -> bool:
    """Whether a point shows that the bounds on the terms are too loose."""
    is_inside = all(sign_at(poly, point) in signs for poly, signs in region.facts)
    return is_inside and (evaluate(link.excess, point) or 0) < 0


def search_sufficiency(document: dict[str, Any], shares: Collection[str]) -> dict[str, Node]:
    """Return the evidence that R0 > 1 gives an endemic equilibrium or, failing that, a formula for one."""
    setting = Setting(document)
    candidates = [] if setting.varying else _candidates(setting)

    def cover(goals: Goals, region: Region) -> Node | None:
        node = cover_widely(CaseSearch(goals, is_thorough=False), region, shares)
        return node if isinstance(node, dict) else None

    with suppress(RejectedError, TooLargeError):
        link = Existence(Threshold(setting))
        has_ends = any(
            setting.bounds[n][1:] != (None, None) for n in setting.settable if n in setting.constants
        )
        found = _arcs(link) if setting.varying else _records(setting, candidates, _samples(link))
        records = list(islice(found, _MAX_CURVES))
        for claim in ("if", "if, ends aside")[: 1 + has_ends]:
            ends = claim == "if"
            converse = cover(link.converse_goals, setting.region((), link.constants(ends=ends)))
            for record in records if converse else ():
                if root := cover(link.root_goals(record), link.above(ends=ends)):
                    return {claim: record | {"converse": converse, "root": root}}
    for candidate in candidates[:1]:
        size = sum(len(value.num) + len(value.den) for value in candidate.state.values())
        if candidate.poly is None and size <= _MAX_FORMULA_TERMS:
            return {"formula": {"state": _texts(setting, candidate)}}
    return {}


def _arcs(link: Existence) -> Iterator[Node]:
    """Yield curves on which the level is a force of infection, found by eliminating a term."""
    setting, ring = link.setting, link.setting.ring
    level, states = ring.symbol(setting.auxiliary[0]), [ring.index[name] for name in setting.states]
    equations = [*_independent(setting, list(setting.equations.values())), *setting.residuals[len(states) :]]
    seen = []
    for name, new in link.threshold.generation.infections.items():
        healthy = [s for s in setting.states if s in setting.terms.holds([new]) - {*setting.infected}]
        for term, source in product(setting.terms.within([new]), healthy):
            # Taking the force as one state's share of the new infections keeps the equations linear.
            force = new.derivative(ring.index[source])
            is_linear = source not in setting.terms.holds([new - force * ring.symbol(source), force])
            force = force if is_linear else new / ring.symbol(source)
            first = solve_linear([force - level], [ring.index[term.name]])
            with suppress(RejectedError, TooLargeError):
                solved = first and solve_linear([rate.substitute(first) for rate in equations], states)
                if solved and len(solved) == len(states) and solved not in seen:
                    seen.append(solved)
                    state = _shortened(setting, {s: solved[ring.index[s]] for s in setting.states}, source)
                    texts = {s: to_text(ring, value) for s, value in state.items()}
                    for scale in ("1", texts[name]):
                        link.root_goals(record := {"state": texts, "rate": name, "scale": scale})
                        yield record


def _shortened(setting: Setting, state: dict[str, Ratio], source: str) -> dict[str, Ratio]:
    """Return a curve that ends where the susceptible run out, if they do so at a finite level."""
    ring, index = setting.ring, setting.ring.index[setting.auxiliary[0]]
    terms, level = coefficients(state[source].num, index), ring.symbol(setting.auxiliary[0])
    if (
        len(terms) != 2
        or evident_signs(terms[0] * terms[1], dict.fromkeys(range(ring.z), POSITIVE)) == POSITIVE
    ):
        return state
    shorter = {index: Ratio(-terms[0], terms[1]) * level / (level + ring.number(1))}
    return {name: value.substitute(shorter) for name, value in state.items()}


def _texts(setting: Setting, candidate: _Candidate) -> dict[str, str]:
    return {name: to_text(setting.ring, value) for name, value in candidate.state.items()}


def _samples(link: Existence) -> list[Point]:
    """Return some values with R0 > 1, at small and large levels, to weed out hopeless candidates."""
    rng, found = np.random.default_rng(0), []
    for region in islice(CaseSearch(lambda region: (), is_thorough=False).regions(link.above(ends=False)), 1):
        for logs in rng.normal(0, 3, (8, len(region.kinds))):
            point = next(rounded(region, logs))
            if all(sign_at(poly, point) in signs for poly, signs in region.facts):
                found.append(original(region, point))
    return [point for point in found if point]


def _records(setting: Setting, candidates: list[_Candidate], samples: list[Point]) -> Iterator[Node]:
    ring, level = setting.ring, setting.ring.index[setting.auxiliary[0]]
    for candidate in candidates:
        if any((evaluate(value, point) or 0) < 0 for value in candidate.state.values() for point in samples):
            continue
        # A state that needs no level is an equilibrium at level 1 as at any other.
        poly = candidate.poly or 1 - ring.gens[level]
        for signed in (poly, -poly):
            terms = coefficients(signed, level)
            if all(sign_at(terms[0], point) >= 0 >= sign_at(terms[-1], point) for point in samples):
                yield {"state": _texts(setting, candidate), "polynomial": ring.text(signed)}


def _candidates(setting: Setting) -> list[_Candidate]:
    """Return ways to reduce the equilibrium to one equation in a level, formulas first."""
    found: list[_Candidate] = []
    for equations, wanted, withheld in _systems(setting):
        with suppress(RejectedError, TooLargeError):
            candidate = _reduce(setting, equations, wanted, withheld)
            if candidate and candidate.poly is None:
                return [candidate, *sorted(found, key=_doubt)]
            if candidate and candidate not in found:
                found.append(candidate)
    return sorted(found, key=_doubt)


def _doubt(candidate: _Candidate) -> tuple[int, int]:
    parts = [poly for value in candidate.state.values() for poly in (value.num, value.den)]
    kinds = dict.fromkeys(range(parts[0].context().nvars()), POSITIVE)
    mixed = sum(evident_signs(poly, kinds) == ANY for poly in parts)
    return mixed, sum(map(len, parts))


def _systems(setting: Setting) -> Iterator[tuple[list[Ratio], list[int], Ratio]]:
    """Yield equations to solve for some unknowns, given the level, and the one equation that is kept back.

    The level is an infected state, or its ratio to a population that divides the rates. That
    population is then an unknown of its own, which makes the equations linear.
    """
    ring, level = setting.ring, setting.ring.symbol(setting.auxiliary[0])
    states = [ring.index[name] for name in setting.states]
    present = [ring.symbol(name) for name in setting.statement["present"]]
    rates, totals = _independent(setting, list(setting.equations.values())), setting.residuals[len(states) :]
    plain = [*rates, *totals]
    freed, populations = _with_populations(setting)
    ties = [symbol - value for symbol, value in populations]
    loose = [*states, *(index for symbol, _ in populations for index in symbol.unknowns())]
    for infected in present:
        for place, withheld in enumerate(plain):
            yield [*plain[:place], *plain[place + 1 :], infected - level], states, withheld
        for place, (symbol, _) in enumerate(populations):
            others = [*_independent(setting, freed), *totals, *ties[:place], *ties[place + 1 :]]
            yield [*others, infected - level * symbol], loose, ties[place]


def _independent(setting: Setting, rates: list[Ratio]) -> list[Ratio]:
    """Leave out one equation for each conserved total."""
    weights = total_weights(setting)
    rows = fmpz_mat(weights).rref()[0].tolist() if weights else []
    leading = {next(place for place, weight in enumerate(row) if weight) for row in rows}
    return [rate for place, rate in enumerate(rates) if place not in leading]


def _with_populations(setting: Setting) -> tuple[list[Ratio], list[tuple[Ratio, Ratio]]]:
    """Return the equations with each sum of states in a denominator named, and those names and sums."""
    ring, states = setting.ring, set(sp.symbols(setting.states))
    rates = [parse(setting.model["equations"][name], ring.names) for name in setting.states]
    divisors = {node.base for rate in rates for node in rate.atoms(sp.Pow) if node.exp.is_negative}
    sums = sorted((base for base in divisors if base.is_Add and base.free_symbols & states), key=str)
    names = dict(zip(sums, sp.symbols(setting.auxiliary[1:]), strict=False))

    def convert(expression: sp.Expr) -> Ratio:
        return from_sympy(ring, expression).substitute(setting.places(setting.names))

    freed = [
        convert(rate.xreplace({1 / base: 1 / symbol for base, symbol in names.items()})) for rate in rates
    ]
    return freed, [(ring.symbol(symbol.name), convert(base)) for base, symbol in names.items()]


def _reduce(
    setting: Setting, equations: list[Ratio], wanted: list[int], withheld: Ratio
) -> _Candidate | None:
    ring, level = setting.ring, setting.ring.index[setting.auxiliary[0]]
    solved = solve_linear(equations, wanted)
    if solved is None or len(solved) < len(wanted):
        return None
    kinds = dict.fromkeys(range(ring.z), POSITIVE)
    factors = [f for f, _ in factored(withheld.substitute(solved).num)[1] if f.degrees()[level] > 0]
    mixed = [factor for factor in factors if evident_signs(factor, kinds) == ANY]
    if len(mixed) != 1 or len(mixed[0]) > _MAX_TERMS:
        return None
    state, terms = {name: solved[ring.index[name]] for name in setting.states}, coefficients(mixed[0], level)
    if any(state[name].is_zero for name in setting.statement["present"]):
        return None
    if len(terms) > 2:
        return _Candidate(state, mixed[0])
    root = {level: Ratio(-terms[0], terms[1])}
    return _Candidate({name: value.substitute(root) for name, value in state.items()}, None)
