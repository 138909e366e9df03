"""Opening a file by what it holds, not by its name: text, a workbook, or text in an archive."""

from __future__ import annotations

import datetime as dt
import gzip
import io
import zipfile
from collections.abc import Callable, Collection, Iterator
from typing import IO, Any

import numpy as np

from epicontrol.core.errors import InputError, listed, unknown_name
from epicontrol.core.files import PathLike, read_bytes
from epicontrol.core.workbooks import MARKS, Workbook, check_unpacked, unpacking
from epicontrol.estimation.tables.delimited import Delimited
from epicontrol.estimation.tables.names import folded
from epicontrol.estimation.tables.sheet import HEAD_ROWS, MAX_BYTES, Column, Sheet, check_size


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
