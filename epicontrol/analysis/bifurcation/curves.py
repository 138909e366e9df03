"""Following a curve of equilibria as a parameter varies, by pseudo-arclength continuation.

A point is ``z = (asinh(x/scale), position)``, with the position in the interval from 0 to 1, so that head
counts, fractions and viral loads all move by similar amounts. States that are exactly 0 where a curve
starts are held at 0. That keeps it regular where another curve leaves the disease-free one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.conservation import structure, weight_matrix
from epicontrol.analysis.structure.parameter import FreeParameter
from epicontrol.core.arrays import Array
from epicontrol.model.model import Model
from epicontrol.model.terms import SMALL
from epicontrol.numerics.continuation import Continuation, Mask


class ParameterInterval(NamedTuple):
    """The values of the parameter. Positions run over its logarithm if it spans decades."""

    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return 0 < 300 * self.low <= self.high

    def value(self, position: float) -> float:
        if position == 1:
            return self.high
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** position)
        return float(self.low + position * (self.high - self.low))

    def position(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class EquilibriumCurves(Continuation):
    """The equilibrium conditions in ``z``: every rate is 0, and every conserved total is kept.

    ``model`` has a typical value of the parameter, and ``scale`` the typical size of each state.
    """

    def __init__(
        self, model: Model, varied: FreeParameter, interval: ParameterInterval, scale: Array
    ) -> None:
        self.model, self.varied, self.interval, self.steady = model, varied, interval, SteadyStates(model)
        self.live = self.steady.live
        self._scale, self._weights = scale[self.live], weight_matrix(model, structure(model).totals)
        limits = np.transpose(list(map(model.ranges.get, model.states)))[:, self.live]
        low, high = np.c_[np.arcsinh(limits / self._scale), [0, 1]]
        super().__init__(low, high, 0.01 if len(model.states) <= 4 * SMALL else 0.05)

    def point(self, x: Array, value: float) -> Array:
        """Return ``z``."""
        return np.append(np.arcsinh(x[self.live] / self._scale), self.interval.position(value))

    def arguments(self, z: Array) -> tuple[Array, Array, Array]:
        """Return ``(x, u, p)``. Counters have their initial values."""
        u, p, x = self.varied(self.interval.value(z[-1]))
        x[self.live] = self._scale * np.sinh(z[:-1])
        return x, u, p

    def _residual(self, z: Array) -> Array:
        u, p, start = self.varied(self.interval.value(z[-1]))
        x = start.copy()
        x[self.live] = self._scale * np.sinh(z[:-1])
        return np.concatenate([self.steady.rates(x, u, p)[self.live], self._weights @ (x - start)])

    def _jacobian(self, z: Array) -> Array:
        in_states = np.concatenate([self.steady.jacobian(*self.arguments(z))[self.live], self._weights])
        matrix = np.empty((len(in_states), len(z)))
        matrix[:, :-1] = in_states[:, self.live] * (self._scale * np.cosh(z[:-1]))
        # The root does not depend on this column's accuracy, so a difference will do.
        middle, after, before = min(max(z[-1], 1e-7), 1 - 1e-7), z.copy(), z.copy()
        after[-1], before[-1] = middle + 1e-7, middle - 1e-7
        matrix[:, -1] = (self._residual(after) - self._residual(before)) / 2e-7
        return matrix

    def movable(self, z: Array, free: Mask) -> Mask:
        """Add to the free coordinates every state that they would push away from 0."""
        free, nudges = free.copy(), 1e-3 * np.sqrt(np.arange(2, len(z) + 2))
        free[-1], nudges[-1] = True, 0
        while (pushed := ~free[:-1] & (self._residual(z + nudges * free)[: len(self.live)] != 0)).any():
            free[:-1] |= pushed
        return free
