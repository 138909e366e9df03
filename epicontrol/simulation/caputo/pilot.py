"""A rough first run that finds where a problem needs short steps."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.simulation.caputo.grid import Grid, Segment, Stretch, spans
from epicontrol.simulation.caputo.interpolation import Interpolant
from epicontrol.simulation.caputo.march import Block, Stepper
from epicontrol.simulation.caputo.problem import Problem

SHORTEST = 1e-10  # of the horizon
_STEPS = 8
_LONGEST = 1 / 128
_ROUGH = 1e-3


def pilot(
    method: type[Stepper], problem: Problem, horizon: float, tolerance: float, limit: int
) -> tuple[Grid, Array]:
    """Return a grid whose uniform refinement reaches ``tolerance`` at little cost, and the states on it."""
    run = _Pilot(method, problem, horizon, tolerance, limit)
    with np.errstate(all="ignore"):
        grid = Grid(tuple(run.segment(start, end) for start, end in spans(horizon, problem.drive.jumps)))
    return grid, np.concatenate(run.states)


class _Pilot:
    """Halves and doubles the step of each block to hold its own error near `_ROUGH`."""

    def __init__(
        self, method: type[Stepper], problem: Problem, horizon: float, tolerance: float, limit: int
    ) -> None:
        self._stepper = method(problem, horizon, 1e-13 * horizon)
        self._orders, self._horizon, self._limit = problem.orders, horizon, limit
        # Just after a restart the error falls as step^(2q) only, so refinement gains little there.
        self._opening = min(8 * tolerance, _ROUGH)
        # Row k gives node k of a first block from its even nodes, as the interpolant would.
        even = Grid((Segment(0.0, 1.0, (Stretch(2 / _STEPS, _STEPS // 2),)),))
        self._between = Interpolant(even, np.eye(even.steps + 1), problem.orders.min())(even.refined().times)
        # A state that starts from zero is measured against the smallest that does not.
        sizes = np.abs(problem.start)
        self._floor = np.where(sizes > 0, 1e-3 * sizes, 1e-2 * min(sizes[sizes > 0], default=0.0))
        self.states = [problem.start[None]]

    def segment(self, start: float, end: float) -> Segment:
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
            if excess > 1 and step > 2 * SHORTEST * self._horizon:
                width /= 2 if excess < 16 or step < 8 * SHORTEST * self._horizon else 8
                continue
            self._accept(block, times[-1])
            steps.append(step)
            done += width
            if (excess < 0.25 or len(steps) < 3) and width < widest and done % (2 * width) == 0:
                width *= 2
        return Segment(start, end, tuple(Stretch(h, _STEPS * len(list(run))) for h, run in groupby(steps)))

    def _excess(self, block: Block, *, opening: bool) -> float:
        """Compare with what is allowed the error of taking the rate as straight within steps."""
        if len(block.x) < _STEPS:
            return np.inf
        bend = np.diff(block.f, 2, axis=0) / 12 * (_STEPS * block.step) ** self._orders
        error = np.abs(self._stepper.damped(bend)).max(axis=0)
        if opening:
            x = np.concatenate([self._stepper.x[None], block.x])
            error = np.maximum(error, np.abs(self._between @ x[::2] - x).max(axis=0))
        size = np.maximum(np.abs(block.x).max(axis=0), np.maximum(self._floor, 1e-300))
        return float((error / size).max()) / (self._opening if opening else _ROUGH)

    def _accept(self, block: Block, end: float) -> None:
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
