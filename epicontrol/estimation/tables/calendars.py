"""What a row's time means: an instant or a period, in which unit, and by which calendar."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, quoted
from epicontrol.estimation.tables.dates import read_date

#: A date, as text or as an object, or a number on the table's own time axis.
Moment: TypeAlias = str | float | dt.date | np.datetime64

EDGES = ("start", "end")
WEEKS = ("iso", "mmwr")
DAY = np.timedelta64(86_400_000_000, "us")
DAYS_IN = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
}
#: How many weeks or months a year has, at least.
CYCLES = {"week": 52, "month": 12}
_MONTHS_IN = {"month": 1, "year": 12}
_ADJECTIVES = {"hour": "hourly", "day": "daily", "week": "weekly", "month": "monthly", "year": "yearly"}


@dataclass(frozen=True)
class Calendar:
    """Rows that lie ``length`` units apart; ``unit`` is empty where it is not known.

    ``dated_by`` says whether a row's label is the first or the last day of its period. It is ``None``
    where the rows are instants, or nothing settles it.
    """

    unit: str = ""
    dated_by: str | None = None
    length: float = 1

    @property
    def is_coarse(self) -> bool:
        """Whether a row stands for more than a day."""
        return DAYS_IN.get(self.unit, 0) * self.length > 1

    @property
    def is_uneven(self) -> bool:
        return self.unit in _MONTHS_IN

    def describe(self, noun: str) -> str:
        """Return, say, ``weekly counts``."""
        if self.length != 1 and self.unit:
            return f"{noun} every {self.length:g} {self.unit}s"
        return f"{_ADJECTIVES.get(self.unit, '')} {noun}".lstrip()

    def shifted(self, labels: Any, periods: Any) -> Any:
        """Return dates or numbers some periods later. A part of a month becomes that part of another."""
        if np.asarray(labels).dtype.kind != "M":
            return labels + periods * self.length
        if not self.is_uneven:
            return labels + periods * round(self.length * DAYS_IN[self.unit]) * DAY
        month = labels.astype("datetime64[M]")
        other = month + np.asarray(periods * round(self.length * _MONTHS_IN[self.unit]), "timedelta64[M]")
        return other + (labels - month) / _length(month) * _length(other)

    def ends(self, labels: Any) -> Any:
        """Return the instants at which these rows' periods end; an instant is its own end."""
        if self.dated_by == "start":
            return self.shifted(labels, 1)
        return labels + DAY if self.dated_by and np.asarray(labels).dtype.kind == "M" else labels

    def labels(self, ends: Any) -> Any:
        """Invert `ends`."""
        if self.dated_by == "start":
            return self.shifted(ends, -1)
        return ends - DAY if self.dated_by and np.asarray(ends).dtype.kind == "M" else ends


#: Rows that are instants, in no known unit.
INSTANTS = Calendar()


def _length(month: Any) -> Any:
    return (month + np.timedelta64(1, "M")).astype("datetime64[us]") - month.astype("datetime64[us]")


