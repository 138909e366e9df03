"""The fitting problem of one data set: the model as it is fitted, its unknowns and its series."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from operator import mul
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.estimation.clock import Clock, last_time, start_clock, window_series
from epicontrol.estimation.data import Data, TableLike, read_data
from epicontrol.estimation.fitting.predictor import Predictor
from epicontrol.estimation.fitting.unknowns import (
    START,
    ChangeTimes,
    Estimated,
    Unknown,
    Unknowns,
    estimates_start,
    moments_of,
    read_estimate,
    read_times,
    read_unknowns,
)
from epicontrol.estimation.observations import Link, Observed, Series, anchored, read_links
from epicontrol.estimation.tables.calendars import Moment
from epicontrol.model.algebra import TIME, exact, substitute
from epicontrol.model.fractional import fractional, order_parameters
from epicontrol.model.model import (
    Model,
    document_of,
    require_initial,
    require_model,
    starts_of,
    system_of,
    values_of,
    with_values,
)
from epicontrol.model.quantities import known_name
from epicontrol.model.system import Flow
from epicontrol.model.types import ByName, Expression, Schedule, Values
from epicontrol.simulation.jumps import equation_jumps
from epicontrol.simulation.schedules import driven

#: A Caputo order for all states, or for each.
Order: TypeAlias = Expression | Values
#: Schedules, whose times may be dates.
KnownInputs: TypeAlias = "ByName[Schedule | Mapping[Moment, float] | pd.Series[float]]"

#: For each rate that changes, its times in order: a model time, or the name of an estimated one.
Changes: TypeAlias = Mapping[str, Sequence[float | str]]


@dataclass(frozen=True, eq=False)
class FitProblem:
    """``model`` is ``base`` with each rate of ``changes`` split into its ``pieces``."""

    base: Model
    model: Model
    changes: Changes
    pieces: Mapping[str, Sequence[str]]
    inputs: Mapping[str, Schedule]
    unknowns: Unknowns
    data: Data
    clock: Clock
    series: Sequence[Series]

    @property
    def horizon(self) -> float:
        return max(float(one.t[-1]) for one in self.series)

    @property
    def earliest(self) -> float:
        """The earliest time at which the initial values may hold."""
        return self.begin(self.unknowns.low)

    @property
    def varies(self) -> bool:
        """Whether rates vary in time otherwise than by ``changes``."""
        return bool(self.inputs) or not system_of(self.base).is_autonomous

    def begin(self, values: Array) -> float:
        """Return the time at which the initial values hold."""
        return 0.0 if self.unknowns.begin is None else float(values[self.unknowns.begin])

    def periods(self, values: Array) -> dict[str, float]:
        """Return the time from which each piece of a changing rate holds."""
        times = self.unknowns.named(values)
        found: dict[str, float] = {}
        for name, moments in self.changes.items():
            given = (times[moment] if isinstance(moment, str) else moment for moment in moments)
            found.update(
                zip(self.pieces[name], accumulate(given, max, initial=self.begin(values)), strict=True)
            )
        return found

    def predictor(self, series: Sequence[Series]) -> Predictor:
        """Return the function from the unknowns to the values of these series."""
        horizon = max(float(one.t[-1]) for one in series)
        model, drive = driven(self.model, self.inputs, horizon if horizon > 0 else 1.0)
        for law in drive.laws.values():
            remedy = "Give a number, {time: value}, a pandas Series or an expression."
            raise InputError("a fit cannot differentiate a Python function", remedy, f"inputs.{law.name}")
        if (lead := -self.earliest) > 0:  # a drive knows the switches after time 0 only
            early = [
                equation_jumps(_later(model, -lead), lead) - lead,
                *(s.times for s in drive.steps.values()),
            ]
            drive = replace(drive, jumps=np.unique(np.concatenate([*early, [0.0], drive.jumps])))
        return Predictor(model, drive, self.unknowns, series)

    def fitted(self, values: Array) -> Model:
        """Return the model with these values of the unknowns, whose time 0 is that of its initial values."""
        return _later(_with_values(self.model, self.unknowns.named(values)), self.begin(values))

    def restarted(self, values: Array, rates: Mapping[str, float]) -> Model:
        """Return the user's model with these values of the unknowns, and with constant ``rates``."""
        return _with_values(self.base, {**self.unknowns.named(values), **rates})


def _later(model: Model, time: float) -> Model:
    """Return the model whose time 0 is ``time``."""
    return model if not time or system_of(model).is_autonomous else with_time(model, TIME + exact(time))


