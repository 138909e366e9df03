"""A model with one parameter or input left free to vary."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.analysis.structure.populations import populations, size_parameters, starting_state
from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.document import in_dependency_order
from epicontrol.model.model import Model, require_model, starts_of, system_of, values_of
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Name
from epicontrol.numerics.nlp import Evaluator


def adjustable(model: Model) -> dict[str, tuple[str, ...]]:
    """Return each name that can be varied, with the values that it stands for.

    In a stratified model an unstratified name stands for its name in every group.
    """
    single = {name: (name,) for name in (*require_model(model).parameters, *model.inputs)}
    groups = system_of(model).groups.items()
    return {n: tuple(g.values()) for n, g in groups if single.keys() >= set(g.values())} | single


def start_expression(model: Model) -> ca.SX:
    """Return the initial state in the inputs and parameters, through which they size a closed population."""
    starts = {name: system_of(model).expand(start) for name, start in starts_of(model).items()}
    if not starts:
        starts = dict(starting_state(model))
        for members in populations(model).members if model.infected else ():
            for name in size_parameters(model, members):
                starts |= {s: sp.Symbol(name) for s in members if starts[s] == values_of(model)[name] != 0}
    written: dict[sp.Symbol, sp.Expr] = {sp.Symbol("t"): sp.S.Zero}
    for name, start in in_dependency_order(starts).items():
        written[sp.Symbol(name)] = start.xreplace(written)
    return ca.densify(numeric(model).convert(written[sp.Symbol(name)] for name in model.states))


class FreeParameter:
    """Gives the vectors ``(u, p, x0)`` of a model at any value of one of its parameters or inputs.

    Attributes
    ----------
    members
        The values that move together: one, or one for each group.
    value
        Their mean in the model itself.
    limits
        The range that all of them allow.
    """

    def __init__(self, model: Model, parameter: Name) -> None:
        names = adjustable(model)
        if str(parameter) in system_of(model).definitions.keys() - names.keys():
            raise InputError(f"{quoted(str(parameter))} is a definition", "Vary a parameter that it uses.")
        self.name = known_name(parameter, names, "parameter")
        self.members, self._model = names[self.name], model
        self._values = np.r_[vector(model.inputs), vector(model.parameters)]
        self._is_varied = np.isin([*model.inputs, *model.parameters], self.members)
        self.value = float(self._values[self._is_varied].mean())
        lows, highs = zip(*(system_of(model).ranges[name].floats() for name in self.members), strict=True)
        self.limits: tuple[float, float] = max(lows), min(highs)
        form = numeric(model)
        self._start = Evaluator(ca.Function("start", [form.u, form.p], [start_expression(model)]))

    def __call__(self, value: float) -> tuple[Array, Array, Array]:
        values, inputs = np.where(self._is_varied, value, self._values), len(system_of(self._model).inputs)
        return values[:inputs], values[inputs:], self._start(values[:inputs], values[inputs:])

    def model_at(self, value: float) -> Model:
        """Return the model with that value."""
        return self._model.with_parameters(dict.fromkeys(self.members, value))

    def interval(self, source: Sequence[float]) -> tuple[float, float]:
        """Read ``(low, high)``, which must lie in the range."""
        with located("within"):
            if isinstance(source, str) or np.shape(np.array(source, dtype=object)) != (2,):
                raise InputError(f"{quoted(source)} is not an interval", "Give (low, high).")
            low, high = (finite(end, "") for end in source)
            if not (math.isfinite(high - low) and high - low > 1e-9 * abs(high)):
                raise InputError(
                    f"the interval from {low:g} to {high:g} is empty", "Give the lower end first."
                )
            if low < self.limits[0] or high > self.limits[1]:
                cause = "{} can only be from {:g} to {:g}".format(self.name, *self.limits)
                raise InputError(cause, "Narrow the interval, or widen the range in the model.")
        return low, high