def calendar_of(labels: NDArray[Any], known: Calendar) -> Calendar:
    """Return the calendar of rising labels: what is ``known`` of it, and what their spacing shows."""
    gaps = np.diff(labels)
    if labels.dtype.kind != "M":
        return replace(known, length=float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else 1)
    if known.unit or not gaps.size:
        return known
    for edge, firsts in (("start", labels), ("end", labels + DAY)):
        months = firsts.astype("datetime64[M]")
        if (months == firsts).all() and (step := _step(np.diff(months).astype(int))):
            unit, length = ("month", step) if step % 12 else ("year", step // 12)
            return Calendar(unit, known.dated_by or edge, length)
    if not (step := _step(gaps / DAY)):
        return known
    return Calendar("day", known.dated_by, step) if step % 7 else Calendar("week", known.dated_by, step // 7)


def _step(gaps: NDArray[Any]) -> int:
    """Return the whole step by which labels rise, some rows being missing; or 0."""
    step = gaps.min()
    return int(step) if step % 1 == 0 and not (gaps % step).any() and (gaps == step).mean() >= 0.5 else 0


def record(calendar: Calendar, index: pd.Index[Any]) -> dict[str, Any]:
    """Return a calendar as a table's ``attrs`` keep it, with the span of the labels for which it holds."""
    span = [str(label) for label in index.to_numpy()[[0, -1]]]
    return {"unit": calendar.unit, "dated_by": calendar.dated_by, "length": calendar.length, "span": span}


def recorded(kept: Any, labels: NDArray[Any]) -> Calendar:
    """Return the calendar in a table's ``attrs``, unless its labels have since been moved or resampled."""
    try:
        calendar = Calendar(kept["unit"], kept["dated_by"], kept["length"])
        first, last = np.array(kept["span"], dtype=labels.dtype)
    except (KeyError, TypeError, ValueError):
        return Calendar()
    inside, found = first <= labels[0] and labels[-1] <= last, calendar_of(labels, Calendar())
    if labels.dtype.kind != "M":
        holds = inside or found.length == calendar.length
    elif calendar.unit and not calendar.is_uneven:
        on_grid = not ((labels - first) / (calendar.shifted(first, 1) - first) % 1).any()
        holds = (
            inside and on_grid and (found.unit, found.length) in (("", 1), (calendar.unit, calendar.length))
        )
    else:
        holds = inside and found.unit in ("", calendar.unit)
    return calendar if holds else Calendar()


def week_start(days: Any, weeks: str) -> Any:
    """Return the Monday (ISO 8601) or the Sunday (MMWR) on which the week of each day starts."""
    days = days.astype("datetime64[D]")
    since = (days.astype(np.int64) + (3 if weeks == "iso" else 4)) % 7  # 1970 began on a Thursday
    return days - since.astype("timedelta64[D]")


def week_dates(year: NDArray[Any], week: NDArray[Any], weeks: str) -> NDArray[np.datetime64]:
    """Return the first day of each week, or NaT if its year has no such week. Week 1 holds 4 January."""
    real = (year > 1500) & (year < 3000) & (year % 1 == 0) & np.isin(week, range(1, 54))
    year, week = np.where(real, year, 1970).astype(int), np.where(real, week, 1).astype(int)
    first, following = (
        week_start((year + k - 1970).astype("datetime64[Y]") + 3 * DAY, weeks) for k in (0, 1)
    )
    found = first + 7 * (week - 1) * DAY
    return np.where(real & (found < following), found, np.datetime64("NaT", "us"))


def after_new_year(values: NDArray[Any], cycle: float) -> NDArray[np.bool_]:
    """Return which of a season's weeks, months or days lie in its second year, as the rows' order shows."""
    none, known = np.zeros(len(values), bool), values[~np.isnan(values)]
    steps = np.diff(known)
    wraps = np.flatnonzero(np.abs(steps) >= 0.75 * cycle)
    if not wraps.size or known.min() < 0 or known.max() > cycle + 1:
        return none

    def disorder(order: NDArray[Any]) -> int:
        return int(min((np.diff(order) > 0).sum(), (np.diff(order) < 0).sum()))

    if len(known) == 2:  # too few to show an order, so the first comes first
        return np.asarray(values < known[0])
    # The season starts with the first row or, newest first, with the last; or after the longest pause.
    seen = np.unique(known)
    cuts = (seen[np.diff(seen).argmax() + 1], known[0], known[-1])
    cut = min(cuts, key=lambda cut: disorder(known + (cycle + 1) * (known < cut)))
    return values < cut if disorder(known + (cycle + 1) * (known < cut)) < disorder(known) else none


def in_one_season(values: NDArray[Any], unit: str) -> NDArray[Any]:
    """Return weeks or months that count on over new year: 51, 52, 1, 2 become 51, 52, 53, 54."""
    if unit not in CYCLES or not (later := after_new_year(values, CYCLES[unit])).any():
        return values
    return np.asarray(values + later * (max(CYCLES[unit], np.nanmax(values)) + (np.nanmin(values) == 0)))


def over_several_years(values: NDArray[Any], unit: str) -> NDArray[Any]:
    """Return weeks or months that count on over several years, if each row follows the one before it."""
    steps = np.diff(values)
    wraps = (values[1:] == 1) & np.isin(values[:-1], (CYCLES[unit], CYCLES[unit] + 1))
    return values[0] + np.arange(len(values)) if wraps.any() and (wraps | (steps == 1)).all() else values


def shown(moment: Moment) -> str:
    """Return a date or a time as messages show it."""
    return (
        f"t = {moment:g}"
        if isinstance(moment, float)
        else str(pd.Timestamp(moment)).removesuffix(" 00:00:00")
    )


def position(moment: Moment, dated: bool, where: str) -> Any:
    """Return a moment as an entry of a table's index: a ``datetime64`` or a float."""
    if dated:
        return read_date(moment, where).to_datetime64()
    if isinstance(moment, str | dt.date | np.datetime64):
        try:
            return finite(float(str(moment)), where)
        except ValueError:
            cause = f"{quoted(moment)} is not a number, and the table is indexed by number"
            raise InputError(cause, "Give a time on that axis.", where) from None
    return finite(moment, where)


def within(index: NDArray[Any], start: Any, end: Any) -> NDArray[np.bool_]:
    """Return which entries lie from ``start`` to ``end``, which may be ``None``. A last day counts whole."""
    keep = np.ones(len(index), bool) if start is None else index >= start
    if isinstance(end, np.datetime64) and end == end.astype("datetime64[D]"):
        return np.asarray(keep & (index < end + DAY))
    return keep if end is None else keep & (index <= end)
