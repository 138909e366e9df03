"""From the cells under the header to one row for each time: long tables, wide ones, and years by months."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.estimation.tables.body import Body, Rows, Where
from epicontrol.estimation.tables.calendars import Calendar, Moment, calendar_of, position, shown, within
from epicontrol.estimation.tables.dates import counted, is_year, lacks_year, month_named
from epicontrol.estimation.tables.names import (
    as_text,
    find_column,
    folded,
    is_identifier,
    is_time_name,
    is_total,
    unit_in,
)
from epicontrol.estimation.tables.numbers import is_missing, is_numeric, readings, suppressed
from epicontrol.estimation.tables.timing import (
    Dating,
    Times,
    data_rows,
    dated,
    holds_dates,
    numbered,
    row_times,
    settled,
)

_POPULATION = re.compile("pop|pobla|habit|einw|bevolk|resid|denom")
_PARTIAL_TOTAL = "the total of {} is left empty where one of its rows is"


@dataclass(frozen=True)
class Selection:
    """The options of `read_table` that choose and arrange rows and columns."""

    where: Where
    start: Moment | None = None
    end: Moment | None = None
    total: bool = False
    by: str | None = None
    columns: list[str] | None = None
    count: str | None = None
    dating: Dating = field(default_factory=Dating)

    def window(self, index: pd.Index[Any]) -> NDArray[np.bool_]:
        """Return which times lie from ``start`` to ``end``."""
        moments, dated = index.to_numpy(), index.dtype.kind == "M"
        ends = ((self.start, "start"), (self.end, "end"))
        keep = within(moments, *(None if end is None else position(end, dated, name) for end, name in ends))
        if not keep.any():
            span = f"{shown(moments.min())} to {shown(moments.max())}"
            raise InputError("no row lies between start and end", f"The rows run from {span}.")
        return keep

    def chosen_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        names = list(table.columns)
        return table if self.columns is None else table[[find_column(name, names) for name in self.columns]]


def read_long(body: Body, selection: Selection) -> tuple[pd.DataFrame, Calendar]:
    """Read a table whose rows are times."""
    keys = [body.place(name) for name in (*selection.where, selection.by) if name is not None]
    for place in keys:
        body.fill_merged(place)
    rows = body.choose(selection.where)
    used, (times, calendar) = row_times(body, rows, selection.dating)
    timed = data_rows(body, used, rows, ~pd.isna(times))
    if not timed.any():
        raise timeless(body, used)
    rows, index = rows[timed], as_index(times[timed])
    body.refuse_overflow(rows)
    if index.dtype.kind == "M":  # the whole series shows its spacing better than a window of it
        calendar = calendar_of(np.sort(index.unique().to_numpy()), calendar)
    keep = selection.window(index)
    rows, index = rows[keep], index[keep]
    places = [place for place, name in enumerate(body.names) if name and place not in used]
    _zero_dashes(body, places, are_numbers=False)
    if selection.columns is not None:
        places = [body.place(name) for name in selection.columns if body.place(name) not in used]
    found, codes = _long_table(body, rows, index, places), []
    if selection.total and selection.columns is None and not index.is_unique:
        codes = [body.names[place] for place in keys]
        codes += _identifiers(body, found.drop(columns=codes, errors="ignore"))
    if not any(dtype.kind == "f" and name not in codes for name, dtype in found.dtypes.items()):
        remedy = 'Check the separator and the header. If each row is a case, give count="day".'
        raise InputError("no column holds numbers" + " to add up" * bool(codes), remedy)
    if selection.by is not None:
        return _spread(body, rows, found, body.place(selection.by), selection.total, codes), calendar
    return _one_row_each(body, rows, found.drop(columns=codes, errors="ignore"), selection.total), calendar


def read_wide(
    body: Body, head: Sequence[Sequence[object]], moments: Sequence[int], selection: Selection
) -> tuple[pd.DataFrame, Calendar]:
    """Read a table whose columns ``moments`` are times; ``head`` has its titles, and then its header."""
    title = " ".join(as_text(cell) for row in head[:-1] for cell in row)
    times = _wide_times(body, moments, head[-1], selection.dating, title)
    rows, index = _wide_rows(body, moments, selection), as_index(times.values)
    keep = selection.window(index)
    by = None if selection.by is None else body.place(selection.by)
    found = _wide_table(body, rows, moments, index, by, selection.total)
    return selection.chosen_columns(found.loc[index[keep].sort_values()]), times.calendar


def read_years_by_months(
    body: Body, years: int, months: Sequence[int], selection: Selection
) -> tuple[pd.DataFrame, Calendar]:
    """Read a table with a row for each year and a column for each month as one monthly series."""
    for name in filter(None, (*selection.where, selection.by)):
        body.fill_merged(body.place(name))
    dashes = np.array([body.columns[place] == "-" for place in months]).T
    rows = _wide_rows(body, months, selection)
    parts = np.array([not _is_total_row(body, row, months) for row in rows], bool)
    timed = np.array([is_year(cell) for cell in body.columns[years][rows]], bool)
    if lost := (body.line + rows[parts & ~timed]).tolist():
        body.notices.append(f"line {listed(lost, 5)}: numbers without a year, left out")
    if selection.total and selection.by is None and (parts & timed).any():
        timed &= parts  # a row of totals would count everything twice
    if not (rows := rows[timed]).size:
        raise timeless(body, [years])
    offsets = [month_named(body.names[place]) - 1 for place in months]
    firsts = (12 * (body.numbers(years, rows) - 1970)[:, None] + offsets).astype(int).astype("datetime64[M]")
    values = np.array([body.numbers(place, rows) for place in months]).T
    index = as_index(firsts.ravel().astype("datetime64[us]"))
    keep = selection.window(index)
    table = pd.DataFrame({"total" if selection.total else "value": values.ravel()}, index=index)[keep]
    # A year's row has all its months, also those that had not come when the table was made.
    written = table.index[~dashes[rows].ravel()[keep]]
    if len(written) and (table[table.index > written.max()] == 0).to_numpy().any():
        body.notices.append(
            f"every month after {written.max():%Y-%m} is '-'; if they are not yet reported, give end"
        )
    rows = rows.repeat(len(months))[keep]
    if selection.by is None:
        table = _one_row_each(body, rows, table, selection.total)
    else:
        table = _spread(body, rows, table, body.place(selection.by), selection.total, ())
    return selection.chosen_columns(table), Calendar("month", "start")


def timeless(body: Body, used: list[int]) -> InputError:
    """Build the error for chosen rows of which none has a time in the columns ``used``."""
    remedy = "Give time, the column that holds it, or dates, its format."
    return InputError(f"no chosen row has a date or a time in {quoted(body.names[used[0]])}", remedy)


def as_index(times: NDArray[Any]) -> pd.Index[Any]:
    """Return times as an index. Where no day has two, the hour of publication is dropped."""
    if times.dtype.kind != "M":
        numbers: pd.Index[Any] = pd.Index(times, name="t")
        return numbers
    days = times.astype("datetime64[D]")
    once_a_day = len(pd.unique(days.view("i8"))) == len(pd.unique(times.view("i8")))
    return pd.DatetimeIndex(days.astype(times.dtype) if once_a_day else times, name="date")


def _long_table(body: Body, rows: Rows, index: pd.Index[Any], places: Sequence[int]) -> pd.DataFrame:
    """Return these rows and columns, as numbers where they are numbers."""
    columns = {
        body.names[place]: body.numbers(place, rows)
        if body.is_numeric(place, rows)
        else body.texts(place, rows)
        for place in places
    }
    return pd.DataFrame(columns, index=index)


def _identifiers(body: Body, table: pd.DataFrame) -> list[str]:
    """Return the columns of numbers that name a row's place, and so have no sum."""
    found, times = [], pd.factorize(table.index)[0]
    names = [str(name) for name, dtype in table.dtypes.items() if dtype.kind == "f"]
    texts = (table[name] for name in table if name not in names)
    has_labels = len(names) < 2 or any(map(is_identifier, names)) or any(text.nunique() > 1 for text in texts)
    for name in names:
        if is_identifier(name):
            found.append(name)
        elif not _POPULATION.search(folded(name)) and _is_code(table[name].to_numpy(), times, has_labels):
            found.append(name)
            body.notices.append(
                f"{name} looks like a code, and is not added up; to add it, name it in columns"
            )
    return found


