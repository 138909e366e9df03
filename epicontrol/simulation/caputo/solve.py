"""Solving a Caputo model to a tolerance or on a given grid, with an estimate of the error."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, count, positive
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.model.model import Model
from epicontrol.model.numeric import Numeric, start_point, vector
from epicontrol.model.system import System
from epicontrol.simulation.caputo.grid import Grid, uniform_grid
from epicontrol.simulation.caputo.interpolation import Interpolant
from epicontrol.simulation.caputo.march import Implicit, PredictorCorrector, Stepper, march
from epicontrol.simulation.caputo.pilot import pilot
from epicontrol.simulation.caputo.problem import Equations, Problem
from epicontrol.simulation.drive import Drive
from epicontrol.simulation.path import Path

METHODS: dict[str, type[Stepper]] = {method.name: method for method in (PredictorCorrector, Implicit)}
TOLERANCE = 1e-6
MIN_TOLERANCE = 1e-11
MAX_STEPS = 4_000_000
MAX_VALUES = 40_000_000
_LARGE = 100  # states, from which a Newton matrix costs more than the steps that it saves
_BLIND = 1e-6  # share of the horizon, after a restart, to which a tolerance does not apply
_WORST = 0.2  # the error past which a run on the user's grid is no result


class _Run(NamedTuple):
    grid: Grid
    x: Array
    error: float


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
    problem = Problem(model._system.derived(_equations), drive, p, x, orders)
    if steps is not None:
        steps = count(steps, "steps", high=_step_limit(problem))
    if tolerance is not None and positive(tolerance, "tolerance") < MIN_TOLERANCE:
        remedy = f"Give {MIN_TOLERANCE:g} or more."
        raise InputError(f"{tolerance:g} is past what a Caputo solver can reach", remedy, "tolerance")
    failures = []
    for stepper in _candidates(method, steps, len(x)):
        try:
            if steps is None:
                run = _to_tolerance(stepper, problem, horizon, tolerance or TOLERANCE)
            else:
                run = _on_grid(stepper, problem, uniform_grid(horizon, drive.jumps, steps), tolerance)
        except ConvergenceError as failure:
            failures.append(failure)
        else:
            at = Interpolant(run.grid, run.x, float(orders.min()))
            return Path(run.grid.times, run.x, at, stepper.name, run.grid.steps, run.error)
    raise ConvergenceError("; ".join(failure.cause for failure in failures), failures[0].remedy)


def _equations(system: System) -> Equations:
    form = system.derived(Numeric)
    return Equations(form.rhs, form.jacobian)


def _step_limit(problem: Problem) -> int:
    return min(MAX_STEPS, MAX_VALUES // len(problem.start))


def _candidates(method: str | None, steps: int | None, states: int) -> list[type[Stepper]]:
    """Return the methods to try in turn."""
    if method is not None:
        return [METHODS[choice(method, METHODS, "method")]]
    if steps is None and states < _LARGE:
        return [Implicit, PredictorCorrector]  # the second still steps across a switch on the state
    return [PredictorCorrector, Implicit]


def _theoretical_order(method: type[Stepper], problem: Problem) -> float:
    return 2.0 if method is Implicit else 1 + float(problem.orders.min())


def differences(coarse: Array, fine: Array) -> Array:
    """Return how far two runs are apart at each time, relative to the largest value of each state."""
    size = np.minimum(np.abs(coarse).max(axis=0), np.abs(fine).max(axis=0))
    # A state that is zero but for rounding has no size of its own.
    size = np.maximum(size, max(1e-14 * size.max(), 1e-300))
    with np.errstate(over="ignore"):
        return np.asarray((np.abs(coarse - fine) / size).max(axis=1))


def _since_restart(grid: Grid) -> np.ndarray:
    """Return, for each node, the index of the restart before it."""
    return np.concatenate([[0], np.repeat(grid.restarts[:-1], np.diff(grid.restarts))])


def _to_tolerance(method: type[Stepper], problem: Problem, horizon: float, tolerance: float) -> _Run:
    """Halve the steps of a pilot run until the last three runs show the error to be small enough."""
    grid, x = pilot(method, problem, horizon, tolerance)
    best, before = 2 ** _theoretical_order(method, problem), math.nan
    while True:
        counted = grid.times - grid.times[_since_restart(grid)] >= _BLIND * horizon
        grid, coarse = grid.refined(), x
        x = march(method, problem, grid)
        change = float(differences(coarse, x[::2])[counted].max(initial=0))
        # The changes still to come sum as a geometric series, of the ratio seen and at best of the theory.
        ratio = min(before / change, best) if change else best
        error = change / (max(ratio, 1.2) - 1)
        if 1.5 * error <= tolerance:
            return _Run(grid, x, error)
        halvings = math.log(error / tolerance, best) if 0 < error < 1e-3 else 0
        if grid.steps * 2 ** max(halvings, 1) > _step_limit(problem):
            raise ConvergenceError(
                f"the {method.name} method has an error of {max(change, error):.1e} at {grid.steps:,} steps, "
                f"and would need more than {_step_limit(problem):,} for {tolerance:g}",
                "Give a larger tolerance, or try the other method.",
            )
        before = change


def _on_grid(method: type[Stepper], problem: Problem, grid: Grid, tolerance: float | None) -> _Run:
    """Run on a grid, and judge the run by one with half the steps or, if that is far off, with twice."""
    x = march(method, problem, grid)
    # On a uniform grid the first steps converge as step^(2q), and they may hold the largest error.
    ratio = 2 ** min(2 * float(problem.orders.min()), _theoretical_order(method, problem))
    error = math.inf
    with suppress(ConvergenceError):
        if half := grid.halved():
            error = float(differences(march(method, problem, half), x[::2]).max()) / (ratio - 1)
    if error <= min(_WORST / 10, tolerance or 1):
        return _Run(grid, x, error)
    errors = differences(x, march(method, problem, grid.refined())[::2]) / (1 - 1 / max(ratio, 2))
    # The implicit method may step over a fast start and still be right from there on.
    settled = np.arange(len(x)) - _since_restart(grid) > (
        min(8, grid.steps // 4) if method is Implicit else 0
    )
    if errors[settled].max(initial=0) > _WORST or errors.max() > (tolerance or math.inf):
        raise ConvergenceError(
            f"with {grid.steps:,} steps the {method.name} method is unstable or has not converged: "
            f"its relative error is about {errors.max():.1e}",
            'Take more steps, or leave them out; a stiff model needs method="implicit".',
        )
    return _Run(grid, x, float(errors.max()))
