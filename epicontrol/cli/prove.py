"""``epicontrol prove``."""

from __future__ import annotations

from typing import Any

import click

import epicontrol as ec
from epicontrol.cli.options import Output, model_options, output_options
from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError
from epicontrol.core.files import check_writable

_EQUILIBRIA = ("disease_free", "endemic")
_ASSUME_HELP = "A comparison of parameters and inputs, as in 'beta2 < beta1' or 'alpha == 0'. Repeatable."


@click.command()
@model_options
@click.argument("equilibrium", required=False, metavar="[disease_free|endemic]")
@click.option("--assume", multiple=True, metavar="TEXT", help=_ASSUME_HELP)
@click.option("--certificate", metavar="FILE", help="Write the certificate of a proved statement, as JSON.")
@click.option("--time-limit", type=float, default=60, show_default=True, help="Seconds for each statement.")
@click.option("--global", "is_global", is_flag=True, help="Prove global stability, by a Lyapunov function.")
@click.option("--function", metavar="TEXT", help="With --global: a Lyapunov function to check.")
@click.option(
    "--domain", multiple=True, metavar="TEXT", help="With --global: a limit on the states. Repeatable."
)
@output_options
def command(
    model: ec.Model,
    equilibrium: str | None,
    certificate: str | None,
    is_global: bool,
    function: str | None,
    domain: tuple[str, ...],
    out: Output,
    **options: Any,
) -> None:
    """Decide the stability of an equilibrium of MODEL, or of both, for all parameter values.

    Parameters without a range are positive, and an input rests unless --assume names it. So --set
    matters only for an input; fix a parameter with --assume. Exit status: 0 proved, 1 refuted, 3 undecided.

    \b
    epicontrol prove sairs
    epicontrol prove seir endemic --assume "u >= 0" --certificate seir.json
    epicontrol prove seir endemic --global
    """
    chosen = (
        _EQUILIBRIA
        if equilibrium is None
        else [choice(equilibrium.replace("-", "_"), _EQUILIBRIA, "equilibrium")]
    )
    if (function is not None or domain) and not is_global:
        raise InputError("--function and --domain belong to a global proof", "Add --global.")
    if (certificate is not None or function is not None) and equilibrium is None:
        raise InputError("--certificate and --function go with one statement", "Add disease_free or endemic.")
    if certificate is not None:
        check_writable(certificate)
    proofs = [
        ec.prove_global(model, name, function=function, domain=domain, **options)
        if is_global
        else ec.prove(model, name, **options)
        for name in chosen
    ]
    if certificate is not None:
        found = proofs[0].certificate
        click.echo(
            f"Certificate: {found.save(certificate) if found else 'none, as nothing is proved'}", err=True
        )
    verdicts = {proof.verdict for proof in proofs}
    status = 1 if "refuted" in verdicts else 3 if "undecided" in verdicts else 0
    both = (
        None if equilibrium else {name: proof.to_dict() for name, proof in zip(chosen, proofs, strict=True)}
    )
    out.show(*proofs, title=model.name, status=status, data=both)
