"""What the commands share: the model argument, the outputs, and reading values."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import click

import epicontrol as ec
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.core.files import check_report_path
from epicontrol.core.result import Result

_SET_HELP = "Change a parameter, an initial value or a resting input. Repeatable."
_INFECTED_HELP = "The infected states, where the file does not name them or the inference is wrong."
_REPORT_HELP = "Write a report: .html, .tex, .md or .json."


def number(text: str, where: str) -> float:
    """Read a number, or arithmetic such as ``1/14``."""
    from epicontrol.model.quantities import read_constant

    with located(where):
        return float(read_constant(text))


def assignments(texts: Iterable[str], where: str) -> dict[str, str]:
    """Read ``NAME=VALUE`` pairs."""
    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise InputError(f"{quoted(text)} is not an assignment", "Write NAME=VALUE.", where)
        if found.setdefault(name, value) != value:
            raise InputError(f"{quoted(name)} is given twice", "Give it once.", where)
    return found


def interval(text: str, where: str) -> tuple[float, float]:
    """Read ``LOW:HIGH`` or ``LOW,HIGH``. An end that is empty or ``inf`` is open."""
    inner = text.strip()
    inner = inner[1:-1] if inner[:1] + inner[-1:] in ("[]", "()") and "," in inner else inner
    ends = [end.strip() for end in inner.split(":" if ":" in inner else ",")]
    if len(ends) != 2:
        raise InputError(f"{quoted(text)} is not a range", "Write LOW:HIGH.", where)
    low = -math.inf if ends[0] in ("", "-inf") else number(ends[0], where)
    high = math.inf if ends[1] in ("", "inf") else number(ends[1], where)
    if low > high:
        raise InputError(f"the range {quoted(text)} is empty", "Give the lower limit first.", where)
    return low, high


def schedule(text: str, where: str) -> str | list[tuple[str, ...]]:
    """Read ``TIME:VALUE,TIME:VALUE`` as pairs. A number or an expression stays text."""
    if ":" not in text:
        return text
    pairs = [tuple(entry.split(":")) for entry in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{quoted(text)} is not a schedule", "Write TIME:VALUE,TIME:VALUE.", where)
    return pairs


def schedules(texts: Iterable[str], where: str) -> dict[str, str | list[tuple[str, ...]]]:
    """Read ``NAME=SCHEDULE`` pairs."""
    return {name: schedule(text, where) for name, text in assignments(texts, where).items()}


def load_model(source: str, settings: Iterable[str], infected: str | None = None) -> ec.Model:
    """Load a model, and apply ``--set`` and ``--infected``."""
    from epicontrol.model.model import system_of, with_values
    from epicontrol.model.quantities import known_name

    model, changes = ec.load(source), assignments(settings, "--set")
    if infected is not None:
        with located("--infected"):
            model = model.with_infected([name.strip() for name in infected.split(",")])
    with located("--set"):
        system = system_of(model)
        known = [*system.ranges, *system.groups]
        given = {known_name(name, known, "parameter, state or input"): text for name, text in changes.items()}
        starts = {name: given.pop(name) for name in list(given) if name in (*model.states, *system.outputs)}
        return with_values(model, given, starts) if changes else model


infected_option = click.option("--infected", metavar="E,I", help=_INFECTED_HELP)


def model_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the MODEL argument, ``--set`` and ``--infected``, and pass the command its ``model``."""

    @click.argument("model", metavar="MODEL")
    @click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help=_SET_HELP)
    @infected_option
    @functools.wraps(function)
    def command(model: str, settings: tuple[str, ...], infected: str | None, **options: Any) -> None:
        function(model=load_model(model, settings, infected), **options)

    return command


@dataclass(frozen=True)
class Output:
    """Where a command's answer goes."""

    as_json: bool
    report: str | None

    def show(self, *results: Result, title: str, status: int = 0, data: object = None) -> None:
        """Print results, write the report, and end the command with ``status``.

        The JSON is ``data`` if that is given, and otherwise that of the first result.
        """
        if self.as_json:
            click.echo(json.dumps(results[0].to_dict() if data is None else data, allow_nan=False))
        else:
            click.echo("\n\n".join(map(str, results)))
        if self.report:
            ec.Report(title, inputs=_given()).add(results).save(self.report)
            click.echo(f"Report: {self.report}", err=True)
        click.get_current_context().exit(status)


def _given() -> dict[str, object]:
    """The command and its arguments, but for those that only say where the answer goes."""
    context = click.get_current_context()
    given: dict[str, object] = {"command": f"epicontrol {context.info_name}"}
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        unset = value is None or value is False or value == ()
        if not unset and parameter.name not in ("as_json", "report"):
            given[max(parameter.opts, key=len)] = value
    return given


def output_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add ``--json`` and ``--report``, and pass the command its ``out``."""

    @click.option("--json", "as_json", is_flag=True, help="Print the data alone, as JSON.")
    @click.option("--report", metavar="FILE", help=_REPORT_HELP)
    @functools.wraps(function)
    def command(as_json: bool, report: str | None, **options: Any) -> None:
        if report is not None:
            check_report_path(report)
        function(out=Output(as_json, report), **options)

    return command
