"""The catalogue."""

from __future__ import annotations

from epicontrol.model.file import Catalogue
from epicontrol.model.model import system_of
from epicontrol.report.blocks import Section, Table, Text
from epicontrol.report.display import describe


@describe.register(Catalogue)
def _describe(catalogue: Catalogue) -> Section:
    rows = (
        (name, " ".join(model.states), " ".join(model.inputs), system_of(model).description)
        for name, model in catalogue.models.items()
    )
    hint = Text("Show one with 'epicontrol models NAME'; add --save FILE to start your own from it.")
    return Section("Catalogue", Table(("name", "states", "inputs", "description"), rows), hint)
