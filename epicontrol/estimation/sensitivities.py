"""An ODE and its forward sensitivity equations, derived by CasADi and integrated by LSODA."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import ODEintWarning, odeint

from epicontrol.core.arrays import Array
from epicontrol.estimation.calls import Quick

_MAX_STEPS = 20_000


class OdeSolver:
    """The states of ``x' = rhs(t, x, z)``, ``x(0) = start(z)`` at ``times``, and their derivatives in ``z``.

    It restarts at each of ``jumps``. The entries of ``z`` at the places ``moving`` are further such
    times, and that at ``begin`` takes the place of 0; until then the states keep their initial values.
    A run that fails gives NaN.

    Where ``rhs`` switches at an unknown time, the derivative in that time jumps by ``rhs`` before less
    ``rhs`` after.
    """

    def __init__(
        self,
        t: ca.SX,
        x: ca.SX,
        z: ca.SX,
        rhs: ca.SX,
        start: ca.SX,
        times: Array,
        jumps: Array,
        moving: Sequence[int] = (),
        begin: int | None = None,
    ) -> None:
        self._size, self._times, self._jumps = x.numel(), times, jumps
        self._moving, self._begin = list(moving), begin
        self._fixed = None if moving or begin is not None else _segments(times, 0.0, jumps)
        # A forcing could be stepped over where the states happen to be at rest.
        self._longest = float(times[-1]) / 200 if ca.depends_on(rhs, t) else 0.0
        s = ca.SX.sym("s", x.numel(), z.numel())
        slopes = ca.jtimes(rhs, ca.vertcat(x, z), ca.vertcat(s, ca.SX.eye(z.numel())))
        self._plain = Quick(ca.Function("plain", [t, x, z], [rhs]))
        self._full = Quick(
            ca.Function("full", [t, ca.horzcat(x, s), z], [ca.densify(ca.horzcat(rhs, slopes))])
        )
        self._start = Quick(ca.Function("start", [z], [ca.densify(ca.horzcat(start, ca.jacobian(start, z)))]))

    def states(self, z: Array, tolerance: float) -> Array:
        """Return one row of states for each time."""
        start = self._start(z)[: self._size]
        return self._run(self._plain, start, z, rtol=tolerance, atol=tolerance * _negligible(start))

    def sensitivities(self, z: Array, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the states, and derivatives by time, state and unknown; ``sizes`` are typical of ``z``."""
        n, start = self._size, self._start(z)
        # Derivatives only steer the search, so they may be less accurate than the states.
        rtol = np.full(len(start), 30 * tolerance)
        rtol[:n] = tolerance
        atol = rtol * _negligible(start[:n])
        atol[n:] *= (100 / sizes).repeat(n)
        found = self._run(self._full, start, z, rtol=rtol, atol=atol, ml=n - 1, mu=n - 1)
        blocks = found.reshape(len(self._times), -1, n)
        return blocks[:, 0], blocks[:, 1:].transpose(0, 2, 1)

    def _run(self, function: Quick, y: Array, z: Array, **options: Any) -> Array:
        found = np.full((len(self._times), len(y)), np.nan)
        begin = 0.0 if self._begin is None else float(z[self._begin])
        found[self._times <= begin] = y
        segments = self._fixed or _segments(self._times, begin, np.r_[self._jumps, z[self._moving]])
        options |= {"Dfun": partial(self._jacobian, z), "hmax": self._longest, "mxstep": _MAX_STEPS}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)  # the report says the same
            for k, (rows, grid, span) in enumerate(segments):
                if not self._fixed and len(y) > self._size:
                    y = self._across(y, z, segments[k - 1] if k else None, segments[k])
                rhs = function.field(z, span)
                path, report = odeint(rhs, y, grid, tcrit=grid[-1:], full_output=True, **options)
                if "successful" not in report["message"] or not np.isfinite(path[-1]).all():
                    break
                found[rows], y = path[1:-1], path[-1]
        return found

    def _across(self, y: Array, z: Array, before: _Segment | None, after: _Segment) -> Array:
        """Return the states and their derivatives once the unknown times between two segments are past."""
        blocks = y.reshape(-1, self._size).copy()
        early, late = (before.inside[1] if before else -np.inf), after.inside[0]
        if before:
            places = [k for k in self._moving if early <= z[k] <= late]
        else:
            places = [] if self._begin is None else [self._begin]
        for k in places:
            blocks[1 + k] += self._plain(early, blocks[0], z) if before else 0
            blocks[1 + k] -= self._plain(late, blocks[0], z)
        return blocks.ravel()

    @cached_property
    def _dense_jacobian(self) -> Quick:
        plain = self._plain.function
        t, x, z = plain.sx_in()
        return Quick(ca.Function("jacobian", [t, x, z], [ca.densify(ca.jacobian(plain(t, x, z), x))]))

    def _jacobian(self, z: Array, y: Array, t: float) -> Array:
        """For stiff runs. Each block of derivatives has the states' Jacobian; Newton ignores the rest."""
        n = self._size
        dense = np.nan_to_num(self._dense_jacobian(t, y[:n], z), posinf=0, neginf=0).reshape(n, n).T
        if len(y) == n:
            return dense
        rows, columns = np.indices((n, n))
        band = np.zeros((2 * n - 1, n))
        band[rows - columns + n - 1, columns] = dense
        return np.tile(band, len(y) // n)


class _Segment(NamedTuple):
    rows: slice
    grid: Array
    span: tuple[float, float] | None

    @property
    def inside(self) -> tuple[float, float]:
        return self.span or (self.grid[0], self.grid[-1])


def _segments(times: Array, begin: float, jumps: Array) -> list[_Segment]:
    end = float(times[-1])
    rounding = 1e-13 * max(abs(begin), abs(end))
    if end - begin <= 5 * rounding:
        return []
    inner = np.sort(jumps[(jumps > begin) & (jumps < end - 5 * rounding)])
    edges = [begin, *inner[np.diff(inner, prepend=begin) > 5 * rounding].tolist(), end]
    return [_segment(times, *ends, rounding, switches=len(jumps) > 0) for ends in pairwise(edges)]


def _segment(times: Array, begin: float, end: float, rounding: float, switches: bool) -> _Segment:
    rows = slice(*np.searchsorted(times, [begin, end], side="right"))
    # LSODA refuses a first output that only rounding parts from its start.
    inside = np.where(times[rows] - begin < rounding, begin, times[rows])
    # Just inside the segment, a switch at either end has this segment's value.
    span = (begin + 2 * rounding, end - 2 * rounding) if switches else None
    return _Segment(rows, np.concatenate([[begin], inside, [end]]), span)


def _negligible(start: Array) -> float:
    """Return a size under which a state does not matter: well below the seed of the outbreak."""
    sizes = [abs(value) for value in start.tolist() if value]
    return max(min(sizes), 1e-12 * max(sizes)) / 100 if sizes else 1e-6
