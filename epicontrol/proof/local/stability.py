"""The search for a proof or a refutation of one of the two local statements."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from flint import fmpq

from epicontrol.core.errors import InputError
from epicontrol.proof.checker.algebra import TooLargeError, over_common_denominator, unknowns
from epicontrol.proof.checker.cover import SignGoal
from epicontrol.proof.checker.endemic import endemic_goals, endemic_region
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, ZERO, Fact, Region
from epicontrol.proof.checker.setting import Setting, facts_of
from epicontrol.proof.checker.stability import blocks
from epicontrol.proof.checker.threshold import Threshold, evaluated
from epicontrol.proof.local.bifurcation import above_threshold
from epicontrol.proof.local.plans import holds_at, structural_plans
from epicontrol.proof.local.refutation import Refuter, WitnessSpectrum
from epicontrol.proof.signs.cases import CaseSearch, CounterexampleFound, Gap, Node
from epicontrol.proof.signs.charts import Chart, opened
from epicontrol.proof.signs.points import Point, can_sample, evaluate, original, rounded, sign_at


def ranked(setting: Setting, charts: Sequence[Chart]) -> list[Chart]:
    """Order charts by the size of the Jacobian's rows, which foretells that of the determinants."""

    def size(chart: Chart) -> float:
        try:
            rows = [over_common_denominator(row) for row in evaluated(chart.region, setting.jacobian)]
        except (TooLargeError, RejectedError):
            return math.inf
        return math.prod(sum(map(len, entries)) + len(common) for entries, common in rows)

    return sorted(charts, key=size)


_MAX_REGIONS = 4
_SAMPLES, _DRAWS = 20, 60
_MAX_CHART = 450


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
    """Try the rules whose conditions are small, each where it holds at some samples, and then Hurwitz's."""
    region, plans = endemic_region(setting), list(structural_plans(setting))
    is_costly = max(map(len, blocks(setting.jacobian))) > 3
    starts = list(_widenings(region, shares))
    if (plans or is_costly) and not region.is_empty:
        starts = [*_without_idle_equations(setting, starts[0]), *starts]
        interior = cache(partial(_interior, search))
        while _is_too_wide(setting, search, starts[0], interior(starts[0])):
            del starts[0]
        for start in starts:
            points = drawn_points(interior(start), search.rng)
            for plan in plans if points else ():
                if holds_at(goals := endemic_goals(setting, plan), setting.ring, points):
                    quick = replace(search, goals=goals, is_thorough=False, largest=_MAX_CHART, gaps=[])
                    quick.probe, quick.deadline = lambda region: (), (time.monotonic() + search.deadline) / 2
                    if node := quick.cover(start):
                        return plan | {"stability": node}
    search = replace(
        search, goals=endemic_goals(setting, {}), rank=partial(ranked, setting) if is_costly else None
    )
    found = _cover_first(search, starts)
    return {"stability": found} if isinstance(found, dict) else found


def _interior(search: CaseSearch, start: Chart) -> Region | None:
    """Return a parametrization of the part of a region where every inequality is strict, if one is short."""
    whole = start.region
    closed = [poly for poly, signs in whole.facts if signs == NON_NEGATIVE]
    closed += [whole.ring.gens[index] for index, kind in whole.kinds.items() if kind == NON_NEGATIVE]
    inside = whole.given(Fact(poly, POSITIVE) for poly in closed)
    if inside.is_empty:  # some state is always zero
        return next(search.regions(whole), None)
    regions = (chart.region for chart in replace(search, largest=_MAX_CHART).charts(opened(Chart(inside))))
    return next((region for region in regions if not region.is_empty and can_sample(region)), None)


def _is_too_wide(setting: Setting, search: CaseSearch, start: Chart, interior: Region | None) -> bool:
    """Return whether widening has let in an unstable equilibrium. A true counterexample is raised."""
    if interior is None:
        return False
    refuter = Refuter(list(start.region.facts), setting.jacobian, len(setting.totals))
    for point in filter(None, (original(interior, point) for point in search.probe(interior))):
        if search.refutes(point):
            raise CounterexampleFound(point)
        if start.steps and refuter.refutes(point):
            return True
    return False


def drawn_points(region: Region | None, rng: np.random.Generator) -> list[Point]:
    """Return some exact points of a parametrized region, in the original quantities."""
    if region is None:
        return []
    drawn = (next(rounded(region, logs)) for logs in rng.normal(0, 2, (_DRAWS, len(region.kinds))))
    kept = (point for point in drawn if all(sign_at(poly, point) in signs for poly, signs in region.facts))
    return list(filter(None, (original(region, point) for point in islice(kept, _SAMPLES))))


def _without_idle_equations(setting: Setting, start: Chart) -> Iterator[Chart]:
    """Yield the region without the equations that say little of the Jacobian, but tie the unknowns in knots.

    They are those of uninfected states with a constant inflow, which the Jacobian does not hold, and
    then those of states on which nothing else depends.
    """
    index, wide = setting.ring.index, start
    empty = {index[name]: 0 for name in setting.states}
    used = {place for row in setting.jacobian for entry in row for place in entry.unknowns()}
    kept = {
        n: r for n, r in setting.equations.items() if n in setting.infected or r.num.subs(empty).is_zero()
    }
    for name in [*kept] * len(kept):
        needed = used.union(*(rate.unknowns() for other, rate in kept.items() if other != name))
        if index[name] not in needed and not setting.totals:
            kept.pop(name, None)
    for rate in (rate for name, rate in setting.equations.items() if name not in kept):
        for poly, signs in wide.region.facts:
            wide = wide.forget(poly) if signs == ZERO and (rate.num % poly).is_zero() else wide
    if wide is not start:
        used = used.union(*(unknowns(poly) for poly, _ in wide.region.facts if len(unknowns(poly)) > 1))
        for poly, _ in wide.region.facts:
            wide = wide.forget(poly) if used.isdisjoint(unknowns(poly)) else wide
        yield wide


def cover_widely(search: CaseSearch, region: Region, shares: Collection[str]) -> Node | list[Gap]:
    """Cover a region, first without the limits that seem not to matter: each would double the cases."""
    return _cover_first(search, _widenings(region, shares))


def _cover_first(search: CaseSearch, starts: Iterable[Chart]) -> Node | list[Gap]:
    gaps: list[Gap] = []
    for chart in starts:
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
