"""Checks of plain arguments."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection, Mapping
from typing import Any

from epicontrol.core.errors import InputError, quoted, unknown_name


def finite(value: Any, where: str) -> float:
    """Return ``value`` as a finite float."""
    try:
        number = math.nan if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is not a finite number", "Give a number.", where)
    return number


def positive(value: Any, where: str) -> float:
    """Return ``value`` as a float above zero."""
    number = finite(value, where)
    if number <= 0:
        raise InputError(f"{number:g} is not positive", "Give a number above 0.", where)
    return number


def count(value: Any, where: str, low: int = 1, high: int = 10**9) -> int:
    """Return ``value`` as a whole number from ``low`` to ``high``."""
    remedy = f"Give a whole number from {low:,} to {high:,}."
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{quoted(value)} is not a whole number", remedy, where) from None
    if not low <= number <= high:
        raise InputError(f"{number:,} is past the limit", remedy, where)
    return number


def check_seed(value: Any) -> int:
    """Return the seed of a random stream."""
    return count(value, "seed", 0, 2**63)


def check_level(value: Any) -> float:
    """Return a confidence level, which lies strictly between 0 and 1."""
    level = finite(value, "level")
    if not 0 < level < 1:
        raise InputError(f"{level:g} is not a confidence level", "Give one such as 0.95.", "level")
    return level


def check_tolerance(value: Any, low: float, high: float) -> float:
    """Return a ``tolerance`` that lies between the ``low`` and the ``high`` that a method can honour."""
    tolerance = positive(value, "tolerance")
    if not low <= tolerance <= high:
        raise InputError(f"{tolerance:g} is out of reach", f"Give {low:g} to {high:g}.", "tolerance")
    return tolerance


def choice(value: Any, options: Collection[str], kind: str) -> str:
    """Return ``value`` if it is one of ``options``; ``kind`` says what they are."""
    if not isinstance(value, str) or value not in options:
        raise unknown_name(kind, value, options)
    return value


def table(value: Any, where: str) -> Mapping[Any, Any]:
    """Return ``value`` as a mapping; ``None`` is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{quoted(value)} is not a table", "Give names with their values.", where)
    return value
