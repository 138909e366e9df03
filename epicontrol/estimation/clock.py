"""The link between the dates or times of a table and the time of a model."""

from __future__ import annotations

import datetime as dt
import numbers
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, quoted
from epicontrol.estimation.tables.calendars import DAY, DAYS_IN, INSTANTS, Calendar
from epicontrol.estimation.tables.dates import read_date
from epicontrol.estimation.tables.names import unit_named

#: A date, as text or as an object, or a number on the table's own time axis.
Moment: TypeAlias = str | float | dt.date | np.datetime64


def days_in(time_unit: str) -> float:
    """Return the length of a model's unit of time; a model that names none runs in days."""
    days = DAYS_IN.get(unit_named(time_unit.strip() or "day"))
    if days is None:
        remedy = "Set time_unit to hour, day, week, month or year, or index the data by number."
        raise InputError(f"dates cannot be converted to {quoted(time_unit)}", remedy, "time_unit")
    return days


def position(moment: Any, dated: bool, where: str) -> Any:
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


@dataclass(frozen=True)
class Clock:
    """Model time is 0 at ``origin``, an instant on the table's axis.

    ``days`` is the length of the model's unit, or ``None`` without dates; a numbered axis is in ``unit``,
    which is ``scale`` of the model's. Under ``calendar`` a row stands at the end of its period, and keeps
    its label. ``table`` is the calendar as the table gave it, and ``counts`` says that more than
    levels is observed.
    """

    origin: Any
    days: float | None
    unit: str = ""
    notices: tuple[str, ...] = ()
    scale: float = 1.0
    calendar: Calendar = INSTANTS
    table: Calendar = INSTANTS
    counts: bool = False

    def reading(self, table: Calendar) -> Clock:
        """Return this clock for another table, which may date its rows in its own way."""
        if self.days is None and table.unit and self.unit and table.unit != self.unit:
            raise InputError(
                f"one table is in {self.unit}s and the other in {table.unit}s", "Index them alike.", "data"
            )
        alike = table.dated_by is None and (table.unit, table.length) == (self.table.unit, self.table.length)
        if table == self.table or alike or not table.unit or self.days is None or not self.counts:
            return self
        return replace(self, calendar=table, table=table)

    def times(self, index: NDArray[Any]) -> Array:
        """Return the labels of rows as model times."""
        return self._elapsed(self.calendar.ends(index))

    def time(self, moment: Any, where: str) -> float:
        """Return an instant as model time. Beside dates, a number is model time already."""
        if self.days is not None and isinstance(moment, numbers.Real):
            return finite(moment, where)
        return float(self._elapsed(position(moment, self.days is not None, where)))

    def through(self, moment: Any, where: str) -> float:
        """Return the model time at which a window ends that takes in the row of this label."""
        if self.days is not None and isinstance(moment, numbers.Real):
            return finite(moment, where)
        return float(self.times(position(moment, self.days is not None, where)))

    def moment(self, time: float) -> float:
        """Return the number that `time` turns into this model time."""
        return time if self.days is not None else float(time / self.scale + self.origin)

    def index(self, times: Array) -> pd.Index[Any]:
        """Return model times as the labels of rows."""
        return _as_index(self.calendar.labels(self._instants(times)))

    def instants(self, times: Array) -> pd.Index[Any]:
        """Return model times as instants on the table's axis."""
        return _as_index(self._instants(times))

    def label(self, time: float) -> str:
        """Return an instant as messages show it."""
        return self._shown(self.instants(np.array([time]))[0])

    def row_label(self, time: float) -> str:
        """Return the row that stands at a model time as messages show it."""
        return self._shown(self.index(np.array([time]))[0])

    def since(self, times: Array) -> Array | None:
        """Return when the periods that end at these times begin, if the calendar knows."""
        if self.days is None or self.calendar.dated_by is None:
            return None
        return self._elapsed(self.calendar.shifted(self._instants(times), -1))

    def later(self, last: float, horizon: float) -> Array | None:
        """Return the times of the rows after ``last``, up to ``horizon``, if their spacing is uneven."""
        if self.days is None or not self.calendar.is_uneven:
            return None
        steps = np.arange(1, int(max(horizon - last, 0) * self.days / 28) + 2)
        # A level at a month's last day stands a day before a first, from which months are counted.
        lead = DAY * int(self.calendar.dated_by is None and self.table.dated_by == "end")
        times = self._elapsed(self.calendar.shifted(self._instants(np.array([last])) + lead, steps) - lead)
        return times[times <= horizon * (1 + 1e-12)]

    def _elapsed(self, instants: Any) -> Array:
        elapsed = instants - self.origin
        return np.asarray(
            elapsed * self.scale if self.days is None else elapsed / DAY / self.days, dtype=float
        )

    def _instants(self, times: Array) -> Any:
        if self.days is None:
            found = times / self.scale + self.origin
            return found if self.scale == 1 else np.round(found, 9)
        return self.origin + np.round(times * self.days * 86400).astype("timedelta64[s]")

    def _shown(self, entry: Any) -> str:
        if self.days is not None:
            return str(entry).removesuffix(" 00:00:00")
        return f"t = {entry:g}" if self.scale == 1 else f"{self.unit} {entry:g}"


def _as_index(entries: NDArray[Any]) -> pd.Index[Any]:
    found: pd.Index[Any] = pd.Index(entries, name="date" if entries.dtype.kind == "M" else "t")
    return found
