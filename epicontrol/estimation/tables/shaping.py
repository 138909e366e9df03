"""From chosen rows to one row for each time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.estimation.tables.body import Body, Rows
from epicontrol.estimation.tables.dates import counted, lacks_year
from epicontrol.estimation.tables.names import as_text, folded, is_identifier, is_time_name, is_total, unit_in
from epicontrol.estimation.tables.numbers import is_numeric, readings
from epicontrol.estimation.tables.timing import Dating, Times, dated, holds_dates, numbered, settled

_POPULATION = re.compile("pop|pobla|habit|einw|bevolk|resid|denom")


def label(moment: Any) -> str:
    """Return a date or a time as messages show it."""
    return (
        f"t = {moment:g}"
        if isinstance(moment, float)
        else str(pd.Timestamp(moment)).removesuffix(" 00:00:00")
    )


def as_index(times: NDArray[Any]) -> pd.Index[Any]:
    """Return times as an index. Where no day has two, the hour of publication is dropped."""
    if times.dtype.kind != "M":
        numbers: pd.Index[Any] = pd.Index(times, name="t")
        return numbers
    days = times.astype("datetime64[D]")
    once_a_day = len(pd.unique(days.view("i8"))) == len(pd.unique(times.view("i8")))
    return pd.DatetimeIndex(days.astype(times.dtype) if once_a_day else times, name="date")


def long_table(body: Body, rows: Rows, index: pd.Index[Any], places: Sequence[int]) -> pd.DataFrame:
    """Return these rows and columns, as numbers where they are numbers."""
    columns = {
        body.names[place]: body.numbers(place, rows)
        if body.is_numeric(place, rows)
        else body.texts(place, rows)
        for place in places
    }
    return pd.DataFrame(columns, index=index)


def identifiers(body: Body, table: pd.DataFrame) -> list[str]:
    """Return the columns of numbers that name a row's place, and so have no sum."""
    found, times = [], pd.factorize(table.index)[0]
    has_labels = any(dtype.kind != "f" and table[name].nunique() > 1 for name, dtype in table.dtypes.items())
    names = list(map(str, table.select_dtypes("number")))
    has_labels = has_labels or len(names) < 2 or any(map(is_identifier, names))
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


def zero_dashes(body: Body, places: Sequence[int], are_numbers: bool) -> None:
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


def one_row_each(body: Body, rows: Rows, table: pd.DataFrame, total: bool) -> pd.DataFrame:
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
        when = listed(map(label, fewer.index), 3)
        body.notices.append(f"the totals add up fewer than {sizes.max()} rows on {when}")
    # An empty cell is not a zero, so the total of its day is unknown.
    counts = groups.count()
    whole = counts.eq(sizes, axis=0)
    if partial := [name for name in numeric if (~whole[name] & (counts[name] > 0)).any()]:
        body.notices.append(f"the total of {listed(partial)} is left empty where one of its rows is")
    return groups.sum().where(whole)


def _repeated(body: Body, same: Rows, moment: Any) -> InputError:
    cause = f"lines {body.line + same[0]} and {body.line + same[1]} are both for {label(moment)}"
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


def spread(
    body: Body, rows: Rows, table: pd.DataFrame, by: int, total: bool, codes: Sequence[str]
) -> pd.DataFrame:
    """Return a column for each value of the column ``by``, or one for each value and each number."""
    keys, numbers = body.texts(by, rows), table.select_dtypes("number")
    numbers = numbers[[name for name in numbers.columns if name != body.names[by] and not is_time_name(name)]]
    parts, alone = [], numbers.shape[1] == 1
    numbers = numbers[[name for name in numbers.columns if name not in codes]]
    for key, chosen in pd.Series(keys).groupby(keys, sort=False).indices.items():
        part = one_row_each(body, rows[chosen], numbers.iloc[chosen], total)
        parts.append(part.set_axis([key if alone else f"{n}_{key}" for n in part.columns], axis=1))
    return pd.concat(parts, axis=1, sort=True)


def wide_times(
    body: Body, moments: Sequence[int], header: Sequence[Any], dating: Dating, title: str
) -> Times:
    """Return the times that name the columns of a wide table; ``title`` is the text above it."""
    texts = [as_text(header[place]) for place in moments]
    name = "epi week" if re.search(r"semana epi|epi\w* ?week|mmwr", folded(title)) else ""
    if holds_dates(texts, "date") or all(lacks_year(text, False) and not counted(text) for text in texts):
        times = dated(texts, name or "date", dating, body.notices, np.arange(len(texts)))
    else:
        units, numbers = zip(*(counted(text) or ("", text) for text in texts), strict=True)
        values = np.array([readings(text).under(body.decimal) for text in numbers])
        are_years = ((values >= 1800) & (values < 2200) & (values % 1 == 0)).all()
        corner = unit_in(body.names[0]) if is_time_name(body.names[0]) else ""
        times = numbered(
            values, units[0] or corner or ("year" if are_years else ""), name, dating, body.notices
        )
    if (unread := pd.isna(times.values)).any():
        raise InputError(f"{quoted(texts[unread.argmax()])} in the header is not a date", "Correct it.")
    index = as_index(times.values)
    if not index.is_unique:
        raise InputError(
            f"two columns are for {label(index[index.duplicated()][0])}", "Delete or correct one."
        )
    return settled(times, "", dating)


def wide_table(
    body: Body, rows: Rows, moments: Sequence[int], index: pd.Index[Any], by: int | None, total: bool
) -> pd.DataFrame:
    """Return a column for each row that holds numbers, named by its label; or the total of those rows."""
    filled = np.zeros(len(rows), bool)
    for place in moments:
        filled[~filled] = [
            bool(re.search(r"\d", as_text(cell))) for cell in body.columns[place][rows[~filled]]
        ]
    rows = rows[filled]
    if not len(rows):
        raise InputError("the chosen rows hold no numbers", "Check where.")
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
    return pd.DataFrame(
        {key: values[:, groups[key]].sum(axis=1) for key in dict.fromkeys(keys)}, index=index
    ).sort_index()


def _is_total_row(body: Body, row: int, moments: Sequence[int]) -> bool:
    labels = (*body.columns[: moments[0]], *body.columns[moments[-1] + 1 :])
    return any(folded(as_text(column[row])) == "total" for column in labels)


def _row_labels(body: Body, rows: Rows, moments: Sequence[int]) -> list[str]:
    """Return each row's first label, or as many of its labels as tell the rows apart."""
    others = sorted(set(range(len(body.names))) - set(moments))
    places = [place for place in others if not body.is_numeric(place, rows)] or others[:1]
    labels = {place: set(body.texts(place, rows)) for place in places}
    varied = [place for place in places if len(labels[place]) > 1] or places
    varied.sort(
        key=lambda place: "" not in labels[place]
    )  # a province, where there is one, before its country
    cells = [[text for place in varied if (text := as_text(body.columns[place][row]))] for row in rows]
    first = [found[0] if found else "value" for found in cells]
    return first if len(set(first)) == len(first) else [", ".join(found) or "value" for found in cells]
