"""The inputs of a run over time: held in steps, or given by functions."""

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
from epicontrol.model.arguments import read_schedules
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import check_within, read_constant
from epicontrol.model.system import Range
from epicontrol.model.types import Schedule, Schedules
from epicontrol.simulation.jumps import distinct, equation_jumps, function_jumps

_FORMS = "Give a number, {time: value}, an expression, f(t) or f(t, state)."


@dataclass(frozen=True, eq=False)
class Steps:
    """``values[k]`` holds from ``times[k]`` on; the first time is minus infinity."""

    times: Array
    values: Array

    def __call__(self, t: Any) -> Any:
        return self.values[np.searchsorted(self.times, t, side="right") - 1]


def _read_steps(source: object, resting: float, limits: Range) -> Steps:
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


class InputFunction:
    """A user's function of the time, or of the time and the state, checked at every call."""

    def __init__(self, name: str, function: Callable[..., float], limits: Range) -> None:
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

    def __reduce__(self) -> tuple[object, ...]:
        # Plain pickle refuses a lambda.
        return _restore_function, (self.name, cloudpickle.dumps(self.function), self.limits)


def _restore_function(name: str, function: bytes, limits: Range) -> InputFunction:
    return InputFunction(name, cloudpickle.loads(function), limits)


def _required_arguments(function: Callable[..., float]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return 1
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    if required > 2 or not (positional or any(p.kind is p.VAR_POSITIONAL for p in parameters)):
        raise InputError(f"the function takes {required} arguments", "Give f(t) or f(t, state).")
    return required


@dataclass(frozen=True, eq=False)
class Drive:
    """Every input of a model at any time, continuous from the right.

    Attributes
    ----------
    resting
        The values of the inputs that nothing drives.
    steps, laws
        The schedules and the functions, by the place of their input.
    states
        The names that a function of the state sees.
    jumps
        The times inside the run at which an input or an equation switches.
    """

    resting: Array
    steps: Mapping[int, Steps]
    laws: Mapping[int, InputFunction]
    states: tuple[str, ...]
    jumps: Array

    @property
    def needs_state(self) -> bool:
        """Whether an input is a Python function of the state."""
        return any(law.needs_state for law in self.laws.values())

    def __call__(self, t: float, x: Array | None = None) -> Array:
        u = self.resting.copy()
        for place, schedule in self.steps.items():
            u[place] = schedule(t)
        state = (
            dict(zip(self.states, x.tolist(), strict=True)) if x is not None and self.needs_state else None
        )
        for place, law in self.laws.items():
            u[place] = law(float(t), state)
        return u

    def schedules(self, model: Model) -> dict[str, Schedule]:
        """Return the ``inputs`` that give this drive to another run of the model."""
        names = list(model.inputs)
        steps = {names[k]: np.column_stack([s.times, s.values])[1:] for k, s in self.steps.items()}
        return {**steps, **{names[k]: law.function for k, law in self.laws.items()}}

    def along(self, t: Array, x: Array | None = None) -> Array:
        """Return the inputs at many times, one row for each; ``x`` matters only if `needs_state`."""
        if self.laws:
            return np.array([self(time, None if x is None else x[k]) for k, time in enumerate(t)])
        u = np.tile(self.resting, (len(t), 1))
        for place, schedule in self.steps.items():
            u[:, place] = schedule(t)
        return u


def driven(model: Model, inputs: Schedules | None, horizon: float) -> tuple[Model, Drive]:
    """Return the model to integrate, as `read_schedules` gives it, and its drive."""
    model, varying = read_schedules(model, inputs)
    steps, laws = {}, {}
    for place, (name, resting) in enumerate(model.inputs.items()):
        with located(f"inputs.{name}"):
            source, limits = varying.get(name), system_of(model).ranges[name]
            if callable(source):
                laws[place] = InputFunction(name, source, limits)
            elif name in varying:
                steps[place] = _read_steps(source, resting, limits)
    jumps = [equation_jumps(model, horizon), *(schedule.times for schedule in steps.values())]
    jumps += [function_jumps(law, horizon) for law in laws.values() if not law.needs_state]
    times = distinct(np.concatenate(jumps), horizon)
    return model, Drive(vector(model.inputs), steps, laws, model.states, times)
