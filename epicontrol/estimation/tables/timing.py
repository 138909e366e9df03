"""Finding the time of each row, and its calendar: in dates, week codes, numbers, or the parts of a date."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.estimation.tables.body import Body, Rows, distinct, sample
from epicontrol.estimation.tables.calendars import (
    CYCLES,
    WEEKS,
    Calendar,
    after_new_year,
    in_one_season,
    over_several_years,
    week_dates,
)
from epicontrol.estimation.tables.dates import counted, lacks_year, read_dates, spelling, week_code, with_year
from epicontrol.estimation.tables.names import (
    as_text,
    calendar_part,
    edge_in,
    folded,
    is_time_name,
    is_total,
    unit_in,
    weeks_in,
    words_of,
)
from epicontrol.estimation.tables.numbers import is_missing, readings

_COMPACT = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_MONTHS = ((r"^((?:19|20)\d\d)M?(\d\d)$", r"\1-\2"), (r"^([^\W\d]+\.?[-/ ]\d\d)$", r"1 \1"))
_BIRTH = re.compile(r"birth|\bdob\b|nasc|nacim|naiss|geburt")
_ONSET = re.compile("onset|sympt|sintom|sin_pri|erkrank")
_SEASON = re.compile(r"((?:19|20)\d\d) ?[-/–] ?(\d\d|\d{4})")
_LONGEST_NOTES = 200
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_LEAP_YEAR = 2000
_GIVE_YEAR = "Give year, that of the earliest row, as in year=2020 (--year in the command)."


@dataclass(frozen=True)
class Dating:
    """The options of `read_table` that bear on time; ``cases`` says that each row is one case."""

    time: str | None = None
    dates: str | None = None
    weeks: str | None = None
    year: int | None = None
    dated_by: str | None = None
    cases: bool = False


class Times(NamedTuple):
    """Dates or numbers, NaT or NaN where there is none, and what is known of their calendar."""

    values: NDArray[Any]
    calendar: Calendar


def row_times(body: Body, rows: Rows, dating: Dating) -> tuple[list[int], Times]:
    """Return the columns that hold the time, and the time of each row."""
    places = [body.place(dating.time)] if dating.time is not None else _find_time(body, rows, dating)
    for place in () if dating.cases else places:
        body.fill_merged(place)
    if len(places) > 1:
        return places, settled(_assembled(body, places, rows, dating), "", dating)
    place, name = places[0], body.names[places[0]]
    cells, years = sample(body.columns[place]), _column_of("year", body)
    if (
        dating.dates is None
        and not holds_dates(cells, _explained(body, place))
        and not _is_yearless(cells, name)
    ):
        unit = _as_numbers(body, place) or unit_in(_explained(body, place))
        values = body.numbers(place, rows, quiet=True)
        if unit in CYCLES and not dating.cases and dating.year is None and _is_one_series(body, rows, values):
            values = over_several_years(values, unit)
        times = numbered(values, unit, name, dating, body.notices)
        return places, settled(times, name, dating)
    if years is not None and dating.year is None and _is_yearless(cells, name, dating.dates):
        pairs = zip(*(body.texts(k, np.arange(len(body.columns[k]))) for k in (place, years)), strict=True)
        body.columns[place] = np.array([day and with_year(day, year) for day, year in pairs], dtype=object)
        places, dating = [place, years], _expecting_year(dating)
    elif dating.year is None and "%" not in (dating.dates or "") and _is_yearless(cells, name):
        row, cell = next((k, c) for k, c in enumerate(body.columns[place]) if lacks_year(as_text(c), True))
        raise InputError(
            f"{quoted(cell)} on line {body.line + row} is not a date: it has no year", _GIVE_YEAR
        )
    # Every row of the file is evidence of the order of day and month, chosen or not.
    codes, cells = distinct(body.columns[place])
    texts = [cell.strip() if isinstance(cell, str) else as_text(cell) for cell in cells]
    _refuse_half_converted(body, texts)
    found = dated(texts, _explained(body, place), dating, body.notices, codes[rows])
    return places, settled(found, name, dating)


def _is_one_series(body: Body, rows: Rows, times: NDArray[Any]) -> bool:
    """Whether no column changes just where the times start again, as a region's name or code does."""
    restarts = np.diff(times) < 0
    changes = (np.diff(distinct(column[rows])[0]) != 0 for column in body.columns)
    return not any(changed.any() and restarts[changed].all() for changed in changes)


