"""``epicontrol models``."""

from __future__ import annotations

import os

import click

from epicontrol.cli.options import Output, infected_option, load_model, output_options
from epicontrol.core.errors import InputError


@click.command()
@click.argument("source", metavar="[MODEL]", required=False)
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Change a value. Repeatable.")
@infected_option
@click.option("--save", metavar="FILE", help="Write the model to a new file: SBML if .xml, else TOML.")
@output_options
def command(
    source: str | None, settings: tuple[str, ...], infected: str | None, save: str | None, out: Output
) -> None:
    """List the catalogue, or show one model: a catalogue name or a file.

    \b
    epicontrol models
    epicontrol models seir --save mine.toml
    epicontrol models published.xml --infected E,I --save mine.toml
    """
    from epicontrol.model.loading import catalogue

    if source is None:
        if settings or infected or save:
            raise InputError(
                "--set, --infected and --save need a model", "Name one, as in: epicontrol models seir."
            )
        return out.show(catalogue(), title="The catalogue")
    model = load_model(source, settings, infected)
    if save is not None:
        if os.path.isfile(save):
            raise InputError("the file exists", "Choose another name, or remove it first.", save)
        click.echo(f"Model: {model.save(save)}", err=True)
    return out.show(model, title=model.name)
