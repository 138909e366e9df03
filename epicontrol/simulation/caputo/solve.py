"""Solving a Caputo model to a tolerance or on a given grid."""

from __future__ import annotations

import numpy as np

from epicontrol.core.checks import check_tolerance, choice, count
from epicontrol.core.errors import ConvergenceError
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import Numeric, start_point, vector
from epicontrol.model.system import System
from epicontrol.numerics.ode import Path
from epicontrol.simulation.caputo.blocks import CaputoProblem, Equations
from epicontrol.simulation.caputo.error_control import ErrorGoal, on_grid, to_tolerance
from epicontrol.simulation.caputo.grid import uniform_grid
from epicontrol.simulation.caputo.methods import Implicit, PredictorCorrector, Stepper
from epicontrol.simulation.schedules import Drive

METHODS: dict[str, type[Stepper]] = {method.name: method for method in (PredictorCorrector, Implicit)}
MIN_TOLERANCE = 1e-11
MAX_STEPS = 4_000_000
MAX_VALUES = 40_000_000  # steps times states
_LARGE = 100  # states, from which a Newton matrix costs more than the steps that it saves


def solve_caputo(
    model: Model,
    drive: Drive,
    horizon: float,
    *,
    method: str | None,
    steps: int | None,
    tolerance: float | None,
) -> Path:
    """Integrate a model; a classical one has order 1.

    With ``steps`` the grid is uniform, and ``tolerance`` is only checked. Without, the grid is chosen
    to meet it. The error is relative to the largest value of each state.
    """
    x, _, p = start_point(model)
    orders = vector(model.orders) if model.orders else np.ones(len(x))
    problem = CaputoProblem(system_of(model).derived(_equations), drive, p, x, orders)
    limit = min(MAX_STEPS, MAX_VALUES // len(x))
    goal = _goal(tolerance, limit, drive)
    grid = None if steps is None else uniform_grid(horizon, drive.jumps, count(steps, "steps", high=limit))
    failures = []
    for stepper in _candidates(method, explicit_first=grid is not None or len(x) >= _LARGE):
        try:
            if grid is None:
                return to_tolerance(stepper, problem, horizon, goal)
            return on_grid(stepper, problem, grid, tolerance)
        except ConvergenceError as failure:
            failures.append(failure)
    raise ConvergenceError("; ".join(failure.cause for failure in failures), failures[-1].remedy)


def _equations(system: System) -> Equations:
    form = system.derived(Numeric)
    return Equations(form.rhs, form.jacobian)


def _goal(tolerance: float | None, limit: int, drive: Drive) -> ErrorGoal:
    if tolerance is None:
        # A switch on the state converges too slowly for the usual aim. The result says what was reached.
        effort = (50_000 if drive.needs_state else 400_000) + 1000 * len(drive.jumps)
        return ErrorGoal(1e-7, 1e-3, min(effort, limit))
    return ErrorGoal(check_tolerance(tolerance, MIN_TOLERANCE, 0.1), tolerance, limit)


def _candidates(method: str | None, *, explicit_first: bool) -> list[type[Stepper]]:
    """Return the methods to try in turn: one copes with stiffness, the other with a switch on the state."""
    if method is not None:
        return [METHODS[choice(method, METHODS, "method")]]
    return [PredictorCorrector, Implicit] if explicit_first else [Implicit, PredictorCorrector]
