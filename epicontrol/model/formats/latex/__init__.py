"""A system of differential equations as a paper prints it. The text is parsed, and TeX is never run.

`source` gives tokens, with macros written out. `layout` finds the mathematics and sheds the typography, and
`statements` cuts that into equations. `notation` reads names and left-hand sides, and `expressions` the
right-hand sides. `selection` picks the system out of a paper, and `assembly` makes the document.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from epicontrol.core.errors import located
from epicontrol.core.files import PathLike, read_text
from epicontrol.model.formats.latex.assembly import document_in
from epicontrol.model.formats.latex.source import MAX_CHARACTERS


def read(path: PathLike) -> dict[str, Any]:
    """Return the document of the system in a LaTeX file, named after the file."""
    text = read_text(path, 2 * MAX_CHARACTERS)
    with located(str(path)):
        return {"name": Path(path).stem} | document_in(text, {})
