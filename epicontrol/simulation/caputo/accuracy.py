"""Runs that come with an estimate of their error, from other runs with longer or shorter steps."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.ode import Path
from epicontrol.simulation.caputo.grid import Grid
from epicontrol.simulation.caputo.interpolation import Interpolant
from epicontrol.simulation.caputo.march import Implicit, Stepper, march
from epicontrol.simulation.caputo.pilot import pilot
from epicontrol.simulation.caputo.problem import Problem

_BLIND = 1e-6  # share of the horizon, after a restart, to which a tolerance does not apply
_WORST = 0.2  # the error past which a run on the user's grid is no result


class Goal(NamedTuple):
    """The error to aim at, the error that will do if that is out of reach, and the most steps to take."""

    tolerance: float
    acceptable: float
    steps: int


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


def to_tolerance(method: type[Stepper], problem: Problem, horizon: float, goal: Goal) -> Path:
    """Halve the steps of a pilot run, extrapolating each pair of runs (Richardson), until that settles."""
    grid, x = pilot(method, problem, horizon, goal.tolerance, min(goal.steps // 4, 100_000))
    gain, order = 2 ** _theoretical_order(method, problem), float(problem.orders.min())
    previous, changes = Interpolant(grid, x, order), list[float]()
    while True:
        fine = march(method, problem, grid.refined())
        best = Interpolant(grid, fine[::2] + (fine[::2] - x) / (gain - 1), order)
        elapsed = grid.times - grid.times[_since_restart(grid)]
        counted = elapsed >= _BLIND * horizon
        counted[grid.restarts] = True
        changes.append(float(differences(previous(grid.times), best.x)[counted].max()))
        error = _remaining(changes)
        exhausted = 4 * grid.steps > goal.steps
        if error <= goal.tolerance or (exhausted and error <= goal.acceptable):
            return Path(grid.times[counted], best.x[counted], best, method.name, 2 * grid.steps, error)
        if exhausted or _is_hopeless(changes, goal.acceptable, math.log2(goal.steps / grid.steps / 2)):
            raise ConvergenceError(
                f"the {method.name} method would need more than {goal.steps:,} steps for an error of "
                f"{goal.acceptable:g}: with {2 * grid.steps:,} its runs differ by {changes[-1]:.1e}",
                "Give a larger tolerance, or a number of steps. Smooth any switch on the state.",
            )
        previous, grid, x = best, grid.refined(), fine


def _remaining(changes: list[float]) -> float:
    """Sum the changes still to come as a geometric series, trusting each to halve at best."""
    if len(changes) < 2:
        return math.inf
    ratio = changes[-2] / changes[-1] if changes[-1] > 1e-13 else 2
    return changes[-1] / (min(max(ratio, 1.2), 2) - 1)


def _is_hopeless(changes: list[float], tolerance: float, halvings: float) -> bool:
    """Whether twice the rate of convergence seen so far would still miss the tolerance."""
    if len(changes) < 4 or changes[-3] > 0.1:
        return False
    return bool(changes[-1] * (0.5 * math.sqrt(changes[-1] / changes[-3])) ** halvings > tolerance)


def on_grid(method: type[Stepper], problem: Problem, grid: Grid, tolerance: float | None) -> Path:
    """Run on a grid, and judge the run by one with half the steps or, if that is far off, with twice."""
    x, order = march(method, problem, grid), float(problem.orders.min())
    # On a uniform grid the first steps converge as step^(2q), and they may hold the largest error.
    gain, error = 2 ** min(2 * order, _theoretical_order(method, problem)), math.inf
    with suppress(ConvergenceError):
        if half := grid.halved():
            error = float(differences(march(method, problem, half), x[::2]).max()) / (gain - 1)
    if error > min(_WORST / 10, tolerance or 1):
        errors = differences(x, march(method, problem, grid.refined())[::2]) / (1 - 1 / max(gain, 2))
        # The implicit method may step over a fast start and still be right from there on.
        spared = min(8, grid.steps // 4) if method is Implicit else 0
        settled, error = np.arange(len(x)) - _since_restart(grid) > spared, float(errors.max())
        if errors[settled].max(initial=0) > _WORST or error > (tolerance or 1):
            raise ConvergenceError(
                f"with {grid.steps:,} steps the {method.name} method is unstable or has not converged: "
                f"its relative error is about {error:.1e}",
                'Take more steps, or leave them out; a stiff model needs method="implicit".',
            )
    return Path(grid.times, x, Interpolant(grid, x, order), method.name, grid.steps, error)
