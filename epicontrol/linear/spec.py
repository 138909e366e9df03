"""A specification, and the check of each of its requirements."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, finite
from epicontrol.core.errors import InputError, quoted
from epicontrol.core.result import Result, plain

#: The shortfall of a figure that is infinitely far off, or does not exist.
WORST = 30.0


class RequirementKind(NamedTuple):
    """What a requirement limits. ``offset`` is added before taking ratios, where 0 is an ordinary value."""

    label: str
    unit: str
    upper: bool
    offset: float = 0.0

    @property
    def phrase(self) -> str:
        """The label, within a sentence."""
        return self.label[0].lower() + self.label[1:]


REQUIREMENTS = {
    "rise_time": RequirementKind("Rise time", "time", True),
    "settling_time": RequirementKind("Settling time", "time", True),
    "overshoot": RequirementKind("Overshoot", "%", True, 10.0),
    "steady_state_error": RequirementKind("Steady-state error", "", True, 1e-6),
    "phase_margin": RequirementKind("Phase margin", "degrees", False, 20.0),
    "gain_margin_db": RequirementKind("Gain margin", "dB", False, 6.0),
    "delay_margin": RequirementKind("Delay margin", "time", False),
    "position_constant": RequirementKind("Position constant Kp", "", False),
    "velocity_constant": RequirementKind("Velocity constant Kv", "", False),
    "acceleration_constant": RequirementKind("Acceleration constant Ka", "", False),
    "effort": RequirementKind("Input effort", "per unit step", True),
}


def shortfall(name: str, limit: float, values: float | Array) -> Array:
    """Return how far values are from a requirement, as the logarithm of a ratio; 0 where they meet it."""
    kind = REQUIREMENTS[name]
    with np.errstate(all="ignore"):
        excess = np.log(np.maximum(np.add(values, kind.offset), 0) / (limit + kind.offset))
    excess = np.where(np.isnan(excess), WORST, excess if kind.upper else -excess)
    return np.where(excess < 1e-9, 0.0, np.minimum(excess, WORST))


class PoleRegion(NamedTuple):
    """The least damping ratio, decay rate and natural frequency of the dominant poles; 0 if not limited."""

    damping: float
    decay: float
    frequency: float


def pole_region(spec: Spec) -> PoleRegion:
    """Return where the poles of a second-order system must lie to meet the limits, by the usual rules."""
    damping = (spec.phase_margin or 0) / 100
    if spec.overshoot is not None and spec.overshoot < 100:
        decrement = -math.log(max(spec.overshoot / 100, 1e-9))
        damping = max(damping, decrement / math.hypot(math.pi, decrement))
    decay, frequency = 4 / (spec.settling_time or math.inf), 1.8 / (spec.rise_time or math.inf)
    return PoleRegion(min(damping, 0.99), decay, frequency)


class LimitCheck(NamedTuple):
    """One limit and the figure held against it. ``value`` and ``met`` are ``None`` if it was not judged."""

    name: str
    limit: float
    value: float | None
    met: bool | None


@dataclass(frozen=True, repr=False, eq=False)
class SpecCheck(Result):
    """A specification judged requirement by requirement.

    Attributes
    ----------
    lines
        One for each requirement, with ``name``, ``limit``, ``value`` and ``met``.
    time_unit
        The unit of the times, for display.
    """

    lines: tuple[LimitCheck, ...]
    time_unit: str = ""

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of the requirements that are not met."""
        return tuple(each.name for each in self.lines if each.met is False)

    @property
    def met(self) -> bool:
        """Whether every requirement that was judged is met."""
        return not self.missed

    @property
    def shortfall(self) -> float:
        """How far from met, summed over the requirements: 0.1 is one figure about 10 % off."""
        missed = (each for each in self.lines if each.value is not None and not each.met)
        return float(sum(shortfall(name, limit, value or 0.0) for name, limit, value, _ in missed))

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict and the requirements."""
        return {"met": self.met, "lines": plain(each._asdict() for each in self.lines)}


@dataclass(frozen=True, repr=False, kw_only=True)
class Spec(Result):
    """Limits on a loop under unity feedback. Each is optional; stability is always required.

    Attributes
    ----------
    rise_time, settling_time
        The most allowed, from 10 % to 90 % and into a band of 2 %, in the plant's unit of time.
    overshoot
        The most allowed, in per cent.
    steady_state_error
        The most allowed, as a share of the step: 0.01 is 1 %.
    phase_margin, gain_margin_db, delay_margin
        The least allowed, in degrees, decibels (up and down) and time.
    position_constant, velocity_constant, acceleration_constant
        The least allowed sizes of Kp, Kv and Ka.
    effort
        The most that the input may move from its operating value, per unit of set-point step.

    Examples
    --------
    >>> spec = Spec(settling_time=4, overshoot=10)
    >>> spec.check({"settling_time": 4.265, "overshoot": 9.8}).missed
    ('settling_time',)
    """

    rise_time: float | None = None
    settling_time: float | None = None
    overshoot: float | None = None
    steady_state_error: float | None = None
    phase_margin: float | None = None
    gain_margin_db: float | None = None
    delay_margin: float | None = None
    position_constant: float | None = None
    velocity_constant: float | None = None
    acceleration_constant: float | None = None
    effort: float | None = None

    def __post_init__(self) -> None:
        for name, given in self.limits.items():
            limit = finite(given, name)
            if limit < 0 or (limit == 0 and not REQUIREMENTS[name].offset):
                raise InputError(f"{limit:g} cannot be a limit", "Give a number above 0.", name)
            object.__setattr__(self, name, limit)
        if (self.steady_state_error or 0) >= 1:
            raise InputError("the error is a share of the step", "Give 0.01 for 1 %.", "steady_state_error")
        if (self.phase_margin or 0) >= 180:
            raise InputError("no phase margin is that large", "Give degrees below 180.", "phase_margin")

    @property
    def limits(self) -> dict[str, float]:
        """The lines that were given."""
        return {name: getattr(self, name) for name in REQUIREMENTS if getattr(self, name) is not None}

    def check(self, figures: Mapping[str, float], *, time_unit: str = "") -> SpecCheck:
        """Return the verdict on the requirements named in ``figures``, however measured. NaN is a miss."""
        lines = []
        for name, limit in self.limits.items():
            value = figures.get(name)
            if value is None:
                lines.append(LimitCheck(name, limit, None, None))
            else:
                number = float(value) if isinstance(value, float) else finite(value, name)
                lines.append(LimitCheck(name, limit, number, not shortfall(name, limit, number)))
        return SpecCheck(tuple(lines), time_unit)

    def to_dict(self) -> dict[str, Any]:
        """Return the requirements that were given."""
        return self.limits


#: A specification, or a mapping from the names of its requirements to their limits.
SpecLike: TypeAlias = Spec | Mapping[str, float]


def require_spec(spec: SpecLike) -> Spec:
    """Return a specification, which may be given as a mapping of its requirements."""
    if isinstance(spec, Mapping):
        return Spec(**{choice(name, REQUIREMENTS, "requirement"): limit for name, limit in spec.items()})
    if not isinstance(spec, Spec):
        raise InputError(f"{quoted(spec)} is not a specification", "Pass ec.Spec(overshoot=10, ...).", "spec")
    return spec