def settled(times: Times, name: str, dating: Dating) -> Times:
    """Add which day of its period a label is, where the user or a name such as week_ending says it."""
    calendar, is_dated = times.calendar, times.values.dtype.kind == "M"
    if calendar.dated_by is not None:
        if dating.dated_by not in (None, calendar.dated_by):
            cause = f"the rows name whole {calendar.unit}s, and are dated by their first day"
            raise InputError(cause, "Leave dated_by out.")
        return times
    if not is_dated:
        return Times(times.values, Calendar(calendar.unit, dating.dated_by))
    if not (edge := dating.dated_by or edge_in(name)):
        return times
    gaps = np.diff(np.unique(times.values[~np.isnat(times.values)].astype("datetime64[D]"))).astype(int)
    if dating.dated_by is None and (gaps == 1).any():  # start_date, on every day, starts no longer period
        return times
    return Times(
        times.values, Calendar("week" if unit_in(name) == "week" and not (gaps % 7).any() else "", edge)
    )


def numbered(values: NDArray[Any], unit: str, name: str, dating: Dating, notices: list[str]) -> Times:
    """Return numbered rows in the order of their season; with ``year``, weeks and months become dates."""
    if dating.year is not None:
        if unit not in CYCLES:
            raise InputError(f"{quoted(name)} holds no dates, weeks or months", "Leave year out.")
        years = dating.year + after_new_year(values, CYCLES[unit]).astype(float)
        if unit == "week":
            return _weeks(years, values, name, dating, notices)
        return Times(_from_parts(np.column_stack([years, values])), Calendar("month", "start"))
    values = values if dating.cases else in_one_season(values, unit)
    seen = np.unique(values[~np.isnan(values)])
    if len(seen) > 3 and (cycle := CYCLES.get(unit)) and seen[0] == 1 and seen[-1] in (cycle, cycle + 1):
        gap = int(np.diff(seen).argmax())
        if seen[gap + 1] - seen[gap] > cycle / 4 and np.median(np.diff(seen)) == 1:
            notices.append(
                f"{unit} {seen[gap]:g} is followed by {unit} {seen[gap + 1]:g}; if the rows run over new "
                "year, put them in order of time or add a column for the year"
            )
    return Times(values, Calendar(unit))


def dated(texts: list[str], name: str, dating: Dating, notices: list[str], rows: Rows) -> Times:
    """Return the dates of rows that hold these distinct ``texts``, at the places ``rows``."""
    form, is_week = dating.dates or "", _names(name, "week")
    if "%" not in form and _mostly([week_code(text, is_week) is not None for text in _probe(texts)]):
        year, week = np.array([week_code(text, is_week) or (0, 0) for text in texts]).T
        found = _weeks(year, week, name, dating, notices)
        return found._replace(values=found.values[rows])
    if _is_yearless(texts, name, dating.dates):
        return Times(_given_a_year(texts, dating, notices, rows), Calendar())
    values = _as_dates(texts if form else _completed(texts, name), dating.dates)[rows]
    if re.search("%[UWV]", form) and not re.search("%[aAuwdj]", form):
        return Times(values, Calendar("week", "start"))
    is_month = not form and _mostly(
        [len(re.findall(r"\d+|[^\W\d]{3,}", text)) == 2 for text in _probe(texts)]
    )
    firsts = (values.astype("datetime64[M]") == values) | np.isnat(values)
    one_month = is_month and firsts.all() and (dating.cases or len(np.unique(values)) == 1)
    return Times(values, Calendar("month", "start") if one_month else Calendar())


