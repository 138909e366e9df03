"""A model linearized at a point, from one input to one output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import sympy as sp

from epicontrol.core.arrays import ComplexArray
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result, plain
from epicontrol.linear.expansion import choose_input, choose_output, expand, locate
from epicontrol.linear.statespace import delayed, to_transfer, unreachable_modes
from epicontrol.linear.symbolic import symbolic_transfer
from epicontrol.linear.transfer import PADE_ORDER, Matrices, Transfer
from epicontrol.model.model import Expression, Model, require_autonomous, require_classical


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
    _at: Any

    @cached_property
    def _transfer(self) -> Transfer:
        return replace(to_transfer(self._matrices), delay=self.delay)

    @property
    def ss(self) -> ct.StateSpace:
        """The python-control system in all the model's states, then a Padé approximant's of any delay."""
        a, b, c, d = delayed(self._matrices, self.delay, PADE_ORDER)
        states = [*self.model.states, *(f"delay[{k}]" for k in range(len(a) - len(self.state)))]
        return ct.ss(
            a, b[:, None], c[None], d, 0, states=states, remove_useless_states=False, **self._signals()
        )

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

    def to_dict(self) -> dict[str, Any]:
        """Return the point, the matrices and the roots."""
        point = ("input", "output", "state", "input_value", "output_value", "at_rest", "delay")
        roots = ("poles", "zeros", "dc_gain", "cancelled_modes", "uncontrollable_modes", "unobservable_modes")
        matrices = dict(zip("ABCD", map(plain, self._matrices), strict=True))
        found = {name: plain(getattr(self, name)) for name in (*point, *roots)}
        return {"model": self.model.name, "gain": self._transfer.gain} | found | matrices

    def _signals(self) -> dict[str, str]:
        # python-control reads a point in a name as "system.signal".
        return {"inputs": self.input, "outputs": self.output if self.output.isidentifier() else "y"}


def linearize(
    model: Model,
    at: Any = "endemic",
    *,
    input: str | None = None,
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
    model, state = locate(model, at)
    name = choose_input(model, getattr(at, "input", None) if input is None else input)
    text = choose_output(model, getattr(at, "output", None) if output is None else output)
    found = expand(model, state, name, text)
    return Plant(model, name, text, state, found.input, found.output, found.at_rest, lag, found.matrices, at)


def read_delay(delay: Any) -> float:
    """Return a delay, which cannot be negative."""
    number = finite(delay, "delay")
    if number < 0:
        raise InputError(f"{number:g} is negative", "Give a delay of 0 or more.", "delay")
    return number
