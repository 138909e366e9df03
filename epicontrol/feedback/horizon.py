"""Choosing a horizon that is long enough for a loop to settle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.feedback.laws import LinearLaw
from epicontrol.feedback.wiring import Wiring
from epicontrol.model.numeric import numeric, vector

_AT_REST = 5e-5
_SWINGS = 40


def settled_horizon(
    wiring: Wiring, law: LinearLaw, x: Array, output: Callable[[float], Array | None]
) -> float:
    """Return the first of 1, 3, 10, 30... over whose second half the output no longer moves.

    ``output`` runs the loop, and gives evenly spaced samples or ``None`` if it blows up. The search
    ends too at a lasting oscillation, and far beyond the slowest mode of the loop about ``x``.
    """
    rates, reporting = _rates(wiring, law, x), wiring.reporting
    change = max(wiring.setpoints.times[-1], 0) if wiring.setpoints else 0
    shortest = max(10 / rates.max(), 8 * reporting.delay, 8 * (reporting.period or 0), 4 * change)
    best = None
    for horizon in _round_numbers(shortest):
        try:
            y = output(horizon)
        except ConvergenceError:
            return best or horizon
        best = horizon
        if y is None or horizon > 30 / rates.min() or _has_ended(y):
            break
    return horizon


def _has_ended(y: Array) -> bool:
    late = y[len(y) // 2 :]
    swings = np.count_nonzero(np.diff(late > late.mean()))
    lasting = swings > _SWINGS and np.ptp(late[len(late) // 2 :]) > 0.8 * np.ptp(late)
    return bool(lasting or np.ptp(late) <= _AT_REST * np.ptp(y) + 1e-11 * abs(y[0]))


def _round_numbers(lowest: float) -> Iterator[float]:
    first = math.floor(math.log10(lowest))
    numbers = (float(f"{digit}e{power}") for power in range(first, first + 12) for digit in (1, 3))
    return (number for number in numbers if number >= lowest)


def _rates(wiring: Wiring, law: LinearLaw, x: Array) -> Array:
    """Return rough rates of the open and the closed loop: without the delay and the sampling."""
    model, form = wiring.model, numeric(wiring.model)
    driven = ca.vertcat(*(form.u[list(model.inputs).index(name)] for name in wiring.inputs))
    whole = ca.jacobian(ca.vertcat(form.f, form.convert(wiring.outputs.values())), ca.vertcat(form.x, driven))
    matrix = np.array(form.function("whole", whole)(0, x, vector(model.inputs), vector(model.parameters)))
    n, period = len(x), law.period or 1
    A, B, C = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n]
    own = (law.A - np.eye(law.order) * bool(law.period)) / period
    closed = np.block([[A - B @ law.D @ C, B @ law.C], [-law.B @ C / period, own]])
    poles = np.concatenate([np.linalg.eigvals(np.nan_to_num(part)) for part in (A, closed)])
    rates = np.abs(np.r_[poles.real, np.abs(poles)])
    return np.asarray(rates[rates > 1e-9 * rates.max()] if rates.any() else np.ones(1))
