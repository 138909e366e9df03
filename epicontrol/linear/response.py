"""The step response of a stable rational system, as a function that can be read at any time."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.errors import ConvergenceError
from epicontrol.linear.solving import bracketed_roots
from epicontrol.linear.transfer import Transfer

MAX_SAMPLES = 4_000_000
#: A mode is followed until it is this share of the final value.
_FADED = 1e-9
#: Radians of the fastest living mode between samples; no turning point fits between them unseen.
_STRIDE = 0.25
_CHUNK = 20_000


class Response(Protocol):
    """A step response, with samples between which it is monotone."""

    @property
    def final(self) -> float: ...

    @property
    def samples(self) -> tuple[Array, Array]: ...

    def __call__(self, t: Array, /) -> Array: ...


class RationalResponse:
    """A sum of exponentials, or a matrix exponential where close poles make that sum cancel."""

    def __init__(self, transfer: Transfer) -> None:
        self._transfer, self.final = transfer, transfer.dc_gain
        poles = transfer.poles
        height = float(np.abs(transfer(np.abs(poles) * (0.5 + 1j))).max(initial=abs(self.final)))
        faded = _FADED * (abs(self.final) or height or 1.0)
        residues = _residues(transfer)
        self._transient: _Modes | _Exponential
        if np.abs(residues).sum() <= 1e6 * height:
            self._lives = np.log(np.maximum(np.abs(residues) / faded, 1)) / -poles.real
            self._transient = _Modes(poles, residues)
        else:
            self._lives = (math.log(height / faded) + 10 + 3 * len(poles)) / -poles.real
            self._transient = _Exponential(transfer, float(self._lives.max()))

    def __call__(self, t: Array, /) -> Array:
        return np.where(t > 0, self.final + self._evaluate(t, False), self._transfer.feedthrough * (t == 0))

    def _evaluate(self, t: Array, slope: bool) -> Array:
        times = np.maximum(t, 0)
        parts = [self._transient(times[k : k + _CHUNK], slope) for k in range(0, len(t), _CHUNK)]
        return np.concatenate(parts) if parts else times

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        grid = self._grid()
        rising = self._evaluate(grid, True) > 0
        turns = np.flatnonzero(rising[1:] != rising[:-1])
        turning = bracketed_roots(lambda t: self._evaluate(t, True), grid[turns], grid[turns + 1])
        t = np.union1d(grid, turning)
        return t, self(t)

    def _grid(self) -> Array:
        """Sample each stretch of time as finely as the fastest mode that lives through it needs."""
        if not self._lives.any():
            return np.zeros(1)
        order = np.argsort(self._lives)
        ends = np.append(0, self._lives[order])
        rates = np.maximum.accumulate(np.abs(self._transfer.poles[order])[::-1])[::-1]
        counts = np.ceil(np.diff(ends) * rates / _STRIDE)
        if counts.sum() > MAX_SAMPLES:
            cause = "the response rings for too many cycles to follow (a damping ratio below 3e-5)"
            raise ConvergenceError(cause, "Treat the system as undamped.")
        stretches = [np.linspace(ends[k], ends[k + 1], int(n) + 1) for k, n in enumerate(counts)]
        # Zeros can turn the response sooner than any pole does.
        early = np.geomspace(0.01 / self._transfer.corners.max(), ends[-1], 100)
        return np.unique(np.concatenate([*stretches, early]))


def _residues(transfer: Transfer) -> ComplexArray:
    """The weight of each mode in the step response; not finite at a repeated pole."""
    poles = transfer.poles
    with np.errstate(all="ignore"):
        above = np.log(poles[:, None] - transfer.zeros).sum(1)
        below = np.log(poles[:, None] - poles + np.diag(poles)).sum(1)
        return np.asarray(transfer.gain * np.exp(above - below))


class _Modes:
    def __init__(self, poles: ComplexArray, residues: ComplexArray) -> None:
        self._poles, self._weights = poles, (residues, residues * poles)

    def __call__(self, t: Array, slope: bool) -> Array:
        return np.asarray((np.exp(t[:, None] * self._poles) @ self._weights[slope]).real)


class _Exponential:
    """``c exp(a t) x``, with the exponential multiplied together from the binary digits of ``t``.

    Each factor is kept less the identity, so that slow modes survive beside fast ones.
    """

    def __init__(self, transfer: Transfer, horizon: float) -> None:
        a, b, self._c, _ = transfer.cascade()
        self._starts, self._a = (np.linalg.solve(a, b), b), a
        self._tick = 2.0 ** math.floor(math.log2(1e-6 / np.linalg.norm(a, np.inf)))
        small = a * self._tick
        self._changes = [small + small @ small / 2 + small @ small @ small / 6]
        while self._tick * 2.0 ** (len(self._changes) - 1) < horizon:
            self._changes.append(2 * self._changes[-1] + self._changes[-1] @ self._changes[-1])

    def __call__(self, t: Array, slope: bool) -> Array:
        left = np.minimum(t, self._tick * 2.0 ** (len(self._changes) - 1))
        states = np.tile(self._starts[slope], (len(t), 1))
        for digit, change in reversed(list(enumerate(self._changes))):
            span = self._tick * 2.0**digit
            if (due := left >= span).any():
                states[due] += states[due] @ change.T
                left[due] -= span
        return np.asarray((states @ self._c + left * (states @ (self._c @ self._a))).real)
