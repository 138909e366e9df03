"""The link between the dates or times of a table and the time of a model."""

from __future__ import annotations

import datetime as dt
import numbers
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, quoted
from epicontrol.estimation.tables.dates import read_date

#: A date, as text or as an object, or a number on the table's own time axis.
Moment: TypeAlias = str | float | dt.date | np.datetime64

_DAY = np.timedelta64(86_400_000_000, "us")
_UNITS = {
    1 / 86400: "second s sec",
    1 / 1440: "minute min",
    1 / 24: "hour h hr hora",
    1.0: "day d dia día jour tag",
    7.0: "week w wk semana semaine woche",
    365.25 / 12: "month mo mês mes",
    365.25: "year y yr ano año",
}
_DAYS_IN = {name: days for days, names in _UNITS.items() for name in names.split()}


def days_in(time_unit: str) -> float:
    """Return the length of a model's unit of time; a model that names none runs in days."""
    word = time_unit.strip().lower() or "day"
    days = _DAYS_IN.get(word) or _DAYS_IN.get(word.removesuffix("s"))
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
        return np.asarray(keep & (index < end + _DAY))
    return keep if end is None else keep & (index <= end)


@dataclass(frozen=True)
class Clock:
    """Model time is 0 at ``origin``; ``days`` is the length of its unit, or ``None`` without dates."""

    origin: Any
    days: float | None
    unit: str = ""
    notices: tuple[str, ...] = ()

    def times(self, index: NDArray[Any]) -> Array:
        """Return entries of a table's index as model times."""
        elapsed = index - self.origin
        return np.asarray(elapsed if self.days is None else elapsed / _DAY / self.days, dtype=float)

    def time(self, moment: Any, where: str) -> float:
        """Return a moment as model time. Beside dates, a number is model time already."""
        if self.days is not None and isinstance(moment, numbers.Real):
            return finite(moment, where)
        return float(self.times(position(moment, self.days is not None, where)))

    def index(self, times: Array) -> pd.Index[Any]:
        """Return model times as the index of a table."""
        if self.days is None:
            numbered: pd.Index[Any] = pd.Index(times + self.origin, name="t")
            return numbered
        seconds = np.round(times * self.days * 86400).astype("timedelta64[s]")
        return pd.DatetimeIndex(self.origin + seconds, name="date")

    def label(self, time: float) -> str:
        """Return a model time as messages show it."""
        if self.days is None:
            return f"t = {time + self.origin:g}"
        return str(self.index(np.array([time]))[0]).removesuffix(" 00:00:00")

    def row_label(self, time: float) -> str:
        return self.label(time)

    def instants(self, times: Array) -> pd.Index[Any]:
        return self.index(times)

    def moment(self, time: float) -> float:
        return time if self.days else time + self.origin

    def through(self, moment: Any, where: str) -> float:
        return self.time(moment, where)

    def later(self, last: float, horizon: float) -> Array | None:
        return None

    def since(self, times: Array) -> Array | None:
        return None
