"""A Lyapunov function as a sum of terms that cannot be negative, and that it never rises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import Unchecked, part, require
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_ZERO, POSITIVE, ZERO, Fact

SHAPES = ("plain", "square", "entropy")


class SignedTerm(NamedTuple):
    """A weight times 1, times z^2, or times z - 1 - log z, which is positive but at z = 1."""

    weight: Ratio
    shape: str
    argument: Ratio

    @property
    def root(self) -> Ratio:
        """What is zero where the term is, unless its weight is."""
        return self.argument - self.argument**0 if self.shape == "entropy" else self.argument

    @property
    def rational(self) -> Ratio:
        """The term without its logarithm."""
        return self.weight * self.root ** (2 if self.shape == "square" else 1)


def read_terms(
    flow: Dynamics, entries: Sequence[Unchecked], names: Mapping[str, Ratio], lemmas: Lemmas, what: str
) -> list[SignedTerm]:
    """Return terms that are smooth, never negative, and zero at the equilibrium."""
    region, terms = flow.region, []
    for entry in entries:
        texts = [part(entry, "weight", str), *(entry[shape] for shape in SHAPES[1:] if shape in entry), "1"]
        shape = next((shape for shape in SHAPES[1:] if shape in entry), "plain")
        require(len(entry) == 1 + (shape != "plain"), "a term has an unknown shape")
        weight, argument = (lemmas.defined(region, parse(t, region.ring, names), what) for t in texts[:2])
        term = SignedTerm(weight, shape, argument)
        lemmas.show(region, weight, NON_NEGATIVE, f"{what} could not be shown to be non-negative")
        if shape == "entropy":
            require(not flow.varies(weight), f"the weight of a logarithm of {what} holds a state")
            lemmas.show(region, argument, POSITIVE, f"a logarithm of {what} may be undefined")
        require(flow.at_point(term.rational).is_zero, f"a term of {what} is not zero at the equilibrium")
        terms.append(term)
    return terms


def _rational_part(flow: Dynamics, terms: Sequence[SignedTerm]) -> Ratio:
    return sum((term.rational for term in terms), flow.region.ring.number(0))


def _logarithmic_slope(flow: Dynamics, terms: Sequence[SignedTerm], state: int) -> Ratio:
    """Return the derivative by a state of the sum of weight*log(z)."""
    parts = (t.weight * t.argument.derivative(state) / t.argument for t in terms if t.shape == "entropy")
    return sum(parts, flow.region.ring.number(0))


def gradient(flow: Dynamics, terms: Sequence[SignedTerm]) -> dict[int, Ratio]:
    """Return the derivative of a sum of terms by each state."""
    rational = _rational_part(flow, terms)
    return {
        state: rational.derivative(state) - _logarithmic_slope(flow, terms, state) for state in flow.field
    }


def check_function(
    flow: Dynamics, text: str, names: Mapping[str, Ratio], terms: Sequence[SignedTerm], lemmas: Lemmas
) -> None:
    """Reject unless the stated function is the sum of terms plus a constant: their gradients are the same."""
    region, ring = flow.region, flow.region.ring
    arguments: list[Ratio] = []

    def logarithm(argument: Ratio) -> Ratio:
        require(argument.unknowns() <= region.values.keys(), "the function has a logarithm of a logarithm")
        if argument not in arguments:
            require(len(arguments) < len(ring.spare), "there are too few auxiliary names")
            arguments.append(argument)
        return ring.symbol(ring.spare[arguments.index(argument)])

    function = parse(text, ring, names, logarithm)
    require(Ratio(function.den).unknowns() <= region.values.keys(), "the function divides by a logarithm")
    function = lemmas.defined(region, function, "the function")
    arguments = [lemmas.defined(region, argument, "the function") for argument in arguments]
    for argument in arguments:
        lemmas.show(region, argument, POSITIVE, "a logarithm of the function may be undefined")
    for state, slope in gradient(flow, terms).items():
        own = function.derivative(state)
        for name, argument in zip(ring.spare, arguments, strict=False):
            own += function.derivative(ring.index[name]) * argument.derivative(state) / argument
        require(own == slope, "the function is not the sum of its terms")


def where_constant(
    flow: Dynamics, function: Sequence[SignedTerm], decrease: Sequence[SignedTerm]
) -> Dynamics:
    """Reject unless minus the rate of the function is ``decrease``. Return the flow where that is zero."""
    cause = "minus its derivative is not the sum of its terms"
    # The logarithms have a constant sum, which is zero at the equilibrium.
    require(all(_logarithmic_slope(flow, decrease, state).is_zero for state in flow.field), cause)
    rates = (slope * flow.field[state] for state, slope in gradient(flow, function).items())
    require(sum(rates, _rational_part(flow, decrease)).is_zero, cause)
    return flow.given(Fact((term.weight * term.root).num, ZERO) for term in decrease)


def read_slopes(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> dict[int, Ratio]:
    """Return the gradient of a sum of integrals, each of a function of one state."""
    region, slopes = flow.region, {}
    for name, text in part(step, "slopes", dict).items():
        state = region.ring.index.get(name, -1)
        require(state in flow.field, "a slope belongs to no state")
        slopes[state] = slope = lemmas.defined(region, region.read(text), "the function")
        used = [slope, *(flow.composites[k].argument for k in slope.unknowns().intersection(flow.composites))]
        others = set().union(*(value.unknowns() for value in used)).intersection(flow.field) - {state}
        require(not others, f"the slope of {name} holds another state")
    return slopes


def descend(flow: Dynamics, step: Unchecked, lemmas: Lemmas) -> Dynamics:
    """Return the flow where a function that never rises is constant. The function is known by its slopes."""
    region, cause = flow.region, "minus its derivative is not the sum of its terms"
    decrease = read_terms(flow, part(step, "decrease", list), region.names, lemmas, "minus its derivative")
    for term in (term for term in decrease if term.shape == "entropy"):
        above, below = (flow.at_point(Ratio(poly)) for poly in (term.argument.num, term.argument.den))
        require(above == below, "a term of minus its derivative is not zero at the equilibrium")
        lemmas.show(region, below, NON_ZERO, "a logarithm may be undefined at the equilibrium")
    # The factors under the logarithms cancel, so their sum is a constant, which is zero at the equilibrium.
    require(
        all(_logarithmic_slope(flow, decrease, k).is_zero for k in (*flow.field, *flow.composites)), cause
    )
    rates = (slope * flow.field[state] for state, slope in read_slopes(flow, step, lemmas).items())
    require(sum(rates, _rational_part(flow, decrease)).is_zero, cause)
    facts = (Fact((term.weight * term.root).num, ZERO) for term in decrease)
    return replace(flow, is_permanent=False).given(facts)