def _is_code(values: NDArray[Any], times: NDArray[Any], has_labels: bool) -> bool:
    """Codes tell the rows of a time apart and come again; beside other labels, only long, even ones count."""
    least, most = values.min(), values.max()
    if not least >= (10_000 if has_labels else 0) or (
        has_labels and len(f"{least:.0f}") != len(f"{most:.0f}")
    ):
        return False
    codes, seen = pd.factorize(values)
    sizes = np.bincount(times)
    return bool(
        len(sizes) > 1
        and 1 < len(seen) == sizes.max()
        and not (seen % 1).any()
        and pd.Index(times * len(seen) + codes).is_unique
    )


def _zero_dashes(body: Body, places: Sequence[int], are_numbers: bool) -> None:
    """Read ``-`` as 0 in a table that writes no 0 and adds itself up, as those of DATASUS TabNet do."""
    columns = [body.columns[place] for place in places if body.columns[place].dtype.kind == "O"]
    foot = [folded(as_text(cell)) for cell in body.columns[0][-50:]]
    has_total = (
        (are_numbers and "total" in map(folded, body.names))
        or folded(body.names[-1]) == "total"
        or ("total" in foot and any(c.startswith("fonte") for c in foot))
    )
    if not has_total or not any((column == "-").any() for column in columns):
        return
    if not any(readings(cell).point == 0 for place in places for cell in pd.unique(body.columns[place])):
        for column in columns:
            if are_numbers or is_numeric(pd.unique(column)):
                column[column == "-"] = "0"
        body.notices.append("'-' is read as 0, since the table has totals and writes no 0")


