"""What a solver returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from epicontrol.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Path:
    """The states over time.

    Attributes
    ----------
    t, x
        The solver's own times, and the states there, one row for each time.
    at
        The states at any times of the run, one row for each. It must pickle.
    method
        The name of the solver.
    steps
        How many steps it took.
    error
        Its estimate of the relative error, if it makes one.
    """

    t: Array
    x: Array
    at: Callable[[Array], Array]
    method: str
    steps: int
    error: float | None = None
