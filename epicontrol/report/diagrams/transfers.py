"""The arrows of a compartment diagram. Those at a state add up to its equation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy as sp

from epicontrol.analysis.structure.flows import flows_of
from epicontrol.model.model import Model, system_of
from epicontrol.model.system import Flow, System
from epicontrol.model.terms import Splitter


class Arrow(NamedTuple):
    """A flow. One that is ``produced``, as a pathogen is shed, takes nothing from its source."""

    source: str | None
    target: str | None
    rate: sp.Expr | None
    produced: bool = False


def arrows_of(model: Model) -> list[Arrow]:
    """Return one arrow for each pair of ends, with the model's definitions kept as names."""
    system = system_of(model)
    rates: dict[tuple[str | None, str | None], list[sp.Expr]] = defaultdict(list)
    for source, target, rate in system.flows or _paired(model):
        rates[source, target].append(rate)
    arrows = []
    for (source, target), parts in rates.items():
        rate = _collected(parts) if system.flows else _as_written(system, (target, source), parts)
        if rate == 0 or source == target:
            continue
        produced = _production(system, target, rate) if source is None else []
        arrows += produced or [Arrow(source, target, rate)]
    return arrows


def _production(system: System, target: str | None, rate: sp.Expr) -> list[Arrow]:
    """Return an inflow as arrows from the states that produce it, if each of its terms has just one."""
    shares: dict[frozenset[str], list[sp.Expr]] = defaultdict(list)
    for term in sp.Add.make_args(rate):
        shares[system.derived(Splitter).states_in(term)].append(term)
    if any(len(makers) != 1 or target in makers for makers in shares):
        return []
    return [Arrow(min(makers), target, sp.Add(*terms), produced=True) for makers, terms in shares.items()]


def links_of(model: Model, names: dict[str, str]) -> list[Arrow]:
    """Return arrows without rates, between the states as ``names`` renames them."""
    flows = flows_of(model)
    pairs = ((names[flow.source], names[flow.target]) for flow in flows if flow.source and flow.target)
    return [Arrow(source, target, None) for source, target in dict.fromkeys(pairs) if source != target]


def _paired(model: Model) -> Iterator[Flow]:
    """Yield the flows of a model given as equations; what is left of an equation leaves the system."""
    system = system_of(model)
    splitter = system.derived(Splitter)
    left = {state: _by_part(system, [right]) for state, right in system.equations.items()}
    births = list(_births(system))
    born = {(flow.target, c * part) for flow in births for c, part in splitter.terms(flow.rate)}
    flows = [_checked(system, flow, left) for flow in flows_of(model) if (flow.target, flow.rate) not in born]
    for flow in (*births, *flows):
        yield flow
        for part, coefficient in _by_part(system, [flow.rate]).items():
            for state, sign in ((flow.source, 1), (flow.target, -1)):
                if state:
                    left[state][part] += sign * coefficient
    for state, terms in left.items():
        for part, coefficient in terms.items():
            rest = sp.expand(coefficient)
            if any(term.could_extract_minus_sign() for term in sp.Add.make_args(rest)):
                yield Flow(state, None, -rest * part)
            elif rest != 0:
                yield Flow(None, state, rest * part)


def _by_part(system: System, rates: Iterable[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    found: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for rate in rates:
        for coefficient, part in system.derived(Splitter).terms(rate):
            found[part] += coefficient
    return found


def _births(system: System) -> Iterator[Flow]:
    """Yield gains such as ``mu*N``, which would otherwise pair up with each compartment's deaths."""
    for state, right in system.equations.items():
        for term in sp.Add.make_args(right):
            pieces = system.derived(Splitter).terms(term)
            parts = {part for _, part in pieces}
            rates = {coefficient for coefficient, _ in pieces}
            whole = len(parts) > 1 and sp.Symbol(state) in parts and all(part.is_Symbol for part in parts)
            if whole and len(rates) == 1 and not rates.pop().could_extract_minus_sign():
                yield Flow(None, state, term)


def _checked(system: System, flow: Flow, terms: dict[str, dict[sp.Expr, sp.Expr]]) -> Flow:
    """Cut a flow from its source if only their sizes matched, and no parameter."""
    if flow.source is None:
        return flow
    for part, coefficient in _by_part(system, [flow.rate]).items():
        gained, lost = (system.expand(c).free_symbols for c in (coefficient, terms[flow.source][part]))
        if gained and not gained & lost:
            return flow._replace(source=None)
    return flow


def _as_written(system: System, ends: Iterable[str | None], rates: list[sp.Expr]) -> sp.Expr:
    """Return a sum of rates as one of the equations has it, or else with its definitions folded again."""
    wanted = _by_part(system, rates)
    for end in filter(None, ends):
        for term in sp.Add.make_args(system.equations[end]):
            for signed in (term, -term):
                found = _by_part(system, [signed])
                if found.keys() == wanted.keys() and all(sp.expand(found[p] - wanted[p]) == 0 for p in found):
                    return signed
    names = {system.expand(sp.Symbol(name)): sp.Symbol(name) for name in system.definitions}
    return _collected(rates).xreplace({whole: name for whole, name in names.items() if not whole.is_Atom})


def _collected(rates: list[sp.Expr]) -> sp.Expr:
    total = sp.Add(*rates)
    return sp.factor_terms(total) if len(rates) > 1 else total
