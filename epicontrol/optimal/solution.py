"""The answer to an optimal-control problem."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.result import plain
from epicontrol.model.model import Expression
from epicontrol.optimal.curves import PROBES, TO_POWERS, Cubics, Curves, times_in
from epicontrol.optimal.evidence import Evidence
from epicontrol.optimal.statement import Statement
from epicontrol.simulation.schedules import Drive
from epicontrol.simulation.trajectory import Trajectory


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Trajectory):
    """A local optimum with its evidence: a `Trajectory`, whose ``method`` and ``steps`` are the solver's.

    Attributes
    ----------
    cost
        The running cost, integrated, plus the terminal cost.
    evidence
        The independent checks.
    prices
        For each constraint, how much the cost falls for each unit by which the constraint is relaxed.
        An equality is relaxed by raising its right side.
    switches
        For each input that enters the problem linearly, the times at which it reaches or leaves a limit.
    iterations
        Of the optimiser, of Newton's method, or of the sweep.
    notes
        What the reader should know before trusting the answer.

    Examples
    --------
    >>> import epicontrol as ec
    >>> best = ec.OptimalControl(ec.load("sird"), cost="I^2 + D^2 + u^2/2", horizon=365).solve()
    >>> print(f"{best.cost:.6f} {best['u'][0]:.4f} {best.integral('u*S'):.3f}")
    0.012774 0.0159 0.436
    """

    cost: float
    evidence: Evidence
    prices: Mapping[str, float]
    switches: Mapping[str, tuple[float, ...]]
    iterations: int
    notes: tuple[str, ...]
    _statement: Statement
    _curves: Curves
    _error: float | None

    @property
    def horizon(self) -> float:
        """The final time."""
        return self._curves.horizon

    @property
    def error(self) -> float | None:
        """The method's own estimate of the relative error of the cost, if it makes one."""
        return self._error

    @property
    def states(self) -> dict[str, Array]:
        """Each state at the times `t`."""
        return {name: self[name] for name in self.model.states}

    @property
    def inputs(self) -> dict[str, Array]:
        """Each optimised input at the times `t`."""
        values = dict(zip(self.model.inputs, self._drive.along(self.t).T, strict=True))
        return {name: values[name] for name in self._statement.limits}

    @property
    def costates(self) -> dict[str, Array]:
        """For each state, at the times `t`, what one more unit of it would add to the cost."""
        values = Cubics(self._curves.mesh, self._curves.costate)(self.t)
        return dict(zip(self.model.states, values.T, strict=True))

    @property
    def schedule(self) -> dict[str, Any]:
        """The inputs as `simulate` takes them: ``{time: value}`` if held, and ``f(t)`` otherwise."""
        return dict(self._statement.schedules) | {
            name: self._schedule(k, limits) for k, (name, limits) in enumerate(self._statement.limits.items())
        }

    def integral(self, signal: Expression) -> float:
        """Return the integral of an expression over the horizon."""
        t = times_in(self._curves.mesh, PROBES)
        return float(self._curves.integral(self._sampler([signal])(t.ravel(), None).reshape(t.shape)).sum())

    def to_dict(self) -> dict[str, Any]:
        """Return the cost, the evidence, the prices and the curves."""
        named = ("method", "cost", "horizon", "iterations", "evidence", "prices", "switches", "notes")
        own = {name: plain(getattr(self, name)) for name in named}
        return own | super().to_dict() | {"costates": plain(self.costates)}

    def _schedule(self, k: int, limits: tuple[float, float]) -> dict[float, float] | Callable[[float], float]:
        mesh, u = self._curves.mesh, self._curves.u[..., k]
        if np.ptp(u, axis=1).max() > 0:
            return partial(_one_value, mesh.tolist(), (u @ TO_POWERS.T).tolist(), *limits)
        levels = self._drive.along(mesh[:-1])[
            :, list(self.model.inputs).index(list(self._statement.limits)[k])
        ]
        changes = np.diff(levels, prepend=np.inf) != 0
        return dict(zip(mesh[:-1][changes].tolist(), levels[changes].tolist(), strict=True))


def _one_value(mesh: list[float], powers: list[list[float]], low: float, high: float, t: float) -> float:
    """In plain floats, as an integrator calls it many thousand times."""
    k = min(max(bisect_right(mesh, t) - 1, 0), len(powers) - 1)
    s, (a, b, c, d) = min(max((t - mesh[k]) / (mesh[k + 1] - mesh[k]), 0.0), 1.0), powers[k]
    return min(max(a + s * (b + s * (c + s * d)), low), high)


@dataclass(frozen=True, eq=False)
class Clipped:
    """Cubics kept within limits. What is within ``margin`` of a limit is put on it."""

    cubics: Cubics
    low: Array
    high: Array
    margin: Array | float = 0.0

    def __call__(self, t: Array) -> Array:
        values = self.cubics(t)
        values = np.where(values > self.high - self.margin, self.high, values)
        return np.where(values < self.low + self.margin, self.low, values)


@dataclass(frozen=True, eq=False)
class OptimalDrive(Drive):
    """A drive in which the inputs at ``places`` follow ``optimum``."""

    places: list[int]
    optimum: Clipped

    @classmethod
    def over(cls, drive: Drive, places: list[int], optimum: Clipped) -> OptimalDrive:
        jumps = optimum.cubics.mesh[1:-1]
        return cls(drive.resting, drive.steps, drive.laws, drive.states, jumps, places, optimum)

    def along(self, t: Array, x: Array | None = None) -> Array:
        u = super().along(t, x)
        u[:, self.places] = self.optimum(t)
        return u
