"""``epicontrol verify``."""

from __future__ import annotations

from pathlib import Path

import click

import epicontrol as ec
from epicontrol.cli.options import Output, output_options

_STATUS = {"confirmed": 0, "rejected": 1, "refuted": 1, "undecided": 3}


@click.command()
@click.argument("file", metavar="FILE")
@click.option(
    "--time-limit",
    type=float,
    default=60,
    show_default=True,
    help="Seconds for a certificate, or for each claim.",
)
@output_options
def command(file: str, time_limit: float, out: Output) -> None:
    """Recheck FILE in exact arithmetic: a certificate (JSON), or the claims of a paper (TOML).

    Exit status: 0 confirmed, 1 rejected or refuted, 2 unreadable, 3 undecided.

    \b
    epicontrol verify seir.json
    epicontrol verify claims.toml --report errata.html
    """
    result = ec.verify(file, time_limit=time_limit)
    out.show(result, title=Path(file).name, status=_STATUS[result.verdict])
