"""The model that is fitted: the user's, with a Caputo order, initial values from data, or rates in pieces."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Link
from epicontrol.model.algebra import TIME, exact
from epicontrol.model.fractional import fractional, order_parameters
from epicontrol.model.model import Model
from epicontrol.model.quantities import known_name


def with_order(model: Model, order: Any, estimate: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Return the Caputo model that ``order``, or estimating ``order`` or ``tau``, asks for."""
    system, estimate = model._system, dict(estimate)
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


def read_changes(model: Model, changes: Any, clock: Clock, horizon: float) -> dict[str, list[float]]:
    """Return, for each rate that changes, the model times at which it does."""
    found = {}
    for key, entry in table(changes, "changes").items():
        with located(f"changes.{key}"):
            name = known_name(key, [*model.parameters, *model.inputs], "parameter")
            moments = entry if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]
            found[name] = sorted({clock.time(moment, "") for moment in moments})
            for time in found[name]:
                if not 0 < time < horizon:
                    remedy = f"Give times between {clock.label(0)} and {clock.label(horizon)}."
                    raise InputError(f"{clock.label(time)} is not inside the data", remedy)
    return {name: times for name, times in found.items() if times}


def in_pieces(model: Model, changes: Mapping[str, Sequence[float]]) -> tuple[Model, dict[str, list[str]]]:
    """Return the model in which ``beta`` is ``beta_1``, then ``beta_2``, and the names of those pieces."""
    if not changes:
        return model, {}
    pieces, definitions, parameters = {}, {}, dict[str, Any]()
    for name, times in changes.items():
        stem = f"{name}_"
        while any(f"{stem}{k}" in model._system.names for k in range(1, len(times) + 2)):
            stem += "_"
        pieces[name] = [f"{stem}{k}" for k in range(1, len(times) + 2)]
        begun = [sp.S.One, *(sp.Heaviside(TIME - exact(time), 1) for time in times), sp.S.Zero]
        spans = zip(pieces[name], pairwise(begun), strict=True)
        definitions[name] = sp.Add(
            *(sp.Symbol(piece) * (this - following) for piece, (this, following) in spans)
        )
        entry = {"value": model._values[name], "range": tuple(model._system.ranges[name])}
        parameters |= dict.fromkeys(pieces[name], entry)
    return model.with_definitions(definitions, parameters=parameters), pieces
