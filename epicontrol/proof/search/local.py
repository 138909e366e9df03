"""The search for a proof or a refutation of one of the two local statements."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from epicontrol.core.errors import InputError
from epicontrol.proof.checker.algebra import unknowns
from epicontrol.proof.checker.cover import Goal
from epicontrol.proof.checker.endemic import endemic_goals, endemic_region
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Region
from epicontrol.proof.checker.setting import Setting, facts_of
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.search.cases import Found, Gap, Node, Search
from epicontrol.proof.search.moves import Chart
from epicontrol.proof.search.points import Point, evaluate, sign_at
from epicontrol.proof.search.ranking import ranked
from epicontrol.proof.search.refutation import Refuter, Spectrum


@dataclass(frozen=True)
class Refutation:
    """A counterexample as plain data: the exact value of each name, as text, and the eigenvalues."""

    values: dict[str, str]
    spectrum: Spectrum


def search_stability(
    document: dict[str, Any], shares: Collection[str], seed: int, seconds: float
) -> Node | Refutation | list[Gap]:
    """Return the tree of cases, a counterexample, or the conditions that are left.

    ``shares`` are the names whose limits are likely to matter, as ``p`` does in ``1 - p``.
    """
    setting, deadline = Setting(document), time.monotonic() + seconds
    _require_consistent(setting)
    rng = np.random.default_rng(seed)
    if document["statement"]["equilibrium"] == "endemic":
        region, threshold = endemic_region(setting), None
        refuter = Refuter(facts_of(setting.endemic_conditions()), setting.jacobian, len(setting.totals))
        search = Search(partial(endemic_goals, setting), rank=partial(ranked, setting))
        search.states = [setting.ring.index[name] for name in setting.states]
    else:
        threshold = Threshold(setting)
        region, zeros = threshold.region(), len(threshold.free) + len(setting.totals)
        facts = facts_of([*threshold.conditions(), *threshold.soundness()])
        refuter = Refuter(facts, threshold.jacobian, zeros, (threshold.F, threshold.V))
        search = Search(threshold.goals)
    search = replace(search, refutes=refuter.refutes, probe=partial(refuter.probe, rng=rng), rng=rng)
    try:
        return cover_widely(replace(search, deadline=deadline), region, shares)
    except Found as found:
        point = _simplified(found.point, refuter.refutes) if threshold else found.point
    values = setting.names | (threshold.state if threshold else setting.symbols(setting.states))
    spectrum = refuter.spectrum(point)
    assert spectrum is not None
    return Refutation({name: str(evaluate(value, point)) for name, value in values.items()}, spectrum)


def cover_widely(search: Search, region: Region, shares: Collection[str]) -> Node | list[Gap]:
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
    search = Search(
        lambda region: [Goal("", -region.ring.one)],
        lambda point: all(sign_at(poly, point) in signs for poly, signs in facts),
    )
    region = setting.region((), setting.hypotheses())
    with suppress(Found):
        if region.is_empty or (setting.statement["assumptions"] and search.cover(Chart(region))):
            cause = "no values satisfy the assumptions and the ranges together"
            raise InputError(cause, "Check them; a parameter without a range is positive.", "assume")


def _simplified(point: Point, refutes: Callable[[Point], bool]) -> Point:
    """Set to 1 each value that does not matter, so that those that do stand out."""
    for index in point:
        if refutes(trial := {**point, index: fmpq(1)}):
            point = trial
    return point
