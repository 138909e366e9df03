"""Exact equilibria that rule out global stability, found before any search for a proof.

The equilibria are parametrized by solving for parameters, so that every positive point is one. What
would make one a counterexample is then a sign, and descent on its logarithm reaches thin regions too.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, exact_initial
from epicontrol.proof.checker.algebra import Poly, determinant
from epicontrol.proof.checker.cover import goal
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Fact, Region, evident_signs
from epicontrol.proof.checker.setting import Condition, Setting, facts_of, star
from epicontrol.proof.checker.stability import blocks, minor_goals, stability_goals, submatrix
from epicontrol.proof.checker.threshold import Threshold, evaluated
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.local.bifurcation import (
    above_threshold,
    at_fixed_totals,
    forward_condition,
    subcritical_r0,
)
from epicontrol.proof.local.refutation import Refuter
from epicontrol.proof.local.statement import draft, require_provable
from epicontrol.proof.scope.witness import Witness, witness
from epicontrol.proof.signs.cases import CaseSearch
from epicontrol.proof.signs.points import Point, descend, evaluate, original, sign_at

_MAX_STATES = 10
_MAX_HURWITZ = 3
_MAX_REGIONS = 3
_MAX_TERMS = 3000
_MAX_BLOCK_TERMS = 500
_STARTS = 5


class QuickRefutation(NamedTuple):
    """Why a global statement is false, and an assumption worth trying that leaves the witness out."""

    reason: str
    witness: Witness
    condition: str


def quick_counterexample(
    model: Model, equilibrium: str, assumptions: Sequence[Relation]
) -> QuickRefutation | None:
    """Return an equilibrium within the states' ranges that refutes global stability, if one is found.

    Against ``"disease_free"`` it has infected though R0 < 1. Against ``"endemic"`` it is unstable; where
    there are two, one is in general a saddle.
    """
    if len(model.states) > _MAX_STATES or not all(map(is_rational, model.equations.values())):
        return None
    with suppress(InputError, UndecidedError, RejectedError):
        require_provable(model)
        setting = Setting(draft(model, "endemic", assumptions))
        search = _subcritical if equilibrium == "disease_free" else _unstable
        return search(setting, _shares(model, setting))
    return None


def _shares(model: Model, setting: Setting) -> list[Condition]:
    """Return that a population whose initial values sum to 1 has that size."""
    start = setting.places({name: setting.read(str(value)) for name, value in exact_initial(model).items()})
    one = setting.ring.number(1)
    return [
        ("", setting.names[n] - one, "==") for n, t in setting.totals.items() if t.substitute(start) == one
    ]


def _equilibria(setting: Setting, positive: Iterable[str], others: Iterable[Condition]) -> list[Fact]:
    """Return what makes an equilibrium at which some states are positive."""
    states = setting.symbols(setting.states)
    return facts_of(
        [
            *setting.hypotheses(ends=False),
            *others,
            *(condition for name, value in states.items() for condition in setting.within(name, value)),
            *((name, states[name], ">") for name in positive),
            *(("", residual, "==") for residual in setting.residuals),
        ]
    )


def _regions(setting: Setting, facts: list[Fact]) -> Iterator[Region]:
    states = [setting.ring.index[name] for name in setting.states]
    search = CaseSearch(lambda region: (), states=states, is_thorough=False)
    whole = Region.start(setting.ring, [*setting.states, *setting.constants], facts)
    return islice(search.regions(whole), _MAX_REGIONS)


def _where_positive(region: Region, polys: Sequence[Poly]) -> Iterator[Point]:
    """Yield points at which all the polynomials may well be positive."""
    if all(1 in evident_signs(poly, region.kinds) and len(poly) <= _MAX_TERMS for poly in polys):
        inner = region.given(Fact(poly, POSITIVE) for poly in polys)
        if not inner.is_empty:
            yield from descend(inner, -region.ring.one, np.random.default_rng(0), _STARTS)


def _subcritical(setting: Setting, sizes: list[Condition]) -> QuickRefutation | None:
    if "disease_free" not in setting.statement:
        return None
    threshold = Threshold(setting)
    sound = facts_of([*threshold.conditions(), *threshold.soundness()])
    decay = [
        [v - f for f, v in zip(*rows, strict=True)] for rows in zip(threshold.F, threshold.V, strict=True)
    ]
    parts = blocks(decay)
    # Each strain is tried with the others present or absent.
    for strain in (p for p in parts if any(not threshold.F[i][j].is_zero for i in p for j in p)):
        facts = _equilibria(setting, (setting.infected[i] for i in strain), [*sizes, *threshold.provided])
        for region in _regions(setting, facts):
            matrix = evaluated(region, decay)
            minors = [g.poly for p in parts for g in minor_goals(region, submatrix(matrix, p), "")]
            for point in filter(None, (original(region, p) for p in _where_positive(region, minors))):
                is_admissible = all(sign_at(poly, point) in signs for poly, signs in (*facts, *sound))
                if is_admissible and (r0 := subcritical_r0(threshold, point)) is not None:
                    gaps = (setting.ring.symbol(name) - value for name, value in threshold.state.items())
                    distance = max(abs(float(evaluate(gap, point) or 0)) for gap in gaps)
                    found = _witness(setting, point, setting.states, {"distance": distance, "R0": r0})
                    reason = "the domain holds another equilibrium"
                    return QuickRefutation(reason, found, forward_condition(threshold, point))
    return None


def _unstable(setting: Setting, sizes: list[Condition]) -> QuickRefutation | None:
    # On the boundary, the unstable direction may point out of the domain.
    inside = [c for n in setting.states for c in setting.within(n, setting.ring.symbol(n), ends=False)]
    facts = _equilibria(setting, setting.infected, [*sizes, *inside])
    refuter = Refuter(facts, setting.jacobian, len(setting.totals))
    for region in _regions(setting, facts):
        points = chain(refuter.probe(region, np.random.default_rng(0)), _against_hurwitz(setting, region))
        for point in filter(None, (original(region, p) for p in points)):
            if spectrum := refuter.spectrum(point):
                figures = {"eigenvalue": spectrum.eigenvalues[0]}
                found = _witness(setting, point, [star(name) for name in setting.states], figures)
                return QuickRefutation("the equilibrium is unstable", found, above_threshold(setting, point))
    return None


def _against_hurwitz(setting: Setting, region: Region) -> Iterator[Point]:
    """Yield likely saddles, and in small blocks the likely points past a Hopf bifurcation too."""
    matrix = evaluated(region, at_fixed_totals(setting, setting.jacobian))
    for places in blocks(matrix):
        block = submatrix(matrix, places)
        if sum(len(entry.num) + len(entry.den) for row in block for entry in row) > _MAX_BLOCK_TERMS:
            continue
        if len(block) <= _MAX_HURWITZ:
            goals = list(stability_goals(region, block, setting.states, 0))
        else:
            goals = [goal(region, "", determinant([[-entry for entry in row] for row in block]))]
        for poly in (g.poly for g in goals if not evident_signs(g.poly, region.kinds) <= NON_NEGATIVE):
            yield from _where_positive(region, [-poly])


def _witness(setting: Setting, point: Point, labels: Sequence[str], figures: dict[str, complex]) -> Witness:
    values = {name: setting.names[name] for name in setting.settable}
    values |= dict(zip(labels, setting.symbols(setting.states).values(), strict=True))
    return witness({sp.Symbol(n): sp.Rational(str(evaluate(v, point))) for n, v in values.items()}, figures)
