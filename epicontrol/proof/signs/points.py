"""Looking for points of a region, in floating point, and making them exact."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

from epicontrol.proof.checker.algebra import Poly, Ratio
from epicontrol.proof.checker.region import NON_ZERO, ZERO, Region

#: The exact value of each unknown, by its place in the ring.
Point: TypeAlias = Mapping[int, fmpq]
Array: TypeAlias = NDArray[np.float64]

_WIDEST = 25.0  # the natural logarithm of the largest value tried


class Sampled:
    """A polynomial as a function of the logarithms of a region's unknowns."""

    def __init__(self, region: Region, poly: Poly) -> None:
        numbers = [int(number) for number in poly.coeffs()]
        powers = np.array(poly.monoms(), dtype=float).reshape(len(numbers), region.ring.z + 1)
        self.powers = powers[:, list(region.kinds)]
        self.signs = np.array([1.0 if number > 0 else -1.0 for number in numbers])
        self.sizes = np.array([_log(abs(number)) for number in numbers])

    def __call__(self, logs: Array) -> Array:
        """Return the value at each row of ``logs``."""
        return np.exp(logs @ self.powers.T + self.sizes) @ self.signs  # type: ignore[no-any-return]

    def balance(self, logs: Array) -> tuple[float, Array]:
        """Return the logarithm of the positive terms over the negative ones, and its gradient."""
        value, gradient, exponents = 0.0, np.zeros(len(logs)), self.powers @ logs + self.sizes
        for sign in (1, -1):
            chosen = self.signs == sign
            if not chosen.any():
                return -sign * _WIDEST, np.zeros(len(logs))
            top = exponents[chosen].max()
            shares = np.exp(exponents[chosen] - top)
            value += sign * (top + np.log(shares.sum()))
            gradient += sign * (shares @ self.powers[chosen]) / shares.sum()
        return value, gradient


def _log(number: int) -> float:
    spare = max(number.bit_length() - 64, 0)
    return float(np.log(float(number >> spare)) + spare * np.log(2))


def evaluate(value: Ratio, point: Point) -> fmpq | None:
    """Return the exact value at a point, or ``None`` where the denominator is zero."""
    size = value.num.context().nvars()
    context, numbers = fmpq_mpoly_ctx.get(("x", size), "lex"), [point.get(i, fmpq(0)) for i in range(size)]
    above, below = (fmpq_mpoly(poly, context)(*numbers) for poly in (value.num, value.den))
    return above / below if below else None


def sign_at(poly: Poly, point: Point) -> int:
    """Return the exact sign of a polynomial at a point."""
    value = evaluate(Ratio(poly), point) or 0
    return (value > 0) - (value < 0)


def original(region: Region, point: Point) -> Point | None:
    """Return the original quantities at a point of the unknowns, if they are all defined."""
    values = {index: evaluate(value, point) for index, value in region.values.items()}
    return None if None in values.values() else values


def rounded(region: Region, logs: Array) -> Iterator[Point]:
    """Yield a point with one significant digit, then with more."""
    for digits in (0, 1, 2, 4, 8):
        numbers = (Fraction(f"{value:.{digits}e}") for value in np.exp(logs))
        yield {i: fmpq(n.numerator, n.denominator) for i, n in zip(region.kinds, numbers, strict=True)}


def can_sample(region: Region) -> bool:
    """Whether positive values drawn at random have any chance to lie in the region."""
    return all(fact.signs != ZERO for fact in region.facts)


def descend(region: Region, poly: Poly, rng: np.random.Generator, starts: int = 12) -> Iterator[Point]:
    """Yield points of the region at which the polynomial may well be negative, or zero."""
    if not can_sample(region):
        return
    yield dict.fromkeys(region.kinds, fmpq(1))
    if not region.kinds or poly.is_zero():
        return
    from scipy.optimize import minimize

    bounds = [Sampled(region, -fact.poly) for fact in region.facts if fact.signs != NON_ZERO]
    parts, size = [Sampled(region, poly), *bounds], len(region.kinds)
    for start in range(starts):
        # A pull towards 1, weaker at each start, keeps the first points found moderate.
        found = minimize(
            _worst,
            rng.normal(0, 1 + start / 3, size),
            args=(parts, 0.01 / 4**start),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_WIDEST, _WIDEST)] * size,
            options={"maxfun": 100},
        )
        if max(part.balance(found.x)[0] for part in parts) < 1e-9:
            yield from rounded(region, found.x)


def _worst(logs: Array, parts: Sequence[Sampled], pull: float) -> tuple[float, Array]:
    """A smooth measure of how far the parts are from all being negative."""
    value, gradient = pull * float(logs @ logs), 2 * pull * logs
    for part in parts:
        balance, slope = part.balance(logs)
        value += float(np.logaddexp(0, 4 * balance)) / 4
        gradient = gradient + slope * (1 + np.tanh(2 * balance)) / 2
    return value, gradient
