"""One problem solved again and again from new states, as predictive control needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.numerics.nlp import Ipopt, NlpSolution
from epicontrol.optimal.candidates.guesses import breakpoints, first_guesses
from epicontrol.optimal.candidates.hamiltonian import period_of
from epicontrol.optimal.candidates.scales import Scales, measure_scales
from epicontrol.optimal.curves import Curves, split
from epicontrol.optimal.direct.solvers import COLD, WARM, solve_in_logarithms
from epicontrol.optimal.direct.transcription import SoftConstraints, Transcription
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.problem import OptimalControl, formulation_of
from epicontrol.optimal.statement import read_period

_TOLERANCE = 1e-7
_TIME_LIMIT = 60.0


@dataclass(frozen=True, eq=False)
class Plan:
    """The inputs of each period and the states at the times ``t``; meaningless unless ``converged``.

    ``slack`` is the largest relative violation of a soft constraint.
    """

    inputs: Array
    t: Array
    states: Array
    cost: float
    slack: float
    converged: bool
    status: str
    iterations: int
    _answer: NlpSolution | None = None
    _build: int = 0


class Planner:
    """A problem with held inputs on a fixed mesh, built once and again only if its scales go stale.

    With a ``penalty``, constraints on the states and the budgets are soft: a violation by their own
    size, over the whole horizon, costs that many times the size of the cost.
    """

    def __init__(self, problem: OptimalControl, period: float, penalty: float | None = 1e3) -> None:
        statement = formulation_of(problem).statement
        self._period = read_period(period, statement.horizon) or 0.0
        self._form = form = Formulation(replace(statement, period=self._period))
        self._names = list(statement.model.parameters)
        self._soft = None
        if penalty is not None:
            hard = np.r_[~form.depends(form.excess, form.x), np.zeros(len(form.budgets) + len(form.finals))]
            self._soft = SoftConstraints(np.where(hard, np.inf, penalty), local=True, with_cost=True)
        self._builds = 0

    def plan(
        self,
        x: Array,
        time: float = 0.0,
        parameters: Array | Mapping[str, float] | None = None,
        previous: Plan | None = None,
        spent: Array | None = None,
    ) -> Plan:
        """Return the optimum from the state ``x`` at ``time``, starting from ``previous`` if it converged."""
        x, form = np.asarray(x, dtype=float), self._form
        p, allowance = (
            np.r_[self._parameters(parameters), time],
            form.allowance - (0 if spent is None else spent),
        )
        if previous and previous._answer and previous.converged and previous._build == self._builds:
            start = self._shifted(previous._answer, round((time - previous.t[0]) / self._period))
            answer = self._solver(p=p, **start, **self._program.limits(x, allowance))
            if answer.converged and self._well_scaled(answer):
                return self._plan(answer, time)
        try:
            return self._plan(self._build(x, p, allowance), time)
        except (ConvergenceError, InputError) as error:
            return Plan(form.rest[None], np.array([time]), x[None], np.nan, np.nan, False, error.cause, 0)

    def _parameters(self, given: Array | Mapping[str, float] | None) -> Array:
        if given is None:
            return self._form.parameters
        named = given if isinstance(given, Mapping) else dict(zip(self._names, given, strict=True))
        return np.array([named.get(name, value) for name, value in self._form.model.parameters.items()])

    def _build(self, x: Array, p: Array, allowance: Array) -> NlpSolution:
        """Scale and build the program for a run from here, and solve it with no earlier plan."""
        form = self._form
        here = form.with_terms(*ca.substitute(form.terms, [form.t], [form.t + p[-1]]))
        here.start, here.parameters, here.allowance, here.jumps = x, p[:-1], allowance, np.empty(0)
        guess = next(first_guesses(here))
        # Every period gets the same intervals, so that a plan can be shifted by whole periods.
        nodes = breakpoints(here, guess.horizon)
        self._pieces = int(min(np.bincount(period_of(form, guess.mesh)).max(), 8))
        guess = guess.on(split(nodes, np.full(len(nodes) - 1, self._pieces)))
        guess = solve_in_logarithms(here, guess, _TIME_LIMIT, self._soft) or guess
        self._builds += 1
        self._program = Transcription(form, guess, self._scales(here, guess), self._soft)
        problem, derivatives = self._program.functions()
        solver = partial(
            Ipopt, problem, derivatives=derivatives, tolerance=_TOLERANCE, time_limit=_TIME_LIMIT
        )
        self._solver, cold = solver(iterations=100, options=WARM), solver(options=COLD)
        return cold(x0=self._program.pack(guess), p=p, **self._program.limits(x, allowance))

    @staticmethod
    def _scales(here: Formulation, guess: Curves) -> Scales:
        """An input that the plan leaves idle for now must still count in the size of the cost."""
        scales = measure_scales(here, guess)
        busy = replace(guess, u=np.clip(guess.u + scales.u / 2, here.low, here.high))
        return replace(scales, cost=max(scales.cost, measure_scales(here, busy).cost / 10))

    def _shifted(self, answer: NlpSolution, periods: int) -> dict[str, Array]:
        program, count = self._program, len(self._program.states)
        later = np.minimum(np.arange(count) + max(periods, 0) * self._pieces, count - 1)
        w, bounds, rows = answer.x.copy(), answer.lam_x.copy(), answer.lam_g.copy()
        for places in (program.states[:, 1:], program.inputs):
            w[places], bounds[places] = w[places[later]], bounds[places[later]]
        rows[program.defects - 1] = rows[program.defects[later] - 1]
        return {"x0": w, "lam_x0": bounds, "lam_g0": rows}

    def _well_scaled(self, answer: NlpSolution) -> bool:
        sizes = np.abs(answer.x[self._program.states]).max(axis=(0, 1))
        return bool(((sizes < 1e3) & ((sizes > 1e-3) | (sizes < 1e-12))).all())

    def _plan(self, answer: NlpSolution, time: float) -> Plan:
        program = self._program
        w = answer.x * program.unit
        states = w[np.vstack([program.states[:, 0], program.states[-1, -1]])]
        slack = float(program.violations(answer).max(initial=0))
        inputs = w[program.inputs[:: self._pieces, 0]]
        cost = answer.f * program.scales.cost / len(program.states)
        return Plan(
            inputs, time + program.mesh, states, cost, slack, answer.converged, answer.reason,
            answer.iterations, answer, self._builds,
        )  # fmt: skip
