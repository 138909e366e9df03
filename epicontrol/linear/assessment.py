"""Any controller on any plant, judged against a specification."""

from __future__ import annotations

import math
from dataclasses import dataclass

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result
from epicontrol.linear.margins import Margins, margins_of
from epicontrol.linear.plant import Plant
from epicontrol.linear.spec import REQUIREMENTS, Spec, SpecCheck, SpecLike, require_spec
from epicontrol.linear.step import StepMetrics, StepResponse, closed_loop_responses, evaluate, measure
from epicontrol.linear.systems import (
    LinearController,
    System,
    read_controller,
    read_loop,
    require_proper,
    time_unit_of,
)
from epicontrol.linear.transfer import Transfer, feedback
from epicontrol.model.model import Model

#: The requirement that limits the error constant of a loop with as many integrators as its index.
CONSTANTS = ("position_constant", "velocity_constant", "acceleration_constant")


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Result):
    """A linear loop, ``u = controller * (set-point - reported output)``, and how it does.

    ``plot`` takes ``"step"``, ``"input"``, ``"bode"``, ``"nyquist"``, ``"root_locus"`` or ``"diagram"``.

    Attributes
    ----------
    plant
        As it was given.
    controller : control.TransferFunction
        From the error to the change of the input.
    spec, check
        The specification, and its verdict on each requirement.
    figures
        Every figure that a `Spec` can limit, by the same names. All are NaN for an unstable loop.
    step
        The response of the reported output to the set-point; its settling time includes the delay.
    margins
        Those of controller times plant.
    delay
        The whole delay in the loop.
    """

    plant: System
    controller: ct.TransferFunction
    spec: Spec
    check: SpecCheck
    figures: dict[str, float]
    step: StepMetrics
    margins: Margins
    delay: float
    _plant: Transfer
    _input: StepResponse | None

    _json = "controller=_coefficients stable meets_spec missed delay spec check figures step margins"

    @property
    def model(self) -> Model | None:
        """The model of the plant, if that came from `linearize`."""
        return self.plant.model if isinstance(self.plant, Plant) else None

    @property
    def stable(self) -> bool:
        """Whether the closed loop is stable."""
        return self.margins.stable

    @property
    def meets_spec(self) -> bool:
        """Whether the closed loop is stable and meets every requirement."""
        return self.stable and self.check.met

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of the requirements that are not met."""
        return self.check.missed

    @property
    def closed_loop(self) -> ct.TransferFunction:
        """From the set-point to the reported output, with a Padé approximant for any delay."""
        return feedback(self.margins._loop.rational(), Transfer(1.0)).to_control()

    def response(self, t: ArrayLike) -> Array:
        """Return the true output after a unit step of the set-point; the reports follow ``delay`` later."""
        return evaluate(self.step._response, t)

    def input_response(self, t: ArrayLike) -> Array:
        """Return the change of the input after a unit step of the set-point."""
        if self.stable and self._input is None:
            raise InputError("an unfiltered derivative makes the input an impulse", "Add a fast pole.")
        return evaluate(self._input, t)

    @property
    def _coefficients(self) -> dict[str, Array]:
        return {"numerator": self.controller.num[0][0], "denominator": self.controller.den[0][0]}


def plant_of(loop: Assessment) -> Transfer:
    """Return the plant as it was read, with the loop's whole delay."""
    return loop._plant


def assess(
    plant: System, controller: LinearController, spec: SpecLike | None = None, *, delay: float = 0
) -> Assessment:
    """Close a controller around a plant by unity negative feedback, and judge the linear loop.

    Parameters
    ----------
    plant
        From `linearize`, or a continuous SISO python-control system.
    controller
        A python-control system, a gain, or a design.
    spec
        The limits to check. Without them only stability is judged.
    delay
        A reporting delay, added to the plant's own.

    Returns
    -------
    Assessment
        The verdict, every figure, and the closed loop as a python-control system.

    Examples
    --------
    >>> import control
    >>> plant, lead = control.tf(4, [1, 2, 0]), control.tf([41.7, 183.9], [1, 18.4])
    >>> assess(plant, lead, Spec(phase_margin=50, overshoot=10)).missed
    ('overshoot',)
    """
    limits = Spec() if spec is None else require_spec(spec)
    return assess_loop(plant, read_loop(plant, "plant", delay), read_controller(controller), limits)


def assess_loop(given: System, plant: Transfer, controller: Transfer, spec: Spec) -> Assessment:
    """Assess a plant and a controller that have been read."""
    if not controller.gain:
        raise InputError("the controller is zero", "Use step_metrics for the plant alone.", "controller")
    loop, unit = controller * plant, time_unit_of(given)
    require_proper(loop, "controller times plant")
    margins = margins_of(loop, unit)
    output, effort = closed_loop_responses(controller, plant) if margins.stable else (None, None)
    step = measure(output, loop.delay, unit)
    figures = (
        _figures(loop, step, margins, effort) if margins.stable else dict.fromkeys(REQUIREMENTS, math.nan)
    )
    check = spec.check(figures, time_unit=unit)
    system = controller.to_control()
    return Assessment(given, system, spec, check, figures, step, margins, loop.delay, plant, effort)


def _figures(
    loop: Transfer, step: StepMetrics, margins: Margins, effort: StepResponse | None
) -> dict[str, float]:
    figures = {
        "rise_time": step.rise_time,
        "settling_time": step.settling_time,
        "overshoot": step.overshoot,
        "steady_state_error": abs(1 / (1 + loop.dc_gain)),
        "phase_margin": margins.phase_margin,
        "gain_margin_db": abs(margins.gain_margin_db),
        "delay_margin": margins.delay_margin,
    }
    for needed, name in enumerate(CONSTANTS):
        spare = loop.integrators - needed
        figures[name] = abs(loop.low_gain) if spare == 0 else math.inf if spare > 0 else 0.0
    peak = math.inf if effort is None else float(np.abs(effort.samples[1]).max(initial=abs(effort.final)))
    return figures | {"effort": peak}
