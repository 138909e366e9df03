"""Paying for a polynomial's negative terms with AM-GM terms and multiples of the facts.

A linear program chooses how much of each candidate to take. Its answer is rounded to rationals and
kept only if the remainder, computed exactly, has no negative coefficient.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from epicontrol.proof.checker.algebra import Poly
from epicontrol.proof.checker.evidence import MAX_WEIGHT
from epicontrol.proof.checker.region import NON_ZERO, ZERO, Region
from epicontrol.proof.signs.linear_program import linear_program

Powers: TypeAlias = tuple[int, ...]
Terms: TypeAlias = Mapping[Powers, int]

_MAX_PAIRINGS = 40_000_000
_MAX_NEGATIVE_TERMS = 2500
_PAIRS_PER_TERM = 12
_HUGE = Fraction(10**9)
_MAX_CIRCUIT_UNKNOWNS = 12_000


class _Mean(NamedTuple):
    """``sum(weight*coefficient*monomial) - sum(weights)*mean``."""

    terms: Sequence[tuple[int, int, Powers]]
    mean: tuple[int, Powers]

    def expanded(self) -> Terms:
        total = sum(weight for weight, _, _ in self.terms)
        return {powers: w * c for w, c, powers in self.terms} | {self.mean[1]: -total * self.mean[0]}

    def record(self, region: Region, scale: int) -> dict[str, Any]:
        return {
            "weights": [weight for weight, _, _ in self.terms],
            "terms": [_monomial(region, scale * c, powers) for _, c, powers in self.terms],
            "mean": _monomial(region, scale * self.mean[0], self.mean[1]),
        }


class _Multiple(NamedTuple):
    """A fact times a monomial."""

    fact: Poly
    powers: Powers

    def expanded(self) -> Terms:
        return _terms(self.fact * self.fact.context().from_dict({self.powers: 1}))

    def record(self, region: Region, scale: int) -> dict[str, Any]:
        return {"weight": _monomial(region, scale, self.powers), "fact": region.ring.text(self.fact)}


def _monomial(region: Region, number: int, powers: Powers) -> str:
    return region.ring.text(region.ring.context.from_dict({powers: number}))


def _terms(poly: Poly) -> dict[Powers, int]:
    return {tuple(map(int, powers)): int(number) for powers, number in poly.terms()}


def sums(region: Region, poly: Poly, multiplier: Poly) -> Iterator[dict[str, Any]]:
    """Yield candidates for evidence that ``multiplier*poly``, and so ``poly``, is not negative."""
    terms = _terms(multiplier * poly)
    negative = [powers for powers, number in terms.items() if number < 0]
    positive = [powers for powers, number in terms.items() if number > 0]
    if len(negative) > _MAX_NEGATIVE_TERMS or len(negative) * len(positive) > _MAX_PAIRINGS:
        return
    parts: list[_Mean | _Multiple] = [*_pairs(terms, positive, negative), *_multiples(region, negative)]
    # A margin survives rounding; without one, the exact optimum may still be a simple fraction.
    for margin in (1e-3, 0.0, None):
        if margin is None:
            parts += _circuits(terms, positive, negative)
        amounts = _amounts(terms, [part.expanded() for part in parts], margin or 0.0) if negative else {}
        if amounts is not None:
            scale = math.lcm(*(amount.denominator for amount in amounts.values()))
            yield {
                "by": "sum",
                "multiplier": region.ring.text(multiplier * scale),
                "parts": [parts[k].record(region, int(amount * scale)) for k, amount in amounts.items()],
                "rest": {"by": "coefficients"},
            }


def _pairs(terms: Terms, positive: Sequence[Powers], negative: Sequence[Powers]) -> Iterator[_Mean]:
    """Yield squares of binomials whose middle term is one of the negative terms."""
    if not positive:
        return
    # Random codes that add as the exponents do turn the search for midpoints into a look-up.
    codes = np.random.default_rng(0).integers(1, 2**48, len(positive[0]))
    keys = np.array(positive) @ codes
    order = np.argsort(keys)
    keys = keys[order]
    for middle in negative:
        wanted = 2 * int(np.array(middle) @ codes) - keys
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = np.flatnonzero((keys[places] == wanted) & (keys < wanted))
        pairs = [(positive[order[k]], positive[order[places[k]]]) for k in found]
        for a, b in sorted(pairs, key=lambda pair: -terms[pair[0]] * terms[pair[1]])[:_PAIRS_PER_TERM]:
            for ratio in sorted({Fraction(1), Fraction(2), Fraction(1, 2), _root(terms[a], terms[b])}):
                p, q = ratio.as_integer_ratio()
                yield _Mean([(1, p * p, a), (1, q * q, b)], (p * q, middle))


def _root(above: int, below: int) -> Fraction:
    """Return a simple fraction near the square root of a ratio."""
    if above < below:
        return 1 / _root(below, above)
    return Fraction(math.isqrt(above * below * 10**8), below * 10**4).limit_denominator(30)


def _circuits(terms: Terms, positive: Sequence[Powers], negative: Sequence[Powers]) -> list[_Mean]:
    """Return means of any number of terms, tight where all unknowns are 1, as in Volterra's function."""
    if not 0 < len(positive) * len(negative) <= _MAX_CIRCUIT_UNKNOWNS:
        return []
    from scipy import sparse

    top = max(map(abs, terms.values()))
    shifts = [np.array(positive) - np.array(middle) for middle in negative]
    found = linear_program(
        np.concatenate([(shift**2).sum(axis=1) for shift in shifts]),
        A_ub=sparse.hstack([sparse.eye(len(positive))] * len(negative)),
        b_ub=[terms[powers] / top for powers in positive],
        A_eq=sparse.block_diag(
            [sparse.coo_array(np.vstack([shift.T, np.ones(len(positive))])) for shift in shifts]
        ),
        b_eq=[value for middle in negative for value in (*[0] * len(middle), -terms[middle] / top)],
    )
    if found is None:
        return []
    means = []
    for middle, shift, row in zip(negative, shifts, found.reshape(len(negative), -1), strict=True):
        shares = [Fraction(share / (row.sum() or 1)).limit_denominator(MAX_WEIGHT) for share in row]
        scale = math.lcm(*(share.denominator for share in shares))
        weights = [int(share * scale) for share in shares]
        if 0 < max(weights) <= MAX_WEIGHT and not (np.array(weights) @ shift).any():
            means.append(_Mean([(w, 1, p) for w, p in zip(weights, positive, strict=True) if w], (1, middle)))
    return means


