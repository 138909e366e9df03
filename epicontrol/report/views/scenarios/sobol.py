"""Sobol' indices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.report.blocks import Figure, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import legend, literal
from epicontrol.scenarios.sobol import SobolIndices

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _ranked(found: SobolIndices) -> list[str]:
    return sorted(found.total_order, key=lambda name: -found.total_order[name])


@describe.register(SobolIndices)
def _describe(found: SobolIndices) -> Section:
    span, interval = "{:.3f} to {:.3f}".format, f"{100 * found.level:g} % interval"
    rows = (
        (
            sp.Symbol(name),
            *(round(found.first_order[name], 3), span(*found.first_order_intervals[name])),
            *(round(found.total_order[name], 3), span(*found.total_order_intervals[name])),
        )
        for name in _ranked(found)
    )
    return Section(
        f"Sobol' indices of {found.measure}",
        Text("Shares of the variance, estimated from ", found.runs, " cases."),
        Table(("name", "alone", interval, "with interactions", interval), rows),
        Figure(lambda ax: _draw(found, ax), caption=f"Where the variance of {found.measure} comes from."),
        key_figures={f"Total index of {name}": found.total_order[name] for name in _ranked(found)[:3]},
    )


@draw.register(SobolIndices)
def _draw(found: SobolIndices, ax: Axes) -> None:
    names = _ranked(found)
    bars = (
        (-0.2, "alone", found.first_order, found.first_order_intervals),
        (0.2, "with interactions", found.total_order, found.total_order_intervals),
    )
    for shift, label, indices, intervals in bars:
        places = np.arange(len(names)) + shift
        ax.barh(places, [indices[name] for name in names], 0.38, label=label)
        ax.hlines(places, *np.array([intervals[name] for name in names]).T, color="black", linewidth=1)
    ax.set_yticks(range(len(names)), map(literal, names))
    ax.set(xlabel=literal(f"share of the variance of {found.measure}"), ylim=(len(names) - 0.4, -0.6))
    legend(ax)
