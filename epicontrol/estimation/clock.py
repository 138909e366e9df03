"""The link between the dates or times of a table and the time of a model, and where its time 0 lies."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, quoted
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Link, Series, read_series, starts_afresh
from epicontrol.estimation.tables.calendars import (
    DAY,
    DAYS_IN,
    INSTANTS,
    Calendar,
    Moment,
    position,
    shown,
    within,
)
from epicontrol.estimation.tables.names import unit_named
from epicontrol.estimation.tables.notices import DataWarning
from epicontrol.model.model import Model

MAX_VALUES = 1_000_000
_OPTION = 'dated_by="start" or dated_by="end" to Observation or read_table (--dated-by in the command)'


def days_in(time_unit: str) -> float:
    """Return the length of a model's unit of time; a model that names none runs in days."""
    days = DAYS_IN.get(unit_named(time_unit.strip() or "day"))
    if days is None:
        remedy = "Set time_unit to hour, day, week, month or year, or index the data by number."
        raise InputError(f"dates cannot be converted to {quoted(time_unit)}", remedy, "time_unit")
    return days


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

    def time(self, moment: Moment, where: str) -> float:
        """Return an instant as model time. Beside dates, a number is model time already."""
        if self.days is not None and isinstance(moment, numbers.Real):
            return finite(moment, where)
        return float(self._elapsed(position(moment, self.days is not None, where)))

    def through(self, moment: Moment, where: str) -> float:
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
        return shown(entry) if self.scale == 1 else f"{self.unit} {entry:g}"


def _as_index(entries: NDArray[Any]) -> pd.Index[Any]:
    found: pd.Index[Any] = pd.Index(entries, name="date" if entries.dtype.kind == "M" else "t")
    return found


def start_clock(
    model: Model,
    data: Data,
    links: Sequence[Link],
    start: Moment | None,
    *,
    from_first_row: bool,
    is_estimated: bool,
) -> Clock:
    """Return the clock at whose zero the initial values hold, unless their time ``is_estimated``."""
    given = None if start is None else position(start, data.dated, "start")
    origin = given if given is not None else data.index[0] if from_first_row else _own_origin(data)
    counts = [link for link in links if link.observation.kind != "level"]
    calendar, doubts = _calendar(model, data, counts, None if from_first_row else origin)
    carried = [link for link in counts if _is_carried(model, data, link)] if calendar.dated_by else []
    if calendar.dated_by is not None:
        end = calendar.ends(origin)
        if from_first_row:
            origin = end if origin in data.index else origin
        elif given is None and origin == data.index[0] and (data.dated or calendar.dated_by == "start"):
            origin = end if carried else calendar.shifted(end, -1)
    unit, own = ("" if data.dated else calendar.unit), unit_named(model.time_unit.strip())
    clock = Clock(
        origin,
        days_in(model.time_unit) if data.dated else None,
        unit,
        scale=DAYS_IN[unit] / DAYS_IN[own] if unit and own else 1.0,
        calendar=calendar,
        table=data.calendar,
        counts=bool(counts),
    )
    if not is_estimated and clock.times(data.index[0]) > 0:
        doubts += _far_origin(clock, data, given is not None)
        doubts += [
            f"The first total of {link.observation.data} seems to hold cases from before time 0. If so, let "
            "start be the end of the first row's period."
            for link in carried
            if link.is_rate and not link.differenced
        ]
    if doubts:
        warnings.warn(" ".join(doubts), DataWarning, stacklevel=4)
    read = [f"{notice[0].upper()}{notice[1:]}." for notice in data.notices]
    return replace(clock, notices=(*read, *doubts, *_unused_bounds(model, data, links)))


def _own_origin(data: Data) -> Any:
    # Days 1 to 14 are the model's own time, but the years 1990 to 2020 are not.
    first, last = data.index[0], data.index[-1]
    return 0.0 if not data.dated and 0 <= first <= last - first else first


def _bounds(model: Model, data: Data, link: Link) -> tuple[Array, Array]:
    """A cell that is no number is refused later, and only if it lies in the window."""
    try:
        return data.bounds(link.observation.data, model.parameters)
    except InputError:
        return np.full(len(data.rows), np.nan), np.full(len(data.rows), np.nan)


def _is_carried(model: Model, data: Data, link: Link) -> bool:
    """Whether a running total comes into the table with cases from before it."""
    if link.observation.kind != "cumulative":
        return False
    totals = _bounds(model, data, link)[0]
    return bool(totals[0] > 0) and not starts_afresh(totals)


