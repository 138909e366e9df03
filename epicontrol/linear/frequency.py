"""Frequency response, crossovers and root locus: python-control's, with a delay kept exact.

python-control is handed each loop on the time scale where its corners are near 1, since its tolerances are
absolute. What its coefficients cannot hold, a delay or a high order, is evaluated from the roots.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import control as ct
import numpy as np
from numpy.typing import NDArray

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.linear.statespace import reduced
from epicontrol.linear.transfer import POLYNOMIAL_ORDER, Transfer
from epicontrol.numerics.roots import bracketed_roots

_NOISE = 1e-11


def log_gain(loop: Transfer, omega: Array) -> Array:
    """Return ``log|loop(j omega)|``."""
    with np.errstate(divide="ignore"):
        of_zeros, of_poles = (
            np.log(np.abs(1j * omega[:, None] - r)).sum(1) for r in (loop.zeros, loop.poles)
        )
        return np.asarray(np.log(abs(loop.gain)) + of_zeros - of_poles)


def phase(loop: Transfer, omega: Array) -> Array:
    """Return the phase in radians, continuous along a contour that passes right of roots on the axis."""

    def angles(roots: ComplexArray) -> Array:
        angle = np.arctan2(omega[:, None] - roots.imag, np.abs(roots.real))
        return np.asarray(np.where(roots.real > 0, math.pi - angle, angle).sum(1))

    lag = loop.delay * omega if loop.delay else 0.0
    return angles(loop.zeros) - angles(loop.poles) - lag - math.pi * (loop.gain < 0)


def frequencies(loop: Transfer, beyond: float, per_decade: int) -> Array:
    """Return a grid ``beyond`` times past every corner and asymptotic crossover, and finer at resonances."""
    marks = list(np.log(loop.corners))
    for gain, slope in ((loop.low_gain, loop.integrators), (loop.gain, loop.relative_degree)):
        if gain and slope:
            marks.append(math.log(abs(gain)) / slope)
    low, high = min(marks, default=0.0) - math.log(beyond), max(marks, default=0.0) + math.log(beyond)
    parts = [np.exp(np.linspace(low, high, math.ceil((high - low) / math.log(10) * per_decade)))]
    roots = np.append(loop.zeros, loop.poles)
    for root in roots[np.abs(roots.real) < 0.2 * roots.imag]:
        nearest = abs(root.real) / 8 or root.imag / beyond**3
        count = math.ceil(math.log10(root.imag / nearest) * per_decade / 4)
        offsets = np.geomspace(nearest, 0.37 * root.imag, count)
        parts += [root.imag - offsets, root.imag + offsets]
    grid = np.unique(np.concatenate(parts))
    return np.asarray(grid[~np.isin(grid, roots.imag[roots.real == 0])])


class _System(ct.TransferFunction):  # type: ignore[misc]
    """A rational loop as python-control's functions need it.

    They call it as if ``config.defaults`` left the shape of a response alone, and they indent the Nyquist
    contour to the wrong side of a pole on the axis that they have found again with rounding.
    """

    def __init__(self, loop: Transfer) -> None:
        super().__init__(*loop.polynomials(), 0, name="loop")
        self._poles = loop.poles

    def __call__(self, s: ComplexArray, **_: object) -> ComplexArray:
        return np.asarray(self.horner(s, warn_infinite=False)[0, 0])

    def poles(self) -> ComplexArray:
        return self._poles


def _factored(loop: Transfer) -> tuple[_System, float, Transfer]:
    """Return ``system``, ``unit`` and ``rest``, for which ``loop(s) = system(s/unit) * rest(s)``."""
    held, rest = Transfer(1.0, loop.zeros, loop.poles), Transfer(loop.gain, delay=loop.delay)
    if len(loop.poles) > POLYNOMIAL_ORDER:
        on_axis = loop.poles.real == 0
        held, rest = Transfer(1.0, poles=loop.poles[on_axis]), replace(loop, poles=loop.poles[~on_axis])
    unit = held.mean_corner
    system = _System(Transfer(1.0, held.zeros / unit, held.poles / unit))
    return system, unit, rest * Transfer(unit**-held.relative_degree)


def frequency_response(loop: Transfer, omega: Array) -> ct.FrequencyResponseData:
    """Return ``control.frequency_response`` at rising frequencies, times that of the exact delay."""
    system, unit, rest = _factored(loop)
    values = ct.frequency_response(system, omega / unit).frdata[0, 0] * rest(1j * omega)
    held = np.isfinite(values) & (values != 0)  # a long chain's gain underflows
    return ct.frd(values[held], omega[held], dt=0, name="loop")


def nyquist_response(loop: Transfer, omega: Array) -> ct.NyquistResponseData:
    """Return ``control.nyquist_response`` through these frequencies, times the exact delay.

    The contour is indented in proportion to them. With its fixed radius of 1e-4, python-control misses
    the encirclements of a slow loop. Only the curve is corrected: the count is that of `Crossovers`.
    """
    system, unit, rest = _factored(loop)
    radius = omega[0] / unit / 100
    centres = np.append(0, system.poles().imag[system.poles().real == 0])
    indents = (centres[:, None] + radius * np.sin(np.linspace(-1, 1, 81) * math.pi / 2)).ravel()
    response = ct.nyquist_response(
        system,
        np.union1d(omega / unit, indents[indents >= 0]),
        indent_radius=1.0001 * radius,
        indent_direction="right",
        warn_encirclements=False,
    )
    response.response = response.response * rest(response.contour * unit)
    return response


def root_locus_map(loop: Transfer, reach: float) -> ct.PoleZeroData:
    """Return ``control.root_locus_map`` within about ``reach`` of the origin, with a Padé approximant.

    Its own gains are so far apart that a branch may seem to cross the axis 10 % from where it does, so
    gains are added wherever a pole moves far.
    """
    simple = reduced(loop, POLYNOMIAL_ORDER).rational(4)
    if not len(simple.poles):
        return ct.PoleZeroData(loop.poles, loop.zeros, dt=0)
    scaled = Transfer(math.copysign(1, simple.gain), simple.zeros / reach, simple.poles / reach)
    levels = -log_gain(scaled, np.geomspace(scaled.corners.min(initial=1) / 7, 7, 30))
    levels = levels[np.isfinite(levels)]
    # The offset keeps clear of the gain at which a pole passes through infinity.
    levels = np.linspace(levels.min() - 8, levels.max() + 5, 40) + 0.0123
    for _ in range(3):
        gains = np.exp(levels)
        loci = ct.root_locus_map(_System(scaled), gains).loci
        nearer = np.minimum(np.abs(loci[1:]), np.abs(loci[:-1]))
        strides = np.abs(np.diff(loci, axis=0)) / (nearer + 0.05)
        parts = np.clip(np.ceil(np.where(nearer < 2, strides, 0).max(1) / 0.05), 1, 12)
        levels = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), levels)
    # A long stride that is left is a pole that has come back from infinity, or has been taken for another.
    loci[1:][strides > 0.5] = np.nan
    loci = np.where(np.abs(loci) < 5, loci * reach, np.nan)
    gains *= reach**simple.relative_degree / abs(simple.gain)
    return ct.PoleZeroData(loop.poles, loop.zeros, gains, loci, dt=0, sort_loci=False)


class Crossovers:
    """The frequencies at which a loop's gain passes through 1, and its phase through 180 degrees.

    They are those of ``control.stability_margins``, each confirmed on the roots. Where it cannot be
    relied on, they are bracketed in cells of frequency in which the gain and the phase are monotone.
    """

    def __init__(self, loop: Transfer) -> None:
        self._loop = loop

    @cached_property
    def gain(self) -> Array:
        """The gain crossovers."""
        if self._of_polynomials is not None:
            return self._of_polynomials[0]
        cells = np.flatnonzero(np.diff(log_gain(self._loop, self._grid) > _NOISE))
        return bracketed_roots(lambda w: log_gain(self._loop, w), self._grid[cells], self._grid[cells + 1])

    @cached_property
    def phase(self) -> Array:
        """The phase crossovers.

        Where a delay winds many turns within a cell, only the first and last are returned. The
        gain is monotone there, so the others set no margin.
        """
        if self._of_polynomials is not None:
            return self._of_polynomials[1]

        def turns(omega: Array) -> Array:
            return (phase(self._loop, omega) - math.pi) / math.tau

        grid = np.union1d(self._grid, self.gain)
        values = turns(grid)
        clear = np.abs(values - np.round(values)) > _NOISE
        grid, whole = grid[clear], np.floor(values[clear])
        cells = self._cells(grid, whole)
        low, high = np.minimum(whole[:-1], whole[1:])[cells] + 1, np.maximum(whole[:-1], whole[1:])[cells]
        cells, levels = np.append(cells, cells[high > low]), np.append(low, high[high > low])
        return np.sort(bracketed_roots(lambda w: turns(w) - levels, grid[cells], grid[cells + 1]))

    def encirclements(self) -> int:
        """Count the clockwise turns about -1: the passes through 180 degrees while the gain is above 1.

        The count of ``control.nyquist_response`` depends on its grid, and is 0 for some unstable loops.
        """
        loop = self._loop
        angles = phase(loop, np.concatenate([-self.gain[::-1], self.gain]))
        if loop.feedthrough and log_gain(loop, frequencies(loop, 1e4, 1)[-1:])[0] > _NOISE:
            # The contour closes on the real axis; both ends are nudged off it the same way.
            first, last = phase(loop, np.array([-math.inf, math.inf])) + 0.1
            angles = np.concatenate([[first], angles, [last]])
        sheets = np.floor((angles + math.pi) / math.tau)
        return int(sheets[::2].sum() - sheets[1::2].sum())

    @cached_property
    def _of_polynomials(self) -> tuple[Array, Array] | None:
        loop = self._loop
        if not _suits_polynomials(loop):
            return None
        system = _System(loop.rescaled(unit := loop.mean_corner))
        *_, of_phase, of_gain, _ = ct.stability_margins(system, returnall=True, epsw=1e-300, method="poly")
        of_gain, of_phase = of_gain * unit, of_phase * unit
        confirmed = _are_roots(lambda w: log_gain(loop, w), of_gain)
        confirmed &= _are_roots(lambda w: np.sin(phase(loop, w)), of_phase)
        return (of_gain, of_phase) if confirmed else None

    @cached_property
    def _grid(self) -> Array:
        grid = frequencies(self._loop, 1e4, 40)
        return np.unique(np.concatenate([grid, self._turns(grid, 1j), self._turns(grid, 1)]))

    def _cells(self, grid: Array, marks: Array | NDArray[np.bool_]) -> NDArray[np.intp]:
        """The cells across which ``marks`` change, but for those that jump over a root on the axis."""
        changed = marks[1:] != marks[:-1]
        roots = np.append(self._loop.zeros, self._loop.poles)
        jumps = np.searchsorted(grid, roots.imag[roots.real == 0]) - 1
        return np.setdiff1d(np.flatnonzero(changed), jumps)

    def _turns(self, grid: Array, part: complex) -> Array:
        """The turning points of the gain (``part`` is j) or of the phase (1)."""

        def slope(omega: Array) -> Array:
            of_zeros, of_poles = ((1 / (1j * omega[:, None] - r)).sum(1) for r in (loop.zeros, loop.poles))
            return np.asarray((part * (of_zeros - of_poles - loop.delay)).real)

        loop = self._loop
        cells = self._cells(grid, slope(grid) * grid > _NOISE)
        return bracketed_roots(slope, grid[cells], grid[cells + 1])


def _suits_polynomials(loop: Transfer) -> bool:
    """Whether every crossover survives as a real root of a polynomial of twice the loop's order.

    Beside a sharp resonance a pair of them turns complex; beside roots far away, or at an end where the
    gain is 1, they are lost in rounding.
    """
    roots, corners = np.append(loop.zeros, loop.poles), loop.corners
    if loop.delay or not len(corners) or len(loop.poles) > 10 or corners.max() > 1e6 * corners.min():
        return False
    return bool(
        np.all(np.abs(roots.real) >= 1e-3 * np.abs(roots))
        and abs(log_gain(loop, np.array([loop.mean_corner]))[0]) < 15
        and all(abs(abs(end) - 1) > 1e-3 for end in (loop.dc_gain, loop.feedthrough))
    )


def _are_roots(function: Callable[[Array], Array], omega: Array) -> bool:
    """Whether a function clearly changes sign within about 1e-10 of each frequency."""
    before, at, after = function(np.outer([0.999, 1, 1.001], omega).ravel()).reshape(3, -1)
    return bool(np.all(np.abs(after - before) > np.maximum(1e7 * np.abs(at), 100 * _NOISE)))
