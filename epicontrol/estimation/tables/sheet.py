"""A grid of cells, whatever file it came from."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

from epicontrol.core.errors import InputError

#: The cells of one column: floats, or objects that are text or floats.
Column: TypeAlias = NDArray[Any]

MAX_BYTES = 1_000_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 20_000
HEAD_ROWS = 300


class Sheet(Protocol):
    """``head`` holds the first rows, from which the layout is told; ``separator`` is empty in a workbook."""

    head: list[list[Any]]
    separator: str

    def columns(self, first: int, as_text: Collection[int], decimal: str | None) -> list[Column]:
        """Return the rows from ``first`` on, by column. The columns ``as_text`` are not made floats."""


def check_size(rows: int, columns: int) -> None:
    """Refuse a grid too large to hold."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        limit = f"{MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns"
        cause = f"{rows:,} rows of {columns:,} cells are past the limit of {limit}"
        raise InputError(cause, "Split the file, or delete what lies outside the table.")
