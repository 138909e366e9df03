"""What a fit estimates, and the coordinates in which all unknowns are of one size."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, finite, table
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.tables.calendars import Moment
from epicontrol.model.grammar import normal_name
from epicontrol.model.model import (
    Model,
    system_of,
)
from epicontrol.model.quantities import known_name, read_name, read_range
from epicontrol.model.types import ByName, Expression

MAX_UNKNOWNS = 200
LOWEST_ORDER = 0.05
#: The name under which the time of the initial values is estimated.
START = "start"


#: ``(low, high)``; those of a time may be dates.
Limits: TypeAlias = Sequence[Expression | Moment | None]
#: Names, each with its limits, with ``{"range": limits, "value": first_guess}``, or with neither.
Estimated: TypeAlias = ByName[Limits | Mapping[str, Limits | Moment] | None] | Iterable[str]
#: For each rate that changes, when it does: at a date, at a time, or at the estimated time of a name.
ChangeTimes: TypeAlias = ByName[Moment | Iterable[Moment]]


class Unknown(NamedTuple):
    """The name of an unknown as the user wrote it, its bounds and its first guess."""

    label: str
    low: float
    high: float
    guess: float
    is_time: bool = False


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The model's names of the unknowns, and each field of `Unknown` for them all.

    The search runs in ``z = asinh((value - centre)/unit)``, which is logarithmic above ``unit`` and
    linear through zero. So 1e-14 and 1e8 take steps of one size, and a bound at 0 can be reached. The
    zero of a time means nothing, so the ``centre`` of a time is the middle of its bounds.
    """

    labels: tuple[str, ...]
    names: tuple[str, ...]
    low: Array
    high: Array
    guess: Array
    is_time: NDArray[np.bool_]

    @classmethod
    def of(cls, rows: Mapping[str, Unknown]) -> Unknowns:
        """Return the unknowns from each of them, by the model's name."""
        if len(rows) > MAX_UNKNOWNS:
            cause = f"{len(rows)} unknowns are past the limit of {MAX_UNKNOWNS}"
            raise InputError(cause, "Fix some, or let groups share them.", "estimate")
        labels, *columns = zip(*rows.values(), strict=True)
        return cls(labels, tuple(rows), *map(np.array, columns))

    def items(self) -> Iterator[tuple[str, Unknown]]:
        """Invert `of`."""
        columns = (part.tolist() for part in (self.low, self.high, self.guess, self.is_time))
        return zip(self.names, map(Unknown, self.labels, *columns), strict=True)

    @property
    def begin(self) -> int | None:
        """The place of the time of the initial values, if that is estimated."""
        return next((k for k, name in enumerate(self.names) if name == START and self.is_time[k]), None)

    @cached_property
    def centre(self) -> Array:
        return np.asarray(np.where(self.is_time, [self.low, self.high], 0).mean(axis=0))

    @cached_property
    def unit(self) -> Array:
        units = [_unit(*entry) for entry in zip(self.low, self.high, self.guess, strict=True)]
        return np.where(self.is_time, (self.high - self.low) / 2, units)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds in ``z``; an open end stands where values would overflow."""
        return np.maximum(self.coordinates(self.low), -300), np.minimum(self.coordinates(self.high), 300)

    def named(self, values: Array) -> dict[str, float]:
        """Return values by the model's names."""
        return dict(zip(self.names, values.tolist(), strict=True))

    def coordinates(self, values: Array) -> Array:
        return np.asarray(np.arcsinh((values - self.centre) / self.unit))

    def values(self, z: Array) -> Array:
        """Return the values at ``z``, exactly on a bound where ``z`` is."""
        inside = np.minimum(np.maximum(self.centre + self.unit * np.sinh(z), self.low), self.high)
        return np.where(z <= self.box[0], self.low, np.where(z >= self.box[1], self.high, inside))

    def slopes(self, z: Array) -> Array:
        """Return the derivative of each value in its coordinate."""
        return self.unit * np.cosh(z)


