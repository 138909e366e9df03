"""The cells under the header: choosing rows, and turning a column into numbers or text."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, quoted, unknown_name
from epicontrol.estimation.tables.dates import spelling
from epicontrol.estimation.tables.names import as_text, find_column, folded
from epicontrol.estimation.tables.numbers import (
    Readings,
    is_missing,
    is_numeric,
    likely_mark,
    proven_marks,
    readings,
    suppressed,
)
from epicontrol.estimation.tables.sheets import Column, too_many_cells

Rows: TypeAlias = NDArray[np.intp]
#: For some columns, the value or the values that a row must have; ``None`` asks for an empty cell.
Where: TypeAlias = Mapping[str, str | float | Iterable[str | float | None] | None]


def distinct(cells: Column) -> tuple[Rows, list[Any]]:
    """Return the distinct cells, and the place of each cell among them; most work is done once for each."""
    codes, found = pd.factorize(cells, use_na_sentinel=False)
    return codes, found.tolist()


def sample(cells: Column, count: int = 1000) -> list[Any]:
    """Return cells from all over a column."""
    found: list[Any] = cells[:: len(cells) // count + 1].tolist()
    return found


@dataclass(eq=False)
class Body:
    """Named columns of cells. ``top`` has the first rows as written, and ``line`` is that of the first.

    A suppressed cell reads as the share ``hidden`` of its greatest value: NaN, or 0 and 1 for its bounds.
    """

    names: tuple[str, ...]
    columns: list[Column]
    top: list[list[Any]]
    line: int
    separator: str
    decimal: str | None
    notices: list[str]
    hidden: float = np.nan
    has_suppressed: bool = False

    def place(self, name: object) -> int:
        return self.names.index(find_column(name, self.names))

    def choose(self, where: Where) -> Rows:
        """Return the rows whose cells have these values; ``None`` or ``""`` asks for an empty cell."""
        rows = np.arange(len(self.columns[0]))
        for name, wanted in where.items():
            place = self.place(name)
            codes, cells = distinct(self.columns[place][rows])
            texts = [as_text(cell) for cell in cells]
            values = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
            chosen = [k for value in values for k in _matches(value, texts, self.names[place])]
            rows = rows[np.isin(codes, chosen)]
        return rows

    def fill_merged(self, place: int) -> None:
        """Repeat labels down a column of merged cells, in which each stands once above its blank rows."""
        blank = pd.isna(self.columns[place]) | (self.columns[place] == "")
        if not blank.any() or blank[0] or (~blank).sum() != len(pd.unique(self.columns[place][~blank])):
            return
        rows = np.flatnonzero(blank)
        rows = rows[self.has_number(rows, [place])]
        if len(rows) >= max((~blank).sum() - 1, 2):
            above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
            self.columns[place][rows] = self.columns[place][above[rows]]
            self.notices.append(f"an empty cell of {self.names[place]} is taken to repeat the one above it")

    def has_number(self, rows: Rows, but: Collection[int], or_date: bool = False) -> NDArray[np.bool_]:
        """Return which rows hold a number, ``or_date``, outside the columns ``but``."""
        found = np.zeros(len(rows), bool)
        for column in (column for place, column in enumerate(self.columns) if place not in but):
            codes, cells = distinct(column[rows[~found]])
            valued = [
                readings(c).is_number or suppressed(c) is not None or (or_date and spelling(c)) for c in cells
            ]
            found[~found] = np.array([*map(bool, valued)], bool)[codes]
        return found

    def refuse_overflow(self, rows: Rows) -> None:
        """Refuse a row longer than the header, which has its cells under the wrong names."""
        for place in range(len(self.names), len(self.columns)):
            if (filled := self.texts(place, rows) != "").any():
                raise too_many_cells(self.line + rows[filled][0])

    def texts(self, place: int, rows: Rows) -> Column:
        codes, cells = distinct(self.columns[place][rows])
        return np.array([as_text(cell) for cell in cells], dtype=object)[codes]

    def is_numeric(self, place: int, rows: Rows) -> bool:
        """Whether a column holds numbers. Where the rows are empty, the others tell whether NA is a name."""
        column = self.columns[place]
        if column.dtype.kind == "f":
            return True
        cells = column[sample(rows)].tolist()
        silent = all(is_missing(cell) or suppressed(cell) is not None for cell in set(cells))
        return is_numeric(set(sample(column)) if silent and set(cells) != {""} else cells)

    def numbers(self, place: int, rows: Rows, quiet: bool = False) -> Array:
        """Return cells as numbers. What is not one is left empty, with a notice unless ``quiet``."""
        column = self.columns[place]
        if column.dtype.kind == "f":
            return column[rows]
        codes, cells = distinct(column[rows])
        found = [readings(cell) for cell in cells]
        doubtful = next((k for k, one in enumerate(found) if one.is_ambiguous), None)
        mark = self.decimal
        if mark is None and doubtful is not None:
            mark = self._mark(place, found, cells[doubtful], rows[np.argmax(codes == doubtful)])
        odd = [k for k, one in enumerate(found) if not one.is_number and not is_missing(cells[k])]
        values = np.array([one.under(mark) for one in found], dtype=float)
        if limits := {k: most for k in odd if (most := suppressed(cells[k])) is not None and not quiet}:
            values[list(limits)] = self.hidden * np.array(list(limits.values()))
            odd, self.has_suppressed = [k for k in odd if k not in limits], True
            if not any("suppressed" in notice for notice in self.notices):
                row = rows[np.isin(codes, list(limits))][0]
                self.notices.append(
                    f"{quoted(column[row])} in {self.names[place]} on line {self.line + row} is not a number "
                    "but a suppressed count; such cells are NaN, and the count likelihoods use their bounds"
                )
        if odd and not quiet:
            places = rows[np.isin(codes, odd)]
            more = f", and so are {len(places) - 1} more cells" if len(places) > 1 else ""
            cell = f"{quoted(column[places[0]])} in {self.names[place]} on line {self.line + places[0]}"
            self.notices.append(f"{cell} is not a number, and is left empty{more}")
        return values[codes]

    def _mark(self, place: int, found: list[Readings], cell: str, row: int) -> str:
        """Return the decimal mark: from the column, else from the file, else from the sizes of the values."""
        found = [*found, *(readings(one) for one in sample(self.columns[place]) if isinstance(one, str))]
        marks = proven_marks(found) or self._file_marks or self._likely_marks
        if len(marks) == 1:
            return next(iter(marks))
        one, where = readings(cell), f"{quoted(cell)} in {self.names[place]} on line {self.line + row}"
        if not marks and self.separator in (",", " "):
            if "," in cell and not any("thousands" in notice for notice in self.notices):
                self.notices.append(
                    f'{where} is read with a thousands mark; if it is a decimal one, give decimal=","'
                )
            return "."
        remedy = 'Give decimal="." or decimal="," (--decimal in the command).'
        raise InputError(f"{where} is ambiguous: it could be {one.point:.12g} or {one.comma:.12g}", remedy)

    @cached_property
    def _evidence(self) -> list[list[Readings]]:
        columns = (
            sample(column) if column.dtype.kind == "O" else [row[k] for row in self.top if k < len(row)]
            for k, column in enumerate(self.columns)
        )
        return [
            [readings(c) for c in set(cells) if isinstance(c, str)] for cells in columns if is_numeric(cells)
        ]

    @cached_property
    def _file_marks(self) -> set[str]:
        return proven_marks(one for column in self._evidence for one in column)

    @cached_property
    def _likely_marks(self) -> set[str]:
        return {mark for column in self._evidence if (mark := likely_mark(column))}


def _matches(value: object, texts: list[str], column: str) -> list[int]:
    """Return the cells that equal a value: in any case, else as a number, else without accents."""
    wanted = "" if value is None else as_text(value)
    keys = (str.casefold, lambda text: readings(text).point if text[:1].isdecimal() else text, folded)
    for key in keys:
        target = key(wanted)
        if target is not None and (found := [k for k, text in enumerate(texts) if key(text) == target]):
            return found
    raise unknown_name(column, value, sorted(texts)[:20_000])