def _weeks(year: NDArray[Any], week: NDArray[Any], name: str, dating: Dating, notices: list[str]) -> Times:
    """Weeks are ISO weeks unless the user, the column's name or a week 53 says that they start on Sunday."""
    year, weeks = year.astype(float), dating.weeks or weeks_in(name)
    for odd in np.unique(year[week == 53]):
        before = [week_dates(np.array([odd - 1]), np.array([53]), one)[0] for one in WEEKS]
        # The first days of January may be filed under the new year and the last week of the old one.
        late = (week > 40) & (week < 53)
        if (
            (late & (year == odd - 1)).any()
            and not (late & (year == odd)).any()
            and not np.isnat(before).all()
        ):
            year[(year == odd) & (week == 53)] -= 1
            notices.append(f"week 53 of {odd:g} is taken as that of {odd - 1:g}, which ends in January")
    found = {one: week_dates(year, week, one) for one in ("iso", "mmwr")}
    if weeks is None:
        sunday_only = np.isnat(found["iso"]) & ~np.isnat(found["mmwr"])
        weeks = "mmwr" if sunday_only.any() else "iso"
    if (lacking := (week == 53) & (year > 1500) & np.isnat(found[weeks])).any():
        other = "iso" if weeks == "mmwr" else "mmwr"
        remedy = f'Give weeks="{other}" (--weeks in the command).'
        raise InputError(
            f"{year[lacking][0]:g} has no week 53 in {weeks.upper()} weeks",
            "Correct the week or the year." if np.isnat(found[other][lacking]).any() else remedy,
        )
    return Times(found[weeks], Calendar("week", "start"))


def _is_yearless(cells: Sequence[Any], name: str, form: str | None = None) -> bool:
    if form is not None and "%" in form:
        return not re.search("%[YyGcxFD]", form)
    is_date = calendar_part(name) == "date"
    return _mostly([lacks_year(text, is_date) for text in _completed(_probe(cells), name)])


def _expecting_year(dating: Dating) -> Dating:
    form = dating.dates or ""
    return replace(dating, dates=with_year(form, "%Y")) if "%" in form else dating


def _given_a_year(texts: list[str], dating: Dating, notices: list[str], rows: Rows) -> NDArray[Any]:
    """Return dates that lack a year in ``dating.year``, and in the next one after new year."""
    form = _expecting_year(dating).dates
    if dating.year is None and "%" not in (form or ""):
        raise InputError(f"the dates have no year, as in {quoted(_probe(texts)[0])}", _GIVE_YEAR)

    def in_year(year: int) -> NDArray[np.datetime64]:
        return read_dates([with_year(text, str(year)) for text in texts], form)[rows]

    days = (in_year(_LEAP_YEAR) - np.datetime64(str(_LEAP_YEAR), "us")) / np.timedelta64(1, "D")
    later, year = after_new_year(days, 365), dating.year
    if year is None:
        leap_day = np.floor(days) == 59
        year = 1904 - int(later[leap_day].any()) if leap_day.any() else 1900
        notices.append(f"the dates have no year, and are put in {year}; give year, that of the earliest row")
    return np.where(later, in_year(year + 1), in_year(year))


