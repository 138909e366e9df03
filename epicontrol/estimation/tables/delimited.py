"""Text files with cells between separators, in any encoding."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from epicontrol.core.errors import InputError
from epicontrol.estimation.tables.dates import spelling
from epicontrol.estimation.tables.numbers import MISSING, is_missing, proven_marks, readings
from epicontrol.estimation.tables.sheet import HEAD_ROWS, Column, check_size

_SEPARATORS = "\t;|,"
_LARGE = 2_000_000
_CHUNK_CELLS = 4_000_000


class Delimited:
    """A CSV or TSV file as a `Sheet`."""

    def __init__(self, data: bytes, separator: str | None) -> None:
        self._data = _unwrapped(data)
        text = self._data[:4_000_000].decode("utf-8", "ignore")
        declared = re.match(r'"?sep=(.)', text)
        self.separator = separator or (declared[1] if declared else _find_separator(text))
        if self.separator == " ":
            self._data = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", self._data).replace(b"\t", b" ")
            text = self._data[:4_000_000].decode("utf-8", "ignore")
        self.head: list[list[Any]] = []
        self._ends = [0]
        reader = _reader(text, self.separator)
        try:
            for row in islice(reader, HEAD_ROWS):
                self.head.append(row)
                self._ends.append(reader.line_num)
        except csv.Error:
            cause = f"line {self._ends[-1] + 1} starts a cell that never ends"
            raise InputError(cause, "Close or remove its quotation mark.") from None

    def columns(self, first: int, as_text: Collection[int], decimal: str | None) -> list[Column]:
        stream = io.BytesIO(self._data)
        for _ in range(self._ends[first]):
            stream.readline()
        # A note under the table may hold more separators than a row of it.
        tail = self._data[-20_000:].decode("utf-8", "ignore").split("\n")[1:]
        width = max([*map(len, self.head), *(line.count(self.separator) + 1 for line in tail)])
        check_size(self._data.count(b"\n") + 1, width)
        plain, mark = self._plain(first, as_text, decimal)
        missing: dict[Any, list[str]] = {place: [*MISSING, "NA", "NaN"] for place in plain}
        try:
            chunks = pd.read_csv(
                stream,
                sep=self.separator,
                header=None,
                names=range(width),
                index_col=False,
                skipinitialspace=True,
                dtype=dict.fromkeys(set(range(width)) - plain, object),
                decimal=mark,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=missing,
                low_memory=False,
                chunksize=_CHUNK_CELLS // width,
            )
            parts = [[_cells(column) for _, column in chunk.items()] for chunk in chunks]
        except pd.errors.EmptyDataError:
            parts = []
        except pd.errors.ParserError as error:
            raise _unreadable(str(error), self._ends[first]) from None
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

    def _plain(self, first: int, as_text: Collection[int], decimal: str | None) -> tuple[set[int], str]:
        """Return the columns of a large file that pandas may convert itself, and the decimal mark for it.

        A column in which pandas meets anything else comes back as text, and takes the slow way.
        """
        rows = [row for row in self.head[first:] if row] if len(self._data) > _LARGE else []
        columns = {k: cells for k, cells in enumerate(zip(*rows, strict=False)) if k not in as_text}
        found = {
            k: [readings(cell) for cell in set(cells) if not is_missing(cell)] for k, cells in columns.items()
        }
        plain = {k for k, cells in found.items() if all(cell.is_number for cell in cells)}
        marks = {decimal} if decimal else proven_marks(cell for k in plain for cell in found[k])
        return plain, marks.pop() if len(marks) == 1 else "\x01"


def _cells(column: pd.Series[Any]) -> Column:
    return column.to_numpy(float if column.dtype.kind in "fiu" else object)


def _unreadable(message: str, skipped: int) -> InputError:
    if found := re.search(r"line (\d+), saw (\d+)", message):
        return too_many_cells(int(found[1]) + skipped)
    found = re.search(r"row (\d+)", message)
    place = f"line {int(found[1]) + skipped + 1}" if found else "a line"
    return InputError(f"{place} starts a cell that never ends", "Close or remove its quotation mark.")


def too_many_cells(line: int) -> InputError:
    """Build the error for a row that is longer than the header."""
    remedy = "Put a cell that holds the separator in quotation marks, or name every column."
    return InputError(f"line {line} has more cells than the header", remedy)


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _find_separator(text: str) -> str:
    """Return the separator that sets a date or a number free in most lines; commas also stand in numbers."""
    lines = [line[:400] for line in text[:1_000_000].split("\n") if re.search(r"\d", line)][:HEAD_ROWS]
    lines = lines[:: len(lines) // 40 + 1]
    scores = {mark: sum(_frees_value(line, mark) for line in lines) for mark in _SEPARATORS}
    best = max(scores.values())
    # Spaces also group thousands and part words, so they separate only where little else does.
    if 2 * best < len(lines) and 2 * best < sum(_frees_value(line, " ") for line in lines):
        return " "
    return next((mark for mark in _SEPARATORS if scores[mark] > 0.7 * best), ",")


def _frees_value(line: str, separator: str) -> bool:
    cells: list[str] = next(_reader(line, separator), [])
    return len(cells) > 1 and any(readings(cell).is_number or spelling(cell) for cell in cells)


def _unwrapped(data: bytes) -> bytes:
    """Undo what a spreadsheet does to lines that it could not split: it saves each as one quoted cell."""
    whole = rb'"((?:[^"\n]|"")*+)"[;,]*'
    lines = [line for line in data[:100_000].split(b"\n")[:20] if line]
    if len(lines) < 2 or not all(re.fullmatch(whole, line) for line in lines[:-1]):
        return data
    return re.sub(rb"(?m)^" + whole + b"$", lambda match: match[1].replace(b'""', b'"'), data)
