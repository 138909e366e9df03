"""Stability margins and stable gains. A margin means nothing until the closed loop is known to be stable."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.result import Result, plain
from epicontrol.linear.frequency import Crossovers, frequencies, log_gain, phase
from epicontrol.linear.systems import System, read_open_loop, time_unit_of
from epicontrol.linear.transfer import PADE_ORDER, Transfer, closed_loop_poles, feedback


@dataclass(frozen=True, repr=False, eq=False)
class Margins(Result):
    """How far a loop under unity negative feedback is from instability.

    Attributes
    ----------
    stable
        Whether the closed loop is. If not, the margins below are distances to -1, not safety.
    phase_margin, gain_crossover
        The smallest margin in degrees, and its frequency; infinity and NaN if the gain never crosses 1.
    gain_margin, gain_margin_db, phase_crossover
        The factor nearest 1 that puts the loop at the edge of stability, the same in decibels, and its
        frequency. It is below 1 where less gain is the nearer danger.
    gain_range
        The nearest such factors below and above 1.
    delay_margin
        The further delay that a stable loop can take; 0 for an unstable one.
    encirclements
        Clockwise turns of the Nyquist curve about -1; ``None`` if it passes through -1 or never closes.
    unstable_poles
        The number of open-loop poles in the right half-plane.
    closed_loop_poles
        With a delay there are infinitely many, and these are the slow ones.
    cancelled_modes
        Modes that feedback cannot move. One that grows makes the loop unstable.
    """

    stable: bool
    phase_margin: float
    gain_crossover: float
    gain_margin: float
    gain_margin_db: float
    phase_crossover: float
    gain_range: tuple[float, float]
    delay_margin: float
    encirclements: int | None
    unstable_poles: int
    closed_loop_poles: ComplexArray
    cancelled_modes: ComplexArray
    _loop: Transfer
    _time_unit: str


def margins(loop: System, *, delay: float = 0) -> Margins:
    """Find the gain, phase and delay margins of an open loop, and whether the closed loop is stable.

    Parameters
    ----------
    loop
        Controller times plant: a continuous SISO python-control system, or a plant from `linearize`.
    delay
        A delay in the loop, added to the plant's own. It is treated exactly.

    Returns
    -------
    Margins
        Read ``stable`` first: a loop can be unstable with both margins infinite.

    Examples
    --------
    >>> import control
    >>> found = margins(control.tf(40, [1, 2, 0]))
    >>> found.stable, round(found.phase_margin, 2)
    (True, 17.96)
    >>> margins(control.tf(0.5, [1, -1, 4])).stable
    False
    """
    return margins_of(read_open_loop(loop, delay), time_unit_of(loop))


def margins_of(loop: Transfer, time_unit: str = "") -> Margins:
    """Return the margins of a loop that has been read.

    Good margins from ``control.stability_margins`` do not show that a loop is stable, so the poles decide.
    """
    found = Crossovers(loop)
    stable, turns, poles = _stability(loop, found)
    crossovers = found.gain
    lags = (phase(loop, crossovers) + math.pi) % math.tau
    signed = np.degrees((lags + math.pi) % math.tau - math.pi)
    phase_margin, gain_crossover = _nearest(np.abs(signed) if stable else signed, crossovers)
    factors, where = critical_gains(loop, found)
    decibels, phase_crossover = _nearest(20 * np.log10(factors), where)
    takes_delay = stable and abs(loop.feedthrough) < 1
    return Margins(
        stable=stable,
        phase_margin=phase_margin,
        gain_crossover=gain_crossover,
        gain_margin=10 ** (decibels / 20),
        gain_margin_db=decibels,
        phase_crossover=phase_crossover,
        gain_range=(
            float(factors[factors < 1].max(initial=0)),
            float(factors[factors >= 1].min(initial=math.inf)),
        ),
        delay_margin=float((lags / crossovers).min(initial=math.inf)) if takes_delay else 0.0,
        encirclements=turns,
        unstable_poles=int(np.sum(loop.poles.real > 0)),
        closed_loop_poles=poles,
        cancelled_modes=loop.hidden,
        _loop=loop,
        _time_unit=time_unit,
    )


def _stability(loop: Transfer, crossovers: Crossovers) -> tuple[bool, int | None, ComplexArray]:
    """Return whether the closed loop is stable, its Nyquist count and its poles."""
    poles = closed_loop_poles(loop.rational())
    poles = poles[np.abs(poles) * loop.delay <= PADE_ORDER]  # the approximant holds only this far
    endless = bool(loop.delay) and abs(loop.feedthrough) >= 1
    touches = np.any(poles.real == 0) or np.any(np.abs(1 + loop(1j * crossovers.gain)) < 1e-9)
    turns = None if endless or touches else crossovers.encirclements()
    if loop.delay:
        decays = turns is not None and turns + np.sum(loop.poles.real > 0) == 0
    else:
        decays = np.all(poles.real < 0)
    return bool(decays and np.all(loop.hidden.real <= 0)), turns, poles


def critical_gains(loop: Transfer, crossovers: Crossovers) -> tuple[Array, Array]:
    """Return the positive gains that put a closed-loop pole on the axis, and its frequencies."""
    where = crossovers.phase
    logs = log_gain(loop, where)
    where, gains = where[np.abs(logs) < 600], np.exp(-logs[np.abs(logs) < 600])
    at_infinity = -abs(loop.feedthrough) if loop.delay else loop.feedthrough
    for frequency, value in ((0.0, loop.dc_gain), (math.inf, at_infinity)):
        if -math.inf < value < 0:
            where, gains = np.append(where, frequency), np.append(gains, -1 / value)
    return gains, where


def _nearest(values: Array, where: Array) -> tuple[float, float]:
    if not len(values):
        return math.inf, math.nan
    index = np.argmin(np.abs(values))
    return float(values[index]), float(where[index])


class CriticalGain(NamedTuple):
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
    boundaries: tuple[CriticalGain, ...]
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

    Returns
    -------
    StableGains
        The intervals, and the frequency of oscillation at each end.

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


def _edges(loop: Transfer) -> list[CriticalGain]:
    on_axis = loop.poles.imag[loop.poles.real == 0]
    found = [CriticalGain(0.0, float(np.abs(on_axis).min()))] if len(on_axis) else []
    for sign in (1, -1):
        signed = loop * Transfer(sign)
        gains, where = critical_gains(signed, Crossovers(signed))
        if loop.delay:
            # Poles return to the left only where the phase rises, which it does at most once for each
            # root. So after this many edges the loop is unstable for good.
            keep = np.argsort(gains)[: 10 + 2 * (len(loop.poles) + len(loop.zeros))]
            keep = np.union1d(keep, np.flatnonzero(np.isinf(where)))
            gains, where = gains[keep], where[keep]
        found += [CriticalGain(sign * float(k), float(w)) for k, w in zip(gains, where, strict=True)]
    distinct: list[CriticalGain] = []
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
    return _stability(scaled, Crossovers(scaled))[0] if loop.delay else feedback(scaled, Transfer(1.0)).stable


def open_loop_of(result: Margins | StableGains) -> Transfer:
    """Return the loop that was measured."""
    return result._loop
