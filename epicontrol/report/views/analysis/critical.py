"""A critical value, and R0 on either side of it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.analysis.reproduction.critical import CriticalValue, reproduction_curve
from epicontrol.report.blocks import Equation, Figure, Section, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import GOOD, MUTED, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(CriticalValue)
def _describe(result: CriticalValue) -> Section:
    r0, name = sp.Symbol("R0"), sp.Symbol(result.parameter)
    others = [value for value in result.values if value != result.value]
    return Section(
        f"Critical value of {result.parameter} in {result.model.name}",
        Equation(name, *([] if result.expression is None else [result.expression]), result.value),
        Text(
            r0,
            f" is 1 there, and less {result.controlled} it. The model has ",
            name,
            " = ",
            result.current,
            " and ",
            r0,
            " = ",
            result.reproduction_number,
            ".",
        ),
        Text(r0, " also crosses 1 at ", others, ".") if others else None,
        Figure(partial(_draw, result), caption=f"R0 against {result.parameter}.", height=2.8),
        question=f"At which value of {result.parameter} is R0 equal to 1?",
        key_figures={name: result.value},
    )


@draw.register(CriticalValue)
def _draw(result: CriticalValue, ax: Axes) -> None:
    values, numbers = reproduction_curve(result)
    top = 1.1 * min(np.nanmax(numbers), 1.5 * max(np.nan_to_num(result.reproduction_number, posinf=0), 2))
    ax.fill_between(values, 0, top, where=numbers <= 1 + 1e-7, color=GOOD, alpha=0.12, lw=0, label="R0 < 1")
    ax.plot(values, numbers, color="C0")
    ax.axhline(1, color=MUTED, lw=0.8)
    ax.plot(result.values, [1] * len(result.values), "o", color="C1", label=f"critical: {result.value:.6g}")
    ax.plot(
        result.current, result.reproduction_number, "s", color="C0", clip_on=False, label="the model's value"
    )
    ax.set(xlabel=literal(result.parameter), ylabel="R0", ylim=(0, top))
    ax.margins(x=0)
    legend(ax)
