"""Choosing the steps of a Caputo run, and estimating its error.

A rough pilot run finds where short steps are needed. The error comes from other runs, with longer or
shorter steps.
"""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.ode import Path
from epicontrol.simulation.caputo.blocks import CaputoProblem
from epicontrol.simulation.caputo.grid import Grid, GridSegment, Interpolant, Stretch, spans
from epicontrol.simulation.caputo.methods import Implicit, StepBlock, Stepper, march

_SHORTEST = 1e-10  # of the horizon
_STEPS = 8
_LONGEST = 1 / 128
_PILOT_TOLERANCE = 1e-3
_INITIAL_LAYER = 1e-6  # share of the horizon, after a restart, to which a tolerance does not apply
_MAX_ERROR = 0.2  # the error past which a run on the user's grid is no result


def pilot(
    method: type[Stepper], problem: CaputoProblem, horizon: float, tolerance: float, limit: int
) -> tuple[Grid, Array]:
    """Return a grid whose uniform refinement reaches ``tolerance`` at little cost, and the states on it."""
    run = _Pilot(method, problem, horizon, tolerance, limit)
    with np.errstate(all="ignore"):
        grid = Grid(tuple(run.segment(start, end) for start, end in spans(horizon, problem.drive.jumps)))
    return grid, np.concatenate(run.states)


