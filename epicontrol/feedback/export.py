"""A model as a nonlinear system of python-control."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.feedback.signals import measure, read_inputs, read_outputs
from epicontrol.model.model import Model, require_classical, system_of
from epicontrol.model.numeric import vector


def to_nonlinear_system(
    model: Model, *, input: str | Sequence[str] | None = None, output: str | Sequence[str] | None = None
) -> control.NonlinearIOSystem:
    """Return the model as a ``control.NonlinearIOSystem``, with named signals and ``params``.

    Parameters
    ----------
    model
        A classical model.
    input
        The inputs or parameters that become the system's inputs; by default every input. The others
        rest, and can be changed through ``params``. Their ranges are not enforced.
    output
        Expressions. By default the states and the model's outputs.

    Examples
    --------
    >>> import epicontrol as ec
    >>> system = to_nonlinear_system(ec.load("sir_vital"), input="mask", output="i")
    >>> system.input_labels, system.output_labels, system.params["beta"]
    (['mask'], ['i'], 1.13)
    """
    require_classical(model, "a python-control system")
    model, inputs = (model, tuple(model.inputs)) if input is None else read_inputs(model, input)
    outputs = read_outputs(model, [*model.states, *system_of(model).outputs] if output is None else output)
    resting = {name: value for name, value in model.inputs.items() if name not in inputs}
    return control.NonlinearIOSystem(
        _Signals(model, inputs, list(system_of(model).equations.values())),
        _Signals(model, inputs, list(outputs.values())),
        states=list(model.states),
        inputs=list(inputs),
        # python-control reads a dot in a name as "system.signal".
        outputs=[name.replace(".", "_") for name in outputs],
        params={**model.parameters, **resting},
        dt=0,
    )


class _Signals:
    """Expressions of the model, called as python-control calls its update and output functions."""

    def __init__(self, model: Model, inputs: tuple[str, ...], expressions: list[sp.Expr]) -> None:
        self._arguments = model, inputs, expressions
        self._evaluate = measure(model, expressions)
        self._inputs, self._parameters = dict(model.inputs), dict(model.parameters)

    def __call__(self, t: float, x: Array, u: Array, params: Mapping[str, float] | None) -> Array:
        given = {**(params or {}), **dict(zip(self._arguments[1], np.ravel(u), strict=True))}
        inputs, parameters = (
            vector({name: given.get(name, value) for name, value in known.items()})
            for known in (self._inputs, self._parameters)
        )
        return self._evaluate(t, np.ravel(x), inputs, parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Signals, self._arguments
