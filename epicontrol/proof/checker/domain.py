"""A polyhedron of states: that no solution leaves it, and that each stays in a compact part of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import Ratio, times
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.lyapunov import SignedTerm
from epicontrol.proof.checker.reading import RejectedError, Unchecked, distinct, part, require
from epicontrol.proof.checker.region import (
    NEGATIVE,
    NON_NEGATIVE,
    NON_POSITIVE,
    NON_ZERO,
    POSITIVE,
    RELATIONS,
    ZERO,
    Fact,
)
from epicontrol.proof.checker.setting import Condition


def enter_domain(
    flow: Dynamics,
    sides: Sequence[Condition],
    pivots: Mapping[str, Unchecked],
    lemmas: Lemmas,
    admit: Callable[[Dynamics], Dynamics],
) -> Dynamics:
    """Return the flow on a domain that holds its equilibrium, and on which it is smooth.

    ``flow`` comes on all of space, with its equations as they are written. ``pivots`` gives the state for
    which each total is solved, and ``admit`` brings in the terms that are not rational.
    """
    whole, written, facts = flow.region, flow.field, []
    for text, value, relation in sides:
        require(flow.is_affine(value), f"{quoted(text)} is not linear in the states")
        lemmas.show(whole, flow.at_point(value), RELATIONS[relation], f"the equilibrium may break {text}")
        below = lemmas.show(whole, Ratio(value.den), NON_ZERO, f"a denominator of {text} may vanish")
        signs = below.signs(value.den)
        poly = value.num * min(signs) if len(signs) == 1 else times(value.num, value.den)
        facts.append(Fact(poly, RELATIONS[relation]))
    flow = flow.given(facts)
    totals = [(text, value) for text, value, relation in sides if relation == "=="]
    for text, total in totals:
        flow = _on_plane(flow, flow.region.at(total), pivots.get(text), lemmas)
    flow, names = admit(flow), whole.ring.names
    field = {state: lemmas.defined(flow.region, rate, f"{names[state]}'") for state, rate in written.items()}
    flow = replace(flow, field={state: field[state] for state in flow.field})
    for text, total in totals:
        drift = sum((total.derivative(state) * rate for state, rate in field.items()), whole.ring.number(0))
        lemmas.show(flow.region, drift, ZERO, f"solutions may leave {text}")
    for state, rate in field.items():
        lemmas.show(whole, flow.at_point(rate), ZERO, f"{names[state]}' is not zero at the equilibrium")
    return flow.given(Fact(rate.den, NON_ZERO) for rate in field.values())


def _on_plane(flow: Dynamics, form: Ratio, name: Unchecked, lemmas: Lemmas) -> Dynamics:
    """Return the flow where an affine function is zero, without one of its states."""
    require(
        flow.region.ring.index.get(str(name)) in flow.field, f"{quoted(name)} is not a state that is left"
    )
    state = flow.region.names[name]
    slope = form.derivative(flow.region.ring.index[name])
    region = lemmas.show(flow.region, slope, NON_ZERO, f"a side of the domain may not hold {name}")
    flow = replace(flow, region=region).given([Fact(form.num, ZERO)])
    return flow if flow.region.is_empty else flow.solved(name, state - form / slope, lemmas)


def check_invariant(
    flow: Dynamics, sides: Sequence[Condition], pivots: Mapping[str, Unchecked], lemmas: Lemmas
) -> None:
    """Nagumo's condition: on each closed face the field does not point outwards."""
    for text, value, relation in sides:
        if relation == ">=" and flow.varies(form := flow.region.at(value)):
            face = _on_plane(flow, form, pivots.get(text), lemmas).region
            if not face.is_empty:
                cause = f"solutions could not be shown to keep {text}"
                lemmas.show(face, face.at(flow.rate(form)), NON_NEGATIVE, cause)


def check_barriers(
    flow: Dynamics, sides: Sequence[Condition], function: Sequence[SignedTerm], lemmas: Lemmas
) -> None:
    """A function that never rises keeps solutions off an open side, if it grows without limit there."""
    for text, value, relation in sides:
        if relation == ">" and flow.varies(form := flow.region.at(value)):
            level = form / flow.at_point(form)
            terms = (term for term in function if term.shape == "entropy" and term.argument == level)
            weight = sum((term.weight for term in terms), flow.region.ring.number(0))
            lemmas.show(flow.region, weight, POSITIVE, f"the function does not keep solutions in {text}")


