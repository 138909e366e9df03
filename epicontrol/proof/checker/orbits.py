"""That the equilibrium is the only orbit of some kind: the reasoning of LaSalle's condition.

An *orbit* is a solution that is defined for all time, past and future, and whose closure is a compact
part of the region. Each step adds what must hold on the closure of every orbit.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import Poly, Ratio, times
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.parser import parse_polynomial
from epicontrol.proof.checker.reading import Unchecked, part, require, texts
from epicontrol.proof.checker.region import (
    ANY,
    NEGATIVE,
    NON_NEGATIVE,
    NON_ZERO,
    ZERO,
    Fact,
    Region,
)
from epicontrol.proof.checker.stability import stability_goals


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``x' = field[x]`` for the states that are left, with no denominator zero on the region.

    ``point`` is the equilibrium. It keeps the states that have been eliminated.
    """

    region: Region
    field: Mapping[int, Ratio]
    point: Mapping[int, Ratio]

    def given(self, facts: Iterable[Fact]) -> Dynamics:
        """Return the flow on the part of the region where more facts hold."""
        return replace(self, region=self.region.given(facts))

    def varies(self, value: Ratio) -> bool:
        """Return whether a function holds a state."""
        return not value.unknowns().isdisjoint(self.field)

    def is_affine(self, value: Ratio) -> bool:
        """Return whether a function is a constant plus constant multiples of the states."""
        return not any(self.varies(value.derivative(state)) for state in self.field)

    def rate(self, value: Ratio) -> Ratio:
        """Return the derivative of a function along solutions."""
        parts = (
            value.derivative(state) * self.field[state] for state in sorted(value.unknowns() & {*self.field})
        )
        return sum(parts, self.region.ring.number(0))

    def at_point(self, value: Ratio) -> Ratio:
        """Return the value at the equilibrium of a function that is defined there."""
        return value.substitute(self.point)

    def polynomial(self, text: Unchecked) -> Poly:
        """Parse a polynomial of the unknowns."""
        return parse_polynomial(text, self.region.ring, self.region.names)

    def solved(self, name: str, value: Ratio, lemmas: Lemmas) -> Dynamics:
        """Return the flow without an unknown that is shown to equal a value."""
        region = lemmas.solve(self.region, name, value)
        if region.is_empty:
            return replace(self, region=region)
        index = region.ring.index[name]
        require(index in self.field or not self.varies(value), f"the constant {name} is given by a state")
        change = {index: value}
        field = {state: rate.substitute(change) for state, rate in self.field.items() if state != index}
        return Dynamics(region, field, {state: at.substitute(change) for state, at in self.point.items()})


def bounded_below(flow: Dynamics, poly: Poly, lemmas: Lemmas) -> Dynamics:
    """A function is least somewhere on the closure, and its rate is zero there. So it is not negative there,
    if it moves wherever it is negative.
    """
    cause = f"solutions are not shown to approach {quoted(flow.region.ring.text(poly))} >= 0"
    lemmas.show(flow.given([Fact(poly, NEGATIVE)]).region, flow.rate(Ratio(poly)), NON_ZERO, cause)
    return flow.given([Fact(poly, NON_NEGATIVE)])


def orbit_step(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    """Return the flow after one step."""
    if isinstance(step, dict) and "bound" in step:
        return bounded_below(flow, flow.polynomial(step["bound"]), lemmas)
    if isinstance(step, dict) and "nonzero" in step:
        poly = flow.polynomial(step["nonzero"])
        lemmas.show(flow.region, Ratio(poly), NON_ZERO, "a factor may be zero")
        return flow.given([Fact(poly, NON_ZERO)])
    if isinstance(step, dict) and "vanish" in step:
        terms = [flow.polynomial(text) for text in texts(step, "vanish")]
        for term in (*terms, -sum(terms, flow.region.ring.one * 0)):
            lemmas.show(flow.region, Ratio(term), NON_NEGATIVE, "the terms of a sum are not shown to vanish")
        return flow.given(Fact(term, ZERO) for term in terms)
    name, value = part(step, "solve", str), flow.region.read(part(step, "value", str))
    solved = flow.solved(name, value, lemmas)
    if solved.region.is_empty:
        return solved
    # What is zero at all times has no rate either.
    drift = flow.rate(flow.region.names[name] - value)
    return solved.given([Fact(solved.region.at(drift).num, ZERO)])


def check_orbits(flow: Dynamics, node: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless every orbit is the equilibrium.

    A node holds ``steps`` and then one of: ``factors``, with a node for each; ``impossible``; or ``rest``.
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
            check_orbits(flow.given([Fact(factor, ZERO)]), case, lemmas)
    elif "impossible" in node:
        poly = flow.polynomial(node["impossible"])
        lemmas.show(flow.region, Ratio(poly), ANY - flow.region.signs(poly), "a case is not impossible")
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
        cause = f"an orbit may have another value of {names[state]}"
        lemmas.show(region, flow.at_point(region.values[state]) - value, ZERO, cause)
