"""A stability map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epicontrol.report.blocks import Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import legend, literal
from epicontrol.scenarios.stability import REGIONS, StabilityMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANINGS = ("disease-free stable", "endemic stable", "both stable", "neither stable", "undecided")
_SHADES = ("#BFE3D3", "#F5C9A8", "#C9B8E0", "#D9766C", "#DDDDDD")


@describe.register(StabilityMap)
def _describe(found: StabilityMap) -> Section:
    counts = [int((found.regions == region).sum()) for region in REGIONS]
    reasons = [reason for reason in found.table["error"] if reason]
    return Section(
        "Stability over {} and {}".format(*found.names),
        Text(
            "Eigenvalues at ",
            found.regions.size,
            " points, of the disease-free state and of one endemic state.",
        ),
        Table(("region", "points"), ((m, n) for m, n in zip(_MEANINGS, counts, strict=True) if n)),
        Note(len(reasons), f" points failed; the first: {reasons[0]}", tone="warning") if reasons else None,
        Figure(lambda ax: _draw(found, ax), caption=f"Stability of {found.model.name}.", height=4.2),
    )


@draw.register(StabilityMap)
def _draw(found: StabilityMap, ax: Axes) -> None:
    from matplotlib.colors import ListedColormap

    across, up = np.argsort(found.x), np.argsort(found.y)
    x, y, grid = found.x[across], found.y[up], np.ix_(across, up)
    codes = np.vectorize(REGIONS.index)(found.regions[grid])
    ax.pcolormesh(x, y, codes.T, cmap=ListedColormap(_SHADES), vmin=-0.5, vmax=4.5, rasterized=True)
    for code in np.unique(codes):
        ax.fill([], [], color=_SHADES[code], label=_MEANINGS[code])
    if (found.r0 < 1).any() and (found.r0 > 1).any():
        ax.contour(x, y, found.r0[grid].T, [1], colors="black", linewidths=1.2)
        ax.plot([], [], color="black", linewidth=1.2, label="$R_0 = 1$")
    ax.set(xlabel=literal(found.names[0]), ylabel=literal(found.names[1]), xlim=x[[0, -1]], ylim=y[[0, -1]])
    legend(ax, loc="upper right")
