"""The peaks and final values of many cases, integrated together.

A case that the explicit method cannot finish, because it is stiff or undefined, comes back as NaN.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np
import sympy as sp
from threadpoolctl import threadpool_limits

from epicontrol.core.arrays import Array, Mask
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric
from epicontrol.numerics.runge_kutta import Indices, Runs, integrate_batch, step_batch
from epicontrol.scenarios.kernel import Kernel
from epicontrol.simulation.schedules import Drive

TOLERANCE = 1e-10
_REFINEMENTS = 4


class BatchMeasures(NamedTuple):
    """One row for each signal, and one column for each case."""

    peak: Array
    peak_time: Array
    final: Array


@dataclass
class _ModelRuns(Runs):
    u: Array
    p: Array
    window: Array  # the times just inside the present segment
    seen: Array  # the watched signals, and under them their slopes

    def evaluate(self, kernel: Kernel, t: Array, x: Array, out: Array | None = None) -> Array:
        return kernel(np.clip(t, *self.window)[None], x, self.u, self.p, out=out)


class Batch:
    """Finds the peaks of ``watched`` and the final values of ``ending`` for a batch of cases."""

    def __init__(
        self,
        model: Model,
        drive: Drive,
        watched: Sequence[sp.Expr],
        ending: Sequence[sp.Expr],
        tolerance: float,
    ) -> None:
        form = numeric(model)
        signals = form.convert(watched)
        slopes = ca.jtimes(signals, ca.vertcat(form.t, form.x), ca.vertcat(1, form.f)) if watched else signals
        parts = (form.f, ca.vertcat(signals, slopes), form.convert(ending))
        self._f, self._watch, self._end = (Kernel(form.function("k", ca.densify(ca.cse(e)))) for e in parts)
        self._drive, self._tolerance, self._count = drive, tolerance, len(watched)
        self._autonomous = system_of(model).is_autonomous

    def run(self, x: Array, u: Array, p: Array, stops: Array) -> BatchMeasures:
        """Integrate from 0. A column of ``stops`` holds a case's jumps, rising, and then the horizon."""
        size = x.shape[1]
        blank = np.zeros((2, size)), np.zeros((2 * self._count, size))
        runs = _ModelRuns(np.arange(size), np.zeros(size), x.copy(), u.copy(), p, *blank)
        peaks = _Peaks(self._count, size)
        # The products are too small to gain from threads, and other cores run other chunks.
        with np.errstate(all="ignore"), threadpool_limits(1):
            for end in stops:
                margin = np.minimum(2e-13 * end, (end - runs.t) / 4)
                runs.window = np.array([runs.t + margin * (runs.t > 0), end - margin])
                self._set_inputs(runs, (runs.t + end) / 2)
                going = runs.pick((end > runs.t) & np.isfinite(runs.x).all(axis=0))
                runs.x[:, going.index] = self._segment(going, end[going.index], peaks, float(stops[-1, 0]))
                runs.t = end
            self._refine(peaks)
            self._set_inputs(runs, runs.t)
            peaks.offer(runs.index, runs.t, self._watch(runs.t[None], runs.x, runs.u, p))
            final = self._end(runs.t[None], runs.x, runs.u, p)
        failed = ~np.isfinite(runs.x).all(axis=0)
        return BatchMeasures(*(np.where(failed, np.nan, part) for part in (peaks.value, peaks.time, final)))

    def _set_inputs(self, runs: _ModelRuns, t: Array) -> None:
        for place, schedule in self._drive.steps.items():
            runs.u[place] = schedule(t)

    def _rhs(self, runs: _ModelRuns, t: Array, x: Array, out: Array | None = None) -> Array:
        if self._autonomous:  # spares the clipping of the time
            return self._f(t[None], x, runs.u, runs.p, out=out)
        return runs.evaluate(self._f, t, x, out)

    def _segment(self, runs: _ModelRuns, ends: Array, peaks: _Peaks, horizon: float) -> Array:
        """Return the states at the next jump; a signal may be highest at either end, or where it turns."""
        runs.seen = runs.evaluate(self._watch, runs.t, runs.x)
        peaks.offer(runs.index, runs.t, runs.seen)
        x = integrate_batch(
            self._rhs,
            runs,
            ends,
            tolerance=self._tolerance,
            first_step=horizon / 2000,
            min_step=1e-14 * horizon,
            max_step=horizon / (10 if self._autonomous else 150),
            observe=partial(self._observe, peaks),
        )
        peaks.offer(runs.index, ends, runs.evaluate(self._watch, ends, x))
        return x

    def _observe(self, peaks: _Peaks, runs: _ModelRuns, h: Array, x: Array, accepted: Mask) -> None:
        """Note the steps in which a signal turns from rising to falling."""
        now = np.where(accepted, runs.evaluate(self._watch, runs.t + h, x), runs.seen)
        before, after = runs.seen[self._count :], now[self._count :]
        signal, column = np.nonzero((before > 0) & (after <= 0))
        if len(signal):
            slopes = before[signal, column], after[signal, column]
            peaks.turns.append((runs.pick(column), (signal, h[column], *slopes)))
        runs.seen = now

    def _refine(self, peaks: _Peaks) -> None:
        """Find where the slope is zero in each step that holds a turn, by shorter steps from its start."""
        if not peaks.turns:
            return
        starts, brackets = zip(*peaks.turns, strict=True)
        signal, h, rising, falling = map(np.concatenate, zip(*brackets, strict=True))
        runs, column = _ModelRuns.joined(starts), np.arange(len(h))
        slope = self._rhs(runs, runs.t, runs.x)
        low, high, before, last = np.zeros(len(h)), h, (np.zeros(len(h)), rising), (h, falling)
        for _ in range(_REFINEMENTS + 1):
            guess = last[0] - last[1] * (last[0] - before[0]) / (last[1] - before[1])
            guess = np.where(
                (guess >= low) & (guess <= high), guess, np.where(np.isnan(guess), last[0], (low + high) / 2)
            )
            seen = runs.evaluate(self._watch, runs.t + guess, step_batch(self._rhs, runs, slope, guess)[0])
            before, last = last, (guess, seen[self._count + signal, column])
            low, high = np.where(last[1] > 0, guess, low), np.where(last[1] > 0, high, guess)
        peaks.offer_each(signal, runs.index, runs.t + guess, seen[signal, column])
        # A corner, where the slope jumps, is left to a single run if it could be the highest point.
        rough = np.abs(last[1]) > 1e-5 * (rising - falling)
        reach = seen[signal, column] + h * (rising - falling)
        best = peaks.value[signal, runs.index]
        rough &= reach > best + self._tolerance * np.abs(best)
        peaks.value[signal[rough], runs.index[rough]] = np.nan


class _Peaks:
    """The highest value so far of each signal in each case, and the steps in which one turned."""

    def __init__(self, signals: int, size: int) -> None:
        self.value, self.time = np.full((signals, size), -np.inf), np.zeros((signals, size))
        # The runs at the start of such steps; then the signal, the step, and the slopes at both ends.
        self.turns: list[tuple[_ModelRuns, tuple[Indices, Array, Array, Array]]] = []

    def offer(self, index: Indices, t: Array, seen: Array) -> None:
        values = seen[: len(self.value)]
        higher = values > self.value[:, index]
        self.value[:, index] = np.where(higher, values, self.value[:, index])
        self.time[:, index] = np.where(higher, t, self.time[:, index])

    def offer_each(self, signal: Indices, index: Indices, t: Array, values: Array) -> None:
        order = np.argsort(values)  # the highest is written last
        order = order[(values > self.value[signal, index])[order]]
        self.value[signal[order], index[order]] = values[order]
        self.time[signal[order], index[order]] = t[order]
