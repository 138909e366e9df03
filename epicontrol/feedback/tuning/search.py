"""Tuning a controller by running each candidate on the nonlinear loop."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from epicontrol.core.checks import check_seed, positive
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.core.result import Result
from epicontrol.feedback.loop.controllers import Controller
from epicontrol.feedback.loop.loop import Loop, loop_of, setup_of
from epicontrol.feedback.loop.response import LoopResponse
from epicontrol.feedback.loop.runner import TOLERANCE, LoopSetup, Runner
from epicontrol.feedback.loop.verdict import LinearizedLoop
from epicontrol.feedback.loop.wiring import Case
from epicontrol.feedback.robustness.monte_carlo import Robustness, robustness
from epicontrol.feedback.robustness.trial import Trial, TrialOutcome
from epicontrol.feedback.robustness.uncertainty import Uncertainty, UncertainValues
from epicontrol.feedback.signals import measure, vectors
from epicontrol.feedback.tuning.structures import ControllerStructure, custom, standard
from epicontrol.linear.spec import Spec, require_spec
from epicontrol.model.model import Model
from epicontrol.model.types import Bounds, Comparisons, Schedules
from epicontrol.numerics.sampling import sobol

_ROUNDS = 4
_SEARCH_TOLERANCE = 3e-3
#: The margin that is enough; beyond it the search lowers the gain.
_RESERVE = 0.05
_HOPELESS = 1000.0
_GAIN_COST = 0.01
_STEPS = 10_000
_STARTS = 4


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Result):
    """The best controller that `tune` found, with the evidence for it.

    Attributes
    ----------
    kind, parameters
        Such as ``"pi"``, and its ``kp`` and ``ki``.
    loop
        The loop with this controller.
    response
        Its run on the model's own values.
    robustness
        Its runs over the ranges; ``None`` if none were given.
    runs
        How many runs the search took.
    """

    kind: str
    parameters: Mapping[str, float]
    loop: Loop
    response: LoopResponse
    robustness: Robustness | None
    runs: int

    _json = "bias=loop.bias kind parameters meets_spec missed runs response robustness"

    @property
    def model(self) -> Model:
        """The model of the loop."""
        return self.loop.model

    @property
    def controller(self) -> Any:
        """A python-control transfer function, or what the user's own builder returned."""
        return self.loop.controller

    @property
    def meets_spec(self) -> bool:
        """Whether every run met every check. If not, a controller of this kind may still exist."""
        return not self.missed

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of the checks that some run failed."""
        over_ranges = self.robustness.missed if self.robustness else ()
        return tuple(dict.fromkeys([*self.response.missed, *over_ranges]))


def tune(
    loop: Loop | Tuning,
    kind: str | Callable[..., Controller] = "pi",
    *,
    horizon: float | None = None,
    spec: Spec | None = None,
    requirements: Comparisons = (),
    ranges: UncertainValues | None = None,
    inputs: Schedules | None = None,
    gains: Mapping[str, Bounds] | None = None,
    samples: int = 50,
    seed: int = 0,
) -> Tuning:
    """Find a controller that meets a specification on the nonlinear loop, with its limits and its delay.

    The search raises the least margin of all checks to 5 %, and then lowers the gain. With ranges,
    `robustness` looks for a plant that defeats the result, and the search goes on with that plant too.

    Parameters
    ----------
    loop
        A `Loop`. Its own controller, if any, is replaced.
    kind
        ``"p"``, ``"pi"``, ``"pid"``, ``"lead"``, ``"lag"`` or ``"lead_lag"``, of either sign. Or a
        function that builds any controller from the keyword arguments in ``gains``; the search then
        raises the least margin as far as it can.
    horizon
        By default ten times the specification's settling time.
    spec, requirements, inputs
        As in `Loop.run`.
    ranges, samples
        As in `robustness`.
    gains
        The range of each argument of a function ``kind``.
    seed
        Of the search and the samples.

    Returns
    -------
    Tuning
        The best controller found, which may miss the specification, with its runs.

    Examples
    --------
    >>> import epicontrol as ec
    >>> loop = ec.Loop(ec.load("sir_vital"), input="mask", output="i", setpoint=0.04, delay=1)
    >>> tune(loop, "p", horizon=60, requirements=["i <= 0.055", "i >= 0.035 from 30"]).meets_spec
    True
    """
    setup, seed = setup_of(loop), check_seed(seed)
    spec = setup.spec if spec is None else require_spec(spec)
    if not (requirements or (spec and spec.limits)):
        raise InputError("there is nothing to tune for", "Give spec=, requirements= or both.")
    if horizon is None:
        if not (spec and spec.settling_time):
            raise InputError("no settling time suggests one", "Give the length of the run.", "horizon")
        horizon = 10 * spec.settling_time
    horizon = positive(horizon, "horizon")
    asked: dict[str, Any] = {"horizon": horizon, "spec": spec, "requirements": requirements, "inputs": inputs}
    structure = _read_structure(setup, kind, gains, horizon)
    search = _ParameterSearch(setup, structure, partial(Runner, **asked, tolerance=_SEARCH_TOLERANCE))
    corners = (
        [] if ranges is None else Uncertainty(search.trial.runner.experiment, setup.start, ranges).corners()
    )
    search.add({})
    for corner in corners if len(corners) <= 4 else []:
        search.add(corner.values)
    best, found = search.scan(seed), None
    for rounds_left in reversed(range(_ROUNDS)):
        tuned = loop_of(search.setup_at(best.sign, best.point))
        if ranges is not None:
            found = robustness(tuned, ranges, **asked, samples=samples, seed=seed, tolerance=TOLERANCE)
        if found is None or found.meets_spec or not rounds_left or not search.meets(best):
            break
        search.add(found.worst)
        best = search.polish(best, 0.05)
        best = best if search.meets(best) else min(best, search.scan(seed))
    parameters = structure.parameters(best.point, best.sign)
    return Tuning(structure.name, parameters, tuned, copy.deepcopy(tuned).run(**asked), found, search.runs)


def _read_structure(
    setup: LoopSetup,
    kind: str | Callable[..., Controller],
    gains: Mapping[str, Bounds] | None,
    horizon: float,
) -> ControllerStructure:
    if callable(kind):
        return custom(kind, gains)
    wiring = setup.wiring
    if gains is not None or not wiring.is_siso:
        cause = "a named kind has one input and one output, and chooses its own ranges"
        raise InputError(cause, "Give a function that builds the controller, with gains=.", "kind")
    if wiring.setpoints is None:
        raise InputError("the loop has nothing to aim at", "Give it setpoint=, step= or at=.", "loop")
    start = measure(wiring.model, wiring.outputs.values())(0, setup.start.x, *vectors(wiring.model))
    size = max(np.abs(wiring.setpoints.values - start).max(), 0.01 * abs(start[0])) or 1
    width = (wiring.actuator.high - wiring.actuator.low)[0]
    return standard(kind, (width if 0 < width < np.inf else abs(wiring.bias[0]) or 1) / size, horizon)


class _ScoredPoint(NamedTuple):
    """A point of the unit cube with the sign of its gain. It is better the lower its ``cost``."""

    cost: float
    sign: float
    point: tuple[float, ...]


class _ParameterSearch:
    """A Sobol' scan of the unit cube, and then Nelder and Mead's (1965) simplex from the best few."""

    def __init__(
        self, setup: LoopSetup, structure: ControllerStructure, runner: Callable[[LoopSetup], Runner]
    ) -> None:
        self._setup, self._structure, self._runner = setup, structure, runner
        self._trials: dict[tuple[type, int], Trial] = {}
        self._plants: list[tuple[Case, LinearizedLoop]] = []
        self._reserve = _RESERVE if structure.has_gain else 1.0
        self.trial, self.runs = self._trial(self.setup_at(1.0, [0.5] * len(structure.ends))), 0

    def setup_at(self, sign: float, point: Sequence[float]) -> LoopSetup:
        """Return the loop with the controller at a point."""
        return self._setup.with_controller(self._structure.build(**self._structure.parameters(point, sign)))

    def add(self, values: Mapping[str, float]) -> None:
        """Hold every later candidate to one more plant."""
        case = self.trial.plants(values, self._setup.wiring.reporting.seed)
        self._plants.append((case, self.trial.linearized(case)))

    def scan(self, seed: int) -> _ScoredPoint:
        """Return the best candidate that is found from no start."""
        size, signs = len(self._structure.ends), (1.0, -1.0) if self._structure.has_gain else (1.0,)
        points = sobol(size, 2 ** min(4 + size, 8), seed)
        seen = sorted(self._candidate(sign, point, self._plants[:1]) for point in points for sign in signs)
        best = sorted(self._candidate(c.sign, c.point, self._plants) for c in seen[: 3 * _STARTS])
        polished: list[_ScoredPoint] = []
        for start in best[:_STARTS]:
            polished.append(self.polish(start, 0.08))
            if self.meets(min(polished)) and len(polished) >= 2:
                break
        return self.polish(min(polished), 0.03)

    def polish(self, start: _ScoredPoint, reach: float) -> _ScoredPoint:
        """Return the local minimum near a candidate."""
        here = np.array(start.point)
        simplex = np.vstack([here, here + np.diag(np.where(here + reach > 1, -reach, reach))])
        found = minimize(
            lambda point: self._candidate(start.sign, point, self._plants).cost,
            here,
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(here),
            options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3, "maxfev": 50 * len(here)},
        )
        return _ScoredPoint(float(found.fun), start.sign, tuple(found.x))

    def meets(self, candidate: _ScoredPoint) -> bool:
        """Whether a candidate met every check on every plant so far."""
        return candidate.cost <= math.log1p(self._reserve) + _GAIN_COST

    def _trial(self, setup: LoopSetup) -> Trial:
        key = type(setup.law), setup.law.order
        if key not in self._trials:
            runner = self._runner(setup)
            if not setup.is_stepped:
                # A wild candidate is not worth the steps that it would take to resolve.
                runner.compiled.limit_steps(max(_STEPS, 8 * runner.compiled.steps(0)))
            self._trials[key] = Trial(runner)
        return self._trials[key]

    def _candidate(
        self, sign: float, point: Sequence[float], plants: list[tuple[Case, LinearizedLoop]]
    ) -> _ScoredPoint:
        setup = self.setup_at(sign, point)
        trial, cost = self._trial(setup), 0.0
        for case, linear in plants:
            self.runs += 1
            try:
                cost = max(cost, self._cost(trial.outcome(case, setup.law, linear)))
            except ConvergenceError:
                cost = _HOPELESS
                break
        return _ScoredPoint(
            cost + _GAIN_COST * self._structure.has_gain * float(point[0]), sign, tuple(point)
        )

    def _cost(self, outcome: TrialOutcome) -> float:
        """Return what the least margin lacks of the reserve, and more for every miss."""
        margins = np.clip([check.margin for check in outcome.verdict.checks], -100, self._reserve)
        missed = margins[[not check.met for check in outcome.verdict.checks]]
        cost = math.log1p(self._reserve - margins.min()) + float((np.log1p(-missed) + 2 * _GAIN_COST).sum())
        # Among runs that never settle, those that stay nearer the set-point lead the way.
        return cost + (math.log1p(min(outcome.error, 1e6)) if margins.min() == -100 else 0)
