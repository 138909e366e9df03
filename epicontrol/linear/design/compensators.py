"""The classical compensators, each a gain times lead, lag and integral sections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError
from epicontrol.linear.design.problem import DesignProblem
from epicontrol.linear.design.result import Design
from epicontrol.linear.design.root_locus import place_lead
from epicontrol.linear.design.screen import values
from epicontrol.linear.design.search import tune
from epicontrol.linear.frequency import log_gain
from epicontrol.linear.spec import SpecLike
from epicontrol.linear.systems import System
from epicontrol.linear.transfer import Transfer


def design_lead(
    plant: System,
    spec: SpecLike,
    *,
    method: str = "search",
    target: complex | None = None,
    zero: float | None = None,
    delay: float = 0,
) -> Design:
    """Design ``gain*(s + zero)/(s + pole)``, with the pole beyond the zero.

    Parameters
    ----------
    plant
        From `linearize`, or a continuous SISO python-control system.
    spec
        The limits. If they cannot be met, the nearest design is returned with ``meets_spec`` false.
    method
        ``"search"`` finds the least gain that meets them. ``"root_locus"`` follows the textbook's
        angle and magnitude conditions and lists its ``steps``; it often misses a requirement.
    target, zero
        For ``"root_locus"``: the closed-loop pole to place, by default from the limits on time and
        overshoot; and the controller's ``zero``, by default under that pole.
    delay
        A reporting delay, added to the plant's own.

    Returns
    -------
    Design
        Its ``parameters`` are ``gain``, ``zero`` and ``pole``.

    References
    ----------
    Ogata (2010), *Modern Control Engineering*, 5th edition, chapter 6, for the root-locus procedure.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> design = design_lead(control.tf(4, [1, 2, 0]), ec.Spec(velocity_constant=20, phase_margin=50))
    >>> design.meets_spec, design.gain < 41.7
    (True, True)
    """
    problem = DesignProblem.read(plant, spec, delay)
    if choice(method, ("search", "root_locus"), "method") == "root_locus":
        return place_lead(problem, target, zero)
    if target is not None or zero is not None:
        raise InputError("target and zero belong to the root-locus procedure", 'Add method="root_locus".')
    return _tune_sections(problem, "lead", ["lead"], _one_section)


def design_lag(plant: System, spec: SpecLike, *, delay: float = 0) -> Design:
    """Design ``gain*(s + zero)/(s + pole)``, with the pole nearer the origin than the zero.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``gain``, ``zero`` and ``pole``.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> spec = ec.Spec(velocity_constant=5, phase_margin=40, gain_margin_db=10)
    >>> design_lag(control.tf(2, [1, 3, 2, 0]), spec).meets_spec
    True
    """
    return _tune_sections(DesignProblem.read(plant, spec, delay), "lag", ["lag"], _one_section)


def design_lead_lag(plant: System, spec: SpecLike, *, delay: float = 0) -> Design:
    """Design a lead and a lag in series: the one for speed and damping, the other for accuracy.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``gain``, ``lead_zero``, ``lead_pole``, ``lag_zero`` and ``lag_pole``.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> spec = ec.Spec(velocity_constant=10, phase_margin=50, gain_margin_db=10)
    >>> design_lead_lag(control.tf(1, [1, 3, 2, 0]), spec).meets_spec
    True
    """
    return _tune_sections(DesignProblem.read(plant, spec, delay), "lead-lag", ["lead", "lag"], _two_sections)


def _two_sections(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    names = ("lead_zero", "lead_pole", "lag_zero", "lag_pole")
    return {"gain": gain} | dict(zip(names, (*pairs[0], *pairs[1]), strict=True))


def design_pi(plant: System, spec: SpecLike, *, delay: float = 0) -> Design:
    """Design ``kp + ki/s``.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``kp`` and ``ki``.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> spec = ec.Spec(settling_time=6, overshoot=5, steady_state_error=0)
    >>> design_pi(control.tf(1, [1, 3, 2]), spec).meets_spec
    True
    """
    return _tune_sections(DesignProblem.read(plant, spec, delay), "PI", ["integral"], _pi)


def design_pid(plant: System, spec: SpecLike, *, delay: float = 0) -> Design:
    """Design ``kp + ki/s + kd*s/(filter_time*s + 1)``, whose filter keeps the input finite.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``kp``, ``ki``, ``kd`` and ``filter_time``.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> spec = ec.Spec(settling_time=5, overshoot=5, phase_margin=60)
    >>> design_pid(control.tf(1, [1, 3, 3, 1]), spec).meets_spec
    True
    """
    return _tune_sections(DesignProblem.read(plant, spec, delay), "PID", ["lead", "integral"], _pid)


def _pi(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    return {"kp": gain, "ki": gain * pairs[0][0]}


def _pid(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    (zero, pole), (reset, _) = pairs
    kp = gain * zero / pole
    return {"kp": kp, "ki": kp * reset, "kd": (gain - kp) / pole, "filter_time": 1 / pole}


#: "lead" and "lag" multiply by (s + z)/(s + p); "integral" adds a term 1/(Ti*s) to what the others make.
Section: TypeAlias = Literal["lead", "lag", "integral"]
#: Names a controller's numbers, given its gain and the (z, p) of each section.
Naming: TypeAlias = Callable[[float, Sequence[tuple[float, float]]], dict[str, float]]

_RATIOS = {"lead": (1.01, 1e3), "lag": (1.01, 1e5)}


def _tune_sections(problem: DesignProblem, kind: str, sections: Sequence[Section], naming: Naming) -> Design:
    """Tune a controller of these sections, with the sign that suits the plant and failing that the other."""
    sign = problem.plant.natural_sign
    return tune(problem, [_Sections(problem, kind, sections, naming, each) for each in (sign, -sign)])


@dataclass(frozen=True, eq=False)
class _Sections:
    """Searched by the gain, each section's zero and, but for an integral, the ratio of its roots."""

    problem: DesignProblem
    kind: str
    sections: Sequence[Section]
    naming: Naming
    sign: float

    @property
    def integrators(self) -> int:
        return int("integral" in self.sections)

    def bounds(self) -> Array:
        low, high = self.problem.span
        gains = -log_gain(self.problem.screen.plant, np.exp(np.linspace(low - 4, high + 3, 30)))
        gains = gains[np.isfinite(gains)]
        columns = [(gains.min() - 8, gains.max() + 8)]
        for section in self.sections:
            columns.append((low - 8, high + 4))
            if section != "integral":
                columns.append(tuple(np.log(_RATIOS[section])))
        return np.array(columns).T

    def sample(self, crossovers: Array, random: np.random.Generator) -> Array:
        count, plant = len(crossovers), self.problem.screen.plant
        columns = [np.zeros(count)]
        for section in self.sections:
            near = np.log(crossovers) + random.uniform(
                *((-2.5, 1) if section == "lead" else (-4.5, 1)), count
            )
            covering = np.log(random.choice(np.append(plant.corners, 1), count)) + random.normal(
                0, 0.5, count
            )
            columns.append(np.where(random.random(count) < 0.7, near, covering))
            if section != "integral":
                columns.append(random.uniform(0, 5, count))
        variables = np.column_stack(columns)
        numerator, denominator = (
            values(part, 1j * crossovers[:, None])[:, 0] for part in self.polynomials(variables)
        )
        variables[:, 0] = (
            random.normal(0, 0.3, count)
            - np.log(np.abs(numerator / denominator))
            - log_gain(plant, crossovers)
        )
        return variables

    def _roots(self, variables: Array) -> list[tuple[Array, Array]]:
        columns = iter(np.exp(variables.T[1:]))
        powers = {"lead": 1, "lag": -1}
        return [
            (
                zero := next(columns),
                0 * zero if section == "integral" else zero * next(columns) ** powers[section],
            )
            for section in self.sections
        ]

    def polynomials(self, variables: Array) -> tuple[Array, Array]:
        numerator, denominator = self.sign * np.exp(variables[:, :1]), np.ones((len(variables), 1))
        for section, (zero, pole) in zip(self.sections, self._roots(variables), strict=True):
            if section == "integral":
                # Added and not multiplied, so that a PID's two zeros may be complex.
                extra = denominator * (zero * numerator[:, -1] / denominator[:, -1])[:, None]
                numerator = _with_root(numerator, pole) + np.hstack([0 * extra[:, :1], extra])
            else:
                numerator = _with_root(numerator, zero)
            denominator = _with_root(denominator, pole)
        return numerator, denominator

    def build(self, variables: Array) -> tuple[Transfer, dict[str, Any]]:
        numerator, denominator = self.polynomials(variables[None])
        controller = self.problem.restore(Transfer.from_polynomials(numerator[0], denominator[0]))
        speed = self.problem.speed
        pairs = [
            (float(zero[0] * speed), float(pole[0] * speed)) for zero, pole in self._roots(variables[None])
        ]
        return controller, self.naming(controller.gain, pairs)


def _with_root(rows: Array, root: Array) -> Array:
    """Multiply each row by its own ``s + root``."""
    blank = np.zeros((len(rows), 1))
    return np.asarray(np.hstack([rows, blank]) + np.hstack([blank, rows * root[:, None]]))


def _one_section(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    """Name the numbers of ``gain*(s + zero)/(s + pole)``."""
    return {"gain": gain, "zero": pairs[0][0], "pole": pairs[0][1]}
