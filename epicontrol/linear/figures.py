"""The figures of a step response, read from its samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.numerics.roots import bracketed_roots

BAND = 0.02
RISE = (0.1, 0.9)
#: An overshoot or undershoot below this share of the final value is reported as none.
NEGLIGIBLE = 1e-8


class StepFigures(NamedTuple):
    """See `StepMetrics`."""

    rise_time: float
    settling_time: float
    overshoot: float
    undershoot: float
    peak: float
    peak_time: float
    final_value: float


UNSTABLE = StepFigures(math.inf, math.inf, math.inf, math.inf, math.inf, math.inf, math.nan)


def measure_step(
    t: Array,
    y: Array,
    final: float,
    *,
    band: float = BAND,
    rise: tuple[float, float] = RISE,
    exact: Callable[[Array], Array] | None = None,
) -> StepFigures:
    """Measure a response ``y`` that is 0 before the step and tends to ``final``.

    Crossings are interpolated between samples, or solved for on ``exact`` if that is given. A
    response that returns to 0 has no rise or overshoot, and its band is a share of its peak.
    """

    def crossing(index: int, level: float) -> float:
        """The time at which the level is crossed between samples ``index`` and the next."""
        if exact is None or t[index] == t[index + 1]:
            share = (level - y[index]) / (y[index + 1] - y[index])
            return float(t[index] + share * (t[index + 1] - t[index]))
        ends = t[index : index + 1], t[index + 1 : index + 2]
        return float(bracketed_roots(lambda times: exact(times) - level, *ends)[0])

    def arrival(share: float) -> float:
        past = np.flatnonzero(y / final >= share)
        if not len(past):
            return math.inf
        return crossing(int(past[0]) - 1, share * final) if past[0] else float(t[0])

    top = int(np.argmax(y / final if final else np.abs(y)))
    width = band * abs(final or y[top])
    outside = np.flatnonzero(np.abs(y - final) > width)
    if not len(outside):
        settling = float(t[0])
    elif outside[-1] == len(y) - 1:
        settling = math.inf
    else:
        settling = crossing(int(outside[-1]), final + math.copysign(width, y[outside[-1]] - final))
    if not final:
        return StepFigures(math.nan, settling, math.nan, math.nan, float(y[top]), float(t[top]), 0.0)
    over, under = (
        100 * float(x) if x > NEGLIGIBLE else 0.0 for x in (y[top] / final - 1, -np.min(y / final))
    )
    peak, peak_time = (float(y[top]), float(t[top])) if over else (final, math.inf)
    risen = arrival(rise[1])
    rise_time = risen - arrival(rise[0]) if math.isfinite(risen) else math.inf
    return StepFigures(rise_time, settling, over, under, peak, peak_time, final)
