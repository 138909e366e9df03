"""Step responses that can be read at any time, and figures that do not depend on a time grid.

``control.step_info`` reads its figures off the even grid of ``control.step_response``: it is 2 % out on
1/(s + 1), and finds no rise or settling time where poles are decades apart. So a rational response is
kept in closed form, and each crossing is solved for.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.checks import finite, positive
from epicontrol.core.errors import ConvergenceError, InputError, quoted
from epicontrol.core.result import Result
from epicontrol.linear.figures import BAND, RISE, UNSTABLE, measure_step
from epicontrol.linear.lti import state_space
from epicontrol.linear.systems import System, read_system, time_unit_of
from epicontrol.linear.transfer import Transfer, feedback
from epicontrol.numerics.roots import bracketed_roots


@dataclass(frozen=True, repr=False, eq=False)
class StepMetrics(Result):
    """The figures of a unit step response. Those of an unstable system are infinite.

    Attributes
    ----------
    rise_time
        From first reaching 10 % of the final value to first reaching 90 %.
    settling_time
        The last time outside the band around the final value. It includes any delay.
    overshoot, undershoot
        The furthest excursions beyond the final value and against it, in per cent of it.
    peak, peak_time
        The furthest value and its time; without overshoot, the final value and infinity.
    final_value
        NaN if unstable. If it is 0, rise and overshoot are NaN and the band is a share of the peak.
    stable
        Whether the response settles and no cancelled mode grows.
    band
        The half-width of the settling band, as a share of the final value.
    """

    rise_time: float
    settling_time: float
    overshoot: float
    undershoot: float
    peak: float
    peak_time: float
    final_value: float
    stable: bool
    band: float
    _response: StepResponse | None
    _delay: float
    _time_unit: str

    def response(self, t: ArrayLike) -> Array:
        """Return the response at any times."""
        return evaluate(self._response, t, self._delay)


def step_metrics(
    system: System, *, band: float = BAND, rise: tuple[float, float] = RISE, delay: float = 0
) -> StepMetrics:
    """Measure the unit step response, by solving for each crossing and turning point.

    Parameters
    ----------
    system
        A plant from `linearize`, or a continuous SISO python-control system.
    band
        The settling band, as a share of the final value.
    rise
        The shares of the final value between which the rise is timed.
    delay
        A delay of the output, added to the plant's own.

    Returns
    -------
    StepMetrics
        The figures, and the response at any time.

    Examples
    --------
    >>> import control
    >>> step = step_metrics(control.tf(1, [1, 1]))
    >>> round(step.rise_time, 4), round(step.settling_time, 4), step.overshoot
    (2.1972, 3.912, 0.0)
    """
    if not 1e-6 <= finite(band, "band") < 1:
        raise InputError(f"{band:g} is not a share from 1e-6 to 1", "Give 0.02 for 2 %.", "band")
    shares = [finite(share, "rise") for share in rise] if isinstance(rise, tuple | list) else []
    if len(shares) != 2 or not 0 <= shares[0] < shares[1] <= 1:
        raise InputError(f"{quoted(rise)} is not two rising shares from 0 to 1", "Give (0.1, 0.9).", "rise")
    transfer = read_system(system, "system", delay)
    response = RationalResponse(transfer.undelayed()) if transfer.stable else None
    return measure(response, transfer.delay, time_unit_of(system), band, (shares[0], shares[1]))


def plot_times(step: StepMetrics, horizon: float | None = None) -> Array:
    """Return times that show a stable response until well after it has settled."""
    if horizon is None:
        peak = step.peak_time if step.peak_time < 3 * step.settling_time else 0
        horizon = 1.5 * max(step.settling_time, peak) or 1.0
    knots = step._response.samples[0] + step._delay if step._response else np.zeros(0)
    knots = knots[knots < positive(horizon, "horizon")]
    return np.union1d(np.linspace(0, horizon, 600), knots[:: 1 + len(knots) // 1500])


def measure(
    response: StepResponse | None,
    delay: float,
    time_unit: str,
    band: float = BAND,
    rise: tuple[float, float] = RISE,
) -> StepMetrics:
    """Measure a response that is seen after a delay; ``None`` is that of an unstable system."""
    figures = UNSTABLE
    if response is not None:
        figures = measure_step(*response.samples, response.final, band=band, rise=rise, exact=response)
        figures = figures._replace(
            settling_time=figures.settling_time + delay, peak_time=figures.peak_time + delay
        )
    return StepMetrics(*figures, response is not None, band, response, delay, time_unit)


def evaluate(response: StepResponse | None, t: ArrayLike, delay: float = 0.0) -> Array:
    """Read a response at a user's times, which may have any shape."""
    if response is None:
        raise InputError("the system is unstable, so its response has no bound", "Check .stable first.")
    try:
        times = np.asarray(t, float)
    except (TypeError, ValueError):
        raise InputError(f"{quoted(t)} are not times", "Give a number or an array.", "t") from None
    return response(times.ravel() - delay).reshape(times.shape)


