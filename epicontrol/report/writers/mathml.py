"""LaTeX as MathML, with an estimate of its width, by which a page without scripts makes it fit."""

from __future__ import annotations

import re
from functools import lru_cache
from html import escape
from itertools import zip_longest
from typing import NamedTuple
from xml.etree import ElementTree

from latex2mathml.converter import convert

from epicontrol.report.mathematics import with_names

_ALWAYS_FITS = 10


class MathMLFormula(NamedTuple):
    """A ``math`` element, and its width in ems of a broad font."""

    markup: str
    width: float


@lru_cache(maxsize=4096)
def formula(latex: str, display: bool) -> MathMLFormula:
    """Return one piece of `latex_pieces` as MathML."""
    markup = re.sub(r"^<math[^>]*>", "<math>", with_names(convert(latex), escape))
    # A bracket that LaTeX leaves alone must not grow in the browser.
    markup = re.sub(r"<mo>(&#x000(?:28|29|5B|5D);)", r'<mo stretchy="false">\1', markup)
    try:
        width = _width(ElementTree.fromstring(markup))
    except ElementTree.ParseError:
        width = 0.4 * len(latex)  # the converter's output is HTML, and not always XML
    attributes = ' displaystyle="true"' * display + f' style="--width:{width:.0f}"' * (width > _ALWAYS_FITS)
    return MathMLFormula(f"<math{attributes}>{markup.removeprefix('<math>')}", width)


def text_width(text: str) -> float:
    """Return a generous estimate in ems."""
    return sum(
        1.0 if c in "mwMW@%" or ord(c) > 0x2000 else 0.8 if c.isupper() else 0.4 if c in " ,.()[]il" else 0.65
        for c in text
    )


def _width(element: ElementTree.Element) -> float:
    if element.tag == "mtable":
        columns = zip_longest(*([_width(cell) for cell in row] for row in element), fillvalue=0.0)
        return sum(max(column) + 1 for column in columns)
    parts, text = [_width(child) for child in element], element.text or ""
    if element.tag == "mfrac":
        return max(parts) + 0.3
    if element.tag in ("msub", "msup", "msubsup"):
        return parts[0] + 0.75 * max(parts[1:], default=0) + 0.1
    if element.tag == "mo":
        return text_width(text) + (0.2 if text in "()[],|" else 0.6)
    return sum(parts) + text_width(text) + {"mspace": 0.2, "msqrt": 1.0}.get(element.tag, 0)
