"""The search for a proof or a refutation of one of the two local statements."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from flint import fmpq

from epicontrol.core.errors import InputError
from epicontrol.proof.checker.algebra import TooLargeError, determinant, unknowns
from epicontrol.proof.checker.cover import SignGoal
from epicontrol.proof.checker.endemic import endemic_goals, endemic_region
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Region
from epicontrol.proof.checker.setting import Setting, facts_of
from epicontrol.proof.checker.stability import WEIGHTED_SIZE, blocks, characteristic_factors, submatrix
from epicontrol.proof.checker.threshold import Threshold, evaluated
from epicontrol.proof.conversion import to_text
from epicontrol.proof.local.bifurcation import above_threshold
from epicontrol.proof.local.refutation import Refuter, WitnessSpectrum
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound, Gap, Node
from epicontrol.proof.signs.charts import Chart, simplest
from epicontrol.proof.signs.points import Point, evaluate, original, sign_at

_MAX_TERMS = 2000


def volterra_weights(setting: Setting) -> dict[str, str] | None:
    """Return the weights of a quadratic Lyapunov function, or ``None`` if the model is too small or unsuited.

    They are those of Volterra's function by the matrix-tree theorem (Guo, Li and Shuai 2006), and suit
    mass action without loss of immunity. The minors that they call for stay small where the Hurwitz
    determinants of many stages or groups do not.
    """
    ring, states, jacobian = setting.ring, setting.states, setting.jacobian
    core, zero = max(blocks(jacobian), key=len), ring.number(0)
    inside = [i for i in core if states[i] in setting.infected]
    # Three states are hard for Hurwitz only when two of them are susceptible, as with a leaky vaccine.
    if not inside or len(core) < WEIGHTED_SIZE - (len(inside) == 1) or setting.totals:
        return None
    sizes = {i: ring.symbol(states[i]) for i in inside}
    # The cofactors of a column of the infected block are its left null vector.
    left = {
        i: determinant([[-jacobian[r][c] for c in inside[1:]] for r in inside if r != i])
        * ring.number((-1) ** k)
        if inside[1:]
        else ring.number(1)
        for k, i in enumerate(inside)
    }
    weights = dict.fromkeys(range(len(states)), ring.number(1)) | {i: left[i] / sizes[i] for i in inside}
    for s in sorted(set(core) - set(inside)):
        # This cancels the cross terms of a susceptible state with all the infected together.
        gain = sum((left[i] * jacobian[i][s] for i in inside), zero)
        loss = sum((-jacobian[s][i] * sizes[i] for i in inside), zero)
        if gain.is_zero or loss.is_zero:
            return None
        weights[s] = gain / loss
    if sum(len(weight.num) + len(weight.den) for weight in weights.values()) > _MAX_TERMS:
        return None
    return {name: to_text(ring, weights[i]) for i, name in enumerate(states)}


_SLACK = 2


def ranked(setting: Setting, charts: Sequence[Chart]) -> list[Chart]:
    """Order charts by the size of the characteristic polynomial, which foretells that of the determinants."""
    simple = simplest(charts)
    # Even that polynomial is costly on a chart whose values are long, and such a chart seldom wins.
    close = [chart for chart in simple if chart.size <= _SLACK * simple[0].size]
    best = sorted(close, key=lambda chart: _size(setting, chart)) if len(close) > 1 else close
    return [*best, *simple[len(close) :]]


def _size(setting: Setting, chart: Chart) -> float:
    try:
        matrix = evaluated(chart.region, setting.jacobian)
        found = [characteristic_factors(chart.region, submatrix(matrix, places)) for places in blocks(matrix)]
    except (TooLargeError, RejectedError):
        return math.inf
    return sum(len(term) for factors in found for terms in factors for term in terms)


_MAX_REGIONS = 4


@dataclass(frozen=True)
class Refutation:
    """A counterexample as plain data: the exact value of each name, as text, and the eigenvalues.

    ``condition`` is an assumption worth trying, which leaves the counterexample out; or it is empty.
    """

    values: dict[str, str]
    spectrum: WitnessSpectrum
    condition: str = ""


def search_stability(
    document: dict[str, Any], shares: Collection[str], start: Mapping[str, str], seed: int, seconds: float
) -> Node | Refutation | list[Gap]:
    """Return the evidence, a counterexample, or the conditions that are left.

    ``shares`` are the names whose limits are likely to matter, as ``p`` does in ``1 - p``. A
    counterexample has the totals of the initial values ``start``, if one such is found.
    """
    setting, deadline = Setting(document), time.monotonic() + seconds
    _require_consistent(setting)
    threshold = Threshold(setting) if document["statement"]["equilibrium"] == "disease_free" else None
    refuter, rng = _refuter(setting, threshold), np.random.default_rng(seed)
    search = CaseSearch(
        lambda region: (), refuter.refutes, partial(refuter.probe, rng=rng), rng=rng, deadline=deadline
    )
    search.states = [] if threshold else [setting.ring.index[name] for name in setting.states]
    try:
        if threshold is None:
            return _endemic(setting, search, shares)
        tree = cover_widely(replace(search, goals=threshold.goals), threshold.region(), shares)
        return {"stability": tree} if isinstance(tree, dict) else tree
    except CounterexampleFound as found:
        point = _simplified(found.point, refuter.refutes) if threshold else found.point
    if start and setting.totals:
        point = _at_totals(setting, threshold, search, start) or point
    values = setting.names | (threshold.state if threshold else setting.symbols(setting.states))
    spectrum = refuter.spectrum(point)
    assert spectrum is not None
    exact = {name: str(evaluate(value, point)) for name, value in values.items()}
    return Refutation(exact, spectrum, "" if threshold else above_threshold(setting, point))


def _at_totals(
    setting: Setting, threshold: Threshold | None, search: CaseSearch, start: Mapping[str, str]
) -> Point | None:
    """Return a counterexample in a population of the model's own size, if sampling finds one."""
    initial = setting.places({name: setting.read(value) for name, value in start.items()})
    sizes = [("", setting.names[n] - total.substitute(initial), "==") for n, total in setting.totals.items()]
    whole = threshold.region() if threshold else endemic_region(setting)
    for region in islice(search.regions(whole.given(facts_of(sizes))), _MAX_REGIONS):
        points = filter(None, (original(region, point) for point in search.probe(region)))
        if found := next(filter(search.refutes, points), None):
            return found
    return None


