"""Line lists: from one row for each case to a count for each period."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.estimation.tables.body import Body, Rows, distinct
from epicontrol.estimation.tables.calendars import DAY, DAYS_IN, Calendar, shown, week_start
from epicontrol.estimation.tables.dates import spelling
from epicontrol.estimation.tables.names import as_text, folded
from epicontrol.estimation.tables.shaping import Selection, as_index, timeless
from epicontrol.estimation.tables.sheets import check_size
from epicontrol.estimation.tables.timing import Times, row_times

PERIODS = ("day", "week", "month")
MAX_PERIODS = 4_000_000
_COUNTS = re.compile(r"n|counts?|cases|casos|anzahl\w*|(new|num|n)[ _]?cases|freq(uency)?")


def read_line_list(body: Body, selection: Selection, count: str) -> tuple[pd.DataFrame, Calendar]:
    """Count the rows of each day, week or month."""
    if selection.dating.dated_by == "end":
        raise InputError("counted periods are dated by their first day", "Leave dated_by out.")
    rows = body.choose(selection.where)
    used, times = row_times(body, np.arange(len(body.columns[0])), selection.dating)
    labels, calendar = _periods(times, count, selection.dating.weeks)
    timed = ~pd.isna(labels)
    if not timed[rows].any():
        raise timeless(body, used)
    lost, rows = rows[~timed[rows]], rows[timed[rows]]
    body.refuse_overflow(rows)
    # Up to a given start or end, a period has no case only as far as the file reaches.
    first = labels[timed].min() if selection.start is not None else labels[rows].min()
    last = labels[timed].max() if selection.end is not None else labels[rows].max()
    every = _every_period(first, last, calendar)
    every = every[selection.window(pd.Index(every))]
    rows = rows[(labels[rows] >= every[0]) & (labels[rows] <= every[-1])]
    _note_doubts(body, used, lost, labels[rows])
    if count not in ("day", times.calendar.unit):
        body.notices += _incomplete(
            times._replace(values=times.values[timed]), every, count, selection.dating.weeks
        )
    counts = _tally(
        body, rows, labels[rows], every, None if selection.by is None else body.place(selection.by)
    )
    return selection.chosen_columns(pd.DataFrame(counts, index=as_index(every))), calendar


def _periods(times: Times, count: str, weeks: str | None) -> Times:
    """Return the label of the period in which each case falls."""
    values, unit = times.values, times.calendar.unit
    is_dated = values.dtype.kind == "M"
    if unit == count:
        return Times(values if is_dated else np.floor(values), Calendar(count, "start"))
    if (unit and DAYS_IN[unit] > 1) or (not is_dated and count == "month"):
        remedy = f'Give count="{unit if unit in PERIODS else "day"}", or time, a column of dates.'
        raise InputError(f"times in {unit or 'day'}s cannot be counted by {count}", remedy)
    if not is_dated:
        return Times(np.floor(values * DAYS_IN[unit or "day"] / DAYS_IN[count]), Calendar(count, "start"))
    firsts = values.astype("datetime64[M]" if count == "month" else "datetime64[D]")
    firsts = week_start(firsts, weeks or "iso") if count == "week" else firsts
    return Times(firsts.astype("datetime64[us]"), Calendar(count, "start"))


def _every_period(first: Any, last: Any, calendar: Calendar) -> NDArray[Any]:
    """Return the labels from ``first`` to ``last``."""
    size = float((last - first) / (calendar.shifted(first, 1) - first))
    if size > MAX_PERIODS:
        cause = f"from {shown(first)} to {shown(last)} is past the limit of {MAX_PERIODS:,} periods"
        raise InputError(cause, "Correct the stray time.")
    labels = calendar.shifted(first, np.arange(int(1.2 * size) + 2))
    return np.asarray(labels[labels <= last])


def _tally(
    body: Body, rows: Rows, labels: NDArray[Any], every: NDArray[Any], by: int | None
) -> dict[str, Any]:
    """Return the cases in ``every`` period, as the column ``count`` or as one for each value of ``by``."""
    places = np.searchsorted(every, labels)
    if by is None:
        return {"count": np.bincount(places, minlength=len(every)).astype(float)}
    codes, keys = distinct(body.texts(by, rows))
    check_size(len(every), len(keys))
    counts = np.bincount(codes * len(every) + places, minlength=len(keys) * len(every))
    return dict(zip(keys, counts.reshape(len(keys), len(every)).astype(float), strict=True))


def _incomplete(times: Times, every: NDArray[Any], count: str, weeks: str | None) -> Iterator[str]:
    """Yield a notice if the file begins after the first day of a counted period, or ends before its last."""
    is_dated = times.values.dtype.kind == "M"
    day = DAY if is_dated else 1 / DAYS_IN[times.calendar.unit or "day"]
    for which, option, case, side in (
        ("first", "start", times.values.min(), -1),
        ("last", "end", times.values.max(), 1),
    ):
        pair = Times(np.array([case, case + side * day]), times.calendar)
        own, beyond = _periods(pair, count, weeks).values
        if own == beyond and own in every:
            yield (
                f"the {which} {count} may be incomplete, since the file's {which} case ({shown(case)}) is "
                f"not on its {which} day; to leave it out, give {option}"
            )


def _note_doubts(body: Body, places: list[int], lost: Rows, labels: NDArray[Any]) -> None:
    """Report the rows ``lost`` for want of a date, a stray date, and rows that seem to be counts already."""
    cells = body.texts(places[0], lost)
    for cell in pd.unique(cells):
        if spelling(cell):
            line = body.line + lost[cells == cell][0]
            raise InputError(f"{quoted(cell)} on line {line} is not a date", "Correct or empty it.")
    filled = np.zeros(len(lost), bool)
    for place in range(len(body.names)):
        filled[~filled] = ~np.isin(body.texts(place, lost[~filled]), ["", body.names[place]])
    if lines := (body.line + lost[filled]).tolist():
        name = body.names[places[0]]
        body.notices.append(f"rows without a date in {name} are not counted: line {listed(lines, 5)}")
    seen = np.unique(labels)
    if len(seen) > 2 and seen.dtype.kind == "M":
        k = int(np.diff(seen).argmax())
        if seen[k + 1] - seen[k] > max((seen[-1] - seen[0]) / 2, np.timedelta64(300, "D")):
            body.notices.append(
                f"no case lies between {shown(seen[k])} and {shown(seen[k + 1])}; if a date is mistyped, "
                "correct it or give start and end"
            )
    for place, name in enumerate(body.names):
        if _COUNTS.fullmatch(folded(name)):
            values = [as_text(cell) for cell in pd.unique(body.columns[place][:1000])]
            if 1 < len(values) < min(len(body.columns[place]), 1000) and "".join(values).isdecimal():
                body.notices.append(
                    f"each row counts as one case, whatever {name} says; total=True adds that up"
                )
