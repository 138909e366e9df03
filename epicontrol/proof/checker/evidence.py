"""Checking that a polynomial is positive, or not negative, on a region."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import Poly, Ratio, cleared, times
from epicontrol.proof.checker.parser import parse_polynomial
from epicontrol.proof.checker.reading import RejectedError, Unchecked, part, require
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, ZERO, Region, Signs, evident_signs

MAX_WEIGHT = 1000


def check_evidence(region: Region, poly: Poly, wanted: Signs, evidence: Unchecked) -> None:
    """Reject, unless the evidence shows that the polynomial has one of the wanted signs."""
    method = part(evidence, "by", str)
    if method == "coefficients":
        require(evident_signs(poly, region.kinds) <= wanted, "its coefficients do not give its sign")
        return
    if method == "factors":
        require(region.signs(poly) <= wanted, "its factors do not give its sign")
        return
    require(wanted in (POSITIVE, NON_NEGATIVE), "only coefficients or factors can show that it is not zero")
    if method == "product":
        factor = _polynomial(region, part(evidence, "factor", str))
        require(not factor.is_zero() and (poly % factor).is_zero(), "the factor does not divide it")
        check_evidence(region, factor, wanted, part(evidence, "first", dict))
        check_evidence(region, poly / factor, wanted, part(evidence, "rest", dict))
    elif method == "sum":
        _check_sum(region, poly, wanted, evidence)
    elif method == "subdivision":
        name, point = part(evidence, "unknown", str), region.read(part(evidence, "at", str))
        for side, (inner, moved) in subdivide(region, poly, name, point).items():
            check_evidence(inner, moved, wanted, part(evidence, side, dict))
    else:
        raise RejectedError(f"{quoted(method)} is no kind of evidence")


def subdivide(region: Region, poly: Poly, name: str, point: Ratio) -> dict[str, tuple[Region, Poly]]:
    """Return the polynomial at ``x = point*y/(1 + y)`` and at ``x = point*(1 + y)``, y taking x's name."""
    require(name in region.names, f"{quoted(name)} is not an unknown")
    index, y, one = region.ring.index[name], region.names[name], region.ring.number(1)
    require(region.kinds[index] <= NON_NEGATIVE, f"{name} may be negative")
    require(index not in point.unknowns(), f"the point of subdivision holds {name}")
    signs = {evident_signs(side, region.kinds) for side in (point.num, point.den)}
    require(signs == {POSITIVE}, "the point of subdivision is not positive")
    degree = max(int(poly.degrees()[index]), 0)
    # The facts speak of the old unknowns, so they are dropped.
    below = replace(region, facts=())
    above = replace(below, kinds={**region.kinds, index: NON_NEGATIVE})
    return {
        "below": (below, cleared(poly, index, point * y / (one + y), degree)),
        "above": (above, cleared(poly, index, point * (one + y), degree)),
    }


def _polynomial(region: Region, text: Unchecked) -> Poly:
    return parse_polynomial(text, region.ring, region.names)


def _check_sum(region: Region, poly: Poly, wanted: Signs, evidence: Unchecked) -> None:
    """A positive multiple of the polynomial is a sum of parts, none negative, and a remainder."""
    multiplier = _polynomial(region, part(evidence, "multiplier", str))
    require(region.signs(multiplier) == POSITIVE, "the multiplier is not positive")
    remainder, is_strict = times(multiplier, poly), False
    for entry in part(evidence, "parts", list):
        value, signs = _part(region, entry)
        require(signs <= NON_NEGATIVE, "a part of the sum may be negative")
        remainder, is_strict = remainder - value, is_strict or signs == POSITIVE
    check_evidence(region, remainder, NON_NEGATIVE if is_strict else wanted, part(evidence, "rest", dict))


def _part(region: Region, entry: Unchecked) -> tuple[Poly, Signs]:
    if isinstance(entry, dict) and "mean" in entry:
        return _mean(region, entry), NON_NEGATIVE
    weight = _polynomial(region, part(entry, "weight", str))
    own = evident_signs(weight, region.kinds)
    if "square" in entry:
        base = _polynomial(region, entry["square"])
        return times(weight, times(base, base)), own | ZERO
    fact = _polynomial(region, part(entry, "fact", str))
    return times(weight, fact), Signs(a * b for a in own for b in region.signs(fact))


def _mean(region: Region, entry: Unchecked) -> Poly:
    """Return ``sum(w*term) - sum(w)*mean``, where ``mean`` is the weighted geometric mean of the terms."""
    weights = part(entry, "weights", list)
    mean, *terms = (_polynomial(region, text) for text in (entry["mean"], *part(entry, "terms", list)))
    require(terms and len(weights) == len(terms), "an AM-GM term has not one weight for each monomial")
    require(all(type(w) is int and 0 < w <= MAX_WEIGHT for w in weights), "a weight is out of range")
    for monomial in (mean, *terms):
        is_monomial = len(monomial) == 1 and evident_signs(monomial, region.kinds) <= NON_NEGATIVE
        require(is_monomial, "an AM-GM term holds what is not a positive monomial")
    pairs, total = list(zip(weights, terms, strict=True)), sum(weights)
    powers = [sum(w * term.degrees()[i] for w, term in pairs) for i in range(len(mean.degrees()))]
    scale = math.prod(Fraction(int(term.coeffs()[0]), int(mean.coeffs()[0])) ** w for w, term in pairs)
    require(powers == [total * n for n in mean.degrees()] and scale == 1, "an AM-GM term has a wrong mean")
    return sum(w * term for w, term in pairs) - total * mean
