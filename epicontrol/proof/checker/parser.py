"""Reading the rational functions of a certificate: whole numbers, names, + - * / ^ and brackets."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import Poly, Ratio, Ring, TooLargeError
from epicontrol.proof.checker.reading import RejectedError, Unchecked, require

MAX_LENGTH = 1_000_000
MAX_NESTING = 130
MAX_DIGITS = 2500
MAX_DEGREE = 400
MAX_TERMS = 20_000
MAX_PRODUCT = 1_000_000
MAX_BITS = 40_000

_TOKEN = re.compile(r"[0-9]+|[^\W\d]\w*|\S")


def parse(
    text: Unchecked, ring: Ring, names: Mapping[str, Ratio], logarithm: Callable[[Ratio], Ratio] | None = None
) -> Ratio:
    """Return the rational function that ``text`` spells, with each name standing for its value.

    ``logarithm``, if given, returns what stands for ``log(...)``.
    """
    require(isinstance(text, str), f"{quoted(text)} is not an expression")
    if len(text) > MAX_LENGTH:
        raise TooLargeError(f"an expression is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _RatioParser(text, ring, names, logarithm)
    value = parser.sum(0)
    parser.expect("")
    return value


def parse_polynomial(text: Unchecked, ring: Ring, names: Mapping[str, Ratio]) -> Poly:
    """Return the polynomial that ``text`` spells."""
    value = parse(text, ring, names)
    require(value.den.is_one(), f"{quoted(text)} is not a polynomial with whole coefficients")
    return value.num


class _RatioParser:
    def __init__(
        self, text: str, ring: Ring, names: Mapping[str, Ratio], logarithm: Callable[[Ratio], Ratio] | None
    ) -> None:
        self.text, self.ring, self.names, self.logarithm = text, ring, names, logarithm
        self.tokens = ["", *reversed(_TOKEN.findall(text))]

    def fail(self, cause: str) -> RejectedError:
        return RejectedError(f"{cause} in {quoted(self.text)}")

    def accept(self, *tokens: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in tokens else ""

    def expect(self, token: str) -> None:
        if self.tokens.pop() != token:
            raise self.fail("an operator or a bracket is missing")

    def sum(self, depth: int) -> Ratio:
        if depth > MAX_NESTING:
            raise TooLargeError(f"brackets are nested past the limit of {MAX_NESTING}")
        total = -self.product(depth) if self.accept("-") else self.product(depth)
        while sign := self.accept("+", "-"):
            term = self.product(depth)
            if not (total.den.is_one() and term.den.is_one() and len(total.num) < MAX_TERMS):
                _check_size(total, term)
            total = total + term if sign == "+" else total - term
        return total

    def product(self, depth: int) -> Ratio:
        total = self.power(depth)
        while sign := self.accept("*", "/"):
            factor = self.power(depth)
            _check_size(total, factor)
            total = total * factor if sign == "*" else total / factor
        return total

    def power(self, depth: int) -> Ratio:
        base = self.atom(depth)
        if not self.accept("^"):
            return base
        inverse = self.accept("(")
        if inverse:
            self.expect("-")
        exponent = self.whole()
        if inverse:
            self.expect(")")
        if exponent > MAX_DEGREE:
            raise TooLargeError(f"an exponent is past the limit of {MAX_DEGREE}")
        total = self.ring.number(1)
        for _ in range(exponent):
            _check_size(total, base)
            total = total / base if inverse else total * base
        return total

    def atom(self, depth: int) -> Ratio:
        if self.accept("("):
            value = self.sum(depth + 1)
            self.expect(")")
            return value
        if self.logarithm and self.tokens[-2:] == ["(", "log"]:
            self.tokens.pop()
            return self.logarithm(self.atom(depth))
        if self.tokens[-1] in self.names:
            return self.names[self.tokens.pop()]
        return self.ring.number(self.whole())

    def whole(self) -> int:
        token = self.tokens[-1]
        if not (token.isascii() and token.isdigit()):
            raise self.fail(f"{quoted(token)} is out of place" if token else "the end is missing")
        if len(token) > MAX_DIGITS:
            raise TooLargeError(f"a number is longer than the limit of {MAX_DIGITS:,} digits")
        return int(self.tokens.pop())


def _check_size(left: Ratio, right: Ratio) -> None:
    """Refuse an operation before it is done, so that a short text cannot ask for a vast polynomial."""
    sizes = [max(len(side.num), len(side.den)) for side in (left, right)]
    parts = [poly for poly in (left.num, left.den, right.num, right.den) if not poly.is_one()]
    degree = max((poly.total_degree() for poly in parts), default=0)
    bits = max((abs(number).bit_length() for poly in parts for number in poly.coeffs()), default=0)
    if sizes[0] * sizes[1] > MAX_PRODUCT or max(sizes) >= MAX_TERMS or degree > MAX_DEGREE or bits > MAX_BITS:
        raise TooLargeError("written out, an expression is past the limits on terms, degree or digits")
