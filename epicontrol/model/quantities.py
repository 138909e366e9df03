"""Reading one state, parameter or input: its name, its value and its range."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError, UnknownNameError, listed, quoted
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


def stand_in(name: str, limits: Range, draw: int = 0) -> sp.Rational:
    """Return a value in general position for a name that has none. It must never reach a result.

    The first ``draw`` is small, so that ``1 - p - q`` is positive; later ones are spread more widely.
    """
    share = zlib.crc32(f"{name} {draw}".encode()) * 2654435761 % 99991 / 99991
    size = sp.Rational(round(1e6 * (0.01 * 90**share if draw else 0.05 + 0.15 * share)), 10**6)
    low = sp.S.Zero if limits.low == -sp.oo and limits.high > 0 else limits.low
    if low == -sp.oo:
        return limits.high - size
    return low + size * (limits.high - low if limits.high.is_finite else 1)


def no_values(missing: Sequence[str], what: str = "a numerical result") -> InputError:
    """Build the error for parameters that have no values; ``what`` names the thing that needs them."""
    cause = f"{what} needs values, and {listed(missing, 40)} {'have' if len(missing) > 1 else 'has'} none"
    name = missing[0]
    return InputError(cause, f"Give each one, as in with_parameters({{{name!r}: 0.5}}) or --set {name}=0.5.")


class PartlyKnown(Mapping[str, float]):
    """Numbers by name. Reading one that is ``None`` is an error that names the ``missing`` parameters."""

    def __init__(self, known: Mapping[str, float | None], missing: Sequence[str]) -> None:
        self._known, self._missing = known, missing

    def __getitem__(self, name: str) -> float:
        if (value := self._known[name]) is None:
            raise no_values(self._missing)
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._known

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)

    def __repr__(self) -> str:
        return repr(self._known)
