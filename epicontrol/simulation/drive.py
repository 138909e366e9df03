"""The input vector of a run over time."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, located
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, by_member, system_of, values_of
from epicontrol.model.numeric import vector
from epicontrol.simulation.jumps import distinct, equation_jumps, function_jumps
from epicontrol.simulation.schedules import Law, Steps, read_steps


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
    laws: Mapping[int, Law]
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

    def schedules(self, model: Model) -> dict[str, Any]:
        """Return the ``inputs`` that give this drive to another run of the model."""
        names = list(model.inputs)
        steps = {names[k]: np.column_stack([s.times, s.values])[1:] for k, s in self.steps.items()}
        return steps | {names[k]: law.function for k, law in self.laws.items()}

    def along(self, t: Array, x: Array | None = None) -> Array:
        """Return the inputs at many times, one row for each; ``x`` matters only if `needs_state`."""
        if self.laws:
            return np.array([self(time, None if x is None else x[k]) for k, time in enumerate(t)])
        u = np.tile(self.resting, (len(t), 1))
        for place, schedule in self.steps.items():
            u[:, place] = schedule(t)
        return u


def driven(model: Model, inputs: Any, horizon: float) -> tuple[Model, Drive]:
    """Return the model to integrate, and its drive.

    A constant becomes a value of that model and an expression a definition. A parameter that has a
    schedule or a function becomes an input.
    """
    constants: dict[str, sp.Expr] = {}
    formulas: dict[str, sp.Expr] = {}
    varying = {}
    orders = {symbol.name for order in system_of(model).orders.values() for symbol in order.free_symbols}
    with located("inputs"):
        for name, source in by_member(model, inputs, values_of(model), "input or parameter").items():
            if name in orders and not isinstance(source, numbers.Number):
                raise InputError("the order of a derivative cannot vary in time", "Give a number.", name)
            if isinstance(source, str | sp.Expr | numbers.Number):
                with located(name):
                    expression = parse(source, system_of(model).names)
                (constants if expression.is_number else formulas)[name] = expression
            else:
                varying[name] = source
        if constants:
            model = model.with_parameters(constants)
        if formulas:
            model = model.with_definitions(formulas)
    if promoted := {name: system_of(model).ranges[name] for name in varying if name in model.parameters}:
        model = model.with_inputs(promoted)
    return model, _drive(model, varying, horizon)


def _drive(model: Model, varying: Mapping[str, Any], horizon: float) -> Drive:
    steps, laws = {}, {}
    for place, (name, resting) in enumerate(model.inputs.items()):
        with located(f"inputs.{name}"):
            if callable(varying.get(name)):
                laws[place] = Law(name, varying[name], system_of(model).ranges[name])
            elif name in varying:
                steps[place] = read_steps(varying[name], resting, system_of(model).ranges[name])
    jumps = [equation_jumps(model, horizon), *(schedule.times for schedule in steps.values())]
    jumps += [function_jumps(law, horizon) for law in laws.values() if not law.needs_state]
    return Drive(vector(model.inputs), steps, laws, model.states, distinct(np.concatenate(jumps), horizon))
