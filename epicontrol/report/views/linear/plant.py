"""The view of a linearized model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.core.arrays import ComplexArray
from epicontrol.core.checks import choice
from epicontrol.linear.plant import Plant, jacobian_of, transfer_of
from epicontrol.linear.step import step_metrics
from epicontrol.linear.systems import read_loop
from epicontrol.report.blocks import Cell, Equation, Facts, Figure, Note, Section
from epicontrol.report.display import describe, draw
from epicontrol.report.style import literal
from epicontrol.report.views.linear.formulas import formula, number, root_list
from epicontrol.report.views.linear.plots import LOOP_PLOTS, bode, nyquist, pole_map, root_locus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATES = 8


@describe.register(Plant)
def _describe(plant: Plant) -> Section:
    small = len(plant.state) <= _MOST_STATES
    point = {
        **(plant.state if small else {}),
        plant.input: plant.input_value,
        plant.output: plant.output_value,
    }
    facts = {
        "Point": ", ".join(f"{name} = {value:.6g}" for name, value in point.items()),
        "Poles": root_list(plant.poles),
        "Zeros": root_list(plant.zeros),
        "DC gain": plant.dc_gain,
        "Controllable": _unless(plant.uncontrollable_modes, "the input cannot move"),
        "Observable": _unless(plant.unobservable_modes, "the output does not show"),
        "Cancelled modes": root_list(plant.cancelled_modes),
    }
    kinds = ("step" if transfer_of(plant).stable else "poles", "bode")
    figure = Figure(
        *(partial(_draw, plant, kind=kind) for kind in kinds),
        columns=2,
        caption=f"The plant's {'step response' if 'step' in kinds else 'roots'} and Bode plot.",
    )
    return Section(
        f"Plant from {plant.input} to {plant.output}",
        formula("G(s)", transfer_of(plant)),
        Facts(facts),
        *(Note(text, tone="warning") for text in _warnings(plant)),
        figure if transfer_of(plant).gain else None,
        _matrices(plant) if small else None,
        key_figures={name: facts[name] for name in ("DC gain", "Poles")},
    )


def _unless(modes: ComplexArray, reason: str) -> Cell:
    return f"no: {reason} {len(modes)} mode{'s' * (len(modes) > 1)}" if len(modes) else True


def _warnings(plant: Plant) -> Iterator[str]:
    if not plant.at_rest:
        yield "The point is not an equilibrium, so the plant holds only until the state has moved on."
    if not transfer_of(plant).gain:
        yield "To first order, the input does not move the output at this point."
    if np.any(plant.cancelled_modes.real > 0):
        yield "A cancelled mode grows, so no controller of this output by this input is stable."
    if np.any(plant.zeros.real > 0):
        yield "A zero in the right half-plane limits how fast a loop can be."
    if transfer_of(plant).integrators < 0:
        yield "A zero at the origin: a lasting change of the input moves the output only for a while."


def _matrices(plant: Plant) -> Section:
    parts = zip("ABCD", jacobian_of(plant).realization, strict=True)
    blocks = (
        Equation(sp.Symbol(name), sp.Matrix([[number(x) for x in row] for row in part]))
        for name, part in parts
    )
    return Section(f"State space, in {', '.join(plant.state)}", *blocks, detail=True)


@draw.register(Plant)
def _draw(plant: Plant, ax: Axes, kind: str = "step") -> None:
    unit = plant.model.time_unit
    if choice(kind, ("step", *LOOP_PLOTS, "poles"), "plot") == "step":
        draw(step_metrics(plant), ax, literal(plant.output))
    elif kind == "poles":
        pole_map(transfer_of(plant), ax, unit)
    elif kind == "root_locus":
        root_locus(read_loop(plant, "plant"), ax, unit, None, transfer_of(plant).natural_sign)
    elif kind == "bode":
        bode(read_loop(plant, "plant"), ax, unit)
    else:
        nyquist(read_loop(plant, "plant"), ax)
