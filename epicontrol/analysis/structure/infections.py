"""Which flows are new infections: the one choice on which R0 depends, though its threshold does not."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import sympy as sp

from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.flows import flows_of, links
from epicontrol.core.errors import InputError, quoted
from epicontrol.core.printing import to_text
from epicontrol.exact.graph import reachable
from epicontrol.model.infected import how_to_name
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric, probe_values
from epicontrol.model.system import Flow, System
from epicontrol.model.terms import Splitter, Summand, equation_terms
from epicontrol.numerics.nlp import Evaluator


class Infections(NamedTuple):
    """The flows that are new infections, and those that may or may not be."""

    certain: tuple[Flow, ...]
    doubtful: tuple[Flow, ...]


def require_infected(model: Model, what: str) -> None:
    """Refuse a model that names no infected compartment; ``what`` is the thing that needs one."""
    if not model.infected:
        cause = f"{what} needs infected compartments, and {quoted(model.name)} names none"
        raise InputError(cause, how_to_name(system_of(model)))


@per_model
def new_infections(model: Model) -> Mapping[str, sp.Expr]:
    """Return the rate of new infections into each infected state, as given or as inferred."""
    require_infected(model, "R0")
    if (given := system_of(model).new_infections) is not None:
        return given
    certain, doubtful = infection_flows(model)
    remedy = "Give the rate of new infections into each infected state in [new_infections]."
    if doubtful:
        term, state = quoted(to_text(doubtful[0].rate)), doubtful[0].target
        raise InputError(f"the term {term} of {state}' may be a new infection or a transition", remedy)
    if not certain:
        raise InputError("no term could be recognized as a new infection", remedy)
    rates = defaultdict(list)
    for flow in certain:
        rates[flow.target].append(flow.rate)
    return {state: sp.Add(*rates[state]) for state in model.infected}


@per_model
def infection_flows(model: Model) -> Infections:
    """Sort the flows that enter the infected compartments from elsewhere."""
    system, infected, flows = system_of(model), set(model.infected), flows_of(model)
    entering = [flow for flow in flows if flow.target in infected and flow.source not in infected]
    certain = [flow for flow in entering if flow.source or _is_contact(flow.rate, system)]
    splitter = system.derived(Splitter)
    rest = [flow for flow in entering if flow not in certain and splitter.states_in(flow.rate) & infected]
    if system.flows:
        # Those born infected are new cases; a pathogen that is shed into its own compartment is not.
        hosts = reachable(set(system.states) - infected, links(flows, both_ways=True))
        return Infections((*certain, *(flow for flow in rest if flow.target in hosts)), ())
    return _sorted_gains(system, certain, rest)


def _is_contact(rate: sp.Expr, system: System) -> bool:
    """Whether a rate needs both the infected and someone to infect."""
    splitter, infected = system.derived(Splitter), set(system.infected)
    for term in splitter.terms(rate):
        numerators = [factor for factor in sp.Mul.make_args(term.part) if not _is_denominator(factor)]
        meets = any(splitter.states_in(f) - infected or splitter.is_remainder(f) for f in numerators)
        if meets and splitter.states_in(term.part) & infected:
            return True
    return False


def _is_denominator(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_negative)


def _sorted_gains(system: System, certain: list[Flow], gains: Sequence[Flow]) -> Infections:
    """Sort the gains of infected states that come from no other state and show no contact."""
    splitter, entries = system.derived(Splitter), {flow.target for flow in certain}
    doubtful = []
    for flow in gains:
        state = str(flow.target)
        if saturation := _saturation(splitter.terms(flow.rate)[0], system.derived(equation_terms)[state]):
            certain.append(flow._replace(rate=sp.Add(flow.rate, *saturation)))
        elif state in entries or state in splitter.states_in(flow.rate):
            doubtful.append(flow)
    return Infections(tuple(certain), tuple(doubtful))


def _saturation(gain: Summand, terms: Iterable[Summand]) -> list[sp.Expr]:
    """Return the terms that make ``b*y`` the first of ``b*y*(1 - x)`` multiplied out."""
    return [
        term.coefficient * term.part
        for term in terms
        if term.coefficient.could_extract_minus_sign()
        and (term.part / gain.part).is_Symbol
        and (term.coefficient.free_symbols & gain.coefficient.free_symbols)
    ]


@per_model
def entry_states(model: Model) -> tuple[str, ...]:
    """Return the infected states that new infections enter at the model's values, or else all of them."""
    flows = infection_flows(model).certain
    given = system_of(model).new_infections
    rates = given.items() if given else [f[1:] for f in flows]
    form = numeric(model)
    sizes = Evaluator(form.function("entries", ca.densify(form.convert([0, *(rate for _, rate in rates)]))))(
        0.0, 0.37 / len(model.states), *probe_values(model)
    )
    entered = {state for (state, _), size in zip(rates, sizes[1:], strict=True) if size}
    return tuple(state for state in model.infected if state in entered) or model.infected
