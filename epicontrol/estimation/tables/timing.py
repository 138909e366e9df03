"""Finding the time of each row: a column of dates, of numbers, or of the parts of a date."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.estimation.tables.body import Body, Rows, distinct, sample
from epicontrol.estimation.tables.dates import read_dates, spelling
from epicontrol.estimation.tables.names import as_text, calendar_part, folded, is_time_name, is_total
from epicontrol.estimation.tables.numbers import is_missing, readings

_COMPACT = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_SHORTHANDS = (
    ("week", r"^((?:19|20)\d\d)[-/_]?(\d\d)$", r"\1-W\2"),
    ("month", r"^((?:19|20)\d\d)M?(\d\d)$", r"\1-\2"),
    ("month", r"^([^\W\d]+\.?[-/ ]\d\d)$", r"1 \1"),
)
_COUNTED = re.compile(r"(?i)^(day|dia|día|tag|jour|d|week|semana|semaine|kw|w|t)[ .=]*(?=\d+$)")
_LONGEST_NOTES = 200
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


def row_times(body: Body, rows: Rows, time: str | None, dates: str | None) -> tuple[list[int], NDArray[Any]]:
    """Return the columns that hold the time, and the time of each row: NaT or NaN where it has none."""
    places = [body.place(time)] if time is not None else _find_time(body, rows)
    if len(places) > 1:
        return places, _assembled(body, places, rows)
    place = places[0]
    body.fill_merged(place)
    column = body.columns[place]
    if dates is None and not holds_dates(sample(column), body.names[place]):
        if not body.is_numeric(place, rows):  # "Day 1", "Day 2"
            body.columns[place] = np.array([_COUNTED.sub("", as_text(cell)) for cell in column], dtype=object)
        return places, body.numbers(place, rows, quiet=True)
    # Every row of the file is evidence of the order of day and month, chosen or not.
    codes, cells = distinct(column)
    texts = [cell.strip() if isinstance(cell, str) else as_text(cell) for cell in cells]
    _refuse_half_converted(body, texts)
    return places, as_dates(texts if dates else _completed(texts, body.names[place]), dates)[codes[rows]]


def _completed(texts: list[str], name: str) -> list[str]:
    """Spell out what only the column's name explains: 2020-12 may be a week, and Dec-20 a month."""
    parts = (
        {calendar_part(word) for word in folded(name).replace("_", " ").split()}
        if is_time_name(name)
        else set()
    )
    for part, pattern, spelt in _SHORTHANDS:
        if part in parts:
            texts = [re.sub(pattern, spelt, text) for text in texts]
    return texts


def as_dates(texts: Sequence[str], dates: str | None) -> NDArray[np.datetime64]:
    """Read dates, also where they are written as 20200430 or as a spreadsheet's day numbers."""
    if dates is not None and "%" in dates:
        return read_dates(texts, dates)
    digits = {k: text for k, text in enumerate(texts) if text[:5].isdecimal()}
    compact = {
        k: f"{text[:4]}-{text[4:6]}-{text[6:]}" for k, text in digits.items() if _COMPACT.fullmatch(text)
    }
    found = read_dates([compact.get(k, text) for k, text in enumerate(texts)] if compact else texts, dates)
    for k, text in digits.items():
        if (days := _day_number(text)) is not None:
            found[k] = _SPREADSHEET_EPOCH + np.timedelta64(round(days * 86400), "s")
    return found


def _day_number(text: str) -> float | None:
    days = readings(text).under(".")
    return days if 20_000 < days < 70_000 else None


def _is_compact(texts: Sequence[str]) -> bool:
    """Whether most of these are dates written as 20200430."""
    return 2 * sum(bool(_COMPACT.fullmatch(text)) for text in texts) > len(texts)


