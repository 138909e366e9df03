"""The search for the steps that show solutions to stay bounded."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from epicontrol.proof.checker.algebra import Poly, Ratio, factored
from epicontrol.proof.checker.domain import Boundedness
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NEGATIVE, NON_NEGATIVE, POSITIVE
from epicontrol.proof.conversion import grouped, to_text
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.lemmas import Finder


def bounding_steps(bounds: Boundedness, groups: Sequence[Sequence[str]], finder: Finder) -> list[Node]:
    """Return steps that bound as many states as possible. ``groups`` are totals that may have losses."""
    steps: list[Node] = []
    while bounds.loose:
        for step in _candidates(bounds, groups, finder):
            with suppress(RejectedError):
                bounds.step(step)
                steps.append(step)
                break
        else:
            break
    return steps


def _candidates(bounds: Boundedness, groups: Sequence[Sequence[str]], finder: Finder) -> Iterator[Node]:
    region, ring = bounds.flow.region, bounds.flow.region.ring
    for form, reason in _ceilings(bounds, groups):
        signs = {state: finder.signs(region, Ratio(form.derivative(state))) for state in bounds.loose}
        above = [ring.names[s] for s in signs if signs[s] == POSITIVE and s not in bounds.above]
        below = [ring.names[s] for s in signs if signs[s] == NEGATIVE and s not in bounds.below]
        if above or below:
            yield {"form": ring.text(form), "above": above, "below": below} | reason


def _ceilings(bounds: Boundedness, groups: Sequence[Sequence[str]]) -> Iterator[tuple[Poly, Node]]:
    """Yield affine forms that may be bounded above: by the domain, by the function's level, or by losses."""
    flow, ring = bounds.flow, bounds.flow.region.ring
    for poly, signs in flow.region.facts:
        if signs in (POSITIVE, NON_NEGATIVE) and flow.is_affine(Ratio(poly)):
            yield -poly, {"by": "domain"}
    for number, term in enumerate(bounds.function):
        value = term.argument if term.shape == "entropy" else term.rational
        varying = [pair for pair in factored(value.num)[1] if flow.varies(Ratio(pair[0]))]
        if len(varying) == 1 and flow.is_affine(Ratio(varying[0][0])):
            reason = {"by": "level", "term": number, "power": int(varying[0][1])}
            yield from ((varying[0][0] * sign, reason) for sign in (1, -1))
    names = [ring.names[state] for state in flow.field]
    for group in (*([ring.names[state]] for state in bounds.loose), *groups, names):
        form = sum((ring.symbol(name).num for name in group if name in names), ring.one * 0)
        rate, loose = flow.rate(Ratio(form)), bounds.loose
        if Ratio(rate.den).unknowns().isdisjoint(loose):
            terms = {powers: Ratio(part, rate.den) for powers, part in grouped(rate.num, loose).items()}
            zero, own = ring.number(0), [state for state in loose if ring.names[state] in group]
            losses = {ring.names[s]: -terms.get(tuple(int(s == other) for other in loose), zero) for s in own}
            texts = {name: to_text(ring, loss) for name, loss in losses.items()}
            yield (
                form,
                {"by": "losses", "gain": to_text(ring, terms.get((0,) * len(loose), zero)), "losses": texts},
            )
