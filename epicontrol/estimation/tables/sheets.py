"""From a file to a grid of cells. It is opened by what it holds: text, a workbook, or text in an archive."""

from __future__ import annotations

import csv
import datetime as dt
import gzip
import io
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import IO, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, listed, unknown_name
from epicontrol.core.files import PathLike, read_bytes
from epicontrol.core.workbooks import MARKS, Workbook, check_unpacked, unpacking
from epicontrol.estimation.tables.dates import spelling
from epicontrol.estimation.tables.names import folded
from epicontrol.estimation.tables.numbers import MISSING, is_missing, proven_marks, readings

#: The cells of one column: floats, or objects that are text or floats.
Column: TypeAlias = NDArray[Any]

MAX_BYTES = 1_000_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 20_000
HEAD_ROWS = 300
_SEPARATORS = "\t;|,"
_LARGE = 2_000_000
_CHUNK_CELLS = 4_000_000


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


class Worksheet:
    """A sheet of a workbook. Its numbers stay numbers, and its dates become ISO text."""

    separator = ""

    def __init__(self, rows: list[list[Any]]) -> None:
        self._rows = rows
        self.head = [[_cell(cell) for cell in row] for row in rows[:HEAD_ROWS]]

    def columns(self, first: int, as_text: Collection[int], decimal: str | None) -> list[Column]:
        return [
            np.array([*map(_cell, cells)], dtype=object) for cells in zip(*self._rows[first:], strict=True)
        ]


def _cell(cell: Any) -> str | float:
    if isinstance(cell, str | float):
        return cell
    if isinstance(cell, dt.date):
        return cell.isoformat()
    return float(cell) if type(cell) is int else str(cell)


def open_sheets(
    path: PathLike, sheet: str | int | None, separator: str | None, decode: Callable[[bytes], bytes]
) -> Iterator[tuple[str, Sheet]]:
    """Yield the sheets that could hold the table, each with its name; a text file has one, unnamed."""
    data = read_bytes(path, MAX_BYTES)
    with unpacking():
        if data.startswith(b"\x1f\x8b"):
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04"):
            data = _unzipped(data)
    if not data.startswith(MARKS):
        _refuse_other_formats(data, sheet)
        yield "", Delimited(decode(data), separator)
        return
    workbook = Workbook(data, MAX_BYTES, check_size)
    for name in _sheet_names(workbook.names, sheet):
        yield name, Worksheet(workbook.rows(name))


def _bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    chunks: list[bytes] = []
    while chunk := stream.read(10_000_000):
        chunks.append(chunk)
        check_unpacked(sum(map(len, chunks)), MAX_BYTES)
    return b"".join(chunks)


def _unzipped(data: bytes) -> bytes:
    """Return the one file of an archive; a workbook is an archive too, and stays as it is."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(sum(member.file_size for member in archive.infolist()), MAX_BYTES)
    names = [
        name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
    ]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return data
    if len(names) != 1:
        raise InputError(f"the archive holds {listed(names) or 'nothing'}", "Unpack it, and give one file.")
    return _bounded(archive.open(names[0]))


def _sheet_names(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if folded(name) == folded(str(sheet))]
    if not found and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    if not found:
        raise unknown_name("sheet", sheet, names, "Sheets also count from 1.")
    return found[:1]


def _refuse_other_formats(data: bytes, sheet: str | int | None) -> None:
    start = data[:200].lstrip(b"\xef\xbb\xbf \r\n\t").lower()
    kinds = {
        b"<!doctype": "a web page",
        b"<html": "a web page",
        b"<?xml": "XML",
        b"%pdf": "a PDF",
        b"par1": "Parquet",
    }
    kinds |= {b'{"': "JSON", b"[{": "JSON", b"version https://git-lfs": "a Git LFS pointer"}
    for mark, kind in kinds.items():
        if start.startswith(mark):
            raise InputError(f"it is {kind}, not a table", "Download or save the data as CSV or xlsx.")
    if sheet is not None:
        raise InputError("a text file has no sheets", "Leave sheet out.")
