"""The gains for which a loop is stable."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.result import Result, plain
from epicontrol.linear.frequency import Sweep, frequencies, log_gain
from epicontrol.linear.margins import edge_gains, stability
from epicontrol.linear.systems import System, read_open_loop, time_unit_of
from epicontrol.linear.transfer import Transfer


class Boundary(NamedTuple):
    """A gain at which closed-loop poles are on the imaginary axis, and their frequency."""

    gain: float
    frequency: float


@dataclass(frozen=True, repr=False, eq=False)
class StableGains(Result):
    """The real gains K for which ``1 + K*loop`` is stable. ``K in result`` tests one.

    Attributes
    ----------
    intervals
        Open intervals ``(low, high)`` in rising order, negative gains included; an end may be infinite.
    boundaries
        Each finite end, as ``(gain, frequency)``.
    """

    intervals: tuple[tuple[float, float], ...]
    boundaries: tuple[Boundary, ...]
    _loop: Transfer
    _time_unit: str

    def __contains__(self, gain: float) -> bool:
        return any(low < gain < high for low, high in self.intervals)

    def to_dict(self) -> dict[str, Any]:
        """Return the intervals and their ends."""
        return {"intervals": plain(self.intervals), "boundaries": plain(b._asdict() for b in self.boundaries)}


def stable_gains(loop: System, *, delay: float = 0) -> StableGains:
    """Find every range of the gain K for which unity negative feedback around ``K*loop`` is stable.

    Parameters
    ----------
    loop
        A plant from `linearize`, or a continuous SISO python-control system.
    delay
        A delay in the loop, added to the plant's own. It is treated exactly.

    Examples
    --------
    >>> import control
    >>> [(low, high)] = stable_gains(control.tf(1, [1, 18, 77, 0])).intervals
    >>> low, round(high, 6)
    (0.0, 1386.0)
    """
    transfer = read_open_loop(loop, delay)
    edges = _edges(transfer)
    gains = [edge.gain for edge in edges]
    # With a delay, the outermost edges are followed only by more unstable poles.
    ends = gains if transfer.delay else [-math.inf, *gains, math.inf]
    typical = math.exp(-np.median(log_gain(transfer, frequencies(transfer, 10, 5))))
    intervals = tuple(
        (low, high)
        for low, high in itertools.pairwise(ends)
        if _is_stable(transfer, _inside(low, high, typical))
    )
    boundaries = tuple(edge for edge in edges if any(edge.gain in interval for interval in intervals))
    return StableGains(intervals, boundaries, transfer, time_unit_of(loop))


def _edges(loop: Transfer) -> list[Boundary]:
    sweep = Sweep(loop)
    on_axis = loop.poles.imag[loop.poles.real == 0]
    found = [Boundary(0.0, float(np.abs(on_axis).min()))] if len(on_axis) else []
    for sign in (1, -1):
        gains, where = edge_gains(loop, sweep, sign)
        if loop.delay:
            # Poles return to the left only where the phase rises, which it does at most once for each
            # root. So after this many edges the loop is unstable for good.
            keep = np.argsort(gains)[: 10 + 2 * (len(loop.poles) + len(loop.zeros))]
            keep = np.union1d(keep, np.flatnonzero(np.isinf(where)))
            gains, where = gains[keep], where[keep]
        found += [Boundary(sign * float(k), float(w)) for k, w in zip(gains, where, strict=True)]
    distinct: list[Boundary] = []
    for edge in sorted(found):
        if not distinct or not math.isclose(edge.gain, distinct[-1].gain, rel_tol=1e-9):
            distinct.append(edge)
    return distinct


def _inside(low: float, high: float, typical: float) -> float:
    """A gain between two edges, and no further from the nearer to 0 than need be."""
    if low < 0 < high:
        return min(high / 2, typical)
    if high <= 0:
        return -_inside(-high, -low, typical)
    return min((low + high) / 2, 2 * low or (typical if math.isinf(high) else math.inf))


def _is_stable(loop: Transfer, gain: float) -> bool:
    scaled = loop * Transfer(gain)
    return stability(scaled, Sweep(scaled))[0]
