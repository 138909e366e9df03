"""Bendixson's criterion: where the flow shrinks areas, no orbit is closed, and every solution comes to rest.

In the plane this is Dulac's criterion, and beyond it that of Li and Muldowney (1996). An element of area z,
with a component for each pair of states, moves by the second additive compound of the Jacobian. It is
measured by the norm ``max |form·z| / weight`` over some *faces*.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

from epicontrol.proof.checker.algebra import Ratio, determinant, times
from epicontrol.proof.checker.dynamics import Dynamics, bounded_below
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.reading import Unchecked, part, require, texts
from epicontrol.proof.checker.region import (
    NON_NEGATIVE,
    NON_POSITIVE,
    NON_ZERO,
    POSITIVE,
    ZERO,
    Fact,
    Region,
)

MAX_STATES = 4
SIDES = {"above": NON_NEGATIVE, "below": NON_POSITIVE}
Rows = Sequence[Sequence[Ratio]]


class Face(NamedTuple):
    """A pair of opposite faces of the unit ball: ``|form·z| = weight``."""

    form: Sequence[Ratio]
    weight: Ratio


def second_compound(matrix: Rows) -> list[list[Ratio]]:
    """Return the second additive compound, with the pairs of places in lexicographic order."""
    pairs, zero = list(combinations(range(len(matrix)), 2)), matrix[0][0] - matrix[0][0]

    def entry(a: int, b: int, c: int, d: int) -> Ratio:
        return (matrix[a][c] if b == d else zero) + (matrix[b][d] if a == c else zero)

    return [[entry(a, b, c, d) - entry(a, b, d, c) for c, d in pairs] for a, b in pairs]


def components(vector: Sequence[Ratio], basis: Rows) -> list[Ratio]:
    """Return the multiples of some independent rows that add up to a vector, by Cramer's rule."""
    volume = determinant(basis)
    return [determinant([*basis[:k], vector, *basis[k + 1 :]]) / volume for k in range(len(basis))]


def jacobian_on(flow: Dynamics, lemmas: Lemmas) -> list[list[Ratio]]:
    """Return the Jacobian, which is defined on all of the region."""
    return [
        [lemmas.defined(flow.region, flow.partial(rate, state), "the Jacobian") for state in flow.field]
        for rate in flow.field.values()
    ]


def at_rest(flow: Dynamics, jacobian: Rows) -> tuple[Region, Ratio]:
    """Return all the equilibria, and the determinant of minus the Jacobian."""
    region = flow.region.given(Fact(rate.num, ZERO) for rate in flow.field.values())
    return region, determinant([[-entry for entry in row] for row in jacobian])


def check_bendixson(flow: Dynamics, record: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless every orbit is the equilibrium.

    The record holds ``areas``, a node for `check_areas`, and lemmas about all the ``equilibria``.
    """
    require(flow.is_permanent, "Bendixson's criterion needs a convex domain with a compact absorbing set")
    require(0 < len(flow.field) <= MAX_STATES, f"Bendixson's criterion takes 1 to {MAX_STATES} states")
    jacobian = jacobian_on(flow, lemmas)
    equilibria, volume = at_rest(flow, jacobian)
    known = equilibria
    for lemma in part(record, "equilibria", list):
        known = lemmas.learn(equilibria, known, lemma)
    lemmas.show(known, volume, POSITIVE, "an equilibrium may be a saddle, so there may be several")
    if len(flow.field) > 1:
        check_areas(flow, second_compound(jacobian), part(record, "areas", dict), lemmas)


def check_areas(flow: Dynamics, compound: Rows, node: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless areas shrink along every orbit.

    A node holds ``bounds`` that orbits obey, and then ``faces``, or a ``split`` of the constants.
    """
    for text in texts(node, "bounds"):
        flow = bounded_below(flow, flow.polynomial(text), lemmas)
    if flow.region.is_empty:
        return
    if "split" in node:
        poly = flow.polynomial(node["split"])
        require(not flow.varies(Ratio(poly)), "the norm may not change along an orbit")
        for name, signs in SIDES.items():
            check_areas(flow.given([Fact(poly, signs)]), compound, part(node, name, dict), lemmas)
        return
    entries = part(node, "faces", list)
    require(entries, "the norm has no faces")
    faces = [_read_face(flow.region, entry, len(compound), lemmas) for entry in entries]
    for place, entry in enumerate(entries):
        check_face(flow, compound, faces, place, entry, lemmas)


def _read_face(region: Region, entry: Unchecked, size: int, lemmas: Lemmas) -> Face:
    weight, *form = (
        lemmas.defined(region, region.read(text), "the norm")
        for text in (part(entry, "weight", str), *texts(entry, "form"))
    )
    require(len(form) == size, "a form needs one entry for each pair of states")
    lemmas.show(region, weight, POSITIVE, "a weight of the norm may not be positive")
    return Face(form, weight)


def face_rates(flow: Dynamics, compound: Rows, basis: Rows) -> list[Ratio]:
    """Return the rate of the first of some independent forms, as multiples of them all."""
    change = [
        sum((value * row[column] for value, row in zip(basis[0], compound, strict=True)), flow.rate(own))
        for column, own in enumerate(basis[0])
    ]
    return components(change, basis)


def check_face(
    flow: Dynamics, compound: Rows, faces: Sequence[Face], place: int, entry: Unchecked, lemmas: Lemmas
) -> None:
    """Reject unless the flow enters the unit ball through this face.

    The rate of its form is written in that form and in some ``others``, each at most its weight. The flow may
    be tangent if the face ``leans`` on the first of these, which is an earlier face. The others may differ
    on the two sides of a ``split``.
    """
    if isinstance(entry, dict) and "split" in entry:
        poly = flow.polynomial(entry["split"])
        for name, signs in SIDES.items():
            check_face(flow.given([Fact(poly, signs)]), compound, faces, place, entry.get(name), lemmas)
        return
    region, weight, others = flow.region, faces[place].weight, part(entry, "others", list)
    is_valid = all(type(other) is int and 0 <= other < len(faces) for other in others)
    require(is_valid and len(others) == len(compound) - 1, "the other faces of a face are not valid")
    basis = [faces[other].form for other in (place, *others)]
    lemmas.show(region, determinant(basis), NON_ZERO, "the faces may not enclose a ball")
    growth, *links = face_rates(flow, compound, basis)
    if leans := entry.get("leans") is True:
        require(others and others[0] < place, "a face leans on no earlier one")
        lemmas.show(region, links[0], NON_ZERO, "a face may not be linked to the one that it leans on")
    pushes = [_sizes(region, link * faces[j].weight) for link, j in zip(links, others, strict=True)]
    for terms in product(*pushes):
        room = flow.rate(weight) - sum(terms, growth * weight)
        lemmas.show(region, room, NON_NEGATIVE if leans else POSITIVE, "areas are not shown to shrink")


def _sizes(region: Region, value: Ratio) -> list[Ratio]:
    """Return what the absolute value of a function may be."""
    signs = region.signs(times(value.num, value.den))
    return [value] if signs <= NON_NEGATIVE else [-value] if signs <= NON_POSITIVE else [value, -value]
