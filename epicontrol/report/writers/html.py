"""Blocks as one HTML page that needs no script, font or network: MathML and embedded SVG."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator
from functools import lru_cache
from html import escape
from importlib.resources import files

from latex2mathml.converter import convert

from epicontrol.report.blocks import Block, Equation, Figure, Items, Note, Section, Table, Text
from epicontrol.report.escaping import printable
from epicontrol.report.mathematics import with_names
from epicontrol.report.writers.cells import Markup, grid
from epicontrol.report.writers.figures import render

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@lru_cache(maxsize=4096)
def _mathml(latex: str, display: bool) -> str:
    markup = with_names(convert(latex), escape)
    # A bracket that LaTeX leaves alone must not grow in the browser.
    markup = re.sub(r"<mo>(&#x000(?:28|29|5B|5D);)", r'<mo stretchy="false">\1', markup)
    return re.sub(r"^<math[^>]*>", '<math displaystyle="true">' if display else "<math>", markup)


_INLINE = Markup(escape, lambda pieces: "<wbr>".join(_mathml(piece, False) for piece in pieces))
_DISPLAY = Markup(escape, lambda pieces: "<wbr>".join(_mathml(piece, True) for piece in pieces))


def page(document: Section) -> str:
    """Return a whole page."""
    chapters = [block for block in document.blocks if isinstance(block, Section) and block.title]
    links = (f'<li><a href="#part-{k}">{_words(c.title)}</a></li>' for k, c in enumerate(chapters, start=1))
    heading, *body = _Writer(chapters).section(document, 1)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_words(document.title)}</title>",
        f"<style>\n{files('epicontrol.report').joinpath('templates/page.css').read_text('utf-8')}</style>",
        "</head>\n<body>\n<main>",
        heading,
        f"<nav><ol>{''.join(links)}</ol></nav>" if len(chapters) > 3 else "",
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
        for block in section.blocks:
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

    def line(cells: tuple[object, ...], tag: str, tone: str = "") -> str:
        opening = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
        texts = (_DISPLAY.cell(cell, table.digits) for cell in cells)
        inner = "".join(f"{o}{text}</{tag}>" for o, text in zip(opening, texts, strict=False))
        return f'<tr class="{tone}">{inner}</tr>' if tone else f"<tr>{inner}</tr>"

    parts = [
        '<div class="scroll"><table>' if table.header else '<div class="scroll"><table class="facts">',
        f"<caption>{_words(table.caption)}</caption>" if table.caption else "",
        f"<thead>{line(table.header, 'th')}</thead>" if table.header else "",
        "<tbody>",
        *(line(row, "td", *table.tones[k : k + 1]) for k, row in enumerate(rows)),
        "</tbody></table></div>",
    ]
    return "\n".join(filter(None, parts))
