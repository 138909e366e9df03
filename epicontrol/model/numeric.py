"""The numeric form of a model: CasADi functions of ``(t, x, u, p)``, with exact derivatives."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.model.algebra import ELEMENTARY, TIME
from epicontrol.model.model import (
    Model,
    require_initial,
    system_of,
    values_of,
)
from epicontrol.model.system import System
from epicontrol.numerics.nlp import Evaluator


def _folded(combine: Callable[[ca.SX, ca.SX], ca.SX]) -> Callable[..., ca.SX]:
    return lambda *arguments: reduce(combine, arguments)


_SAME_NAME = (*ELEMENTARY, "sign", "floor")
_OPERATIONS: dict[type, Callable[..., ca.SX]] = {
    getattr(sp, name): getattr(ca, name) for name in _SAME_NAME
} | {
    sp.Add: _folded(operator.add),
    sp.Pow: operator.pow,
    sp.Min: _folded(ca.fmin),
    sp.Max: _folded(ca.fmax),
    sp.And: _folded(ca.logic_and),
    sp.Or: _folded(ca.logic_or),
    sp.Not: ca.logic_not,
    sp.ITE: ca.if_else,
    sp.Abs: ca.fabs,
    sp.ceiling: ca.ceil,
    sp.erfc: lambda x: 1 - ca.erf(x),
    sp.Mod: lambda a, b: a - b * ca.floor(a / b),
    sp.Heaviside: lambda x, at_zero: (x > 0) + at_zero * (x == 0),
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
}


def to_casadi(expressions: Iterable[sp.Expr], known: Mapping[sp.Basic, ca.SX]) -> ca.SX:
    """Return expressions as a CasADi column, given the ``SX`` that stands for each symbol."""
    done = dict(known)
    return ca.vertcat(ca.SX(0, 1), *(_convert(sp.S(expression), done) for expression in expressions))


def _convert(node: sp.Basic, done: dict[sp.Basic, ca.SX]) -> ca.SX:
    if node not in done:
        done[node] = _build(node, done)
    return done[node]


def _build(node: sp.Basic, done: dict[sp.Basic, ca.SX]) -> ca.SX:
    if node.is_number:
        return ca.SX(float(node))
    if node.is_Add and len(node.args) > 8:
        # One call for a long sum, such as a row of contacts, in place of three for each term.
        weights, terms = zip(*(term.as_coeff_Mul() for term in node.args), strict=True)
        column = ca.vcat([_convert(term, done) for term in terms])
        floats = [weight.p / weight.q if weight.is_Rational else float(weight) for weight in weights]
        return ca.dot(ca.SX(ca.DM(floats)), column)
    if node.is_Mul:
        denominator = [1 / factor for factor in node.args if factor.is_Pow and factor.exp == -1]
        numerator = [factor for factor in node.args if not (factor.is_Pow and factor.exp == -1)] or [sp.S.One]
        product = reduce(operator.mul, (_convert(factor, done) for factor in numerator))
        return reduce(operator.truediv, (_convert(factor, done) for factor in denominator), product)
    if isinstance(node, sp.Piecewise):
        value = _convert(node.args[-1].expr, done)
        for branch, condition in reversed(node.args[:-1]):
            value = ca.if_else(_convert(condition, done), _convert(branch, done), value)
        return value
    if node.func not in _OPERATIONS:
        raise InputError(f"{node} cannot be evaluated numerically", "gamma(...) takes a constant only.")
    return _OPERATIONS[node.func](*(_convert(argument, done) for argument in node.args))


class Numeric:
    """CasADi symbols and functions for one structure. Get it from `numeric`.

    Attributes
    ----------
    t, x, u, p : casadi.SX
        Time, states, inputs and parameters, in the model's order.
    f : casadi.SX
        The right-hand side.
    """

    def __init__(self, system: System) -> None:
        self._known: dict[sp.Basic, ca.SX] = {}
        self.t = self._declare([TIME.name])
        self.x, self.u, self.p = map(self._declare, (system.states, system.inputs, system.parameters))
        for name, expression in (*system.definitions.items(), *system.outputs.items()):
            self._known[sp.Symbol(name)] = _convert(expression, self._known)
        self.f = ca.densify(self.convert(system.equations.values()))

    def _declare(self, names: Sequence[str]) -> ca.SX:
        symbols = {sp.Symbol(name): ca.SX.sym(name) for name in names}
        self._known |= symbols
        return ca.vertcat(ca.SX(0, 1), *symbols.values())

    def convert(self, expressions: Iterable[sp.Expr]) -> ca.SX:
        """Return expressions of the model's names as a column in `t`, `x`, `u` and `p`."""
        return to_casadi(expressions, self._known)

    def function(self, name: str, *values: ca.SX) -> ca.Function:
        """Return ``(t, x, u, p) -> values``."""
        return ca.Function(name, [self.t, self.x, self.u, self.p], list(values))

    @cached_property
    def rhs(self) -> ca.Function:
        """``(t, x, u, p) -> dx/dt``."""
        return self.function("rhs", self.f)

    @cached_property
    def jacobian(self) -> ca.Function:
        """``(t, x, u, p) -> d(dx/dt)/dx``, sparse."""
        return self.function("jacobian", ca.jacobian(self.f, self.x))


def numeric(model: Model) -> Numeric:
    """Return the numeric form, built once for all copies of a model that differ only in values."""
    return system_of(model).derived(Numeric)


class StartVectors(NamedTuple):
    """A model's initial state, resting inputs and parameters, as vectors."""

    x: Array
    u: Array
    p: Array


def start_point(model: Model) -> StartVectors:
    """Return the vectors from which a run starts."""
    require_initial(model)
    return StartVectors(*(vector(values) for values in (model.initial, model.inputs, model.parameters)))


def probe_values(model: Model) -> tuple[Array, Array]:
    """Return the inputs and parameters at which to read the structure, with stand-ins for missing values."""
    system, values = system_of(model), values_of(model)
    u, p = (vector({name: values[name] for name in names}) for names in (system.inputs, system.parameters))
    return u, p


def vector(values: Mapping[str, float]) -> Array:
    """Return the values of a mapping as a vector."""
    return np.fromiter(values.values(), float, len(values))


def evaluate_along(function: ca.Function, t: Array, x: Array, u: Array, p: Array) -> Array:
    """Evaluate a dense function of ``(t, x, u, p)`` at many points. Points are rows, in and out."""
    mapped = Evaluator(function.map(len(t)))
    flat = (np.broadcast_to(part, (len(t), part.shape[-1])).ravel() for part in (x, u, p))
    return mapped(t, *flat).reshape(len(t), function.nnz_out(0))
