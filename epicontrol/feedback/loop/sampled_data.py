"""Running a loop decision by decision, for a controller that is Python and may keep a memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.feedback.loop.controllers import PythonLaw
from epicontrol.feedback.loop.record import Experiment, Record
from epicontrol.feedback.loop.scheme import STAGES
from epicontrol.feedback.loop.wiring import Case
from epicontrol.feedback.signals import measure, vectors
from epicontrol.model.model import system_of
from epicontrol.model.numeric import evaluate_along, numeric
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import integrate
from epicontrol.simulation.jumps import distinct

MAX_DECISIONS = 100_000

#: ``(time, report) -> command``
Decide = Callable[[float, Array], Array]


def decisions_of(law: PythonLaw, experiment: Experiment, case: Case) -> Decide:
    """Return a controller that keeps its state from one decision to the next."""
    state = np.zeros(law.order)

    def decide(t: float, report: Array) -> Array:
        nonlocal state
        setpoint = experiment.setpoints(np.array([t * (1 + 1e-12)]))[0] + case.shift
        command, state = law(t, state, report, setpoint, experiment.wiring.bias)
        return command

    return decide


def run_decisions(experiment: Experiment, case: Case, decide: Decide, tolerance: float) -> Record:
    """Call ``decide`` once a period, in order, and integrate the model in between with LSODA."""
    wiring, horizon = experiment.wiring, experiment.horizon
    actuator, reporting, period = wiring.actuator, wiring.reporting, wiring.reporting.period or horizon
    if horizon / period > MAX_DECISIONS:
        raise InputError(f"past the limit of {MAX_DECISIONS:,} decisions", "Lengthen the period.", "period")
    decisions = period * np.arange(math.ceil(horizon / period - 1e-9))
    dates, noise = decisions - reporting.delay, reporting.errors(len(decisions), case.seed)
    plant, slack = _HeldPlant(experiment, case, tolerance), 1e-11 * horizon
    reports: list[Array] = []
    made = 0
    for begin, end in pairwise([0.0, *distinct(np.r_[decisions, dates, experiment.jumps], horizon), horizon]):
        while len(reports) < len(dates) and dates[len(reports)] <= begin + slack:
            reports.append(plant.output(begin) + noise[len(reports)])
        if made < len(decisions) and decisions[made] <= begin + slack:
            command = decide(float(decisions[made]), reports[made])
            reach = actuator.rate * period
            plant.held = actuator.saturated(np.clip(command, plant.held - reach, plant.held + reach))
            made += 1
        plant.advance(begin, end, command, plant.held != actuator.saturated(command))
    return plant.record()


class _HeldPlant:
    """The model under a held input, and all that it has done so far."""

    def __init__(self, experiment: Experiment, case: Case, tolerance: float) -> None:
        self._experiment, self._tolerance, wiring = (
            experiment,
            max(1e-4 * tolerance, 1e-12),
            experiment.wiring,
        )
        self._u, self._p = vectors(experiment.model, case.values)
        self._f = Evaluator(numeric(experiment.model).rhs)
        self._g = measure(experiment.model, wiring.outputs.values())
        self.held = wiring.actuator.saturated(self._u[experiment.places[: len(wiring.inputs)]])
        self._t, self._x = [np.zeros(1)], [case.x[None]]
        self._decided: list[Array] = []

    def _inputs(self, t: Array, held: Array) -> Array:
        u, places, m = np.tile(self._u, (len(t), 1)), self._experiment.places, held.shape[-1]
        u[:, places[:m]] = held
        if len(places) > m:
            scheduled = self._experiment.scheduled(t)
            u[:, places[m:]] = np.where(np.isnan(scheduled), self._u[places[m:]], scheduled)
        return u

    def output(self, t: float) -> Array:
        return self._g(t, self._x[-1][-1], self._inputs(np.array([t]), self.held)[0], self._p)

    def advance(self, begin: float, end: float, command: Array, rate_limited: Array) -> None:
        experiment, constant = self._experiment, self._inputs(np.array([(begin + end) / 2]), self.held)[0]

        def rhs(t: float, x: Array) -> Array:
            u = self._inputs(np.array([t]), self.held)[0] if experiment.drive.laws else constant
            return self._f(t, x, u, self._p)

        smooth = system_of(experiment.model).is_autonomous and not experiment.drive.laws
        longest = np.inf if smooth else experiment.horizon / 1000
        path = integrate(rhs, self._x[-1][-1], [begin, end], tolerance=self._tolerance, max_step=longest)
        # The solver's first steps are tiny, and its later ones too long for a cubic.
        own = path.t[1:-1][path.t[1:-1] > begin + 0.02 * (end - begin)]
        t = np.r_[begin, own[own < end - 1e-6 * (end - begin)], end]
        t = np.sort(np.r_[t[1:], (t[:-1] + t[1:]) / 2])
        self._t.append(t)
        self._x.append(np.vstack([path.at(t[:-1]), path.x[-1]]))
        self._decided.append(np.tile([self.held, command, rate_limited], (len(t), 1, 1)))

    def record(self) -> Record:
        t, x, experiment = np.concatenate(self._t), np.vstack(self._x), self._experiment
        held, command, rate_limited = np.concatenate(self._decided).swapaxes(0, 1)
        times = [t[:-1] + share * np.diff(t) for share in STAGES]
        u, rhs = np.array([self._inputs(time, held) for time in times]), numeric(experiment.model).rhs
        slopes = [evaluate_along(rhs, times[k], ends, u[k], self._p) for k, ends in ((0, x[:-1]), (2, x[1:]))]
        signals = (
            np.array(slopes),
            u[..., experiment.places],
            np.array([command] * 2),
            np.array([rate_limited] * 2),
        )
        return Record(t, x, *signals, experiment.places, experiment.limits, self._u, self._p)
