"""`read_table`: from a file as it was published or saved to a table indexed by date or time."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.checks import choice, count, table
from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.core.files import PathLike
from epicontrol.estimation.clock import Moment, position, within
from epicontrol.estimation.tables import notices as checks
from epicontrol.estimation.tables import shaping
from epicontrol.estimation.tables.body import Body, Rows
from epicontrol.estimation.tables.dates import ORDERS
from epicontrol.estimation.tables.delimited import too_many_cells
from epicontrol.estimation.tables.encodings import as_utf8
from epicontrol.estimation.tables.layout import Layout, NoTableError, find_layout
from epicontrol.estimation.tables.names import find_column, is_time_name, match_column
from epicontrol.estimation.tables.sheet import Sheet
from epicontrol.estimation.tables.sources import open_sheets
from epicontrol.estimation.tables.timing import data_rows, row_times

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class _Request:
    where: Mapping[Any, Any]
    start: Moment | None
    end: Moment | None
    total: bool
    by: str | None
    columns: list[str] | None
    time: str | None
    dates: str | None


def read_table(
    path: PathLike,
    *,
    where: Mapping[str, Any] | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    total: bool = False,
    by: str | None = None,
    columns: Iterable[str] | None = None,
    time: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file of counts into a table with one row for each date or time.

    The encoding, separator, header, layout, decimal mark and order of day and month are told from the
    file. Where it could be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        The file, of up to 1,000 MB; it may be packed with gzip or zip.
    where
        Column to the value, or list of values, that a row must have. ``None`` asks for an empty cell.
    start, end
        The first and the last date or time to keep.
    total
        Add up the rows of each date, such as those of several regions.
    by
        A column whose values each get columns of their own.
    columns
        The columns to keep. Names match regardless of case and spaces, here and in every option.
    time
        The column that holds the date or the time.
    dates
        ``"day-first"``, ``"month-first"``, ``"year-first"``, or a format such as ``"%d %b %Y"``.
    decimal, separator, encoding
        ``"."`` or ``","``; one character; a name such as ``"cp1250"``.
    sheet, header
        A workbook's sheet, by name or counted from 1; the line of the header, counted from 1.

    Returns
    -------
    pandas.DataFrame
        In time order, with NaN for an empty cell and no row for a missing day. A file with dates as
        columns gives a column for each of its rows. Falling cumulative counts, negative counts and
        whatever was left out are in ``attrs["notices"]``, and in one `DataWarning`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cases.csv")
    ...     _ = path.write_text("UF;Data;Casos;Taxa\\nAM;30/04/2020;5.254;126,8\\nRR;30/04/2020;519;85,7")
    ...     read_table(path, where={"uf": "AM"}).loc["2020-04-30"].to_dict()
    {'UF': 'AM', 'Casos': 5254.0, 'Taxa': 126.8}
    """
    separator = _checked_options(separator, decimal, dates, encoding, total)
    kept = None if columns is None else [columns] if isinstance(columns, str) else _names(columns)
    request = _Request(table(where, "where"), start, end, total, by, kept, time, dates)
    notices: list[str] = []
    values = (value if isinstance(value, list | tuple | set) else [value] for value in request.where.values())
    words = [word for word in chain(request.where, *values, kept or (), [by, time]) if isinstance(word, str)]
    sheets = open_sheets(path, sheet, separator, lambda data: as_utf8(data, encoding, words, notices))
    try:
        found, layout = _first_table(sheets, None if header is None else count(header, "header"), notices)
        body = _read_body(found, layout, request, decimal, notices)
        whole = _wide(body, layout, found, request) if layout.moments else _long(body, request)
    except InputError as error:
        error.where = (
            error.where if error.where.startswith(str(path)) else f"{path}: {error.where}".rstrip(": ")
        )
        raise
    whole.attrs["notices"] = list(dict.fromkeys([*notices, *_suspect(whole)]))
    if whole.attrs["notices"]:
        warnings.warn(f"{path}: {_summary(whole.attrs['notices'])}", checks.DataWarning, stacklevel=2)
    return whole


def _names(columns: Any) -> list[str]:
    if not isinstance(columns, Iterable):
        raise InputError(f"{quoted(columns)} is not a list of names", 'Write columns=["cases"].', "columns")
    return [str(name) for name in columns]


def _checked_options(separator: Any, decimal: Any, dates: Any, encoding: Any, total: Any) -> str | None:
    if decimal is not None:
        choice(decimal, (".", ","), "decimal mark")
    if dates is not None and not (isinstance(dates, str) and "%" in dates):
        choice(dates, ORDERS, "order of dates")
    if not isinstance(encoding, str | None):
        raise InputError(f"{quoted(encoding)} is not a name", "Give one such as 'cp1252'.", "encoding")
    if not isinstance(total, bool):
        raise InputError(
            f"{quoted(total)} is not True or False", "Choose the rows to add with where.", "total"
        )
    found = None if separator is None else _SEPARATOR_NAMES.get(str(separator), str(separator))
    if found is not None and (len(found) != 1 or not found.isascii() or found in '"\r\n\0\x01'):
        raise InputError(
            f"{quoted(separator)} is not a separator", "Give one character, or 'tab'.", "separator"
        )
    return found


