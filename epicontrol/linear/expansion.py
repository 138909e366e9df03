"""The first-order expansion of a model about a point, by CasADi's exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from epicontrol.analysis.equilibria.points import resolve_point
from epicontrol.analysis.structure.conservation import structure
from epicontrol.core.errors import InputError, listed, located, unknown_name
from epicontrol.core.printing import to_text
from epicontrol.linear.transfer import Matrices
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, system_of, values_of
from epicontrol.model.numeric import numeric, vector


class Expansion(NamedTuple):
    """The matrices, the values of the input and the output, and whether the point is an equilibrium."""

    matrices: Matrices
    input: float
    output: float
    at_rest: bool


def locate(model: Model, at: Any) -> tuple[Model, dict[str, float]]:
    """Return the model with the inputs and parameters that ``at`` sets, and the state there."""
    if isinstance(at, Mapping):
        values = {str(key): value for key, value in at.items()}
        at = {name: values.pop(name) for name in list(values) if name not in values_of(model)}
        model = model.with_parameters(values)
    elif isinstance(getattr(at, "inputs", None), Mapping):
        known = {**model.parameters, **model.inputs}
        changed = {name: value for name, value in at.inputs.items() if known.get(name) != value}
        model, at = model.with_parameters(changed), at.state
    return model, dict(resolve_point(model, at))


def moved(model: Model, name: str) -> list[str]:
    """Return the inputs or parameters that a name stands for."""
    names = [name] if name in values_of(model) else list(system_of(model).groups.get(name, {}).values())
    return [each for each in dict.fromkeys(names) if each in values_of(model)]


def _single(given: Any, where: str) -> Any:
    """Take a list of one, as python-control and `Loop` do."""
    if not isinstance(given, list | tuple):
        return given
    if len(given) != 1:
        raise InputError(f"a plant has one {where}, not {len(given)}", "Linearize once for each.", where)
    return given[0]


def choose_input(model: Model, name: Any) -> str:
    """Return the name of the input; the model's only one by default."""
    groups, name = system_of(model).groups, _single(name, "input")
    if name is None:
        base = {each: whole for whole, parts in groups.items() for each in parts.values()}
        options = list(dict.fromkeys(base.get(each, each) for each in model.inputs))
        if len(options) == 1:
            return options[0]
        remedy = f"Give input= one of: {listed(options or model.parameters)}."
        raise InputError(f"the model has {len(options) or 'no'} inputs", remedy)
    if not moved(model, str(name)):
        grouped = [whole for whole in groups if moved(model, whole)]
        raise unknown_name("input or parameter", name, [*model.inputs, *grouped, *model.parameters])
    return str(name)


def choose_output(model: Model, source: Any) -> str:
    """Return the text of the output; the model's only output, or only infected state, by default."""
    source = _single(source, "output")
    if source is None:
        options = list(system_of(model).outputs or model.infected or model.states)
        if len(options) == 1:
            return options[0]
        raise InputError("no output is chosen", f"Give output= an expression, or one of: {listed(options)}.")
    with located("output"):
        expression = parse(source, system_of(model).names)
    return source.strip() if isinstance(source, str) else to_text(expression)


def expand(model: Model, state: Mapping[str, float], name: str, output: str) -> Expansion:
    """Differentiate the right-hand side and the output by the states and the input."""
    form = numeric(model)
    known = {**model.inputs, **model.parameters}
    direction = np.isin(list(known), moved(model, name)).astype(float)
    rows = ca.vertcat(form.f, form.convert([parse(output, system_of(model).names)]))
    if ca.depends_on(rows[-1], form.t):
        raise InputError("a transfer function needs an output that does not depend on t", "", "output")
    by_input = ca.jtimes(rows, ca.vertcat(form.u, form.p), ca.SX(ca.sparsify(ca.DM(direction))))
    function = form.function("expansion", ca.horzcat(ca.jacobian(rows, form.x), by_input, rows))
    point = [np.array([state[each] for each in model.states]), vector(model.inputs), vector(model.parameters)]
    table = function(0, *point).sparse().toarray()
    if not np.isfinite(table).all():
        row = [*(f"the equation of {each}" for each in model.states), "the output"][
            np.nonzero(~np.isfinite(table))[0][0]
        ]
        raise InputError(f"{row} has no finite derivative at this point", "Linearize at another.", "at")
    # An entry such as beta*S - gamma is 0 at the equilibrium, but 1e-17 in floating point. Such an entry
    # is known by how little it takes to change it altogether.
    random = np.random.default_rng(0)
    for _ in range(2):
        nudged = (part * (1 + 1e-12 * random.uniform(-1, 1, len(part))) for part in point)
        table = np.where(np.abs(function(0, *nudged).sparse().toarray() - table) > np.abs(table), 0, table)
    matrices = Matrices(table[:-1, :-2], table[:-1, -2], table[-1, :-2], float(table[-1, -2]))
    value = float(np.mean([known[each] for each in moved(model, name)]))
    at_rest = _at_rest(model, table[:-1, -1], np.abs(matrices.a) @ np.abs(point[0]))
    return Expansion(matrices, value, float(table[-1, -1]), at_rest)


def _at_rest(model: Model, rates: Any, sizes: Any) -> bool:
    """Whether the rates vanish beside the terms that make them. A counter may go on counting."""
    moving = np.array(model.states)[np.abs(rates) > 1e-6 * sizes]
    return not len(moving) or set(moving) <= set(structure(model).counters)
