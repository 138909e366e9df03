"""A loop over one horizon, built once and run for any number of cases and controllers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_tolerance, positive
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.feedback.loop.controllers import Controller, Law, LinearLaw, PythonLaw, read_law, unwrap
from epicontrol.feedback.loop.record import Experiment, Record
from epicontrol.feedback.loop.response import LinearPrediction
from epicontrol.feedback.loop.sampled_data import decisions_of, run_decisions
from epicontrol.feedback.loop.scheme import PlantFunctions
from epicontrol.feedback.loop.start import Start
from epicontrol.feedback.loop.step_halving import CompiledLoop
from epicontrol.feedback.loop.verdict import Judge
from epicontrol.feedback.loop.wiring import Case, Wiring
from epicontrol.feedback.signals import vectors
from epicontrol.linear.spec import Spec
from epicontrol.model.numeric import evaluate_along, numeric
from epicontrol.model.types import Comparisons, Schedules

TOLERANCE = 1e-4
# A run of more steps than this may stop early, if two step sizes agree to this share that it misses.
_PATIENCE = 8_000
_ALIKE = 0.05
# In choosing a horizon: the share of its movement that a settled output has left, the crossings
# of a lasting oscillation, and the steps that one try may take.
_SETTLED = 5e-5
_SWINGS = 40
_PROBE_STEPS = 150_000


def read_tolerance(tolerance: float | None, default: float = TOLERANCE) -> float:
    """Return the accuracy asked of a run."""
    return default if tolerance is None else check_tolerance(tolerance, 1e-10, 0.1)


class LoopSetup(NamedTuple):
    """The arguments of a `Loop` once they are read. ``named`` is as in `PythonLaw`."""

    wiring: Wiring
    start: Start
    law: Law
    spec: Spec | None
    named: bool

    @property
    def nominal(self) -> Case:
        """The case of the model's own values."""
        return Case(self.start.x, {}, seed=self.wiring.reporting.seed)

    @property
    def is_stepped(self) -> bool:
        """Whether it runs decision by decision: a Python controller with a period may keep a memory."""
        return isinstance(self.law, PythonLaw) and bool(self.wiring.reporting.period)

    def with_controller(self, controller: Controller) -> LoopSetup:
        """Return the same loop with another controller."""
        wiring, period = self.wiring, self.wiring.reporting.period
        law = read_law(unwrap(controller), wiring.inputs, tuple(wiring.outputs), self.named, period)
        if law.period and not period:
            raise InputError("the controller is discrete", "Give the loop its period.", "controller")
        return self._replace(law=law.sampled(period))


