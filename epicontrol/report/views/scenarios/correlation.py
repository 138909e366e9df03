"""Partial rank correlation coefficients, as a table and as bars."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.report.blocks import Figure, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, literal
from epicontrol.scenarios.correlation import RankCorrelations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20


@describe.register(RankCorrelations)
def _describe(found: RankCorrelations) -> Section:
    rows = (
        (
            sp.Symbol(name),
            "{:.4g} to {:.4g}".format(*found.ranges[name]),
            round(value, 3),
            "{:.3f} to {:.3f}".format(*found.intervals[name]),
            "< 0.001" if found.p_values[name] < 1e-3 else f"{found.p_values[name]:.3f}",
        )
        for name, value in found.coefficients.items()
    )
    interval, bars = f"{100 * found.level:g} % interval", min(len(found.coefficients), _MOST_BARS)
    caption = f"PRCC of {found.measure}, each with its {interval}. A grey bar's interval holds 0."
    return Section(
        f"PRCC of {found.measure}",
        Text("Partial rank correlation coefficients, from a Latin hypercube of ", found.runs, " cases."),
        Table(("parameter", "range", "PRCC", interval, "p"), rows),
        Figure(partial(_draw, found), caption=caption, height=1 + 0.28 * bars),
    )


@draw.register(RankCorrelations)
def _draw(found: RankCorrelations, ax: Axes) -> None:
    names = list(found.coefficients)[:_MOST_BARS]
    places, ends = np.arange(len(names)), np.array([found.intervals[name] for name in names])
    colours = ["C1" if low > 0 else "C0" if high < 0 else MUTED for low, high in ends]
    ax.barh(places, [found.coefficients[name] for name in names], 0.7, color=colours)
    ax.hlines(places, *ends.T, color="black", linewidth=1.2)
    ax.axvline(0, color=MUTED, lw=0.8)
    ax.set_yticks(places, map(literal, names))
    ax.set(xlabel=literal(f"PRCC of {found.measure}"), xlim=(-1.05, 1.05), ylim=(len(names) - 0.4, -0.6))
