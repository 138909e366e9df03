"""Blocks as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

import sympy as sp

from epicontrol.report.blocks import Block, Cell, Equation, Items, Note, Section, Table, Text
from epicontrol.report.escaping import printable
from epicontrol.report.mathematics import as_text, summary
from epicontrol.report.writers.cells import grid, runs

WIDTH = 100
_MAX_ROWS = 60


def write(section: Section) -> str:
    """Return a section without its figures and details."""
    return "\n\n".join(_section(section, 0))


def _section(section: Section, depth: int) -> Iterator[str]:
    body: list[str] = []
    for before, block in zip((None, *section.blocks), section.blocks, strict=False):
        if isinstance(block, Section):
            body += [] if block.detail else _section(block, depth + 1)
        elif text := _block(block):
            joined = isinstance(block, Equation) and isinstance(before, Equation)
            body.append(f"{body.pop()}\n{text}" if joined else text)
    if section.title and (body or not depth):
        title = printable(section.title)
        heading = f"{title}\n{'=-'[depth] * min(len(title), WIDTH)}" if depth < 2 else f"{title}:"
        body[:1] = ["\n".join([heading, *body[:1]])]
    yield from body


def _block(block: Block) -> str:
    if isinstance(block, Note):
        return _wrap(("Warning: " if block.tone == "warning" else "") + _cell(Text(*block.parts)))
    if isinstance(block, Text):
        return _wrap(_cell(block))
    if isinstance(block, Items):
        marks = (f"{k}. " if block.numbered else "- " for k in range(1, len(block.items) + 1))
        return "\n".join(_wrap(_cell(item), mark) for item, mark in zip(block.items, marks, strict=True))
    if isinstance(block, Equation):
        return _equation(block)
    return _table(block) if isinstance(block, Table) else ""


def _cell(cell: Cell, digits: int = 6) -> str:
    text = "".join(run if isinstance(run, str) else as_text(run) for run in runs(cell, digits))
    return "-" if text == "–" else text


def _wrap(text: str, lead: str = "") -> str:
    lines = textwrap.wrap(text, max(WIDTH - len(lead), 30), break_long_words=False, break_on_hyphens=False)
    return lead + f"\n{' ' * len(lead)}".join(lines)


def _equation(block: Equation) -> str:
    *sides, last = block.sides
    if isinstance(last, sp.MatrixBase) and last.rows > 1 and not summary(last):
        lead = "  " + "".join(f"{_cell(side)} {block.relation} " for side in sides)
        cells = [[as_text(entry) for entry in row] for row in last.tolist()]
        rows = _aligned(cells, [True] * last.cols)
        return lead + f"\n{' ' * len(lead)}".join(f"[{row}]" for row in rows)
    return _wrap(f" {block.relation} ".join(map(_cell, block.sides)), "  ")


def _aligned(cells: list[list[str]], right: list[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    columns = list(zip(widths, right, strict=True))
    return [
        "  ".join(text.rjust(w) if r else text.ljust(w) for text, (w, r) in zip(row, columns, strict=True))
        for row in cells
    ]


def _table(table: Table) -> str:
    rows, numeric = grid(table)
    cells = [[_cell(cell, table.digits) for cell in row] for row in rows[:_MAX_ROWS]]
    if table.header:
        cells.insert(0, [*map(_cell, table.header), *[""] * (len(numeric) - len(table.header))])
    if not numeric:
        return ""
    if numeric[-1]:
        lines = ["  " + line for line in _aligned(cells, numeric)]
    else:
        leads = _aligned([row[:-1] for row in cells], numeric[:-1])
        lines = [_wrap(row[-1], f"  {lead}  ").rstrip() for lead, row in zip(leads, cells, strict=True)]
    more = [f"  ... and {len(rows) - _MAX_ROWS:,} more rows"] if len(rows) > _MAX_ROWS else []
    return "\n".join([*([_wrap(printable(table.caption))] if table.caption else []), *lines, *more])