def _with_values(model: Model, values: Mapping[str, float]) -> Model:
    values = {name: value for name, value in values.items() if name in system_of(model).names}
    starts = {name: value for name, value in values.items() if name in starts_of(model)}
    return with_values(model, {name: value for name, value in values.items() if name not in starts}, starts)


def read_problem(
    data: TableLike,
    estimate: Estimated,
    order: Order | None,
    counts: bool,
    *,
    model: Model,
    observe: Observed,
    initial: Values | str | None,
    start: Moment | None,
    end: Moment | None,
    changes: ChangeTimes | None,
    inputs: KnownInputs | None,
) -> FitProblem:
    """Return the problem of one data set."""
    model, wanted = _with_order(require_model(model), order, read_estimate(estimate))
    rows, links = read_data(data), read_links(model, observe, counts)
    from_first_row, free_start = _takes_first_row(initial), estimates_start(model, wanted)
    clock = start_clock(model, rows, links, start, from_first_row=from_first_row, is_estimated=free_start)
    times = read_times(model, wanted, changes, clock)
    if START in times and from_first_row:
        cause = "the first row does not hold the values at an estimated start"
        raise InputError(cause, "Give the initial values as numbers, or fix the start.", "initial")
    if initial is not None:
        model = _with_first_row(model, initial, links, rows, clock)
    require_initial(model)
    model, varying = _with_inputs(model, inputs, clock)
    if START not in times:  # else a running total counts from the start
        links = [anchored(link, rows, clock, model.parameters) for link in links]
    last = last_time(rows, clock, end)
    series = window_series(model, links, rows, clock, (0.0, last))
    if START in times and times[START].high >= last:
        remedy = f"Give a latest start before {clock.label(last)}."
        raise InputError("no data follow the latest start", remedy, f"estimate.{START}")
    switches = _read_changes(
        model, changes, clock, (times[START].low if START in times else 0.0, last), times
    )
    split, pieces = _in_pieces(model, switches, times)
    unknowns = read_unknowns(split, wanted, pieces, times)
    problem = FitProblem(model, split, switches, pieces, varying, unknowns, rows, clock, series)
    _check(problem, counts, given=[*map(str, table(inputs, "inputs"))])
    return problem


def _takes_first_row(initial: Values | str | None) -> bool:
    return isinstance(initial, str) or any(
        isinstance(entry, str) for entry in table(initial, "initial").values()
    )


def _check(problem: FitProblem, counts: bool, given: list[str]) -> None:
    names = problem.unknowns.names
    if both := [name for name in given if name in names or name in problem.pieces]:
        raise InputError(
            f"{listed(both)} is both given and estimated", "Remove it from one of them.", "inputs"
        )
    if idle := [name for name, pieces in problem.pieces.items() if not set(pieces) & set(names)]:
        raise InputError(f"{listed(idle)} changes but is not estimated", "Add it to estimate.", "changes")
    for one in problem.series:
        if counts and (below := one.observed < 0).any():
            when = listed(map(problem.clock.row_label, one.t[below]), 5)
            cause = f"the count {'falls' if one.link.differenced else 'is negative'} on {when}"
            remedy = "No count can: empty those cells, add the days up by week, or use least squares."
            raise InputError(cause, remedy, f"observe.{one.link.name}")


def _with_inputs(model: Model, inputs: KnownInputs | None, clock: Clock) -> tuple[Model, dict[str, Schedule]]:
    """Return the model with the constant inputs, and the others with their dates as model times."""
    constants = {}
    varying: dict[str, Schedule] = {}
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


def _with_order(
    model: Model, order: Order | None, estimate: Mapping[str, Any]
) -> tuple[Model, dict[str, Any]]:
    """Return the Caputo model that ``order``, or estimating ``order`` or ``tau``, asks for."""
    system, estimate = system_of(model), dict(estimate)
    free = "order" in estimate and "order" not in system.names
    new_tau = "tau" in estimate and "tau" not in system.names
    if free and len(named := order_parameters(model)) == 1:
        estimate[named[0]], free = estimate.pop("order"), False
    if order is None and not free and not (new_tau and system.orders):
        return model, estimate
    if order is None:
        current = model.orders or dict.fromkeys(model.states, 1.0)
        order = current if len(set(current.values())) > 1 else current[model.states[0]]
    return fractional(model, order, tau=1 if new_tau else None), estimate


