"""The search for steps that need no Lyapunov function: subsystems, limit systems and comparison."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from epicontrol.exact.invariants import independent, linear_invariants, null_space, semiflows
from epicontrol.proof.checker.algebra import Ratio, over_common_denominator
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.orbits import orbit_step
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.lemmas import Finder

#: A flow, and the steps that led to it.
Reached = tuple[Dynamics, list[Node]]


def taken(reached: Reached, steps: Sequence[Node], finder: Finder) -> Reached | None:
    """Return the flow after more steps, or ``None`` if the checker refuses one."""
    flow = reached[0]
    with suppress(RejectedError):
        for step in steps:
            flow = orbit_step(flow, step, finder)
        return flow, [*reached[1], *steps]
    return None


def driving_states(flow: Dynamics, needed: Sequence[int]) -> list[int]:
    """Return some states with all that their equations depend on."""
    kept = (
        set(needed).union(*(one.argument.unknowns() for one in flow.composites.values())) & flow.field.keys()
    )
    for _ in flow.field:
        kept |= {y for x in kept for y in flow.field if y in flow.field[x].unknowns()}
    return [state for state in flow.field if state in kept]


def off_the_faces(reached: Reached, finder: Finder) -> Reached:
    """Show each state to be positive that would be filling if it were empty."""
    ring = reached[0].region.ring
    for state in list(reached[0].field) * 2:
        if reached[0].region.kinds[state] == NON_NEGATIVE:
            reached = taken(reached, [{"bound": ring.names[state], "strictly": True}], finder) or reached
    return reached


def _relative(flow: Dynamics, forms: Sequence[Ratio], sign: int) -> Node:
    """Return the step that no form lies above its value at the equilibrium, or below."""
    ring = flow.region.ring
    rooms = ((ring.number(1) - form / flow.at_point(form)) * ring.number(sign) for form in forms)
    return {"bounds": [to_text(ring, room) for room in rooms]}


def ceilings(reached: Reached, states: Sequence[int], finder: Finder) -> Reached:
    """Show states to stay at or below their equilibrium: each alone, and those that are left together."""
    flow = reached[0]
    forms = [
        Ratio(flow.region.ring.gens[x])
        for x in states
        if finder.signs(flow.region, flow.point[x]) == POSITIVE
    ]
    for form in list(forms) * 2:
        if form in forms and (moved := taken(reached, [_relative(flow, [form], 1)], finder)):
            reached = moved
            forms.remove(form)
    return (forms[1:] and taken(reached, [_relative(flow, forms, 1)], finder)) or reached


def squeezed(reached: Reached, forms: Sequence[Ratio], finder: Finder) -> Reached | None:
    """Show forms to stay at their equilibrium, as in a cooperative system that is linear or sublinear."""
    flow = reached[0]
    if not forms or any(finder.signs(flow.region, flow.at_point(form)) != POSITIVE for form in forms):
        return None
    return taken(reached, [_relative(flow, forms, 1), _relative(flow, forms, -1)], finder)


def linear_totals(flow: Dynamics) -> list[Ratio]:
    """Return sums of states that obey linear equations of their own, such as the size of each patch."""
    ring, states = flow.region.ring, list(flow.field)
    size = len(states)
    # A sum is linear if its second derivatives cancel; they are compared over one denominator.
    curvature = [
        [flow.partial(flow.partial(rate, x), y) for rate in flow.field.values()]
        for place, x in enumerate(states)
        for y in states[place:]
    ]
    rows = [normal for row in curvature for normal in _normals(row)]
    for _ in states:
        basis = null_space(rows, size)
        slopes = [[flow.partial(rate, x) for x in states] for rate in flow.field.values()]
        more = [
            normal
            for across in null_space(basis, size)
            for normal in _normals(
                [
                    sum((s * ring.number(c) for s, c in zip(row, across, strict=True)), ring.number(0))
                    for row in slopes
                ]
            )
        ]
        if len(null_space(rows + more, size)) == len(basis):
            break
        rows += more
    sums = independent(semiflows(null_space(rows, size)))
    return [
        sum((Ratio(ring.gens[x] * w) for x, w in zip(states, ray, strict=True)), ring.number(0))
        for ray in sums
    ]


def _normals(values: Sequence[Ratio]) -> list[list[int]]:
    """Return the conditions on numerical weights for some functions to cancel."""
    return null_space(linear_invariants(over_common_denominator(values)[0]), len(values))


def limit_systems(reached: Reached, infected: Sequence[int], finder: Finder) -> Iterator[Reached]:
    """Yield the flow with its linear totals at their limits, for each choice of the states to eliminate."""
    totals = linear_totals(reached[0]) if reached[0].field else []
    for chosen in (totals, *([total] for total in totals if totals[1:])):
        yield from _at_their_limits(reached, chosen, infected, finder)


def _at_their_limits(
    reached: Reached, totals: Sequence[Ratio], infected: Sequence[int], finder: Finder
) -> Iterator[Reached]:
    if not (start := squeezed(reached, totals, finder)):
        return
    ring, seen = start[0].region.ring, []
    for direction in (-1, 1):
        moved: Reached | None = start
        for total in totals:
            flow = moved[0] if moved else start[0]
            rest = flow.region.at(total - start[0].at_point(total))
            members = sorted(
                rest.unknowns() & flow.field.keys(), key=lambda x: (x in infected, direction * x)
            )
            if moved and members:
                value = Ratio(ring.gens[members[0]]) - rest / rest.derivative(members[0])
                moved = taken(
                    moved, [{"solve": ring.names[members[0]], "value": to_text(ring, value)}], finder
                )
        if moved and moved[0].field.keys() not in seen:
            seen.append(moved[0].field.keys())
            yield moved
