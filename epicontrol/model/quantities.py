"""Reading one state, parameter or input: its name, its value and its range."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy as sp

from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError, UnknownNameError, quoted
from epicontrol.core.printing import to_number
from epicontrol.model.algebra import TIME, exact
from epicontrol.model.grammar import normal_name, parse
from epicontrol.model.system import NON_NEGATIVE, Range

MAX_NAME_LENGTH = 80
_DATE = re.compile(r"(19|20)\d\d([-/])[01]?\d\2[0-3]?\d|[0-3]?\d([-/])[0-3]?\d\3(19|20)\d\d")


def read_name(key: object) -> str:
    """Return a declared name, given as text or as a sympy symbol."""
    name = (
        normal_name(key.name if isinstance(key, sp.Symbol) else key)
        if isinstance(key, str | sp.Symbol)
        else ""
    )
    if not name.isidentifier() or not name.replace("_", "a").isalnum() or len(name) > MAX_NAME_LENGTH:
        remedy = f"Use up to {MAX_NAME_LENGTH} letters, digits and underscores, and start with a letter."
        raise InputError(f"{quoted(key)} is not a valid name", remedy)
    if name == TIME.name:
        raise InputError("'t' is the time", "Choose another name.")
    return name


def known_name(key: object, names: Collection[str], kind: str) -> str:
    """Return a name, given as text or as a sympy symbol, that must be among ``names``."""
    return choice(normal_name(str(key)), names, kind)


def read_constant(source: object) -> sp.Rational:
    """Return a number, or text such as ``"1/14"``, as a rational."""
    if isinstance(source, str) and _DATE.fullmatch(source.strip()):
        remedy = "Give a time as a number in the model's unit, or put brackets round arithmetic."
        raise InputError(f"{quoted(source)} looks like a date", remedy)
    try:
        return exact(parse(source, ()))
    except UnknownNameError:
        remedy = "Give a number. What depends on other names belongs in the definitions."
        raise InputError(f"{quoted(source)} is not a number", remedy) from None


def read_range(source: object) -> Range:
    """Return ``(low, high)`` as a range; ``None`` or an infinity leaves an end open."""
    if isinstance(source, str) or not isinstance(source, Sequence) or len(source) != 2:
        raise InputError(f"{quoted(source)} is not a range", "Give [low, high].")
    limits = Range(_limit(source[0], -sp.oo), _limit(source[1], sp.oo))
    if limits.low > limits.high:
        raise InputError(f"the range {limits} is empty", "Give the lower limit first.")
    return limits


def _limit(source: object, open_end: sp.Expr) -> sp.Expr:
    is_open = source is None or any(
        source == end for end in (open_end, float(open_end), str(float(open_end)))
    )
    return open_end if is_open else read_constant(source)


def split_entry(entry: Any, default: Range) -> tuple[Any, Range]:
    """Return the unparsed value, or ``None``, and the range of ``0.3`` or ``{value=, range=}``."""
    if not isinstance(entry, Mapping):
        return entry, default
    for key in entry:
        choice(key, ("value", "range"), "key")
    return entry.get("value"), read_range(entry["range"]) if "range" in entry else default


def join_entry(value: Any, limits: Range, default: Range) -> Any:
    """Undo `split_entry`."""
    if limits == default:
        return value
    ends = [to_number(end) if end.is_finite else str(math.copysign(math.inf, end)) for end in limits]
    return {"range": ends} if value is None else {"value": value, "range": ends}


def check_within(value: sp.Expr, limits: Range, kind: str) -> None:
    """Refuse a value outside its range."""
    if limits.low <= value <= limits.high:
        return
    if limits == NON_NEGATIVE:
        raise InputError(
            f"{float(value):g} is negative, and a {kind} cannot be",
            "Give 0 or more, or allow it with { value = ..., range = [-inf, inf] }.",
        )
    raise InputError(
        f"{float(value):g} is outside its range {limits}", "Change the value or widen the range."
    )
