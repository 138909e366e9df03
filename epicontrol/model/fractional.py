"""Turning a model into a Caputo model, with consistent units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.model.algebra import substitute
from epicontrol.model.arguments import is_list
from epicontrol.model.document import Document
from epicontrol.model.grammar import normal_name
from epicontrol.model.model import (
    Model,
    by_member,
    document_of,
    require_model,
    system_of,
)
from epicontrol.model.quantities import known_name, read_constant
from epicontrol.model.system import Flow, System
from epicontrol.model.types import Declaration, Expression, Names, PerSignal


def fractional(
    model: Model,
    order: PerSignal[Expression],
    *,
    tau: Expression | None = None,
    rates: Names = (),
) -> Model:
    """Return the model with Caputo derivatives in place of ``d/dt``.

    A derivative of order ``q`` has the unit ``1/time^q``, while rates have ``1/time``. Give ``tau`` or
    ``rates`` to correct that; with neither, the right-hand sides stay as they are, which is ``tau=1``.

    Parameters
    ----------
    model
        Any model. One that is fractional already gets the new order and keeps its correction.
    order
        In (0, 1]. One number becomes the parameter ``order``. One for each state, as a mapping or a
        list, become the parameters ``order_S``, ``order_I`` and so on. The name of one of the model's
        parameters stands for that parameter.
    tau
        A time constant, which becomes the parameter ``tau``: each right-hand side is multiplied by
        ``tau^(1 - order)``. R0 and the equilibria do not change.
    rates
        Parameters or definitions to raise to the order. A definition that is not listed follows the
        raised rates; one that is listed is computed from the plain rates, and then raised.

    Returns
    -------
    Model
        If the model uses a name such as ``tau`` already, the new parameter is ``caputo_tau``.

    Examples
    --------
    >>> model = Model.from_equations({"y": "-k*y"}, parameters={"k": 2}, initial={"y": 1})
    >>> fractional(model, 0.8, tau=3).equations["y"]
    -k*tau**(1 - order)*y
    >>> fractional(model, 0.8, rates=["k"]).equations["y"]
    -k**order*y
    >>> fractional(model, 0.8).with_parameters(order=0.5).orders
    {'y': 0.5}
    """
    system = system_of(require_model(model))
    raised = _rate_names(model, rates)
    if raised and tau is not None:
        raise InputError("tau and rates would correct the units twice", "Give one of the two.")
    with located("order"):
        orders = _read_orders(model, order)
    if _is_corrected(system):
        return _reordered(model, orders, tau, raised)
    document = document_of(model)
    for name in _unused_orders(system, orders):
        del document["parameters"][name]
    symbols = document["order"] = _declare_orders(document, orders)
    if tau is not None:
        with located("tau"):
            constant = _read_tau(system, tau)
        constant = constant if constant.is_Symbol else _declare(document, "tau", constant)
        _scale(document, system, {state: constant ** (1 - q) for state, q in symbols.items()})
    if raised:
        _raise_rates(document, system, raised, set(symbols.values()))
    return Model.from_dict(document)


def order_parameters(model: Model) -> tuple[str, ...]:
    """Return the parameters on which the orders depend."""
    used = _names_in(system_of(model).orders.values())
    return tuple(name for name in system_of(model).parameters if name in used)


def _names_in(expressions: Iterable[sp.Expr]) -> set[str]:
    return {symbol.name for expression in expressions for symbol in expression.free_symbols}


def _is_corrected(system: System) -> bool:
    """Whether the right-hand sides depend on the order."""
    used = _names_in((*system.equations.values(), *system.definitions.values()))
    return bool(used & _names_in(system.orders.values()))


def _unused_orders(system: System, orders: Mapping[str | None, sp.Expr]) -> set[str]:
    kept = _names_in((*orders.values(), *system.outputs.values()))
    return _names_in(system.orders.values()) - kept


def _rate_names(model: Model, rates: Names) -> list[str]:
    entries = [rates] if isinstance(rates, str | sp.Symbol) else rates
    if not isinstance(entries, Iterable):
        raise InputError(f"{quoted(rates)} is not a list of names", 'Write rates=["beta", "gamma"].', "rates")
    with located("rates"):
        known = (*system_of(model).parameters, *system_of(model).definitions)
        return list(by_member(model, dict.fromkeys(map(str, entries)), known, "parameter or definition"))


def _number_or_parameter(system: System, source: object) -> sp.Expr:
    if isinstance(source, str | sp.Symbol) and normal_name(str(source)).isidentifier():
        return sp.Symbol(known_name(source, system.parameters, "parameter"))
    return read_constant(source)


def _read_tau(system: System, source: object) -> sp.Expr:
    tau = _number_or_parameter(system, source)
    if tau.is_number and tau <= 0:
        raise InputError(f"{float(tau):g} is not positive", "Give a time above 0.")
    return tau


def _read_orders(model: Model, source: object) -> dict[str | None, sp.Expr]:
    """Return the order of each state, or under ``None`` the one that all share."""
    system, entries = system_of(model), dict[str | None, object]()
    if isinstance(source, Mapping):
        entries.update(by_member(model, source, system.states, "state").items())
        if missing := [state for state in system.states if state not in entries]:
            raise InputError(f"nothing is given for {listed(missing)}", "Give 1 for a classical state.")
    elif is_list(source):
        values = list(source)
        if len(values) != len(system.states):
            raise InputError(f"{len(values)} orders are given", f"Give one each for {listed(system.states)}.")
        entries = dict(zip(system.states, values, strict=True))
    else:
        entries = {None: source}
    orders = {state: _number_or_parameter(system, value) for state, value in entries.items()}
    for order in orders.values():
        if order.is_number and not 0 < order <= 1:
            raise InputError(f"{float(order):g} is not the order of a Caputo model", "Give one in (0, 1].")
    return orders


def _declare(document: Document, name: str, entry: Declaration) -> sp.Symbol:
    tables = ("states", "parameters", "inputs", "definitions", "outputs")
    while any(name in document[table] for table in tables):
        name = f"caputo_{name}"
    document["parameters"][name] = entry
    return sp.Symbol(name)


def _declare_orders(document: Document, orders: Mapping[str | None, sp.Expr]) -> dict[str, sp.Symbol]:
    symbols = {
        state: order
        if order.is_Symbol
        else _declare(document, f"order_{state}" if state else "order", {"value": order, "range": (0, 1)})
        for state, order in orders.items()
    }
    return {state: symbols[state if state in symbols else None] for state in document["states"]}


def _reordered(
    model: Model, orders: Mapping[str | None, sp.Expr], tau: Expression | None, raised: Sequence[str]
) -> Model:
    """Give other values to the order and the time constant of a model whose units are corrected."""
    system, values = system_of(model), dict[str, sp.Expr]()
    refusal = InputError(
        f"the units of {quoted(model.name)} are corrected already, in another way",
        "Start again from the classical model, or use with_parameters.",
    )
    for state, old in system.orders.items():
        new = orders[state if state in orders else None]
        if new != old and not (old.is_Symbol and new.is_number and values.setdefault(old.name, new) == new):
            raise refusal
    if tau is not None:
        exponents = {1 - order for order in system.orders.values()}
        powers = set().union(*(equation.atoms(sp.Pow) for equation in system.equations.values()))
        constants = {power.base for power in powers if power.exp in exponents and power.base.is_Symbol}
        if len(constants) != 1:
            raise refusal
        with located("tau"):
            values[constants.pop().name] = _read_tau(system, tau)
    if raised:
        raise refusal
    return model.with_parameters(values)


def _scale(document: Document, system: System, factors: Mapping[str, sp.Expr]) -> None:
    """Multiply the right-hand side of each state by its factor."""
    flows = []
    for source, target, rate in system.flows:
        flows.append(Flow(source, target, factors[str(target or source)] * rate))
        if source and target and factors[source] != factors[target]:
            # What leaves one state is no longer what enters the other.
            flows.append(Flow(source, None, (factors[source] - factors[target]) * rate))
    document["flows"] = flows
    for table in ("equations", "new_infections"):
        document[table] = {state: factors[state] * rate for state, rate in document[table].items()}


def _raise_rates(document: Document, system: System, names: Sequence[str], orders: set[sp.Symbol]) -> None:
    if len(orders) > 1:
        raise InputError("a rate that two states share cannot take two orders", "Use tau instead.", "rates")
    order = orders.pop()
    powers = {sp.Symbol(name): sp.Symbol(name) ** order for name in names if name in system.parameters}
    for table in ("equations", "new_infections", "definitions", "outputs"):
        document[table] = {name: substitute(entry, powers) for name, entry in document[table].items()}
    document["flows"] = [flow._replace(rate=substitute(flow.rate, powers)) for flow in system.flows]
    for name in names:
        if name in system.definitions:
            document["definitions"][name] = system.expand(sp.Symbol(name)) ** order
