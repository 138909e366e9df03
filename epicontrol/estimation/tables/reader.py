"""`read_table`: from a file as it was published or saved to a table indexed by date or time."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from epicontrol.core.checks import choice, table
from epicontrol.core.checks import count as whole_number
from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.core.files import PathLike
from epicontrol.estimation.tables import calendars, line_lists, shaping
from epicontrol.estimation.tables.body import Body, Where
from epicontrol.estimation.tables.calendars import Calendar, Moment
from epicontrol.estimation.tables.dates import ORDERS
from epicontrol.estimation.tables.encodings import as_utf8
from epicontrol.estimation.tables.layout import Layout, NoTableError, find_layout
from epicontrol.estimation.tables.names import find_column, is_time_name, match_column
from epicontrol.estimation.tables.notices import DataWarning, suspect_counts
from epicontrol.estimation.tables.numbers import record_bounds
from epicontrol.estimation.tables.shaping import Selection
from epicontrol.estimation.tables.sheets import Sheet, open_sheets
from epicontrol.estimation.tables.timing import Dating

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_table(
    path: PathLike,
    *,
    where: Where | None = None,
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
    count: str | None = None,
    dated_by: str | None = None,
    weeks: str | None = None,
    year: int | None = None,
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
        Add up the rows of each date, such as those of several regions. Codes are left out.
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
    count
        ``"day"``, ``"week"`` or ``"month"``: each row is a case, and the cases of each such period are
        counted into the column ``count``, with 0 where there is none.
    dated_by
        ``"start"`` or ``"end"``: whether a row's date is the first or the last day of its period.
    weeks
        ``"iso"`` for weeks from Monday; ``"mmwr"`` for epidemiological weeks, from Sunday.
    year
        The year of the earliest row, for dates, weeks or months that have none.

    Returns
    -------
    pandas.DataFrame
        In time order, with NaN for an empty cell and no row for a missing day. A file with dates as
        columns gives a column for each of its rows, and one of years by months the column ``value``.
        Falling cumulative counts, negative counts and whatever was left out are in ``attrs["notices"]``,
        and in one `DataWarning`. For `fit`, ``attrs`` also keep the rows' calendar and the bounds of
        suppressed cells such as ``<5``.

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
    dating = Dating(
        time,
        dates,
        None if weeks is None else choice(weeks, calendars.WEEKS, "calendar of weeks"),
        None if year is None else whole_number(year, "year", 1600, 2900),
        None if dated_by is None else choice(dated_by, calendars.EDGES, "value of dated_by"),
        count is not None and bool(choice(count, line_lists.PERIODS, "period to count by")),
    )
    selection = Selection(table(where, "where"), start, end, total, by, kept, count, dating)
    notices: list[str] = []
    words = [*(kept or ()), by, time]
    with _reading(path, notices):
        found, layout = _open(path, selection.where, words, notices, separator, encoding, sheet, header)
        body = _read_body(found, layout, selection, decimal, notices)
        whole, calendar = _shaped(body, layout, found, selection)
        attrs: dict[str, Any] = {}
        if body.has_suppressed:
            low, high = (
                _shaped(replace(body, hidden=k, notices=[]), layout, found, selection)[0] for k in (0, 1)
            )
            attrs["suppressed"] = record_bounds(whole, low, high)
    attrs["time"] = calendars.record(calendars.calendar_of(whole.index.to_numpy(), calendar), whole.index)
    notices = list(dict.fromkeys([*notices, *(() if count else suspect_counts(whole))]))
    whole.attrs.update(notices=notices, **attrs)
    if notices:
        warnings.warn(f"{path}: {_summary(notices)}", DataWarning, stacklevel=2)
    return whole


def column_values(path: PathLike, column: str, where: Where, **options: Any) -> list[str]:
    """Return the distinct labels of a column, in the rows that ``where`` chooses and that hold values."""
    notices: list[str] = []
    options["separator"] = _checked_options(
        options.get("separator"), None, None, options.get("encoding"), False
    )
    with _reading(path, notices):
        found, layout = _open(path, where, [column], notices, **options)
        body = _read_body(found, layout, Selection(where, by=column), None, notices)
        for name in (*where, column):
            body.fill_merged(body.place(name))
        rows, place = body.choose(where), body.place(column)
        labels = body.texts(place, rows[body.has_number(rows, [place], or_date=True)])
    return list({label.casefold(): label for label in labels if label}.values())


@contextmanager
def _reading(path: PathLike, notices: list[str]) -> Iterator[None]:
    """Let an error name the file, and its code page if that was guessed."""
    try:
        yield
    except InputError as error:
        if guess := next((notice for notice in notices if notice.endswith("give encoding")), None):
            error.remedy += f" The file is not UTF-8: {guess}."
        if not error.where.startswith(str(path)):
            error.where = f"{path}: {error.where}".rstrip(": ")
        raise


def _open(
    path: PathLike,
    where: Where,
    names: list[str | None],
    notices: list[str],
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
) -> tuple[Sheet, Layout]:
    values = (value if isinstance(value, list | tuple | set) else [value] for value in where.values())
    words = [word for word in chain(where, *values, names) if isinstance(word, str)]
    sheets = open_sheets(path, sheet, separator, lambda data: as_utf8(data, encoding, words, notices))
    return _first_table(sheets, None if header is None else whole_number(header, "header"), notices)


def _names(columns: object) -> list[str]:
    if not isinstance(columns, Iterable):
        raise InputError(f"{quoted(columns)} is not a list of names", 'Write columns=["cases"].', "columns")
    return [str(name) for name in columns]


def _checked_options(
    separator: object, decimal: object, dates: object, encoding: object, total: object
) -> str | None:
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
    sheet: Sheet, layout: Layout, selection: Selection, decimal: str | None, notices: list[str]
) -> Body:
    names = layout.names
    labels = [
        find_column(name, names)
        for name in (*selection.where, selection.by, selection.dating.time)
        if name is not None
    ]
    columns = sheet.columns(layout.header + 1, [names.index(name) for name in labels], decimal)
    columns += [np.full(len(columns[0]), np.nan) for _ in names[len(columns) :]]
    return Body(
        names, columns, sheet.head[layout.header + 1 :], layout.header + 2, sheet.separator, decimal, notices
    )


def _shaped(body: Body, layout: Layout, sheet: Sheet, selection: Selection) -> tuple[pd.DataFrame, Calendar]:
    time = selection.dating.time
    if selection.count is not None:
        return line_lists.read_line_list(body, selection, selection.count)
    if layout.years is not None:
        months = [body.names[place] for place in layout.moments]
        if time is None and not any(match_column(name, months) for name in selection.columns or ()):
            return shaping.read_years_by_months(body, layout.years, layout.moments, selection)
    elif layout.moments and not (time is not None and match_column(time, body.names[1:])):
        return shaping.read_wide(body, sheet.head[: layout.header + 1], layout.moments, selection)
    return shaping.read_long(body, selection)


def _summary(notices: list[str]) -> str:
    more = f'; and {len(notices) - 8} more in attrs["notices"]' if len(notices) > 8 else ""
    return "; ".join(notices[:8]) + more
