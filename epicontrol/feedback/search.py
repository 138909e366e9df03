"""Searching a family of controllers by running each on the nonlinear loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from epicontrol.core.errors import ConvergenceError
from epicontrol.feedback.cases import Values
from epicontrol.feedback.families import Family
from epicontrol.feedback.laws import PythonLaw, unwrap
from epicontrol.feedback.linearized import Linearized
from epicontrol.feedback.loop import Loop
from epicontrol.feedback.runner import Runner
from epicontrol.feedback.trial import Outcome, Trial
from epicontrol.feedback.wiring import Case

#: The margin that is enough; beyond it the search lowers the gain.
RESERVE = 0.05
_HOPELESS = 1000.0
_GAIN_COST = 0.01
_STEPS = 10_000
_STARTS = 4


class Candidate(NamedTuple):
    """A point of the unit cube with the sign of its gain. It is better the lower its ``cost``."""

    cost: float
    sign: float
    shares: tuple[float, ...]


class Search:
    """A quasi-random scan of the family, and then Nelder-Mead from the best few."""

    def __init__(self, loop: Loop, family: Family, runner: Callable[[Loop], Runner]) -> None:
        self._loop, self._family, self._runner = loop, family, runner
        self._trials: dict[tuple[type, int], Trial] = {}
        self._plants: list[tuple[Case, Linearized]] = []
        self._reserve = RESERVE if family.has_gain else 1.0
        self.trial, self.runs = self._trial(self.controller(1.0, [0.5] * len(family.ends))), 0

    def controller(self, sign: float, shares: Any) -> Any:
        """Return the controller at a point."""
        return unwrap(self._family.build(**self._family.parameters(np.array(shares), sign)))

    def add(self, values: Values) -> None:
        """Hold every later candidate to one more plant."""
        case = self.trial.cases(values, self._loop._wiring.reporting.seed)
        self._plants.append((case, self.trial.linearized(case)))

    def scan(self, seed: int) -> Candidate:
        """Return the best candidate that is found from no start."""
        size, signs = len(self._family.ends), (1.0, -1.0) if self._family.has_gain else (1.0,)
        points = qmc.Sobol(size, rng=seed).random_base2(min(4 + size, 8))
        seen = sorted(self._candidate(sign, point, self._plants[:1]) for point in points for sign in signs)
        best = sorted(self._candidate(c.sign, c.shares, self._plants) for c in seen[: 3 * _STARTS])
        polished: list[Candidate] = []
        for start in best[:_STARTS]:
            polished.append(self.polish(start, 0.08))
            if self.meets(min(polished)) and len(polished) >= 2:
                break
        return self.polish(min(polished), 0.03)

    def polish(self, start: Candidate, reach: float) -> Candidate:
        """Return the local minimum near a candidate."""
        here = np.array(start.shares)
        simplex = np.vstack([here, here + np.diag(np.where(here + reach > 1, -reach, reach))])
        found = minimize(
            lambda shares: self._candidate(start.sign, shares, self._plants).cost,
            here,
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(here),
            options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3, "maxfev": 50 * len(here)},
        )
        return Candidate(float(found.fun), start.sign, tuple(found.x))

    def meets(self, candidate: Candidate) -> bool:
        """Whether a candidate met every check on every plant so far."""
        return candidate.cost <= math.log1p(self._reserve) + _GAIN_COST

    def _trial(self, controller: Any) -> Trial:
        loop = self._loop._with(controller)
        key = type(loop._law), loop._law.order
        if key not in self._trials:
            runner = self._runner(loop)
            if not (isinstance(loop._law, PythonLaw) and loop._wiring.reporting.period):
                # A wild candidate is not worth the steps that it would take to resolve.
                runner.compiled.most = min(runner.compiled.most, max(_STEPS, 8 * runner.compiled.steps(0)))
            self._trials[key] = Trial(loop, runner)
        return self._trials[key]

    def _candidate(self, sign: float, shares: Any, plants: list[tuple[Case, Linearized]]) -> Candidate:
        controller = self.controller(sign, shares)
        trial, law, cost = self._trial(controller), self._loop._with(controller)._law, 0.0
        for case, linear in plants:
            self.runs += 1
            try:
                cost = max(cost, self._cost(trial.outcome(case, law, linear.figures(controller))))
            except ConvergenceError:
                cost = _HOPELESS
                break
        return Candidate(cost + _GAIN_COST * self._family.has_gain * float(shares[0]), sign, tuple(shares))

    def _cost(self, outcome: Outcome) -> float:
        """Return what the least margin lacks of the reserve, and more for every miss."""
        margins = np.clip([check.margin for check in outcome.verdict.checks], -100, self._reserve)
        missed = margins[[not check.met for check in outcome.verdict.checks]]
        cost = math.log1p(self._reserve - margins.min()) + float((np.log1p(-missed) + 2 * _GAIN_COST).sum())
        # Among runs that never settle, those that stay nearer the set-point lead the way.
        return cost + (math.log1p(min(outcome.error, 1e6)) if margins.min() == -100 else 0)
