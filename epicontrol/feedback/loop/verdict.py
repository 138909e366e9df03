"""Judging a run against a specification and requirements."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.feedback.loop.controllers import Law
from epicontrol.feedback.loop.record import Experiment, Record
from epicontrol.feedback.loop.requirements import Check, read_requirements
from epicontrol.feedback.loop.wiring import Case, Wiring
from epicontrol.feedback.signals import BatchEvaluator
from epicontrol.linear.figures import measure_step
from epicontrol.linear.spec import REQUIREMENTS, Spec, require_spec
from epicontrol.model.model import system_of
from epicontrol.model.numeric import numeric
from epicontrol.model.types import Comparisons

POSSIBLE = "possible"
# Shares of the step: what a run cannot tell from zero, and what its last fifth may move if it has settled.
_RESOLUTION = 1e-4
_SETTLED = 0.005


class Metrics(NamedTuple):
    """The figures of the first output's response to the last change of its set-point.

    Attributes
    ----------
    rise_time, settling_time, overshoot
        As for a linear system (10 to 90 %, 2 %, per cent), towards the value at the horizon. The
        settling time is infinite if the output is still moving there.
    steady_state_error
        The error at the horizon, as a share of the step.
    effort
        The input's greatest distance from its bias, for each unit of the step.
    final_value
        The output at the horizon.
    """

    rise_time: float
    settling_time: float
    overshoot: float
    steady_state_error: float
    effort: float
    final_value: float


class Verdict(NamedTuple):
    """What is found in one run."""

    metrics: Metrics | None
    checks: tuple[Check, ...]
    impossible: tuple[str, ...]

    @property
    def met(self) -> bool:
        return all(check.met for check in self.checks)

    @property
    def margin(self) -> float:
        return min(check.margin for check in self.checks)


class Judge:
    """Reads a specification and requirements once, for any number of runs of one loop."""

    def __init__(
        self, experiment: Experiment, spec: Spec | None, requirements: Comparisons | None, tolerance: float
    ) -> None:
        self._experiment, self._tolerance, form = experiment, tolerance, numeric(experiment.model)
        self.spec = None if spec is None else require_spec(spec)
        self.requirements = read_requirements(requirements, experiment.model, experiment.horizon)
        self.bounds = tuple(bound for requirement in self.requirements for bound in requirement.bounds)
        self._outputs = BatchEvaluator(experiment.model, form.convert(experiment.wiring.outputs.values()))
        self._names = [*experiment.model.states, *experiment.wiring.inputs]
        self._ranges = np.array([experiment.model.ranges[name] for name in self._names]).T

    def __call__(
        self, record: Record, case: Case, linear: Mapping[str, float], brief: bool = False
    ) -> Verdict:
        """Judge a run; ``linear`` holds the figures, such as margins, that only the linear loop has.

        A ``brief`` verdict has no step figures unless the specification needs them.
        """
        metrics = None if brief and self.spec is None else self._metrics(record, case)
        impossible, excess = self._impossible(record)
        checks = [*self._spec_checks(metrics, linear), *(each.check(record) for each in self.requirements)]
        checks.append(Check(POSSIBLE, None, None, not impossible, -excess if impossible else math.inf))
        return Verdict(metrics, tuple(checks), impossible)

    def outputs(self, record: Record, t: Array) -> Array:
        """Return the outputs at these times, one row for each."""
        return self._outputs(t, record.states(t), record.inputs(t), record.p)

    def _metrics(self, record: Record, case: Case) -> Metrics | None:
        steps, horizon = self._experiment.wiring.setpoints, self._experiment.horizon
        if steps is None:
            return None
        if not record.complete:
            return Metrics(*[math.inf] * 6)._replace(final_value=math.nan)
        start = max(steps.times[steps.times < horizon][-1], 0)
        target = (steps(start) + case.shift)[0]
        t, x, u = (
            part[np.searchsorted(record.samples[0], start - 1e-9 * horizon) :] for part in record.samples
        )
        y = self._outputs(t, x, u, record.p)[:, 0]
        just_before = record.inputs(t[:1] - 1e-8 * horizon) if start else record.u[None]
        before = self._outputs(t[:1], x[:1], just_before, record.p)[0, 0]
        step, moved = abs(target - before), y[-1] - before
        if step <= 1e-8 * abs(target):
            return None
        effort = np.abs(u[:, record.places[0]] - self._experiment.wiring.bias[0]).max() / step
        rise, settling, overshoot = math.inf, math.inf, 0.0
        if abs(moved) > 1e-9 * step:
            found = measure_step(t - start, y - before, moved)
            settled = np.ptp(y[t >= horizon - (horizon - start) / 5]) <= _SETTLED * abs(moved)
            rise, overshoot = found.rise_time, found.overshoot
            settling = found.settling_time if settled else math.inf
        return Metrics(*map(float, (rise, settling, overshoot, abs(target - y[-1]) / step, effort, y[-1])))

    def _spec_checks(self, metrics: Metrics | None, linear: Mapping[str, float]) -> list[Check]:
        if self.spec is None:
            return []
        if metrics is None and set(self.spec.limits) & set(Metrics._fields):
            remedy = "Give the loop a step or another setpoint, or judge it with requirements."
            raise InputError(
                "the set-point does not move, so there is no step response to judge", remedy, "spec"
            )
        figures = {**linear, **(metrics._asdict() if metrics else {})}
        for name, unit in (("overshoot", 100), ("steady_state_error", 1)):
            if self.spec.limits.get(name) == 0 and figures[name] < unit * _RESOLUTION:
                figures[name] = 0.0
        judged = self.spec.check(figures).lines
        return [
            Check(c.name, c.limit, c.value, bool(c.met), _margin(c.name, c.limit, c.value)) for c in judged
        ]

    def _impossible(self, record: Record) -> tuple[tuple[str, ...], float]:
        """Return what left its range, and the largest excess relative to that signal's size."""
        found, worst = [], 0.0
        if not record.complete:
            reason = "a state grows without bound, or the equations are undefined or too stiff there"
            found, worst = [f"the run stops at t = {record.t[-1]:.4g}: {reason}"], math.inf
        (t, x, u), n = record.samples, record.x.shape[1]
        values = np.vstack([x.T, u.T[record.places[: len(self._names) - n]]])
        lowest, highest = values.min(axis=1), values.max(axis=1)
        size, excess = (
            np.maximum(-lowest, highest),
            np.maximum(self._ranges[0] - lowest, highest - self._ranges[1]),
        )
        slack = np.r_[self._tolerance * (highest - lowest)[:n] + 1e-12 * size[:n].max(), 1e-9 * size[n:]]
        for k in np.flatnonzero(excess > slack):
            name, beyond = self._names[k], np.abs(values[k] - np.clip(values[k], *self._ranges[:, k]))
            limits, when = system_of(self._experiment.model).ranges[name], t[(beyond > slack[k]).argmax()]
            where = f"leaves its range {limits} at t = {when:.3g}"
            found.append(f"{name} {where} and reaches {values[k, beyond.argmax()]:.4g}")
            worst = max(worst, float(excess[k] / size[k]))
        return tuple(found), worst