def _unit(low: float, high: float, guess: float) -> float:
    width = high - low if math.isfinite(high - low) else 0.0
    if low > 0 or high < 0:
        return min(abs(low), abs(high)) / 1000
    if low < 0 < high:
        return abs(guess) or width / 10 or 1.0
    return max(abs(guess) / 1000, width * 1e-9) if guess else (width or 1.0) * 1e-6


def read_estimate(estimate: Estimated) -> dict[str, Any]:
    """Return ``estimate`` as a mapping; a list of names leaves the bounds to the model."""
    if isinstance(estimate, Mapping):
        entries = {normal_name(str(key)): entry for key, entry in estimate.items()}
    elif isinstance(estimate, Iterable):
        names = [estimate] if isinstance(estimate, str) else estimate
        entries = dict.fromkeys(normal_name(str(name)) for name in names)
    else:
        entries = {}
    if not entries:
        remedy = 'Give names with their bounds, as in estimate={"beta": (0, 5)}.'
        raise InputError(f"{quoted(estimate)} estimates nothing", remedy, "estimate")
    return entries


def read_unknowns(
    model: Model, estimate: Mapping[str, Any], pieces: Mapping[str, list[str]], times: Mapping[str, Unknown]
) -> Unknowns:
    """Return the unknowns of ``estimate``, of which ``times`` have been read already."""
    current, members = _estimable(model, pieces)
    orders = {symbol.name for order in system_of(model).orders.values() for symbol in order.free_symbols}
    rows: dict[str, Unknown] = {}
    for label, entry in sorted(estimate.items(), key=lambda item: item[0] not in members):
        if label in times:
            rows[label] = times[label]
            continue
        with located(f"estimate.{label}"):
            key = _model_name(model, label, [*current, *members])
            for name in members.get(key, [key]):
                limits = system_of(model).ranges[name].floats()
                limits = (max(limits[0], 0.0), min(limits[1], 1.0)) if name in orders else limits
                low, high, guess = _read_entry(entry, limits, current[name])
                low = max(low, min(LOWEST_ORDER, high / 2)) if name in orders else low
                rows[name] = Unknown(name if key in members else label, low, high, max(guess, low))
    return Unknowns.of(rows)


def names_meant(model: Model, label: str, pieces: Mapping[str, Sequence[str]]) -> Sequence[str]:
    """Return the model's names for a label. A name of ``pieces``, or of several groups, stands for each."""
    current, members = _estimable(model, pieces)
    try:
        name = _model_name(model, label, [*current, *members])
    except InputError:
        return [label]
    return members.get(name, [name])


def _estimable(
    model: Model, pieces: Mapping[str, Sequence[str]]
) -> tuple[dict[str, float], dict[str, Sequence[str]]]:
    """Return the value of each name that can be estimated, and the names that stand for several."""
    current = {**model.parameters, **model.inputs, **model.initial}
    groups = {name: list(group.values()) for name, group in system_of(model).groups.items()}
    several: dict[str, Sequence[str]] = {**groups, **pieces}
    return current, {name: found for name, found in several.items() if set(found) <= set(current)}


def moments_of(entry: Moment | Iterable[Moment]) -> list[Moment]:
    """Return an entry of ``changes`` as a list, with names in their normal spelling."""
    moments = entry if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]
    return [normal_name(moment) if isinstance(moment, str) else moment for moment in moments]


def estimates_start(model: Model, estimate: Mapping[str, object]) -> bool:
    """Whether the time of the initial values is an unknown; a model may have a ``start`` of its own."""
    return START in estimate and START not in system_of(model).names


def timed_changes(changes: ChangeTimes | None) -> list[list[str]]:
    """Return, for each rate that changes, the entries that could name an estimated time."""
    given = map(moments_of, table(changes, "changes").values())
    return [[moment for moment in moments if isinstance(moment, str)] for moments in given]