MAX_SAMPLES = 4_000_000
#: A mode is followed until it is this share of the final value.
_FADED = 1e-9
#: Radians of the fastest living mode between samples; no turning point fits between them unseen.
_STRIDE = 0.25
_CHUNK = 20_000
#: The share of the final value to which a Padé approximation must agree before it takes over.
_AGREED = 1e-4


class StepResponse(Protocol):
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
        log_numerator = np.log(poles[:, None] - transfer.zeros).sum(1)
        log_denominator = np.log(poles[:, None] - poles + np.diag(poles)).sum(1)
        return np.asarray(transfer.gain * np.exp(log_numerator - log_denominator))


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
        return np.asarray(states @ self._c + left * (states @ (self._c @ self._a)))


def closed_loop_responses(controller: Transfer, plant: Transfer) -> tuple[StepResponse, StepResponse | None]:
    """Return the step responses of a stable loop's true output and, unless it is an impulse, of its input."""
    loop = controller * plant
    paths = [(loop.undelayed(), Transfer(1.0, delay=loop.delay))]
    if controller.relative_degree >= 0:
        paths.append((controller.undelayed(), replace(plant, delay=loop.delay)))
    found: list[StepResponse]
    if loop.delay:
        laps = itertools.tee(_method_of_steps([forward for forward, _ in paths], loop.delay), len(paths))
        found = [_DelayedResponse(*path, ((t, y[k]) for t, y in laps[k])) for k, path in enumerate(paths)]
    else:
        found = [RationalResponse(feedback(*path)) for path in paths]
    return found[0], found[1] if len(found) > 1 else None


def _method_of_steps(paths: Sequence[Transfer], delay: float) -> Iterator[tuple[Array, Array]]:
    """Yield the times in one delay after another, and a row for each path that the error drives.

    The first path is the loop. Its output in one delay is what is reported in the next.
    """
    steps = math.ceil(np.clip(40 * delay * np.abs(paths[0].poles).max(initial=0), 200, 4000))
    a, b, c, d = zip(*(path.cascade().realization for path in paths), strict=True)
    system = state_space(linalg.block_diag(*a), np.vstack(b), linalg.block_diag(*c), np.vstack(d))
    t, error, state = np.linspace(0, delay, steps + 1), np.ones(steps + 1), np.zeros(system.nstates)
    for lap in range(MAX_SAMPLES // steps):
        response = ct.forced_response(system, t, error, state)
        yield (lap + np.linspace(0, 1, steps + 1)) * delay, response.y
        error, state = 1 - response.y[0], response.x[:, -1] if len(state) else state


class _DelayedResponse:
    """The method of steps, one delay at a time, until the Padé approximation has become as good.

    An approximation alone smears the kinks and jumps that come back round the loop at each delay.
    """

    def __init__(self, forward: Transfer, back: Transfer, laps: Iterator[tuple[Array, Array]]) -> None:
        approximate = feedback(forward, back.rational())
        self.final = approximate.dc_gain
        self._tail = RationalResponse(approximate if approximate.stable else Transfer(self.final))
        t, y = self._until_agreed(laps)
        self._head = t, y
        later_t, later_y = self._tail.samples
        later = later_t > t[-1]
        self.samples = np.append(t, later_t[later]), np.append(y, later_y[later])

    def __call__(self, t: Array, /) -> Array:
        return np.where(t <= self._head[0][-1], np.interp(t, *self._head, left=0), self._tail(t))

    def _until_agreed(self, laps: Iterator[tuple[Array, Array]]) -> tuple[Array, Array]:
        times, values, height = [], [], 0.0
        for t, y in laps:
            times.append(t)
            values.append(y)
            height = max(height, np.abs(y).max())
            allowed = _AGREED * max(abs(self.final), height / 10)
            if len(times) > 5 and np.abs(y[::5] - self._tail(t[::5])).max() <= allowed:
                return np.concatenate(times), np.concatenate(values)
        cause = "the delayed loop rings for too many delays to follow"
        raise ConvergenceError(cause, "It is at the edge of stability; lower the gain.")
