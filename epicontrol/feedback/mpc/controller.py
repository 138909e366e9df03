"""Model predictive control: an optimal-control problem, solved again at every decision."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite, positive
from epicontrol.core.errors import InputError, quoted
from epicontrol.feedback.mpc.closed_loop import Decision, MPCResponse, MPCRun
from epicontrol.feedback.signals import numbers
from epicontrol.model.arguments import is_list
from epicontrol.model.model import Model, system_of
from epicontrol.model.types import Comparisons, Expressions, Names, PerSignal, Schedules, Values
from epicontrol.optimal.planner import Plan, Planner
from epicontrol.optimal.problem import OptimalControl, formulation_of

_FALLBACKS = {"plan": "the rest of the last good plan", "hold": "to hold the input"}


class MPC:
    """Plans over the problem's horizon, applies the first period of the plan, and plans again.

    The nonlinear program is built once, and each step starts from the last plan and its multipliers.

    Parameters
    ----------
    problem
        An `OptimalControl` with a fixed horizon, which is how far each plan looks ahead.
    period
        The sampling period: the time between decisions. By default the problem's.
    penalty
        The price of violating a constraint by its own size, in units of the cost's size. ``None``
        makes the constraints hard, so that a step fails where they cannot be kept.
    fallback
        The input when a step fails: ``"plan"`` follows the last good plan and then holds its end,
        ``"hold"`` keeps the last input, and a number or a dict is applied as it is. Before any good
        plan, the first two keep the resting input.

    References
    ----------
    J. B. Rawlings, D. Q. Mayne and M. Diehl, Model Predictive Control: Theory, Computation, and Design,
    2nd edition, Nob Hill, 2017.

    Examples
    --------
    >>> import epicontrol as ec
    >>> problem = ec.OptimalControl(
    ...     ec.load("sir_vital"), cost="mask^2", horizon=12, constraints=["i <= 0.05"], inputs=["mask"]
    ... )
    >>> response = MPC(problem, period=1).run(20)
    >>> response.peak("i").value < 0.05, response.failures
    (True, ())
    """

    def __init__(
        self,
        problem: OptimalControl,
        *,
        period: float | None = None,
        penalty: float | None = 1e3,
        fallback: str | PerSignal[float] = "plan",
    ) -> None:
        if not isinstance(problem, OptimalControl):
            raise InputError(f"{quoted(problem)} is not a problem", "Pass ec.OptimalControl(...).", "problem")
        self._problem, self._form = problem, formulation_of(problem)
        if self._form.statement.is_free:
            raise InputError(
                "its final time is free", "Give the problem the horizon of each plan.", "problem"
            )
        if period is None and problem.period is None:
            raise InputError("the sampling period is missing", "Give it here or to the problem.", "period")
        self._period = positive(problem.period if period is None else period, "period")
        self._penalty = None if penalty is None else positive(penalty, "penalty")
        self._fallback = self._read_fallback(fallback)
        self._planner = Planner(problem, period=self._period, penalty=self._penalty)
        self.reset()

    @property
    def problem(self) -> OptimalControl:
        """The problem that each step solves."""
        return self._problem

    @property
    def period(self) -> float:
        """The sampling period."""
        return self._period

    def reset(self) -> None:
        """Forget the last plan and the last input."""
        self._plan: Plan | None = None
        self._planned_at, self._last = 0.0, self._form.rest

    def step(self, state: PerSignal[float], time: float = 0.0, *, spent: PerSignal[float] = 0) -> Decision:
        """Decide the inputs for the period that starts at ``time``.

        Parameters
        ----------
        state
            The value of every state: a dict, or a list in the model's order.
        spent
            How much of each of the problem's budgets is gone.

        Returns
        -------
        Decision
            The inputs, and what the solver said.
        """
        states = self._form.model.states
        if not is_list(state) and len(states) > 1:
            raise InputError(f"{quoted(state)} is not a state", "Give a value for each compartment.", "state")
        if isinstance(state, Mapping):
            others = system_of(self._problem.model).names - set(states)
            state = {name: value for name, value in state.items() if name not in others}
        used = numbers(spent, [budget.label for budget in self._form.budgets], "spent", 0)
        return self._decide(
            numbers(state, states, "state"), finite(time, "time"), self._form.parameters, used
        )

    def run(
        self,
        horizon: float,
        *,
        plant: Model | Values | None = None,
        inputs: Schedules | None = None,
        output: Expressions | None = None,
        delay: float = 0,
        noise: PerSignal[float] = 0,
        seed: int = 0,
        estimate: Names = (),
        drift: float = 0.01,
        requirements: Comparisons = (),
    ) -> MPCResponse:
        """Close the loop from time 0 to ``horizon``.

        Unless the whole state is reported exactly and at once, an extended Kalman filter starts from
        the model's initial state, takes in each report at its date, and predicts the present.

        Parameters
        ----------
        plant
            What is really controlled: another model, or other parameters. By default the problem's model.
        inputs
            What else changes in the plant, as in `simulate`. The controller is not told.
        output
            What is reported: expressions that hold in both models. By default every state.
        delay, noise, seed
            As in `Loop`.
        estimate
            Parameters that the filter follows too, and the plans then use.
        drift
            The share by which the filter lets a state or a parameter stray from the model in a period.
        requirements
            As in `Loop.run`.

        Returns
        -------
        MPCResponse
            The plant's run and its verdict, with each decision and estimate.
        """
        self.reset()
        horizon = positive(horizon, "horizon")
        run = MPCRun(self._form, self._period, horizon, plant, inputs, output, delay, noise, seed)
        words = _FALLBACKS[self._fallback] if isinstance(self._fallback, str) else "the given input"
        try:
            return run.response(self._decide, estimate, positive(drift, "drift"), requirements, words)
        finally:
            self.reset()

    def _decide(self, x: Array, time: float, p: Array, spent: Array) -> Decision:
        named = dict(zip(self._form.model.parameters, p.tolist(), strict=True))
        plan = self._planner.plan(x, time, named, self._plan if time >= self._planned_at else None, spent)
        if plan.converged:
            self._plan, self._planned_at, self._last = plan, time, plan.inputs[0]
        elif not isinstance(self._fallback, str):
            self._last = self._fallback
        elif self._fallback == "plan" and self._plan is not None:
            gone = math.floor((time - self._planned_at) / self._period + 1e-9)
            self._last = self._plan.inputs[min(max(gone, 0), len(self._plan.inputs) - 1)]
        inputs = dict(
            zip(self._form.inputs, np.clip(self._last, self._form.low, self._form.high).tolist(), strict=True)
        )
        slack = float(plan.slack) if plan.converged else math.nan
        return Decision(time, inputs, bool(plan.converged), plan.status, plan.iterations, slack)

    def _read_fallback(self, given: str | PerSignal[float]) -> str | Array:
        if isinstance(given, str):
            if given not in _FALLBACKS:
                raise InputError(
                    f"{quoted(given)} is not a fallback", 'Give "plan", "hold" or values.', "fallback"
                )
            return given
        values = numbers(given, self._form.inputs, "fallback")
        if ((values < self._form.low) | (values > self._form.high)).any():
            raise InputError(
                f"{quoted(given)} is outside the limits", "Give an admissible input.", "fallback"
            )
        return values

    def __repr__(self) -> str:
        return f"<MPC of {self._problem.model.name!r}, every {self._period:g}>"

    def __reduce__(self) -> tuple[partial[MPC], tuple[OptimalControl]]:
        # The solver does not pickle; it is built again, without the last plan.
        build = partial(MPC, period=self._period, penalty=self._penalty, fallback=self._fallback)
        return build, (self._problem,)
