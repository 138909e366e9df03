"""One loop, tried on many plants."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.feedback.loop.controllers import Law, PythonLaw
from epicontrol.feedback.loop.response import LoopResponse, RunDetails, response_fields
from epicontrol.feedback.loop.runner import Runner
from epicontrol.feedback.loop.verdict import LinearizedLoop, Verdict, linear_requirements
from epicontrol.feedback.loop.wiring import Case
from epicontrol.feedback.robustness.uncertainty import PlantVariants
from epicontrol.numerics.sampling import Seed

_BAND_TIMES = 401
_BAND_SIGNALS = 4


class TrialOutcome(NamedTuple):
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


class Trial:
    """Runs and judges a loop for other values of its model, or with another controller of the same order."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self._wiring, self._law = runner, runner.setup.wiring, runner.setup.law
        self.plants, wiring = PlantVariants(self._wiring, runner.setup.start), self._wiring
        self.t = np.linspace(0, runner.experiment.horizon, _BAND_TIMES)
        self.signals = [*list(wiring.outputs)[:_BAND_SIGNALS], *wiring.inputs[:_BAND_SIGNALS]]

    def linearized(self, case: Case) -> LinearizedLoop:
        """Return the linear plant of a case, if the specification needs it."""
        spec = self.runner.judge.spec
        return LinearizedLoop(
            self._wiring, self.plants.point(case) if linear_requirements(spec) else None, spec
        )

    def calibrate(self) -> None:
        """Let every later run start from the step that the model's own values need."""
        self.runner.record(self.runner.setup.nominal, _fresh(self._law), calibrate=True)

    def __call__(self, values: Mapping[str, float], seed: Seed) -> TrialOutcome:
        case = self.plants(values, seed)
        return self.outcome(case, self._law, self.linearized(case))

    def outcome(self, case: Case, law: Law, linear: LinearizedLoop) -> TrialOutcome:
        """Run a case under a law."""
        record = self.runner.record(case, _fresh(law))
        curves = np.full((len(self.signals), _BAND_TIMES), np.nan)
        t = self.t[self.t <= record.t[-1]]
        y = self.runner.judge.outputs(record, t)
        u = record.inputs(t)[:, record.places[: len(self._wiring.inputs)]]
        curves[:, : len(t)] = np.hstack([y[:, :_BAND_SIGNALS], u[:, :_BAND_SIGNALS]]).T
        gap = np.abs((self.runner.experiment.setpoints(t) + case.shift)[:, 0] - y[:, 0])
        error = float(gap.mean() / (gap[0] or abs(y[0, 0]) or 1)) if record.complete else np.inf
        return TrialOutcome(self.runner.judge(record, case, linear.figures(law), brief=True), curves, error)

    def response(self, values: Mapping[str, float], seed: Seed) -> LoopResponse:
        """Return the whole response of one case."""
        case, experiment, judge = self.plants(values, seed), self.runner.experiment, self.runner.judge
        record = self.runner.record(case, _fresh(self._law))
        verdict = judge(record, case, self.linearized(case).figures(self._law))
        steps = experiment.wiring.setpoints
        wiring = replace(
            experiment.wiring, setpoints=steps and replace(steps, values=steps.values + case.shift)
        )
        experiment = experiment._replace(model=experiment.model.with_parameters(case.values), wiring=wiring)
        return LoopResponse(**response_fields(experiment, record, verdict, RunDetails(wiring, judge.bounds)))


def _fresh(law: Law) -> Law:
    """Copy a controller that may keep a memory, so that no run inherits another's."""
    if not (isinstance(law, PythonLaw) and not law.is_system):
        return law
    try:
        return copy.deepcopy(law)
    except Exception as error:
        remedy = "Each run needs a copy of its own, so keep open files and solvers out of it."
        raise InputError(f"it cannot be copied ({error})", remedy, "controller") from None
