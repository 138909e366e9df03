"""The endemic equilibria in terms of free unknowns, for proofs about more than their eigenvalues."""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model
from epicontrol.proof.assumptions import R0, read_assumptions
from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.endemic import endemic_region
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_ZERO, POSITIVE, ZERO, Region
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.conversion import to_sympy
from epicontrol.proof.search.cases import Search
from epicontrol.proof.statement import draft

_OPERATORS = {POSITIVE: ">", NON_NEGATIVE: ">=", ZERO: "=="}


class Chart(NamedTuple):
    """Some endemic equilibria, with ``ranges`` and ``given`` as `decide_sign` takes them.

    ``values`` holds every parameter and input, and every state on which an equation depends.
    """

    values: dict[sp.Symbol, sp.Expr]
    ranges: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]
    given: list[Relation]


def endemic_charts(model: Model, assume: Any = ()) -> list[Chart]:
    """Return charts that together cover every endemic equilibrium. Call it under a `Budget`."""
    setting = Setting(draft(model, "endemic", read_assumptions(model, assume, [R0.name])))
    search = Search(lambda region: (), states=[setting.ring.index[name] for name in setting.states])
    return [_chart(setting, region) for region in search.regions(endemic_region(setting))]


def _chart(setting: Setting, region: Region) -> Chart:
    ring = setting.ring
    known = setting.symbols(setting.states) | {name: setting.names[name] for name in setting.settable}
    lows = {
        index: 0 if kind == NON_NEGATIVE else -sp.oo
        for index, kind in region.kinds.items()
        if kind != POSITIVE
    }
    facts = [(to_sympy(ring, Ratio(poly)), signs) for poly, signs in region.facts if signs != NON_ZERO]
    return Chart(
        {sp.Symbol(name): to_sympy(ring, region.at(value)) for name, value in known.items()},
        {sp.Symbol(ring.names[index]): (sp.S(low), sp.oo) for index, low in lows.items()},
        [Relation(poly, _OPERATORS[signs], sp.S.Zero) for poly, signs in facts],
    )
