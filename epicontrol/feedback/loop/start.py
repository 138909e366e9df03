"""Where a loop starts, what it aims at, and the operating point that gives its bias."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.points import resolve_point
from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError, located
from epicontrol.feedback.loop.wiring import Case, SetPoint
from epicontrol.feedback.operating_point import operating_point
from epicontrol.feedback.signals import measure, numbers, per_signal, sizes, vectors
from epicontrol.model.arguments import read_point
from epicontrol.model.model import Model
from epicontrol.model.numeric import start_point, vector
from epicontrol.model.types import PerSignal, Point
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

    def aimed(
        self, outputs: Mapping[str, sp.Expr], setpoint: SetPoint | None, step: PerSignal[float] | None
    ) -> Start:
        """Add the set-points. Without any, the loop aims at the operating point's outputs."""
        if setpoint is not None and step is not None:
            raise InputError("both a setpoint and a step are given", "Give one of them.")
        model, names = self.model, tuple(outputs)
        g = measure(model, outputs.values())
        before, shares = g(0, self.x, *vectors(model)), None
        if step is not None:
            shares = numbers(step, names, "step", 0)
            if ((before == 0) & (shares != 0)).any():
                raise InputError("the output starts at 0, so a share of it is 0", "Give a setpoint.", "step")
            setpoint = before * (1 + shares)
        elif setpoint is None and self.point is not None:
            setpoint = g(0, self.point.x, *vectors(model, self.point.values))
        setpoints = None if setpoint is None else _read_setpoints(setpoint, names, before)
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
        return self._replace(point=Case(vector(found.state), found.inputs))


def read_start(model: Model, at: Point | None, start: Point | None) -> Start:
    """Read the operating point, and the state at time 0, which is that point unless another is given."""
    point = None if at is None else _read_point(model, at, "at")
    if start is None and point is not None:
        return Start(model.with_parameters(point.values), point.x, "at", point)
    if start is None or (isinstance(start, str) and start == "initial"):
        return Start(model, start_point(model).x, "initial", point)
    first = _read_point(model, start, "start")
    return Start(model.with_parameters(first.values), first.x, "given", point)


def _read_point(model: Model, given: Point, where: str) -> Case:
    if where == "start" and isinstance(given, Mapping):
        given = {**model.initial, **{str(name): value for name, value in given.items()}}
    with located(where):
        model, rest = read_point(model, given, parameters=False)
        state = resolve_point(model, rest)
    return Case(np.array([state[name] for name in model.states]), dict(model.inputs))


def _read_setpoints(given: Any, outputs: tuple[str, ...], before: Array) -> Steps:
    """Read a value for each output, or ``{time: values}``. Until the first time, they are ``before``."""
    timed = isinstance(given, Mapping) and given and not any(isinstance(key, str | sp.Basic) for key in given)
    changes = {float(sizes(t, ["t"], "setpoint")[0]): v for t, v in (given if timed else {0: given}).items()}
    rows = [before]
    for time in sorted(changes):
        values = per_signal(changes[time], outputs, "setpoint")
        kept = [old if new is None else new for old, new in zip(rows[-1], values, strict=True)]
        rows.append(numbers(kept, outputs, "setpoint"))
    return Steps(np.array([-np.inf, *sorted(changes)]), np.array(rows))