def _one_row_each(body: Body, rows: Rows, table: pd.DataFrame, total: bool) -> pd.DataFrame:
    """Return the table in time order, with the rows of each time added up or refused."""
    if table.index.is_unique:
        return table.sort_index()
    moment = table.index[table.index.duplicated()][0]
    same = rows[table.index == moment]
    if not total:
        raise _repeated(body, same, moment)
    _note_double_counts(body, rows)
    numeric = [
        name for name, dtype in table.dtypes.items() if dtype.kind == "f" and not is_time_name(str(name))
    ]
    groups = table[numeric].groupby(level=0)
    sizes = groups.size()
    if len(fewer := sizes[sizes < sizes.max()]):
        when = listed(map(shown, fewer.index), 3)
        body.notices.append(f"the totals add up fewer than {sizes.max()} rows on {when}")
    # An empty cell is not a zero, so the total of its day is unknown.
    counts = groups.count()
    whole = counts.eq(sizes, axis=0)
    if partial := [name for name in numeric if (~whole[name] & (counts[name] > 0)).any()]:
        body.notices.append(_PARTIAL_TOTAL.format(listed(partial)))
    return groups.sum().where(whole)


def _repeated(body: Body, same: Rows, moment: Moment) -> InputError:
    cause = f"lines {body.line + same[0]} and {body.line + same[1]} are both for {shown(moment)}"
    options, cases = [], 'If each row is a case, give count="day".'
    for place, name in enumerate(body.names):
        values = list(dict.fromkeys(body.texts(place, same)))
        if name and len(values) > 1 and not body.is_numeric(place, same):
            options.append(f"{name} ({listed(map(quoted, values), 3)})")
    if options:
        remedy = f"Choose with where, by {' or '.join(options[:3])}; or add them up with total=True"
        return InputError(cause, f"{remedy} (--where and --total in the command). {cases}")
    return InputError(
        cause,
        f"Delete one, choose with where, or add them up with total=True (--total in the command). {cases}",
    )


def _note_double_counts(body: Body, rows: Rows) -> None:
    for place, name in enumerate(body.names):
        if name and not body.is_numeric(place, rows):
            values = [as_text(cell) for cell in pd.unique(body.columns[place][rows])[:10_000]]
            totals = [value for value in values if not value or is_total(value)]
            if totals and len(totals) < len(values):
                cause = f"the sum includes rows whose {name} is {quoted(totals[0])}"
                body.notices.append(f"{cause}; if those are totals already, leave them out with where")
                return


def _spread(
    body: Body, rows: Rows, table: pd.DataFrame, by: int, total: bool, codes: Sequence[str]
) -> pd.DataFrame:
    """Return a column for each value of the column ``by``, or one for each value and each number."""
    keys, numbers = body.texts(by, rows), table.select_dtypes("number")
    numbers = numbers[[name for name in numbers.columns if name != body.names[by] and not is_time_name(name)]]
    parts, alone = [], numbers.shape[1] == 1
    numbers = numbers[[name for name in numbers.columns if name not in codes]]
    for key, chosen in pd.Series(keys).groupby(keys, sort=False).indices.items():
        part = _one_row_each(body, rows[chosen], numbers.iloc[chosen], total)
        parts.append(part.set_axis([key if alone else f"{n}_{key}" for n in part.columns], axis=1))
    return pd.concat(parts, axis=1, sort=True)


