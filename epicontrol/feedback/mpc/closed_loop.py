"""Model predictive control around a plant: the reports, the estimates and the verdict."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, located
from epicontrol.feedback.loop.record import Experiment
from epicontrol.feedback.loop.requirements import Check, read_requirements
from epicontrol.feedback.loop.response import LoopResponse, RunDetails, response_fields
from epicontrol.feedback.loop.runner import TOLERANCE
from epicontrol.feedback.loop.sampled_data import Decide, run_decisions
from epicontrol.feedback.loop.verdict import Judge
from epicontrol.feedback.loop.wiring import Actuator, Case, Wiring, read_reporting
from epicontrol.feedback.mpc.kalman import ExtendedKalmanFilter
from epicontrol.model.arguments import is_list, read_inputs, read_outputs
from epicontrol.model.model import Model, require_classical, system_of, values_of
from epicontrol.model.numeric import start_point
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Comparisons, Expressions, Names, PerSignal, Schedules, Values
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import integrate
from epicontrol.optimal.formulation import Formulation

#: A plan rides its constraints, and holds them at its own points only; this much more is no miss.
_SLACK = 1e-3


class Decision(NamedTuple):
    """One step of `MPC`.

    Attributes
    ----------
    inputs
        To hold for the next period: the start of the new plan, or the fallback if there is none.
    converged, status, iterations
        What the solver said.
    slack
        The largest relative violation of a soft constraint in the plan; NaN if there is none.
    """

    time: float
    inputs: dict[str, float]
    converged: bool
    status: str
    iterations: int
    slack: float


@dataclass(frozen=True, repr=False, eq=False)
class MPCResponse(LoopResponse):
    """A `LoopResponse` under model predictive control. Its checks include the problem's constraints.

    Attributes
    ----------
    decisions
        Each with ``time``, ``inputs``, ``converged``, ``status``, ``iterations`` and ``slack``.
    estimates
        What the controller estimates at each decision, of each state and each estimated parameter.
    cost
        The problem's running cost over this run; ``None`` if the plant lacks a name that it uses.
    """

    decisions: tuple[Decision, ...]
    estimates: Mapping[str, Array]
    cost: float | None

    _json = f"cost failures=_failure_count estimates decisions=_decision_records {LoopResponse._json}"

    @property
    def failures(self) -> tuple[Decision, ...]:
        """The decisions at which the solver failed, and the fallback was applied."""
        return tuple(decision for decision in self.decisions if not decision.converged)

    @property
    def _failure_count(self) -> int:
        return len(self.failures)

    @property
    def _decision_records(self) -> list[dict[str, object]]:
        return [decision._asdict() for decision in self.decisions]


def _notes(decisions: list[Decision], fallback: str) -> tuple[str, ...]:
    """Return a warning for failed steps, and one for plans that could not keep the constraints."""
    failed, notes = [decision for decision in decisions if not decision.converged], []
    if failed:
        first = f"the first at t = {failed[0].time:g} with {failed[0].status}"
        notes.append(f"{len(failed)} of {len(decisions)} steps failed, {first}; the fallback was {fallback}")
    if soft := [decision for decision in decisions if decision.slack > _SLACK]:
        worst = max(soft, key=lambda decision: decision.slack)
        notes.append(f"{len(soft)} plans gave way on a constraint, most of all at t = {worst.time:g}")
    return tuple(notes)


#: ``(state, time, parameters, spent) -> decision``
Step = Callable[[Array, float, Array, Array], Decision]


class MPCRun:
    """One run of a problem's controller on a plant. The arguments are those of `MPC.run`."""

    def __init__(
        self,
        form: Formulation,
        period: float,
        horizon: float,
        plant: Model | Values | None,
        inputs: Schedules | None,
        output: Expressions | None,
        delay: float,
        noise: PerSignal[float],
        seed: int,
    ) -> None:
        self._form, self._period, model = form, period, form.statement.model
        output = model.states if output is None else output
        with located("plant"):
            if isinstance(plant, Mapping):
                plant = model.with_parameters(plant)
            plant = model if plant is None else plant
            require_classical(plant, "model predictive control")
            plant, driven = read_inputs(plant, form.inputs)
            outputs = read_outputs(plant, output)
        self._outputs = read_outputs(model, output)
        reporting = read_reporting(tuple(outputs), delay, period, noise, seed)
        actuator = Actuator(form.low, form.high, np.full(len(driven), np.inf))
        known = {name: s for name, s in form.statement.schedules.items() if name in values_of(plant)}
        wiring = Wiring(plant, driven, outputs, None, form.rest, actuator, reporting)
        self._experiment = Experiment.of(wiring, horizon, known | dict(inputs or {}))
        self._slopes = Evaluator(form.function(form.f, form.spending))
        self._decisions: list[Decision] = []
        self._estimates: list[Array] = []

    def response(
        self, step: Step, estimate: Names, drift: float, requirements: Comparisons, fallback: str
    ) -> MPCResponse:
        """Run the loop, and judge it."""
        experiment, parameters = self._experiment, self._form.model.parameters
        estimated = [
            known_name(name, parameters, "parameter")
            for name in (estimate if is_list(estimate) else [estimate])
        ]
        if zero := [name for name in estimated if not parameters[name]]:
            raise InputError(f"{zero[0]} is 0, and is estimated by ratio", "Start it elsewhere.", "estimate")
        judge = Judge(experiment, None, requirements, TOLERANCE)
        case = Case(start_point(experiment.model).x, {}, seed=experiment.wiring.reporting.seed)
        record = run_decisions(experiment, case, self._controller(step, estimated, drift), TOLERANCE)
        estimates = dict(
            zip([*self._form.model.states, *parameters], np.transpose(self._estimates), strict=True)
        )
        paths = read_requirements(self._paths(judge), experiment.model, experiment.horizon)
        bounds = (*(bound for path in paths for bound in path.bounds), *judge.bounds)
        details = RunDetails(experiment.wiring, bounds, notes=_notes(self._decisions, fallback))
        response = MPCResponse(
            **response_fields(experiment, record, judge(record, case, {}), details),
            decisions=tuple(self._decisions),
            estimates={name: estimates[name] for name in (*self._form.model.states, *estimated)},
            cost=None,
        )
        own, cost = (
            [path.check(record) for path in paths] + self._budgets(response),
            self._form.statement.cost,
        )
        return replace(
            response,
            checks=(*(check._replace(met=check.margin >= -_SLACK) for check in own), *response.checks),
            cost=response.integral(cost) if self._plant_has(cost) else None,
        )

    def _controller(self, step: Step, estimated: list[str], drift: float) -> Decide:
        form, reporting = self._form, self._experiment.wiring.reporting
        whole = tuple(self._outputs) == form.model.states
        exact = whole and not (reporting.delay or reporting.noise.any() or estimated)
        estimator = ExtendedKalmanFilter(
            form, list(self._outputs.values()), reporting.noise, estimated, drift
        )
        spent = np.zeros(len(form.budgets))

        def decide(t: float, report: Array) -> Array:
            if not exact:
                estimator.update(max(t - reporting.delay, 0), report, self._period)
            x = report if exact else estimator.state(t)
            self._estimates.append(np.r_[x, estimator.p])
            self._decisions.append(step(x, t, estimator.p.copy(), spent.copy()))
            u = np.array(list(self._decisions[-1].inputs.values()))
            estimator.applied(t, u)
            spent[:] += self._spending(t, x, u, estimator.p)
            return u

        return decide

    def _spending(self, t: float, x: Array, u: Array, p: Array) -> Array:
        """Return what the model expects a period to take of each budget."""
        if not self._form.budgets:
            return np.zeros(0)
        start, ends = np.r_[x, np.zeros(len(self._form.budgets))], [t, t + self._period]
        path = integrate(lambda s, z: self._slopes(s, z[: len(x)], u, p), start, ends, tolerance=1e-8)
        return path.x[-1, len(x) :]

    def _plant_has(self, *expressions: sp.Expr) -> bool:
        """Whether the plant has every name of these expressions."""
        names = system_of(self._experiment.model).names
        return all(symbol.name in names for expression in expressions for symbol in expression.free_symbols)

    def _paths(self, judge: Judge) -> list[str]:
        """Return the constraints that can be judged on the plant, and are not among the requirements."""
        asked = {requirement.text for requirement in judge.requirements}
        paths = [c for c in self._form.statement.constraints if c.kind == "path" and not c.equality]
        return [
            path.label for path in paths if self._plant_has(path.left, path.right) and path.label not in asked
        ]

    def _budgets(self, response: MPCResponse) -> list[Check]:
        checks = []
        for budget, limit in zip(self._form.budgets, self._form.allowance.tolist(), strict=True):
            if self._plant_has(budget.left):
                used = response.integral(budget.left)
                checks.append(Check(budget.label, limit, used, True, (limit - used) / (abs(limit) or 1)))
        return checks
