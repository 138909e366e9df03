"""The search for the evidence that solutions keep away from the open sides of a domain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from epicontrol.proof.checker.algebra import Poly, Ratio
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.reading import require
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, ZERO, Fact
from epicontrol.proof.conversion import grouped, to_text
from epicontrol.proof.lyapunov.fluxes import fluxes_of
from epicontrol.proof.lyapunov.lasalle import Orbits
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.lemmas import Finder


def floor_record(flow: Dynamics, form: Ratio, terms: Mapping[int, Sequence[Ratio]], finder: Finder) -> Node:
    """Return the constant inflow of a sum of states, and a bound on its losses for each unit of the sum."""
    ring, members = flow.region.ring, sorted(form.unknowns() & flow.field.keys())
    powers = [
        k
        for k, one in flow.composites.items()
        if one.kind == "power" and not flow.varies(one.argument / form)
    ]
    gain, losses = ring.number(0), dict.fromkeys([-1, *powers], ring.number(0))
    for coefficient, shape in fluxes_of(
        flow, [form.derivative(x) * term for x in members for term in terms[x]]
    ):
        if not flow.varies(shape):
            gain += coefficient * shape
        elif not finder.signs(flow.region, coefficient) <= NON_NEGATIVE:
            small = next((k for k in (*powers, *members) if shape.num.degrees()[k]), None)
            require(small is not None, "a loss does not vanish at an open side")
            losses[small if small in powers else -1] -= coefficient * _ceiling(
                flow, shape.num / ring.gens[small], shape.den
            )
    texts = {key: to_text(ring, loss) for key, loss in losses.items()}
    return {
        "gain": to_text(ring, gain),
        "loss": texts[-1],
        "powers": {ring.names[k]: texts[k] for k in powers},
    }


def _ceiling(flow: Dynamics, above: Poly, below: Poly) -> Ratio:
    """Return a polynomial that is no less than a monomial over a sum: keep one term of that sum."""
    ring, states = flow.region.ring, list(flow.field)
    bounds = {k: one.argument if one.kind == "log" else ring.number(1) for k, one in flow.composites.items()}
    for powers, coefficient in sorted(grouped(below, states).items()):
        for state, power in zip(states, powers, strict=True):
            coefficient *= ring.gens[state] ** power
        if flow.is_polynomial(value := Ratio(above, coefficient).substitute(bounds)):
            return value
    return Ratio(above, below)


def closed_walk(places: Sequence[int], links: Sequence[Sequence[bool]]) -> list[int]:
    """Return a closed walk through all the places, or nothing if there is none."""
    walk: list[int] = []
    for start, end in pairwise([*places, places[0]]):
        paths = {start: [start]}
        for _ in places:
            paths = {j: [*path, j] for i, path in paths.items() for j in places if links[i][j]} | paths
        if end not in paths:
            return []
        walk += paths[end][:-1]
    return walk


def persistence_record(
    flow: Dynamics, infected: Sequence[int], free: Mapping[int, Ratio], finder: Finder, *, is_endemic: bool
) -> Node:
    """Return why each face holds only the disease-free state, and how the infected leave it."""
    ring, boundary = flow.region.ring, replace(flow, point=free)
    require(set(infected) <= flow.field.keys(), "an infected state is eliminated")
    growth = [[boundary.at_point(flow.partial(flow.field[i], j)) for j in infected] for i in infected]
    links = [[finder.signs(flow.region, entry) == POSITIVE for entry in row] for row in growth]
    walk = closed_walk(range(len(infected)), links) or [0]
    faces = {ring.names[x]: Orbits(finder).tree(boundary.given([Fact(ring.gens[x], ZERO)])) for x in infected}
    record = {"faces": faces, "circuit": [ring.names[infected[place]] for place in walk]}
    return record | ({"direction": [to_text(ring, flow.point[x]) for x in infected]} if is_endemic else {})