def _wide_times(
    body: Body, moments: Sequence[int], header: Sequence[object], dating: Dating, title: str
) -> Times:
    """Return the times that name the columns of a wide table; ``title`` is the text above it."""
    texts = [as_text(header[place]) for place in moments]
    name = "epi week" if re.search(r"semana epi|epi\w* ?week|mmwr", folded(title)) else ""
    if holds_dates(texts, "date") or all(lacks_year(text, False) and not counted(text) for text in texts):
        times = dated(texts, name or "date", dating, body.notices, np.arange(len(texts)))
    else:
        units, numbers = zip(*(counted(text) or ("", text) for text in texts), strict=True)
        values = np.array([readings(text).under(body.decimal) for text in numbers])
        are_years = all(map(is_year, values))
        corner = unit_in(body.names[0]) if is_time_name(body.names[0]) else ""
        times = numbered(
            values, units[0] or corner or ("year" if are_years else ""), name, dating, body.notices
        )
    if (unread := pd.isna(times.values)).any():
        raise InputError(f"{quoted(texts[unread.argmax()])} in the header is not a date", "Correct it.")
    index = as_index(times.values)
    if not index.is_unique:
        raise InputError(
            f"two columns are for {shown(index[index.duplicated()][0])}", "Delete or correct one."
        )
    return settled(times, "", dating)


def _wide_rows(body: Body, moments: Sequence[int], selection: Selection) -> Rows:
    """Return the chosen rows that hold values, which a row of units or a note does not."""
    rows = body.choose(selection.where)
    rows = rows[rows >= _has_units(body, moments)]
    _zero_dashes(body, moments, are_numbers=True)
    body.refuse_overflow(rows[~np.isnan(body.numbers(moments[-1], rows, quiet=True))])
    filled = np.zeros(len(rows), bool)
    for place in moments:
        cells = body.columns[place][rows[~filled]]
        filled[~filled] = [bool(re.search(r"\d", as_text(cell))) for cell in cells]
    if not filled.any():
        raise InputError("the chosen rows hold no numbers", "Check where.")
    return rows[filled]


def _has_units(body: Body, moments: Sequence[int]) -> bool:
    """Whether the first row has one word under every time, such as "per 1000", or no label and no number."""
    first = [as_text(cell) for cell in body.top[0]]
    cells = {first[place] for place in moments if place < len(first)}
    if any(readings(cell).is_number or suppressed(cell) is not None for cell in cells):
        return False
    labels = first[: moments[0]] or first[moments[-1] + 1 :]
    return not any(labels) or (len(cells) == 1 and not is_missing(*cells))


def _wide_table(
    body: Body, rows: Rows, moments: Sequence[int], index: pd.Index[Any], by: int | None, total: bool
) -> pd.DataFrame:
    """Return a column for each row that holds numbers, named by its label; or the total of those rows."""
    values = np.array([body.numbers(place, rows) for place in moments])
    if total:
        parts = np.array([not _is_total_row(body, row, moments) for row in rows])
        if by is None and parts.any():  # a row of totals would count everything twice
            rows, values = rows[parts], values[:, parts]
        _note_double_counts(body, rows)
    keys = body.texts(by, rows).tolist() if by is not None else ["total"] * len(rows) if total else None
    keys = keys or _row_labels(body, rows, moments)
    groups = pd.Series(keys).groupby(np.array(keys), sort=False).indices
    for key, chosen in groups.items():
        if len(chosen) > 1 and not total:
            cause = f"lines {listed(body.line + rows[chosen[:2]])} are both for {quoted(str(key))}"
            raise InputError(
                cause, "Choose with where, or add them up with total=True (--total in the command)."
            )
    empty = np.isnan(values)
    if partial := [
        key for key, k in groups.items() if (empty[:, k].any(axis=1) & ~empty[:, k].all(axis=1)).any()
    ]:
        body.notices.append(_PARTIAL_TOTAL.format(listed(partial)))
    sums = {key: values[:, groups[key]].sum(axis=1) for key in dict.fromkeys(keys)}
    return pd.DataFrame(sums, index=index).sort_index()


def _is_total_row(body: Body, row: int, moments: Sequence[int]) -> bool:
    labels = (*body.columns[: moments[0]], *body.columns[moments[-1] + 1 :])
    return any(folded(as_text(column[row])) == "total" for column in labels)


def _row_labels(body: Body, rows: Rows, moments: Sequence[int]) -> list[str]:
    """Return each row's first label, or as many of its labels as tell the rows apart."""
    others = sorted(set(range(len(body.names))) - set(moments))
    places = [place for place in others if not body.is_numeric(place, rows)] or others[:1]
    labels = {place: set(body.texts(place, rows)) for place in places}
    varied = [place for place in places if len(labels[place]) > 1] or places
    # A province, where there is one, comes before its country.
    varied.sort(key=lambda place: "" not in labels[place])
    cells = [[text for place in varied if (text := as_text(body.columns[place][row]))] for row in rows]
    first = [found[0] if found else "value" for found in cells]
    return first if len(set(first)) == len(first) else [", ".join(found) or "value" for found in cells]