def _probe(cells: Sequence[Any]) -> list[str]:
    """Return some of the cells that could be times."""
    texts = (as_text(cell) for cell in cells[:: len(cells) // 100 + 1] if not is_missing(cell))
    return [text for text in texts if re.search(r"\d", text)]


def _mostly(flags: Sequence[bool]) -> bool:
    return 2 * sum(flags) >= len(flags) > 0


def _names(name: str, part: str) -> bool:
    """Whether a time column's name holds a word for this part, as year_week does."""
    return is_time_name(name) and part in map(calendar_part, [name, *words_of(name)])


def _completed(texts: list[str], name: str) -> list[str]:
    """Spell out what only the column's name explains: Dec-20 may be a month."""
    for pattern, spelt in _MONTHS if _names(name, "month") else ():
        texts = [re.sub(pattern, spelt, text) for text in texts]
    return texts


def _as_dates(texts: Sequence[str], dates: str | None) -> NDArray[np.datetime64]:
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


def holds_dates(cells: Sequence[Any], name: str) -> bool:
    """Whether most cells of a column of this name are dates."""
    texts, part, is_week = _completed(_probe(cells), name), calendar_part(name), _names(name, "week")
    if part is not None and 2 * sum(bool(_COMPACT.fullmatch(text)) for text in texts) > len(texts):
        return True
    is_day = part in ("date", "day")
    return _mostly([bool(spelling(t) or week_code(t, is_week) or (is_day and _day_number(t))) for t in texts])


def _explained(body: Body, place: int) -> str:
    """Return a column's name, spelt out if it is SE and holds weeks: it may also be a standard error."""
    name = body.names[place]
    if folded(name) in ("se", "sem"):
        texts = _probe(sample(body.columns[place]))
        if texts and all(week_code(t, True) or (t.isdecimal() and 1 <= int(t) <= 53) for t in texts):
            return "semana epidemiologica"
    return name


def _column_of(part: str, body: Body) -> int | None:
    return next((place for place, name in enumerate(body.names) if calendar_part(name) == part), None)


def _as_numbers(body: Body, place: int) -> str:
    """Turn cells such as "Day 1", "KW 10" or "Jan" into numbers, and return the unit that they name."""
    if body.columns[place].dtype.kind == "f":
        return ""
    codes, cells = distinct(body.columns[place])
    found = [counted(cell) for cell in cells]
    if not any(found):
        return ""
    cells = [one[1] if one else cell for one, cell in zip(found, cells, strict=True)]
    body.columns[place] = np.array(cells, dtype=object)[codes]
    return next(one[0] for one in found if one)


def _find_time(body: Body, rows: Rows, dating: Dating) -> list[int]:
    samples = [sample(column) for column in body.columns[: len(body.names)]]
    parts = [calendar_part(name) for name in body.names]

    seasons = [place for place, cells in enumerate(samples) if "week" in parts and _holds_seasons(cells)]
    full = [k for k, cells in enumerate(samples) if k not in seasons and holds_dates(cells, body.names[k])]
    if full:
        return [_best_dates(body, rows, full, dating.cases)]
    for place, cells in enumerate(samples):
        if parts[place] in ("date", "day") and _is_yearless(cells, body.names[place]):
            return [place]
    if set(parts) <= {None, "year", "month"}:
        parts = [calendar_part(_explained(body, place)) for place in range(len(parts))]
    for place, part in enumerate(parts):
        if part == "week" and holds_dates(samples[place], _explained(body, place)):
            return [place]
    named = {
        part: place
        for place, part in reversed(list(enumerate(parts)))
        if part and (body.is_numeric(place, rows) or _mostly([bool(counted(c)) for c in samples[place] if c]))
    }
    named = dict.fromkeys(["year"] * len(seasons), next(iter(seasons), 0)) | named
    for wanted in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in named for part in wanted) and not {"time", "day"} - set(wanted) & set(named):
            return [named[part] for part in wanted]
    if named:
        return [max(sorted(named.values()), key=lambda place: _variety(body, rows, place))]
    unread = [place for place, part in enumerate(parts) if part]
    unread += [place for place, cells in enumerate(samples[:1]) if _is_yearless(cells, body.names[place])]
    return unread[:1] or [_first_if_regular(body, rows, dating)]


def _holds_seasons(cells: Sequence[Any]) -> bool:
    """Whether cells name two years that follow each other, as 2019/20 does."""
    found = [_SEASON.fullmatch(text) for text in _probe(cells)]
    return bool(found) and all(one and (int(one[1]) + 1 - int(one[2])) % 100 == 0 for one in found)


def _variety(body: Body, rows: Rows, place: int) -> int:
    return len(pd.unique(body.columns[place][rows]))


def _best_dates(body: Body, rows: Rows, places: list[int], cases: bool) -> int:
    """Return one of several columns of dates: not the date of an export, nor in a line list that of birth."""
    if cases:
        places = [k for k in places if not _BIRTH.search(" ".join(words_of(body.names[k])))] or places
    elif places[1:]:
        varieties = {place: _variety(body, rows, place) for place in places}
        places = [k for k in places if 2 * varieties[k] > max(varieties.values())] or places
    names = [body.names[place] for place in places]
    best = max(names, key=lambda name: (cases and bool(_ONSET.search(folded(name))), is_time_name(name)))
    if others := [name for name in names if name != best and not (edge_in(name) and edge_in(best))]:
        body.notices.append(f"the dates are those of {best}; give time to use {listed(others)}")
    return places[names.index(best)]


def _first_if_regular(body: Body, rows: Rows, dating: Dating) -> int:
    """Return the first named column if it counts in even steps, which a column of cases does not."""
    place = next((place for place, name in enumerate(body.names) if name), 0)
    if _mostly([bool(counted(cell)) for cell in sample(body.columns[place]) if cell]):
        return place
    values = body.numbers(place, rows, quiet=True)
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    # The first column of a line list numbers its cases.
    if not dating.cases and steps.size > 1 and np.mean(np.isclose(steps, steps.min(), rtol=0.02)) > 0.7:
        return place
    remedy = f"Give time, one of: {listed(filter(None, body.names))} (--time in the command)."
    raise InputError("no column holds dates, and none has a name such as day or time", remedy)


def _assembled(body: Body, places: list[int], rows: Rows, dating: Dating) -> Times:
    """Return the dates of columns for the year and the week, or the month and perhaps the day."""
    _as_numbers(body, places[1])
    parts = np.column_stack([body.numbers(place, rows, quiet=True) for place in places])
    if calendar_part(_explained(body, places[1])) == "week":
        name = " ".join(_explained(body, place) for place in places)
        year, week = parts.T
        if _holds_seasons(sample(body.columns[places[0]])):  # a season that spans two years begins after June
            codes, cells = distinct(body.texts(places[0], rows))
            year = np.array([readings(cell[:4]).under(".") for cell in cells])[codes] + (week < 27)
        elif not dating.cases:
            year = _true_years(year, week, body.notices)
        return _weeks(year, week, name, dating, body.notices)
    return Times(_from_parts(parts), Calendar("month", "start") if len(places) == 2 else Calendar())


def _true_years(year: NDArray[Any], week: NDArray[Any], notices: list[str]) -> NDArray[Any]:
    """Where weeks run over new year under one year, that is the season's, or that of a day in the week."""
    found = year.copy()
    for one in np.unique(year[~np.isnan(year)])[:500]:
        rows = np.flatnonzero(year == one)
        if (later := after_new_year(week[rows], CYCLES["week"])).any():
            follows = len(np.unique(week[rows[later]])) > 1 or (year == one - 1).any()
            leads = follows and len(np.unique(week[rows[~later]])) == 1
            moved = rows[~later if leads else later]
            found[moved] += -1 if leads else 1
            notices.append(
                f"week {week[moved[0]]:g} of {one:g} is taken as that of {found[moved[0]]:g}, by its place"
            )
    return found


def _from_parts(parts: NDArray[Any]) -> NDArray[np.datetime64]:
    found, codes = np.unique(np.nan_to_num(parts), axis=0, return_inverse=True)
    texts = ["-".join(f"{part:02.0f}" for part in row) for row in found]
    return read_dates(texts, "year-first")[codes.ravel()]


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
