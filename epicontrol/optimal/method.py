"""The interface of a method: what a call of ``solve`` asks for, and what the method hands back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from epicontrol.core.budget import Budget
from epicontrol.core.errors import ConvergenceError
from epicontrol.optimal.candidates.scales import Scales
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `OptimalControl.solve`, checked."""

    tolerance: float
    budget: Budget
    guess: Curves | None = None
    steps: int | None = None
    relaxation: float | None = None
    scheme: str = "rk4"

    def check_time(self, method: str) -> None:
        """Raise once the time limit has passed."""
        if not self.budget.remaining:
            cause = f"{method} did not converge within the time limit of {self.budget.seconds:g} s"
            raise ConvergenceError(cause, "Raise time_limit or the tolerance.")


@dataclass(frozen=True, eq=False)
class RawSolution:
    """A method's answer, before any check.

    ``error`` is its own estimate for the cost, and ``steps`` their number if it is not that of the curves.
    ``reduced`` is the problem that it solved in place of this one, and its answer to that.
    """

    curves: Curves
    cost: float
    scales: Scales
    iterations: int
    error: float | None = None
    notes: tuple[str, ...] = ()
    reduced: tuple[Formulation, RawSolution] | None = None
    steps: int | None = None


Method: TypeAlias = Callable[[Formulation, Settings], RawSolution]
