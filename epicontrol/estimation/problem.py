"""A fitting problem with all its parts checked: the model, the unknowns and the series."""

from __future__ import annotations

import numbers
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, located
from epicontrol.estimation.clock import Clock, days_in, position, within
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Link, Series, read_series
from epicontrol.estimation.predictor import Predictor
from epicontrol.estimation.unknowns import Unknowns
from epicontrol.model.model import Model
from epicontrol.simulation.drive import driven

MAX_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class Problem:
    """``model`` is ``base`` with each rate of ``changes`` split into its ``pieces``."""

    base: Model
    model: Model
    changes: Mapping[str, Sequence[float]]
    pieces: Mapping[str, Sequence[str]]
    inputs: Mapping[str, Any]
    unknowns: Unknowns
    data: Data
    clock: Clock
    series: Sequence[Series]

    def predictor(self, series: Sequence[Series]) -> Predictor:
        """Return the function from the unknowns to the values of these series."""
        model, drive = driven(self.model, self.inputs, max(float(one.t[-1]) for one in series))
        for law in drive.laws.values():
            remedy = "Give a number, {time: value}, a pandas Series or an expression."
            raise InputError("a fit cannot differentiate a Python function", remedy, f"inputs.{law.name}")
        return Predictor(model, drive, self.unknowns, series)

    def fitted(self, values: Array) -> Model:
        """Return the model with these values of the unknowns."""
        return _with_values(self.model, dict(zip(self.unknowns.names, values.tolist(), strict=True)))

    def constant(self, values: Array, time: float) -> Model:
        """Return the user's model with these values, and with the rates that hold at ``time``."""
        found = {**self.model.parameters, **dict(zip(self.unknowns.names, values.tolist(), strict=True))}
        for name, pieces in self.pieces.items():
            found[name] = found[pieces[bisect_right(self.changes[name], time)]]
        names = (*self.pieces, *self.unknowns.names)
        return _with_values(
            self.base, {name: found[name] for name in names if name in self.base._system.names}
        )


def _with_values(model: Model, values: Mapping[str, float]) -> Model:
    starts = {name: value for name, value in values.items() if name in model._starts}
    return model._with({name: value for name, value in values.items() if name not in starts}, starts)


def start_clock(model: Model, data: Data, start: Any, from_first_row: bool) -> Clock:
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


def read_inputs(model: Model, inputs: Any, clock: Clock) -> tuple[Model, dict[str, Any]]:
    """Return the model with the constant inputs, and the others with their dates as model times."""
    constants, varying = {}, {}
    for key, source in table(inputs, "inputs").items():
        if isinstance(source, numbers.Real):
            constants[key] = source
        elif hasattr(source, "items"):
            varying[str(key)] = {
                clock.time(moment, f"inputs.{key}"): value for moment, value in source.items()
            }
        else:
            varying[str(key)] = source
    with located("inputs"):
        return (model.with_parameters(constants) if constants else model), varying
