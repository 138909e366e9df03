"""What a fit estimates, and the coordinates in which all unknowns are of one size."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, finite
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.estimation.clock import Clock
from epicontrol.model.model import Model, system_of
from epicontrol.model.quantities import known_name, read_range
from epicontrol.model.tokens import normal_name

MAX_UNKNOWNS = 200
LOWEST_ORDER = 0.05
#: The name under which the time of the initial values is estimated.
START = "start"


class Bounds(NamedTuple):
    """The bounds of an unknown, and its first value."""

    low: float
    high: float
    first: float


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Names as the user wrote them, the model's names for them, their bounds and first values.

    The search runs in ``z = asinh((value - centre)/unit)``, which is logarithmic above ``unit`` and
    linear through zero. So 1e-14 and 1e8 take steps of one size, and a bound at 0 can be reached. The
    zero of a time means nothing, so the ``centre`` of a time is the middle of its bounds.
    """

    labels: tuple[str, ...]
    names: tuple[str, ...]
    low: Array
    high: Array
    start: Array
    is_time: NDArray[np.bool_]

    @classmethod
    def of(cls, rows: Mapping[str, tuple[str, float, float, float, bool]]) -> Unknowns:
        """Return the unknowns from each name's label, bounds and first value, and whether it is a time."""
        if len(rows) > MAX_UNKNOWNS:
            cause = f"{len(rows)} unknowns are past the limit of {MAX_UNKNOWNS}"
            raise InputError(cause, "Fix some, or let groups share them.", "estimate")
        labels, *columns = zip(*rows.values(), strict=True)
        return cls(labels, tuple(rows), *map(np.array, columns))

    @property
    def begin(self) -> int | None:
        """The place of the time of the initial values, if that is estimated."""
        return next((k for k, name in enumerate(self.names) if name == START and self.is_time[k]), None)

    @cached_property
    def centre(self) -> Array:
        return np.asarray(np.where(self.is_time, [self.low, self.high], 0).mean(axis=0))

    @cached_property
    def unit(self) -> Array:
        units = [_unit(*entry) for entry in zip(self.low, self.high, self.start, strict=True)]
        return np.where(self.is_time, (self.high - self.low) / 2, units)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds in ``z``; an open end stands where values would overflow."""
        return np.maximum(self.coordinates(self.low), -300), np.minimum(self.coordinates(self.high), 300)

    def coordinates(self, values: Array) -> Array:
        return np.asarray(np.arcsinh((values - self.centre) / self.unit))

    def values(self, z: Array) -> Array:
        """Return the values at ``z``, exactly on a bound where ``z`` is."""
        inside = np.minimum(np.maximum(self.centre + self.unit * np.sinh(z), self.low), self.high)
        return np.where(z <= self.box[0], self.low, np.where(z >= self.box[1], self.high, inside))

    def slopes(self, z: Array) -> Array:
        """Return the derivative of each value in its coordinate."""
        return self.unit * np.cosh(z)


def _unit(low: float, high: float, start: float) -> float:
    width = high - low if math.isfinite(high - low) else 0.0
    if low > 0 or high < 0:
        return min(abs(low), abs(high)) / 1000
    if low < 0 < high:
        return abs(start) or width / 10 or 1.0
    return max(abs(start) / 1000, width * 1e-9) if start else (width or 1.0) * 1e-6


def read_estimate(estimate: Any) -> dict[str, Any]:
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
    model: Model, estimate: Mapping[str, Any], pieces: Mapping[str, list[str]], times: Mapping[str, Bounds]
) -> Unknowns:
    """Return the unknowns of ``estimate``, of which ``times`` have been read already."""
    current, members = _estimable(model, pieces)
    orders = {symbol.name for order in system_of(model).orders.values() for symbol in order.free_symbols}
    rows: dict[str, tuple[str, float, float, float, bool]] = {}
    for label, entry in sorted(estimate.items(), key=lambda item: item[0] not in members):
        if label in times:
            rows[label] = (label, *times[label], True)
            continue
        with located(f"estimate.{label}"):
            key = _model_name(model, label, [*current, *members])
            for name in members.get(key, [key]):
                limits = system_of(model).ranges[name].floats()
                limits = (max(limits[0], 0.0), min(limits[1], 1.0)) if name in orders else limits
                low, high, start = _read_entry(entry, limits, current[name])
                low = max(low, min(LOWEST_ORDER, high / 2)) if name in orders else low
                rows[name] = (name if key in members else label, low, high, max(start, low), False)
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


def read_time(entry: Any, clock: Clock) -> Bounds:
    """Return the bounds of an estimated time as model times; the first value is NaN if none is given."""
    given, first = _range_and_value(entry)
    if not isinstance(given, tuple | list) or len(given) != 2 or any(end is None for end in given):
        raise InputError("a time needs both its bounds", "Give (earliest, latest), as dates or numbers.")
    low, high = (clock.time(end, "") for end in given)
    if low >= high:
        raise InputError(f"{clock.label(low)} is not before {clock.label(high)}", "Give (earliest, latest).")
    if first is not None and not low <= clock.time(first, "value") <= high:
        raise InputError(f"the first value {quoted(first)} is outside the bounds", "Give one within them.")
    return Bounds(low, high, math.nan if first is None else clock.time(first, "value"))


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


def _read_entry(entry: Any, limits: tuple[float, float], value: float) -> tuple[float, float, float]:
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


def _range_and_value(entry: Any) -> tuple[Any, Any]:
    first = None
    if isinstance(entry, Mapping):
        for key in entry:
            choice(key, ("value", "range"), "key")
        entry, first = entry.get("range"), entry.get("value")
    return (None, None) if entry is None else tuple(entry) if isinstance(entry, np.ndarray) else entry, first


def _middle(low: float, high: float) -> float:
    if math.isinf(high - low):
        return low + max(abs(low), 1) if math.isfinite(low) else high - max(abs(high), 1)
    return math.sqrt(low * high) if low > 0 else (low + high) / 2
