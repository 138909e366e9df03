"""A controller closed around the nonlinear model."""

from __future__ import annotations

from typing import Any

from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.feedback.loop.controllers import (
    Controller,
    LinearLaw,
    is_function,
    read_law,
    unwrap,
)
from epicontrol.feedback.loop.response import LoopResponse, RunDetails, response_fields
from epicontrol.feedback.loop.runner import LoopSetup, Runner, read_tolerance
from epicontrol.feedback.loop.start import read_start
from epicontrol.feedback.loop.verdict import LinearizedLoop
from epicontrol.feedback.loop.wiring import Limits, SetPoint, Wiring, read_actuator, read_reporting
from epicontrol.feedback.signals import numbers
from epicontrol.linear.spec import Spec
from epicontrol.model.arguments import is_list, read_inputs, read_outputs
from epicontrol.model.model import Model, require_classical
from epicontrol.model.types import Comparisons, Expressions, Names, PerSignal, Point, Schedules

_FALLBACK_TOLERANCE = 0.02


class Loop:
    """A controller closed around the nonlinear model, with the limits and the lags of a real policy.

    A linear controller commands ``bias + C(setpoint - reported output)``, from a state of zero.

    Parameters
    ----------
    model
        A classical model.
    controller
        A python-control system (continuous or discrete, linear or not), a gain, a design, or a
        function ``f(t, y)`` that returns the input itself. ``y`` is the reported output: a number,
        or a dict if ``output`` is a list or is left out. A design also brings its input, output,
        point, delay and specification. ``None`` leaves the input at its bias, ready for `tune`.
    input, output
        An input or a parameter, and any expression; or lists of them.
    setpoint
        The wanted output, or ``{time: value}``. By default the output at ``at``.
    step
        In place of a set-point: the wanted change of the output, as a share. -0.1 is 10 % less.
    at
        The operating point, at which a run also starts: ``"endemic"``, an equilibrium, what
        `operating_point` returns, or a dict. By default the one that holds the set-point, and a run
        then starts from the model's initial state.
    start
        Another state at time 0: ``"initial"``, or anything that ``at`` takes.
    bias
        The command at zero error. By default the input at the operating point, or else its resting value.
    limits
        ``(low, high)``, by default the input's range. ``(None, None)`` lifts them.
    rate_limit
        The greatest change of the input in a unit of time.
    anti_windup
        For the integrators of a linear controller: ``"clamping"`` (also called ``"pause"``) stops them
        while they push against a limit. Or a tracking time for back-calculation, or ``"none"``.
    delay
        The age of a report when the controller gets it.
    period
        The sampling period, for which each decision is held. A continuous controller takes its Tustin form.
    noise, seed
        The standard deviation of the Gaussian error of each report, and its seed.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> pi = control.tf([-10, -0.1], [1, 0])
    >>> loop = Loop(ec.load("sir_vital"), pi, input="mask", output="i", setpoint=0.04, delay=1)
    >>> response = loop.run(300, requirements=["i <= 0.055", "0.038 <= i <= 0.042 from 120"])
    >>> response.meets_spec, round(response.peak("i").value, 3)
    (True, 0.049)
    """

    def __init__(
        self,
        model: Model,
        controller: Controller | None = None,
        *,
        input: Names | None = None,
        output: Expressions | None = None,
        setpoint: SetPoint | None = None,
        step: PerSignal[float] | None = None,
        at: Point | None = None,
        start: Point | None = None,
        bias: PerSignal[float] | None = None,
        limits: Limits | None = None,
        rate_limit: PerSignal[float] | None = None,
        anti_windup: str | float | None = "pause",
        delay: float | None = None,
        period: float | None = None,
        noise: PerSignal[float] = 0,
        seed: int = 0,
    ) -> None:
        require_classical(model, "a feedback loop")
        plant, plain_function = getattr(controller, "plant", None), is_function(controller)
        if hasattr(plant, "model") and at is None and setpoint is None:
            at = plant
        source = at if hasattr(at, "output") else plant
        if output is None:
            output = getattr(source, "output", model.states if plain_function else None)
        model, inputs = read_inputs(model, getattr(source, "input", None) if input is None else input)
        outputs, named = read_outputs(model, output), is_list(output)
        period = None if period is None else positive(period, "period")
        law = read_law(unwrap(controller), inputs, tuple(outputs), named, period)
        first = read_start(model, at, start).aimed(outputs, setpoint, step)
        if not plain_function:
            if first.setpoints is None and controller is not None:
                raise InputError("the controller has nothing to aim at", "Give setpoint=, step= or at=.")
            first = first.with_point(inputs, tuple(outputs))
        resting = first.point.values if first.point else model.inputs
        delay, period = getattr(controller, "delay", 0) if delay is None else delay, period or law.period
        wiring = Wiring(
            first.model,
            inputs,
            outputs,
            first.setpoints,
            numbers([resting[name] for name in inputs] if bias is None else bias, inputs, "bias"),
            read_actuator(model, inputs, limits, rate_limit, anti_windup),
            read_reporting(tuple(outputs), delay, period, noise, seed),
        )
        self._setup = LoopSetup(wiring, first, law.sampled(period), getattr(controller, "spec", None), named)

    @property
    def model(self) -> Model:
        """The model, with its inputs resting where they are just before time 0."""
        return self._setup.wiring.model

    @property
    def controller(self) -> Any:
        """The python-control system, the gain or the function."""
        return self._setup.law.source

    @property
    def bias(self) -> dict[str, float]:
        """The command of each input at zero error."""
        return dict(zip(self._setup.wiring.inputs, self._setup.wiring.bias.tolist(), strict=True))

    def run(
        self,
        horizon: float | None = None,
        *,
        spec: Spec | None = None,
        requirements: Comparisons = (),
        inputs: Schedules | None = None,
        tolerance: float | None = None,
    ) -> LoopResponse:
        """Simulate the loop, and judge the response.

        Parameters
        ----------
        horizon
            By default, with a linear controller, long enough for the output to settle.
        spec
            A `Spec`. Its step figures are measured on this run, and its margins and error
            constants on the loop linearized at the operating point.
        requirements
            Comparisons that must hold throughout, or ``from``, ``until`` or ``at`` a time:
            ``["i <= 0.055", "0.038 <= i <= 0.042 from 120"]``.
        inputs
            What else changes, as in `simulate`: ``{"beta": {50: 1.4}}``. The controller is not told.
        tolerance
            The error of each state relative to its movement, 1e-4 by default. Where that default
            is out of reach, as with an on-off policy, up to 0.02 is accepted with a warning.

        Returns
        -------
        LoopResponse
            The trajectory, with its step figures and a check of each requirement.

        Raises
        ------
        ConvergenceError
            If the tolerance is out of reach.
        """
        runner = Runner(self._setup, horizon, spec, requirements, inputs, read_tolerance(tolerance))
        wiring, law, case, judge = self._setup.wiring, self._setup.law, self._setup.nominal, runner.judge
        point, notes = self._setup.start.point, self._setup.start.notes
        record = runner.record(case, law, fallback_tolerance=_FALLBACK_TOLERANCE if tolerance is None else 0)
        if record.error is not None and record.error > runner.tolerance:
            notes += (
                f"the run is accurate to {record.error:.1g} only, as something in it switches or is stiff",
            )
        verdict = judge(record, case, LinearizedLoop(wiring, point, judge.spec).figures(law))
        prediction = (
            runner.predict(record, case, law, point) if isinstance(law, LinearLaw) and point else None
        )
        details = RunDetails(wiring, judge.bounds, prediction, notes)
        return LoopResponse(**response_fields(runner.experiment, record, verdict, details))

    def __repr__(self) -> str:
        wiring = self._setup.wiring
        return f"<Loop on {self.model.name!r}: {listed(wiring.outputs)} -> {listed(wiring.inputs)}>"


def setup_of(loop: object) -> LoopSetup:
    """Return what a loop, or that of a tuning, is made of. Anything else is refused."""
    found = getattr(loop, "loop", loop)
    if not isinstance(found, Loop):
        raise InputError(f"{quoted(loop)} is not a loop", "Pass ec.Loop(model, controller, ...).", "loop")
    return found._setup


def loop_of(setup: LoopSetup) -> Loop:
    """Return a loop from arguments that have been read already."""
    loop = Loop.__new__(Loop)
    loop._setup = setup
    return loop
