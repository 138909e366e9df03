"""``epicontrol design``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import epicontrol as ec
from epicontrol.cli.options import Output, assignments, interval, model_options, number, output_options
from epicontrol.core.checks import count, positive
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.core.result import Result, plain

if TYPE_CHECKING:
    from epicontrol.feedback.loop.response import LoopResponse
    from epicontrol.linear.spec import Spec
    from epicontrol.model.model import Model

_KINDS = ("lead", "lag", "lead-lag", "pi", "pid", "lqr")
_STEP = -0.1
# By default --vary draws as many plants as these Runge-Kutta steps pay for, from 10 to 200.
_STEPS_TO_VARY = 2_000_000
_REQUIREMENTS = {
    "rise_time": "At most, from 10 % to 90 %.",
    "settling_time": "At most, into a band of 2 %.",
    "overshoot": "At most, in per cent.",
    "steady_state_error": "At most, as a share of the step: 0.01 is 1 %.",
    "phase_margin": "At least, in degrees.",
    "gain_margin_db": "At least, in decibels.",
    "delay_margin": "At least, in time.",
    "position_constant": "At least.",
    "velocity_constant": "At least.",
    "acceleration_constant": "At least.",
    "effort": "The most that the input may move for each unit of step.",
}
_NUMBERS = {
    "setpoint": "The wanted output. Without --at, design at the point that holds it.",
    "step": "The change of the output in the nonlinear check, as a share. [default: -0.1]",
    "delay": "The age of a report when the controller gets it.",
    "period": "The sampling period, for which each decision is held.",
    "rate_limit": "The greatest change of the input in a unit of time.",
    "horizon": "The length of the nonlinear run. [default: until it settles]",
}


def _number_options(function: Callable[..., None]) -> Callable[..., None]:
    def read(_: click.Context, option: click.Parameter, text: str | None) -> float | None:
        return None if text is None else number(text, option.opts[0])

    for name, text in reversed((_REQUIREMENTS | _NUMBERS).items()):
        function = click.option(f"--{name.replace('_', '-')}", metavar="X", callback=read, help=text)(
            function
        )
    return function


@click.command()
@model_options
@click.option("--input", metavar="NAME", help="An input or a parameter. [default: the only input]")
@click.option("--output", metavar="EXPRESSION", help="What is measured. [default: the only output]")
@click.option("--at", metavar="POINT", help="endemic, disease_free, or S=0.5,I=0.1. [default: endemic]")
@click.option("--controller", "kind", type=click.Choice(_KINDS, False), default="lead", show_default=True)
@click.option(
    "--method", metavar="NAME", help="root_locus designs a lead as the textbook does. [default: search]"
)
@_number_options
@click.option("--limits", metavar="LOW:HIGH", help="Of the input; ':' lifts them. [default: its range]")
@click.option("--require", "requirements", multiple=True, metavar="TEXT", help='As in "i <= 0.05 from 20".')
@click.option("--vary", multiple=True, metavar="NAME=RANGE", help="Check over LOW:HIGH, or as in beta=20%.")
@click.option("--samples", type=int, metavar="N", help="Plants for --vary. [default: 200, or fewer if slow]")
@click.option("--tune", is_flag=True, help="Tune on the nonlinear loop, in place of the linear design.")
@click.option("--nonlinear/--no-nonlinear", default=True, help="Check on the nonlinear model. [default: do]")
@output_options
def command(model: Model, out: Output, **options: Any) -> None:
    """Design a controller for MODEL, and check it on the nonlinear model within the input's limits.

    The linear verdict decides the exit status. The nonlinear one does too once you say what it is to
    judge, with --step, --setpoint, --require or --vary; with --tune it decides alone.

    \b
    epicontrol design sir_vital --input u --output force --rise-time 2 --settling-time 4 \\
        --overshoot 10 --steady-state-error 0.01
    epicontrol design sir_vital --input mask --output i --setpoint 0.04 --delay 1 --controller pi \\
        --tune --horizon 300 --require "i <= 0.055" --require "0.038 <= i <= 0.042 from 120"
    """
    from epicontrol.feedback.loop.response import Summary

    limits = {name: options.pop(name) for name in _REQUIREMENTS}
    request = _DesignRequest(model, ec.Spec(**limits), **options)
    request.check()
    shown, checks, data = request.tuned() if request.tune else request.designed()
    summary = Summary(checks, tuple(name for name in checks if name != "nonlinear" or request.is_binding))
    status = {True: 0, False: 1, None: 3}[summary.meets_spec]
    extra = {name: checks.get(name) for name in ("nonlinear", "robustness")}
    data |= {name: None if isinstance(part, str) else part for name, part in extra.items()}
    kind = request.kind.upper() if request.kind in ("pi", "pid", "lqr") else request.kind.capitalize()
    title = f"{kind} control of {model.name}"
    out.show(
        *shown,
        summary,
        title=title,
        status=status,
        data=plain(data) | summary.to_dict() if out.as_json else None,
    )


@dataclass(frozen=True)
class _DesignRequest:
    model: Model
    spec: Spec
    input: str | None
    output: str | None
    at: str | None
    kind: str
    method: str | None
    setpoint: float | None
    step: float | None
    delay: float | None
    period: float | None
    rate_limit: float | None
    horizon: float | None
    limits: str | None
    requirements: tuple[str, ...]
    vary: tuple[str, ...]
    samples: int | None
    tune: bool
    nonlinear: bool

    @property
    def is_binding(self) -> bool:
        """Whether the user, and not a default, said what the nonlinear check is to judge."""
        named = (
            self.step is not None or self.setpoint is not None or self.requirements or self.vary or self.tune
        )
        return bool(named) and self.nonlinear

    def check(self) -> None:
        """Refuse options that contradict each other, before any work."""
        if not (self.spec.limits or (self.tune and self.requirements)):
            raise InputError(
                "there is no specification", "Give limits such as --settling-time and --overshoot."
            )
        if self.method not in (None, "search") and (self.kind != "lead" or self.tune):
            raise InputError(
                "only the linear design of a lead has other methods", "Leave it out.", "--method"
            )
        if not self.nonlinear and (self.tune or self.requirements or self.vary):
            raise InputError("--tune, --require and --vary need the nonlinear model", "", "--no-nonlinear")
        if self.requirements and self.horizon is None:
            raise InputError("a requirement needs the length of the run", "Give --horizon.", "--require")
        if None not in (self.at, self.setpoint, self.step):
            raise InputError(
                "with --at, both say where the output is to go", "Give one.", "--setpoint, --step"
            )
        self._check_numbers()

    def _check_numbers(self) -> None:
        if self.samples is not None and not self.vary:
            raise InputError("there is nothing to draw from", "Give --vary.", "--samples")
        if self.samples is not None:
            count(self.samples, "--samples", 1)
        if self.period is not None:
            positive(self.period, "--period")
        if (self.delay or 0) < 0:
            raise InputError("a delay cannot be negative", "Give 0 or more.", "--delay")

    def designed(self) -> tuple[list[Result], dict[str, Any], dict[str, Any]]:
        """Return what to show, the checks, and the data of a linear design."""
        # Holding a decision delays it by half the period, on average.
        lag = (self.delay or 0) + (self.period or 0) / 2
        point = self._point()
        plant = ec.linearize(
            getattr(point, "model", self.model), point, input=self.input, output=self.output, delay=lag
        )
        method = {"method": self.method.replace("-", "_")} if self.method not in (None, "search") else {}
        design = getattr(ec, f"design_{self.kind.replace('-', '_')}")(plant, self.spec, **method)
        discrete = None if self.period is None else ec.discretize(design, self.period)
        checks = {"linear": design, **self._checks(design, plant)}
        shown = [
            part for part in (plant, design, discrete, *list(checks.values())[1:]) if isinstance(part, Result)
        ]
        return shown, checks, design.to_dict() | {"plant": plant, "discrete": discrete}

    def tuned(self) -> tuple[list[Result], dict[str, Any], dict[str, Any]]:
        """Return the same for a controller that is tuned on the nonlinear loop."""
        point = None if self._from_initial else self._point()
        loop = self._loop(None, point, self.input, self.output)
        asked: dict[str, Any] = self._asked | ({"samples": self.samples} if self.samples else {})
        tuning = ec.tune(loop, self.kind, ranges=self._ranges() or None, **asked)
        checks = {"nonlinear": tuning.response} | ({"robustness": tuning.robustness} if self.vary else {})
        controller = {"numerator": tuning.controller.num[0][0], "denominator": tuning.controller.den[0][0]}
        data = {
            "kind": tuning.kind,
            "parameters": tuning.parameters,
            "controller": controller,
            "bias": loop.bias,
        }
        return [tuning], checks, data

    def _point(self) -> Any:
        if self.at is None and self.setpoint is not None:
            return ec.operating_point(
                self.model, input=self.input, output=self.output, setpoint=self.setpoint
            )
        if self.at is None or "=" not in self.at:
            return (self.at or "endemic").replace("-", "_")
        return {name: number(text, "--at") for name, text in assignments(self.at.split(","), "--at").items()}

    @property
    def _from_initial(self) -> bool:
        """Whether the run goes from the model's initial state to the set-point."""
        return (
            self.setpoint is not None and self.at is None and self.step is None and bool(self.model.initial)
        )

    @property
    def _asked(self) -> dict[str, Any]:
        return {"horizon": self.horizon, "spec": self.spec, "requirements": self.requirements}

    def _loop(self, controller: Any, point: Any, input: str | None, output: str | None) -> ec.Loop:
        aimed = self._from_initial or (self.at is not None and self.setpoint is not None)
        return ec.Loop(
            self.model,
            controller,
            input=input,
            output=output,
            at=point,
            start="initial" if self._from_initial else None,
            setpoint=self.setpoint if aimed else None,
            step=None if aimed else _STEP if self.step is None else self.step,
            limits=None if self.limits is None else interval(self.limits, "--limits"),
            rate_limit=self.rate_limit,
            delay=self.delay or 0,
            period=self.period,
        )

    def _checks(self, design: Any, plant: Any) -> dict[str, Any]:
        if not self.nonlinear:
            return {"nonlinear": "--no-nonlinear was given"}
        if not (self.is_binding or plant.output_value):
            return {"nonlinear": "the output is 0 at this point, so give --setpoint"}
        loop = self._loop(design, plant, plant.input, plant.output)
        try:
            response = loop.run(**self._asked)
        except ConvergenceError as error:
            return {"nonlinear": error.cause}
        return {"nonlinear": response} | ({"robustness": self._varied(loop, response)} if self.vary else {})

    def _varied(self, loop: ec.Loop, response: LoopResponse) -> Result:
        from epicontrol.simulation.trajectory import path_of

        samples = self.samples or min(max(_STEPS_TO_VARY // len(path_of(response).t), 10), 200)
        return ec.robustness(loop, self._ranges(), samples=samples, **self._asked)

    def _ranges(self) -> dict[str, Any]:
        given = assignments(self.vary, "--vary")
        return {
            name: text if text.endswith("%") else interval(text, "--vary") for name, text in given.items()
        }
