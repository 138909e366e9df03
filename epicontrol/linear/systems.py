"""Reading the systems that users pass: our plants, python-control's systems and plain gains."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Protocol, TypeAlias

import control as ct
import numpy as np

from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.linear.plant import Plant, read_delay, transfer_of
from epicontrol.linear.statespace import to_transfer
from epicontrol.linear.transfer import Matrices, Transfer
from epicontrol.model.model import Model

System: TypeAlias = "Plant | ct.TransferFunction | ct.StateSpace"
LinearController: TypeAlias = "ct.TransferFunction | ct.StateSpace | float | HasController"
MAX_STATES, MAX_DEGREE = 2000, 100


class HasController(Protocol):
    """A design, an assessment or a tuning."""

    @property
    def controller(self) -> ct.TransferFunction:
        """From the error to the change of the input."""


def read_system(system: System, where: str, delay: float = 0, *, proper: bool = True) -> Transfer:
    """Return the minimal transfer function of a system, with ``delay`` added to its own."""
    extra = read_delay(delay)
    with located(where):
        transfer = transfer_of(system) if isinstance(system, Plant) else _from_control(system)
        if proper:
            require_proper(transfer)
    return replace(transfer, delay=transfer.delay + extra)


def read_loop(loop: System, where: str, delay: float = 0) -> Transfer:
    """Read a system that feedback is to act through, which a zero one cannot be."""
    transfer = read_system(loop, where, delay)
    if not transfer.gain:
        cause = "the transfer function is zero: the input does not move the output at this point"
        raise InputError(cause, "Choose another input, output or point.", where)
    return transfer


def read_open_loop(loop: System, delay: float) -> Transfer:
    """Read controller times plant, keeping a transfer function's common roots on the axis as poles.

    In a state-space form such a mode is usually a conserved total. Here it is an integrator that winds up.
    """
    transfer = read_loop(loop, "loop", delay)
    if not isinstance(loop, ct.TransferFunction):
        return transfer
    on_axis = transfer.hidden.real == 0
    covered = Transfer(1.0, transfer.hidden[on_axis], transfer.hidden[on_axis])
    return replace(transfer * covered, hidden=transfer.hidden[~on_axis])


def read_controller(controller: LinearController) -> Transfer:
    """Read a python-control system, a gain, or the controller of a design."""
    controller = getattr(controller, "controller", controller)
    if isinstance(controller, numbers.Real):
        return Transfer(finite(controller, "controller"))
    return read_system(controller, "controller", proper=False)


def require_proper(transfer: Transfer, where: str = "") -> None:
    """Refuse more zeros than poles."""
    if transfer.relative_degree < 0:
        cause = "there are more zeros than poles, so the gain has no bound at high frequency"
        raise InputError(cause, "Filter the derivative with a fast pole.", where)


def time_unit_of(owner: object) -> str:
    """Return the unit of time, which only our plants know, and the results that come from them."""
    return owner.model.time_unit if isinstance(owner, Plant) else getattr(owner, "_time_unit", "")


def matrices_of(system: ct.StateSpace) -> Matrices:
    """Return the matrices of a python-control state-space system."""
    return Matrices.from_realization((system.A, system.B, system.C, system.D))


def _from_control(system: System) -> Transfer:
    if isinstance(system, Model):
        raise InputError("a model is not a linear system", "Pass ec.linearize(model, input=..., output=...).")
    if not isinstance(system, ct.TransferFunction | ct.StateSpace):
        remedy = "Pass what ec.linearize returns, or a control.tf or control.ss."
        raise InputError(f"{quoted(system)} is not a linear system", remedy)
    if not system.issiso():
        cause = f"the system has {system.ninputs} inputs and {system.noutputs} outputs"
        raise InputError(cause, "Choose one of each, as in system[0, 0].")
    if system.isdtime(strict=True):
        raise InputError("the system is in discrete time", "Give the continuous one.")
    is_matrices = isinstance(system, ct.StateSpace)
    parts = matrices_of(system) if is_matrices else (system.num[0][0], system.den[0][0])
    if not all(np.isrealobj(part) and np.isfinite(part).all() for part in parts):
        raise InputError("a coefficient is not a finite real number", "Check how the system was built.")
    if max(len(parts[0]), len(parts[1])) > (MAX_STATES if is_matrices else MAX_DEGREE + 1):
        cause = f"the order is past the limit of {MAX_STATES} states, or {MAX_DEGREE} for a transfer function"
        raise InputError(cause, "Reduce the system.")
    if is_matrices:
        return to_transfer(Matrices(*parts))
    return Transfer.from_polynomials(*(np.asarray(part, float) for part in parts)).minimal()