def _margin(name: str, limit: float, value: float | None) -> float:
    if value is None or (value == limit and limit in (0, math.inf)):
        return math.inf
    room = limit - value if REQUIREMENTS[name].upper else value - limit
    margin = room / (abs(limit) or (1 if name == "overshoot" else 0.01))
    return -math.inf if math.isnan(margin) else margin


def linear_requirements(spec: Spec | None) -> list[str]:
    """Return the requirements of a specification that no run can measure: margins and error constants."""
    return [name for name in (spec.limits if spec else ()) if name not in Metrics._fields]


class LinearizedLoop:
    """The plant of a loop at an operating point. Holding a decision counts as a delay of half the period."""

    def __init__(self, wiring: Wiring, point: Case | None, spec: Spec | None) -> None:
        self._names, self._plant = linear_requirements(spec), None
        if self._names and wiring.is_siso and point is not None:
            from epicontrol.linear.plant import linearize

            self._plant = linearize(
                wiring.model.with_parameters(point.values),
                dict(zip(wiring.model.states, point.x.tolist(), strict=True)),
                input=wiring.inputs[0],
                output=next(iter(wiring.outputs)),
                delay=wiring.reporting.delay + (wiring.reporting.period or 0) / 2,
            )

    def figures(self, law: Law) -> dict[str, float]:
        """Return the figures of the `linear_requirements`. One that does not exist is NaN, and is missed."""
        controller = law.source
        linear = isinstance(controller, int | float) or hasattr(controller, "num") or hasattr(controller, "A")
        if self._plant is None or not linear or getattr(controller, "dt", False):
            return dict.fromkeys(self._names, math.nan)
        from epicontrol.linear.assessment import assess

        figures = assess(self._plant, controller).figures
        return {name: figures[name] for name in self._names}
