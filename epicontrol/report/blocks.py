"""What a view says about a result, apart from any format.

A ``str`` is always text and is escaped by every writer. Mathematics is a sympy object, which the
writers typeset, so that no caller writes markup.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    import sympy as sp
    from matplotlib.axes import Axes

#: Text, a number (real or complex), a bool (yes, no), None (a dash), a sympy object, a `Text`, or a
#: list of these (joined with commas).
Cell: TypeAlias = "str | complex | sp.Basic | sp.MatrixBase | Text | Iterable[Cell] | None"
Draw: TypeAlias = Callable[["Axes"], object]
Tone: TypeAlias = Literal["good", "bad", "warning", "info"]
URGENCY: tuple[Tone, ...] = ("bad", "warning", "good", "info")


class Block:
    """A part of a document."""


class Text(Block):
    """A paragraph, or a cell, of parts set side by side: ``Text("Stable if ", R0 < 1, ".")``."""

    def __init__(self, *parts: Cell) -> None:
        self.parts = parts


class Note(Block):
    """A paragraph that stands out: a verdict or a warning."""

    def __init__(self, *parts: Cell, tone: Tone = "info") -> None:
        self.parts, self.tone = parts, tone


class Items(Block):
    """A list with bullets, or with numbers."""

    def __init__(self, items: Iterable[Cell], *, numbered: bool = False) -> None:
        self.items, self.numbered = tuple(items), numbered


class Equation(Block):
    """Displayed mathematics: sides joined by a relation, as in ``Equation(R0, beta/gamma, 2.0)``.

    A side is a sympy expression or matrix, a number, or a ``str`` label. The writers break long
    sums, and summarize what is too large to read.
    """

    def __init__(self, *sides: Cell, relation: Literal["=", "<", "<=", ">", ">="] = "=") -> None:
        self.sides, self.relation = sides, relation


class Table(Block):
    """Rows of cells under a header. Numbers show ``digits`` significant digits. ``tones`` mark the rows."""

    def __init__(
        self,
        header: Iterable[Cell],
        rows: Iterable[Iterable[Cell]],
        *,
        caption: str = "",
        digits: int = 6,
        tones: Iterable[Tone] = (),
    ) -> None:
        self.header, self.rows = tuple(header), tuple(tuple(row) for row in rows)
        self.caption, self.digits, self.tones = caption, digits, tuple(tones)


class Facts(Table):
    """Labelled values, one to a line."""

    def __init__(self, facts: Mapping[Any, Cell], *, caption: str = "", digits: int = 6) -> None:
        super().__init__((), facts.items(), caption=caption, digits=digits)


class Figure(Block):
    """Panels, each drawn by a function of its axes, and only when a format shows pictures.

    ``columns`` panels stand side by side; ``height`` is that of one row, in inches. A lone diagram
    takes the height that it needs.
    """

    def __init__(
        self, *panels: Draw, caption: str = "", columns: int = 1, height: float = 3.2, share_x: bool = False
    ) -> None:
        self.panels, self.caption = panels, caption
        self.columns, self.height, self.share_x = columns, height, share_x


class Section(Block):
    """A heading and what is under it. Sections nest; ``None`` among the blocks is left out.

    A ``detail`` section appears in reports and notebooks, and not in the terminal. One that ``is_document``
    has chapters for its parts, and opens with their summary wherever it is shown.

    The rest shows only in a report's summary: the ``question`` that a result answers, its ``key_figures``,
    and its ``verdict``, which by default is the opening `Note`, or the first good or bad one. A section with
    a verdict or key figures speaks for those within it.
    """

    def __init__(
        self,
        title: str,
        *blocks: Block | None,
        detail: bool = False,
        is_document: bool = False,
        question: str = "",
        verdict: Note | None = None,
        key_figures: Mapping[Any, Cell] | None = None,
    ) -> None:
        self.title, self.detail, self.is_document = title, detail, is_document
        self.question, self.verdict, self.key_figures = question, verdict, dict(key_figures or {})
        self.blocks = tuple(block for block in blocks if block is not None)
