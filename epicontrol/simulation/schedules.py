"""One input over time: held in steps, or given by a function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.quantities import check_within, read_constant
from epicontrol.model.system import Range

_FORMS = "Give a number, {time: value}, an expression, f(t) or f(t, state)."


@dataclass(frozen=True, eq=False)
class Steps:
    """``values[k]`` holds from ``times[k]`` on; the first time is minus infinity."""

    times: Array
    values: Array

    def __call__(self, t: Any) -> Any:
        return self.values[np.searchsorted(self.times, t, side="right") - 1]


def read_steps(source: Any, resting: float, limits: Range) -> Steps:
    """Read ``{time: value}`` or pairs of them. Before the first time, the input rests."""
    entries = source.items() if hasattr(source, "items") else source
    if not isinstance(entries, Iterable):
        raise InputError(f"{quoted(source)} is not a schedule", _FORMS)
    changes: dict[float, float] = {}
    for entry in entries:
        if isinstance(entry, str) or np.shape(entry) != (2,):
            raise InputError(f"{quoted(entry)} is not a time with a value", _FORMS)
        time, value = float(read_constant(entry[0])), read_constant(entry[1])
        with located(f"at t = {time:g}"):
            if time in changes:
                raise InputError("two values are given", "Give one for each time.")
            check_within(value, limits, "rate")
        changes[time] = float(value)
    times = sorted(changes)
    return Steps(np.array([-np.inf, *times]), np.array([resting, *(changes[time] for time in times)]))


class Law:
    """A user's function of the time, or of the time and the state, checked at every call."""

    def __init__(self, name: str, function: Callable[..., Any], limits: Range) -> None:
        self.name, self.function, self.limits = name, function, limits
        self.needs_state = _required_arguments(function) >= 2
        self._low, self._high = limits.floats()

    def __call__(self, t: float, state: Mapping[str, float] | None = None) -> float:
        given = self.function(t, state) if self.needs_state else self.function(t)
        if isinstance(given, float) and self._low <= given <= self._high and given - given == 0:
            return given
        where = f"inputs.{self.name} at t = {t:g}"
        value = finite(given + 0 if isinstance(given, bool) else given, where)
        held = min(max(value, self._low), self._high)
        if abs(value - held) > 1e-9 * max(abs(held), 1):
            remedy = "Limit the function's value, or widen the range."
            raise InputError(f"{value:g} is outside its range {self.limits}", remedy, where)
        return held

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle refuses a lambda.
        return _restore_law, (self.name, cloudpickle.dumps(self.function), self.limits)


def _restore_law(name: str, function: bytes, limits: Range) -> Law:
    return Law(name, cloudpickle.loads(function), limits)


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return 1
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    if required > 2 or not (positional or any(p.kind is p.VAR_POSITIONAL for p in parameters)):
        raise InputError(f"the function takes {required} arguments", "Give f(t) or f(t, state).")
    return required
