"""A model linearized at a point, from one input to one output, by CasADi's exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import control as ct
import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.points import names_equilibrium, resolve_point
from epicontrol.analysis.structure.conservation import structure
from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result
from epicontrol.linear.lti import state_space
from epicontrol.linear.statespace import delayed, to_transfer, unreachable_modes
from epicontrol.linear.symbolic import symbolic_transfer
from epicontrol.linear.transfer import PADE_ORDER, Matrices, Transfer
from epicontrol.model.arguments import input_members, read_input, read_output, read_point
from epicontrol.model.grammar import parse
from epicontrol.model.model import (
    Model,
    require_autonomous,
    require_classical,
    system_of,
)
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.types import Expression, Name, Point


@dataclass(frozen=True, repr=False, eq=False)
class Plant(Result):
    """How small changes of an input move an output. Get one from `linearize`.

    ``plot`` takes ``"step"``, ``"bode"``, ``"nyquist"``, ``"root_locus"`` or ``"poles"``.

    Attributes
    ----------
    model
        With its inputs resting where they are at the point.
    input, output
        The name of the input, and the text of the output.
    state, input_value, output_value
        The point. For an input that stands for several groups, ``input_value`` is their mean.
    at_rest
        Whether the point is an equilibrium. If not, the plant holds for a short time only.
    delay
        The delay with which the output is reported.
    """

    model: Model
    input: str
    output: str
    state: Mapping[str, float]
    input_value: float
    output_value: float
    at_rest: bool
    delay: float
    _matrices: Matrices
    _at: Point

    _json = """model=model.name gain=_transfer.gain input output state input_value output_value at_rest delay
        poles zeros dc_gain cancelled_modes uncontrollable_modes unobservable_modes
        A=_matrices.a B=_matrices.b C=_matrices.c D=_matrices.d"""

    @cached_property
    def _transfer(self) -> Transfer:
        return replace(to_transfer(self._matrices), delay=self.delay)

    @property
    def ss(self) -> ct.StateSpace:
        """The python-control system in all the model's states, then a Padé approximant's of any delay."""
        system = delayed(self._matrices, self.delay, PADE_ORDER)
        states = [*self.model.states, *(f"delay[{k}]" for k in range(len(system.a) - len(self.state)))]
        return state_space(*system.realization, 0, states=states, **self._signals())

    @property
    def tf(self) -> ct.TransferFunction:
        """The minimal python-control transfer function, times a Padé approximant of any delay."""
        return self._transfer.to_control(**self._signals())

    @property
    def poles(self) -> ComplexArray:
        """The poles, without cancelled modes."""
        return self._transfer.poles

    @property
    def zeros(self) -> ComplexArray:
        """The zeros, without those that cancel a mode."""
        return self._transfer.zeros

    @property
    def dc_gain(self) -> float:
        """The gain at zero frequency; infinite for an integrating plant."""
        return self._transfer.dc_gain

    @property
    def cancelled_modes(self) -> ComplexArray:
        """The eigenvalues of the Jacobian that are not poles."""
        return self._transfer.hidden

    @cached_property
    def uncontrollable_modes(self) -> ComplexArray:
        """The modes that the input cannot move, such as that of a conserved total."""
        return unreachable_modes(self._matrices.a, self._matrices.b)

    @cached_property
    def unobservable_modes(self) -> ComplexArray:
        """The modes that the output does not show."""
        return unreachable_modes(self._matrices.a.T, self._matrices.c)

    @property
    def controllable(self) -> bool:
        """Whether the input can move every mode."""
        return not len(self.uncontrollable_modes)

    @property
    def observable(self) -> bool:
        """Whether the output shows every mode."""
        return not len(self.unobservable_modes)

    def symbolic(self, *, time_limit: float = 20) -> sp.Expr:
        """Return the transfer function in the model's parameters and the Laplace variable ``s``.

        A state with no closed form at the point appears as ``S_eq``. The variable is ``s_`` if a
        parameter is called ``s``.
        """
        return symbolic_transfer(self.model, self._at, self.input, self.output, self.delay, time_limit)

    def _signals(self) -> dict[str, str]:
        # python-control reads a point in a name as "system.signal".
        return {"inputs": self.input, "outputs": self.output if self.output.isidentifier() else "y"}


def linearize(
    model: Model,
    at: Point = "endemic",
    *,
    input: Name | None = None,
    output: Expression | None = None,
    delay: float = 0,
) -> Plant:
    """Linearize a model with its exact Jacobian. No symbolic algebra is done, so any size will do.

    Parameters
    ----------
    at
        ``"endemic"``, ``"disease_free"``, an equilibrium, an operating point, or a mapping of the
        states, which may also set inputs and parameters.
    input
        An input or a parameter. In a stratified model, an unstratified name moves all groups together.
        By default, the model's only input.
    output
        A state, an output or any expression. By default, the model's only output or infected state.
    delay
        The time that the output takes to be reported.

    Returns
    -------
    Plant
        With python-control's forms in ``ss`` and ``tf``.

    Examples
    --------
    >>> import epicontrol as ec
    >>> plant = linearize(ec.load("sir_vital"), "endemic", input="u", output="force")
    >>> plant.poles.round(6)
    array([-0.047395+0.067133j, -0.047395-0.067133j])
    >>> plant.observable
    False
    """
    require_classical(model, "an integer-order transfer function")
    require_autonomous(model, "a transfer function")
    lag = read_delay(delay)
    model, point = (model, at) if names_equilibrium(at) else read_point(model, at)
    state = dict(resolve_point(model, point))
    name = read_input(model, getattr(at, "input", None) if input is None else input)
    text = read_output(model, getattr(at, "output", None) if output is None else output)
    found = _expand(model, state, name, text)
    return Plant(model, name, text, state, found.input, found.output, found.at_rest, lag, found.matrices, at)


def transfer_of(plant: Plant) -> Transfer:
    """Return the minimal transfer function of a plant, with its exact delay."""
    return plant._transfer


def jacobian_of(plant: Plant) -> Matrices:
    """Return the matrices of a plant in the model's states, without its delay."""
    return plant._matrices


def read_delay(delay: float) -> float:
    """Return a delay, which cannot be negative."""
    number = finite(delay, "delay")
    if number < 0:
        raise InputError(f"{number:g} is negative", "Give a delay of 0 or more.", "delay")
    return number


class Expansion(NamedTuple):
    """The matrices, the values of the input and the output, and whether the point is an equilibrium."""

    matrices: Matrices
    input: float
    output: float
    at_rest: bool


def _expand(model: Model, state: Mapping[str, float], name: str, output: str) -> Expansion:
    """Differentiate the right-hand side and the output by the states and the input.

    ``control.linearize`` takes differences over a fixed step of 1e-6, which is 10 % off in head counts.
    """
    form = numeric(model)
    known = {**model.inputs, **model.parameters}
    direction = np.isin(list(known), input_members(model, name)).astype(float)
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
    value = float(np.mean([known[each] for each in input_members(model, name)]))
    at_rest = _at_rest(model, table[:-1, -1], np.abs(matrices.a) @ np.abs(point[0]))
    return Expansion(matrices, value, float(table[-1, -1]), at_rest)


def _at_rest(model: Model, rates: Array, sizes: Array) -> bool:
    """Whether the rates vanish beside the terms that make them. A counter may go on counting."""
    moving = np.array(model.states)[np.abs(rates) > 1e-6 * sizes]
    return not len(moving) or set(moving) <= set(structure(model).counters)
