"""That bounded solutions keep away from the open sides of a domain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from epicontrol.proof.checker.algebra import Ratio, determinant
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.lyapunov import read_slopes
from epicontrol.proof.checker.orbits import check_orbits, orbit_step
from epicontrol.proof.checker.reading import Unchecked, part, require, texts
from epicontrol.proof.checker.region import NEGATIVE, NON_NEGATIVE, POSITIVE, ZERO, Fact


def check_floor(flow: Dynamics, form: Ratio, record: Unchecked, lemmas: Lemmas) -> None:
    """``form' >= gain - sum(loss*small)``, where each ``small`` is the form, or a positive power of it."""
    region = flow.region

    def polynomial(text: Unchecked) -> Ratio:
        value = lemmas.defined(region, region.read(text), "a gain or loss")
        require(flow.is_polynomial(value), "a gain or loss is not a polynomial of the states")
        return value

    gain = polynomial(part(record, "gain", str))
    require(not flow.varies(gain), "the gain at an open side holds a state")
    lemmas.show(region, gain, POSITIVE, "the gain at an open side may vanish")
    room = flow.rate(form) - gain + polynomial(part(record, "loss", str)) * form
    for name, text in part(record, "powers", dict).items():
        power = flow.composites.get(region.ring.index.get(name, -1))
        cause = f"{name} may not vanish with the open side"
        require(power and power.kind == "power" and not flow.varies(power.argument / form), cause)
        assert power is not None
        lemmas.show(region, power.exponent, POSITIVE, cause)
        room += polynomial(text) * region.names[name]
    lemmas.show(region, room, NON_NEGATIVE, "solutions may run into an open side")


def check_volterra_barriers(
    flow: Dynamics, forms: Sequence[Ratio], steps: Sequence[Unchecked], lemmas: Lemmas
) -> None:
    """The orbits' first function rises nowhere, is bounded below, and has Volterra's term in each form."""
    step = next((step for step in steps if not (isinstance(step, dict) and "compare" in step)), None)
    require(
        isinstance(step, dict) and "decrease" in step and len(step) == 2, "no function guards the open sides"
    )
    for comparison in steps[: steps.index(step)]:
        require(len(comparison) == 2, "no function guards the open sides")
        flow = orbit_step(flow, comparison, lemmas)
    slopes, region = read_slopes(flow, step, lemmas), flow.region
    shifts = {state: Ratio(region.ring.gens[state]) - flow.point[state] for state in slopes}
    for state, slope in slopes.items():
        lemmas.show(
            region, slope * shifts[state], NON_NEGATIVE, "the function may not be least at the equilibrium"
        )
    for form in forms:
        own = [slopes[x] * form / shifts[x] for x in slopes if form == Ratio(region.ring.gens[x])]
        require(own and not flow.varies(own[0]), "the function lacks Volterra's term for an open side")
        lemmas.show(region, own[0], POSITIVE, "the weight of Volterra's term may vanish")


def check_persistence(
    flow: Dynamics, infected: Sequence[int], free: Mapping[int, Ratio], record: Unchecked, lemmas: Lemmas
) -> None:
    """No solution with all infected states positive comes to rest near a face on which one is zero.

    Solutions of ``flow`` enter a compact set. The only orbit in a face is the disease-free state ``free``,
    from which the infected grow (Hale and Waltman 1989).
    """
    region, ring = flow.region, flow.region.ring
    require(infected and set(infected) <= flow.field.keys(), "an infected state is eliminated")
    require(all(free[state].is_zero for state in infected), "the disease-free state has infected")
    boundary = replace(flow, point=free, is_permanent=False)
    faces = part(record, "faces", dict)
    for state in infected:
        check_orbits(boundary.given([Fact(ring.gens[state], ZERO)]), faces.get(ring.names[state]), lemmas)
    # A function of the infected states alone has its value of the disease-free state wherever they are zero.
    healthy = {
        k: free[k]
        for k, one in flow.composites.items()
        if one.argument.unknowns().intersection(flow.field) <= set(infected)
    }
    healthy |= {state: free[state] for state in infected}
    for state in infected:
        require(flow.field[state].substitute(healthy).is_zero, "infection appears where there is none")
    growth = [[boundary.at_point(flow.partial(flow.field[i], j)) for j in infected] for i in infected]
    places = range(len(infected))
    for i, j in ((i, j) for i in places for j in places if i != j):
        lemmas.show(region, growth[i][j], NON_NEGATIVE, "one infected state may hold another back")
    circuit = [
        infected.index(k) if (k := ring.index.get(name)) in infected else -1
        for name in texts(record, "circuit")
    ]
    require(set(circuit) == set(places), "the circuit misses an infected state")
    for i, j in pairwise([*circuit, circuit[0]]) if infected[1:] else ():
        lemmas.show(region, growth[i][j], POSITIVE, "a link of a circuit may be zero")
    _check_growth(flow, growth, record, lemmas)


def _check_growth(
    flow: Dynamics, growth: Sequence[Sequence[Ratio]], record: Unchecked, lemmas: Lemmas
) -> None:
    """An irreducible Metzler matrix A is unstable if det(-A) < 0, or if 0 != A v >= 0 for some v > 0."""
    region, cause = flow.region, "the infected are not shown to grow near the disease-free state"
    if "direction" not in record:
        lemmas.show(region, determinant([[-entry for entry in row] for row in growth]), NEGATIVE, cause)
        return
    vector = [lemmas.defined(region, region.read(text), "a direction") for text in texts(record, "direction")]
    require(len(vector) == len(growth) and not any(map(flow.varies, vector)), "a direction is not valid")
    rates = [sum((a * v for a, v in zip(row, vector, strict=True)), region.ring.number(0)) for row in growth]
    for value in rates:
        lemmas.show(region, value, NON_NEGATIVE, cause)
    for value in (*vector, sum(rates[1:], rates[0])):
        lemmas.show(region, value, POSITIVE, cause)
