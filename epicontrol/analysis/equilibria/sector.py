"""Whether a linear Caputo system ``D^q x = J x`` is asymptotically stable.

With one order it is so exactly when every eigenvalue has ``|arg| > q pi/2`` (Matignon 1996). With
several, the eigenvalues do not tell: ``det(diag(s^q) - J)`` must have no root with ``Re s >= 0``
(Deng, Li and Lü 2007), and those roots are counted by the argument principle.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import matrix_balance, svdvals

from epicontrol.core.arrays import Array, ComplexArray

_ROUNDING = 1e-10  # relative to the size of the balanced matrix
_MAX_WORK = 2e10  # steps along the contour, times the cube of the size
_MAX_STEPS = 20_000


def caputo_stable(jacobian: Array, orders: Sequence[float]) -> bool | None:
    """Return whether the origin is stable, or ``None`` if it is too near the boundary to tell.

    >>> spiral = np.array([[0.1, 1], [-1, 0.1]])
    >>> caputo_stable(spiral, [1, 1]), caputo_stable(spiral, [0.9, 0.9]), caputo_stable(spiral, [1, 0.8])
    (False, True, True)
    """
    if not np.isfinite(jacobian).all():
        return None
    if not len(jacobian):
        return True
    balanced = matrix_balance(jacobian, permute=False)[0]
    if len(set(orders)) > 1:
        return _by_roots(balanced, np.asarray(orders, float))
    eigenvalues = np.linalg.eigvals(balanced)
    angles = np.abs(np.angle(eigenvalues)) - orders[0] * np.pi / 2
    distances = np.abs(eigenvalues) * np.sin(np.minimum(angles, np.pi / 2))  # to the sector's edge
    margin = _ROUNDING * np.abs(balanced).max()
    return False if (distances < -margin).any() else True if (distances > margin).all() else None


def critical_order(eigenvalues: ComplexArray) -> float | None:
    """Return the common order below which there is stability; ``None`` if a zero leaves that open."""
    zero = np.abs(eigenvalues) <= _ROUNDING * np.abs(eigenvalues).max(initial=0)
    order = float(np.abs(np.angle(eigenvalues[~zero])).min(initial=np.pi) * 2 / np.pi)
    return None if zero.any() and order > 0 else order


def _by_roots(matrix: Array, orders: Array) -> bool | None:
    sizes = svdvals(matrix)
    if not sizes[0]:
        return None
    regular = sizes[-1] > _ROUNDING * sizes[0]
    # No root lies beyond these radii, unless the matrix is singular and 0 is one.
    inner = (np.log(sizes[-1] / 2 if regular else 1e-7 * sizes[0]) / orders).min()
    outer = (np.log(2 * sizes[0]) / orders).max()
    # The upper half of the contour, in log(s). The lower half turns as much again.
    corners = [outer, outer + 0.5j * np.pi, inner + 0.5j * np.pi, inner]
    turns = [_turn(matrix, orders, start, end) for start, end in pairwise(corners)]
    if not np.isfinite(turns).all():
        return None
    return False if round(sum(turns) / np.pi) else True if regular else None


def _turn(matrix: Array, orders: Array, start: complex, end: complex) -> float:
    """Return the change in the determinant's argument along a line in ``log(s)``; NaN near a root."""
    length, done, turn = abs(end - start), 0.0, 0.0
    direction = (end - start) / length
    for _ in range(min(_MAX_STEPS, int(_MAX_WORK / len(matrix) ** 3))):
        powers = np.exp(orders * (start + direction * done))
        try:
            coupling = np.linalg.solve(np.diag(powers) - matrix, np.diag(powers))
        except np.linalg.LinAlgError:
            break
        # Over this step the matrix is multiplied by I + E with |E| <= 1/2, so no turn can be missed.
        size = float(np.linalg.norm(matrix_balance(coupling, permute=False)[0]))
        step = min(np.log1p(0.5 / max(size, 1e-100)) / orders.max(), length - done)
        turn += np.angle(1 + np.linalg.eigvals(coupling * np.expm1(orders * direction * step))).sum()
        if step == length - done:
            return float(turn)
        if size > 1 / _ROUNDING:
            break
        done += step
    return np.nan
