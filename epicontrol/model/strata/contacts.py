"""Reading a contact matrix from an array, a pandas table, a CSV file or a workbook."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, listed, located, quoted, unknown_name
from epicontrol.core.files import PathLike, read_bytes, read_text
from epicontrol.core.workbooks import MARKS, Workbook

if TYPE_CHECKING:
    import pandas as pd

ContactMatrix: TypeAlias = "Array | Sequence[Sequence[float]] | pd.DataFrame | PathLike"

MAX_BYTES = 20_000_000
MAX_CELLS = 2_000_000


def read_contacts(source: Any, groups: Sequence[str]) -> Array:
    """Return the matrix in the order of ``groups``. Labels, where they are the groups', set the order."""
    if isinstance(source, str | os.PathLike):
        named = (
            None
            if os.path.exists(source)
            else re.fullmatch(r"(?is)(.+\.(?:xls[xmb]?|ods))#(.+)", str(source))
        )
        path, sheet = named.groups() if named else (source, None)
        data = read_bytes(path, MAX_BYTES)
        text = None if data.startswith(MARKS) else read_text(path, MAX_BYTES)
        with located(str(source)):
            return _from_workbook(data, sheet, groups) if text is None else _from_text(text, groups)
    if hasattr(source, "columns"):
        rows, columns = (
            [] if hasattr(axis, "step") else list(axis) for axis in (source.index, source.columns)
        )
        return _ordered(_numbers(source.to_numpy().tolist(), len(groups)), rows, columns, groups)
    try:
        cells = [list(row) for row in (source.tolist() if hasattr(source, "tolist") else source)]
    except TypeError:
        raise InputError(
            f"{quoted(source)} is not a matrix", "Give its rows, or a CSV or xlsx file."
        ) from None
    return _numbers(cells, len(groups))


def _cells(text: str) -> list[list[str]]:
    lines = [line for line in text.split("\n") if line.strip(" \t,;") and not line.startswith(("#", "sep="))]
    if not lines:
        raise InputError("the file is empty", "Give one row for each group.")
    separator = next((mark for mark in "\t;|," if mark in lines[-1].strip()), " ")
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not valid CSV ({error})", "Check the quotes.") from None
    for row in rows:
        while row and not row[-1].strip():
            row.pop()
    return [[cell.strip() for cell in row] for row in rows]


def _from_text(text: str, groups: Sequence[str]) -> Array:
    try:
        return _from_rows(_cells(text), groups)
    except InputError:
        with suppress(InputError):  # the fault is best told of the file as it stands
            return _from_rows(_block(_cells(text)), groups)
        raise


def _from_workbook(data: bytes, sheet: str | None, groups: Sequence[str]) -> Array:
    """Published workbooks hold a sheet for each country or setting, so the first is not taken for granted."""
    book = Workbook(data, 10 * MAX_BYTES, _check_extent)
    names = [
        name for name in book.names if sheet is None or name.strip().casefold() == sheet.strip().casefold()
    ]
    if not names:
        raise unknown_name("sheet", sheet, book.names)
    blocks = {name: block for name in names if (block := _block(book.rows(name)))}
    if len(blocks) > 1:
        blocks = {
            name: block for name, block in blocks.items() if len(block) - len(groups) in (0, 1)
        } or blocks
    if not blocks:
        raise InputError("no sheet holds a matrix", "Give one row and one column for each group.")
    if len(blocks) > 1:
        remedy = f"Name one after the file, as in contacts.xlsx#{next(iter(blocks))}."
        raise InputError(f"the sheets {listed(blocks, 5)} each hold a table", remedy)
    return _from_rows(next(iter(blocks.values())), groups)


def _check_extent(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        cause = f"{rows:,} rows of {columns:,} cells are past the limit of {MAX_CELLS:,} cells"
        raise InputError(cause, "Delete what lies outside the matrix.")


def _block(sheet: list[list[Any]]) -> list[list[str]]:
    """Return a sheet's rows of numbers with the row of labels above them, without titles or totals."""
    rows = [[re.sub(r"^(\d+)\.0$", r"\1", str(cell).strip()) for cell in row] for row in sheet]
    rows = [row for row in rows if any(row) and not _is_total(next(filter(None, row)))]
    counts = [sum(math.isfinite(_value(cell.replace(",", "."))) for cell in row) for row in rows]
    full = [k for k, count in enumerate(counts) if count > max(counts) / 2]
    if not full:
        return []
    first = full[0] - (full[0] > 0 and sum(map(bool, rows[full[0] - 1])) >= max(counts[full[0]] - 1, 2))
    rows = rows[first : full[-1] + 1]
    columns = [cells for cells in zip_longest(*rows, fillvalue="") if any(cells) and not _is_total(cells[0])]
    # The labels go first, wherever they stood.
    columns.sort(key=lambda cells: any(math.isfinite(_value(cell.replace(",", "."))) for cell in cells))
    return [list(row) for row in zip(*columns, strict=True)]


def _is_total(label: str) -> bool:
    return label.casefold() in ("total", "sum")


def _from_rows(rows: list[list[str]], groups: Sequence[str]) -> Array:
    size = len(groups)
    header = rows.pop(0) if len(rows) == size + 1 else []
    labelled = all(len(row) == size + 1 for row in rows)
    labels = [row.pop(0) for row in rows] if labelled else []
    for edge in (header, labels):
        # An edge of measurements is a row of a larger matrix, and no set of labels.
        numeric = edge and all(math.isfinite(_value(cell)) for cell in edge)
        counting = [[str(k + first) for k in range(size)] for first in (0, 1)]
        if numeric and not set(groups) <= set(edge) and edge not in counting:
            raise _wrong_size(len(rows) + bool(header), len(rows[-1]) + labelled, size)
    rows = [[cell.replace(",", ".") for cell in row] for row in rows]
    return _ordered(_numbers(rows, size), labels, header[-size:], groups)


def _value(cell: Any) -> float:
    try:
        return float(cell.replace("．", ".") if isinstance(cell, str) else cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _wrong_size(rows: int, columns: int, size: int) -> InputError:
    cause = f"the matrix is {rows} by {columns}, and there are {size} groups"
    return InputError(cause, "Give one row and one column for each group.")


def _numbers(cells: list[list[Any]], size: int) -> Array:
    if len(cells) != size:
        raise _wrong_size(len(cells), len(cells[-1]) if cells else 0, size)
    for place, row in enumerate(cells, start=1):
        if len(row) != size:
            raise InputError(
                f"it has {len(row)} entries", f"Give {size}, one for each group.", f"row {place}"
            )
    matrix = np.array([[_value(cell) for cell in row] for row in cells])
    for down, across in np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))[:1]:
        cause = f"{quoted(cells[down][across])} is not a number of contacts"
        raise InputError(cause, "Give 0 or more.", f"row {down + 1}, column {across + 1}")
    return matrix


def _ordered(matrix: Array, rows: Sequence[Any], columns: Sequence[Any], groups: Sequence[str]) -> Array:
    # Rows without the groups' names follow the columns, and the other way round.
    down, across = _places(rows, groups), _places(columns, groups)
    given = list(range(len(groups)))
    return matrix[np.ix_(down or across or given, across or down or given)]


def _places(labels: Sequence[Any], groups: Sequence[str]) -> list[int]:
    names = [str(label).strip().casefold() for label in labels]
    missing = [group for group in groups if group.casefold() not in names]
    if len(missing) == len(groups):
        return []
    if missing:
        raise InputError(f"no label matches {listed(missing)}", f"The labels are {listed(labels)}.")
    return [names.index(group.casefold()) for group in groups]
