"""Piecewise cubics on a mesh: the form in which every method returns states, inputs and costates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from epicontrol.core.arrays import Array

Indices: TypeAlias = NDArray[np.int_]

#: The start of an interval and its three Radau points, and the weights of their quadrature.
POINTS = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
WEIGHTS = np.array([0, (16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
#: Takes the values at `POINTS` to the coefficients of 1, s, s^2 and s^3.
TO_POWERS = np.linalg.inv(np.vander(POINTS, increasing=True))
#: Lobatto's seven points, for everything that is checked between the points of the method.
PROBES = np.r_[0, (1 + np.polynomial.Legendre.basis(6).deriv().roots().real) / 2, 1]
PROBE_WEIGHTS = 1 / (42 * np.polynomial.Legendre.basis(6)(2 * PROBES - 1) ** 2)


def basis(s: Array) -> Array:
    """Return the matrix that takes values at `POINTS` to values at the fractions ``s`` of an interval."""
    return np.vander(s, 4, increasing=True) @ TO_POWERS


def slopes(s: Array) -> Array:
    """Return the derivative of `basis`."""
    return (np.vander(s, 3, increasing=True) * [1, 2, 3]) @ TO_POWERS[1:]


def times_in(mesh: Array, s: Array) -> Array:
    """Return the fractions ``s`` of each interval as times just inside it: a rate may jump at its ends."""
    margin = np.minimum(1e-11 * mesh[-1], np.diff(mesh) / 100)[:, None]
    begin, end = mesh[:-1, None], mesh[1:, None]
    return np.clip(begin + (end - begin) * s, begin + margin, end - margin)


def split(mesh: Array, pieces: Indices) -> Array:
    """Return the mesh with each interval cut into its number of equal pieces."""
    counts = np.r_[0, np.cumsum(pieces)]
    return np.interp(np.arange(counts[-1] + 1), counts, mesh)


@dataclass(frozen=True, eq=False)
class Cubics:
    """Signals by their values at `POINTS` of each interval, continuous from the right."""

    mesh: Array
    values: Array

    def __call__(self, t: Array) -> Array:
        flat = np.ravel(t)
        k = np.clip(np.searchsorted(self.mesh, flat, side="right") - 1, 0, len(self.values) - 1)
        s = np.clip((flat - self.mesh[k]) / (self.mesh[k + 1] - self.mesh[k]), 0, 1)
        return np.asarray(np.einsum("tp,tpn->tn", basis(s), self.values[k])).reshape(*np.shape(t), -1)


@dataclass(frozen=True, eq=False)
class Curves:
    """A candidate solution. ``x``, ``u`` and ``costate`` are indexed by interval, point and signal.

    Attributes
    ----------
    multipliers
        Of each constraint; for a path constraint, summed over time.
    path_multipliers
        The multiplier of each path constraint at each point, over the width of the interval.
    """

    mesh: Array
    x: Array
    u: Array
    costate: Array
    multipliers: Array
    path_multipliers: Array

    @property
    def horizon(self) -> float:
        return float(self.mesh[-1])

    @property
    def widths(self) -> Array:
        return np.diff(self.mesh)

    @property
    def middles(self) -> Array:
        return (self.mesh[1:] + self.mesh[:-1]) / 2

    @property
    def times(self) -> Array:
        """The time of each of `POINTS` in each interval."""
        return times_in(self.mesh, POINTS)

    def without_costates(self) -> Curves:
        """Return the curves as a guess whose multipliers a method should not trust."""
        return replace(self, costate=0 * self.x)

    def refined(self, pieces: Indices) -> Curves:
        """Return the same curves with each interval cut into its number of pieces."""
        return self.on(split(self.mesh, pieces))

    def on(self, mesh: Array) -> Curves:
        """Return the same curves on another mesh."""
        t = times_in(mesh, POINTS)
        x, u, costate = (Cubics(self.mesh, values)(t) for values in (self.x, self.u, self.costate))
        owner = np.clip(np.searchsorted(self.mesh, t) - 1, 0, len(self.x) - 1)
        # What grows or falls exponentially is interpolated in its logarithm, and so stays positive.
        logs = np.log(np.where((self.x > 0).all(axis=1, keepdims=True), self.x, 1))
        rise = logs[:, -1:] - logs[:, :1]
        bend = np.abs(logs - logs[:, :1] - rise * POINTS[:, None]).max(axis=1)
        steep = np.abs(rise[:, 0]) > 1 + 4 * bend
        x = np.where(steep[owner], np.exp(np.where(steep[owner], Cubics(self.mesh, logs)(t), 0)), x)
        x[0, 0] = self.x[0, 0]
        # A multiplier at the start of an interval stays there, and the rest is spread.
        parent = owner[:, 1]
        density = self.path_multipliers[parent, 1:].sum(axis=1, keepdims=True) * WEIGHTS[:, None]
        kept = (mesh[:-1] == self.mesh[parent]) * self.widths[parent] / np.diff(mesh)
        density[:, 0] = self.path_multipliers[parent, 0] * kept[:, None]
        return replace(self, mesh=mesh, x=x, u=u, costate=costate, path_multipliers=density)

    def integral(self, values: Array) -> Array:
        """Integrate what is given at `POINTS` or at `PROBES` over each interval."""
        weights = WEIGHTS if values.shape[1] == len(WEIGHTS) else PROBE_WEIGHTS
        return np.einsum("k,p,kp...->k...", self.widths, weights, values)  # type: ignore[no-any-return]
