"""One loop, tried on many plants."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, quoted
from epicontrol.feedback.loop.controllers import Law, PythonLaw
from epicontrol.feedback.loop.loop import Loop
from epicontrol.feedback.loop.response import LoopResponse, fields_of
from epicontrol.feedback.loop.runner import Runner
from epicontrol.feedback.loop.verdict import Linearized, Verdict, linear_lines
from epicontrol.feedback.loop.wiring import Case
from epicontrol.feedback.robustness.uncertainty import Cases, Values

BAND_TIMES = 401
_BAND_SIGNALS = 4


class Outcome(NamedTuple):
    """What is kept of a run.

    Attributes
    ----------
    curves
        The first outputs and inputs at even times, one row for each signal; NaN after a blow-up.
    error
        The mean distance of the first output from its set-point, as a share of that at the start.
    """

    verdict: Verdict
    curves: Array
    error: float


def require_loop(loop: Any) -> Loop:
    """Return ``loop``, or that of a tuning, refusing anything else."""
    found = getattr(loop, "loop", loop)
    if not isinstance(found, Loop):
        raise InputError(f"{quoted(loop)} is not a loop", "Pass ec.Loop(model, controller, ...).", "loop")
    return found


class Trial:
    """Runs and judges a loop for other values of its model, or with another controller of the same order."""

    def __init__(self, loop: Loop, runner: Runner) -> None:
        self.runner, self.cases, wiring = runner, Cases(runner.setting, loop._start), loop._wiring
        self.t = np.linspace(0, runner.setting.horizon, BAND_TIMES)
        self.signals = [*list(wiring.outputs)[:_BAND_SIGNALS], *wiring.inputs[:_BAND_SIGNALS]]
        self._loop = loop

    def linearized(self, case: Case) -> Linearized:
        """Return the linear plant of a case, if the specification needs it."""
        spec = self.runner.judge.spec
        return Linearized(self._loop._wiring, self.cases.point(case) if linear_lines(spec) else None, spec)

    def calibrate(self) -> None:
        """Let every later run start from the step that the model's own values need."""
        self.runner.record(self._loop._case, _fresh(self._loop._law), calibrate=True)

    def __call__(self, values: Values, seed: Any) -> Outcome:
        case = self.cases(values, seed)
        return self.outcome(case, self._loop._law, self.linearized(case).figures(self._loop.controller))

    def outcome(self, case: Case, law: Law, linear: dict[str, float]) -> Outcome:
        """Run a case under a law."""
        record = self.runner.record(case, _fresh(law))
        curves = np.full((len(self.signals), BAND_TIMES), np.nan)
        t = self.t[self.t <= record.t[-1]]
        y, u = (
            self.runner.judge.outputs(record, t),
            record.inputs(t)[:, record.places[: len(self._loop.bias)]],
        )
        curves[:, : len(t)] = np.hstack([y[:, :_BAND_SIGNALS], u[:, :_BAND_SIGNALS]]).T
        gap = np.abs((self.runner.setting.setpoints(t) + case.shift)[:, 0] - y[:, 0])
        error = float(gap.mean() / (gap[0] or abs(y[0, 0]) or 1)) if record.complete else np.inf
        return Outcome(self.runner.judge(record, case, linear, brief=True), curves, error)

    def response(self, values: Values, seed: Any) -> LoopResponse:
        """Return the whole response of one case."""
        case, setting, judge = self.cases(values, seed), self.runner.setting, self.runner.judge
        record = self.runner.record(case, _fresh(self._loop._law))
        verdict = judge(record, case, self.linearized(case).figures(self._loop.controller))
        steps = setting.wiring.setpoints
        wiring = replace(setting.wiring, setpoints=steps and replace(steps, values=steps.values + case.shift))
        setting = setting._replace(model=setting.model.with_parameters(case.values), wiring=wiring)
        return LoopResponse(**fields_of(setting, record, judge, verdict), _prediction=None, _notes=())


def _fresh(law: Law) -> Law:
    """Copy a controller that may keep a memory, so that no run inherits another's."""
    if not (isinstance(law, PythonLaw) and not law.is_system):
        return law
    try:
        return copy.deepcopy(law)
    except Exception as error:
        remedy = "Each run needs a copy of its own, so keep open files and solvers out of it."
        raise InputError(f"it cannot be copied ({error})", remedy, "controller") from None
