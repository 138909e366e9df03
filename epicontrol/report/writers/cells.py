"""Turning a cell into runs of text and mathematics, which each writer then only has to mark up."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.report.blocks import Block, Cell, Equation, Table, Text
from epicontrol.report.escaping import printable
from epicontrol.report.mathematics import RELATIONS, latex_pieces, narrowed, number_text, summary


class Markup(NamedTuple):
    """How a format writes text, and how it writes the LaTeX pieces of one expression."""

    text: Callable[[str], str]
    math: Callable[[list[str]], str]

    def cell(self, cell: Cell, digits: int = 6) -> str:
        """Return a cell in this format."""
        marked = (
            self.text(r) if isinstance(r, str) else self.math(latex_pieces(r)) for r in runs(cell, digits)
        )
        return "".join(marked)

    def equation(self, block: Equation) -> Iterator[str]:
        """Return the sides of an equation, each after the first with its relation."""
        for place, side in enumerate(block.sides):
            sign = f"{{}} {RELATIONS.get(block.relation, block.relation)} {{}}" if place else ""
            side = _as_mathematics(side)
            if is_mathematics(side) and not summary(side):
                first, *rest = latex_pieces(side)
                yield self.math([sign + first, *rest])
            else:
                yield (self.math([sign]) if sign else "") + self.cell(side)


def fitted(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield blocks, with the long entries of a matrix that is wider than the page set out under it."""
    for block in blocks:
        last = block.sides[-1] if isinstance(block, Equation) else None
        if not isinstance(block, Equation) or not isinstance(last, sp.MatrixBase) or summary(last):
            yield block
            continue
        first = block.sides[0]
        matrix, meanings = narrowed(
            last, first.name if isinstance(first, sp.Symbol) and first.name.isalpha() else "M"
        )
        yield Equation(*block.sides[:-1], matrix, relation=block.relation)
        yield from (Equation(name, meaning) for name, meaning in meanings.items())


def is_short(table: Table) -> bool:
    """Whether a table is better moved whole to the next page than split."""
    return len(table.rows) <= 12 and sum(len(str(r)) for r in runs(list(table.rows))) < 1500


def _as_mathematics(side: Cell) -> Cell:
    if isinstance(side, float) and math.isfinite(side):
        return sp.Float(side)
    return sp.Matrix(side) if getattr(side, "ndim", 0) == 2 and getattr(side, "size", 0) else side


def is_mathematics(cell: Cell) -> bool:
    """Whether a cell is a sympy object."""
    return isinstance(cell, sp.Basic | sp.MatrixBase)


def runs(cell: Cell, digits: int = 6) -> Iterator[Any]:
    """Yield a cell as strings and sympy objects."""
    if is_mathematics(cell):
        yield summary(cell) or cell
    elif isinstance(cell, Text):
        for part in cell.parts:
            yield from runs(part, digits)
    elif to_list := getattr(cell, "tolist", None):
        yield from runs(to_list(), digits)
    elif isinstance(cell, Mapping):
        yield from runs([Text(key, " = ", value) for key, value in cell.items()], digits)
    elif isinstance(cell, list | tuple):
        for place, item in enumerate(cell or [None]):
            yield from runs(Text(", " if place else "", item), digits)
    else:
        yield _scalar(cell, digits)


def _scalar(cell: Cell, digits: int) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int):
        return f"{cell:,}" if abs(cell) >= 10_000 else str(cell)
    if isinstance(cell, complex) and cell.imag:
        sign = "+" if cell.imag > 0 else "-"
        return f"{number_text(cell.real, digits)} {sign} {number_text(abs(cell.imag), digits)}j"
    return number_text(cell.real, digits) if isinstance(cell, float | complex) else printable(str(cell))


def grid(table: Table) -> tuple[list[tuple[Cell, ...]], list[bool]]:
    """Return a table's rows, all of one length, and for each column whether it holds numbers alone."""
    width = max(map(len, (table.header, *table.rows)))
    rows = [(*row, *[""] * (width - len(row))) for row in table.rows]
    numeric = [bool(table.header) and all(map(_is_number, column)) for column in zip(*rows, strict=True)]
    return rows, numeric or [False] * width


def _is_number(cell: Cell) -> bool:
    blank = cell is None or (isinstance(cell, str) and not cell)
    return blank or (isinstance(cell, numbers.Number) and not isinstance(cell, bool))
