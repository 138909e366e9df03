"""A one-parameter bifurcation diagram: its branches, where they start, and where stability changes."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epicontrol.analysis.bifurcation.curves import EquilibriumCurves, ParameterInterval
from epicontrol.analysis.bifurcation.events import Direction, Event, EventDetector, Kind, Seed
from epicontrol.analysis.equilibria.closed_forms import KINDS
from epicontrol.analysis.equilibria.listing import equilibria
from epicontrol.analysis.structure.parameter import FreeParameter
from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget
from epicontrol.core.errors import UndecidedError, located
from epicontrol.core.result import Result
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, require_autonomous, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Expression, Name
from epicontrol.numerics.continuation import CurvePoint, Mask, passes_through

# Where in the interval all equilibria are solved for. Odd shares miss the special values.
_SAMPLES = (0.5189, 0.0317, 0.9719, 0.2713, 0.7537)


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

    def __getitem__(self, name: Name) -> Array:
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

    _json = "parameter within direction notes points branches"

    @property
    def direction(self) -> Direction | None:
        """That of the bifurcation at R0 = 1: ``"backward"`` if any is; ``None`` if the interval has none."""
        found = {point.direction for point in self.points}
        return "backward" if "backward" in found else "forward" if "forward" in found else None


def bifurcation(
    model: Model,
    parameter: Name,
    within: tuple[float, float],
    *,
    output: Expression | None = None,
    time_limit: float = 120,
) -> Bifurcation:
    """Follow the feasible equilibria as a parameter varies, and locate every change of their stability.

    All equilibria are solved for at five values. From these, and from every point at which two branches
    cross, the branches are continued numerically. Limit cycles are not followed.

    Parameters
    ----------
    model
        Classical, or fractional with one order, which may itself be the parameter.
    parameter
        A parameter or an input. In a stratified model an unstratified name sets every group alike.
    within
        ``(low, high)``.
    output
        The expression that the diagram shows; by default the sum of the infected, or the first state.
    time_limit
        In seconds.

    Returns
    -------
    Bifurcation
        The branches, and the points at which stability changes.

    References
    ----------
    E. L. Allgower and K. Georg (1990), Numerical Continuation Methods: An Introduction, Springer.

    Examples
    --------
    >>> import epicontrol as ec
    >>> diagram = bifurcation(ec.load("seir"), "beta", (0.01, 0.3))
    >>> [(point.kind, round(point.value, 6)) for point in diagram.points], diagram.direction
    ([('transcritical', 0.075783)], 'forward')
    """
    require_autonomous(model, "a bifurcation diagram")
    varied, budget = FreeParameter(model, parameter), Budget(time_limit)
    interval = ParameterInterval(*varied.interval(within))
    with located("output"):
        shown = _default_output(model) if output is None else output
        parse(shown, system_of(model).names)
    values = [_sample(interval, share) for share in _SAMPLES]
    typical = varied.model_at(values[0])
    if len(set(typical.orders.values())) > 1:
        cause = "with unequal orders the eigenvalues do not tell where stability changes"
        raise UndecidedError(cause, "Ask ec.fractional_stability at single values.")
    found, notes = _sampled(varied, values, budget)
    tracer = _Tracer(EquilibriumCurves(typical, varied, interval, _scale(found, len(model.states))), budget)
    with np.errstate(all="ignore"):
        tracer.trace(found)
    branches = sorted(tracer.branches, key=lambda branch: (KINDS.index(branch.kind), branch.values.min()))
    notes = list(dict.fromkeys([*notes, *tracer.notes]))
    return Bifurcation(
        model, varied.name, (*interval,), shown, tuple(branches), tracer.points(), tuple(notes)
    )


def _default_output(model: Model) -> str:
    groups, infected = system_of(model).groups, set(model.infected)
    totals = [name for name, members in groups.items() if infected >= set(members.values())]
    return " + ".join(totals or model.infected or model.states[:1])


def _sample(interval: ParameterInterval, share: float) -> float:
    """Return a value with few digits, which keeps exact algebra quick."""
    value = interval.value(share)
    return round(value, 1 - int(np.floor(np.log10(interval.value(share + 1e-3) - value))))


def _sampled(
    varied: FreeParameter, values: list[float], budget: Budget
) -> tuple[list[tuple[Array, float]], list[str]]:
    """Return the equilibria at these values, and what may be missing among them."""
    found, notes = [], []
    for value in values:
        budget.check("the bifurcation diagram")
        listed = equilibria(varied.model_at(value), time_limit=max(budget.remaining / 10, 1e-3))
        found += [(vector(equilibrium.state), value) for equilibrium in listed]
        if not listed.complete:
            notes.append("Equilibria were searched for numerically, so a separate branch may be missing")
        if any(equilibrium.free for equilibrium in listed):
            notes.append("Equilibria form a continuum, of which the diagram follows one")
    if not found:
        notes.append(f"No feasible equilibrium was found at {len(values)} values of {varied.name}")
    return found, notes


def _scale(found: list[tuple[Array, float]], states: int) -> Array:
    """Return the typical size of each state, or a small share of the largest for one that was always 0."""
    sizes = np.abs([x for x, _ in found]).reshape(-1, states)
    spare = sizes.max(initial=0) / 100 or 1.0
    return np.array([np.median(column[column > 0]) if column.any() else spare for column in sizes.T])


class _Tracer:
    """Traces each curve once, from the samples and from the branch points on the way."""

    def __init__(self, curves: EquilibriumCurves, budget: Budget) -> None:
        self._curves, self._detector, self._budget = curves, EventDetector(curves), budget
        self._traced: list[list[CurvePoint]] = []
        self._events: list[Event] = []
        self.branches: list[Branch] = []
        self.notes: list[str] = []

    def trace(self, found: list[tuple[Array, float]]) -> None:
        """Trace the curves through these equilibria, and all that branch off them."""
        seeds = deque(seed for x, value in found if (seed := self._seed(x, value)))
        while seeds:
            start, free = seeds.popleft()
            if any(passes_through(nodes, start) for nodes in self._traced):
                continue
            nodes, whole = self._curves.trace(start, free, self._budget)
            if not whole:
                ends = " and ".join(
                    f"{self._curves.interval.value(z[-1]):.6g}" for z, _ in (nodes[0], nodes[-1])
                )
                self.notes.append(f"A branch could be followed only between the values {ends}")
            if len(nodes) > 1:
                self._traced.append(nodes)
                seeds.extend(seed for event in self._add_branch(nodes, free) for seed in event.seeds)

    def _seed(self, x: Array, value: float) -> Seed | None:
        z = self._curves.point(x, value)
        node = self._curves.correct(z, np.eye(len(z))[-1], z != 0)
        if node is None:
            self.notes.append(f"An equilibrium at the value {value:.6g} could not be followed")
        return None if node is None else Seed(node, z != 0)

    def _add_branch(self, nodes: list[CurvePoint], free: Mask) -> list[Event]:
        counts = [self._detector.spectrum(node.z).counts for node in nodes]
        if len(nodes) > 3:
            # An end lies on a limit, where an eigenvalue may be 0 or the equations singular.
            counts[0], counts[-1] = counts[1], counts[-2]
        rows, events = [(nodes[0].z, counts[0].stable)], []
        for (a, before), (b, after) in pairwise(zip(nodes, counts, strict=True)):
            self._budget.check("the bifurcation diagram")
            crossed = self._detector.between(a, b, before, after, free)
            rows += [*((event.node.z, None) for event in crossed), (b.z, after.stable)]
            events += crossed
        model, x = self._curves.model, np.array([self._curves.arguments(z)[0] for z, _ in rows])
        present = x[:, self._curves.steady.infected].any(axis=0)
        kind = KINDS[3 if not model.infected else 0 if not present.any() else 1 if present.all() else 2]
        values = np.array([self._curves.interval.value(z[-1]) for z, _ in rows])
        states = dict(zip(model.states, x.T, strict=True))
        self.branches.append(Branch(kind, values, states, tuple(stable for _, stable in rows)))
        self._events += events
        return events

    def points(self) -> tuple[BifurcationPoint, ...]:
        """Return each point once. Of two branches that cross, the one with more zeros places it best."""
        kept: list[Event] = []
        for event in sorted(self._events, key=lambda event: np.count_nonzero(event.node.z)):
            if all(e.kind != event.kind or np.abs(e.node.z - event.node.z).max() > 1e-5 for e in kept):
                kept.append(event)
        return tuple(self._point(event) for event in sorted(kept, key=lambda event: event.node.z[-1]))

    def _point(self, event: Event) -> BifurcationPoint:
        z = event.node.z
        state = dict(zip(self._curves.model.states, self._curves.arguments(z)[0].tolist(), strict=True))
        value = self._curves.interval.value(z[-1])
        return BifurcationPoint(event.kind, value, state, event.frequency, event.direction)
