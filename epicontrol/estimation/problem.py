"""The fitting problem of one data set, with all its parts checked: the model, the unknowns and the series."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, located
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Series
from epicontrol.estimation.predictor import Predictor
from epicontrol.estimation.unknowns import Unknowns
from epicontrol.estimation.variants import Changes, with_time
from epicontrol.model.algebra import TIME, exact
from epicontrol.model.model import Model, starts_of, system_of, with_values
from epicontrol.simulation.drive import driven
from epicontrol.simulation.jumps import equation_jumps


@dataclass(frozen=True, eq=False)
class Problem:
    """``model`` is ``base`` with each rate of ``changes`` split into its ``pieces``."""

    base: Model
    model: Model
    changes: Changes
    pieces: Mapping[str, Sequence[str]]
    inputs: Mapping[str, Any]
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
        times = dict(zip(self.unknowns.names, values.tolist(), strict=True))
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
        return _later(_with_values(self.model, self._named(values)), self.begin(values))

    def restarted(self, values: Array, rates: Mapping[str, float]) -> Model:
        """Return the user's model with these values of the unknowns, and with constant ``rates``."""
        return _with_values(self.base, {**self._named(values), **rates})

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.unknowns.names, values.tolist(), strict=True))


def _later(model: Model, time: float) -> Model:
    """Return the model whose time 0 is ``time``."""
    return model if not time or system_of(model).is_autonomous else with_time(model, TIME + exact(time))


def _with_values(model: Model, values: Mapping[str, float]) -> Model:
    values = {name: value for name, value in values.items() if name in system_of(model).names}
    starts = {name: value for name, value in values.items() if name in starts_of(model)}
    return with_values(model, {name: value for name, value in values.items() if name not in starts}, starts)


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
