"""The one call of a linear-programming solver. What it returns is only a guess, to be made exact."""

from __future__ import annotations

from typing import Any

from epicontrol.core.arrays import Array


def linear_program(costs: Array, **constraints: Any) -> Array | None:
    """Return a vertex of least cost, or ``None`` if there is none. The constraints are `linprog`'s."""
    from scipy.optimize import linprog

    # HiGHS corrupts the heap on some small degenerate programs when it presolves them (SciPy 1.17).
    found = linprog(costs, **constraints, method="highs-ds", options={"presolve": False})
    return found.x if found.status == 0 else None
