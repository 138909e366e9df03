"""Building sympy expressions within limits: sympy evaluates ``9^9^9`` as soon as it is written."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import sympy as sp

from epicontrol.core.errors import InputError, quoted

TIME = sp.Symbol("t")
MAX_EXPONENT = 1000
MAX_BITS = 8000

ELEMENTARY = (
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
)
# The floating-point twin of each function tells whether a constant argument is in its domain.
_FLOAT_TWINS: dict[type, Callable[..., float]] = {
    getattr(sp, name): getattr(math, name) for name in (*ELEMENTARY, "erfc", "gamma")
}
HEADS = frozenset(
    {*_FLOAT_TWINS, sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.Mod, sp.Min, sp.Max, sp.Heaviside}
)


def exact(value: Any) -> sp.Rational:
    """Return a number as a rational; a float stands for the decimal that it prints as.

    >>> exact(0.1)
    1/10
    """
    if isinstance(value, sp.Rational):
        return value
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return _bounded(sp.Rational(int(value.numerator), int(value.denominator)))
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is not a finite number", "Give a real number.")
    return sp.Rational(*Decimal(repr(number)).as_integer_ratio())


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return ``base**exponent``, refusing what is undefined or too large to hold."""
    if not exponent.is_number:
        return sp.Pow(base, exponent)
    coefficient, rest = (base, sp.S.One) if base.is_number else base.as_coeff_Mul()
    size = abs(float(exponent))
    if size > MAX_EXPONENT or size * _bits(coefficient) > MAX_BITS:
        raise _too_large()
    if base.is_zero and exponent.is_negative:
        raise InputError("division by zero", "Check the denominators.")
    if base.is_number and base.is_negative and not exponent.is_integer:
        raise InputError("a root of a negative number is not real", "Check the signs.")
    if (
        exponent.is_Rational
        and exponent.q > 1
        and abs(coefficient) != 1
        and _slow_root(coefficient, exponent)
    ):
        root = exact(abs(_real(coefficient).evalf(30)) ** exponent.evalf(30))
        return root * sp.Pow(sp.sign(coefficient) * rest, exponent)
    return _bounded(sp.Pow(base, exponent))


def _slow_root(number: sp.Expr, exponent: sp.Rational) -> bool:
    """Whether sympy would factor a huge integer, or raise its factors to a huge power."""
    return bool(exponent.q > 100 or _bits(number) > 200)


def apply(head: type[sp.Basic], *arguments: sp.Expr) -> sp.Expr:
    """Return ``head(*arguments)`` for a sum, a product, a power or one of `HEADS`."""
    if head is sp.Pow:
        return power(*arguments)
    if head is sp.Mod and arguments[1].is_zero:
        raise InputError("division by zero", "Check the second argument of mod.")
    if head in _FLOAT_TWINS and arguments[0].is_number:
        try:
            _FLOAT_TWINS[head](float(arguments[0]))
        except (ValueError, OverflowError):
            cause = f"{head.__name__}({float(arguments[0]):g}) is not a finite real number"
            raise InputError(cause, "Check its argument.") from None
    if head is sp.exp and arguments[0].has(sp.log):
        # exp(n*log(x)) turns into x^n.
        for term in sp.Add.make_args(arguments[0]):
            factor, rest = term.as_coeff_Mul()
            if isinstance(rest, sp.log):
                return power(rest.args[0], factor) * apply(sp.exp, arguments[0] - term)
    return _bounded(head(*arguments))


def substitute(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Replace symbols at once, within the limits; a division by zero is an `InputError`."""
    done = dict(values)

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            arguments = [visit(argument) for argument in node.args]
            if all(new is old for new, old in zip(arguments, node.args, strict=True)):
                done[node] = node
            else:
                done[node] = apply(node.func, *arguments)
        return done[node]

    return visit(expression)


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate with all symbols real and jumps ignored. Our symbols carry no assumptions."""
    if not expression.has(sp.Abs, sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod):
        return expression.diff(symbol)
    smooth = expression.replace(sp.Mod, lambda a, b: a - b * sp.floor(a / b))
    smooth = smooth.replace(sp.Abs, lambda a: a * sp.sign(a))
    frozen = {jump: sp.Dummy() for jump in smooth.atoms(sp.sign, sp.Heaviside, sp.floor, sp.ceiling)}
    return smooth.xreplace(frozen).diff(symbol).xreplace({dummy: jump for jump, dummy in frozen.items()})


def _real(number: sp.Expr) -> sp.Expr:
    if number.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise InputError("the value is not a finite real number", "Check denominators and arguments.")
    return number


def _bits(number: sp.Expr) -> int:
    return max((int(max(abs(r.p), r.q)).bit_length() for r in number.atoms(sp.Rational)), default=0)


def _bounded(expression: sp.Basic) -> sp.Basic:
    if not isinstance(expression, sp.Expr):
        return expression
    for term in sp.Add.make_args(expression):
        for factor in sp.Mul.make_args(term):
            if factor.is_Pow and factor.exp.is_Rational and abs(factor.exp) > MAX_EXPONENT:
                raise _too_large()
            if factor.is_Rational and _is_huge(factor):
                raise _too_large()
    if expression.is_number and not expression.is_Rational and math.isinf(float(_real(expression))):
        raise _too_large()
    return expression


def _is_huge(number: sp.Rational) -> bool:
    numerator, denominator = int(abs(number.p)).bit_length(), int(number.q).bit_length()
    return max(numerator, denominator) > MAX_BITS or numerator - denominator > 1020


def _too_large() -> InputError:
    return InputError(
        f"a number or a power is too large (the limits are 1e307, and {MAX_EXPONENT} for an exponent)",
        "Rescale the units.",
    )
