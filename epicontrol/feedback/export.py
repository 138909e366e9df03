"""A model as a nonlinear system of python-control."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import control
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.feedback.signals import measure, vectors
from epicontrol.model.arguments import read_inputs, read_outputs
from epicontrol.model.model import Model, require_classical, system_of
from epicontrol.model.types import Expressions, Names
from epicontrol.numerics.nlp import Evaluator


def to_nonlinear_system(
    model: Model, *, input: Names | None = None, output: Expressions | None = None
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

    Returns
    -------
    control.NonlinearIOSystem
        In continuous time, with the model's states in their order.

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
        _Signals(model, inputs, measure(model, system_of(model).equations.values())),
        _Signals(model, inputs, measure(model, outputs.values())),
        states=list(model.states),
        inputs=list(inputs),
        # python-control reads a dot in a name as "system.signal".
        outputs=[name.replace(".", "_") for name in outputs],
        params={**model.parameters, **resting},
        dt=0,
    )


@dataclass(frozen=True, eq=False)
class _Signals:
    """Expressions of the model, called as python-control calls its update and output functions."""

    model: Model
    inputs: tuple[str, ...]
    evaluate: Evaluator

    def __call__(self, t: float, x: Array, u: Array, params: Mapping[str, float] | None) -> Array:
        given = {**(params or {}), **dict(zip(self.inputs, np.ravel(u), strict=True))}
        return self.evaluate(t, np.ravel(x), *vectors(self.model, given))
