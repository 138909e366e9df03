"""One Runge-Kutta step of the whole loop, as a CasADi function.

A delay is a whole number of steps, and each stage sees the output of the same stage that many steps
before. That is the classical rule applied to the method of steps: it keeps its fourth order, and
interpolates nothing.

References
----------
A. Bellen and M. Zennaro, Numerical Methods for Delay Differential Equations, Oxford, 2003.
K. J. Åström and T. Hägglund, Advanced PID Control, ISA, 2006, for clamping and back-calculation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.feedback.loop.controllers import Law, LinearLaw
from epicontrol.feedback.loop.record import Experiment
from epicontrol.feedback.loop.wiring import Actuator
from epicontrol.model.numeric import numeric
from epicontrol.numerics.runge_kutta import RK4, step

SX: TypeAlias = ca.SX
#: Where in a step the stages are: just inside its ends, where a switch in time may be.
STAGES = (1e-7, 0.5, 1 - 1e-7)
_NEWTON_STEPS = 10


class PlantFunctions(NamedTuple):
    """The right-hand side and the outputs, each a function of ``(t, x, u, p)``."""

    f: ca.Function
    g: ca.Function

    @classmethod
    def of(cls, experiment: Experiment, about: tuple[Array, Array, Array] | None = None) -> PlantFunctions:
        """Return the model itself, or its linearization about ``(x, u, p)``."""
        form = numeric(experiment.model)
        parts = [form.f, form.convert(experiment.wiring.outputs.values())]
        if about is not None:
            names, point = ca.vertcat(form.x, form.u, form.p), ca.SX(np.concatenate(about))
            change = ca.SX.sym("change", names.numel())
            tangents = [part + ca.jtimes(part, names, change) for part in parts]
            parts = ca.substitute(tangents, [names, change], [point, names - point])
        return cls(*(form.function("plant", ca.densify(part)) for part in parts))


class _StageSignals(NamedTuple):
    rate: SX
    y: SX
    varying: SX
    command: SX
    rate_limited: SX


class Scheme:
    """Builds ``(z, past, row, constants) -> (next z, outputs, record)``.

    ``z`` is the state, the controller's state, the input and the command. ``past`` is what
    ``outputs`` was one delay ago. ``row`` holds the time, the step, whether a decision falls, the
    set-points, the noise and the scheduled inputs. ``call`` evaluates a controller that is Python.
    """

    def __init__(
        self,
        experiment: Experiment,
        plant: PlantFunctions,
        actuator: Actuator,
        law: Law,
        call: ca.Function | None = None,
    ) -> None:
        wiring, model = experiment.wiring, experiment.model
        self._plant, self._actuator, self._call, self._places = plant, actuator, call, experiment.places
        self._period, self._delayed = wiring.reporting.period, wiring.reporting.delay > 0
        n, k, m, q = len(model.states), law.order, len(wiring.inputs), len(wiring.outputs)
        self._n, self._m, self._q = n, m, q
        self._z, (self._x, self._c, self._held, self._command) = _symbols(n, k, m, m)
        self._row, row = _symbols(1, 1, 1, q, q, *[len(experiment.places) - m] * 3)
        self._t, self._h, self._decides, setpoint, self._noise, *self._scheduled = row
        shapes = [(k, k), (k, q), (m, k), (m, q), (k, k), (k, m)] if isinstance(law, LinearLaw) else []
        sizes = (len(model.inputs), len(model.parameters), m, q, *(a * b for a, b in shapes))
        self._constants, (self._u, self._p, self._bias, shift, *flat) = _symbols(*sizes)
        self._matrices = [ca.reshape(part, *shape) for part, shape in zip(flat, shapes, strict=True)]
        self._setpoint = setpoint + shift
        self._anti_windup_kind = actuator.anti_windup if k and call is None else "none"

    def function(self) -> ca.Function:
        """Return the step."""
        past = ca.SX.sym("past", self._q * (1 if self._period else 4))
        z, y, stages = self._sampled(past) if self._period else self._continuous(past)
        first, second, third, last = stages
        record = ca.vertcat(
            *(first.rate[: self._n], last.rate[: self._n]),
            *(first.varying, (second.varying + third.varying) / 2, last.varying),
            *(first.command, last.command, first.rate_limited, last.rate_limited),
        )
        results = [ca.densify(part) for part in (z, y, record)]
        return ca.Function("step", [self._z, past, self._row, self._constants], results, {"cse": True})

    def _continuous(self, past: SX) -> tuple[SX, SX, list[_StageSignals]]:
        z, stages = self._runge_kutta(
            ca.vertcat(self._x, self._c), partial(self._continuous_stage, ca.vertsplit(past, self._q))
        )
        x, c = ca.vertsplit(z, [0, self._n, z.numel()])
        if self._anti_windup_kind == "clamping":
            c = self._c + self._clamped(c - self._c, stages[0].command, stages[-1].command)
        z = ca.vertcat(x, c, stages[-1].varying[: self._m], stages[-1].command)
        return z, ca.vertcat(*(stage.y for stage in stages)), stages

    def _sampled(self, past: SX) -> tuple[SX, SX, list[_StageSignals]]:
        y = self._plant.g(self._t, self._x, self._inputs(self._held, 0), self._p)
        command, following = self._law(self._t, self._c, (past if self._delayed else y) + self._noise)
        u = self._limited(command, self._period)
        change = self._anti_windup(following - self._c, command - u, self._period)
        c, u, command = (
            ca.if_else(self._decides, new, old) if old.numel() else old
            for new, old in ((self._c + change, self._c), (u, self._held), (command, self._command))
        )

        def stage(_: int, when: int, t: SX, x: SX) -> _StageSignals:
            inputs = self._inputs(u, when)
            rate = self._plant.f(t, x, inputs, self._p)
            return _StageSignals(rate, y, inputs[self._places], command, u != self._limited(command))

        x, stages = self._runge_kutta(self._x, stage)
        return ca.vertcat(x, c, u, command), y, stages

    def _runge_kutta(
        self, z: SX, stage: Callable[[int, int, SX, SX], _StageSignals]
    ) -> tuple[SX, list[_StageSignals]]:
        """Return the next z and all stages. ``stage`` takes its number, its place in `STAGES`, t and z."""
        stages: list[_StageSignals] = []

        def slope(index: int, point: SX) -> SX:
            when = round(2 * RK4.c[index])
            stages.append(stage(index, when, self._t + STAGES[when] * self._h, point))
            return stages[-1].rate

        return step(RK4, slope, z, self._h), stages

    def _continuous_stage(self, past: list[SX], index: int, when: int, t: SX, z: SX) -> _StageSignals:
        x, c = ca.vertsplit(z, [0, self._n, z.numel()])

        def output(u: SX) -> SX:
            return self._plant.g(t, x, self._inputs(u, when), self._p)

        def applied(command: SX) -> SX:
            return self._limited(command, when / 2 * self._h)

        seen = past[index] if self._delayed else self._undelayed_output(t, c, output, applied)
        command, rate = self._law(t, c, seen)
        u, within_step = applied(command), self._limited(command, self._h)
        inputs = self._inputs(u, when)
        # Clamping at a limit comes after the step, and at the rate limit here.
        excess = (self._limited(command) if self._anti_windup_kind == "clamping" else command) - within_step
        rates = ca.vertcat(self._plant.f(t, x, inputs, self._p), self._anti_windup(rate, excess, None))
        return _StageSignals(
            rates, output(u), inputs[self._places], command, within_step != self._limited(command)
        )

    def _undelayed_output(self, t: SX, c: SX, output: Callable[[SX], SX], applied: Callable[[SX], SX]) -> SX:
        """Return the output; if the input acts on it at once, that takes solving an algebraic loop.

        Newton's steps are written out in symbols, as a part of the compiled step, so no solver can take them.
        """
        u = ca.SX.sym("u", self._m)
        y = output(u)
        if not ca.depends_on(y, u):
            return y
        if self._call is not None or self._m > 1:
            cause = "the output depends on the input at once, which makes an algebraic loop"
            raise InputError(cause, "Give a delay or a period, or measure the states.", "output")
        gap = u - self._law(t, c, y)[0]
        slope = ca.jacobian(gap, u)
        # With a slope that is not positive, the slightest lag would make the loop unstable.
        free = [self._z, self._row, self._constants]
        newton = ca.Function("newton", [u, *free], [u - gap / ca.if_else(slope > 0, slope, np.nan)])
        found = self._held
        for _ in range(2 if ca.is_linear(y, u) else _NEWTON_STEPS):
            before = applied(found)
            found = newton(before, *free)
        size = ca.fabs(before) + ca.fabs(self._held) + ca.fabs(self._bias) + 1e-6
        solved = _is_number(found) * (ca.fabs(applied(found) - before) <= 1e-6 * size)
        return output(applied(found)) + ca.if_else(solved, 0, np.nan)

    def _inputs(self, controlled: SX, when: int) -> SX:
        inputs = ca.SX(self._u)
        for place, value in zip(
            self._places, ca.vertsplit(ca.vertcat(controlled, self._scheduled[when])), strict=True
        ):
            rests = place in self._places[self._m :]
            inputs[place] = ca.if_else(_is_number(value), value, inputs[place]) if rests else value
        return inputs

    def _law(self, t: SX, c: SX, seen: SX) -> tuple[SX, SX]:
        if self._call is not None:
            both = self._call(ca.vertcat(t, c, seen, self._setpoint, self._bias))
            command, rate = ca.vertsplit(both, [0, self._m, both.numel()])
            return command, rate
        A, B, C, D = self._matrices[:4]
        error = self._setpoint - seen
        return self._bias + C @ c + D @ error, A @ c + B @ error

    def _limited(self, command: SX, elapsed: SX = None) -> SX:
        """Hold a command within the limits, and within the reach of the rate limit over ``elapsed``."""
        actuator, u = self._actuator, ca.SX(command)
        for k, (low, high, rate) in enumerate(zip(actuator.low, actuator.high, actuator.rate, strict=True)):
            if elapsed is not None and np.isfinite(rate):
                u[k] = ca.fmin(ca.fmax(u[k], self._held[k] - rate * elapsed), self._held[k] + rate * elapsed)
            u[k] = ca.fmin(ca.fmax(u[k], low), high)
        return u

    def _anti_windup(self, change: SX, excess: SX, period: float | None) -> SX:
        """Correct the controller's rate, or its change over a period, for the command that was not met."""
        kind = self._anti_windup_kind
        if isinstance(kind, str):
            return (
                change
                if kind == "none"
                else self._without_integrators(change, excess * self._push(change) > 0)
            )
        return change - self._matrices[5] @ excess * (-np.expm1(-period / kind) if period else 1 / kind)

    def _clamped(self, change: SX, first: SX, last: SX) -> SX:
        """Take back what the integrators did against a limit in a step, while the command went straight.

        Switching them off stage by stage would leave an error of the first order at every limit.
        """
        push, ends = self._push(change), np.clip([self._actuator.low, self._actuator.high], -1e300, 1e300)
        past = (push > 0) * (first - ends[1]) + (push < 0) * (ends[0] - first)
        rise, own = ca.sign(push) * (last - first), ca.fabs(push)
        # At the limit they run just enough to stay there, if the rest of the command draws back.
        sliding = _share(own - rise, own)
        after_entry, after_exit = 1 - _share(-past, rise), 1 - _share(past, own - rise)
        return self._without_integrators(
            change, (past < 0) * after_entry * (1 - sliding) + (past >= 0) * (1 - after_exit * sliding)
        )

    def _push(self, change: SX) -> SX:
        """Return how far the integrators' part of a change moves each command."""
        return self._matrices[2] @ (self._matrices[4] @ change)

    def _without_integrators(self, change: SX, shares: SX) -> SX:
        """Return a change without these shares of the integrators' part for each input."""
        integrators, back = self._matrices[4:]
        return change - (
            shares * (integrators @ change) if self._m == 1 else back @ (shares * self._push(change))
        )


def _share(part: SX, whole: SX) -> SX:
    """Return ``part/whole`` within [0, 1]; a whole that is not positive counts as tiny."""
    return ca.fmin(ca.fmax(part / ca.fmax(whole, 1e-300), 0), 1)


def _is_number(value: SX) -> SX:
    # CasADi simplifies value == value to true.
    return ca.fabs(value) < np.inf


def _symbols(*sizes: int) -> tuple[SX, list[SX]]:
    whole = ca.SX.sym("w", sum(sizes))
    return whole, list(ca.vertsplit(whole, np.cumsum([0, *sizes]).tolist()))
