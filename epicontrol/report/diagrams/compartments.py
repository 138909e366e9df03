"""The compartment diagram of a model."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.report.diagrams.grid import Place, arrange
from epicontrol.report.diagrams.routing import crossed_labels, route
from epicontrol.report.diagrams.sheet import INK, Canvas, Label, label
from epicontrol.report.diagrams.transfers import Arrow
from epicontrol.report.style import COLOURS, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_RATE = (
    125  # points, less twice its height; a wider one gets a number, and is written under the diagram
)
_ROW = 104
_OUTSIDE = "#666666"


def draw_compartments(
    ax: Axes, states: Sequence[str], arrows: Sequence[Arrow], infected: Collection[str]
) -> None:
    """Draw the states as boxes, the infected ones in colour, and the arrows with their rates."""
    names = {state: label(sp.Symbol(state) if len(state) <= 40 else state[:39] + "…", 14) for state in states}
    rates = [label("" if arrow.rate is None else arrow.rate) for arrow in arrows]
    columns = 6 if max(name.width for name in names.values()) < 50 else 4
    places = arrange(states, [(a.source, a.target) for a in arrows if a.source and a.target], columns)
    unfit = {k for k, rate in enumerate(rates) if rate.width + 2 * rate.height > _WIDEST_RATE}
    for _ in range(2):  # a rate that finds no clear place gets a number too
        long = sorted(unfit)
        tags = [label(f"[{long.index(k) + 1}]") if k in long else rate for k, rate in enumerate(rates)]
        boxes = _boxes(places, names, arrows, tags)
        ways = route(boxes, arrows, tags)
        unfit |= {k for k in crossed_labels(ways) if tags[k].width > 30}
        if len(unfit) == len(long):
            break
    sheet = Canvas(ax)
    for state in states:
        colours = (COLOURS[1], "#fbe9dc") if state in infected else (COLOURS[0], "#e6f1f8")
        sheet.box(boxes[state][:2], 2 * boxes[state][2:], *colours)
        sheet.write(boxes[state][:2], names[state], "black")
    for arrow, tag, way in zip(arrows, tags, ways, strict=True):
        colour = INK if arrow.source and arrow.target else _OUTSIDE
        sheet.arrow(way.path, colour, "--" if arrow.produced else "-")
        if tag.text:
            sheet.write(way.label[:2], tag, colour)
    left, y = sheet.bounds[0] - (0, 8)
    for k in long:
        y -= rates[k].height + 8
        sheet.write((left + tags[k].width / 2, y + rates[k].height / 2), tags[k])
        sheet.write((left + 32 + rates[k].width / 2, y + rates[k].height / 2), rates[k])
    if any(arrow.produced for arrow in arrows):
        key = label("A dashed arrow takes nothing from its source.", 8)
        low, high = sheet.bounds
        sheet.write(((low[0] + high[0]) / 2, low[1] - 12), key, _OUTSIDE)
    sheet.close()


def _boxes(
    places: dict[str, Place], names: dict[str, Label], arrows: Sequence[Arrow], tags: Sequence[Label]
) -> dict[str, Array]:
    """Return each state's centre and half sizes, with room between columns for the rates there."""
    halves = {state: max(name.width / 2 + 9, 19) for state, name in names.items()}
    columns = 1 + max(x for x, _ in places.values())
    widths = [max((halves[s] for s, (x, _) in places.items() if x == k), default=0) for k in range(columns)]
    gaps = [58.0] * columns
    for arrow, tag in zip(arrows, tags, strict=True):
        first, *last = sorted(places[end][0] for end in (arrow.source, arrow.target) if end)
        if last == [first + 1]:
            gaps[first] = max(gaps[first], tag.width + 26)
        elif last in ([], [first]):
            for k in {max(first - 1, 0), first}:
                gaps[k] = max(gaps[k], tag.width * (1 if last else 0.7))
    centres = np.cumsum([0, *(widths[k] + gaps[k] + widths[k + 1] for k in range(columns - 1))])
    return {state: np.array([centres[x], -_ROW * y, halves[state], 15]) for state, (x, y) in places.items()}


def draw_matrix(ax: Axes, states: Sequence[str], arrows: Sequence[Arrow]) -> None:
    """Mark which state flows into which, for a model with too many for boxes."""
    index = {state: k for k, state in enumerate(states)}
    pairs = np.array([(index[a.target], index[a.source]) for a in arrows if a.source and a.target])
    to, origin = pairs.reshape(-1, 2).T
    ax.scatter(to, origin, marker="s", s=max((160 / len(states)) ** 2, 2), color=COLOURS[0])
    ticks = range(0, len(states), -(-len(states) // 20))
    names = [literal(states[k][:24]) for k in ticks]
    ax.set_xticks(ticks, names, rotation=90, fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    ax.set(xlim=(-1, len(states)), ylim=(len(states), -1), xlabel="to", ylabel="from", aspect="equal")
    ax.set_title(f"The flows between {len(states):,} states")
