"""Blocks as a document for pdfLaTeX, with the packages of a basic installation."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from importlib.resources import files

from epicontrol.report.blocks import Block, Equation, Figure, Items, Note, Section, Table, Text
from epicontrol.report.escaping import latex_text
from epicontrol.report.mathematics import as_text, with_names
from epicontrol.report.writers.cells import Markup, fitted, grid, is_short, runs
from epicontrol.report.writers.figures import Attachments

_HEADINGS = ("section", "subsection", "subsubsection", "subsubsection*")
_LINE = 100  # characters of a small table that fit across the page


def _formula(style: str, pieces: list[str]) -> str:
    return r"\allowbreak".join(rf"\fit{{${style}{with_names(piece, latex_text)}$}}" for piece in pieces)


def _breakable(text: str) -> str:
    """Return text in which a very long word, such as a name from a file, may break."""
    parts = re.split(r"(\S{31,})", text)
    return "".join(
        r"\allowbreak{}".join(map(latex_text, re.findall(r"\S{1,8}", part))) if k % 2 else latex_text(part)
        for k, part in enumerate(parts)
    )


_INLINE = Markup(_breakable, partial(_formula, ""))
_DISPLAY = Markup(_breakable, partial(_formula, r"\displaystyle "))


def write(document: Section, figures: Attachments) -> str:
    """Return the document, and add its figures to ``figures``."""
    preamble = files("epicontrol.report").joinpath("templates/preamble.tex").read_text("utf-8")
    title = rf"{{\LARGE\bfseries\raggedright {latex_text(document.title)}\par}}"
    parts = [preamble + r"\begin{document}", title, *_blocks(document, 0, figures), r"\end{document}"]
    return "\n\n".join(filter(None, parts)) + "\n"


def _blocks(section: Section, depth: int, figures: Attachments) -> Iterator[str]:
    for block in fitted(section.blocks):
        if isinstance(block, Section):
            if block.title:
                yield rf"\room{{12}}\{_HEADINGS[min(depth, 3)]}{{{latex_text(block.title)}}}"
            yield from _blocks(block, depth + bool(block.title), figures)
        elif isinstance(block, Figure):
            size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
            image = rf"\includegraphics[{size}]{{{figures.add(block)}}}"
            caption = rf"\small\textbf{{Figure {len(figures.files)}.}} {latex_text(block.caption)}"
            yield f"\\begin{{minipage}}{{\\linewidth}}\n{image}\\par\n{caption}\n\\end{{minipage}}\\medskip"
        else:
            yield _block(block)


def _block(block: Block) -> str:
    if isinstance(block, Note):
        lead = "Warning: " if block.tone == "warning" else ""
        return _environment("quote", r"\bfseries " + lead + _INLINE.cell(Text(*block.parts)))
    if isinstance(block, Items):
        items = "\n".join(rf"\item {_INLINE.cell(item)}" for item in block.items)
        return items and _environment("enumerate" if block.numbered else "itemize", items)
    if isinstance(block, Equation):
        return _environment("display", "\\allowbreak{}%\n".join(_DISPLAY.equation(block)))
    return _table(block) if isinstance(block, Table) else _INLINE.cell(block)


def _environment(name: str, body: str, options: str = "") -> str:
    return f"\\begin{{{name}}}{options}\n{body}\n\\end{{{name}}}"


def _table(table: Table) -> str:
    rows, numeric = grid(table)
    if not numeric:
        return ""

    gap = "[3pt]" if table.tones else ""

    def line(cells: tuple[object, ...], kept: bool = False) -> str:
        return (
            " & ".join(_DISPLAY.cell(cell, table.digits) for cell in cells)
            + r" \tabularnewline"
            + "*" * kept
            + gap
        )

    head = [line(table.header), r"\midrule"] if table.header else []
    columns, fits = _columns(table, numeric)
    caption = latex_text(table.caption) + r"\par\nopagebreak" + "\n" if table.caption else ""
    if is_short(table) or not (fits or len(rows) > 45):
        lines = "\n".join([r"\toprule", *head, *map(line, rows), r"\bottomrule"])
        return rf"{{\small {caption}\fit{{{_environment('tabular', lines, f'{{{columns}}}')}}}\par}}"
    body = (line(row, k in (0, len(rows) - 2)) for k, row in enumerate(rows))
    lines = "\n".join([r"\toprule", *head, r"\endhead", *body, r"\bottomrule"])
    return rf"{{\small\room{{8}}{caption}{_environment('longtable', lines, f'[l]{{{columns}}}')}}}"


def _columns(table: Table, numeric: list[bool]) -> tuple[str, bool]:
    """Return column types that wrap long text, and whether the table then fits the page."""
    rows = grid(table)[0][:200]
    header = [*table.header, *[""] * len(numeric)]
    bodies = [
        max((_length(row[k], table.digits) for row in rows), default=1) + 2 for k in range(len(numeric))
    ]
    widths = [max(body, _length(title, 6) + 2) for body, title in zip(bodies, header, strict=False)]
    if sum(widths) <= _LINE:
        return "".join("r" if right else "l" for right in numeric), True
    for cap in range(_LINE, 13, -1):
        capped = [max(min(w, cap), b if r else 0) for w, b, r in zip(widths, bodies, numeric, strict=True)]
        if sum(capped) <= _LINE:
            break
    types = (
        rf">{{\ragged{'left' if right else 'right'}}}p{{\dimexpr{width / _LINE:.2f}\textwidth-8pt}}"
        for width, right in zip(capped, numeric, strict=True)
    )
    return "".join(types), sum(capped) <= _LINE


def _length(cell: object, digits: int) -> int:
    return sum(len(run if isinstance(run, str) else as_text(run)) for run in runs(cell, digits))
