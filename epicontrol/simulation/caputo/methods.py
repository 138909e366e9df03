"""The two product-integration methods, which advance a Caputo problem block by block.

References
----------
K. Diethelm, N. J. Ford and A. D. Freed, "A predictor-corrector approach for the numerical solution of
fractional differential equations", Nonlinear Dynamics 29 (2002), 3-22.

R. Garrappa, "Trapezoidal methods for fractional differential equations: theoretical and computational
aspects", Mathematics and Computers in Simulation 110 (2015), 96-112.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.roots import newton
from epicontrol.simulation.caputo.blocks import CaputoProblem, Workspace, implicit, predictor_corrector
from epicontrol.simulation.caputo.grid import Grid, one_sided
from epicontrol.simulation.caputo.memory import BLOCK, Memory

_NEWTON_TOLERANCE = 1e-10
_NEWTON_ITERATIONS = 30


class StepBlock(NamedTuple):
    """Steps that have been computed: states, and rates with the block's first on top."""

    step: float
    x: Array
    f: Array


class Stepper(ABC):
    """A run under way: `attempt` computes a block, and `accept` makes it the past."""

    name: str

    def __init__(self, problem: CaputoProblem, horizon: float, shortest: float) -> None:
        self._problem, self._horizon, self._work = problem, horizon, Workspace(problem)
        self._memories = [Memory(problem.orders, horizon, shortest)]
        self.x = problem.start

    def restart(self, start: float, end: float) -> None:
        """Begin a segment, at whose start the rate may jump."""
        self.t, self._window = start, (start, end, self._horizon)
        self._f = self._work.rate(one_sided(np.array([start]), *self._window)[0], self.x)
        self._slope = np.zeros_like(self.x)

    def attempt(self, step: float, times: Array) -> StepBlock:
        """Compute the steps to ``times``, or as many of them as succeed, which may be none."""
        known = [self._problem.start + memory.known(step, self._f)[: len(times)] for memory in self._memories]
        x, f = self._solve(step, one_sided(times, *self._window), known)
        return StepBlock(step, x, np.concatenate([self._f[None], f]))

    def accept(self, block: StepBlock, end: float) -> None:
        """Move to the last step of a block, at the time ``end``."""
        for memory in self._memories:
            memory.record(block.step, block.f)
        self._work.refusal = None
        before = block.x[-2] if len(block.x) > 1 else self.x
        self.t, self.x, self._f = end, block.x[-1], block.f[-1]
        self._slope = (self.x - before) / block.step

    def breakdown(self) -> Exception:
        """Return the error for an attempt that has failed and cannot be made shorter."""
        return self._work.refusal or ConvergenceError(
            f"the {self.name} method is unstable or finds no finite solution past t = {self.t:.6g}",
            "Take more steps or the other method, and check that the solution stays bounded.",
        )

    def damped(self, error: Array) -> Array:
        """Return what the last attempt leaves of errors in its integrals, one row for each."""
        return error

    @abstractmethod
    def _solve(self, step: float, times: Array, known: list[Array]) -> tuple[Array, Array]: ...


def _leading(good: Array) -> int:
    """Count the rows before the first that is not good throughout."""
    return len(good) if good.all() else int(good.all(axis=1).argmin())


class PredictorCorrector(Stepper):
    """The fractional Adams-Bashforth-Moulton method, of order ``1 + q``."""

    name = "predictor_corrector"

    def __init__(self, problem: CaputoProblem, horizon: float, shortest: float) -> None:
        super().__init__(problem, horizon, shortest)
        self._memories.append(Memory(problem.orders, horizon, shortest, rectangle=True))

    def _solve(self, step: float, times: Array, known: list[Array]) -> tuple[Array, Array]:
        corrector, predictor = (memory.weights(step) for memory in self._memories)
        x, f = self._work.run(predictor_corrector, times, known[0], corrector, known[1], predictor)
        done = _leading(np.isfinite(x + f))
        return x[:done], f[:done]


