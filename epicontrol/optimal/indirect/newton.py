"""Damped Newton for a large sparse system."""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Evaluator

_LEAST_DAMPING = 1e-3


class Newton:
    """Solves ``residual = 0`` for the scaled unknowns ``w``, given the parameter ``p``."""

    def __init__(self, w: ca.MX, p: ca.MX, residual: ca.MX) -> None:
        jacobian = ca.jacobian(residual, w)
        self._residual = Evaluator(ca.Function("residual", [w, p], [ca.densify(residual)]))
        self._jacobian = Evaluator(ca.Function("jacobian", [w, p], [jacobian]))
        self._pattern = np.array(jacobian.sparsity().row()), np.array(jacobian.sparsity().colind())
        self.iterations = 0

    def __call__(self, w: Array, p: float, tolerance: float, iterations: int) -> Array | None:
        """Return the root, or ``None``. A step must shorten the next one (Deuflhard's test)."""
        damping, residual = 1.0, self._residual(w, p)
        for _ in range(iterations):
            if np.abs(residual).max() < tolerance / 100:
                return w
            self.iterations += 1
            matrix = sparse.csc_array((self._jacobian(w, p), *self._pattern), shape=(len(w), len(w)))
            if not (np.isfinite(matrix.data).all() and np.isfinite(residual).all()):
                return None
            try:
                solve = splu(matrix).solve
            except RuntimeError:  # exactly singular
                return None
            step, sizes = solve(residual), 1 + np.abs(w)
            if np.abs(step / sizes).max() < tolerance:
                return w - step  # type: ignore[no-any-return]
            while True:
                residual = self._residual(w - damping * step, p)
                if np.linalg.norm(solve(residual) / sizes) < (1 - damping / 4) * np.linalg.norm(step / sizes):
                    break
                if (damping := damping / 3) < _LEAST_DAMPING:
                    return None
            w, damping = w - damping * step, min(1.0, 4 * damping)
        return None
