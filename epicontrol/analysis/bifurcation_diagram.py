"""A one-parameter bifurcation diagram: its branches, and the points at which stability changes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epicontrol.analysis.continuation_events import Direction, Kind
from epicontrol.core.arrays import Array
from epicontrol.core.result import Result, plain
from epicontrol.model.model import Expression, Model
from epicontrol.model.quantities import known_name


@dataclass(frozen=True, repr=False, eq=False)
class Branch:
    """A curve of feasible equilibria. ``branch["I"]`` gives a state along it.

    Attributes
    ----------
    kind : str
        ``"disease_free"``, ``"endemic"`` or ``"boundary"``; ``"equilibrium"`` if nothing is infected.
    values : ndarray
        The parameter along the curve. It turns back at a fold.
    states : dict of ndarray
        Each state along the curve.
    stable : tuple
        For each point ``True``, ``False``, or ``None`` where the linearization cannot tell.
    """

    kind: str
    values: Array
    states: Mapping[str, Array]
    stable: tuple[bool | None, ...]

    def __getitem__(self, name: Any) -> Array:
        return self.states[known_name(name, self.states, "state")]

    def __repr__(self) -> str:
        return f"<Branch {self.kind}: from {self.values.min():g} to {self.values.max():g}>"


@dataclass(frozen=True)
class BifurcationPoint:
    """An equilibrium at which an eigenvalue crosses the edge of stability.

    Attributes
    ----------
    kind : str
        ``"transcritical"`` or ``"pitchfork"`` where two branches meet, ``"fold"`` where one turns back,
        ``"hopf"`` where a complex pair crosses, and ``"degenerate"`` for any other crossing: onto a
        continuum of equilibria, or at a switch in the equations.
    value : float
        The parameter.
    state : dict of float
        The equilibrium.
    frequency : float or None
        At a Hopf point the imaginary part of the pair, in radians per unit of time.
    direction : {"forward", "backward"} or None
        Where infection branches off a disease-free state: towards R0 > 1, or towards R0 < 1.
    """

    kind: Kind
    value: float
    state: Mapping[str, float]
    frequency: float | None
    direction: Direction | None


@dataclass(frozen=True, repr=False, eq=False)
class Bifurcation(Result):
    """The equilibria of a model, and their stability, as one parameter varies.

    ``plot()`` draws `output` against the parameter, and ``plot("S")`` any other expression.

    Attributes
    ----------
    parameter : str
        The parameter or input that varies.
    within : tuple of float
        Its interval.
    branches : tuple of Branch
        The disease-free ones first.
    points : tuple of BifurcationPoint
        By rising value.
    notes : tuple of str
        Whatever may be missing from the diagram, and why.
    """

    model: Model
    parameter: str
    within: tuple[float, float]
    output: Expression
    branches: tuple[Branch, ...]
    points: tuple[BifurcationPoint, ...]
    notes: tuple[str, ...]

    @property
    def direction(self) -> Direction | None:
        """That of the bifurcation at R0 = 1: ``"backward"`` if any is; ``None`` if the interval has none."""
        found = {point.direction for point in self.points}
        return "backward" if "backward" in found else "forward" if "forward" in found else None

    def to_dict(self) -> dict[str, Any]:
        """Return the points, and every branch point by point."""
        names = ("parameter", "within", "direction", "notes")
        parts = {"points": self.points, "branches": self.branches}
        return {name: plain(getattr(self, name)) for name in names} | {
            name: [plain(vars(part)) for part in items] for name, items in parts.items()
        }