def holds_dates(cells: Sequence[Any], name: str) -> bool:
    """Whether most cells of a column of this name are dates."""
    texts = [as_text(cell) for cell in cells[:: len(cells) // 100 + 1] if not is_missing(cell)]
    texts = _completed([text for text in texts if re.search(r"\d", text)], name)
    part = calendar_part(name)
    if part is not None and _is_compact(texts):
        return True
    found = sum(bool(spelling(text) or (part in ("date", "day") and _day_number(text))) for text in texts)
    return 2 * found >= len(texts) > 0


def _find_time(body: Body, rows: Rows) -> list[int]:
    samples = [sample(column) for column in body.columns[: len(body.names)]]
    parts = [calendar_part(name) for name in body.names]

    def variety(place: int) -> int:
        return len(pd.unique(body.columns[place][rows]))

    dated = [place for place, cells in enumerate(samples) if holds_dates(cells, body.names[place])]
    if dated:
        varied = (
            [place for place in dated if 2 * variety(place) > max(map(variety, dated))]
            if dated[1:]
            else dated
        )
        best = max(varied or dated, key=lambda place: parts[place] is not None)
        if others := [body.names[place] for place in varied if place != best]:
            body.notices.append(
                f"the dates are those of {body.names[best]}; give time to use {listed(others)}"
            )
        return [best]
    named = {
        part: place
        for place, part in reversed(list(enumerate(parts)))
        if part and body.is_numeric(place, rows)
    }
    for wanted in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in named for part in wanted) and not {"time", "day"} - set(wanted) & set(named):
            return [named[part] for part in wanted]
    if named:
        return [max(sorted(named.values()), key=variety)]
    unread = [place for place, part in enumerate(parts) if part]
    return unread[:1] or [_first_if_regular(body, rows)]


def _first_if_regular(body: Body, rows: Rows) -> int:
    """Return the first named column if it counts in even steps, which a column of cases does not."""
    place = next((place for place, name in enumerate(body.names) if name), 0)
    values = body.numbers(place, rows, quiet=True)
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    if steps.size > 1 and np.mean(np.isclose(steps, steps.min(), rtol=0.02)) > 0.7:
        return place
    remedy = f"Give time, one of: {listed(filter(None, body.names))} (--time in the command)."
    raise InputError("no column holds dates, and none has a name such as day or time", remedy)


def _assembled(body: Body, places: list[int], rows: Rows) -> NDArray[np.datetime64]:
    """Return the dates of columns for the year and the ISO week, or the month and perhaps the day."""
    parts = np.column_stack([body.numbers(place, rows, quiet=True) for place in places])
    found, codes = np.unique(np.nan_to_num(parts), axis=0, return_inverse=True)
    name = body.names[places[1]]
    joint = "-W" if calendar_part(name) == "week" else "-"
    dates = read_dates([joint.join(f"{part:02.0f}" for part in row) for row in found], "year-first")
    real = (found[:, 0] > 1500) & (found[:, 0] < 3000) & (found[:, 1] >= 1) & (found[:, 1] <= 53)
    if joint == "-W" and (re.search("epi|mmwr", folded(name)) or np.isnat(dates[real]).any()):
        dates[real] = _epidemiological(*found[real].astype(int).T)
    return dates[codes.ravel()]


def _epidemiological(year: NDArray[Any], week: NDArray[Any]) -> NDArray[np.datetime64]:
    """Such a week starts on Sunday, and the first holds 4 January."""
    fourth = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int) + 3
    return np.asarray((fourth - (fourth + 4) % 7 + 7 * (week - 1)).astype("datetime64[D]"))


def _refuse_half_converted(body: Body, texts: Sequence[str]) -> None:
    """A spreadsheet set to the other order makes 03/04/2020 a wrong date, and leaves 13/04/2020 as text."""
    if body.separator:
        return
    found = [one for one in map(spelling, texts) if one]
    converted, left = (
        [one.numbers for one in found if (one.order is None) == is_text] for is_text in (False, True)
    )
    if (
        converted
        and left
        and all(day <= 12 for *_, day in converted)
        and all(max(one[:2]) > 12 for one in left)
    ):
        cause = "dates after the 12th are text and the others are not: a spreadsheet swapped day and month"
        raise InputError(cause, "Read the original file, or import it again with the right order.")


def data_rows(body: Body, places: list[int], rows: Rows, timed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return which rows are data. Values without a time are reported, and a mistyped time is refused."""
    last, lost = rows[timed][-1] if timed.any() else -1, []
    for row in rows[~timed][body.has_number(rows[~timed], places)]:
        label = "-".join(filter(None, (as_text(body.columns[place][row]) for place in places)))
        if is_total(label) or (not label and any(is_total(as_text(column[row])) for column in body.columns)):
            continue
        if re.search(r"\d", label) and (row < last or last < 0 or spelling(label)):
            remedy = 'Correct it, or give its format, as in dates="%d %b %Y".'
            raise InputError(f"{quoted(label)} on line {body.line + row} is not a date or a time", remedy)
        if body.names[places[0]] != label:
            lost.append(body.line + row)
    if lost:
        body.notices.append(f"line {listed(lost, 5)}: numbers without a date or a time, left out")
    # After the last value, the first row without a time starts the notes, whatever dates they hold.
    tail = np.arange(len(rows))[-_LONGEST_NOTES:]
    valued = tail[timed[tail] & body.has_number(rows[tail], places)]
    ended = np.flatnonzero(~timed[valued[-1] :]) + valued[-1] if valued.size else valued
    return timed & (np.arange(len(rows)) < ended[0]) if ended.size else timed
