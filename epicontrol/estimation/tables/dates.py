"""Dates in any usual spelling. The order of day and month is proved from the whole column, never guessed."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, quoted
from epicontrol.estimation.tables.names import folded, unit_named
from epicontrol.estimation.tables.numbers import readings

ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
# English, Portuguese, Spanish, French, German, Italian and Dutch. Three letters or more will do.
_MONTH_NAMES = (
    "january janeiro enero janvier januari janner gennaio",
    "february fevereiro febrero fevrier februari febbraio",
    "march marco marzo mars marz mrz maart mrt",
    "april abril avril aprile",
    "may maio mayo maggio mei",
    "june junho junio juin giugno",
    "july julho julio juillet luglio",
    "august agosto aout augustus",
    "september setembro septiembre septembre settembre",
    "october outubro octubre octobre oktober ottobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre decembre dezember dicembre",
)
_MONTHS = {
    word[:length]: month
    for month, words in enumerate(_MONTH_NAMES, start=1)
    for word in [*words.split(), "juni" * (month == 6), "juli" * (month == 7)]
    for length in range(3, len(word) + 1)
    if word[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|del?|er|x|[年月日년월일]|mo|di|mi|do|fr|sa|so"
    r"|\w+tag|mittwoch|segunda|terca|quarta|quinta|sexta|feira|sabado|domingo|\w+di|dimanche|\w+es"
)
_CLOCK = re.compile(
    r"[t_:, ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:([ap])\.?m\.?)?\s*(?:z|[a-z]{3,4})?\s*(?:[-+]\d\d:?(?:\d\d)?)?$"
)
_WEEK = re.compile(r"(\d{4})[-_ ]?k?w(\d\d?)(?:-?([1-7]))?")
_WEEK_WORD = r"(?:[ekm]?w|wk|week|se?|sem(?:ana)?)\.? ?"
_YEAR_WEEK = re.compile(rf"(?P<year>(?:19|20)\d\d)[-/_ ]?(?P<word>{_WEEK_WORD})?(?P<week>\d\d?)")
_WEEK_YEAR = re.compile(rf"(?P<word>{_WEEK_WORD})?(?P<week>\d\d?)[-/_ ,]+(?P<year>(?:19|20)\d\d)")
_COUNTED = re.compile(r"([^\W\d]+)[ .=_]*(\d{1,3})")
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"


class Spelling(NamedTuple):
    """Three numbers and a time of day. ``order`` is ``None`` where the cell alone does not show it."""

    numbers: tuple[int, ...]
    order: str | None
    seconds: int = 0

    def date(self, order: str) -> dt.datetime | None:
        year, month, day = (self.numbers[place] for place in ORDERS[self.order or order])
        if year < 100:
            year += 2000 if year < 69 else 1900
        try:
            return dt.datetime(year, month, day) + dt.timedelta(seconds=self.seconds)
        except (ValueError, OverflowError):
            return None


def spelling(cell: object) -> Spelling | None:
    """Return the parts of a cell that has the shape of a date, whether or not that date exists."""
    if not isinstance(cell, str) or not 5 < len(cell) < 60 or cell.isdecimal():
        return None
    text, seconds = re.sub("[‐-―−]", "-", folded(cell)).strip("'=\"*"), 0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        text, seconds = text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    if week := _WEEK.fullmatch(text):
        with suppress(ValueError):
            day = dt.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
            return Spelling((day.year, day.month, day.day), "year-first")
        return Spelling((int(week[1]), 0, 0), "year-first")
    if re.search(r"[^\w\s,./-]", text) or readings(text).is_number:
        return None
    words = [
        word for word in re.findall(r"\d+|[^\W\d_]+", text) if word in _MONTHS or not _FILLER.fullmatch(word)
    ]
    digits, names = [w for w in words if w.isdecimal()], [w for w in words if not w.isdecimal()]
    found = _with_month_name(digits, names) if names else _in_digits(digits, text)
    return found and found._replace(seconds=seconds)


def _shape(digits: Sequence[str]) -> str:
    """Return the lengths of a date's numbers, as "224" for 1/12/2020."""
    return "".join(str(min(len(word), 9)) for word in digits).replace("1", "2")


