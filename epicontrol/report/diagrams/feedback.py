"""The block diagram of a feedback loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from epicontrol.report.diagrams.sheet import INK, Canvas, Label, label
from epicontrol.report.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT = 38
_RETURN = -52
_RADIUS = 8


class Stage(NamedTuple):
    """A block, with a remark under its name, and the signal that leaves it."""

    name: str | sp.Basic
    remark: str
    signal: str = ""


def draw_feedback(ax: Axes, reference: str | None, forward: Sequence[Stage], back: Stage | None) -> None:
    """Draw blocks in a row, and the way back from the last.

    That ends at the sum with the ``reference`` or, if there is none, at the first block.
    """
    sheet, x = Canvas(ax), 0.0
    if reference is not None:
        x = _signal(sheet, x, reference) + _RADIUS
        sheet.box((x, 0), (2 * _RADIUS, 2 * _RADIUS), INK, "white", _RADIUS)
        sheet.write((x - 13, -10), label("+", 10))
        sheet.write((x + 9, -17), label("−", 10))
        end = [(x, _RETURN), (x, -_RADIUS)]
        x = _signal(sheet, x + _RADIUS, "error")
    else:
        end = [(-24, _RETURN), (-24, 0), (0, 0)]
    for stage in forward:
        width = _width(stage)
        _block(sheet, x + width / 2, 0, stage)
        x = _signal(sheet, x + width, stage.signal)
    tap = x - 18
    sheet.box((tap, 0), (3, 3), INK, INK, 1.5)
    start = [(tap, 0.0), (tap, _RETURN)]
    if back is not None:
        middle, half = (tap + end[0][0]) / 2, _width(back) / 2
        sheet.arrow([*start, (middle + half, _RETURN)])
        _block(sheet, middle, _RETURN, back)
        start = [(middle - half, _RETURN)]
    sheet.arrow([*start, *end])
    sheet.close()


def _labels(stage: Stage) -> tuple[Label, Label]:
    return label(stage.name, 11), label(stage.remark, 8)


def _width(stage: Stage) -> float:
    return max(words.width for words in _labels(stage)) + 16


def _block(sheet: Canvas, x: float, y: float, stage: Stage) -> None:
    name, remark = _labels(stage)
    sheet.box((x, y), (_width(stage), _HEIGHT), COLOURS[0], "#e6f1f8", 2)
    sheet.write((x, y + 6 * bool(stage.remark)), name, "black")
    sheet.write((x, y - 9), remark)


def _signal(sheet: Canvas, x: float, name: str) -> float:
    """Draw a named arrow to the right, and return where it ends."""
    words = label(name, 9)
    length = max(words.width + 14, 36)
    sheet.arrow([(x, 0), (x + length, 0)])
    sheet.write((x + length / 2, 10), words)
    return x + length
