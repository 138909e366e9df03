"""Step figures that do not depend on a time grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, quoted
from epicontrol.core.result import Result, plain
from epicontrol.linear.figures import BAND, RISE, UNSTABLE, StepFigures, measure_step
from epicontrol.linear.response import RationalResponse, Response
from epicontrol.linear.systems import System, read_system, time_unit_of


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
    _response: Response | None
    _delay: float
    _time_unit: str

    def response(self, t: Any) -> Array:
        """Return the response at any times."""
        return evaluate(self._response, t, self._delay)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures."""
        return {name: plain(getattr(self, name)) for name in (*StepFigures._fields, "stable", "band")}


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


def measure(
    response: Response | None,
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


def evaluate(response: Response | None, t: Any, delay: float = 0.0) -> Array:
    """Read a response at a user's times, which may have any shape."""
    if response is None:
        raise InputError("the system is unstable, so its response has no bound", "Check .stable first.")
    try:
        times = np.asarray(t, float)
    except (TypeError, ValueError):
        raise InputError(f"{quoted(t)} are not times", "Give a number or an array.", "t") from None
    return response(times.ravel() - delay).reshape(times.shape)
