"""Figures as files, the same bytes for the same input."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

from epicontrol.report.blocks import Figure
from epicontrol.report.style import COLOURS

WIDTH = 8.0
_UNDATED: dict[str, dict[str, None]] = {
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
}
_STYLE = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.6,
    "svg.hashsalt": "epicontrol",
}


class Drawn(Figure):
    """A Matplotlib figure that the user has drawn."""

    def __init__(self, figure: Any, caption: str = "") -> None:
        super().__init__(caption=caption)
        self.figure = figure


def render(block: Figure, kind: str) -> bytes:
    """Draw a figure, and return it as ``svg``, ``pdf`` or ``png``."""
    import matplotlib.rcsetup
    import matplotlib.style

    stream = io.BytesIO()
    style = {**_STYLE, "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS)}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = block.figure if isinstance(block, Drawn) else _draw(block)
        figure.savefig(stream, format=kind, dpi=130, metadata=_UNDATED[kind])
    return stream.getvalue()


def _draw(block: Figure) -> Any:
    from matplotlib.figure import Figure as Canvas

    columns = min(block.columns, len(block.panels))
    rows = math.ceil(len(block.panels) / columns)
    canvas = Canvas(figsize=(WIDTH, rows * block.height), layout="constrained")
    axes = canvas.subplots(rows, columns, squeeze=False, sharex="col" if block.share_x else False).ravel()
    for panel, ax in zip(block.panels, axes, strict=False):
        panel(ax)
    for ax in axes[len(block.panels) :]:
        ax.remove()
    if block.share_x:
        for ax in axes[: len(block.panels) - columns]:
            ax.set_xlabel("")
    return canvas
