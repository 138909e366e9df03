"""The search where rates are not rational: each term is an unknown, under ever tighter bounds."""

from __future__ import annotations

import time
from collections.abc import Collection, Mapping
from typing import Any

from epicontrol.core.errors import UndecidedError
from epicontrol.proof.checker.endemic import endemic_region
from epicontrol.proof.checker.region import Region
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.terms import General
from epicontrol.proof.documents import NUMERIC
from epicontrol.proof.local.enclosure import enclosed_counterexample
from epicontrol.proof.local.existence import distinct_bounds
from epicontrol.proof.local.stability import Refutation, search_stability
from epicontrol.proof.signs.cases import Gap, Node

_BOUNDS = (["root"], ["secant"], ["tangent"], ["secant", "tangent"])


def search_with_terms(
    document: dict[str, Any], shares: Collection[str], start: Mapping[str, str], seed: int, seconds: float
) -> Node | Refutation | list[Gap]:
    """Do as `search_stability` does, whose counterexamples only show here that the bounds are too loose."""
    deadline, gaps = time.monotonic() + seconds, list[Gap]()
    if refutation := enclosed_counterexample(document, seed):
        return refutation

    def region(record: Node) -> Region:
        return endemic_region(Setting(document | {"evidence": record}))

    is_endemic = document["statement"]["equilibrium"] == "endemic"
    for record in distinct_bounds(region, _BOUNDS) if is_endemic else [{}]:
        left = deadline - time.monotonic()
        found = search_stability(document | {"evidence": record}, shares, {}, seed, 0.7 * left)
        if isinstance(found, dict):
            return found | record
        gaps = gaps or (found if isinstance(found, list) else [])
    if gaps:
        return gaps
    if any(isinstance(term, General) for term in Setting(document).terms.values()):
        remedy = (
            "Assume more, such as 'f is increasing and concave'; ec.prove without them takes the formula."
        )
        raise UndecidedError("the properties that are assumed of the function do not settle it", remedy)
    cause = "bounds on the terms that are not rational do not settle it, and no counterexample was found"
    raise UndecidedError(cause, f"Assumptions may narrow the question. {NUMERIC}")
