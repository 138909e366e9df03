"""The signals of a loop: reading a number for each, and evaluating them quickly."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, listed, located
from epicontrol.model.arguments import is_list
from epicontrol.model.model import Model
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.quantities import known_name
from epicontrol.numerics.nlp import Evaluator


def per_signal(given: object, names: Sequence[str], where: str, default: float | None = None) -> list[Any]:
    """Spread one value, a list or a table by name over the signals."""
    if isinstance(given, Mapping):
        with located(where):
            chosen = {key if key in names else known_name(key, names, "name"): v for key, v in given.items()}
        return [chosen.get(name, default) for name in names]
    items = list(given) if is_list(given) else [given] * len(names)
    if len(items) != len(names):
        raise InputError(f"{len(items)} values are given", f"Give one for each of: {listed(names)}.", where)
    return items


def numbers(given: object, names: Sequence[str], where: str, default: float | None = None) -> Array:
    """Return one finite number for each signal."""
    items = dict(zip(names, per_signal(given, names, where, default), strict=True))
    if isinstance(given, Mapping) and (missing := [name for name, item in items.items() if item is None]):
        raise InputError(f"the value of {listed(missing)} is missing", "Give one for each.", where)
    return np.array([finite(item, where) for item in items.values()])


def sizes(given: object, names: Sequence[str], where: str) -> Array:
    """Return a number for each signal that is not negative, and is zero where none is given."""
    values = numbers(given, names, where, 0)
    if (values < 0).any():
        raise InputError(f"{values.min():g} is negative", "Give 0 or more.", where)
    return values


def vectors(model: Model, values: Mapping[str, float] | None = None) -> tuple[Array, Array]:
    """Return the resting inputs and the parameters, with ``values`` in place of the model's own."""
    given = values or {}
    u, p = ({n: given.get(n, v) for n, v in own.items()} for own in (model.inputs, model.parameters))
    return vector(u), vector(p)


def measure(model: Model, expressions: Iterable[sp.Expr]) -> Evaluator:
    """Return a quick ``(t, x, u, p) -> values``."""
    form = numeric(model)
    return Evaluator(form.function("measure", ca.densify(form.convert(expressions))))


def _is_arithmetic(function: ca.Function) -> bool:
    """Whether it only adds, multiplies and divides; to CasADi a step has a constant slope too."""
    plain = {getattr(ca, f"OP_{name}") for name in "INPUT OUTPUT CONST ADD SUB MUL DIV NEG TWICE".split()}
    return all(function.instruction_id(k) in plain for k in range(function.n_instructions()))


class BatchEvaluator:
    """Evaluates expressions at many points.

    Sums of states, which most are, take one product of matrices. Others go in blocks of one size,
    because mapping a function anew costs more than running it.
    """

    def __init__(self, model: Model, values: ca.SX) -> None:
        form, self._affine = numeric(model), None
        function, slopes = form.function("values", ca.densify(values)), ca.jacobian(values, form.x)
        offsets = ca.substitute(values, form.x, ca.SX.zeros(form.x.numel()))
        if slopes.is_constant() and offsets.is_constant() and _is_arithmetic(function):
            self._affine = ca.DM(slopes).full(), ca.DM(offsets).full()
            return
        self._size = 600 if len(model.states) + len(model.parameters) < 100 else 50
        self._block = Evaluator(function.map(self._size))

    def __call__(self, t: Array, x: Array, u: Array, p: Array) -> Array:
        """Return one row for each time. ``u`` and ``x`` have one too."""
        if self._affine is not None:
            return np.asarray(self._affine[0] @ x.T + self._affine[1]).T
        size, blocks = self._size, []
        parameters = np.tile(p, size)
        for start in range(0, len(t), size):
            parts = [part[start : start + size] for part in (t, x, u)]
            if len(parts[0]) < size:
                parts = [part.take(np.arange(size), axis=0, mode="clip") for part in parts]
            blocks.append(self._block(*(part.ravel() for part in parts), parameters))
        return np.concatenate(blocks).reshape(len(blocks) * size, -1)[: len(t)]
