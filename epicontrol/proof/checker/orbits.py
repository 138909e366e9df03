"""That the equilibrium is the only orbit of some kind: the reasoning of LaSalle's condition.

An *orbit* is a solution that is defined for all time, past and future, and whose closure is a compact
part of the region. Each step adds what must hold on the closure of every orbit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from epicontrol.proof.checker.algebra import Ratio, times, unknowns
from epicontrol.proof.checker.bendixson import check_bendixson
from epicontrol.proof.checker.dynamics import Dynamics, bounded_below
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.lyapunov import descend
from epicontrol.proof.checker.reading import Unchecked, distinct, part, require, texts
from epicontrol.proof.checker.region import (
    ANY,
    NEGATIVE,
    NON_NEGATIVE,
    NON_ZERO,
    POSITIVE,
    RELATIONS,
    ZERO,
    Fact,
    fact_of,
)
from epicontrol.proof.checker.stability import stability_goals


def bounded_together(flow: Dynamics, forms: Sequence[Ratio], lemmas: Lemmas) -> Dynamics:
    """The same for the least of several functions, as solutions are compared in monotone systems."""
    for form in forms:
        facts = [
            *fact_of(form, NEGATIVE),
            *(f for other in forms for f in fact_of(other - form, NON_NEGATIVE)),
        ]
        lemmas.show(flow.given(facts).region, flow.rate(form), NON_ZERO, "the least of some bounds may rest")
    return flow.given(fact for form in forms for fact in fact_of(form, NON_NEGATIVE))


def _bound(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    if "bounds" in step:
        forms = [lemmas.defined(flow.region, flow.region.read(t), "a bound") for t in texts(step, "bounds")]
        moved = bounded_together(flow, forms, lemmas)
    else:
        forms = [Ratio(flow.polynomial(step["bound"]))]
        moved = bounded_below(flow, forms[0].num, lemmas, strictly=step.get("strictly") is True)
    return replace(moved, is_permanent=flow.is_permanent and all(map(flow.is_affine, forms)))


def _solve(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    name, value = part(step, "solve", str), flow.region.read(part(step, "value", str))
    solved = flow.solved(name, value, lemmas)
    if solved.region.is_empty:
        return solved
    # What is zero at all times has no rate either.
    drift = solved.region.at(flow.rate(flow.region.names[name] - value))
    is_invariant = flow.is_permanent and flow.is_affine(value) and drift.is_zero
    return replace(solved, is_permanent=is_invariant).given([Fact(drift.num, ZERO)])


def _compare(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    """An increasing function of an argument lies on the same side of its equilibrium value as that does."""
    index = flow.region.ring.index.get(part(step, "compare", str), -1)
    require(index in flow.composites, "what is compared is no function of the states")
    region, (argument, _, kind, exponent) = flow.region, flow.composites[index]
    value, one, relation = Ratio(region.ring.gens[index]), region.ring.number(1), part(step, "as", str)
    lemmas.show(region, exponent, POSITIVE, "the function is not shown to increase")
    rise, run = value - flow.point[index], argument - flow.at_point(argument)
    if relation == "increasing":
        facts = fact_of(rise * run, NON_NEGATIVE)
    elif relation == "concave":
        # It is zero at the foot of its chords, whose slopes fall.
        foot = one if kind == "log" else one - one
        require(kind in ("log", "power"), "the function is not concave")
        for room in (argument - foot, flow.at_point(argument) - foot, one - exponent):
            lemmas.show(region, room, NON_NEGATIVE, "the function is not shown to be concave")
        chords = (argument - foot) * flow.point[index] - value * (flow.at_point(argument) - foot)
        facts = fact_of(rise * chords, NON_NEGATIVE)
    else:
        require(relation in RELATIONS, "a comparison has no known relation")
        signs = RELATIONS[relation]
        known = rise if region.signs(times(rise.num, rise.den)) <= signs else run
        lemmas.show(region, known, signs, "neither the function nor its argument is shown to lie so")
        facts = [*fact_of(rise, signs), *fact_of(run, signs)]
    return replace(flow.given(facts), is_permanent=False)


def subsystem(flow: Dynamics, kept: Sequence[int]) -> Dynamics:
    """Return the flow of states whose equations hold no others. An orbit of all gives an orbit of these."""
    region, others = flow.region, set(flow.field) - set(kept)
    used = [*(flow.field[state] for state in kept), *(one.argument for one in flow.composites.values())]
    require(
        all(value.unknowns().isdisjoint(others) for value in used), "the subsystem depends on other states"
    )
    facts = tuple(fact for fact in region.facts if unknowns(fact.poly).isdisjoint(others))
    is_product = all(unknowns(f.poly) & flow.point.keys() <= others for f in region.facts if f not in facts)
    inner = replace(
        region, facts=facts, kinds={k: kind for k, kind in region.kinds.items() if k not in others}
    )
    point = {k: value for k, value in flow.point.items() if k in kept or k in flow.composites}
    field = {state: flow.field[state] for state in kept}
    return Dynamics(inner, field, point, flow.composites, flow.is_permanent and is_product)


def _subsystem(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    ring = flow.region.ring
    kept = [ring.index[name] for name in distinct(step, "subsystem", [ring.names[x] for x in flow.field])]
    check_orbits(subsystem(flow, kept), step.get("orbits"), lemmas)
    facts = (fact for x in kept for fact in fact_of(Ratio(ring.gens[x]) - flow.point[x], ZERO))
    return replace(flow.given(facts), is_permanent=False)


def _nonzero(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    poly = flow.polynomial(step["nonzero"])
    lemmas.show(flow.region, Ratio(poly), NON_ZERO, "a factor may be zero")
    return flow.given([Fact(poly, NON_ZERO)])


def _vanish(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    terms = [flow.polynomial(text) for text in texts(step, "vanish")]
    for term in (*terms, -sum(terms, flow.region.ring.one * 0)):
        lemmas.show(flow.region, Ratio(term), NON_NEGATIVE, "the terms of a sum are not shown to vanish")
    return replace(flow, is_permanent=False).given(Fact(term, ZERO) for term in terms)


_STEPS = {
    "bound": _bound,
    "bounds": _bound,
    "compare": _compare,
    "decrease": descend,
    "nonzero": _nonzero,
    "subsystem": _subsystem,
    "vanish": _vanish,
}


def orbit_step(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    """Return the flow after one step."""
    rule = next((rule for key, rule in _STEPS.items() if isinstance(step, dict) and key in step), _solve)
    return rule(flow, step, lemmas)


def check_orbits(flow: Dynamics, node: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless every orbit is the equilibrium.

    A node holds ``steps`` and then one of: ``factors``, with a node for each; ``impossible``;
    ``bendixson``; or ``rest``.
    """
    for step in part(node, "steps", list):
        require(not flow.region.is_empty, "a step follows a contradiction")
        flow = orbit_step(flow, step, lemmas)
    if flow.region.is_empty:
        return
    if "factors" in node:
        # Orbits are analytic, so a product stays zero only if one of its factors does.
        cases = part(node, "factors", list)
        factors = [flow.polynomial(part(case, "factor", str)) for case in cases]
        product = reduce(times, factors, flow.region.ring.one)
        lemmas.show(flow.region, Ratio(product), ZERO, "a product is not shown to be zero")
        for factor, case in zip(factors, cases, strict=True):
            check_orbits(replace(flow, is_permanent=False).given([Fact(factor, ZERO)]), case, lemmas)
    elif "impossible" in node:
        poly = flow.polynomial(node["impossible"])
        lemmas.show(flow.region, Ratio(poly), ANY - flow.region.signs(poly), "a case is not impossible")
    elif "bendixson" in node:
        require(flow.is_permanent, "the flow is not known to be permanent on a polyhedron")
        check_bendixson(flow, node["bendixson"], lemmas)
    else:
        check_rest(flow, lemmas)


def check_rest(flow: Dynamics, lemmas: Lemmas) -> None:
    """What is left is x' = A(x - point) with a stable A, whose only bounded orbit is the point."""
    region, names = flow.region, flow.region.ring.names
    require(all(map(flow.is_affine, flow.field.values())), "the equations that are left are not linear")
    matrix = [[rate.derivative(state) for state in flow.field] for rate in flow.field.values()]
    lemmas.show_goals(region, stability_goals(region, matrix, [names[state] for state in flow.field], 0))
    for rate in flow.field.values():
        lemmas.show(region, flow.at_point(rate), ZERO, "the equations that are left rest elsewhere")
    for state, value in flow.point.items():
        if state in flow.composites:
            continue
        cause = f"an orbit may have another value of {names[state]}"
        lemmas.show(region, flow.at_point(region.values[state]) - value, ZERO, cause)
