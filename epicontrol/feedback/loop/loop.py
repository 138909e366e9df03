"""A controller closed around the nonlinear model."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import count, positive
from epicontrol.core.errors import InputError, listed
from epicontrol.feedback.loop.controllers import Law, LinearLaw, PythonLaw, is_function, read_law, unwrap
from epicontrol.feedback.loop.record import Setting
from epicontrol.feedback.loop.response import LoopResponse, fields_of
from epicontrol.feedback.loop.runner import Runner, read_tolerance, settled_horizon
from epicontrol.feedback.loop.start import read_start
from epicontrol.feedback.loop.verdict import Linearized
from epicontrol.feedback.loop.wiring import Case, Wiring, read_actuator, read_reporting
from epicontrol.feedback.signals import is_list, numbers, read_inputs, read_outputs
from epicontrol.model.model import Model, require_classical

_PASSABLE = 0.02
_PROBE_STEPS = 150_000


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
        The command at zero error. By default the input at the operating point, or else at rest.
    limits
        ``(low, high)``, by default the input's range. ``(None, None)`` lifts them.
    rate_limit
        The greatest change of the input in a unit of time.
    anti_windup
        For the integrators of a linear controller: ``"pause"`` while they push against a limit, a
        tracking time for back-calculation, or ``"none"``.
    delay
        The age of a report when the controller gets it.
    period
        The time for which each decision is held. A continuous controller takes its Tustin form.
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
        controller: Any = None,
        *,
        input: str | Sequence[str] | None = None,
        output: str | Sequence[str] | None = None,
        setpoint: Any = None,
        step: Any = None,
        at: Any = None,
        start: Any = None,
        bias: Any = None,
        limits: Any = None,
        rate_limit: Any = None,
        anti_windup: str | float | None = "pause",
        delay: float | None = None,
        period: float | None = None,
        noise: Any = 0,
        seed: int = 0,
    ) -> None:
        require_classical(model, "a feedback loop")
        plant, plain_function = getattr(controller, "plant", None), is_function(controller)
        if hasattr(plant, "model") and at is None and setpoint is None:
            at = plant
        source = at if hasattr(at, "output") else plant
        output = (
            getattr(source, "output", model.states if plain_function else None) if output is None else output
        )
        model, inputs = read_inputs(model, getattr(source, "input", None) if input is None else input)
        outputs = read_outputs(model, output)
        self._named, self._spec = is_list(output), getattr(controller, "spec", None)
        period = None if period is None else positive(period, "period")
        law = read_law(unwrap(controller), inputs, tuple(outputs), self._named, period)
        self._start = read_start(model, at, start).aimed(outputs, setpoint, step)
        if not plain_function:
            if self._start.setpoints is None and controller is not None:
                raise InputError("the controller has nothing to aim at", "Give setpoint=, step= or at=.")
            self._start = self._start.with_point(inputs, tuple(outputs))
        resting = self._start.point.values if self._start.point else model.inputs
        delay = getattr(controller, "delay", 0) if delay is None else delay
        self._wiring = Wiring(
            self._start.model,
            inputs,
            outputs,
            self._start.setpoints,
            numbers([resting[name] for name in inputs] if bias is None else bias, inputs, "bias"),
            read_actuator(model, inputs, limits, rate_limit, anti_windup),
            read_reporting(tuple(outputs), delay, period or law.period, noise, count(seed, "seed", 0, 2**63)),
        )
        self._take(unwrap(controller), law)

    def _take(self, controller: Any, law: Law) -> None:
        self._law = law.sampled(self._wiring.reporting.period)
        self._controller = None if isinstance(law, PythonLaw) else controller

    @property
    def model(self) -> Model:
        """The model, with its inputs resting where they are just before time 0."""
        return self._wiring.model

    @property
    def controller(self) -> Any:
        """The python-control system, the gain or the function."""
        return self._law.source if isinstance(self._law, PythonLaw) else self._controller

    @property
    def bias(self) -> dict[str, float]:
        """The command of each input at zero error."""
        return dict(zip(self._wiring.inputs, self._wiring.bias.tolist(), strict=True))

    def run(
        self,
        horizon: float | None = None,
        *,
        spec: Any = None,
        requirements: str | Sequence[str] = (),
        inputs: Mapping[str, Any] | None = None,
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

        Raises
        ------
        ConvergenceError
            If the tolerance is out of reach.
        """
        runner = self._runner(horizon, spec, requirements, inputs, read_tolerance(tolerance))
        case, law, point = self._case, self._law, self._start.point
        record = runner.record(case, law, passable=_PASSABLE if tolerance is None else 0)
        rough = [
            f"the run is accurate to {record.error or 0:.1g} only, as something in it switches or is stiff"
        ]
        verdict = runner.judge(
            record, case, Linearized(self._wiring, point, runner.judge.spec).figures(self.controller)
        )
        return LoopResponse(
            **fields_of(runner.setting, record, runner.judge, verdict),
            _prediction=runner.predict(record, case, law, point)
            if isinstance(law, LinearLaw) and point
            else None,
            _notes=(*self._start.notes, *rough * ((record.error or 0) > runner.tolerance)),
        )

    def __repr__(self) -> str:
        return (
            f"<Loop on {self.model.name!r}: {listed(self._wiring.outputs)} -> {listed(self._wiring.inputs)}>"
        )

    @property
    def _case(self) -> Case:
        return Case(self._start.x, {}, 0.0, self._wiring.reporting.seed)

    def _with(self, controller: Any) -> Loop:
        """Return the same loop with another controller."""
        loop, wiring = copy.copy(self), self._wiring
        loop._take(controller, self._read(controller))
        if loop._law.period and not wiring.reporting.period:
            raise InputError("the controller is discrete", "Give the loop its period.", "controller")
        return loop

    def _read(self, controller: Any) -> Law:
        wiring = self._wiring
        return read_law(
            controller, wiring.inputs, tuple(wiring.outputs), self._named, wiring.reporting.period
        )

    def _runner(self, horizon: Any, spec: Any, requirements: Any, inputs: Any, tolerance: float) -> Runner:
        if horizon is None:
            if requirements or inputs or not isinstance(self._law, LinearLaw):
                cause = "it can be chosen only for the plain step response of a linear controller"
                raise InputError(cause, "Give the length of the run.", "horizon")
            about = (self._start.point or self._case).x
            horizon = settled_horizon(self._wiring, self._law, about, self._output)
        setting = Setting.of(self._wiring, positive(horizon, "horizon"), inputs)
        return Runner(setting, self._law, self._spec if spec is None else spec, requirements, tolerance)

    def _output(self, horizon: float) -> Array | None:
        runner = Runner(Setting.of(self._wiring, horizon, None), self._law, None, (), 1e-3)
        runner.compiled.most = min(runner.compiled.most, max(_PROBE_STEPS, 2 * runner.compiled.steps(0)))
        record = runner.record(self._case._replace(seed=None), self._law)
        return runner.judge.outputs(record, np.linspace(0, horizon, 4001))[:, 0] if record.complete else None