def _first_table(
    sheets: Iterator[tuple[str, Sheet]], header: int | None, notices: list[str]
) -> tuple[Sheet, Layout]:
    """Return the first sheet that holds a series in time, or else the first that holds a table."""
    tables, failure = {}, NoTableError("the workbook has no sheet", "Check the file.")
    for name, sheet in sheets:
        try:
            tables[name] = sheet, find_layout(sheet.head, header)
        except NoTableError as error:
            failure = error
    if not tables:
        raise failure
    timed = [
        name for name, (_, layout) in tables.items() if layout.moments or any(map(is_time_name, layout.names))
    ]
    first, *others = timed or tables
    if others:
        notices.append(f"the sheet {quoted(first)} was read; give sheet to read {listed(others)}")
    return tables[first]


def _read_body(
    sheet: Sheet, layout: Layout, request: _Request, decimal: str | None, notices: list[str]
) -> Body:
    names = layout.names
    labels = [
        find_column(name, names) for name in (*request.where, request.by, request.time) if name is not None
    ]
    columns = sheet.columns(layout.header + 1, [names.index(name) for name in labels], decimal)
    columns += [np.full(len(columns[0]), np.nan) for _ in names[len(columns) :]]
    return Body(
        names, columns, sheet.head[layout.header + 1 :], layout.header + 2, sheet.separator, decimal, notices
    )


def _window(index: pd.Index[Any], request: _Request) -> NDArray[np.bool_]:
    moments, dated = index.to_numpy(), index.dtype.kind == "M"
    limits = (
        None if m is None else position(m, dated, name)
        for name, m in (("start", request.start), ("end", request.end))
    )
    keep = within(moments, *limits)
    if not keep.any():
        span = f"{shaping.label(moments.min())} to {shaping.label(moments.max())}"
        raise InputError("no row lies between start and end", f"The rows run from {span}.")
    return keep


def _long(body: Body, request: _Request) -> pd.DataFrame:
    for name in filter(None, (*request.where, request.by)):
        body.fill_merged(body.place(name))
    rows = body.choose(request.where)
    used, times = row_times(body, rows, request.time, request.dates)
    timed = data_rows(body, used, rows, ~pd.isna(times))
    if not timed.any():
        remedy = "Give time, the column that holds it, or dates, its format."
        raise InputError(f"no chosen row has a date or a time in {quoted(body.names[used[0]])}", remedy)
    rows, index = rows[timed], shaping.as_index(times[timed])
    _refuse_overflow(body, rows)
    keep = _window(index, request)
    rows, index = rows[keep], index[keep]
    places = [place for place, name in enumerate(body.names) if name and place not in used]
    if request.columns is not None:
        places = [body.place(name) for name in request.columns if body.place(name) not in used]
    found = shaping.long_table(body, rows, index, places)
    if not any(dtype.kind == "f" for dtype in found.dtypes):
        raise InputError("no column holds numbers", "Check the separator and the header.")
    if request.by is not None:
        return shaping.spread(body, rows, found, body.place(request.by), request.total)
    return shaping.one_row_each(body, rows, found, request.total)


def _wide(body: Body, layout: Layout, sheet: Sheet, request: _Request) -> pd.DataFrame:
    if request.time is not None and match_column(request.time, body.names[1:]):
        return _long(body, request)
    rows, index = (
        body.choose(request.where),
        shaping.wide_times(body, layout.moments, sheet.head[layout.header], request.dates),
    )
    keep = _window(index, request)
    _refuse_overflow(body, rows[~np.isnan(body.numbers(layout.moments[-1], rows, quiet=True))])
    by = None if request.by is None else body.place(request.by)
    found = shaping.wide_table(body, rows, layout.moments, index, by, request.total).loc[
        index[keep].sort_values()
    ]
    return (
        found
        if request.columns is None
        else found[[find_column(n, list(found.columns)) for n in request.columns]]
    )


def _refuse_overflow(body: Body, rows: Rows) -> None:
    """A row longer than the header has its cells under the wrong names."""
    for place in range(len(body.names), len(body.columns)):
        if (filled := body.texts(place, rows) != "").any():
            raise too_many_cells(body.line + rows[filled][0])


def _suspect(found: pd.DataFrame) -> Iterator[str]:
    def label(row: int) -> str:
        return shaping.label(found.index[row])

    for name, column in found.select_dtypes("number").items():
        values = column.to_numpy()
        if checks.is_cumulative(str(name), values):
            yield from checks.falling(str(name), values, label)
        if checks.is_count(values):
            yield from checks.negative(str(name), values, label)


def _summary(notices: list[str]) -> str:
    more = f'; and {len(notices) - 8} more in attrs["notices"]' if len(notices) > 8 else ""
    return "; ".join(notices[:8]) + more