def _refuter(setting: Setting, threshold: Threshold | None) -> Refuter:
    if threshold is None:
        return Refuter(facts_of(setting.endemic_conditions()), setting.jacobian, len(setting.totals))
    facts = facts_of([*threshold.conditions(), *threshold.soundness()])
    zeros = len(threshold.free) + len(setting.totals)
    return Refuter(facts, threshold.jacobian, zeros, (threshold.F, threshold.V))


def _endemic(setting: Setting, search: CaseSearch, shares: Collection[str]) -> Node | list[Gap]:
    region = endemic_region(setting)
    with suppress(TooLargeError):
        if weights := volterra_weights(setting):
            goals, halfway = (
                endemic_goals(setting, {"weights": weights}),
                (time.monotonic() + search.deadline) / 2,
            )
            found = cover_widely(
                replace(search, goals=goals, is_thorough=False, deadline=halfway), region, shares
            )
            if isinstance(found, dict):
                return {"weights": weights, "stability": found}
    is_costly = max(map(len, blocks(setting.jacobian))) > 3
    search = replace(
        search, goals=endemic_goals(setting, {}), rank=partial(ranked, setting) if is_costly else None
    )
    found = cover_widely(search, region, shares)
    return {"stability": found} if isinstance(found, dict) else found


def cover_widely(search: CaseSearch, region: Region, shares: Collection[str]) -> Node | list[Gap]:
    """Cover a region, first without the limits that seem not to matter: each would double the cases."""
    gaps: list[Gap] = []
    for chart in _widenings(region, shares):
        attempt = replace(search, gaps=[], cases=0)
        if chart.steps:
            attempt.deadline = (time.monotonic() + search.deadline) / 2
        if node := attempt.cover(chart):
            return node
        # What failed with fewer limits is easier to read, if the same failed with all.
        gaps = gaps if gaps and len(attempt.gaps) > len(gaps) else attempt.gaps
    return gaps


def _widenings(region: Region, shares: Collection[str]) -> Iterator[Chart]:
    wide = Chart(region)
    for poly, signs in () if region.is_empty else region.facts:
        index, *others = unknowns(poly)
        is_limit = not others and poly.total_degree() == 1 and signs in (POSITIVE, NON_NEGATIVE)
        if is_limit and region.kinds[index] <= NON_NEGATIVE and region.ring.names[index] not in shares:
            wide = wide.forget(poly)
    if wide.steps:
        yield wide
    yield Chart(region)


def _require_consistent(setting: Setting) -> None:
    """Refuse assumptions that nothing satisfies, since anything at all would follow from them."""
    facts = facts_of(setting.hypotheses())
    search = CaseSearch(
        lambda region: [SignGoal("", -region.ring.one)],
        lambda point: all(sign_at(poly, point) in signs for poly, signs in facts),
    )
    region = setting.region((), setting.hypotheses())
    with suppress(CounterexampleFound):
        if region.is_empty or (setting.statement["assumptions"] and search.cover(Chart(region))):
            cause = "no values satisfy the assumptions and the ranges together"
            raise InputError(cause, "Check them; a parameter without a range is positive.", "assume")


def _simplified(point: Point, refutes: Callable[[Point], bool]) -> Point:
    """Set to 1 each value that does not matter, so that those that do stand out."""
    for index in point:
        if refutes(trial := {**point, index: fmpq(1)}):
            point = trial
    return point
