"""What every design method returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from epicontrol.linear.assessment import Assessment


@dataclass(frozen=True, repr=False, eq=False)
class Design(Assessment):
    """A controller that was designed, with its `Assessment` on the plant that it was designed for.

    Attributes
    ----------
    kind
        ``"lead"``, ``"lag"``, ``"lead-lag"``, ``"PI"``, ``"PID"`` or ``"LQR"``.
    parameters
        The controller's own numbers, which each design function lists.
    steps
        The working of a procedure done by hand, in order; empty for a search.
    notes
        Why a requirement is missed, and what was assumed where the specification is silent.
    """

    kind: str
    parameters: Mapping[str, Any]
    steps: tuple[str, ...]
    notes: tuple[str, ...]

    _json = "kind gain parameters steps notes " + Assessment._json

    @property
    def gain(self) -> float:
        """The K of ``K*(s + z).../((s + p)...)``, with its sign."""
        return float(self.controller.num[0][0][0] / self.controller.den[0][0][0])


def as_design(
    assessment: Assessment,
    kind: str,
    parameters: Mapping[str, Any],
    notes: Iterable[str] = (),
    steps: Iterable[str] = (),
) -> Design:
    """Return an assessment as the design that it is of."""
    shared = {item.name: getattr(assessment, item.name) for item in fields(Assessment)}
    return Design(**shared, kind=kind, parameters=parameters, steps=tuple(steps), notes=tuple(notes))