class Runner:
    """Chooses the solver, and holds the judge. The arguments are those of `Loop.run`.

    Attributes
    ----------
    level
        Where the halving of the step starts. ``calibrate`` sets it, so that no run depends on another.
    stops_early
        Whether a long run may stop short of the tolerance once it plainly misses.
    """

    def __init__(
        self,
        setup: LoopSetup,
        horizon: float | None,
        spec: Spec | None = None,
        requirements: Comparisons = (),
        inputs: Schedules | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        if horizon is None:
            if requirements or inputs or not isinstance(setup.law, LinearLaw):
                cause = "it can be chosen only for the plain step response of a linear controller"
                raise InputError(cause, "Give the length of the run.", "horizon")
            horizon = _settled_horizon(setup, setup.law)
        self.setup, self.tolerance, self.level, self.stops_early = setup, tolerance, 0, False
        self.experiment = Experiment.of(setup.wiring, positive(horizon, "horizon"), inputs)
        self.judge = Judge(self.experiment, setup.spec if spec is None else spec, requirements, tolerance)

    @cached_property
    def compiled(self) -> CompiledLoop:
        return CompiledLoop(self.experiment, self.setup.law)

    def record(self, case: Case, law: Law, calibrate: bool = False, fallback_tolerance: float = 0) -> Record:
        """Run one case, under the loop's law or another of its kind and order."""
        if isinstance(law, PythonLaw) and self.setup.is_stepped:
            return run_decisions(
                self.experiment, case, decisions_of(law, self.experiment, case), self.tolerance
            )
        enough = partial(self._plainly_misses, case)
        record, level = self.compiled.run(case, law, self.tolerance, self.level, fallback_tolerance, enough)
        if calibrate and record.complete:
            self.level = level
        return record

    def _plainly_misses(self, case: Case, coarse: Record, fine: Record) -> bool:
        """Whether two runs swing as widely and miss as badly. The phase of a swing may never converge."""
        if not (self.stops_early and len(fine.t) > _PATIENCE and coarse.complete and fine.complete):
            return False
        late = (run.x[len(run.t) // 2 :] for run in (coarse, fine))
        first, second = (np.array([x.min(axis=0), x.max(axis=0)]) for x in late)
        slack = _ALIKE * (second[1] - second[0]) + self.tolerance * np.ptp(fine.x, axis=0)
        if (np.abs(first - second) > slack).any():
            return False
        before, margin = (self.judge(run, case, {}, brief=True).margin for run in (coarse, fine))
        return margin < 0 and math.isclose(before, margin, rel_tol=_ALIKE)

    def predict(self, record: Record, case: Case, law: LinearLaw, point: Case) -> LinearPrediction:
        """Run the loop again with the model linearized about a point, without limits or noise."""
        experiment, model, t = self.experiment, self.setup.wiring.model, record.samples[0]
        about = point.x, *vectors(experiment.model, {**model.inputs, **model.parameters, **point.values})
        compiled = CompiledLoop(experiment, law, about)
        compiled.limit_steps(max(16 * len(record.t), 100_000))
        try:
            linear = compiled.run(case._replace(seed=None), law, max(self.tolerance, TOLERANCE))[0]
        except ConvergenceError:  # an unstable loop oscillates ever wider
            return LinearPrediction(t[:0], t[:0], math.inf)
        y, t = self.judge.outputs(record, t)[:, 0], t[t <= linear.t[-1]]
        g = PlantFunctions.of(experiment, about).g
        predicted = evaluate_along(g, t, linear.states(t), linear.inputs(t), linear.p)[:, 0]
        size = np.abs(experiment.setpoints(t)[:, 0] - y[0]).max()
        size = size if size > 1e-8 * abs(y[0]) else np.ptp(y) + 1e-6 * abs(y[0]) + 1e-300
        return LinearPrediction(t, predicted, float(np.abs(predicted - y[: len(t)]).max() / size))

    def __getstate__(self) -> dict[str, object]:
        # The compiled loop has buffers, which do not pickle, so another process builds its own.
        return {name: value for name, value in vars(self).items() if name != "compiled"}


def _settled_horizon(setup: LoopSetup, law: LinearLaw) -> float:
    """Return the first of 1, 3, 10, 30... over whose second half the output no longer moves.

    The search ends too at a blow-up, at a lasting oscillation, and far beyond the loop's slowest mode.
    """
    wiring, reporting = setup.wiring, setup.wiring.reporting
    rates = _rates(wiring, law, (setup.start.point or setup.nominal).x)
    change = max(wiring.setpoints.times[-1], 0) if wiring.setpoints else 0
    shortest = max(10 / rates.max(), 8 * reporting.delay, 8 * (reporting.period or 0), 4 * change)
    best = None
    for horizon in _round_numbers(shortest):
        runner = Runner(setup, horizon, tolerance=1e-3)
        runner.compiled.limit_steps(max(_PROBE_STEPS, 2 * runner.compiled.steps(0)))
        try:
            record = runner.record(setup.nominal._replace(seed=None), law)
        except ConvergenceError:
            return best or horizon
        best = horizon
        if not record.complete or horizon > 30 / rates.min():
            break
        if _has_ended(runner.judge.outputs(record, np.linspace(0, horizon, 4001))[:, 0]):
            break
    return horizon


def _has_ended(y: Array) -> bool:
    late = y[len(y) // 2 :]
    swings = np.count_nonzero(np.diff(late > late.mean()))
    lasting = swings > _SWINGS and np.ptp(late[len(late) // 2 :]) > 0.8 * np.ptp(late)
    return bool(lasting or np.ptp(late) <= _SETTLED * np.ptp(y) + 1e-11 * abs(y[0]))


def _round_numbers(lowest: float) -> Iterator[float]:
    first = math.floor(math.log10(lowest))
    numbers = (float(f"{digit}e{power}") for power in range(first, first + 12) for digit in (1, 3))
    return (number for number in numbers if number >= lowest)


def _rates(wiring: Wiring, law: LinearLaw, x: Array) -> Array:
    """Return rough rates of the open and the closed loop: without the delay and the sampling."""
    model, form = wiring.model, numeric(wiring.model)
    driven = ca.vertcat(*(form.u[list(model.inputs).index(name)] for name in wiring.inputs))
    whole = ca.jacobian(ca.vertcat(form.f, form.convert(wiring.outputs.values())), ca.vertcat(form.x, driven))
    matrix = np.array(form.function("whole", whole)(0, x, *vectors(model)))
    n, period = len(x), law.period or 1
    A, B, C = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n]
    own = (law.A - np.eye(law.order) * bool(law.period)) / period
    closed = np.block([[A - B @ law.D @ C, B @ law.C], [-law.B @ C / period, own]])
    poles = np.concatenate([np.linalg.eigvals(np.nan_to_num(part)) for part in (A, closed)])
    rates = np.abs(np.r_[poles.real, np.abs(poles)])
    return np.asarray(rates[rates > 1e-9 * rates.max()] if rates.any() else np.ones(1))
