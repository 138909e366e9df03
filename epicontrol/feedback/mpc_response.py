"""The results of model predictive control: one decision, and a whole run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.result import plain
from epicontrol.feedback.response import LoopResponse


class Decision(NamedTuple):
    """One step of `MPC`.

    Attributes
    ----------
    inputs
        To hold for the next period: the start of the new plan, or the fallback if there is none.
    converged, status, iterations
        What the solver said.
    slack
        The largest relative violation of a soft constraint in the plan; NaN if there is none.
    """

    time: float
    inputs: dict[str, float]
    converged: bool
    status: str
    iterations: int
    slack: float


@dataclass(frozen=True, repr=False, eq=False)
class MPCResponse(LoopResponse):
    """A `LoopResponse` under model predictive control. Its checks include the problem's constraints.

    Attributes
    ----------
    decisions
        Each with ``time``, ``inputs``, ``converged``, ``status``, ``iterations`` and ``slack``.
    estimates
        What the controller believed at each decision, of each state and each estimated parameter.
    cost
        The problem's running cost over this run; ``None`` if the plant lacks a name that it uses.
    """

    decisions: tuple[Decision, ...]
    estimates: Mapping[str, Array]
    cost: float | None

    @property
    def failures(self) -> tuple[Decision, ...]:
        """The decisions at which the solver failed, and the fallback was applied."""
        return tuple(decision for decision in self.decisions if not decision.converged)

    def to_dict(self) -> dict[str, Any]:
        """Return the cost, the decisions and the estimates, followed by what any loop gives."""
        own = {"cost": self.cost, "failures": len(self.failures), "estimates": self.estimates}
        return plain(own | {"decisions": [d._asdict() for d in self.decisions]}) | super().to_dict()  # type: ignore[no-any-return]


def notes_on(decisions: list[Decision], fallback: str, slack: float) -> tuple[str, ...]:
    """Return a warning for failed steps, and one for plans that could not keep the constraints."""
    failed, notes = [decision for decision in decisions if not decision.converged], []
    if failed:
        first = f"the first at t = {failed[0].time:g} with {failed[0].status}"
        notes.append(f"{len(failed)} of {len(decisions)} steps failed, {first}; the fallback was {fallback}")
    if soft := [decision for decision in decisions if decision.slack > slack]:
        worst = soft[int(np.argmax([decision.slack for decision in soft]))]
        notes.append(f"{len(soft)} plans gave way on a constraint, most of all at t = {worst.time:g}")
    return tuple(notes)
