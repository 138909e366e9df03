"""A model, with its equations and its values, and the catalogue."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import sympy as sp

from epicontrol.core.errors import listed
from epicontrol.model.algebra import TIME
from epicontrol.model.infected import inference_note
from epicontrol.model.loading import Catalogue
from epicontrol.model.model import Model, starts_of, system_of
from epicontrol.report.blocks import Cell, Equation, Facts, Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SHOWN = 24
_MOST_BOXES = 16


@describe.register(Model)
def _model(model: Model) -> Section:
    system = system_of(model)
    facts = {
        "time unit": model.time_unit,
        "infected": listed(model.infected),
        "no value yet": listed(model.missing, 40),
        "groups": listed(next(iter(system.groups.values()), ())),
    }
    shown = len(model.states) <= MAX_SHOWN
    if not shown:
        facts |= {"states": listed(model.states), "parameters": listed(model.parameters)}
        facts |= {"inputs": listed(model.inputs)}
    return Section(
        model.name,
        Text(system.description) if system.description else None,
        diagram(model),
        *(equations(model) if shown else ()),
        quantities(model) if shown else None,
        Facts({label: value for label, value in facts.items() if value}),
        inferred(model),
    )


def diagram(model: Model) -> Figure | None:
    """Return the compartment diagram, unless the model has too many compartments for one."""
    boxes = set(_boxes(model).values())
    if len(boxes) > _MOST_BOXES:
        return None
    if len(boxes) < len(model.states):
        caption = "The compartments, each summed over its groups, and the flows between them."
    else:
        caption = "The compartments, and the rate of each flow."
    return Figure(partial(_draw, model), caption=caption + " The infected are orange." * bool(model.infected))


def _boxes(model: Model) -> dict[str, str]:
    """Return the box of each state: its own, or in a stratified model its compartment's."""
    whole = {member: name for name, members in model.groups.items() for member in members.values()}
    return {state: whole.get(state, state) for state in model.states}


@draw.register(Model)
def _draw(model: Model, ax: Axes) -> None:
    from epicontrol.report.diagrams.compartments import draw_compartments, draw_matrix
    from epicontrol.report.diagrams.transfers import arrows_of, links_of

    boxes = _boxes(model)
    names = list(dict.fromkeys(boxes.values()))
    if len(names) > _MOST_BOXES:
        return draw_matrix(ax, names, links_of(model, boxes))
    arrows = arrows_of(model) if len(names) == len(boxes) else links_of(model, boxes)
    return draw_compartments(ax, names, arrows, {boxes[state] for state in model.infected})


def inferred(model: Model) -> Note | None:
    """Return the remark that the infected states were inferred, if they were."""
    return Note(inference_note(system_of(model))) if system_of(model).is_inferred else None


def equations(model: Model) -> list[Equation]:
    """Return the equations as declared, and then the definitions and the outputs."""
    system = system_of(model)
    rates = [Equation(_rate(model, state), right) for state, right in system.equations.items()]
    named = (*system.definitions.items(), *system.outputs.items())
    return [*rates, *(Equation(sp.Symbol(name), right) for name, right in named)]


def _rate(model: Model, state: str) -> object:
    if not model.orders:
        return sp.Derivative(sp.Symbol(state), TIME)
    return Text(sp.Pow(sp.Symbol("D"), system_of(model).orders[state], evaluate=False), " ", sp.Symbol(state))


def quantities(model: Model) -> Table:
    """Return the table of initial values, parameters and inputs."""
    parameters = {n: "none yet" if n in model.missing else model.parameters[n] for n in model.parameters}
    kinds: dict[str, Mapping[str, Cell]] = {
        "initial value": model.initial or starts_of(model),
        "parameter": parameters,
        "input, at rest": model.inputs,
    }
    rows = (
        (sp.Symbol(name), kind, value, str(system_of(model).ranges[name]))
        for kind, values in kinds.items()
        for name, value in values.items()
    )
    return Table(("name", "kind", "value", "range"), rows, digits=12)


@describe.register(Catalogue)
def _catalogue(catalogue: Catalogue) -> Section:
    rows = (
        (name, " ".join(model.states), " ".join(model.inputs), system_of(model).description)
        for name, model in catalogue.models.items()
    )
    hint = Text("Show one with 'epicontrol models NAME'; add --save FILE to start your own from it.")
    return Section("Catalogue", Table(("name", "states", "inputs", "description"), rows), hint)
