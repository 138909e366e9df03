"""Loading a model from its file or from the catalogue."""

from __future__ import annotations

import importlib
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epicontrol.core.checks import choice, table
from epicontrol.core.errors import located, unknown_name
from epicontrol.core.files import PathLike
from epicontrol.core.result import Result
from epicontrol.model.formats import toml
from epicontrol.model.model import Model, with_inferred_infected

CATALOGUE = Path(__file__).parent / "catalogue"
# The module of `formats` for each ending. Any other file is TOML.
_IMPORTED = {".xml": "sbml", ".sbml": "sbml", ".tex": "latex"}


def catalogue_names() -> list[str]:
    """Return the names of the models that ship with the package."""
    return sorted((path.stem for path in CATALOGUE.glob("*.toml")), key=lambda name: (len(name), name))


@dataclass(frozen=True, repr=False, eq=False)
class Catalogue(Result):
    """The models that ship with the package, by name."""

    models: Mapping[str, Model]

    def to_dict(self) -> dict[str, Any]:
        """Return each model's tables, by name."""
        return {name: model.to_dict() for name, model in self.models.items()}


def catalogue() -> Catalogue:
    """Load every model of the catalogue."""
    return Catalogue({name: load(name) for name in catalogue_names()})


def load(source: PathLike) -> Model:
    """Return a catalogue model by name, or the model in a file.

    Parameters
    ----------
    source
        A name that ``epicontrol models`` lists, or a path: SBML if it ends in ``.xml`` or ``.sbml``,
        LaTeX if in ``.tex``, and otherwise TOML.

    Returns
    -------
    Model
        Stratified, if the file has a ``[strata]`` table.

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
    if isinstance(source, str | os.PathLike) and (kind := _IMPORTED.get(Path(source).suffix.lower())):
        document = importlib.import_module(f"epicontrol.model.formats.{kind}").read(source)
        with located(str(source)):
            model = Model.from_dict(document)
            # A file that we wrote says which states are infected, even if none are.
            return model if kind == "sbml" and "infected" in document else with_inferred_infected(model)
    document = toml.read(source)
    with located(str(source)):
        strata = document.pop("strata", None)
        model = Model.from_dict(document)
        return model if strata is None else _stratified(model, strata, Path(source).parent)


def _stratified(model: Model, strata: object, folder: Path) -> Model:
    from epicontrol.model.strata.stratify import stratify

    with located("strata"):
        known = list(inspect.signature(stratify).parameters)[1:]
        options = {choice(key, known, "key"): value for key, value in table(strata, "").items()}
        if isinstance(options.get("contacts"), str):
            options["contacts"] = folder / options["contacts"]
        return stratify(model, options.pop("groups", ()), **options)
