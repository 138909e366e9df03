"""The fractional integral of a run's past, at a cost for each step that does not grow with the past.

Within a block of steps the product rules have their usual weights (Diethelm, Ford and Freed 2002).
Before the block, the kernel is a sum of exponentials, the trapezoidal rule in ``log(r)`` for

    t^(q-1) / Gamma(q) = sin(pi q) / pi * integral of r^(-q) exp(-r t) dr over r > 0,

and each exponential carries the whole past in one number. The sum is right to about 1e-13.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, rgamma

from epicontrol.core.arrays import Array

#: Real, or complex where the orders are.
Numbers: TypeAlias = NDArray[Any]
#: The most steps in a block.
BLOCK = 32
_SPACING = 0.3
_SLOWEST = 1e-6  # rate times horizon, below which an exponential is a straight line
_FASTEST = 35.0  # rate times step, above which it has vanished
# x/(exp(x) - 1) + x/2 in powers of x^2, for |x| <= _SPACING: unlike the quotient it is smooth at 0.
_BERNOULLI = (1 / 47900160, -1 / 1209600, 1 / 30240, -1 / 720, 1 / 12, 1)


class _Tables(NamedTuple):
    """What a block of one step length does to each exponential. Rows are steps."""

    decay: Array  # over 0, 1, ..., BLOCK steps
    left: Array  # weight of the value at the start of a step, last step last
    right: Array
    held: Array  # the same for the rectangle rule


class Memory:
    """The past of some signals, one for each order.

    Parameters
    ----------
    orders
        In (0, 1]. They may be complex, which gives derivatives by the complex step.
    horizon, shortest
        The longest and the shortest time for which the kernel must hold.
    rectangle
        Use the rectangle rule of the predictor, and not the trapezoidal rule.
    """

    def __init__(self, orders: Numbers, horizon: float, shortest: float, *, rectangle: bool = False) -> None:
        self._orders, self._rectangle = orders, rectangle
        self._slowest = _SLOWEST / horizon
        self._size = math.ceil(math.log(_FASTEST / shortest / self._slowest) / _SPACING) + 1
        distinct, place = np.unique(orders, return_inverse=True)
        self._weights = _mode_weights(distinct, _rates(self._slowest, self._size))[:, place]
        first, inner = _rectangle_weights(distinct) if rectangle else _trapezoid_weights(distinct)
        self._first, self._inner = first[:, place], inner[:, place]
        self._modes = np.zeros((self._size + 1, len(orders)))

    def weights(self, step: float) -> Numbers:
        """Return the weights of a value inside the block: row ``k`` is its share ``k`` steps later."""
        return self._inner * step**self._orders

    def known(self, step: float, first: Array) -> Numbers:
        """Return the integral at each node of the next block, as far as the past and ``first`` give it."""
        decay = _tables(self._slowest, self._size, step).decay
        return decay[1:] @ (self._weights * self._modes) + self._first * (step**self._orders * first)

    def record(self, step: float, values: Array) -> None:
        """Add a block to the past. ``values`` has a row for each node, the first included."""
        tables, steps = _tables(self._slowest, self._size, step), len(values) - 1
        self._modes *= tables.decay[steps, :, None]
        if self._rectangle:
            self._modes += tables.held[-steps:].T @ values[:-1]
        else:
            self._modes += tables.left[-steps:].T @ values[:-1] + tables.right[-steps:].T @ values[1:]


def _rates(slowest: float, size: int) -> Array:
    return np.concatenate([[0.0], slowest * np.exp(_SPACING * np.arange(size))])


def _mode_weights(q: Numbers, rates: Array) -> Numbers:
    """Return the weight of each exponential (rows) for each order, in a form that holds at order 1."""
    sinc = rgamma(q) * rgamma(2 - q)  # sin(pi q) / (pi (1 - q))
    x = (1 - q) * _SPACING
    weights = sinc * x * rates[1:, None] ** (1 - q)
    # The slower ones sum as a geometric series. They are shared between rate 0 and the slowest kept.
    rest = sinc * rates[1] ** (1 - q) * (np.polyval(_BERNOULLI, x * x) - x / 2)
    sloping = weights[0] / (np.exp(x + _SPACING) - 1)
    weights[0] += sloping
    return np.vstack([rest - sloping, weights])


def _powers(exponent: Numbers) -> Numbers:
    """Return ``k^exponent`` for ``k = 0, ..., BLOCK``."""
    return np.vstack([0 * exponent, np.arange(1.0, BLOCK + 1)[:, None] ** exponent])


def _trapezoid_weights(q: Numbers) -> tuple[Numbers, Numbers]:
    """Return, for unit steps, the weights of a block's first value and those of any other."""
    ramp = _powers(q + 1) * rgamma(q + 2)
    slope = np.diff(ramp, axis=0)
    return _powers(q)[1:] * rgamma(q + 1) - slope, np.diff(slope, axis=0, prepend=0)


def _rectangle_weights(q: Numbers) -> tuple[Numbers, Numbers]:
    areas = np.diff(_powers(q), axis=0) * rgamma(q + 1)
    return areas, np.vstack([0 * q, areas[:-1]])


@lru_cache(maxsize=64)
def _tables(slowest: float, size: int, step: float) -> _Tables:
    z = _rates(slowest, size) * step
    exponent = np.arange(BLOCK + 1.0)[:, None] * z
    decay = np.exp(-np.minimum(exponent, 80)) * (exponent < 80)  # subnormal numbers are slow
    held, small = exprel(-z), np.minimum(z, 0.05)
    series = np.polyval([(-1) ** k / math.factorial(k + 2) for k in range(7, -1, -1)], small)
    right = np.where(z < 0.05, series, (1 - held) / np.maximum(z, 0.05))
    later = decay[BLOCK - 1 :: -1] * step
    return _Tables(decay, later * (held - right), later * right, later * held)
