"""Exact real algebraic numbers: polynomials in one root of an irreducible polynomial."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import flint

from epicontrol.exact.rational import Poly, RationalFunction

PRECISION = 256


class Root:
    """A real root of an irreducible polynomial, known by its place among the real roots."""

    def __init__(self, modulus: flint.fmpq_poly, place: int) -> None:
        self.modulus, self._place = modulus, place
        self._balls: dict[int, flint.arb] = {}

    def ball(self, bits: int) -> flint.arb:
        """Return an interval that holds the root."""
        if bits not in self._balls:
            with flint.ctx.workprec(bits):
                self._balls[bits] = _real_balls(self.modulus)[self._place]
        return self._balls[bits]


def _real_balls(poly: flint.fmpq_poly) -> list[flint.arb]:
    # FLINT gives the real roots first, in rising order and with an imaginary part of exactly zero.
    return [root.real for root, _ in poly.complex_roots() if root.imag.is_zero()]


def real_roots(poly: flint.fmpq_poly) -> list[Algebraic]:
    """Return the real roots of an irreducible ``fmpq_poly``."""
    return [Algebraic(flint.fmpq_poly([0, 1]), Root(poly, place)) for place in range(len(_real_balls(poly)))]


class Algebraic:
    """An element of the field that a `Root` generates. Zero is decided exactly, and so is the sign."""

    __slots__ = ("poly", "root")

    def __init__(self, poly: flint.fmpq_poly, root: Root) -> None:
        self.poly, self.root = poly % root.modulus, root

    def __add__(self, other: Algebraic | flint.fmpq | int) -> Algebraic:
        return Algebraic(self.poly + getattr(other, "poly", other), self.root)

    def __sub__(self, other: Algebraic | flint.fmpq | int) -> Algebraic:
        return Algebraic(self.poly - getattr(other, "poly", other), self.root)

    def __mul__(self, other: Algebraic | flint.fmpq | int) -> Algebraic:
        return Algebraic(self.poly * getattr(other, "poly", other), self.root)

    def __neg__(self) -> Algebraic:
        return self * -1

    def __truediv__(self, other: Algebraic) -> Algebraic:
        if not other:
            raise ZeroDivisionError
        return Algebraic(self.poly * other.poly.xgcd(self.root.modulus)[1], self.root)

    def __bool__(self) -> bool:
        return not self.poly.is_zero()

    def __float__(self) -> float:
        return float(self.ball())

    @property
    def rational(self) -> flint.fmpq | None:
        """The value as an ``fmpq``, or ``None`` if it is irrational."""
        return self.poly[0] if self.poly.degree() < 1 else None

    def ball(self) -> flint.arb:
        """Return an interval that holds the value, narrow in relation to it."""
        bits = 2 * PRECISION
        while True:
            with flint.ctx.workprec(bits):
                value = flint.arb(0)
                for coefficient in reversed(self.poly.coeffs()):
                    value = value * self.root.ball(bits) + coefficient
            if not self or value.rel_accuracy_bits() >= PRECISION:
                return value
            bits *= 2

    def sign(self) -> int:
        """Return -1, 0 or 1."""
        value = self.ball() if self.rational is None else self.rational
        return int(value > 0) - int(value < 0)


Number = TypeVar("Number", Algebraic, RationalFunction)


def evaluate(ratio: RationalFunction, values: Mapping[int, Number], zero: Number) -> Number:
    """Return a rational function at values of its generators, in the arithmetic of ``zero``."""
    numerator = _polynomial(ratio.numerator, values, zero)
    return (
        numerator if ratio.denominator.is_one() else numerator / _polynomial(ratio.denominator, values, zero)
    )


def _polynomial(poly: Poly, values: Mapping[int, Number], zero: Number) -> Number:
    powers, total = {index: [zero + 1] for index in values}, zero
    for monomial, coefficient in poly.terms():
        term = zero + coefficient
        for index, power in enumerate(monomial):
            if power:
                while len(powers[index]) <= power:
                    powers[index].append(powers[index][-1] * values[index])
                term = term * powers[index][power]
        total = total + term
    return total
