"""``epicontrol analyze``."""

from __future__ import annotations

import click

import epicontrol as ec
from epicontrol.cli.options import Output, model_options, output_options

_SYMBOL_HELP = "Keep an input that rests at 0 or 1 as a symbol in the formulas. Repeatable."


@click.command()
@model_options
@click.option("--symbol", "symbols", multiple=True, metavar="INPUT", help=_SYMBOL_HELP)
@click.option("--time-limit", default=10.0, show_default=True, help="Seconds for each symbolic step.")
@output_options
def command(model: ec.Model, symbols: tuple[str, ...], time_limit: float, out: Output) -> None:
    """Find R0, the equilibria and their stability.

    \b
    Examples:
      epicontrol analyze seir
      epicontrol analyze sir_vital --set beta=0.3 --symbol v
      epicontrol analyze model.toml --report analysis.html
    """
    analysis = ec.analyze(model, symbols=symbols, time_limit=time_limit)
    out.show(analysis, title=f"Analysis of {model.name}")