def _multiples(region: Region, negative: Sequence[Powers]) -> Iterator[_Multiple]:
    """Yield the multiples of facts that have a negative term in common with the polynomial."""
    for poly, signs in region.facts:
        if signs == NON_ZERO or len(poly) * len(negative) > 20_000:
            continue
        for fact in (poly, -poly) if signs == ZERO else (poly,):
            own = [powers for powers, number in _terms(fact).items() if number < 0]
            shifts = {tuple(a - b for a, b in zip(term, p, strict=True)) for term in negative for p in own}
            yield from (_Multiple(fact, shift) for shift in sorted(shifts) if min(shift) >= 0)


def _amounts(terms: Terms, parts: Sequence[Terms], margin: float) -> dict[int, Fraction] | None:
    """Return how much of each part leaves no coefficient negative, if some amounts do."""
    paid = {powers for part in parts for powers, number in part.items() if number < 0}
    if any(number < 0 and powers not in paid for powers, number in terms.items()):
        return None
    from scipy import sparse

    rows = {powers: row for row, powers in enumerate(dict.fromkeys(p for part in parts for p in part))}
    # Rows and columns are scaled, since the coefficients may span hundreds of digits.
    units = [min(Fraction(abs(terms[p]), abs(n)) for p, n in part.items() if p in terms) for part in parts]
    sizes = {p: abs(n) * unit for part, unit in zip(parts, units, strict=True) for p, n in part.items()}
    sizes |= {powers: Fraction(abs(number)) for powers, number in terms.items() if powers in rows}
    matrix = sparse.dok_array((len(rows), len(parts)))
    for column, (part, unit) in enumerate(zip(parts, units, strict=True)):
        for powers, number in part.items():
            matrix[rows[powers], column] = float(min(max(number * unit / sizes[powers], -_HUGE), _HUGE))
    limits = [(1 if terms[p] > 0 else -1) - margin if p in terms else 0 for p in rows]
    found = linear_program(np.ones(len(parts)), A_ub=matrix.tocsr(), b_ub=limits)
    if found is None:
        return None
    taken = {int(k): Fraction(found[k]) * units[k] for k in np.flatnonzero(found > 1e-9)}
    return {k: _simple(amount, margin) for k, amount in taken.items()}


def _simple(amount: Fraction, margin: float) -> Fraction:
    """Round to a fraction of small denominator, or to a few binary digits where there is a margin."""
    near = amount.limit_denominator(2000)
    if abs(near - amount) < amount / 10**8 and not margin:
        return near
    unit = Fraction(2) ** (amount.numerator.bit_length() - amount.denominator.bit_length() - 14)
    return round(amount / unit) * unit
