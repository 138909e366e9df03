"""``epicontrol optimize``."""

from __future__ import annotations

from typing import Any

import click

import epicontrol as ec
from epicontrol.cli.options import Output, assignments, interval, model_options, number, output_options
from epicontrol.cli.options import schedules as read_schedules
from epicontrol.core.files import check_writable

_HORIZON_HELP = "The final time; LOW:HIGH or 'free' lets the optimiser choose it."
_INPUT_HELP = (
    "An input to optimise, with narrower limits if given; the others rest. Repeatable. [default: all]"
)
_SCHEDULE_HELP = "Drive a parameter or another input: an expression, or TIME:VALUE,TIME:VALUE. Repeatable."
_METHODS = click.Choice(["direct", "shooting", "sweep", "all"])


@click.command()
@model_options
@click.option("--cost", metavar="EXPRESSION", help="The running cost, integrated over the horizon.")
@click.option("--terminal-cost", metavar="EXPRESSION", help="The cost of the final state.")
@click.option("--horizon", default="365", show_default=True, metavar="TIME", help=_HORIZON_HELP)
@click.option(
    "--constraint", "constraints", multiple=True, metavar="RELATION", help="Holds at all times. Repeatable."
)
@click.option("--final", multiple=True, metavar="RELATION", help="Holds at the final time. Repeatable.")
@click.option(
    "--budget", "budgets", multiple=True, metavar="RELATION", help="Limits the integral of its left side."
)
@click.option("--input", "inputs", multiple=True, metavar="NAME[=LOW:HIGH]", help=_INPUT_HELP)
@click.option("--schedule", "schedules", multiple=True, metavar="NAME=SCHEDULE", help=_SCHEDULE_HELP)
@click.option("--period", metavar="TIME", help="Hold the inputs for this long.")
@click.option(
    "--method", type=_METHODS, default="direct", show_default=True, help="'all' compares the three."
)
@click.option(
    "--tolerance", type=float, default=1e-6, show_default=True, help="The relative error of the cost."
)
@click.option("--time-limit", type=float, default=300, show_default=True, help="In seconds, for each method.")
@click.option("--csv", metavar="FILE", help="Write the states and inputs as CSV.")
@output_options
def command(
    model: ec.Model,
    method: str,
    tolerance: float,
    time_limit: float,
    csv: str | None,
    out: Output,
    **parts: Any,
) -> None:
    """Find the inputs of MODEL, a catalogue name or a file, that minimise a cost.

    Exits with 1 if the constraints cannot be met, and with 3 if the method fails or the methods disagree.

    \b
    epicontrol optimize sird --cost "I^2 + D^2 + u^2/2" --horizon 365 --method all
    epicontrol optimize sir --cost "u^2" --constraint "I <= 0.1" --horizon 100 --period 7
    """
    if csv is not None:
        check_writable(csv)
    problem = _problem(model, **parts)
    settings = {"tolerance": tolerance, "time_limit": time_limit}
    compared = None
    if method == "all":
        compared = problem.compare({name: {"method": name} | settings for name in _METHODS.choices[:-1]})
    best = compared.best if compared else problem.solve(method, **settings)  # type: ignore[arg-type]
    if csv is not None:
        click.echo(f"Table: {best.to_csv(csv)}", err=True)
    if compared is None:
        return out.show(best, title=model.name)
    data = best.to_dict() | {"comparison": compared.to_dict()}
    return out.show(best, compared, title=model.name, data=data, status=3 if compared.agree is False else 0)


def _problem(
    model: ec.Model,
    horizon: str,
    inputs: tuple[str, ...],
    schedules: tuple[str, ...],
    period: str | None,
    **parts: Any,
) -> ec.OptimalControl:
    limits: dict[str, Any] = {name.strip(): None for name in inputs if "=" not in name}
    ranged = assignments((text for text in inputs if "=" in text), "--input")
    limits |= {name: interval(text, "--input") for name, text in ranged.items()}
    return ec.OptimalControl(
        model,
        horizon=_horizon(horizon),
        inputs=limits or None,
        schedules=read_schedules(schedules, "--schedule"),
        period=None if period is None else number(period, "--period"),
        **parts,
    )


def _horizon(text: str) -> float | tuple[float, float] | None:
    if text == "free":
        return None
    if ":" not in text:
        return number(text, "--horizon")
    low, high = interval(text, "--horizon")
    return max(low, 0), high
