"""A fitting problem with all its parts checked: the model, the unknowns and the series."""

from __future__ import annotations

import numbers
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epicontrol.core.arrays import Array
from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, located
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.data import Data
from epicontrol.estimation.observations import Series
from epicontrol.estimation.predictor import Predictor
from epicontrol.estimation.unknowns import Unknowns
from epicontrol.model.model import Model
from epicontrol.simulation.drive import driven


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
