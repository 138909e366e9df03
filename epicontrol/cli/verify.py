"""``epicontrol verify``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import epicontrol as ec
from epicontrol.cli.options import Output, assignments, output_options
from epicontrol.core.errors import InputError, located

_SET_HELP = "Check the claims with this parameter or input fixed. Repeatable."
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
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help=_SET_HELP)
@output_options
def command(file: str, settings: tuple[str, ...], time_limit: float, out: Output) -> None:
    """Recheck FILE in exact arithmetic: a certificate (JSON), or the claims of a paper (TOML).

    Exit status: 0 confirmed, 1 rejected or refuted, 2 unreadable, 3 undecided.

    \b
    epicontrol verify seir.json
    epicontrol verify claims.toml --report errata.html
    """
    result = ec.verify(_with_values(file, settings) if settings else file, time_limit=time_limit)
    out.show(result, title=Path(file).name, status=_STATUS[result.verdict])


def _with_values(file: str, settings: tuple[str, ...]) -> dict[str, Any]:
    """Return the claims of a file, with each setting assumed in all of them."""
    from epicontrol.model.quantities import known_name, read_constant
    from epicontrol.proof.verification import as_certificate

    if as_certificate(file) is not None:
        cause = "a certificate is checked as it stands"
        raise InputError(cause, "Prove the statement again with --assume 'NAME == VALUE'.", "--set")
    claims, given = ec.Claims.load(file), assignments(settings, "--set")
    names, document = [*claims.model.parameters, *claims.model.inputs], claims.to_dict()
    with located("--set"):
        fixed = [
            f"{known_name(key, names, 'parameter')} == {read_constant(text)}" for key, text in given.items()
        ]
    return document | {"assume": [document.get("assume", []), *fixed]}