def _with_first_row(
    model: Model, initial: Values | str | None, links: Sequence[Link], data: Data, clock: Clock
) -> Model:
    """Return the model with the initial values that ``initial`` takes from the row at time 0."""
    if isinstance(initial, str):
        if initial != "data":
            raise InputError(
                f"{quoted(initial)} gives no values", 'Write "data", or {"I": "column"}.', "initial"
            )
        direct = [
            k for k in links if k.name in model.states and k.observation.kind != "new" and not k.is_rate
        ]
        initial = {link.name: link.observation.data for link in direct}
        if not initial:
            raise InputError("no state is observed by itself", 'Write {"I": "column"} for each.', "initial")
    row, values = data.select(clock.times(data.index) == 0), {}
    for key, source in table(initial, "initial").items():
        with located(f"initial.{key}"):
            if isinstance(source, str):
                found = row.evaluate(source, model.parameters) if len(row.rows) else [np.nan]
                if np.isnan(source := float(found[0])):
                    raise InputError(
                        f"there is no value for {clock.label(0)}", "Start on a row that has one."
                    )
            values[key] = source
    with located("initial"):
        return model.with_initial(values)


def _read_changes(
    model: Model,
    changes: ChangeTimes | None,
    clock: Clock,
    window: tuple[float, float],
    times: Mapping[str, Unknown],
) -> Changes:
    """Return the changes within a window of model times, each rate's in order of time."""
    found = {}
    remedy = "Give times between {} and {}.".format(*map(clock.label, window))
    for key, entry in table(changes, "changes").items():
        with located(f"changes.{key}"):
            name = known_name(key, [*model.parameters, *model.inputs], "parameter")
            middles: dict[float | str, float] = {}
            for moment in moments_of(entry):
                if isinstance(moment, str) and moment in times:
                    _, low, high, _, _ = times[moment]
                    if low < window[0] or high > window[1]:
                        raise InputError(f"the bounds of {moment} are not inside the data", remedy)
                    middles[moment] = (low + high) / 2
                    continue
                if isinstance(moment, str) and moment.isidentifier() and not any(map(str.isdigit, moment)):
                    how = f'To estimate it, add "{moment}": (earliest, latest) to estimate.'
                    raise InputError(f"{quoted(moment)} is not a time", how)
                if not window[0] < (time := clock.time(moment, "")) < window[1]:
                    raise InputError(f"{clock.label(time)} is not inside the data", remedy)
                middles[time] = time
            found[name] = sorted(middles, key=middles.__getitem__)
    return {name: moments for name, moments in found.items() if moments}


def _in_pieces(
    model: Model, changes: Changes, times: Mapping[str, Unknown]
) -> tuple[Model, dict[str, list[str]]]:
    """Return the model in which ``beta`` is ``beta_1``, then ``beta_2``, and the names of those pieces."""
    if not changes:
        return model, {}
    pieces, definitions = {}, {}
    parameters: dict[str, Any] = {
        name: {"value": time.guess, "range": (None, None)} for name, time in times.items() if name != START
    }
    for name, moments in changes.items():
        stem, taken = f"{name}_", {*system_of(model).names, *times}
        while any(f"{stem}{k}" in taken for k in range(1, len(moments) + 2)):
            stem += "_"
        pieces[name] = [f"{stem}{k}" for k in range(1, len(moments) + 2)]
        steps = [sp.Heaviside(TIME - (sp.Symbol(m) if isinstance(m, str) else exact(m)), 1) for m in moments]
        if any(isinstance(moment, str) for moment in moments):
            steps = list(accumulate(steps, mul))  # an estimated change waits for those before it
        spans = zip(pieces[name], pairwise([sp.S.One, *steps, sp.S.Zero]), strict=True)
        definitions[name] = sp.Add(
            *(sp.Symbol(piece) * (this - following) for piece, (this, following) in spans)
        )
        entry = {"value": values_of(model)[name], "range": tuple(system_of(model).ranges[name])}
        parameters |= dict.fromkeys(pieces[name], entry)
    return model.with_definitions(definitions, parameters=parameters), pieces


def with_time(model: Model, time: sp.Expr, parameters: Collection[str] = ()) -> Model:
    """Return the model with ``time``, which may hold new ``parameters``, wherever it has ``t``."""

    def replaced(entry: Any) -> Any:
        if isinstance(entry, Flow):
            return entry._replace(rate=replaced(entry.rate))
        if isinstance(entry, Mapping):
            return {key: replaced(item) for key, item in entry.items()}
        if isinstance(entry, list):
            return [replaced(item) for item in entry]
        return substitute(entry, {TIME: time}) if isinstance(entry, sp.Expr) else entry

    document = replaced(document_of(model))
    document["parameters"] |= {name: {"value": 0, "range": (None, None)} for name in parameters}
    return Model.from_dict(document)
