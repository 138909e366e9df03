"""Estimates of the figures of many controllers at once. They steer a search; `assess` has the last word.

python-control takes one loop at a time. A search tries thousands, and would take some 40 times as long.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.linalg import convolution_matrix

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.linear.assessment import CONSTANTS
from epicontrol.linear.figures import RISE
from epicontrol.linear.frequency import frequencies
from epicontrol.linear.statespace import reduced
from epicontrol.linear.transfer import Transfer, pade

STEP_FIGURES = frozenset({"rise_time", "settling_time", "overshoot"})
MARGIN_FIGURES = frozenset({"phase_margin", "gain_margin_db", "delay_margin"})
#: Estimates use at most this many of the plant's decaying modes, and a Padé approximant of this order.
PLANT_ORDER, DELAY_ORDER = 10, 4


def times(rows: Array, polynomial: Array) -> Array:
    """Multiply the polynomial in each row by a fixed one."""
    return np.asarray(rows @ convolution_matrix(polynomial, rows.shape[1]).T)


def values(rows: Array, s: Any) -> Any:
    """Evaluate the polynomial in each row, at the same points or at a row of points each."""
    total = rows[:, :1] + 0 * s
    for column in rows.T[1:]:
        total = total * s + column[:, None]
    return total


def roots(rows: Array) -> ComplexArray:
    """Return the roots of the polynomial in each row; all 0 where a coefficient is not finite."""
    size = rows.shape[1] - 1
    companion = np.tile(np.eye(size, k=-1), (len(rows), 1, 1))
    scaled = rows[:, 1:] / rows[:, :1]
    companion[:, 0] = np.where(np.isfinite(scaled).all(1, keepdims=True), -scaled, 0)
    return np.linalg.eigvals(companion).astype(complex)


class Screen:
    """A plant near unit gain and speed, ready to meet controllers given as rows of coefficients."""

    def __init__(self, plant: Transfer) -> None:
        self.plant = plant
        numerator, denominator = reduced(plant, PLANT_ORDER).polynomials()
        ahead, behind = pade(plant.delay, DELAY_ORDER).polynomials()
        self.numerator, self.denominator = np.convolve(numerator, ahead), np.convolve(denominator, behind)
        self._unreported = np.convolve(numerator, behind)
        self._omega = frequencies(plant, 300, 14)
        self._response = plant(1j * self._omega)

    def estimate(
        self, numerator: Array, denominator: Array, names: Collection[str], band: float
    ) -> dict[str, Array]:
        """Return the figures of each controller ``numerator/denominator``.

        Beside ``names`` come ``"growth"``, negative if stable, and ``"decay"``, the slowest mode's rate.
        """
        closed = times(denominator, self.denominator) + times(numerator, self.numerator)
        poles = roots(closed)
        growth = (poles.real / (np.abs(poles) + 1e-300)).max(1) + 1e-6
        if self.plant.delay:
            growth = np.maximum(
                growth, np.abs(numerator[:, 0] / denominator[:, 0] * self.plant.feedthrough) - 0.999
            )
        figures, live = {"growth": growth, "decay": -poles.real.max(1)}, growth < 0
        numerator, denominator, closed, poles = numerator[live], denominator[live], closed[live], poles[live]
        found = self._accuracy(numerator, denominator)
        if STEP_FIGURES.intersection(names):
            found |= _Steps(times(numerator, self._unreported), closed, poles).figures(band)
            found["settling_time"] += self.plant.delay
        if "effort" in names:
            found["effort"] = _Steps(times(numerator, self.denominator), closed, poles).peak()
        if MARGIN_FIGURES.intersection(names):
            found |= self._margins(numerator, denominator)
        for name in names:
            figures[name] = np.full(len(live), np.nan)
            figures[name][live] = found[name]
        return figures

    def _accuracy(self, numerator: Array, denominator: Array) -> dict[str, Array]:
        own = int(not denominator[:, -1].any())
        gain = numerator[:, -1] / denominator[:, -1 - own] * self.plant.low_gain
        integrators = own + self.plant.integrators
        levels = [
            gain if k == integrators else np.full(len(gain), np.inf if k < integrators else 0)
            for k in range(3)
        ]
        constants = {name: np.abs(level) for name, level in zip(CONSTANTS, levels, strict=True)}
        return constants | {"steady_state_error": np.abs(1 / (1 + levels[0]))}

    def _margins(self, numerator: Array, denominator: Array) -> dict[str, Array]:
        s = 1j * self._omega
        powers = s ** np.arange(numerator.shape[1])[::-1, None]
        loop = (numerator @ powers) / (denominator @ powers) * self._response

        def crossings(level: complex, where: Any) -> tuple[Any, Any, Any]:
            """The row, the frequency and ``log(-loop)`` where ``level`` times that has no real part."""
            row, cell = np.nonzero(where)
            start, change = np.log(-loop[row, cell]), np.log(loop[row, cell + 1] / loop[row, cell])
            share = np.clip(-(start * level).real / (change * level).real, 0, 1)
            return (
                row,
                self._omega[cell] ** (1 - share) * self._omega[cell + 1] ** share,
                start + share * change,
            )

        def least(row: Any, figures: Array) -> Array:
            found = np.full(len(loop), np.inf)
            np.minimum.at(found, row, figures)
            return found

        row, omega, log = crossings(1, np.diff(np.abs(loop) > 1))
        lag = log.imag % (2 * np.pi)
        at_infinity = numerator[:, 0] / denominator[:, 0] * self.plant.feedthrough
        found = {
            "phase_margin": least(row, np.degrees(np.minimum(lag, 2 * np.pi - lag))),
            "delay_margin": least(row, lag / omega) * (np.abs(at_infinity) < 1),
        }
        row, _, log = crossings(-1j, np.diff(loop.imag > 0) & ((loop.real[:, 1:] + loop.real[:, :-1]) < 0))
        ends = np.array([numerator[:, -1] / denominator[:, -1] * self.plant.dc_gain, at_infinity])
        ends[1] = -np.abs(ends[1]) if self.plant.delay else ends[1]
        at_ends = np.where(ends < 0, np.abs(np.log(-ends)), np.inf).min(0)
        return found | {"gain_margin_db": np.minimum(least(row, np.abs(log.real)), at_ends) * 20 / np.log(10)}


class _Steps:
    """The step response of each row, as a sum of modes sampled on a grid of its own."""

    def __init__(self, numerator: Array, closed: Array, poles: ComplexArray) -> None:
        gaps = poles[:, :, None] - poles[:, None, :] + poles[:, :, None] * np.eye(poles.shape[1])
        self._poles, self._final = poles, numerator[:, -1] / closed[:, -1]
        self._residues = values(numerator, poles) / gaps.prod(2) / closed[:, :1]
        first = 0.05 / np.abs(poles).max(1, keepdims=True)
        last = np.maximum(self._lives(1e-11).max(1, keepdims=True), 2 * first)
        rings = np.abs(poles.imag) > -poles.real / 2
        ringing = np.where(rings, self._lives(2e-3), 0).max(1, keepdims=True)
        self._stride = np.where(ringing > 0, ringing, self._lives(1e-2).max(1, keepdims=True)) / 79
        spread = first * (last / first) ** np.linspace(0, 1, 60)
        self._t = np.sort(np.hstack([spread, self._stride * np.arange(80)]))
        self._y = self._at(self._t)

    def _lives(self, share: float) -> Array:
        """When each mode has faded to a share of the final value."""
        size = np.abs(self._residues) / (share * np.abs(self._final[:, None]) + 1e-30)
        return np.asarray(np.log(np.maximum(size, 1)) / -self._poles.real)

    def _at(self, t: Array) -> Array:
        # Real arithmetic, and single precision for the cosine, make this several times faster.
        t, poles, residues = t[:, None, :], self._poles[:, :, None], self._residues[:, :, None]
        turns = (poles.imag * t + np.angle(residues)).astype(np.float32)
        modes = np.abs(residues) * np.exp(np.maximum(poles.real * t, -100)) * np.cos(turns)
        return np.asarray(self._final[:, None] + modes.sum(1))

    def peak(self) -> Array:
        return np.asarray(np.abs(self._y).max(1))

    def figures(self, band: float) -> dict[str, Array]:
        # An output that moves against its set-point is no solution, however smoothly it does so.
        y = self._y / np.where(self._final > 0, self._final, np.nan)[:, None]
        outside = np.abs(y - 1) > band
        last = np.minimum(y.shape[1] - 1 - outside[:, ::-1].argmax(1), y.shape[1] - 2)
        before = np.column_stack([*((y >= share).argmax(1) - 1 for share in RISE), last])
        side = np.sign(np.take_along_axis(y, last[:, None], 1) - 1)
        levels = np.hstack([np.broadcast_to(RISE, (len(y), 2)), 1 + band * side])
        start, risen, settled = self._crossings(y, np.maximum(before, 0), levels).T * (before.T >= 0)
        # A mode that rings faster than the grid can show is judged by its envelope.
        fades = self._lives(band / 2)
        unseen = np.abs(self._poles.imag) * np.minimum(self._stride, 0.3 * fades) > 1
        settled = np.maximum(settled * outside.any(1), (fades * unseen).max(1))
        exists = 0 * y[:, 0]
        overshoot = 100 * np.maximum(y.max(1) - 1 - 1e-11, 0)
        return {
            "rise_time": risen - start + exists,
            "settling_time": settled + exists,
            "overshoot": overshoot,
        }

    def _crossings(self, y: Array, before: Any, levels: Array) -> Array:
        """Interpolate between two samples, then once more from the response itself."""
        t0, t1 = (np.take_along_axis(self._t, before + k, 1) for k in (0, 1))
        y0, y1 = (np.take_along_axis(y, before + k, 1) - levels for k in (0, 1))
        guess = t0 + (t1 - t0) * np.clip(np.nan_to_num(y0 / (y0 - y1)), 0, 1)
        miss = self._at(guess) / self._final[:, None] - levels
        t1, y1 = np.where(miss * y0 < 0, t0, t1), np.where(miss * y0 < 0, y0, y1)
        return np.asarray(guess + (t1 - guess) * np.clip(np.nan_to_num(miss / (miss - y1)), 0, 1))
