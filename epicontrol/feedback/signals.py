"""Reading which inputs a controller drives and which outputs it sees."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, document_of, system_of, values_of
from epicontrol.model.numeric import numeric
from epicontrol.model.quantities import known_name
from epicontrol.numerics.nlp import Evaluator


def is_list(given: Any) -> bool:
    """Whether an argument holds several items; text is one."""
    return (
        isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    )


def _names(given: Any, offered: Sequence[str], kind: str) -> tuple[str, ...]:
    if given is None and len(offered) != 1:
        remedy = f"Choose from: {listed(offered)}." if offered else f"Name it with {kind}=."
        raise InputError(f"the {kind} is not named", remedy, kind)
    names = tuple(map(str, offered if given is None else given if is_list(given) else [given]))
    if not names or len(set(names)) < len(names):
        raise InputError(f"{quoted(given)} cannot be used", f"Name each {kind} once.", kind)
    return names


def read_inputs(model: Model, given: Any) -> tuple[Model, tuple[str, ...]]:
    """Return the driven inputs, and the model in which any parameter among them is an input."""
    groups = {
        n: list(g.values()) for n, g in model.groups.items() if set(g.values()) <= set(values_of(model))
    }
    whole = {member: name for name, members in groups.items() for member in members}
    chosen = _names(given, list(dict.fromkeys(whole.get(name, name) for name in model.inputs)), "input")
    names = tuple(known_name(name, [*groups, *values_of(model)], "input") for name in chosen)
    for name in names:
        model = _joined(model, name, groups[name]) if name not in values_of(model) else model
    promoted = {name: system_of(model).ranges[name] for name in names if name in model.parameters}
    return model.with_inputs(promoted) if promoted else model, names


def _joined(model: Model, name: str, members: list[str]) -> Model:
    """Return a stratified model with one input that moves all these by as much, and rests at their mean."""
    mean = sum(values_of(model)[member] for member in members) / len(members)
    offsets = {member: values_of(model)[member] - mean for member in members}
    low = max(system_of(model).ranges[member].low - offset for member, offset in offsets.items())
    high = min(system_of(model).ranges[member].high - offset for member, offset in offsets.items())
    document = document_of(model)
    del document["groups"][name]
    for member, offset in offsets.items():
        document["inputs" if member in model.inputs else "parameters"].pop(member)
        document["definitions"][member] = sp.Symbol(name) + offset
    document["inputs"][name] = {"value": mean, "range": (low, high)}
    return Model.from_dict(document)


def read_outputs(model: Model, given: Any) -> dict[str, sp.Expr]:
    """Return each measured output, as it was written, with its expression."""
    names = _names(given, list(system_of(model).outputs or model.infected or model.states), "output")
    with located("output"):
        return {name: parse(name, system_of(model).names) for name in names}


def per_signal(given: Any, names: Sequence[str], where: str, default: Any = None) -> list[Any]:
    """Spread one value, a list or a table by name over the signals."""
    if isinstance(given, Mapping):
        with located(where):
            chosen = {key if key in names else known_name(key, names, "name"): v for key, v in given.items()}
        return [chosen.get(name, default) for name in names]
    items = list(given) if is_list(given) else [given] * len(names)
    if len(items) != len(names):
        raise InputError(f"{len(items)} values are given", f"Give one for each of: {listed(names)}.", where)
    return items


def numbers(given: Any, names: Sequence[str], where: str, default: Any = None) -> Array:
    """Return one finite number for each signal."""
    items = dict(zip(names, per_signal(given, names, where, default), strict=True))
    if isinstance(given, Mapping) and (missing := [name for name, item in items.items() if item is None]):
        raise InputError(f"the value of {listed(missing)} is missing", "Give one for each.", where)
    return np.array([finite(item, where) for item in items.values()])


def sizes(given: Any, names: Sequence[str], where: str) -> Array:
    """Return a number for each signal that is not negative, and is zero where none is given."""
    values = numbers(given, names, where, 0)
    if (values < 0).any():
        raise InputError(f"{values.min():g} is negative", "Give 0 or more.", where)
    return values


def measure(model: Model, expressions: Iterable[sp.Expr]) -> Callable[[float, Array, Array, Array], Array]:
    """Return a quick ``(t, x, u, p) -> values``."""
    form = numeric(model)
    return Evaluator(form.function("measure", ca.densify(form.convert(expressions))))


def _is_arithmetic(function: ca.Function) -> bool:
    """Whether it only adds, multiplies and divides; to CasADi a step has a constant slope too."""
    plain = {getattr(ca, f"OP_{name}") for name in "INPUT OUTPUT CONST ADD SUB MUL DIV NEG TWICE".split()}
    return all(function.instruction_id(k) in plain for k in range(function.n_instructions()))


class Sampler:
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