def _calendar(model: Model, data: Data, counts: Sequence[Link], origin: Any) -> tuple[Calendar, list[str]]:
    """Return the calendar by which the rows are fitted, and the doubt about it. Levels alone are instants."""
    calendar, told = data.calendar, {link.observation.dated_by for link in counts} - {None}
    if len(told) > 1:
        raise InputError("one table cannot be dated in two ways", "Give one value of dated_by.", "observe")
    calendar = replace(calendar, dated_by=next(iter(told), calendar.dated_by) if counts else None)
    if data.dated and not calendar.unit:
        if told:
            remedy = "Leave it out, and date each row by the end of its period."
            raise InputError("dated_by needs dates in even steps of days, weeks or months", remedy, "observe")
        return Calendar(), []
    if calendar.dated_by is not None or not calendar.is_coarse or not counts:
        return calendar, []
    if data.dated:
        period = calendar.unit if calendar.length == 1 else "period"
        return calendar, [
            f"The table does not say whether a date is the start or the end of its {period}, so each count "
            f"is taken to run up to its date. Give {_OPTION}."
        ]
    # Week 1 ends at time 1. But a week that bears the number of time 0, and has cases, begins there.
    row = data.select(data.index == origin)
    new = [link for link in counts if link.observation.kind == "new" and len(row.rows)]
    if DAYS_IN[calendar.unit] <= 1 or not any(
        _bounds(model, row, link)[1][0] > (0 if origin == 0 else -1) for link in new
    ):
        return calendar, []
    doubt = f"The count of {calendar.unit} 0 is taken to begin at time 0, not to end there. Give {_OPTION}."
    return replace(calendar, dated_by="start"), [doubt] if origin == 0 else []


def _far_origin(clock: Clock, data: Data, is_given: bool) -> list[str]:
    """Return the doubt, if any, that the model runs for long before the first row."""
    t = clock.times(data.index)
    if len(t) < 2 or t[0] <= 2.5 * np.median(np.diff(t)):
        return []
    share = 1.0 if is_given else 0.0 if data.calendar.is_coarse else 0.2
    if t[0] <= share * (t[-1] - t[0]):
        return []
    first = clock.row_label(t[0])
    remedy = (
        "Check start."
        if is_given
        else f"If they hold at that row, give start={data.index[0]:g}; if not, start=0."
    )
    return [f"The initial values hold at {clock.label(0)}, long before the first row, {first}. {remedy}"]


def _unused_bounds(model: Model, data: Data, links: Sequence[Link]) -> Iterator[str]:
    if "suppressed" in data.frame.attrs or any(dtype.kind == "O" for dtype in data.frame.dtypes):
        for link in links:
            if not link.censors and np.less(*_bounds(model, data, link)).any():
                yield (
                    f"Least squares leaves out the suppressed cells of {link.observation.data}, which are "
                    'its lowest; method="poisson" and "negative_binomial" use them.'
                )


def last_time(data: Data, clock: Clock, end: Moment | None) -> float:
    """Return the model time of the last row up to ``end``."""
    rows = data.index[within(data.index, None, None if end is None else position(end, data.dated, "end"))]
    return float(clock.reading(data.calendar).times(rows[-1])) if len(rows) else -np.inf


def window_series(
    model: Model, links: Sequence[Link], data: Data, clock: Clock, window: tuple[float, float]
) -> list[Series]:
    """Return the series of each link within a window, refusing one that has no value there."""
    clock = clock.reading(data.calendar)
    series = [read_series(link, data, clock, window, model.parameters) for link in links]
    for one in series:
        if not len(one.t) or one.t[-1] <= 0:
            first, last = map(clock.row_label, clock.times(data.index[[0, -1]]))
            remedy = f"Check start and end: the table runs from {first} to {last}."
            raise InputError(
                f"there is no value after {clock.label(window[0])}", remedy, f"observe.{one.link.name}"
            )
    check_length(series)
    return series


def check_length(series: Iterable[Series]) -> None:
    """Refuse more values than a fit can take."""
    if (total := sum(len(one.t) for one in series)) > MAX_VALUES:
        cause = f"{total:,} values are past the limit of {MAX_VALUES:,}"
        raise InputError(cause, "Add them up by day or week.")


def time_sentence(clock: Clock, series: Sequence[Series]) -> str:
    """Return in words what the rows were taken for, and where time 0 lies."""
    calendar, first, last = clock.calendar, min(one.t[0] for one in series), max(one.t[-1] for one in series)
    kinds = {one.link.observation.kind for one in series}
    noun = "values" if "level" in kinds else "counts" if "new" in kinds else "running totals"
    zero, begins = clock.label(0), clock.since(np.array([first]))
    if begins is not None:
        start, end = clock.instants(np.array([begins[0], last]))
        end -= pd.Timedelta(DAY)
        parts = [f"{start.day_name()} to {end.day_name()}"] if calendar.unit == "week" else []
        parts.append(f"{start.date()} to {end.date()}")
        parts += ["with levels at each period's end"] if "level" in kinds else []
    else:
        parts = [f"{clock.row_label(first)} to {clock.row_label(last)}"]
        if "new" in kinds:
            edge = "from" if calendar.dated_by == "start" else "up to"
            parts.append(f"each count running {edge} its {'time' if clock.days is None else 'date'}")
    if clock.days is None and clock.scale != 1:
        parts.append(f"a {clock.unit} being {clock.scale:.4g} of the model's units")
    return f"{', '.join([calendar.describe(noun), *parts])}; time 0 is {zero}"
