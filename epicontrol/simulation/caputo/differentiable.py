"""A Caputo solver for fitting: the states at given times, with exact derivatives."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.nlp import Evaluator
from epicontrol.simulation.caputo.accuracy import differences
from epicontrol.simulation.caputo.grid import Grid, graded_grid
from epicontrol.simulation.caputo.interpolation import stencil
from epicontrol.simulation.caputo.march import Implicit, march
from epicontrol.simulation.caputo.pilot import pilot
from epicontrol.simulation.caputo.problem import Equations, Problem
from epicontrol.simulation.caputo.variation import Variation, slopes_function
from epicontrol.simulation.drive import Drive

_STEPS = 68
_TOO_COARSE = 0.02  # the difference between two runs past which extrapolating them means nothing
_PILOT_STEPS = 4000


class CaputoSolver:
    """Solves ``D^orders(z) x = rhs(t, x, z)`` from ``start(z)`` again and again.

    It runs the implicit method on a grid and on its halves, and extrapolates (Richardson). The grid is
    fixed, so that the states are smooth in ``z``; only a ``z`` for which it is far too coarse gets one of
    its own. A run that fails gives NaN, which an optimizer can step back from.

    Parameters
    ----------
    rhs, start, orders
        CasADi ``SX`` functions.
    times
        At which the states are wanted, from 0 on.
    jumps
        The times at which ``rhs`` switches.
    """

    def __init__(
        self,
        rhs: ca.Function,
        start: ca.Function,
        orders: ca.Function,
        times: Array,
        jumps: Array | Sequence[float] = (),
    ) -> None:
        t, x, z = rhs.sx_in()
        f, arguments = ca.densify(rhs(t, x, z)), [t, x, ca.SX.sym("u", 0), z]
        self._equations = Equations(
            ca.Function("rhs", arguments, [f]), ca.Function("jacobian", arguments, [ca.jacobian(f, x)])
        )
        given = ca.vertcat(start(z), orders(z))
        self._given = ca.Function("given", [z], [ca.densify(ca.horzcat(given, ca.jacobian(given, z)))])
        self._slopes = slopes_function(rhs)
        self._times = np.asarray(times, float)
        self._drive = Drive(np.empty(0), {}, {}, (), np.unique(np.asarray(jumps, float)))
        self._grid = graded_grid(float(self._times.max()) or 1.0, self._drive.jumps, _STEPS)
        self._fineness = 1

    @property
    def steps(self) -> int:
        """The number of steps of the finer run."""
        return 2 * self._grid.steps

    def refined(self) -> CaputoSolver:
        """Return the solver with twice the steps."""
        finer = copy.copy(self)
        finer._grid, finer._fineness = self._grid.refined(), 2 * self._fineness
        return finer

    def states(self, z: Array) -> Array:
        """Return the states, one row for each time."""
        problem, _ = self._problem(z)
        try:
            return self._extrapolated(*self._runs(problem))
        except ConvergenceError:
            return np.full((len(self._times), len(problem.start)), np.nan)

    def sensitivities(self, z: Array) -> tuple[Array, Array]:
        """Return the states, and their derivatives as ``[time, state, unknown]``."""
        problem, slopes = self._problem(z)
        try:
            grid, coarse, fine = self._runs(problem)
            variation = Variation(problem, self._slopes, slopes[:, 0], slopes[:, 1])
            with np.errstate(all="ignore"):
                both = variation.along(grid, coarse), variation.along(grid.refined(), fine)
        except (ConvergenceError, np.linalg.LinAlgError):
            failed = np.full((len(self._times), len(problem.start), len(z)), np.nan)
            return failed[:, :, 0].copy(), failed
        return self._extrapolated(grid, coarse, fine), self._extrapolated(grid, *both).transpose(0, 2, 1)

    def error(self, z: Array) -> float:
        """Estimate the error of `states`, relative to the largest value of each."""
        change = float(differences(self.states(z), self.refined().states(z)).max())
        return 3 * change if math.isfinite(change) else math.inf

    def _problem(self, z: Array) -> tuple[Problem, Array]:
        """Return the problem, and the derivatives of its start and its orders."""
        given = Evaluator(self._given)(z).reshape(len(z) + 1, 2, -1)
        return Problem(self._equations, self._drive, np.asarray(z, float), *given[0]), given[1:]

    def _runs(self, problem: Problem) -> tuple[Grid, Array, Array]:
        """Return a grid, the states on it and the states on its halves."""
        if not ((problem.orders > 0) & (problem.orders < 1.001)).all():
            raise ConvergenceError("an order has left (0, 1]")
        try:
            coarse, fine = (march(Implicit, problem, grid) for grid in (self._grid, self._grid.refined()))
            seen = self._grid.times >= self._times[self._times > 0].min(initial=self._grid.horizon)
            if differences(coarse, fine[::2])[seen].max() < _TOO_COARSE:
                return self._grid, coarse, fine
        except ConvergenceError:
            pass
        grid, coarse = pilot(Implicit, problem, self._grid.horizon, 1.0, _PILOT_STEPS)
        if self._fineness > 1:
            grid = grid.refined(self._fineness)
            coarse = march(Implicit, problem, grid)
        return grid, coarse, march(Implicit, problem, grid.refined())

    def _extrapolated(self, grid: Grid, coarse: Array, fine: Array) -> Array:
        nodes, weights = stencil(grid, self._times, 1.0, 6)
        return np.asarray(np.einsum("tk,tk...->t...", weights, (4 * fine[2 * nodes] - coarse[nodes]) / 3))
