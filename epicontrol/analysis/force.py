"""The force of infection as an unknown. Given it, most models are linear, as a hand derivation exploits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from epicontrol.analysis.infections import infection_flows
from epicontrol.analysis.rational import tidy
from epicontrol.analysis.readable import fresh_symbol
from epicontrol.analysis.reduction import Reduced
from epicontrol.analysis.terms import equation_terms
from epicontrol.model.algebra import substitute
from epicontrol.model.model import Model, system_of


class Forced(NamedTuple):
    """The reduced equations, linear in the states once ``symbol`` stands for ``force``."""

    symbol: sp.Symbol
    force: sp.Expr
    equations: Mapping[str, sp.Expr]


def with_force(model: Model, reduced: Reduced) -> Forced | None:
    """Rewrite a model; ``None`` if more than one force is non-linear, or one state determines it."""
    system, states = system_of(model), set(map(sp.Symbol, model.states))
    flows = [flow for flow in infection_flows(model).certain if flow.source]
    if not flows:
        return None
    rate = sp.Add(*(flow.rate for flow in flows if flow.source == flows[0].source))
    force = tidy(substitute(system.expand(rate), reduced.held) / sp.Symbol(flows[0].source))
    swaps = {**reduced.held, **{sp.Symbol(state): rest for state, rest in reduced.eliminated.items()}}
    shown = tidy(substitute(force, swaps))
    if len(shown.free_symbols & states) < 2:
        return None
    symbol = fresh_symbol("lambda", system.names)
    equations = {}
    for state in reduced.states:
        terms = system.derived(equation_terms)[state]
        linear = system.expand(sp.Add(*(c * part for c, part in terms if part.is_Atom)))
        exposed = tidy(substitute(model.equations[state] - linear, reduced.held) / force)
        if any(exposed.diff(other).has(*states) for other in exposed.free_symbols & states):
            return None
        equations[state] = substitute(linear + exposed * symbol, swaps)
    return Forced(symbol, shown, equations)
