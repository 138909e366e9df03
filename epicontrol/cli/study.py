"""``epicontrol study``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import epicontrol as ec
from epicontrol.cli.options import Output, assignments, interval, model_options, number, output_options
from epicontrol.core.errors import located
from epicontrol.core.files import check_writable

_HORIZON_HELP = "The final time of the simulation and the plan. [default: until the outbreak settles]"
_INPUT_HELP = "Make a parameter a control, or give an input other limits. Repeatable."
_RANGE_HELP = "Sample this parameter for the PRCC. Repeatable. [default: all, within 25 %]"


@click.command()
@model_options
@click.option("--cost", metavar="EXPRESSION", help="A running cost; adds optimal control. Needs --horizon.")
@click.option("--horizon", metavar="TIME", help=_HORIZON_HELP)
@click.option("--input", "inputs", multiple=True, metavar="NAME=LOW:HIGH", help=_INPUT_HELP)
@click.option("--parameter", metavar="NAME", help="The one to vary in the bifurcation diagram.")
@click.option("--range", "ranges", multiple=True, metavar="NAME=LOW:HIGH|N%", help=_RANGE_HELP)
@click.option("--seed", type=int, default=0, show_default=True, help="Of the PRCC's sample.")
@click.option("--time-limit", type=float, default=60, show_default=True, help="Seconds for the whole study.")
@click.option("--certificates", metavar="FOLDER", help="Write the certificate of each proof there, as JSON.")
@click.option("--progress/--no-progress", default=None, help="Show a bar. [default: on a terminal]")
@output_options
def command(
    model: ec.Model,
    horizon: str | None,
    inputs: tuple[str, ...],
    ranges: tuple[str, ...],
    certificates: str | None,
    out: Output,
    **options: Any,
) -> None:
    """Do the analysis section of a paper for MODEL: a catalogue name, or a TOML, SBML or LaTeX file.

    The terminal shows the summary and the main results, and the report all of it. A part that has no answer
    says why, and the exit status is 0 all the same.

    \b
    epicontrol study seir --report study.html --certificates proofs
    epicontrol study model.xml --input u=0:0.9 --cost "I + u^2" --horizon 200 --json
    """
    if certificates is not None:
        check_writable(Path(certificates) / "certificate.json")
    if limits := {name: interval(text, "--input") for name, text in assignments(inputs, "--input").items()}:
        with located("--input"):
            model = model.with_inputs(limits)
    sampled = {
        name: text if text.endswith("%") else interval(text, "--range")
        for name, text in assignments(ranges, "--range").items()
    }
    end = None if horizon is None else number(horizon, "--horizon")
    found = ec.study(model, horizon=end, ranges=sampled or None, **options)
    if certificates is not None:
        paths = ", ".join(map(str, found.save_certificates(certificates)))
        click.echo(f"Certificates: {paths or 'none, as nothing is proved'}", err=True)
    out.show(found, title=f"Study of {model.name}")
