"""Everything about a loop but its controller: actuator, reports, set-points and start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.feedback.signals import is_list, numbers, per_signal, sizes
from epicontrol.model.model import Model
from epicontrol.model.quantities import read_range
from epicontrol.simulation.schedules import Steps


@dataclass(frozen=True, eq=False)
class Actuator:
    """What stands between a controller's command and the model.

    Attributes
    ----------
    low, high, rate
        The limits of each input, and of its change in a unit of time.
    anti_windup
        ``"pause"``, ``"none"``, or the tracking time of back-calculation.
    """

    low: Array
    high: Array
    rate: Array
    anti_windup: str | float = "none"

    @classmethod
    def unlimited(cls, inputs: int) -> Actuator:
        """Return an actuator that does whatever it is told."""
        endless = np.full(inputs, np.inf)
        return cls(-endless, endless, endless)


@dataclass(frozen=True, eq=False)
class Reporting:
    """How the outputs reach the controller: late, at intervals, and with noise of these deviations."""

    delay: float
    period: float | None
    noise: Array
    seed: int

    def errors(self, reports: int, seed: Any) -> Array:
        """Return the noise of each report, one row for each."""
        if not self.noise.any():
            return np.zeros((reports, len(self.noise)))
        return np.random.default_rng(seed).standard_normal((reports, len(self.noise))) * self.noise


@dataclass(frozen=True, eq=False)
class Wiring:
    """A model with its driven inputs and measured outputs.

    Attributes
    ----------
    setpoints
        Of all outputs over time, one row for each change; ``None`` if the loop has none.
    bias
        The command when the error is zero.
    """

    model: Model
    inputs: tuple[str, ...]
    outputs: Mapping[str, sp.Expr]
    setpoints: Steps | None
    bias: Array
    actuator: Actuator
    reporting: Reporting


class Case(NamedTuple):
    """What differs between the runs of one loop.

    Attributes
    ----------
    x
        The state at time 0.
    values
        Of the parameters and resting inputs that are not the model's own.
    shift
        Added to the set-points.
    seed
        Of the noise.
    """

    x: Array
    values: Mapping[str, float]
    shift: Array | float
    seed: Any


def read_actuator(
    model: Model, inputs: tuple[str, ...], limits: Any, rate: Any, anti_windup: Any
) -> Actuator:
    """Read the limits of the inputs, which are their declared ranges unless others are given."""
    if is_list(limits) and not isinstance(limits, Mapping) and not any(map(is_list, limits)):
        limits = [tuple(limits)] * len(inputs)
    given = per_signal(limits, inputs, "limits")
    with located("limits"):
        ends = [
            model.ranges[name] if pair is None else read_range(pair).floats()
            for name, pair in zip(inputs, given, strict=True)
        ]
    rates = [
        np.inf if r is None else positive(r, "rate_limit") for r in per_signal(rate, inputs, "rate_limit")
    ]
    low, high = np.array(ends).T
    return Actuator(low, high, np.array(rates), _read_anti_windup(anti_windup))


def _read_anti_windup(given: Any) -> str | float:
    if given is None or isinstance(given, bool):
        return "pause" if given else "none"
    if not isinstance(given, str):
        return positive(given, "anti_windup")
    if given not in ("pause", "none"):
        remedy = 'Give "pause", "none", or the tracking time of back-calculation.'
        raise InputError(f"{quoted(given)} is not a kind of anti-windup", remedy, "anti_windup")
    return given


def read_reporting(outputs: tuple[str, ...], delay: Any, period: Any, noise: Any, seed: int) -> Reporting:
    """Read the delay and the noise of the reports."""
    deviations = sizes(noise, outputs, "noise")
    if deviations.any() and period is None:
        raise InputError(
            "noise is drawn once for each report", "Give period=, the time between them.", "noise"
        )
    return Reporting(float(sizes(delay, ["delay"], "delay")[0]), period, deviations, seed)


def read_setpoints(given: Any, outputs: tuple[str, ...], before: Array) -> Steps:
    """Read a value for each output, or ``{time: values}``. Until the first time, they are ``before``."""
    timed = isinstance(given, Mapping) and given and not any(isinstance(key, str | sp.Basic) for key in given)
    changes = {float(sizes(t, ["t"], "setpoint")[0]): v for t, v in (given if timed else {0: given}).items()}
    rows = [before]
    for time in sorted(changes):
        values = per_signal(changes[time], outputs, "setpoint")
        kept = [old if new is None else new for old, new in zip(rows[-1], values, strict=True)]
        rows.append(numbers(kept, outputs, "setpoint"))
    return Steps(np.array([-np.inf, *sorted(changes)]), np.array(rows))
