"""The sensitivity indices of R0, as a table and as bars."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import sympy as sp

from epicontrol.analysis.reproduction.sensitivity import SensitivityIndices
from epicontrol.report.blocks import Figure, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 20


@describe.register(SensitivityIndices)
def _describe(result: SensitivityIndices) -> Section:
    r0, names, formulas = sp.Symbol("R0"), list(result)[:_MAX_ROWS], result.expressions
    columns = 4 if formulas else 3
    rows = ((sp.Symbol(n), result[n], result.derivatives[n], formulas.get(n))[:columns] for n in names)
    return Section(
        f"Sensitivity of R0 in {result.model.name}",
        Text(
            r0,
            " = ",
            result.reproduction_number,
            ". An index is the per cent by which ",
            r0,
            " changes when the parameter rises by 1 %.",
        ),
        Table(("parameter", "index", "derivative", "index as a formula")[:columns], rows),
        Text(f"These are the largest {_MAX_ROWS} of {len(result)}.") if len(result) > _MAX_ROWS else None,
        Figure(partial(_draw, result), caption="Sensitivity indices of R0.", height=1 + 0.28 * len(names)),
        question="Which parameters move R0 most?",
        key_figures={f"Index of {n}": result[n] for n in sorted(result, key=lambda n: -abs(result[n]))[:3]},
    )


@draw.register(SensitivityIndices)
def _draw(result: SensitivityIndices, ax: Axes) -> None:
    names = list(result)[:_MAX_ROWS][::-1]
    indices = [result[name] for name in names]
    bars = ax.barh(range(len(names)), indices, color=["C1" if index > 0 else "C0" for index in indices])
    ax.bar_label(bars, [f"{index:+.3g}" if index else "0" for index in indices], padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.axvline(0, color=MUTED, lw=0.8)
    ax.set_xlabel("change in R0 (%) for a rise of 1 %")
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
