"""Everything about a loop but its controller: the actuator, the reports and the set-points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_seed, positive
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.feedback.signals import per_signal, sizes
from epicontrol.model.arguments import is_list
from epicontrol.model.model import Model
from epicontrol.model.quantities import read_range
from epicontrol.model.types import Bounds, PerSignal
from epicontrol.numerics.sampling import Seed
from epicontrol.simulation.schedules import Steps

SetPoint: TypeAlias = PerSignal[float] | Mapping[float, PerSignal[float]]
"""A value for each output, or ``{time: values}``."""

Limits: TypeAlias = Bounds | PerSignal[Bounds | None]
"""``(low, high)`` for all inputs, or for each."""

_ANTI_WINDUP = {"clamping": "clamping", "pause": "clamping", "none": "none"}


@dataclass(frozen=True, eq=False)
class Actuator:
    """What stands between a controller's command and the model.

    Attributes
    ----------
    low, high, rate
        The limits of each input, and of its change in a unit of time.
    anti_windup
        ``"clamping"``, ``"none"``, or the tracking time of back-calculation.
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

    def saturated(self, command: Array) -> Array:
        """Return a command held within the limits."""
        return np.clip(command, self.low, self.high)


@dataclass(frozen=True, eq=False)
class Reporting:
    """How the outputs reach the controller: late, at intervals, and with noise of these deviations."""

    delay: float
    period: float | None
    noise: Array
    seed: int

    def errors(self, reports: int, seed: Seed | None) -> Array:
        """Return the noise of each report, one row for each."""
        if seed is None or not self.noise.any():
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

    @property
    def is_siso(self) -> bool:
        """Whether there is one input and one output."""
        return len(self.inputs) == len(self.outputs) == 1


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
        Of the noise; ``None`` for a run without it.
    """

    x: Array
    values: Mapping[str, float]
    shift: Array | float = 0.0
    seed: Seed | None = None


def read_actuator(
    model: Model,
    inputs: tuple[str, ...],
    limits: Limits | None,
    rate: PerSignal[float] | None,
    anti_windup: str | float | None,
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


def _read_anti_windup(given: str | float | None) -> str | float:
    if given is None or isinstance(given, bool):
        return "clamping" if given else "none"
    if not isinstance(given, str):
        return positive(given, "anti_windup")
    if given not in _ANTI_WINDUP:
        remedy = 'Give "clamping", "none", or the tracking time of back-calculation.'
        raise InputError(f"{quoted(given)} is not a kind of anti-windup", remedy, "anti_windup")
    return _ANTI_WINDUP[given]


def read_reporting(
    outputs: tuple[str, ...], delay: float, period: float | None, noise: PerSignal[float], seed: int
) -> Reporting:
    """Read the delay and the noise of the reports."""
    deviations = sizes(noise, outputs, "noise")
    if deviations.any() and period is None:
        raise InputError("noise is drawn once for each report", "Give period=, the sampling period.", "noise")
    return Reporting(float(sizes(delay, ["delay"], "delay")[0]), period, deviations, check_seed(seed))
