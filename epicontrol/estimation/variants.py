"""The model that is fitted: the user's, with a Caputo order, initial values from data, or rates in pieces."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from operator import mul
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Link
from epicontrol.estimation.unknowns import START, Bounds, read_time
from epicontrol.model.algebra import TIME, exact, substitute
from epicontrol.model.fractional import fractional, order_parameters
from epicontrol.model.model import Model, document_of, system_of, values_of
from epicontrol.model.quantities import known_name, read_name
from epicontrol.model.system import Flow
from epicontrol.model.tokens import normal_name

#: For each rate that changes, when it does: a model time, or the name of an estimated one.
Changes: TypeAlias = Mapping[str, Sequence[float | str]]


def with_order(model: Model, order: Any, estimate: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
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


def with_first_row(model: Model, initial: Any, links: Sequence[Link], data: Data, clock: Clock) -> Model:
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


def moments_of(entry: Any) -> list[Any]:
    """Return an entry of ``changes`` as a list, with names in their normal spelling."""
    moments = entry if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]
    return [normal_name(moment) if isinstance(moment, str) else moment for moment in moments]


def read_times(model: Model, estimate: Mapping[str, Any], changes: Any, clock: Clock) -> dict[str, Bounds]:
    """Return the unknowns that are times: the start, and the names that stand in ``changes``."""
    given = [moments_of(entry) for entry in table(changes, "changes").values()]
    groups = [[m for m in moments if isinstance(m, str) and m in estimate] for moments in given]
    if START in estimate and START not in system_of(model).names:
        groups.append([START])
    found: dict[str, Bounds] = {}
    for names in groups:
        for rank, name in enumerate(names, start=1):
            with located(f"estimate.{name}"):
                if read_name(name) in system_of(model).names or (name in found and name == START):
                    raise InputError("this name has another meaning", "Give the change another name.")
                low, high, first = read_time(estimate[name], clock)
            # Two changes of one rate must not start at one time, where the piece between has no effect.
            spaced = low + (high - low) * rank / (len(names) + 1)
            found.setdefault(name, Bounds(low, high, spaced if math.isnan(first) else first))
    return found


def read_changes(
    model: Model, changes: Any, clock: Clock, window: tuple[float, float], times: Mapping[str, Bounds]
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
                    low, high, _ = times[moment]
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


def in_pieces(
    model: Model, changes: Changes, times: Mapping[str, Bounds]
) -> tuple[Model, dict[str, list[str]]]:
    """Return the model in which ``beta`` is ``beta_1``, then ``beta_2``, and the names of those pieces."""
    if not changes:
        return model, {}
    pieces, definitions = {}, {}
    parameters: dict[str, Any] = {
        name: {"value": bounds.first, "range": (None, None)}
        for name, bounds in times.items()
        if name != START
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
