"""A loop over one horizon, built once and run for any number of cases and controllers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import positive
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.feedback.loop.controllers import Law, LinearLaw, PythonLaw
from epicontrol.feedback.loop.record import Record, Setting
from epicontrol.feedback.loop.response import Prediction
from epicontrol.feedback.loop.sampled_data import run_decisions
from epicontrol.feedback.loop.scheme import Plant
from epicontrol.feedback.loop.step_halving import Compiled
from epicontrol.feedback.loop.verdict import Judge
from epicontrol.feedback.loop.wiring import Case, Wiring
from epicontrol.model.numeric import evaluate_along, numeric, vector

TOLERANCE = 1e-4
_PATIENCE = 8_000
_ALIKE = 0.05


def read_tolerance(tolerance: Any, default: float = TOLERANCE) -> float:
    """Return the accuracy asked of a run."""
    if tolerance is not None and not 1e-10 <= positive(tolerance, "tolerance") <= 0.1:
        raise InputError(f"{tolerance:g} is out of reach", "Give 1e-10 to 0.1.", "tolerance")
    return default if tolerance is None else float(tolerance)


class Runner:
    """Chooses the solver, and judges.

    Attributes
    ----------
    level
        Where the halving of the step starts. `calibrate` sets it, so that no run depends on another.
    hurried
        Whether a long run may stop short of the tolerance once it plainly misses.
    """

    def __init__(self, setting: Setting, law: Law, spec: Any, requirements: Any, tolerance: float) -> None:
        self.setting, self.tolerance, self.level = setting, tolerance, 0
        self.hurried = False
        self._arguments = setting, law, spec, requirements, tolerance
        self.judge = Judge(setting, spec, requirements, tolerance)

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(self.setting, self._arguments[1])

    def record(self, case: Case, law: Law, calibrate: bool = False, passable: float = 0) -> Record:
        """Run one case."""
        if isinstance(law, PythonLaw) and self.setting.wiring.reporting.period:
            return run_decisions(self.setting, case, _Decisions(self.setting, case, law), self.tolerance)
        enough = partial(self._plainly_misses, case)
        record, level = self.compiled.run(case, law, self.tolerance, self.level, passable, enough)
        if calibrate and record.complete:
            self.level = level
        return record

    def _plainly_misses(self, case: Case, coarse: Record, fine: Record) -> bool:
        """Whether two runs swing as widely and miss as badly. The phase of a swing may never converge."""
        if not (self.hurried and len(fine.t) > _PATIENCE and coarse.complete and fine.complete):
            return False
        late = (run.x[len(run.t) // 2 :] for run in (coarse, fine))
        first, second = (np.array([x.min(axis=0), x.max(axis=0)]) for x in late)
        slack = _ALIKE * (second[1] - second[0]) + self.tolerance * np.ptp(fine.x, axis=0)
        if (np.abs(first - second) > slack).any():
            return False
        before, margin = (self.judge(run, case, {}, brief=True).margin for run in (coarse, fine))
        return margin < 0 and math.isclose(before, margin, rel_tol=_ALIKE)

    def predict(self, record: Record, case: Case, law: LinearLaw, point: Case) -> Prediction:
        """Run the loop again with the model linearized about a point, without limits or noise."""
        setting, (t, _, _) = self.setting, record.samples
        known = {**setting.wiring.model.inputs, **setting.wiring.model.parameters, **point.values}
        u, p = (
            vector({n: known[n] for n in names}) for names in (setting.model.inputs, setting.model.parameters)
        )
        compiled = Compiled(setting, law, (point.x, u, p))
        compiled.most = min(compiled.most, max(16 * len(record.t), 100_000))
        try:
            linear = compiled.run(case._replace(seed=None), law, max(self.tolerance, TOLERANCE))[0]
        except ConvergenceError:  # an unstable loop oscillates ever wider
            return Prediction(t[:0], t[:0], math.inf)
        y, t = self.judge.outputs(record, t)[:, 0], t[t <= linear.t[-1]]
        g = Plant.of(setting, (point.x, u, p)).g
        predicted = evaluate_along(g, t, linear.states(t), linear.inputs(t), linear.p)[:, 0]
        size = np.abs(setting.setpoints(t)[:, 0] - y[0]).max()
        size = size if size > 1e-8 * abs(y[0]) else np.ptp(y) + 1e-6 * abs(y[0]) + 1e-300
        return Prediction(t, predicted, float(np.abs(predicted - y[: len(t)]).max() / size))

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi's buffers do not pickle, so another process builds its own.
        return Runner, self._arguments, {"level": self.level, "hurried": self.hurried}


class _Decisions:
    """A Python controller with its state."""

    def __init__(self, setting: Setting, case: Case, law: PythonLaw) -> None:
        self._setting, self._shift, self._law, self._state = setting, case.shift, law, np.zeros(law.order)

    def __call__(self, t: float, report: Array, held: Array) -> Array:
        setpoint = self._setting.setpoints(np.array([t * (1 + 1e-12)]))[0] + self._shift
        command, self._state = self._law(t, self._state, report, setpoint, self._setting.wiring.bias)
        return command


_AT_REST = 5e-5
_SWINGS = 40


def settled_horizon(
    wiring: Wiring, law: LinearLaw, x: Array, output: Callable[[float], Array | None]
) -> float:
    """Return the first of 1, 3, 10, 30... over whose second half the output no longer moves.

    ``output`` runs the loop, and gives evenly spaced samples or ``None`` if it blows up. The search
    ends too at a lasting oscillation, and far beyond the slowest mode of the loop about ``x``.
    """
    rates, reporting = _rates(wiring, law, x), wiring.reporting
    change = max(wiring.setpoints.times[-1], 0) if wiring.setpoints else 0
    shortest = max(10 / rates.max(), 8 * reporting.delay, 8 * (reporting.period or 0), 4 * change)
    best = None
    for horizon in _round_numbers(shortest):
        try:
            y = output(horizon)
        except ConvergenceError:
            return best or horizon
        best = horizon
        if y is None or horizon > 30 / rates.min() or _has_ended(y):
            break
    return horizon


def _has_ended(y: Array) -> bool:
    late = y[len(y) // 2 :]
    swings = np.count_nonzero(np.diff(late > late.mean()))
    lasting = swings > _SWINGS and np.ptp(late[len(late) // 2 :]) > 0.8 * np.ptp(late)
    return bool(lasting or np.ptp(late) <= _AT_REST * np.ptp(y) + 1e-11 * abs(y[0]))


def _round_numbers(lowest: float) -> Iterator[float]:
    first = math.floor(math.log10(lowest))
    numbers = (float(f"{digit}e{power}") for power in range(first, first + 12) for digit in (1, 3))
    return (number for number in numbers if number >= lowest)


def _rates(wiring: Wiring, law: LinearLaw, x: Array) -> Array:
    """Return rough rates of the open and the closed loop: without the delay and the sampling."""
    model, form = wiring.model, numeric(wiring.model)
    driven = ca.vertcat(*(form.u[list(model.inputs).index(name)] for name in wiring.inputs))
    whole = ca.jacobian(ca.vertcat(form.f, form.convert(wiring.outputs.values())), ca.vertcat(form.x, driven))
    matrix = np.array(form.function("whole", whole)(0, x, vector(model.inputs), vector(model.parameters)))
    n, period = len(x), law.period or 1
    A, B, C = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n]
    own = (law.A - np.eye(law.order) * bool(law.period)) / period
    closed = np.block([[A - B @ law.D @ C, B @ law.C], [-law.B @ C / period, own]])
    poles = np.concatenate([np.linalg.eigvals(np.nan_to_num(part)) for part in (A, closed)])
    rates = np.abs(np.r_[poles.real, np.abs(poles)])
    return np.asarray(rates[rates > 1e-9 * rates.max()] if rates.any() else np.ones(1))
