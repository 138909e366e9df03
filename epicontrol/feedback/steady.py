"""Steady states by Newton's method, with conserved totals held and running counts left out."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.model.model import Model
from epicontrol.model.numeric import evaluate_along, numeric, vector
from epicontrol.numerics.nlp import Evaluator

_ITERATIONS = 60
RESIDUAL = 1e-9


class Steady:
    """Solves ``f(x, u) = 0`` and ``outputs = targets`` for the states and as many inputs as outputs.

    Attributes
    ----------
    moving
        The places of the states that must come to rest. The others are counts that nothing depends on.
    basis
        Orthonormal columns that span the directions in which those states can move.
    """

    def __init__(self, model: Model, inputs: Sequence[str] = (), outputs: Sequence[sp.Expr] = ()) -> None:
        form = numeric(model)
        g = form.convert(outputs)
        self.moving = _moving(form.f, g, form.x)
        self._places = [list(model.inputs).index(name) for name in inputs]
        unknowns = ca.vertcat(*(form.x[k] for k in self.moving), *(form.u[k] for k in self._places))
        equations = ca.vertcat(*(form.f[k] for k in self.moving), g)
        both = ca.densify(ca.horzcat(equations, ca.jacobian(equations, unknowns)))
        self._linearized = Evaluator(form.function("steady", both))
        self._floor = np.array([model.ranges[model.states[k]][0] for k in self.moving])
        self.basis, self._totals = _directions(model, self.moving)

    def solve(
        self, x: Array, u: Array, p: Array, *, totals: Array, targets: Sequence[float] = ()
    ) -> tuple[Array, Array] | None:
        """Return the root that Newton reaches from ``x`` and ``u``, with the totals of ``totals``."""
        x, u, n = x.copy(), u.copy(), len(self.moving)
        for _ in range(_ITERATIONS):
            values, jacobian = self._evaluate(x, u, p, targets)
            if not np.isfinite(jacobian.sum() + values.sum()):
                return None
            change = self._newton(values, jacobian, (x - totals)[self.moving])
            now = np.concatenate([x[self.moving], u[self._places]])
            done = (np.abs(change) <= 1e-10 * _sizes(now, n)).all()
            # A population may fall to a hundredth in one step, and no further, so it stays positive.
            lowest = np.where(np.isfinite(self._floor), 0.99 * self._floor + 0.01 * now[:n], -np.inf)
            x[self.moving] = np.maximum(now[:n] + change[:n], self._floor if done else lowest)
            u[self._places] += change[n:]
            if done:
                return self._checked(x, u, p, targets)
        return None

    def _checked(self, x: Array, u: Array, p: Array, targets: Sequence[float]) -> tuple[Array, Array] | None:
        """Return a root as it is, or with what rounding left of a zero removed, if either holds."""
        clear_x, clear_u = (np.where(abs(v) < 1e-14 * abs(v).max(initial=1), 0, v) for v in (x, u))
        roots = [(x, u), (clear_x, clear_u)]
        return next((root for root in roots if self.residual(*root, p, targets) <= RESIDUAL), None)

    def residual(self, x: Array, u: Array, p: Array, targets: Sequence[float] = ()) -> float:
        """Return the largest error of an equation, relative to the size of its terms."""
        values, jacobian = self._evaluate(x, u, p, targets)
        terms = np.abs(jacobian) @ np.abs(np.concatenate([x[self.moving], u[self._places]]))
        return float(np.max(np.abs(values) / np.maximum(terms, 1e-300), initial=0))

    def jacobian(self, x: Array, u: Array, p: Array) -> Array:
        """Return the Jacobian of the states in the directions in which they can move."""
        n = len(self.moving)
        return self.basis.T @ self._evaluate(x, u, p, ())[1][:n, :n] @ self.basis

    def _evaluate(self, x: Array, u: Array, p: Array, targets: Sequence[float]) -> tuple[Array, Array]:
        columns = self._linearized(0.0, x, u, p).reshape(len(self.moving) + len(self._places) + 1, -1)
        columns[0, columns.shape[1] - len(targets) :] -= targets
        return columns[0], columns[1:].T

    def _newton(self, values: Array, jacobian: Array, drift: Array) -> Array:
        n = len(self.moving)
        held = np.hstack([self._totals.T, np.zeros((self._totals.shape[1], len(self._places)))])
        matrix = np.vstack([self.basis.T @ jacobian[:n], held, jacobian[n:]])
        errors = np.concatenate([self.basis.T @ values[:n], self._totals.T @ drift, values[n:]])
        try:
            return np.asarray(-np.linalg.solve(matrix, errors), float)
        except np.linalg.LinAlgError:
            return np.asarray(-np.linalg.lstsq(matrix, errors)[0], float)


def _sizes(unknowns: Array, states: int) -> Array:
    """Return the size of each unknown; one that is zero gets a small share of the others' size."""
    sizes = np.abs(unknowns)
    sizes[:states] += 1e-5 * (sizes[:states].max(initial=0) or 1) + 1e-12
    sizes[states:] += 1e-5
    return sizes


def _moving(f: ca.SX, g: ca.SX, x: ca.SX) -> list[int]:
    uses = np.array(ca.DM(ca.jacobian_sparsity(ca.vertcat(f, g), x), 1)) != 0
    kept = np.ones(len(uses), dtype=bool)
    while (unused := kept[: x.numel()] & ~uses[kept].any(axis=0)).any():
        kept[: x.numel()] &= ~unused
    return np.flatnonzero(kept[: x.numel()]).tolist()


def _directions(model: Model, moving: list[int]) -> tuple[Array, Array]:
    """Split the state space into where the right-hand side points, and the totals that it conserves."""
    n, random = len(moving), np.random.default_rng(0)
    count, size = 2 * n + 20, max(map(abs, model.initial.values()), default=0) or 1
    x = size * 10 ** random.uniform(-3, 0, (count, len(model.states)))
    u = vector(model.inputs) + random.uniform(0, 0.5, (count, len(model.inputs)))
    f = evaluate_along(numeric(model).rhs, np.zeros(count), x, u, vector(model.parameters))[:, moving]
    f = f[np.isfinite(f).all(axis=1)]
    if len(f) <= n or not n:
        return np.eye(n), np.zeros((n, 0))
    scale = np.abs(f).max(axis=0) + 1e-300
    _, singular, rows = np.linalg.svd(f / scale, full_matrices=False)
    totals = (rows[singular <= 1e-12 * singular[0]] / scale).T
    if not totals.size:
        return np.eye(n), totals
    both = np.linalg.qr(totals / np.abs(totals).max(axis=0), mode="complete")[0]
    return both[:, totals.shape[1] :], both[:, : totals.shape[1]]
