"""The figures of a LaTeX or Markdown document, which are files beside it."""

from __future__ import annotations

import hashlib
import re

from epicontrol.report.blocks import Figure
from epicontrol.report.writers.pictures import render


class Attachments:
    """Collects figures under a folder name that is safe in any markup."""

    def __init__(self, stem: str, kind: str) -> None:
        safe = re.sub(r"[^A-Za-z0-9_-]", "-", stem)
        if safe != stem:
            safe += "-" + hashlib.sha256(stem.encode(errors="replace")).hexdigest()[:6]
        self._folder, self._kind = f"{safe}-figures", kind
        self.files: dict[str, bytes] = {}

    def add(self, figure: Figure) -> str:
        """Draw a figure, and return its path from the document."""
        name = f"{self._folder}/{len(self.files) + 1}.{self._kind}"
        self.files[name] = render(figure, self._kind)
        return name