class _Pilot:
    """Halves and doubles the step of each block to hold its own error near `_PILOT_TOLERANCE`."""

    def __init__(
        self, method: type[Stepper], problem: CaputoProblem, horizon: float, tolerance: float, limit: int
    ) -> None:
        self._stepper = method(problem, horizon, 1e-13 * horizon)
        self._orders, self._horizon, self._limit = problem.orders, horizon, limit
        # Just after a restart the error falls as step^(2q) only, so refinement gains little there.
        self._opening = min(8 * tolerance, _PILOT_TOLERANCE)
        # Row k gives node k of a first block from its even nodes, as the interpolant would.
        even = Grid((GridSegment(0.0, 1.0, (Stretch(2 / _STEPS, _STEPS // 2),)),))
        self._between = Interpolant(even, np.eye(even.steps + 1), problem.orders.min())(even.refined().times)
        # A state that starts from zero is measured against the smallest that does not.
        sizes = np.abs(problem.start)
        self._floor = np.where(sizes > 0, 1e-3 * sizes, 1e-2 * min(sizes[sizes > 0], default=0.0))
        self.states = [problem.start[None]]

    def segment(self, start: float, end: float) -> GridSegment:
        """Run from one jump to the next."""
        self._stepper.restart(start, end)
        unit = (end - start) / _STEPS
        widest = 2.0 ** min(np.floor(np.log2(_LONGEST * self._horizon / unit)), 0)
        # Shares of the segment are powers of two, so that they add up exactly.
        done, width, steps = 0.0, widest, []
        while done < 1:
            step = width * unit
            times = start + done * (end - start) + step * np.arange(1, _STEPS + 1)
            block = self._stepper.attempt(step, times)
            excess = self._excess(block, opening=not done)
            if excess > 1 and step > 2 * _SHORTEST * self._horizon:
                width /= 2 if excess < 16 or step < 8 * _SHORTEST * self._horizon else 8
                continue
            self._accept(block, times[-1])
            steps.append(step)
            done += width
            if (excess < 0.25 or len(steps) < 3) and width < widest and done % (2 * width) == 0:
                width *= 2
        return GridSegment(
            start, end, tuple(Stretch(h, _STEPS * len(list(run))) for h, run in groupby(steps))
        )

    def _excess(self, block: StepBlock, *, opening: bool) -> float:
        """Compare with what is allowed the error of taking the rate as straight within steps."""
        if len(block.x) < _STEPS:
            return np.inf
        bend = np.diff(block.f, 2, axis=0) / 12 * (_STEPS * block.step) ** self._orders
        error = np.abs(self._stepper.damped(bend)).max(axis=0)
        if opening:
            x = np.concatenate([self._stepper.x[None], block.x])
            error = np.maximum(error, np.abs(self._between @ x[::2] - x).max(axis=0))
        size = np.maximum(np.abs(block.x).max(axis=0), np.maximum(self._floor, 1e-300))
        return float((error / size).max()) / (self._opening if opening else _PILOT_TOLERANCE)

    def _accept(self, block: StepBlock, end: float) -> None:
        if len(block.x) < _STEPS:
            raise self._stepper.breakdown()
        self._stepper.accept(block, end)
        self.states.append(block.x)
        self._floor = np.maximum(self._floor, 1e-3 * np.abs(block.x[-1]))
        if len(self.states) * _STEPS > self._limit:
            raise ConvergenceError(
                f"the {self._stepper.name} method has reached only t = {end:.6g} in {self._limit:,} steps",
                'If the model is stiff, use method="implicit"; if it switches without end, give steps.',
            )


class ErrorGoal(NamedTuple):
    """The error to aim at, the error that will do if that is out of reach, and the most steps to take."""

    tolerance: float
    acceptable: float
    steps: int


def _theoretical_order(method: type[Stepper], problem: CaputoProblem) -> float:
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


def to_tolerance(method: type[Stepper], problem: CaputoProblem, horizon: float, goal: ErrorGoal) -> Path:
    """Halve the steps of a pilot run, extrapolating each pair of runs (Richardson), until that settles."""
    grid, x = pilot(method, problem, horizon, goal.tolerance, min(goal.steps // 4, 100_000))
    gain, order = 2 ** _theoretical_order(method, problem), float(problem.orders.min())
    previous, changes = Interpolant(grid, x, order), list[float]()
    while True:
        fine = march(method, problem, grid.refined())
        best = Interpolant(grid, fine[::2] + (fine[::2] - x) / (gain - 1), order)
        elapsed = grid.times - grid.times[_since_restart(grid)]
        counted = elapsed >= _INITIAL_LAYER * horizon
        counted[grid.restarts] = True
        changes.append(float(differences(previous(grid.times), best.x)[counted].max()))
        error = _remaining(changes)
        exhausted = 4 * grid.steps > goal.steps
        if error <= goal.tolerance or (exhausted and error <= goal.acceptable):
            return Path(grid.times[counted], best.x[counted], best, method.name, 2 * grid.steps, error)
        if exhausted or _converges_too_slowly(
            changes, goal.acceptable, math.log2(goal.steps / grid.steps / 2)
        ):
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


def _converges_too_slowly(changes: list[float], tolerance: float, halvings: float) -> bool:
    """Whether twice the rate of convergence seen so far would still miss the tolerance."""
    if len(changes) < 4 or changes[-3] > 0.1:
        return False
    return bool(changes[-1] * (0.5 * math.sqrt(changes[-1] / changes[-3])) ** halvings > tolerance)


def on_grid(method: type[Stepper], problem: CaputoProblem, grid: Grid, tolerance: float | None) -> Path:
    """Run on a grid, and judge the run by one with half the steps or, if that is far off, with twice."""
    x, order = march(method, problem, grid), float(problem.orders.min())
    # On a uniform grid the first steps converge as step^(2q), and they may hold the largest error.
    gain, error = 2 ** min(2 * order, _theoretical_order(method, problem)), math.inf
    with suppress(ConvergenceError):
        if half := grid.halved():
            error = float(differences(march(method, problem, half), x[::2]).max()) / (gain - 1)
    if error > min(_MAX_ERROR / 10, tolerance or 1):
        errors = differences(x, march(method, problem, grid.refined())[::2]) / (1 - 1 / max(gain, 2))
        # The implicit method may step over a fast start and still be right from there on.
        spared = min(8, grid.steps // 4) if method is Implicit else 0
        settled, error = np.arange(len(x)) - _since_restart(grid) > spared, float(errors.max())
        if errors[settled].max(initial=0) > _MAX_ERROR or error > (tolerance or 1):
            raise ConvergenceError(
                f"with {grid.steps:,} steps the {method.name} method is unstable or has not converged: "
                f"its relative error is about {error:.1e}",
                'Take more steps, or leave them out; a stiff model needs method="implicit".',
            )
    return Path(grid.times, x, Interpolant(grid, x, order), method.name, grid.steps, error)
