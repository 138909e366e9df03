"""Blocks as one HTML page that needs no script, font or network: MathML and embedded SVG."""

from __future__ import annotations

import base64
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from itertools import zip_longest

from epicontrol.report.blocks import Block, Cell, Equation, Figure, Items, Note, Section, Table, Text
from epicontrol.report.escaping import printable
from epicontrol.report.mathematics import latex_pieces
from epicontrol.report.summary import TITLE
from epicontrol.report.writers.cells import Markup, fitted, grid, is_short, runs
from epicontrol.report.writers.figures import render
from epicontrol.report.writers.mathml import formula, text_width

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


_LONGEST_WORD = 30
_INLINE = Markup(escape, lambda pieces: "<wbr>".join(formula(piece, False).markup for piece in pieces))
_DISPLAY = Markup(escape, lambda pieces: "<wbr>".join(formula(piece, True).markup for piece in pieces))


def page(document: Section) -> str:
    """Return a whole page."""
    chapters = [block for block in document.blocks if isinstance(block, Section) and block.title]
    links = (f'<li><a href="#part-{k}">{_words(c.title)}</a></li>' for k, c in enumerate(chapters, start=1))
    heading, *body = _Writer(chapters).section(document, 1)
    # The contents follow the summary, with which a report opens.
    second = (k for k, line in enumerate(body) if line.startswith('<h2 id="part-2"'))
    place = next(second, 0) if chapters and chapters[0].title == TITLE else 0
    body.insert(place, f"<nav><ol>{''.join(links)}</ol></nav>" if len(chapters) > 3 else "")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_words(document.title)}</title>",
        f"<style>\n{files('epicontrol.report').joinpath('templates/page.css').read_text('utf-8')}</style>",
        "</head>\n<body>\n<main>",
        heading,
        *body,
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def fragment(section: Section) -> str:
    """Return one section for a notebook, which brings its own style."""
    return "\n".join(["<div>", *_Writer([]).section(section, 3), "</div>"])


def _words(text: str) -> str:
    return escape(printable(text))


class _Writer:
    def __init__(self, chapters: list[Section]) -> None:
        self.anchors = {id(chapter): f' id="part-{k}"' for k, chapter in enumerate(chapters, start=1)}
        self.figures = 0

    def section(self, section: Section, level: int) -> Iterator[str]:
        if section.title:
            tag = f"h{min(level, 6)}"
            yield f"<{tag}{self.anchors.get(id(section), '')}>{_words(section.title)}</{tag}>"
        for block in fitted(section.blocks):
            if isinstance(block, Section):
                yield from self.section(block, level + bool(section.title))
            else:
                yield self.figure(block) if isinstance(block, Figure) else _block(block)

    def figure(self, block: Figure) -> str:
        self.figures += 1
        source = base64.b64encode(render(block, "svg")).decode()
        label, caption = f"Figure {self.figures}.", _words(block.caption)
        image = f'<img alt="{caption or label}" src="data:image/svg+xml;base64,{source}">'
        return f"<figure>{image}<figcaption><b>{label}</b> {caption}</figcaption></figure>"


def _block(block: Block) -> str:
    if isinstance(block, Note):
        return f'<p class="note {block.tone}">{_INLINE.cell(Text(*block.parts))}</p>'
    if isinstance(block, Items):
        tag = "ol" if block.numbered else "ul"
        return f"<{tag}>{''.join(f'<li>{_INLINE.cell(item)}</li>' for item in block.items)}</{tag}>"
    if isinstance(block, Equation):
        return f'<div class="equation">{"<wbr>".join(_DISPLAY.equation(block))}</div>'
    return _table(block) if isinstance(block, Table) else f"<p>{_INLINE.cell(block)}</p>"


def _table(table: Table) -> str:
    rows, numeric = grid(table)

    def cell(content: Cell) -> str:
        text = _DISPLAY.cell(content, table.digits)
        words = (word for run in runs(content) if isinstance(run, str) for word in run.split())
        return f'<span class="long">{text}</span>' if any(len(w) > _LONGEST_WORD for w in words) else text

    def line(cells: tuple[object, ...], tag: str, tone: str = "") -> str:
        opening = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
        texts = map(cell, cells)
        inner = "".join(f"{o}{text}</{tag}>" for o, text in zip(opening, texts, strict=False))
        return f'<tr class="{tone}">{inner}</tr>' if tone else f"<tr>{inner}</tr>"

    columns = zip_longest(table.header, *rows[:200], fillvalue="")
    width = sum(1.1 + max(_least_width(content, table.digits) for content in column) for column in columns)
    classes = " ".join(["facts"] * (not table.header) + ["short"] * is_short(table))
    parts = [
        f'<div class="scroll"><table class="{classes}" style="--columns:{max(width, 1):.0f}">',
        f"<caption>{_words(table.caption)}</caption>" if table.caption else "",
        f"<thead>{line(table.header, 'th')}</thead>" if table.header else "",
        "<tbody>",
        *(line(row, "td", *table.tones[k : k + 1]) for k, row in enumerate(rows)),
        "</tbody></table></div>",
    ]
    return "\n".join(filter(None, parts))


def _least_width(cell: Cell, digits: int) -> float:
    """Return the width, in ems, of the widest part of a cell within which no line can break."""
    widths = [0.0]
    for run in runs(cell, digits):
        if isinstance(run, str):
            widths += [text_width(word) if len(word) <= _LONGEST_WORD else 8 for word in run.split()]
        else:
            widths += [1.1 * formula(piece, True).width for piece in latex_pieces(run)]
    return max(widths)