def _in_digits(digits: Sequence[str], text: str) -> Spelling | None:
    shape, numbers = _shape(digits), tuple(map(int, digits))
    if shape == "422":
        return Spelling(numbers, "year-first")
    if shape in ("224", "222"):
        return Spelling(numbers, None) if re.search(r"\d ?[-./_]", text) else None
    if shape in ("42", "24") and re.fullmatch(r"\d+[-/]\d+", text):
        year, month = numbers if shape == "42" else numbers[::-1]
        return Spelling((year, month, 1), "year-first") if year > 1500 else None
    return None


def _with_month_name(digits: Sequence[str], names: Sequence[str]) -> Spelling | None:
    if len(names) != 1 or names[0] not in _MONTHS:
        return None
    shape, month = _shape(digits), _MONTHS[names[0]]
    if shape == "4":
        return Spelling((int(digits[0]), month, 1), "year-first")
    if shape in ("22", "24", "42"):
        day, year = map(int, digits[::-1] if shape == "42" else digits)
        return Spelling((year, month, day), "year-first")
    return None


def week_code(text: str, is_week: bool) -> tuple[int, int] | None:
    """Return the year and the week of 2021-W10; of 202110 or 10/2021 only if it ``is_week`` anyway."""
    text = re.sub("[‐-―−]", "-", folded(text)).strip("'=\"*")
    if is_week and not text.isdecimal():  # a code that was saved as a number: 202110.0, or 202,110
        text = next((f"{n:.0f}" for n in readings(text) if n and n > 190_000 and n.is_integer()), text)
    found = _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text)
    if not found or not (is_week or "w" in (found["word"] or "")) or (text.isdecimal() and len(text) != 6):
        return None
    return int(found["year"]), int(found["week"])


def month_named(text: str) -> int:
    """Return the number of the month that a cell such as "Fev" names, or 0."""
    return _MONTHS.get(folded(text).rstrip("."), 0)


def is_year(cell: object) -> bool:
    """Whether a cell is a whole number that could be a year."""
    value = readings(cell).under(".")
    return 1800 <= value < 2200 and value % 1 == 0


def counted(cell: object) -> tuple[str, str] | None:
    """Return the unit and the number of a cell such as "Day 1", "Semana 01" or "Jan"."""
    if not isinstance(cell, str) or len(cell) > 20:
        return None
    if month := month_named(cell):
        return "month", str(month)
    if not (found := _COUNTED.fullmatch(folded(cell).rstrip("."))):
        return None
    unit = "week" if found[1] in ("se", "sem", "ew") else unit_named(found[1])
    return (unit, found[2]) if found[1] == "t" or unit in ("day", "week", "month") else None


def with_year(text: str, year: str) -> str:
    """Return a day and a month, or their format, with a year after them."""
    return f"{text.rstrip('.')}/{year}"


def lacks_year(text: str, is_date: bool) -> bool:
    """Whether a cell is a day and a month alone; 22.01 is one only in a column that ``is_date``."""
    if readings(text).is_number and not (is_date and re.fullmatch(r"[0-3]?\d\.(0[1-9]|1[0-2])", text)):
        return False
    found = None if spelling(text) else spelling(with_year(text, "2000"))
    return found is not None and bool(re.search(r"\d", text)) and any(map(found.date, ORDERS))


def read_dates(cells: Sequence[str], dates: str | None) -> NDArray[np.datetime64]:
    """Return the distinct cells of a column as dates, with NaT for what is not one.

    ``dates`` is one of `ORDERS`, a ``strptime`` format, or ``None`` to let the cells decide.
    """
    if dates is not None and dates not in ORDERS:
        found = np.array([_formatted(cell, dates) for cell in cells], dtype="datetime64[us]")
        return _in_one_century(found) if "%y" in dates else found
    if len(cells) > 5000 and re.fullmatch(rf"(?:(?:{_ISO})?\n)*+", "\n".join(cells) + "\n"):
        with suppress(ValueError):
            return np.array(cells, dtype="datetime64[us]")
    spellings = [spelling(cell) for cell in cells]
    open_cells = {cell: one for cell, one in zip(cells, spellings, strict=True) if one and one.order is None}
    order = dates or (_proven_order(open_cells) if open_cells else "year-first")
    found = np.array([one and one.date(order) for one in spellings], dtype="datetime64[us]")
    return _in_one_century(found) if all(max(one.numbers) < 100 for one in spellings if one) else found