class Boundedness:
    """The states that are shown to stay bounded above, and below, along every solution.

    Each step shows that an affine ``form`` is bounded above, and so are its terms, if none can fall
    without limit. ``function`` never rises. Bounds that are ``uniform``, the same in the end for all
    solutions, may not rest on the distance from an open side.
    """

    def __init__(
        self, flow: Dynamics, function: Sequence[SignedTerm], lemmas: Lemmas, *, uniform: bool = False
    ) -> None:
        self.flow, self.function, self.lemmas, self.uniform = flow, function, lemmas, uniform
        self.above: set[int] = set()
        self.below = {state for state in flow.field if flow.region.kinds[state] <= NON_NEGATIVE}

    @property
    def loose(self) -> list[int]:
        """The states that are not yet bounded on both sides."""
        return [state for state in self.flow.field if state not in self.above & self.below]

    def check(self, steps: Sequence[Unchecked]) -> None:
        """Reject unless the steps bound every state."""
        for step in steps:
            self.step(step)
        names = ", ".join(self.flow.region.ring.names[state] for state in self.loose)
        require(not names, f"{names} could not be shown to stay bounded")

    def step(self, step: Unchecked) -> None:
        """Take one step."""
        flow, ring = self.flow, self.flow.region.ring
        form = Ratio(flow.polynomial(part(step, "form", str)))
        require(flow.is_affine(form), "a bounded form is not linear in the states")
        self._check_ceiling(form, step)
        slopes = {state: form.derivative(state) for state in self.loose if state in form.unknowns()}
        found = []
        for side, bounded, sign in (("above", self.above, POSITIVE), ("below", self.below, NEGATIVE)):
            for name in distinct(step, side, [ring.names[state] for state in slopes]):
                self._show(slopes[ring.index[name]], sign, f"the form does not bound {name} {side}")
                found.append((bounded, ring.index[name]))
        for state, slope in slopes.items() if len(slopes) > 1 else ():
            cause = f"the term in {ring.names[state]} may fall without limit"
            require(state in self.above | self.below, cause)
            self._show(slope, NON_NEGATIVE if state in self.below else NON_POSITIVE, cause)
        for bounded, state in found:
            bounded.add(state)

    def _show(self, value: Ratio, wanted: frozenset[int], cause: str) -> None:
        self.lemmas.show(self.flow.region, value, wanted, cause)

    def _check_ceiling(self, form: Ratio, step: Unchecked) -> None:
        method = part(step, "by", str)
        if method == "domain":
            self._show(form, NON_POSITIVE, "the domain does not bound the form")
        elif method == "level":
            self._check_level(form, part(step, "term", int), part(step, "power", int))
        elif method == "losses":
            self._check_losses(form, step)
        else:
            raise RejectedError(f"{quoted(method)} is no reason for a bound")

    def _check_level(self, form: Ratio, number: int, power: int) -> None:
        """No term of the function passes its first value. This one is a multiple of a power of the form."""
        require(0 <= number < len(self.function) and 0 < power <= 400, "a bound names no term or power")
        term = self.function[number]
        if term.shape == "entropy":
            self._show(term.weight, POSITIVE, "the weight of a term that bounds may be zero")
        scale = (term.argument if term.shape == "entropy" else term.rational) / form**power
        require(not self.flow.varies(scale), "the term is no multiple of a power of the form")
        self._show(Ratio(times(scale.num, scale.den)), NON_ZERO, "the term that bounds may be zero")

    def _check_losses(self, form: Ratio, step: Unchecked) -> None:
        """``form' <= gain - sum(loss*x)`` over its loose states x; bounded states set gain and losses."""
        flow, ring = self.flow, self.flow.region.ring

        def bounded(text: Unchecked) -> Ratio:
            value = self.lemmas.defined(flow.region, flow.region.read(text), "a gain or loss")
            require(
                value.unknowns().isdisjoint(self.loose), "a gain or loss holds a state that is not bounded"
            )
            require(
                not self.uniform or flow.is_polynomial(value),
                "a gain or loss is not a polynomial of the states",
            )
            return value

        room = bounded(part(step, "gain", str)) - flow.rate(form)
        for state in sorted(form.unknowns().intersection(self.loose)):
            name = ring.names[state]
            loss = bounded(part(part(step, "losses", dict), name, str))
            require(not (self.uniform and flow.varies(loss)), f"the loss of {name} holds a state")
            self._show(loss, POSITIVE, f"the loss of {name} may vanish")
            self._show(ring.symbol(name), NON_NEGATIVE, f"{name} may be negative")
            room -= loss * ring.symbol(name)
        self._show(room, NON_NEGATIVE, "the form may grow faster than its gain less its losses")
