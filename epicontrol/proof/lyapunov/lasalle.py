"""The search for the steps of LaSalle's condition: that the equilibrium is the only orbit that is left."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from epicontrol.proof.checker.algebra import Poly, Ratio, coefficients, factored, unknowns
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.orbits import check_rest, orbit_step
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_POSITIVE, NON_ZERO, ZERO, Fact
from epicontrol.proof.conversion import grouped, to_text
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.lemmas import Finder

MAX_CASES = 256


class Orbits:
    """Deduces one state after another from what stays zero, splitting into cases only when it must."""

    def __init__(self, finder: Finder) -> None:
        self.finder, self.cases = finder, 0

    def tree(self, flow: Dynamics, found: tuple[str, ...] = ()) -> Node:
        """Return the steps and cases that `check_orbits` takes, or reject."""
        self.cases += 1
        require(self.cases <= MAX_CASES, f"LaSalle's condition needs more than {MAX_CASES} cases")
        steps: list[Node] = []
        while not flow.region.is_empty and (advance := self._advance(flow)):
            flow, more = advance
            steps += more
        if flow.region.is_empty or self._rests(flow):
            return {"steps": steps, "rest": True}
        text = flow.region.ring.text
        if (poly := self._contradiction(flow)) is not None:
            return {"steps": steps, "impossible": text(poly)}
        found += tuple(f"{step['solve']} = {step['value']}" for step in steps if "solve" in step)
        if (zero := self._product(flow)) is not None:
            cases = ((text(factor), flow.given([Fact(factor, ZERO)])) for factor, _ in factored(zero)[1])
            return {"steps": steps, "factors": [{"factor": f} | self.tree(case, found) for f, case in cases]}
        cause = "other orbits may keep the function constant" + f", with {', '.join(found)}" * bool(found)
        raise RejectedError(f"LaSalle's condition is not shown: {cause}")

    def _advance(self, flow: Dynamics) -> tuple[Dynamics, list[Node]] | None:
        """Take the first deduction that the checker accepts."""
        for steps in self._deductions(flow):
            with suppress(RejectedError):
                moved, taken = flow, []
                for step in steps:
                    if not moved.region.is_empty:
                        moved = orbit_step(moved, step, self.finder)
                        taken.append(step)
                return moved, taken
        return None

    def _product(self, flow: Dynamics) -> Poly | None:
        """Return a product to split by. One with a factor of the constants alone comes last."""
        options: list[tuple[int, int, Poly]] = []
        for zero in self._zeros(flow):
            varying = [f for f in self._vanishing(flow, zero) if flow.varies(Ratio(f))]
            if len(factors := self._vanishing(flow, zero)) > 1 and all(self._use(flow, f) for f in varying):
                options.append((len(factors) - len(varying), len(options), zero))
        return min(options)[2] if options else None

    def _zeros(self, flow: Dynamics) -> list[Poly]:
        """Return what stays zero, but for multiples of something else that does."""
        zeros = [poly for poly, signs in flow.region.facts if signs == ZERO]
        return sorted((z for z in zeros if sum((z % other).is_zero() for other in zeros) == 1), key=len)

    def _vanishing(self, flow: Dynamics, zero: Poly) -> list[Poly]:
        """Return the factors that may be zero. If no other may, the longest must, and needs no search."""
        found: list[Poly] = []
        factors = sorted((factor for factor, _ in factored(zero)[1]), key=len)
        for factor in factors:
            if (factor is factors[-1] and not found) or 0 in self.finder.known(flow.region, factor).signs:
                found.append(factor)
        return found

    def _contradiction(self, flow: Dynamics) -> Poly | None:
        facts = (poly for poly, signs in flow.region.facts if signs != NON_ZERO)
        return next((poly for poly in facts if not self.finder.known(flow.region, poly).signs), None)

    def _rests(self, flow: Dynamics) -> bool:
        with suppress(RejectedError):
            check_rest(flow, self.finder)
            return True
        return False

    def _deductions(self, flow: Dynamics) -> Iterator[list[Node]]:
        text, ring = flow.region.ring.text, flow.region.ring
        for index, one in flow.composites.items():
            shifts = [Ratio(ring.gens[index]) - flow.point[index], one.argument - flow.at_point(one.argument)]
            if any(flow.region.signs(shift.num) == ZERO for shift in shifts):
                name = ring.names[index]
                yield [
                    {"compare": name, "as": "=="},
                    {"solve": name, "value": to_text(ring, flow.point[index])},
                ]
        for zero in self._zeros(flow):
            factors = self._vanishing(flow, zero)
            if len(factors) == 1 and (step := self._use(flow, factors[0])):
                yield [step] if factors[0] in (zero, -zero) else [{"nonzero": text(zero / factors[0])}, step]
        for poly, signs in flow.region.facts:
            if signs == NON_NEGATIVE and (terms := self._terms(flow, poly, NON_POSITIVE)):
                yield [{"vanish": terms}]
        shifts = [Ratio(flow.region.ring.gens[state]) - flow.point[state] for state in flow.field]
        for shift in (*shifts, sum(shifts[1:], shifts[0])) if shifts else ():
            # A displacement that always shrinks would be unbounded in the past.
            decay = flow.rate(shift) / shift
            is_new = flow.region.signs(shift.num) != ZERO
            if is_new and 0 not in self.finder.known(flow.region, decay.num * decay.den).signs:
                yield [{"bound": text(shift.num)}, {"bound": text(-shift.num)}]

    def _use(self, flow: Dynamics, factor: Poly) -> Node | None:
        """Return what follows from a factor that stays zero: each of its terms does, or it gives a state."""
        ring = flow.region.ring
        for index in unknowns(factor).intersection(flow.composites):
            if factor in (shift := (Ratio(ring.gens[index]) - flow.point[index]).num, -shift):
                return {"compare": ring.names[index], "as": "=="}
        for signs in (NON_NEGATIVE, NON_POSITIVE):
            if len(terms := self._terms(flow, factor, signs)) > 1:
                return {"vanish": terms}
        for state in flow.field if flow.varies(Ratio(factor)) else sorted(unknowns(factor)):
            if factor.degrees()[state] == 1 and unknowns(factor).isdisjoint(flow.composites):
                rest, slope = coefficients(factor, state)
                if 0 not in self.finder.known(flow.region, slope).signs:
                    return {"solve": ring.names[state], "value": to_text(ring, Ratio(-rest, slope))}
        return None

    def _terms(self, flow: Dynamics, poly: Poly, signs: frozenset[int]) -> list[str]:
        """Return the terms in the states, made non-negative, if all have these signs and some are new."""
        region, states = flow.region, [*flow.field, *flow.composites]
        terms = []
        for powers, term in grouped(poly, states).items():
            for state, count in zip(states, powers, strict=True):
                term *= region.ring.gens[state] ** count
            terms.append(term)
        is_signed = all(self.finder.known(region, term).signs <= signs for term in terms)
        if not is_signed or not flow.varies(Ratio(poly)) or all(region.signs(term) == ZERO for term in terms):
            return []
        return [region.ring.text(term * sum(signs)) for term in terms]
