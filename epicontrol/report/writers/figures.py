"""Figures as files, the same bytes for the same input."""

from __future__ import annotations

import hashlib
import io
import math
import re
import warnings
from typing import TYPE_CHECKING

from epicontrol.report.blocks import Figure
from epicontrol.report.style import COLOURS, fit_to_diagram

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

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

    def __init__(self, figure: Canvas, caption: str = "") -> None:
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


def _draw(block: Figure) -> Canvas:
    from matplotlib.figure import Figure as Canvas

    columns = min(block.columns, len(block.panels))
    rows = math.ceil(len(block.panels) / columns)
    canvas = Canvas(figsize=(WIDTH, rows * block.height), layout="constrained")
    axes = canvas.subplots(rows, columns, squeeze=False, sharex="col" if block.share_x else False).ravel()
    for panel, ax in zip(block.panels, axes, strict=False):
        panel(ax)
    for ax in axes[len(block.panels) :]:
        ax.remove()
    if len(axes) == 1:
        fit_to_diagram(axes[0])
    if block.share_x:
        for ax in axes[: len(block.panels) - columns]:
            ax.set_xlabel("")
    return canvas


class Attachments:
    """The figures of a LaTeX or Markdown document: files in a folder whose name is safe in any markup."""

    def __init__(self, stem: str, kind: str) -> None:
        safe = re.sub(r"[^A-Za-z0-9_-]", "-", stem)
        if safe != stem:
            safe += "-" + hashlib.sha256(stem.encode(errors="replace")).hexdigest()[:6]
        self._folder, self._kind = f"{safe}-figures", kind
        self.files: dict[str, bytes] = {}

    def add(self, figure: Figure) -> str:
        """Draw a figure, and return its path from the document."""
        name = f"{self._folder}/{len(self.files) + 1}.{self._kind}"
        self.files[name] = render(figure, self._kind)
        return name
