"""Blocks as GitHub-flavoured Markdown, with mathematics between dollar signs."""

from __future__ import annotations

import re
from collections.abc import Iterator

from epicontrol.report.blocks import Block, Equation, Figure, Items, Note, Section, Table, Text
from epicontrol.report.escaping import markdown_text
from epicontrol.report.mathematics import with_names
from epicontrol.report.writers.cells import Markup, fitted, grid
from epicontrol.report.writers.figures import Attachments


def _formula(pieces: list[str]) -> str:
    # A bar would end a table's cell, and an angle bracket could open a tag.
    signs = {"|": r"\vert ", "<": r"\lt ", ">": r"\gt "}
    latex = with_names(" ".join(pieces), lambda name: re.sub(r"[\W_]", "-", name))
    return f"${latex.translate(str.maketrans(signs)).strip()}$"


_MARKUP = Markup(markdown_text, _formula)


def write(document: Section, figures: Attachments) -> str:
    """Return the document, and add its figures to ``figures``."""
    return "\n\n".join(filter(None, _section(document, 1, figures))) + "\n"


def _section(section: Section, level: int, figures: Attachments) -> Iterator[str]:
    if section.title:
        yield f"{'#' * min(level, 6)} {markdown_text(section.title)}"
    for block in fitted(section.blocks):
        if isinstance(block, Section):
            yield from _section(block, level + bool(section.title), figures)
        elif isinstance(block, Figure):
            path = figures.add(block)
            label = f"Figure {len(figures.files)}."
            yield f"![{label}]({path})\n\n**{label}** {markdown_text(block.caption)}".rstrip()
        else:
            yield _block(block)


def _block(block: Block) -> str:
    if isinstance(block, Note):
        return "> " + ("**Warning:** " if block.tone == "warning" else "") + _MARKUP.cell(Text(*block.parts))
    if isinstance(block, Items):
        return "\n".join(("1. " if block.numbered else "- ") + _MARKUP.cell(item) for item in block.items)
    if isinstance(block, Equation):
        line = " ".join(_MARKUP.equation(block)).replace("$ $", " ")
        return f"$$\n{line[1:-1]}\n$$" if line[0] == line[-1] == "$" and line.count("$") == 2 else line
    return _table(block) if isinstance(block, Table) else _MARKUP.cell(block).lstrip()


def _table(table: Table) -> str:
    rows, numeric = grid(table)
    header = (*table.header, *[""] * (len(numeric) - len(table.header)))
    lines = [[_MARKUP.cell(cell, table.digits) for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---:" if right else "---" for right in numeric])
    caption = markdown_text(table.caption) + "\n\n" if table.caption else ""
    return caption + "\n".join(f"| {' | '.join(line)} |" for line in lines) if numeric else ""
