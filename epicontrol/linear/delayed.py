"""The step response of a loop with a true delay in its feedback path."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg, signal

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.linear.response import MAX_SAMPLES, RationalResponse, Response
from epicontrol.linear.transfer import Transfer, feedback

_AGREED = 1e-4


def loop_response(forward: Transfer, back: Transfer) -> Response:
    """Return the step response of the stable ``forward / (1 + forward*back)``; ``back`` has any delay."""
    return _DelayedResponse(forward, back) if back.delay else RationalResponse(feedback(forward, back))


class _DelayedResponse:
    """The method of steps, one delay at a time, until the Padé approximation has become as good.

    An approximation alone smears the kinks and jumps that come back round the loop at each delay.
    """

    def __init__(self, forward: Transfer, back: Transfer) -> None:
        approximate = feedback(forward, back.rational())
        self.final = approximate.dc_gain
        self._tail = RationalResponse(approximate if approximate.stable else Transfer(self.final))
        t, y = self._march(forward, (forward * back).undelayed(), back.delay)
        self._head = t, y
        later_t, later_y = self._tail.samples
        later = later_t > t[-1]
        self.samples = np.append(t, later_t[later]), np.append(y, later_y[later])

    def __call__(self, t: Array, /) -> Array:
        return np.where(t <= self._head[0][-1], np.interp(t, *self._head, left=0), self._tail(t))

    def _march(self, forward: Transfer, loop: Transfer, delay: float) -> tuple[Array, Array]:
        steps = math.ceil(np.clip(40 * delay * np.abs(loop.poles).max(initial=0), 200, 4000))
        around, out = _Stepper(loop, delay, steps), _Stepper(forward, delay, steps)
        error, height = np.ones(steps + 1), 0.0
        times, values = [], []
        for lap in range(MAX_SAMPLES // steps):
            times.append((lap + np.linspace(0, 1, steps + 1)) * delay)
            values.append(out.advance(error))
            error = 1 - around.advance(error)
            height = max(height, np.abs(values[-1]).max())
            gap = np.abs(values[-1][::5] - self._tail(times[-1][::5])).max()
            if lap >= 5 and gap <= _AGREED * max(abs(self.final), height / 10):
                return np.concatenate(times), np.concatenate(values)
        cause = "the delayed loop rings for too many delays to follow"
        raise ConvergenceError(cause, "It is at the edge of stability; lower the gain.")


class _Stepper:
    """Advances a rational system by one delay, exactly for an input that is linear between samples."""

    def __init__(self, transfer: Transfer, span: float, steps: int) -> None:
        a, b, c, self._d = transfer.cascade()
        size = len(b)
        block = np.zeros((size + 2, size + 2), complex)
        block[:size, :size], block[:size, size], block[size, -1] = a * span / steps, b * span / steps, 1
        whole = linalg.expm(block)
        step, ramp = whole[:size, :size], whole[:size, -1]
        pushes, sights = [np.column_stack([whole[:size, size] - ramp, ramp])], [c]
        for _ in range(steps):
            pushes.append(step @ pushes[-1])
            sights.append(sights[-1] @ step)
        self._pushes, self._sights = np.array(pushes[:-1]), np.array(sights)
        self._kernels = (c @ self._pushes).real
        self._lap, self._state = np.linalg.matrix_power(step, steps), np.zeros(size, complex)

    def advance(self, inputs: Array) -> Array:
        ends = np.column_stack([inputs[:-1], inputs[1:]])
        forced = signal.fftconvolve(self._kernels, ends, axes=0)[: len(ends)].sum(1)
        outputs = (self._sights @ self._state).real + np.append(0, forced) + self._d * inputs
        self._state = self._lap @ self._state + np.einsum("kij,kj->i", self._pushes, ends[::-1])
        return np.asarray(outputs)