def _in_one_century(found: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """Give two-digit years the centuries that keep them together: 68 and 69 are not 2068 and 1969."""
    years = np.unique(found[~np.isnat(found)].astype("datetime64[Y]"))
    gaps = np.diff(years).astype(int)
    if not gaps.size or gaps.max() <= 100 - gaps.sum():
        return found
    months = found.astype("datetime64[M]")
    earlier = months - np.timedelta64(1200, "M") + (found - months)
    return np.where(found >= years[gaps.argmax() + 1], earlier, found)


def _formatted(cell: str, pattern: str) -> dt.datetime | None:
    week = re.search("%[UWV]", pattern)
    if week and week[0] == "%V":
        pattern = pattern.replace("%Y", "%G")
    # strptime ignores a week that has no weekday.
    if week and not re.search("%[aAuwdj]", pattern):
        cell, pattern = f"{cell} {int(week[0] != '%U')}", f"{pattern} %w"
    try:
        found = dt.datetime.strptime(cell, pattern).replace(tzinfo=None)
        # It also lets a week that the year lacks run on into the next year.
        if week and "53" in cell and not re.search("%[dj]", pattern):
            days = (found + dt.timedelta(k) for k in range(7))
            return found if any("53" in day.strftime(f"{week[0]} %Y") for day in days) else None
    except (ValueError, OverflowError, re.error):
        return None
    return found


def _proven_order(cells: dict[str, Spelling]) -> str:
    dated = {order: [one.date(order) for one in cells.values()] for order in ORDERS}
    # A date that exists in no order is reported by its line, and proves nothing.
    real = [k for k in range(len(cells)) if any(found[k] for found in dated.values())]
    valid = {order: [d for k in real if (d := found[k])] for order, found in dated.items()}
    valid = {order: found for order, found in valid.items() if len(found) == len(real)}
    texts = list(cells)
    if not valid:
        first, second = (next(texts[k] for k in real if not dated[order][k]) for order in list(ORDERS)[:2])
        raise InputError(
            f"{quoted(first)} and {quoted(second)} are not dates in one order", "Correct one of them."
        )
    if real and len(valid) > 1 and "year-first" in valid:
        # 15/03/20 could be in 2015, but nobody means that unless it makes a much shorter series.
        spans = {order: max(found) - min(found) for order, found in valid.items()}
        if (
            3 * spans["year-first"]
            >= min(spans.values())
            == min(s for o, s in spans.items() if o != "year-first")
        ):
            del valid["year-first"]
    order, *others = valid
    for other in others:
        for k, one, two in zip(real, valid[order], valid[other], strict=True):
            if one != two:
                cause = (
                    f"the dates are ambiguous: {quoted(texts[k])} could be {one:%Y-%m-%d} or {two:%Y-%m-%d}"
                )
                raise InputError(cause, f'Give dates="{order}" or dates="{other}" (--dates in the command).')
    return order


def read_date(moment: object, where: str) -> pd.Timestamp:
    """Return one date, given as an object or as text that can be read in one way only."""
    found = moment
    if isinstance(moment, str):
        try:
            found = read_dates([moment], None)[0]
        except InputError as error:
            raise InputError(error.cause, "Write it as year-month-day.", where) from None
    if not isinstance(found, dt.date | np.datetime64) or pd.isna(found):
        raise InputError(f"{quoted(moment)} is not a date", "Write it as in 2020-04-30.", where)
    return pd.Timestamp(found).tz_localize(None)
