"""Integrating many cases together by Dormand and Prince's 8(5,3) pair, each with its own steps.

A case that this explicit method cannot finish, because it is stiff or undefined, comes back as NaN.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp
from scipy.integrate import DOP853
from threadpoolctl import threadpool_limits

from epicontrol.core.arrays import Array
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric
from epicontrol.scenarios.kernel import Kernel
from epicontrol.simulation.drive import Drive

TOLERANCE = 1e-10
_MAX_STEPS = 3000
_FLOOR = 1e-60  # as in a single run, so that a deep trough keeps its next wave
_REFINEMENTS = 4


class Outcome(NamedTuple):
    """One row for each signal, and one column for each case."""

    peak: Array
    peak_time: Array
    final: Array


@dataclass
class _Cases:
    """Where some cases stand: the last axis of every array runs over them."""

    index: Any
    t: Array
    x: Array
    u: Array
    p: Array
    window: Array  # the times just inside the present segment

    def pick(self, chosen: Any) -> _Cases:
        return _Cases(*(array[..., chosen] for array in vars(self).values()))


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
        self._rhs, self._watch, self._end = (Kernel(form.function("k", ca.densify(ca.cse(e)))) for e in parts)
        self._drive, self._tolerance, self._count = drive, tolerance, len(watched)
        self._autonomous = system_of(model).is_autonomous

    def run(self, x: Array, u: Array, p: Array, stops: Array) -> Outcome:
        """Integrate from 0. A column of ``stops`` holds a case's jumps, rising, and then the horizon."""
        size = x.shape[1]
        cases = _Cases(np.arange(size), np.zeros(size), x.copy(), u.copy(), p, np.zeros((2, size)))
        peaks = _Peaks(self._count, size)
        # The products are too small to gain from threads, and other cores run other chunks.
        with np.errstate(all="ignore"), threadpool_limits(1):
            for end in stops:
                margin = np.minimum(2e-13 * end, (end - cases.t) / 4)
                cases.window = np.array([cases.t + margin * (cases.t > 0), end - margin])
                for place, schedule in self._drive.steps.items():
                    cases.u[place] = schedule((cases.t + end) / 2)
                self._segment(cases, end, peaks, float(stops[-1, 0]))
            self._refine(peaks)
            for place, schedule in self._drive.steps.items():
                cases.u[place] = schedule(cases.t)
            peaks.offer(cases.index, cases.t, self._watch(cases.t[None], cases.x, cases.u, p)[: self._count])
            final = self._end(cases.t[None], cases.x, cases.u, p)
        failed = ~np.isfinite(cases.x).all(axis=0)
        return Outcome(*(np.where(failed, np.nan, part) for part in (peaks.value, peaks.time, final)))

    def _at(self, kernel: Kernel, cases: _Cases, t: Array, x: Array, out: Array | None = None) -> Array:
        time = t if self._autonomous and kernel is self._rhs else np.clip(t, *cases.window)
        return kernel(time[None], x, cases.u, cases.p, out=out)

    def _segment(self, whole: _Cases, ends: Array, peaks: _Peaks, horizon: float) -> None:
        cases = whole.pick((ends > whole.t) & np.isfinite(whole.x).all(axis=0))
        whole.x[:, cases.index], whole.t = np.nan, ends  # until each arrives
        floor = _FLOOR * np.maximum(np.abs(cases.x).max(axis=0), 1e-100)
        slope, seen = (self._at(kernel, cases, cases.t, cases.x) for kernel in (self._rhs, self._watch))
        peaks.offer(cases.index, cases.t, seen[: self._count])
        longest = horizon / (10 if self._autonomous else 150)
        h = np.full(len(cases.t), horizon / 2000)
        for _ in range(_MAX_STEPS):
            if not len(h):
                return
            left = ends[cases.index] - cases.t
            h = np.minimum(np.minimum(h, longest), left)
            x, stages = self._step(cases, slope, h)
            error = self._error(stages, h, np.maximum(np.abs(cases.x), np.abs(x)) * self._tolerance + floor)
            good = error < 1
            now = np.where(good, self._at(self._watch, cases, cases.t + h, x), seen)
            peaks.note_turns(cases, h, seen, now)
            cases.t, cases.x, seen = np.where(good, cases.t + h, cases.t), np.where(good, x, cases.x), now
            slope = np.where(good, stages[-1], slope)
            arrived = good & (h == left)
            h = h * np.clip(np.nan_to_num(0.85 * error**-0.125, nan=0.2), 0.2, 6)
            if (stopped := arrived | (h < 1e-14 * horizon)).any():
                whole.x[:, cases.index[arrived]] = cases.x[:, arrived]
                peaks.offer(cases.index[arrived], ends[cases.index[arrived]], seen[: self._count, arrived])
                cases = cases.pick(~stopped)
                h, floor, slope, seen = (array[..., ~stopped] for array in (h, floor, slope, seen))

    def _step(self, cases: _Cases, slope: Array, h: Array) -> tuple[Array, Array]:
        stages = np.empty((13, *slope.shape))
        flat, stages[0] = stages.reshape(13, -1), slope
        for k, (weights, fraction) in enumerate(
            zip([*DOP853.A[1:], DOP853.B], [*DOP853.C[1:], 1], strict=True), 1
        ):
            x = (weights[:k] @ flat[:k]).reshape(slope.shape)
            x *= h
            x += cases.x
            self._at(self._rhs, cases, cases.t if self._autonomous else cases.t + fraction * h, x, stages[k])
        return x, stages

    @staticmethod
    def _error(stages: Array, h: Array, scale: Array) -> Array:
        estimates = np.array([DOP853.E5, DOP853.E3]) @ stages.reshape(13, -1)
        fifth, third = np.square(estimates.reshape(2, *scale.shape) / scale).max(axis=1)
        error: Array = h * fifth / np.sqrt(fifth + 0.01 * third + 1e-300)
        return error

    def _refine(self, peaks: _Peaks) -> None:
        """Find where the slope is zero in each step that holds a turn, by shorter steps from its start."""
        if not peaks.turns:
            return
        parts = zip(*((*vars(cases).values(), *rest) for cases, *rest in peaks.turns), strict=True)
        *fields, signal, h, rising, falling = (np.concatenate(part, axis=-1) for part in parts)
        cases, column = _Cases(*fields), np.arange(len(h))
        slope = self._at(self._rhs, cases, cases.t, cases.x)
        low, high, before, last = np.zeros(len(h)), h, (np.zeros(len(h)), rising), (h, falling)
        for _ in range(_REFINEMENTS + 1):
            guess = last[0] - last[1] * (last[0] - before[0]) / (last[1] - before[1])
            guess = np.where(
                (guess >= low) & (guess <= high), guess, np.where(np.isnan(guess), last[0], (low + high) / 2)
            )
            seen = self._at(self._watch, cases, cases.t + guess, self._step(cases, slope, guess)[0])
            before, last = last, (guess, seen[self._count + signal, column])
            low, high = np.where(last[1] > 0, guess, low), np.where(last[1] > 0, high, guess)
        peaks.offer_each(signal, cases.index, cases.t + guess, seen[signal, column])
        # A corner, where the slope jumps, is left to a single run if it could be the highest point.
        rough = np.abs(last[1]) > 1e-5 * (rising - falling)
        reach = seen[signal, column] + h * (rising - falling)
        best = peaks.value[signal, cases.index]
        rough &= reach > best + self._tolerance * np.abs(best)
        peaks.value[signal[rough], cases.index[rough]] = np.nan


class _Peaks:
    """The highest value so far of each signal in each case, and the steps in which one turned."""

    def __init__(self, signals: int, size: int) -> None:
        self.value, self.time = np.full((signals, size), -np.inf), np.zeros((signals, size))
        self.turns: list[tuple[Any, ...]] = []

    def offer(self, index: Any, t: Array, values: Array) -> None:
        higher = values > self.value[:, index]
        self.value[:, index] = np.where(higher, values, self.value[:, index])
        self.time[:, index] = np.where(higher, t, self.time[:, index])

    def offer_each(self, signal: Any, index: Any, t: Array, values: Array) -> None:
        order = np.argsort(values)  # the highest is written last
        order = order[(values > self.value[signal, index])[order]]
        self.value[signal[order], index[order]] = values[order]
        self.time[signal[order], index[order]] = t[order]

    def note_turns(self, cases: _Cases, h: Array, before: Array, after: Array) -> None:
        count = len(self.value)
        signal, column = np.nonzero((before[count:] > 0) & (after[count:] <= 0))
        if len(signal):
            slopes = before[count + signal, column], after[count + signal, column]
            self.turns.append((cases.pick(column), signal, h[column], *slopes))
