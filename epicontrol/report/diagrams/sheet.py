"""A drawing measured in points, whose lettering shrinks and grows with its axes."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from epicontrol.core.arrays import Array
from epicontrol.report.mathematics import as_text, latex_pieces, summary
from epicontrol.report.style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from numpy.typing import ArrayLike

INK = "#333333"
PAGE = 480.0
_LONGEST = 110


class Label(NamedTuple):
    """Text that is safe to hand to Matplotlib, and the room that it takes."""

    text: str
    size: float
    width: float
    height: float


@lru_cache(maxsize=1024)
def label(content: str | sp.Basic, size: float = 11) -> Label:
    """Return text as typed, or an expression typeset. One with an unusual name is shown as text."""
    font = FontProperties(size=size)
    if not isinstance(content, str):
        if words := summary(content):
            return label(words, size)
        latex = " ".join(latex_pieces(content)).replace(r"\frac", r"\dfrac").replace(r"\big", "")
        if "@" not in latex:
            try:
                width, height, _ = text_to_path.get_text_width_height_descent(f"${latex}$", font, True)
                return Label(f"${latex}$", size, width, max(height, size))
            except ValueError:
                pass  # Matplotlib knows only a part of LaTeX
        content = as_text(content)
    text = literal(content if len(content) <= _LONGEST else content[: _LONGEST - 1] + "…")
    return Label(text, size, 0.62 * size * len(text), size)


class _Lettering(Text):
    def __init__(self, x: float, y: float, words: Label, **style: Any) -> None:
        super().__init__(x, y, words.text, fontsize=words.size, usetex=False, parse_math=True, **style)
        self._points = words.size

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        self.get_fontproperties().set_size(
            max(self._points * (right - left) / renderer.points_to_pixels(1), 1)
        )
        super().draw(renderer)


class Canvas:
    """Draws into axes, and on `close` fits them to what was drawn."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self._corners: list[Array] = []

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower left and the upper right corner of all that was drawn."""
        points = np.vstack(self._corners)
        return points.min(axis=0), points.max(axis=0)

    def write(self, centre: ArrayLike, words: Label, colour: str = INK) -> None:
        """Set a label around a point."""
        middle, half = np.asarray(centre, float), np.array([words.width, words.height]) / 2
        text = _Lettering(middle[0], middle[1], words, ha="center", va="center", color=colour, clip_on=False)
        text.set_in_layout(False)
        self._ax.add_artist(text)
        self._corners += [middle - half, middle + half]

    def box(self, centre: ArrayLike, size: ArrayLike, edge: str, face: str, rounding: float = 5) -> None:
        """Draw a box around a point."""
        extent = np.asarray(size, float)
        corner = np.asarray(centre, float) - extent / 2
        shape = f"round,pad=0,rounding_size={rounding}"
        self._ax.add_patch(
            FancyBboxPatch(tuple(corner), extent[0], extent[1], boxstyle=shape, ec=edge, fc=face, lw=1.2)
        )
        self._corners += [corner, corner + extent]

    def arrow(self, points: ArrayLike, colour: str = INK, style: str = "-") -> None:
        """Draw a line through points, with a head at the last."""
        path = np.array(points, float)
        tip, along = path[-1], (path[-1] - path[-2]) / np.hypot(*(path[-1] - path[-2]))
        base, across = tip - 7 * along, 2.7 * np.array([-along[1], along[0]])
        shaft = np.vstack([path[np.hypot(*(path - tip).T) > 7], base])
        self._ax.plot(*shaft.T, color=colour, linewidth=1.1, linestyle=style)
        self._ax.add_patch(Polygon([tip, base + across, base - across], color=colour, linewidth=0))
        self._corners.append(path)

    def close(self) -> None:
        """Show the whole drawing, on a sheet no narrower than a page, so that a small one stays small."""
        low, high = self.bounds
        spare = max(PAGE - (high[0] - low[0]), 12) / 2
        self._ax.set(xlim=(low[0] - spare, high[0] + spare), ylim=(low[1] - 6, high[1] + 6), aspect="equal")
        self._ax.set_axis_off()
