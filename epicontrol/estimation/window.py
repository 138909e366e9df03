"""Which rows of a table a fit takes, and where its time 0 lies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epicontrol.core.errors import InputError
from epicontrol.estimation.clock import Clock, days_in, position, within
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Link, Series, read_series
from epicontrol.model.model import Model

MAX_VALUES = 1_000_000


def start_clock(model: Model, data: Data, start: Any, from_first_row: bool, links: Sequence[Link]) -> Clock:
    """Return the clock whose zero is the moment at which the initial values hold."""
    days = days_in(model.time_unit) if data.dated else None
    if start is not None:
        return Clock(position(start, data.dated, "start"), days)
    first, last = data.index[0], data.index[-1]
    # Days 1 to 14 are the model's own time, but the years 1990 to 2020 are not.
    is_model_time = not data.dated and not from_first_row and 0 <= first <= last - first
    return Clock(0.0 if is_model_time else first, days)


def last_time(data: Data, clock: Clock, end: Any) -> float:
    """Return the model time of the last row up to ``end``."""
    rows = data.index[within(data.index, None, None if end is None else position(end, data.dated, "end"))]
    return float(clock.times(rows[-1])) if len(rows) else -np.inf


def window_series(
    model: Model, links: Sequence[Link], data: Data, clock: Clock, window: tuple[float, float]
) -> list[Series]:
    """Return the series of each link within a window, refusing one that has no value there."""
    series = [read_series(link, data, clock, window, model.parameters) for link in links]
    for one in series:
        if not len(one.t) or one.t[-1] <= 0:
            first, last = map(clock.label, clock.times(data.index[[0, -1]]))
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
    first, last = min(one.t[0] for one in series), max(one.t[-1] for one in series)
    return f"values, {clock.row_label(first)} to {clock.row_label(last)}; time 0 is {clock.label(0)}"