def read_times(
    model: Model, estimate: Mapping[str, Any], changes: ChangeTimes | None, clock: Clock
) -> dict[str, Unknown]:
    """Return the unknowns that are times: the start, and the names that stand in ``changes``."""
    groups = [[name for name in names if name in estimate] for names in timed_changes(changes)]
    found: dict[str, Unknown] = {}
    for names in groups + [[START]] * estimates_start(model, estimate):
        for rank, name in enumerate(names, start=1):
            with located(f"estimate.{name}"):
                if read_name(name) in system_of(model).names or (name in found and name == START):
                    raise InputError("this name has another meaning", "Give the change another name.")
                # Two changes of one rate must not start at one time, where the piece between has no effect.
                found.setdefault(name, _read_time(name, estimate[name], clock, rank / (len(names) + 1)))
    return found


def _read_time(name: str, entry: object, clock: Clock, share: float) -> Unknown:
    """Return an estimated time in model time; by default, its first guess is at ``share`` of its bounds."""
    given, first = _range_and_value(entry)
    if not isinstance(given, tuple | list) or len(given) != 2 or any(end is None for end in given):
        raise InputError("a time needs both its bounds", "Give (earliest, latest), as dates or numbers.")
    low, high = (clock.time(end, "") for end in given)
    if low >= high:
        raise InputError(f"{clock.label(low)} is not before {clock.label(high)}", "Give (earliest, latest).")
    guess = low + (high - low) * share if first is None else clock.time(first, "value")
    if not low <= guess <= high:
        raise InputError(f"the first value {quoted(first)} is outside the bounds", "Give one within them.")
    return Unknown(name, low, high, guess, is_time=True)


def _model_name(model: Model, label: str, known: list[str]) -> str:
    """Read ``I(0)``, ``I_0`` and ``I0`` as the state ``I``; but ``R0`` is not an initial value."""
    if label in system_of(model).definitions or label in system_of(model).outputs:
        if label not in known:
            raise InputError(f"{label!r} is computed from other names", "Estimate those.")
    elif label not in known and label != "R0":
        state = re.sub(r"(\(0\)|_?0)$", "", label)
        if state in model.states:
            return state
    if label == "R0" and label not in known:
        remedy = 'Estimate the rates, and ask for fit.interval("R0"). The initial value of R is "R".'
        raise InputError("the model has no parameter R0", remedy)
    return known_name(label, known, "parameter or state")


def _read_entry(entry: object, limits: tuple[float, float], value: float) -> tuple[float, float, float]:
    """Return the bounds and the first value of ``(low, high)``, ``{"range":, "value":}`` or ``None``."""
    given, first = _range_and_value(entry)
    low, high = read_range(given).floats()
    if limits[0] > low > -math.inf or limits[1] < high < math.inf:
        cause = "the bounds [{:g}, {:g}] leave the model's range [{:g}, {:g}]".format(low, high, *limits)
        raise InputError(cause, "Narrow the bounds, or widen the range in the model.")
    low, high = max(low, limits[0]), min(high, limits[1])
    if low >= high:
        raise InputError("the bounds leave nothing to estimate", "Fix the value with with_parameters.")
    if first is not None and not low <= finite(first, "value") <= high:
        raise InputError(f"the first value {first:g} is outside the bounds", "Give one within them.")
    value = value if first is None else float(first)
    return low, high, value if low <= value <= high else _middle(low, high)


def _range_and_value(entry: object) -> tuple[Any, Any]:
    given, first = entry, None
    if isinstance(entry, Mapping):
        for key in entry:
            choice(key, ("value", "range"), "key")
        given, first = entry.get("range"), entry.get("value")
    return (None, None) if given is None else tuple(given) if isinstance(given, np.ndarray) else given, first


def _middle(low: float, high: float) -> float:
    if math.isinf(high - low):
        return low + max(abs(low), 1) if math.isfinite(low) else high - max(abs(high), 1)
    return math.sqrt(low * high) if low > 0 else (low + high) / 2
