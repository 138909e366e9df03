"""The estimates of a fit by name, with their intervals, as the whole fit or one data set shows them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, EpicontrolError, InputError
from epicontrol.estimation.fitting.joint import (
    DataSet,
    Joint,
    Track,
    tagged,
)
from epicontrol.estimation.fitting.likelihood import Noise
from epicontrol.estimation.fitting.prediction import (
    FittedData,
)
from epicontrol.estimation.fitting.quantities import Quantity, When, at_time, read_quantity
from epicontrol.estimation.fitting.search import Optimum
from epicontrol.estimation.fitting.uncertainty import (
    FisherInformation,
    Interval,
    profile_quantity,
    profile_unknown,
    standard_error,
)
from epicontrol.model.types import Expression

# Printing a fit must not take much longer than making it.
_MOST_PROFILED_UNKNOWNS = 8
_MOST_PROFILED_STATES = 40


class Estimate(NamedTuple):
    """An unknown or R0; ``since`` is the model time from which it holds, where rates change."""

    name: str
    since: float | None
    value: float
    standard_error: float
    interval: Interval
    method: str


@dataclass(frozen=True, eq=False)
class Estimates:
    """An optimum as seen from the data set ``label``, or from them all. A `Fit` and its view read this."""

    joint: Joint
    optimum: Optimum
    label: str | None = None
    profiles: dict[tuple[object, ...], Interval] = field(default_factory=dict)

    @cached_property
    def fisher(self) -> FisherInformation:
        return FisherInformation(self.optimum.objective, self.optimum.point)

    @property
    def values(self) -> Array:
        """Of all unknowns, whichever are shown."""
        return self.fisher.values

    @property
    def noise(self) -> Noise:
        return self.optimum.objective.noise

    @property
    def parameters(self) -> dict[str, float]:
        return {label: self.on_own_clock(k, self.values[k]) for label, k in self.places.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        errors, on = self.fisher.errors, self.on_own_clock
        return {label: float(errors[k]) * (on(k, 1) - on(k, 0)) for label, k in self.places.items()}

    @cached_property
    def sets(self) -> list[DataSet]:
        """The data sets that are shown."""
        return [one for one in self.joint.sets if self.label in (None, one.label)]

    @cached_property
    def tracks(self) -> list[Track]:
        """The series that are shown; those of one set go by their plain names."""
        if self.label is None:
            return self.joint.tracks
        return [t._replace(name=t.series.link.name) for t in self.joint.tracks if t.owner in self.sets]

    @cached_property
    def places(self) -> dict[str, int]:
        """The label of each unknown that this result shows, and its place among all."""
        if self.label is None:
            return {label: k for k, label in enumerate(self.joint.unknowns.labels)}
        return dict(zip(self.sets[0].problem.unknowns.labels, self.sets[0].places.tolist(), strict=True))

    @property
    def shown(self) -> dict[str, str]:
        """From the whole fit's label of each unknown to the one shown."""
        return {self.joint.unknowns.labels[place]: label for label, place in self.places.items()}

    @property
    def suppressed(self) -> dict[str, int]:
        """How many censored values each series has, if any."""
        found = {track.name: int(np.sum(~track.series.known)) for track in self.tracks}
        return {name: size for name, size in found.items() if size}

    @property
    def data(self) -> FittedData:
        """The series that are shown, with the times at which their rates change."""
        found: dict[str | None, Sequence[float]] = {}
        for one in self.sets:
            problem, values = one.problem, one.own(self.values)
            times = {*problem.periods(values).values(), problem.begin(values)}
            found[one.label] = sorted(times - {0.0} if problem.unknowns.begin is None else times)
        return FittedData(self.tracks, found, {})

    def only(self, what: str) -> DataSet:
        """Return the one data set that is shown, or refuse ``what``."""
        if len(self.sets) > 1:
            raise InputError(
                "each data set has its own model", f"Use fit.sets[{self.sets[0].label!r}].{what}."
            )
        return self.sets[0]

    def owner(self, place: int) -> tuple[DataSet, int]:
        """Return the first set that has an unknown, and the unknown's place there."""
        return next((one, int(k)) for one in self.sets for k in np.flatnonzero(one.places == place))

    def date(self, place: int, value: float) -> pd.Timestamp | None:
        """Return a value of an unknown as a date, if it is one."""
        one, _ = self.owner(place)
        if not self.joint.unknowns.is_time[place] or one.problem.clock.days is None:
            return None
        date: pd.Timestamp = one.problem.clock.instants(np.array([value]))[0]
        return date

    def on_own_clock(self, place: int, value: float) -> float:
        """Return a value as this result shows it: a shared time is another number on each set's clock."""
        if not self.joint.unknowns.is_time[place]:
            return float(value)
        one, k = self.owner(place)
        return float(one.problem.clock.moment(one.shift[k] + one.scale[k] * value))

    @property
    def fitted(self) -> list[tuple[Track, Array]]:
        """Each series that is shown, with the model's values for it."""
        return [(track, self.optimum.point.mean[self.noise.member == track.place]) for track in self.tracks]

    def place(self, name: str, when: When) -> int | None:
        """Return the place of the unknown of this name; at a later time, a state is not its initial value."""
        for one in self.sets:
            problem, own = one.problem, one.problem.unknowns
            for place, plain_name, label in zip(one.places.tolist(), own.names, own.labels, strict=True):
                is_whole = self.label is not None or self.joint.unknowns.names[place] == plain_name
                spellings = [
                    tagged(word, tag)
                    for tag in (one.label, None)[: 1 + is_whole]
                    for word in (label, plain_name)
                ]
                if name in spellings:
                    time, is_state = when(one), name.partition("[")[0] in problem.model.states
                    return None if is_state and time is not None and time > problem.earliest else int(place)
        return None

    def quantity(self, source: Expression, when: When) -> Quantity:
        return read_quantity(self.joint, self.sets, source, when, self.values)

    def interval(self, quantity: Expression, when: When, level: float, method: str) -> Interval:
        """Return the interval of an expression, or of the unknown at a place."""
        fisher, unknowns = self.fisher, self.joint.unknowns
        quantile, is_linear = fisher.quantile(level), method != "profile" or fisher.point.is_exact
        if isinstance(quantity, int):
            if is_linear:
                value, reach = fisher.values[quantity], quantile * fisher.errors[quantity]
                ends = np.clip(
                    [value - reach, value + reach], unknowns.low[quantity], unknowns.high[quantity]
                )
                return Interval(*(self.on_own_clock(quantity, end) for end in ends))
            if (key := (quantity, level)) not in self.profiles:
                self.profiles[key] = profile_unknown(fisher, quantity, level)
            return Interval(*(self.on_own_clock(quantity, end) for end in self.profiles[key]))
        function = self.quantity(quantity, when)
        if is_linear:
            value, reach = function(fisher.values), quantile * standard_error(fisher, function)
            least = 0.0 if re.fullmatch(r"R0(\[[^\]]*\])?", str(quantity)) else -math.inf
            return Interval(max(value - reach, least), value + reach)
        if (name := (str(quantity), level, self.label, *map(when, self.sets))) not in self.profiles:
            self.profiles[name] = profile_quantity(fisher, function, level)
        return self.profiles[name]

    @cached_property
    def unknown_rows(self) -> list[tuple[Estimate, DataSet]]:
        """Each unknown as a fit prints it, with the set whose clock it is on."""
        rows, values, errors = [], self.parameters, self.standard_errors
        for label, place in self.places.items():
            one, k = self.owner(place)
            since = one.problem.periods(one.own(self.values)).get(one.problem.unknowns.names[k])
            rows.append(
                (Estimate(label, since, values[label], errors[label], *self._quick(place, None)), one)
            )
        return rows

    @cached_property
    def reproduction_rows(self) -> list[tuple[Estimate, DataSet]]:
        """R0 of each data set, for each period between changes."""
        rows = []
        for one in self.sets:
            problem, values = one.problem, one.own(self.values)
            if not problem.base.infected or "R0" in problem.unknowns.names:
                continue
            periods: list[float | None] = [*sorted(set(problem.periods(values).values()))]
            name = tagged("R0", one.label if self.label is None else None)
            with suppress(EpicontrolError):  # without a disease-free state there is no R0 to show
                for since in periods or [problem.begin(values) if problem.varies else None]:
                    function = self.quantity(name, at_time(since))
                    value, error = function(self.values), standard_error(self.fisher, function)
                    rows.append((Estimate(name, since, value, error, *self._quick(name, since)), one))
        return rows

    def _quick(self, quantity: int | str, time: float | None) -> tuple[Interval, str]:
        """Return the 95 % interval, by the profile likelihood where that is quick, and its method."""
        states = max(len(one.problem.model.states) for one in self.joint.sets)
        is_small = len(self.values) <= _MOST_PROFILED_UNKNOWNS and states <= _MOST_PROFILED_STATES
        if (
            is_small
            and not self.optimum.point.is_exact
            and not self.optimum.objective.predictor.is_fractional
        ):
            with suppress(ConvergenceError):
                return self.interval(quantity, at_time(time), 0.95, "profile"), "profile"
        return self.interval(quantity, at_time(time), 0.95, "linear"), "linear"
