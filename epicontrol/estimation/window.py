"""Which rows of a table a fit takes, and where its time 0 lies."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.estimation.clock import Clock, days_in, position, within
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Link, Series, read_series, starts_afresh
from epicontrol.estimation.tables.calendars import DAY, DAYS_IN, Calendar
from epicontrol.estimation.tables.names import unit_named
from epicontrol.estimation.tables.notices import DataWarning
from epicontrol.model.model import Model

MAX_VALUES = 1_000_000
_OPTION = 'dated_by="start" or dated_by="end" to Observation or read_table (--dated-by in the command)'


def start_clock(model: Model, data: Data, start: Any, from_first_row: bool, links: Sequence[Link]) -> Clock:
    """Return the clock whose zero is the moment at which the initial values hold."""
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
    doubts += _far_origin(clock, data, given is not None)
    if clock.times(data.index[0]) > 0:
        doubts += [
            f"The first total of {link.observation.data} seems to hold cases from before time 0. If so, let "
            "start be the end of the first row's period."
            for link in carried
            if link.is_rate and not link.differenced
        ]
    if doubts:
        warnings.warn(" ".join(doubts), DataWarning, stacklevel=3)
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


def last_time(data: Data, clock: Clock, end: Any) -> float:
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
    if (count := sum(len(one.t) for one in series)) > MAX_VALUES:
        raise InputError(
            f"{count:,} values are past the limit of {MAX_VALUES:,}", "Add them up by day or week."
        )
    return series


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
