"""``epicontrol simulate``."""

from __future__ import annotations

from typing import Any

import click

import epicontrol as ec
from epicontrol.cli.options import Output, model_options, number, output_options, schedules
from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError
from epicontrol.core.files import check_writable

_INPUT_HELP = "Drive an input or a parameter: a number, an expression, or TIME:VALUE,TIME:VALUE. Repeatable."


@click.command()
@model_options
@click.option("--horizon", default="365", show_default=True, metavar="TIME", help="In the model's time unit.")
@click.option("--input", "inputs", multiple=True, metavar="NAME=SCHEDULE", help=_INPUT_HELP)
@click.option("--every", metavar="TIME", help="The time between the samples of the CSV and the JSON.")
@click.option("--order", type=float, help="Make the model fractional (Caputo), of this order in (0, 1].")
@click.option("--method", metavar="NAME", help="lsoda, predictor_corrector or implicit. [default: chosen]")
@click.option("--steps", type=int, help="A fixed number of steps for a fractional method.")
@click.option("--tolerance", type=float, help="The relative error to aim for.")
@click.option("--csv", metavar="FILE", help="Write the samples as CSV; - is the standard output.")
@output_options
def command(
    model: ec.Model,
    horizon: str,
    inputs: tuple[str, ...],
    every: str | None,
    csv: str | None,
    out: Output,
    **solver: Any,
) -> None:
    """Run MODEL, a catalogue name or a file, and show its peaks and its end.

    \b
    epicontrol simulate seir --horizon 365 --set beta=0.5
    epicontrol simulate seir --input u=30:0.01,90:0 --every 1 --csv run.csv
    """
    from epicontrol.simulation.simulate import spaced
    from epicontrol.simulation.trajectory import as_csv

    if csv == "-" and (out.as_json or out.report):
        raise InputError("it cannot go with --json or --report", "Give --csv a file name.", "--csv -")
    if csv not in (None, "-"):
        check_writable(csv)
    end = positive(number(horizon, "--horizon"), "--horizon")
    times = None if every is None else spaced(positive(number(every, "--every"), "--every"), end)
    run = ec.simulate(model, end, inputs=schedules(inputs, "--input"), times=times, **solver)
    if csv == "-":
        return click.echo(as_csv(run), nl=False)
    if csv is not None:
        click.echo(f"Table: {run.to_csv(csv)}", err=True)
    return out.show(run, title=model.name)
