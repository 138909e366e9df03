"""A vector field on a region, with its equilibrium: what the steps of a global proof work on."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import Poly, Ratio
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.parser import parse_polynomial
from epicontrol.proof.checker.reading import Unchecked, require
from epicontrol.proof.checker.region import ANY, NEGATIVE, NON_POSITIVE, NON_ZERO, Fact, Region


class Composite(NamedTuple):
    """An unknown that is a function of the states, such as exp(-m*I).

    ``gradient`` is its derivative by each state; ``kind`` and ``exponent`` say which function it is.
    """

    argument: Ratio
    gradient: Mapping[int, Ratio]
    kind: str
    exponent: Ratio

    def where(self, index: int, value: Ratio, slopes: Mapping[int, Ratio]) -> Composite:
        """Return it with an unknown replaced by a value, which has these derivatives by the states left."""
        change, own = {index: value}, self.gradient.get(index, value - value)
        gradient = {x: (self.gradient[x] + own * slope).substitute(change) for x, slope in slopes.items()}
        return Composite(
            self.argument.substitute(change), gradient, self.kind, self.exponent.substitute(change)
        )


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``x' = field[x]`` for the states that are left, with no denominator zero on the region.

    Attributes
    ----------
    point
        The equilibrium. It keeps the states that have been eliminated, and has the value of each composite.
    is_permanent
        Whether the states range over a forward-invariant polyhedron that has a compact absorbing set. Any
        other facts about them are then linear, and hold on its attractor.
    """

    region: Region
    field: Mapping[int, Ratio]
    point: Mapping[int, Ratio]
    composites: Mapping[int, Composite] = dataclasses.field(default_factory=dict)
    is_permanent: bool = False

    def given(self, facts: Iterable[Fact]) -> Dynamics:
        """Return the flow on the part of the region where more facts hold."""
        return replace(self, region=self.region.given(facts))

    def varies(self, value: Ratio) -> bool:
        """Return whether a function holds a state."""
        return not value.unknowns().isdisjoint([*self.field, *self.composites])

    def is_affine(self, value: Ratio) -> bool:
        """Return whether a function is a constant plus constant multiples of the states."""
        is_rational = value.unknowns().isdisjoint(self.composites)
        return is_rational and not any(self.varies(value.derivative(state)) for state in self.field)

    def is_polynomial(self, value: Ratio) -> bool:
        """Return whether a function is a polynomial of the states, and so bounded where they are."""
        return value.unknowns().isdisjoint(self.composites) and not self.varies(Ratio(value.den))

    def partial(self, value: Ratio, state: int) -> Ratio:
        """Return the derivative of a function by a state."""
        used = sorted(value.unknowns().intersection(self.composites))
        return sum(
            (value.derivative(k) * self.composites[k].gradient[state] for k in used), value.derivative(state)
        )

    def rate(self, value: Ratio) -> Ratio:
        """Return the derivative of a function along solutions."""
        slopes = ((self.partial(value, state), rate) for state, rate in self.field.items())
        return sum((slope * rate for slope, rate in slopes if not slope.is_zero), self.region.ring.number(0))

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
        require(value.unknowns().isdisjoint(self.composites), f"the value of {name} is not rational")
        change = {index: value}
        field = {state: rate.substitute(change) for state, rate in self.field.items() if state != index}
        slopes = {state: value.derivative(state) for state in field}
        composites = {k: one.where(index, value, slopes) for k, one in self.composites.items() if k != index}
        return Dynamics(region, field, {k: at.substitute(change) for k, at in self.point.items()}, composites)


def bounded_below(flow: Dynamics, poly: Poly, lemmas: Lemmas, *, strictly: bool = False) -> Dynamics:
    """A function is least somewhere on the closure, and its rate is zero there. So it is not negative there,
    if it moves wherever it is negative.
    """
    beyond = NON_POSITIVE if strictly else NEGATIVE
    cause = f"solutions are not shown to approach {quoted(flow.region.ring.text(poly))} >= 0"
    lemmas.show(flow.given([Fact(poly, beyond)]).region, flow.rate(Ratio(poly)), NON_ZERO, cause)
    return flow.given([Fact(poly, ANY - beyond)])