class Implicit(Stepper):
    """The product trapezoidal rule, of order 2, solved by Newton's method."""

    name = "implicit"

    def damped(self, error: Array) -> Array:
        return error @ self._inverse.T

    def _solve(self, step: float, times: Array, known: list[Array]) -> tuple[Array, Array]:
        weights = self._memories[0].weights(step)
        guess = self.x + step * np.arange(1, len(times) + 1)[:, None] * self._slope
        for _ in range(2):
            x, f, done = self._sweep(times, known[0], weights, guess, len(times) // 2)
            if done == len(times):
                return x, f
            guess = np.where(np.isfinite(x), x, self.x)
        # One Jacobian does not serve the whole block. Secure the first step, and keep what follows from it.
        guess[:] = self._newton(times[0], known[0][0], weights[0])
        x, f, done = self._sweep(times, known[0], weights, guess, 0)
        return x[:done], f[:done]

    def _sweep(
        self, times: Array, known: Array, weights: Array, guess: Array, at: int
    ) -> tuple[Array, Array, int]:
        """Run the block with the Jacobian of step ``at``, and count the leading steps that converged."""
        coupling = weights[0, :, None] * self._work.jacobian(times[at], guess[at])
        self._inverse = _inverse(np.eye(len(self.x)) - coupling)
        x, f, last = self._work.run(implicit, times, known, weights, guess, self._inverse.T)
        size = np.abs(x)
        rounding = (np.abs(known) + size @ np.abs(coupling.T)) @ np.abs(self._inverse.T)
        done = _leading((np.abs(last) <= _NEWTON_TOLERANCE * size + 1e-14 * rounding) & np.isfinite(f))
        return x, f, 0 if done and _has_unresolved_growth(coupling, self._problem.orders.max()) else done

    def _newton(self, t: float, past: Array, own: Array) -> Array:
        """Solve one step by Newton's method in full, stepping back where the equations are undefined.

        The result is only a guess for `_sweep`, which judges whether the step has converged.
        """
        return newton(
            lambda x: x - past - own * self._work.rate(t, x),
            lambda x: np.eye(len(x)) - own[:, None] * self._work.jacobian(t, x),
            self.x,
            tolerance=1e-6,
            iterations=_NEWTON_ITERATIONS,
            damping="domain",
        ).x


def _has_unresolved_growth(coupling: Array, order: float) -> bool:
    """Whether a mode grows within less than a step: the rule would damp it, and miss an outbreak."""
    diagonal = coupling.diagonal()
    if (np.abs(coupling).sum(axis=0) - np.abs(diagonal) + diagonal).max() < 1:  # Gershgorin's discs
        return False
    eigenvalues = np.linalg.eigvals(coupling)
    return bool(((eigenvalues.real > 1) & (np.abs(np.angle(eigenvalues)) < order * np.pi / 2)).any())


def _inverse(matrix: Array) -> Array:
    """Invert a matrix; a singular one gives NaN, which fails the step."""
    factors, pivots, singular = lapack.dgetrf(matrix)
    return matrix * np.nan if singular else np.asarray(lapack.dgetri(factors, pivots)[0])


def march(method: type[Stepper], problem: CaputoProblem, grid: Grid) -> Array:
    """Return the states at the nodes of a grid."""
    stepper = method(problem, grid.horizon, grid.shortest)
    x, node = np.empty((grid.steps + 1, len(problem.start))), 1
    x[0] = problem.start
    with np.errstate(all="ignore"):
        for start, end, stretches in grid.segments:
            stepper.restart(start, end)
            for step, steps in stretches:
                stop = node + steps
                while node < stop:
                    block = stepper.attempt(step, grid.times[node : min(node + BLOCK, stop)])
                    if not len(block.x):
                        raise stepper.breakdown()
                    x[node : node + len(block.x)] = block.x
                    node += len(block.x)
                    stepper.accept(block, grid.times[node - 1])
    return x
