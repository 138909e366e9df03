"""Where a loop starts, what it aims at, and the operating point that gives its bias."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.points import resolve_point
from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError, located
from epicontrol.feedback.loop.wiring import Case, read_setpoints
from epicontrol.feedback.operating_point import operating_point
from epicontrol.feedback.signals import measure, numbers
from epicontrol.model.model import Model
from epicontrol.model.numeric import start_point, vector
from epicontrol.simulation.schedules import Steps


class Start(NamedTuple):
    """The beginning of a loop's runs.

    Attributes
    ----------
    model
        With its inputs resting where they are just before time 0.
    origin
        ``"at"`` for the operating point, ``"initial"`` for the model's initial state, or ``"given"``.
    point
        The state and the inputs about which the loop is linearized, if there are any.
    step
        The relative change of each output, if the set-point was given as one.
    """

    model: Model
    x: Array
    origin: str
    point: Case | None
    setpoints: Steps | None = None
    step: Array | None = None
    notes: tuple[str, ...] = ()

    def aimed(self, outputs: Mapping[str, sp.Expr], setpoint: Any, step: Any) -> Start:
        """Add the set-points. Without any, the loop aims at the operating point's outputs."""
        if setpoint is not None and step is not None:
            raise InputError("both a setpoint and a step are given", "Give one of them.")
        model, names = self.model, tuple(outputs)
        g, p = measure(model, outputs.values()), vector(model.parameters)
        before, shares = g(0, self.x, vector(model.inputs), p), None
        if step is not None:
            shares = numbers(step, names, "step", 0)
            if ((before == 0) & (shares != 0)).any():
                raise InputError("the output starts at 0, so a share of it is 0", "Give a setpoint.", "step")
            setpoint = before * (1 + shares)
        elif setpoint is None and self.point is not None:
            setpoint = g(0, self.point.x, vector({**model.inputs, **self.point.values}), p)
        setpoints = None if setpoint is None else read_setpoints(setpoint, names, before)
        return self._replace(setpoints=setpoints, step=shares)

    def with_point(self, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> Start:
        """Add the operating point of the first set-point, or a note that there is none."""
        if self.point is not None or self.setpoints is None:
            return self
        try:
            found = operating_point(
                self.model, input=inputs, output=outputs, setpoint=self.setpoints.values[1]
            )
        except (ConvergenceError, InfeasibleError, InputError) as error:
            return self._replace(notes=(f"the loop has no operating point ({error.cause})",))
        return self._replace(point=Case(vector(found.state), found.inputs, 0.0, None))


def read_start(model: Model, at: Any, start: Any) -> Start:
    """Read the operating point, and the state at time 0, which is that point unless another is given."""
    point = None if at is None else _read_point(model, at, "at")
    if (isinstance(start, str) and start == "initial") or (start is None and point is None):
        return Start(model, start_point(model).x, "initial", point)
    first = point if start is None and point is not None else _read_point(model, start, "start")
    return Start(model.with_parameters(first.values), first.x, "at" if start is None else "given", point)


def _read_point(model: Model, given: Any, where: str) -> Case:
    inputs = dict(getattr(given, "model", model).inputs)
    if hasattr(given, "input_value"):
        inputs[given.input] = given.input_value
    with located(where):
        if isinstance(given, Mapping):
            inputs |= {name: given[name] for name in model.inputs if name in given}
            given = {name: value for name, value in given.items() if name not in model.inputs}
            given = {**model.initial, **given} if where == "start" else given
        model = model.with_parameters({name: inputs[name] for name in model.inputs if name in inputs})
        state = resolve_point(model, dict(given.state) if hasattr(given, "state") else given)
    return Case(np.array([state[name] for name in model.states]), dict(model.inputs), 0.0, None)
