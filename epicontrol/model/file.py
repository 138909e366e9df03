"""Loading a model from its file or from the catalogue."""

from __future__ import annotations

import os
from pathlib import Path

from epicontrol.core.errors import located, unknown_name
from epicontrol.core.files import PathLike, read_toml
from epicontrol.model.model import Model

CATALOGUE = Path(__file__).parent / "catalogue"


def catalogue_names() -> list[str]:
    """Return the names of the models that ship with the package."""
    return sorted((path.stem for path in CATALOGUE.glob("*.toml")), key=lambda name: (len(name), name))


def load(source: PathLike) -> Model:
    """Return a catalogue model by name, or the model in a TOML file.

    Examples
    --------
    >>> load("sir").states
    ('S', 'I', 'R')
    """
    if isinstance(source, str) and source in catalogue_names():
        source = CATALOGUE / f"{source}.toml"
    elif isinstance(source, str) and source.isidentifier() and not os.path.isfile(source):
        files = sorted(path.name for path in Path().glob("*.toml"))
        raise unknown_name("model", source, [*catalogue_names(), *files], "A path to a model file works too.")
    document = read_toml(source)
    with located(str(source)):
        return Model.from_dict({"name": Path(source).stem} | document)
