"""Looking for evidence that a polynomial is positive, or not negative, on a region."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from epicontrol.proof.checker.algebra import Poly, Ratio, coefficients, factored, unknowns
from epicontrol.proof.checker.evidence import check_evidence, subdivide
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_ZERO, POSITIVE, Region, Signs, evident_signs
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.points import descend, sign_at
from epicontrol.proof.signs.sums import sums

Evidence: TypeAlias = dict[str, Any]

_MAX_FACTORED = 200_000
_MAX_WRITTEN = 2000
_MAX_MULTIPLIED = 400
_MAX_SUBDIVIDED = 1500
_ATTEMPTS = 60


def evident(region: Region, poly: Poly, wanted: Signs) -> Evidence | None:
    """Return the evidence that needs no search, if there is any."""
    if evident_signs(poly, region.kinds) <= wanted:
        return {"by": "coefficients"}
    return {"by": "factors"} if len(poly) <= _MAX_FACTORED and region.signs(poly) <= wanted else None


def find_evidence(region: Region, poly: Poly, wanted: Signs) -> Evidence | None:
    """Return evidence that the polynomial has one of the wanted signs, if any is found."""
    return _Finder().find(region, poly, wanted)


class _Finder:
    """Counts its attempts, so that the answer does not depend on the machine's speed."""

    def __init__(self) -> None:
        self.attempts = _ATTEMPTS

    def find(self, region: Region, poly: Poly, wanted: Signs, depth: int = 0) -> Evidence | None:
        found = evident(region, poly, wanted)
        if found or wanted == NON_ZERO or self.attempts <= 0 or len(poly) > _MAX_FACTORED:
            return found
        self.attempts -= 1
        if _is_false(region, poly, wanted):
            return None
        for candidate in self._candidates(region, poly, wanted, depth):
            try:
                check_evidence(region, poly, wanted, candidate)
            except RejectedError:
                continue
            return candidate
        return None

    def _candidates(self, region: Region, poly: Poly, wanted: Signs, depth: int) -> Iterator[Evidence]:
        factors = sorted(factored(poly)[1], key=lambda pair: len(pair[0]))
        if len(factors) > 1 and len(factors[0][0]) <= _MAX_WRITTEN:
            yield from self._products(region, poly, factors[0][0] ** factors[0][1], wanted, depth)
        if all(region.kinds[index] <= NON_NEGATIVE for index in unknowns(poly)):
            yield from sums(region, poly, region.ring.one)
            if not depth and len(poly) <= _MAX_MULTIPLIED:
                for multiplier in _polya(region, poly):
                    yield from sums(region, poly, multiplier)
        if len(poly) <= _MAX_MULTIPLIED:
            yield from self._squares(region, poly, wanted, depth)
        if len(poly) <= _MAX_SUBDIVIDED and depth < 24 // max(len(unknowns(poly)), 1):
            yield from self._subdivisions(region, poly, wanted, depth)

    def _products(
        self, region: Region, poly: Poly, factor: Poly, wanted: Signs, depth: int
    ) -> Iterator[Evidence]:
        for signed in (factor, -factor):
            first = self.find(region, signed, wanted, depth)
            if first and (rest := self.find(region, poly / signed, wanted, depth)):
                yield {"by": "product", "factor": region.ring.text(signed), "first": first, "rest": rest}
            if first and wanted == POSITIVE:
                return

    def _squares(self, region: Region, poly: Poly, wanted: Signs, depth: int) -> Iterator[Evidence]:
        """Complete the square in one unknown: 4a(ax^2 + bx + c) = (2ax + b)^2 + 4ac - b^2."""
        for index in [index for index, degree in enumerate(poly.degrees()) if degree == 2][:4]:
            c, b, a = coefficients(poly, index)
            if evident_signs(a, region.kinds) != POSITIVE or evident_signs(b, region.kinds) <= NON_NEGATIVE:
                continue
            if rest := self.find(region, 4 * a * c - b * b, wanted, depth + 1):
                square = {"weight": "1", "square": region.ring.text(2 * a * region.ring.gens[index] + b)}
                yield {"by": "sum", "multiplier": region.ring.text(4 * a), "parts": [square], "rest": rest}

    def _subdivisions(self, region: Region, poly: Poly, wanted: Signs, depth: int) -> Iterator[Evidence]:
        """Cut an unknown's range at 1 or at another unknown, where that leaves fewest negative terms."""
        used = [i for i in sorted(unknowns(poly)) if region.kinds[i] <= NON_NEGATIVE]
        others = [i for i in used if region.kinds[i] == POSITIVE] if len(poly) <= _MAX_MULTIPLIED else []
        ring, options = region.ring, []
        for index in used:
            for point in (ring.one, *(ring.gens[other] for other in others if other > index)):
                sides = subdivide(region, poly, ring.names[index], Ratio(point))
                options.append((sum(_negative_share(p) for _, p in sides.values()), index, point, sides))
        if not options:
            return
        _, index, point, sides = min(options, key=lambda option: option[0])
        found: Evidence = {
            "by": "subdivision",
            "unknown": ring.names[index],
            "at": to_text(ring, Ratio(point)),
        }
        for side, (inner, moved) in sides.items():
            found[side] = self.find(inner, moved, wanted, depth + 1)
            if not found[side]:
                return
        yield found


def _negative_share(poly: Poly) -> float:
    numbers = [int(number) for number in poly.coeffs()]
    return sum(-number for number in numbers if number < 0) / (sum(map(abs, numbers)) or 1)


def _polya(region: Region, poly: Poly) -> Iterator[Poly]:
    """Yield powers of the sum of the unknowns, which by Pólya's theorem wash out negative terms."""
    used = sorted(unknowns(poly))
    base = sum((region.ring.gens[index] for index in used), region.ring.one * 0)
    if len({sum(powers) for powers in poly.monoms()}) > 1 or evident_signs(base, region.kinds) != POSITIVE:
        base += 1
    yield from (base**n for n in (1, 2, 4) if len(base**n) * len(poly) <= 10 * _MAX_MULTIPLIED)


def _is_false(region: Region, poly: Poly, wanted: Signs) -> bool:
    return any(
        sign_at(poly, point) not in wanted and all(sign_at(p, point) in signs for p, signs in region.facts)
        for point in descend(region, poly, np.random.default_rng(0), starts=3)
    )
